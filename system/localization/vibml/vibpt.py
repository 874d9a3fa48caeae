"""`vibpt`: stereo frames and odometry in, and the tracker's poses out."""

from pathlib import Path

import numpy as np

from trailbed.core.calibration import SensorKinds, StereoCalibration
from trailbed.core.measurements import Estimate, Measurement, Status, StereoFrame
from trailbed.core.randomness import random_stream
from trailbed.core.time import NANOSECONDS
from trailbed.system.estimator import Frame
from trailbed.system.localization.sensors import require, require_estimator
from trailbed.system.localization.vibml.landmarks import Eyes
from trailbed.system.localization.vibml.map_file import read_map
from trailbed.system.localization.vibml.odometry import Odometry
from trailbed.system.localization.vibml.settings import VibptSettings
from trailbed.system.localization.vibml.teacher import LandmarkTeacher
from trailbed.system.localization.vibml.tracker import Tracker
from trailbed.system.localization.vibml.voting import Voting
from trailbed.system.localizer import Localizer
from trailbed.system.recognition import NO_PLACE, Recognition, RecognitionLog
from trailbed.system.views import View

_UNSEEN_ERROR = np.diag(np.square([0.03, 0.03, 0.003]))
"""m^2 and rad^2, that the mount and the landmarks' depths leave in every pose. Tuned."""


class Vibpt(Localizer):
    """Tracks a stereo pair on a taught route: an EKF on odometry, VG-RAM votes and landmarks."""

    frame = Frame.WORLD
    settings_type = VibptSettings
    settings: VibptSettings
    taught_by = LandmarkTeacher

    @classmethod
    def fitted(cls, settings: VibptSettings, sensors: SensorKinds) -> VibptSettings:
        require(["stereo"], sensors, StereoCalibration)
        require_estimator(settings.odometry, sensors)
        return settings

    @classmethod
    def inputs(cls, settings: VibptSettings) -> tuple[str, ...]:
        return "stereo", settings.odometry

    def load_map(self, path: Path) -> None:
        whole, settings = read_map(path, self.calibration.origin), self.settings
        view = View("stereo")
        eyes = Eyes(self.calibration.sensor(view.stream, StereoCalibration), whole.search)
        if settings.landmarks and not any(len(each.points) for each in whole.landmarks):
            self.warn("Its map has no landmarks, so it goes by votes and odometry alone.")
        self._voting, self._tracker = Voting(whole, settings), Tracker(whole, eyes, settings)
        self._odometry, self._log = Odometry(), RecognitionLog(whole.places, (view, whole.view))
        self._stamp: int | None = None
        self._without_pose = Status.INITIALIZING

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, Estimate):
            self._odometry.add(measurement)
        elif isinstance(measurement, StereoFrame) and self.is_in_order(measurement):
            return self._cycle(measurement)
        return None

    def finish(self) -> None:
        if not self._odometry.has_stepped:
            self.warn(f'"{self.settings.odometry}" had no poses for two frames in a row.')

    def recognition(self) -> Recognition:
        return self._log.recognition()

    def _cycle(self, frame: StereoFrame) -> Estimate:
        stamp, tracker, step = frame.stamp, self._tracker, self._odometry.step(frame.stamp)
        if self._stamp is not None:
            tracker.predict(step, (stamp - self._stamp) / NANOSECONDS)
        self._stamp, rng = stamp, random_stream(self.settings.seed, "ties", stamp)
        ballot = self._voting.vote(frame.left, rng)
        tracker.correct(ballot, frame, rng)

        ekf, ground = tracker.ekf, tracker.ground
        if ekf is None or not tracker.is_sure:
            self._log.add(stamp, NO_PLACE, ballot.shares)
            return Estimate(
                stamp, None, None, self._without_pose, {"confidence": 0, "landmarks": 0}
            )
        self._without_pose = Status.LOST
        self._log.add(stamp, place := ground.nearest(ekf.state), ballot.shares)
        diagnostics = {"confidence": tracker.confidence, "landmarks": tracker.landmarks_used}
        covariance = ground.in_space(ekf.covariance + _UNSEEN_ERROR, place)
        return Estimate(stamp, ground.pose(ekf.state), covariance, diagnostics=diagnostics)
