"""One cycle of position tracking (section 3.4): predict, correct by the vote, then by landmarks."""

import math

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.measurements import StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.rotations import rotation_from_rpy, rpy_from_rotation
from trailbed.system.localization.vibml.ackermann import AckermannEkf, Command, along_heading
from trailbed.system.localization.vibml.challenger import Challenger
from trailbed.system.localization.vibml.ground import Ground
from trailbed.system.localization.vibml.landmarks import Eyes
from trailbed.system.localization.vibml.map_file import NeuralMap
from trailbed.system.localization.vibml.settings import VibptSettings
from trailbed.system.localization.vibml.sightings import range_bearings
from trailbed.system.localization.vibml.voting import Ballot

_WHEELBASE = 2.5
"""m. Any will do: it cancels between equations 4 and 1."""
_DRIFT = np.array([0.03, 0.02, 0.003])
"""m, m and rad, that the odometry adds along, across and in heading over a metre. Chosen."""
_COASTING = np.array([3.0, 1.0, 0.5])
"""The same over a second without odometry."""
_UNNOTICED_SLIP = np.array([0.15, 0.05, 0.0])
"""The same for a frame whose landmarks are not where they should be. It lets the votes pull."""
_TOLERANCE, _GATE = 1.5, 2.0
"""m beyond a spacing within which a vote agrees, and how many times that makes an outlier."""
_VOTE_WORTH = 0.1
"""Of an independent one. The vehicle keeps to one side of the taught line for many frames."""
_ENOUGH_LANDMARKS, _ENOUGH_TO_DOUBT, _ENOUGH_TO_TRUST = 3, 3, 3
_PATIENCE = 2.0
"""s, the time constant with which the confidence fades while nothing bears the filter out."""
_LOST = 0.3


class Tracker:
    def __init__(self, whole: NeuralMap, eyes: Eyes, settings: VibptSettings) -> None:
        self._map, self._eyes, self._settings = whole, eyes, settings
        self.ground, self._tolerance = Ground(whole), _TOLERANCE + whole.spacing
        self.ekf: AckermannEkf | None = None
        self.confidence, self.landmarks_used = 0.0, 0
        self._challenger: Challenger | None = None
        self._command = Command(0.0, 0.0)
        self._is_adrift = False
        """Whether the odometry has failed since several frames in a row bore the filter out."""
        self._streak = 0

    def predict(self, step: Pose | None, seconds: float) -> None:
        """Without a step of the odometry, it goes on as before."""
        challenging = None if self._challenger is None else self._challenger.ekf
        for ekf in filter(None, (self.ekf, challenging)):
            if step is None:
                deviations = _COASTING * math.sqrt(seconds)
            else:
                self._command = self._command_of(step, seconds, ekf.state)
                deviations = _DRIFT * math.sqrt(abs(self._command.speed) * seconds + 0.01 * seconds)
            ekf.predict(self._command, seconds, deviations)
        self._is_adrift |= step is None and self._settings.recovery
        self.confidence *= math.exp(-seconds / _PATIENCE)

    def correct(self, ballot: Ballot, frame: StereoFrame, rng: np.random.Generator) -> None:
        self.landmarks_used = 0
        is_borne_out = self.ekf is not None and self._correct(self.ekf, ballot, frame, rng)
        self._streak = self._streak + 1 if is_borne_out else 0
        self._is_adrift &= self._streak < _ENOUGH_TO_TRUST
        if is_borne_out:
            self.confidence += 0.5 * (1.0 - self.confidence)
        if self.ekf is None or self._settings.recovery:
            self._challenge(ballot, is_borne_out)

    @property
    def is_sure(self) -> bool:
        is_challenged = self._challenger is not None and self._challenger.score >= _ENOUGH_TO_DOUBT
        return self.ekf is not None and not is_challenged and not self._is_adrift

    def _correct(
        self, ekf: AckermannEkf, ballot: Ballot, frame: StereoFrame, rng: np.random.Generator
    ) -> bool:
        """It returns whether the vote or the landmarks agree with the filter."""
        gaps = np.linalg.norm(self.ground.states[ballot.places, :2] - ekf.state[:2], axis=1)
        gate = _GATE * self._tolerance
        # Equation 5, but pooled runners-up are the winner's neighbours and flatter the filter.
        rank = 0 if self._settings.pooling and gaps[0] <= gate else gaps.argmin()
        place = int(ballot.places[rank]) if gaps[rank] <= gate else None
        if place is not None:
            covariance = self.ground.vote_covariance(place) / _VOTE_WORTH
            ekf.correct_pose(self.ground.states[place], covariance)
        if self._settings.guided_search:
            place = self.ground.nearest(ekf.state)
        if place is not None and self._settings.landmarks:
            self.landmarks_used = self._correct_by_landmarks(ekf, place, frame, rng)
            if self.landmarks_used < _ENOUGH_LANDMARKS and self._settings.recovery:
                ekf.covariance = ekf.covariance + along_heading(ekf.state[2], _UNNOTICED_SLIP)
        is_clear = ballot.confidence >= self._settings.min_confidence
        return (is_clear and gaps[0] <= self._tolerance) or self.landmarks_used >= _ENOUGH_LANDMARKS

    def _correct_by_landmarks(
        self, ekf: AckermannEkf, place: int, frame: StereoFrame, rng: np.random.Generator
    ) -> int:
        landmarks, world_from_place = self._map.landmarks[place], self._map.places.poses.pose(place)
        guess = self.ground.pose(ekf.state) if self._settings.guided_search else world_from_place
        sightings = list(self._eyes.find(frame, landmarks, guess.inverse() @ world_from_place, rng))
        if not sightings:
            return 0
        points_world = world_from_place.apply(landmarks.points)
        seen = range_bearings(sightings, points_world, self._eyes, self._level_from_body(ekf.state))
        # A lone find near a wrong guess is often false, and would hold the filter there.
        fewest = 2 if self._settings.guided_search else 1
        return int(ekf.correct_landmarks(seen, min(fewest, len(landmarks.points))).sum())

    def _challenge(self, ballot: Ballot, is_borne_out: bool) -> None:
        """Outliers that agree with each other, and with the odometry, take the filter's place."""
        winner, settings = int(ballot.places[0]), self._settings
        is_outlier = not is_borne_out and ballot.confidence >= settings.min_confidence
        if self._challenger is not None:
            if is_outlier:
                self._challenger.hear(self.ground.states[winner])
            elif is_borne_out:
                self._challenger.hear(None)
            else:
                self._challenger.hear_unclear()
        if self._challenger is None or self._challenger.score <= 0:
            self._challenger = self._challenger_at(winner) if is_outlier else None
        if self._challenger is not None and self._challenger.has_won(settings.agreeing_votes):
            self.ekf, self._challenger = self._challenger.averaged(), None
            self.confidence, self._is_adrift = 1.0, False
        elif settings.recovery and self.confidence < _LOST:
            self.ekf, self.confidence = None, 0.0

    def _challenger_at(self, place: int) -> Challenger:
        ekf = AckermannEkf(
            self.ground.states[place], self.ground.vote_covariance(place), _WHEELBASE
        )
        return Challenger(ekf, self._tolerance)

    def _command_of(self, step: Pose, seconds: float, state: Floats) -> Command:
        level_from_body = self._level_from_body(state)
        forward, left, _ = level_from_body @ step.translation
        _, _, turn = rpy_from_rotation(level_from_body @ step.rotation)
        command = Command.of(np.array([forward, left, turn]), seconds, _WHEELBASE)
        return command if self._settings.sideslip else command._replace(slip_angle=0.0)

    def _level_from_body(self, state: Floats) -> Floats:
        roll, pitch, _ = rpy_from_rotation(self.ground.pose(state).rotation)
        return rotation_from_rpy(roll, pitch, 0.0)
