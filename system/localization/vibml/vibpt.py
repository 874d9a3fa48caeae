"""`vibpt`: position tracking (section 3.4) by an EKF on odometry, place votes and landmarks."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.calibration import SensorKinds, StereoCalibration
from trailbed.core.lie import rotation_from_rpy, rpy_from_rotation
from trailbed.core.measurements import Estimate, Measurement, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.randomness import random_stream
from trailbed.core.settings import StreamName, Unit
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.estimation.pose_buffer import OdometryBuffer
from trailbed.system.localization.route_localizer import RouteLocalizer
from trailbed.system.localization.sensor_selection import require_estimator, require_kind
from trailbed.system.localization.vibml.ekf import (
    AckermannEkf,
    AckermannInput,
    RouteSurface,
    planar_covariance,
)
from trailbed.system.localization.vibml.landmarks import LandmarkDetector
from trailbed.system.localization.vibml.map_builder import (
    STEREO,
    LandmarkMapBuilder,
    LandmarkMapSettings,
)
from trailbed.system.localization.vibml.map_file import FORMAT, read_map
from trailbed.system.localization.vibml.place_recognition import (
    PlaceVoter,
    VoteResult,
    VotingSettings,
)
from trailbed.system.localizer import LocalizerSettings
from trailbed.system.recognition import NO_PLACE, RecognitionLog

# These sigmas are in m along, m across and rad of yaw.
_ODOMETRY_SIGMAS = np.array([0.03, 0.02, 0.003])  # over a metre (chosen)
_COASTING_SIGMAS = np.array([3.0, 1.0, 0.5])  # over a second without odometry
_SLIP_SIGMAS = np.array([0.15, 0.05, 0.0])  # per frame without landmarks, so that votes gain weight
_SIGMA_FLOOR = np.array([0.03, 0.03, 0.003])  # from the extrinsics and landmark depths (tuned)
_ODOMETRY_TIMEOUT = to_stamp(0.6)
_VOTE_TOLERANCE = 1.5  # m beyond a spacing, within which a vote agrees with a position
_VOTE_GATE = 2.0  # tolerances, beyond which a vote is an outlier
_VOTE_WEIGHT = 0.1  # of an independent one, since the lateral offset persists for many frames
_MIN_LANDMARKS = 3  # that confirm the filter
_MIN_CONFIRMED_FRAMES = 3  # in a row, after the odometry has failed
_CONFIDENCE_DECAY = 2.0  # s, its time constant while nothing confirms the filter
_LOST_CONFIDENCE = 0.3
_CONTESTING_SCORE = 3  # of a hypothesis, from which no pose is given
_MIN_VOTE_TRAVEL = 0.3  # m, without which a vote only repeats the last
_MIN_RUN = 2.2  # tolerances; votes that stick to one wrong place cannot follow the odometry so far


class VibptSettings(LocalizerSettings, VotingSettings, LandmarkMapSettings):
    preset_folder = Path(__file__).parent / "presets" / "vibpt"
    map_format = FORMAT

    odometry: StreamName = Field("stereo-odometry", description="Estimator for the prediction.")
    sideslip: bool = Field(True, description="Whether the odometry's sideways motion counts.")
    guided_search: bool = Field(
        True, description="Whether the filter, and not the vote, guides the landmark search."
    )
    agreeing_votes: Annotated[int, Unit("count")] = Field(
        5, ge=1, le=1000, description="Consistent votes to initialize or relocalize (chosen)."
    )
    recovery: bool = Field(True, description="Whether it can be lost, and relocalize.")


class RelocalizationHypothesis:
    """A dead-reckoned pose from one vote, which later votes confirm or refute.

    It fixes the failures at the start and after a kidnapping that sections 6.1.1 and 6.1.2 report.
    """

    def __init__(self, ekf: AckermannEkf, tolerance: float) -> None:
        self.ekf, self._tolerance = ekf, tolerance
        self.score = 1  # the votes for it, less those against
        self._start = self._last_support = self._last_ambiguous = ekf.state[:2].copy()
        self._residuals = [np.zeros(2)]

    def add_vote(self, voted: Floats | None) -> None:
        """Count a vote for the state `voted`. None is a frame that confirmed the main filter."""
        here = self.ekf.state[:2]
        if voted is None or math.dist(voted[:2], here) > self._tolerance:
            self.score -= 1
        elif math.dist(here, self._last_support) >= _MIN_VOTE_TRAVEL:
            self.score, self._last_support = self.score + 1, here
            self._residuals.append(voted[:2] - here)

    def add_ambiguous_vote(self) -> None:
        """Count against it, but no more often than support, or a slow vehicle would never start."""
        here = self.ekf.state[:2]
        if math.dist(here, self._last_ambiguous) >= _MIN_VOTE_TRAVEL:
            self.score, self._last_ambiguous = self.score - 1, here

    def is_confirmed(self, votes: int) -> bool:
        run = math.dist(self._start, self._last_support)
        return self.score >= votes and (votes == 1 or run >= _MIN_RUN * self._tolerance)

    def centred_ekf(self) -> AckermannEkf:
        """Move its filter to the mean of the supporting votes, and return it."""
        self.ekf.state[:2] += np.mean(self._residuals, axis=0)
        return self.ekf


class Vibpt(RouteLocalizer):
    """Tracks a stereo pair on a taught route: an EKF on odometry, VG-RAM votes and landmarks."""

    settings_type = VibptSettings
    settings: VibptSettings
    taught_by = LandmarkMapBuilder

    @classmethod
    def fitted(cls, settings: VibptSettings, sensors: SensorKinds) -> VibptSettings:
        require_kind([STEREO.stream], sensors, StereoCalibration)
        require_estimator(settings.odometry, sensors)
        return settings

    @classmethod
    def inputs(cls, settings: VibptSettings) -> tuple[str, ...]:
        return STEREO.stream, settings.odometry

    def load_map(self, path: Path) -> None:
        route = read_map(path, self.calibration.origin)
        if self.settings.landmarks and not any(len(each.points) for each in route.landmarks):
            self.warn("Its map has no landmarks, so it uses only votes and odometry.")
        stereo = self.calibration.sensor(STEREO.stream, StereoCalibration)
        self._map, self._detector = route, LandmarkDetector(stereo, route.search)
        self._voter = PlaceVoter(
            route.network, route.memories, route.places, route.spacing, self.settings
        )
        self._surface = RouteSurface(route, route.spacing)
        self._tolerance = _VOTE_TOLERANCE + route.spacing
        self._log = RecognitionLog(route.places, (STEREO, route.camera))
        self._odometry, self._has_motion = OdometryBuffer(), False
        self._odom_from_previous: Pose | None = None
        self._stamp: int | None = None
        self._ekf: AckermannEkf | None = None
        self._hypothesis: RelocalizationHypothesis | None = None
        self._control, self._confidence = AckermannInput(0.0, 0.0), 0.0
        self._confirmed_frames, self._needs_confirmation = 0, False

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, Estimate):
            if measurement.tracked_pose is None:
                # The odometry may come back in another frame.
                self._odometry, self._odom_from_previous = OdometryBuffer(), None
            self._odometry.add(measurement)
        elif isinstance(measurement, StereoFrame) and self.is_in_order(measurement):
            return self._track(measurement)
        return None

    def finish(self) -> None:
        if not self._has_motion:
            self.warn(f'"{self.settings.odometry}" had no poses for two frames in a row.')

    def _track(self, frame: StereoFrame) -> Estimate:
        """Run one cycle: predict, vote, update, and test the relocalization hypothesis."""
        stamp, motion = frame.stamp, self._relative_motion(frame.stamp)
        if self._stamp is not None:
            self._predict(motion, (stamp - self._stamp) / NANOSECONDS)
        self._stamp, rng = stamp, random_stream(self.settings.seed, "ties", stamp)
        vote = self._voter.vote(frame.left, rng)
        landmarks, is_confirmed = 0, False
        if self._ekf is not None:
            place, vote_agrees = self._update_by_vote(self._ekf, vote)
            landmarks = self._update_by_landmarks(self._ekf, place, frame, rng)
            is_confirmed = vote_agrees or landmarks >= _MIN_LANDMARKS
        self._confirmed_frames = self._confirmed_frames + 1 if is_confirmed else 0
        self._needs_confirmation &= self._confirmed_frames < _MIN_CONFIRMED_FRAMES
        if is_confirmed:
            self._confidence += 0.5 * (1.0 - self._confidence)
        if self._ekf is None or self.settings.recovery:
            self._relocalize(vote, is_confirmed)
        return self._estimate(stamp, vote, landmarks)

    def _relative_motion(self, stamp: int) -> Pose | None:
        """Return the odometry's pose relative to the last frame's (section 3.4.3), or None."""
        previous, span = self._odom_from_previous, self._odometry.span
        self._odom_from_previous = None
        if span is None or not span[0] <= stamp <= span[1] + _ODOMETRY_TIMEOUT:
            return None
        self._odom_from_previous = now = self._odometry.at(np.array([stamp])).pose(0)
        self._has_motion |= previous is not None
        return None if previous is None else previous.inverse() @ now

    def _predict(self, motion: Pose | None, seconds: float) -> None:
        """Propagate the filter and the hypothesis. Without odometry, hold the last input."""
        for ekf in filter(None, (self._ekf, self._hypothesis.ekf if self._hypothesis else None)):
            if motion is None:
                sigmas = _COASTING_SIGMAS * math.sqrt(seconds)
            else:
                self._control = self._control_of(motion, seconds, ekf.state)
                distance = abs(self._control.speed) * seconds + 0.01 * seconds
                sigmas = _ODOMETRY_SIGMAS * math.sqrt(distance)
            ekf.predict(self._control, seconds, sigmas)
        self._needs_confirmation |= motion is None and self.settings.recovery
        self._confidence *= math.exp(-seconds / _CONFIDENCE_DECAY)

    def _update_by_vote(self, ekf: AckermannEkf, vote: VoteResult) -> tuple[int | None, bool]:
        """Return the place that was used, if any, and whether the winner confirms the filter."""
        gaps = np.linalg.norm(self._surface.states[vote.places, :2] - ekf.state[:2], axis=1)
        gate = _VOTE_GATE * self._tolerance
        # Equation 5, but pooled runners-up are the winner's neighbours and would mask a drift.
        rank = 0 if self.settings.pooling and gaps[0] <= gate else gaps.argmin()
        place = int(vote.places[rank]) if gaps[rank] <= gate else None
        if place is not None:
            covariance = self._surface.vote_covariance(place) / _VOTE_WEIGHT
            ekf.update_pose(self._surface.states[place], covariance)
        return place, vote.confidence >= self.settings.min_confidence and gaps[0] <= self._tolerance

    def _update_by_landmarks(
        self, ekf: AckermannEkf, voted: int | None, frame: StereoFrame, rng: np.random.Generator
    ) -> int:
        """Search for one place's landmarks, update by them, and return the number of inliers."""
        is_guided, inliers = self.settings.guided_search, 0
        place = self._surface.nearest(ekf.state) if is_guided else voted
        if place is None or not self.settings.landmarks:
            return 0
        taught, world_from_place = self._map.landmarks[place], self._map.places.poses.pose(place)
        guess = self._surface.pose(ekf.state) if is_guided else world_from_place
        body_from_place = guess.inverse() @ world_from_place
        if detected := self._detector.detect(frame, taught, body_from_place, rng):
            points, level = world_from_place.apply(taught.points), self._level_from_body(ekf.state)
            observed = self._detector.range_bearings(detected, points, level)
            # A lone detection near a wrong prediction is often false, and would hold the filter.
            min_inliers = min(2 if is_guided else 1, len(points))
            inliers = int(ekf.update_landmarks(observed, min_inliers).sum())
        if inliers < _MIN_LANDMARKS and self.settings.recovery:
            ekf.covariance = ekf.covariance + planar_covariance(ekf.state[2], _SLIP_SIGMAS)
        return inliers

    def _relocalize(self, vote: VoteResult, is_confirmed: bool) -> None:
        """Reinitialize the filter from outlier votes that are consistent with the odometry."""
        winner, settings, hypothesis = int(vote.places[0]), self.settings, self._hypothesis
        is_outlier = not is_confirmed and vote.confidence >= settings.min_confidence
        if hypothesis and (is_outlier or is_confirmed):
            hypothesis.add_vote(self._surface.states[winner] if is_outlier else None)
        elif hypothesis:
            hypothesis.add_ambiguous_vote()
        if hypothesis is None or hypothesis.score <= 0:
            self._hypothesis = hypothesis = self._hypothesis_at(winner) if is_outlier else None
        if hypothesis and hypothesis.is_confirmed(settings.agreeing_votes):
            self._ekf, self._hypothesis = hypothesis.centred_ekf(), None
            self._confidence, self._needs_confirmation = 1.0, False
        elif settings.recovery and self._confidence < _LOST_CONFIDENCE:
            self._ekf, self._confidence = None, 0.0

    def _estimate(self, stamp: int, vote: VoteResult, landmarks: int) -> Estimate:
        ekf, surface = self._ekf, self._surface
        is_contested = self._hypothesis and self._hypothesis.score >= _CONTESTING_SCORE
        if ekf is None or is_contested or self._needs_confirmation:
            self._log.add(stamp, NO_PLACE, vote.shares)
            return self._not_tracking(stamp, {"confidence": 0, "landmarks": 0})
        self._log.add(stamp, place := surface.nearest(ekf.state), vote.shares)
        covariance = surface.pose_covariance(ekf.covariance + np.diag(_SIGMA_FLOOR**2), place)
        diagnostics = {"confidence": self._confidence, "landmarks": landmarks}
        return self._tracking(stamp, surface.pose(ekf.state), covariance, diagnostics)

    def _hypothesis_at(self, place: int) -> RelocalizationHypothesis:
        ekf = AckermannEkf(self._surface.states[place], self._surface.vote_covariance(place))
        return RelocalizationHypothesis(ekf, self._tolerance)

    def _control_of(self, motion: Pose, seconds: float, state: Floats) -> AckermannInput:
        level_from_body = self._level_from_body(state)
        forward, left, _ = level_from_body @ motion.translation
        _, _, yaw = rpy_from_rotation(level_from_body @ motion.rotation)
        control = AckermannInput.from_motion(forward, left, yaw, seconds)
        return control if self.settings.sideslip else control._replace(slip_angle=0.0)

    def _level_from_body(self, state: Floats) -> Floats:
        roll, pitch, _ = rpy_from_rotation(self._surface.pose(state).rotation)
        return rotation_from_rpy(roll, pitch, 0.0)
