"""`vibgl`: each image by itself gets the pose of its most voted place."""

from pathlib import Path

from trailbed.core.calibration import CameraCalibration, SensorKinds, UncalibratedCamera
from trailbed.core.measurements import Estimate, Measurement, Status
from trailbed.core.randomness import random_stream
from trailbed.system.estimator import Frame
from trailbed.system.localization.sensors import first_camera, require
from trailbed.system.localization.vibml.ground import Ground
from trailbed.system.localization.vibml.map_file import read_map
from trailbed.system.localization.vibml.settings import VibglSettings
from trailbed.system.localization.vibml.teacher import PlaceTeacher
from trailbed.system.localization.vibml.voting import Voting
from trailbed.system.localizer import Localizer
from trailbed.system.recognition import NO_PLACE, Recognition, RecognitionLog
from trailbed.system.views import View

_RANKS = ("first place (m)", "second place (m)", "third place (m)")


class Vibgl(Localizer):
    """Names the taught place that a single image shows, by the votes of a VG-RAM network."""

    frame = Frame.WORLD
    settings_type = VibglSettings
    settings: VibglSettings
    taught_by = PlaceTeacher

    @classmethod
    def fitted(cls, settings: VibglSettings, sensors: SensorKinds) -> VibglSettings:
        camera = settings.camera or first_camera(sensors)
        require([camera], sensors, CameraCalibration)
        return settings.model_copy(update={"camera": camera})

    @classmethod
    def inputs(cls, settings: VibglSettings) -> tuple[str, ...]:
        return tuple(filter(None, [settings.camera]))

    def load_map(self, path: Path) -> None:
        whole = read_map(path, self.calibration.origin)
        self._view, self._ground = (
            View(self.settings.camera or "", self.settings.side),
            Ground(whole),
        )
        # A folder's poses may be in any unit.
        is_folder = isinstance(self.calibration.sensors[self._view.stream], UncalibratedCamera)
        self._voting = Voting(whole._replace(spacing=1.0) if is_folder else whole, self.settings)
        self._places, self._stations = whole.places, whole.places.stations
        self._log = RecognitionLog(whole.places, (self._view, whole.view))

    def update(self, frame: Measurement) -> Estimate | None:
        if not self.is_in_order(frame):
            return None
        stamp = frame.stamp
        rng = random_stream(self.settings.seed, "ties", stamp)
        ballot = self._voting.vote(self._view.image(frame), rng)
        place, is_sure = int(ballot.places[0]), ballot.confidence >= self.settings.min_confidence
        self._log.add(stamp, place if is_sure else NO_PLACE, ballot.shares)
        ranking = dict(zip(_RANKS, self._stations[ballot.places], strict=False))
        return Estimate(
            stamp,
            self._places.poses.pose(place),
            self._ground.in_space(self._ground.vote_covariance(place), place),
            Status.TRACKING if is_sure else Status.LOST,
            {"confidence": ballot.confidence, **ranking},
        )

    def recognition(self) -> Recognition:
        return self._log.recognition()
