"""`ekf-local` and `ekf-global`: two configurations of one filter (Chou, 2017, section 3.2)."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Calibration, ImuCalibration, WheelCalibration
from trailbed.core.innovations import Innovations
from trailbed.core.measurements import Estimate, Measurement, Status
from trailbed.core.pose import Pose
from trailbed.core.settings import Settings
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.estimator import Estimator, Frame
from trailbed.system.filters.generalized.belief import (
    CLOCK,
    CONFIRMED,
    INPUT,
    NEVER,
    VERDICT,
    WAS_LOST,
    Model,
    first_belief,
)
from trailbed.system.filters.generalized.inputs import OUT_OF_PLANE, Pack, lacking, packer, set_up
from trailbed.system.filters.generalized.kinds import IMU_CODE, POSES_CODE, VARIABLES, WHEELS_CODE
from trailbed.system.filters.generalized.motion_model import VX, YAW, X
from trailbed.system.filters.generalized.readings import WIDTH
from trailbed.system.filters.generalized.settings import EkfSettings, GlobalEkfSettings
from trailbed.system.filters.generalized.step import replay, report
from trailbed.system.filters.history import History, Steps, too_late
from trailbed.system.filters.innovation_log import InnovationLog
from trailbed.system.filters.reported_noise import VARIANCE_FLOOR

_AWAITED = {ImuCalibration: IMU_CODE, WheelCalibration: WHEELS_CODE}


class LocalEkf(Estimator):
    """Chou's generalized EKF on the IMU and the wheels.

    Its frame is level, with the origin and the heading of the body's first pose.
    """

    settings_type: ClassVar[type[Settings]] = EkfSettings
    settings: EkfSettings

    def __init__(self, calibration: Calibration, settings: EkfSettings) -> None:
        super().__init__(calibration, settings)
        self._streams = self.inputs(settings)
        self._packers: dict[str, tuple[int, Pack]] = {}
        self._model = _model(calibration, settings, self.frame_of(settings))
        self._log = InnovationLog(dict(enumerate(self._streams)), VERDICT)
        variances = np.maximum(_in_order(settings.initial_variances), VARIANCE_FLOOR)
        belief = first_belief(variances * ~(OUT_OF_PLANE & settings.two_d), len(self._streams))
        horizon = to_stamp(settings.max_delay)
        self._history = History(belief, WIDTH, horizon, self._replay, self._log.settle)
        self._period = None if settings.rate is None else to_stamp(1.0 / settings.rate)
        self._epoch = self._first_stamp = self._next_output = 0

    @classmethod
    def inputs(cls, settings: EkfSettings) -> tuple[str, ...]:
        return tuple(settings.fused)

    @classmethod
    def frame_of(cls, settings: EkfSettings) -> Frame:
        return Frame.WORLD if {"gps", "rtk"} & {*settings.absolute_positions} else cls.frame

    def update(self, measurement: Measurement) -> Estimate | None:
        stamp, stream = measurement.stamp, measurement.stream
        if stream not in self._packers and not self._meet(measurement):
            return None
        source, pack = self._packers[stream]
        if not self._history.add(stamp, source, pack(measurement)):
            self.warn(too_late(stream, self.settings.max_delay))
            return None
        if stamp < self._first_stamp:
            self._first_stamp = stamp
            self._plan_output()
        return self._estimate() if stamp >= self._next_output or self._period is None else None

    def finish(self) -> None:
        self._history.close()
        belief = self._history.catch_up()
        for stream in self._streams:
            if stream not in self._packers:
                self.warn(f'"{stream}" never gave a measurement.')
        if not self._model.awaits_position or belief[CLOCK] == NEVER:
            return
        has_position, has_heading, has_speed = belief[CONFIRMED + np.array([X, YAW, VX])] != NEVER
        if not has_position and POSES_CODE in self._model.inputs["kind"]:
            self.warn('No input gave an absolute position. Poses need "mode: absolute" for that.')
        if has_position and not has_heading and not has_speed:
            self.warn("No input gave a speed, so it found no heading. Only its positions count.")

    def innovations(self) -> Mapping[str, Innovations]:
        return self._log.by_stream()

    def _meet(self, first: Measurement) -> bool:
        """Set up a stream on its first measurement. False if it is not an input."""
        if first.stream not in self._streams:
            return False
        if not self._packers:
            self._epoch = self._first_stamp = self._next_output = first.stamp
        source, given = self._streams.index(first.stream), self.settings.fused[first.stream]
        record = self._model.inputs[source]
        kind = set_up(record, first, given, self.calibration, self.settings.two_d)
        if names := lacking(record, first):
            self.warn(f'"{first.stream}" does not measure {", ".join(names)}, so it goes without.')
        self._packers[first.stream] = (
            source,
            packer(kind, record, self.calibration, self.warn),
        )
        return True

    def _replay(self, steps: Steps, first: int, end: int) -> None:
        replay(self._model, self._epoch, steps, first, end)

    def _plan_output(self) -> None:
        """Periods count from the first stamp, so that shifting the clock changes nothing."""
        if self._period is not None and (now := self._history.newest) is not None:
            self._next_output = now + self._period - (now - self._first_stamp) % self._period

    def _estimate(self) -> Estimate | None:
        belief, now = self._history.catch_up(), self._history.newest
        if now is None or belief[CLOCK] == NEVER:
            return None
        self._plan_output()
        rotation, position, velocity, covariance, counts = report(
            self._model, belief, float(now - self._epoch)
        )
        without_pose = Status.LOST if belief[WAS_LOST] else Status.INITIALIZING
        status = Status.TRACKING if counts else without_pose
        return Estimate(now, Pose(rotation, position), covariance, status, velocity=velocity)


class GlobalEkf(LocalEkf):
    """Chou's generalized EKF with GPS, in the world frame.

    The IMU's yaw is relative, so the heading comes from the GPS track and the gyros.
    """

    frame = Frame.WORLD
    settings_type = GlobalEkfSettings


def _model(calibration: Calibration, settings: EkfSettings, frame: Frame) -> Model:
    sensors = [calibration.sensors.get(stream) for stream in settings.fused]
    patience = settings.restart_after
    return Model(
        inputs=np.zeros(len(sensors), INPUT),
        process_noise=_in_order(settings.process_noise) * ~(OUT_OF_PLANE & settings.two_d),
        awaited=sum({_AWAITED.get(type(sensor), 0) for sensor in sensors}),
        awaits_position=frame == Frame.WORLD or bool(settings.absolute_positions),
        two_d=settings.two_d,
        search_heading=settings.search_heading,
        restart_after=math.inf if patience is None else patience * NANOSECONDS,
    )


def _in_order(by_variable: Mapping[str, float]) -> Floats:
    return np.array([by_variable[name] for name in VARIABLES])
