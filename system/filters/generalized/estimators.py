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
from trailbed.system.estimation.innovation_log import InnovationLog
from trailbed.system.estimation.oosm_buffer import FilterSteps, OosmBuffer, too_late
from trailbed.system.estimation.validation import VARIANCE_FLOOR
from trailbed.system.estimator import Estimator, Frame
from trailbed.system.filters.generalized import state
from trailbed.system.filters.generalized.inputs import OUT_OF_PLANE, Pack, configure_input
from trailbed.system.filters.generalized.measurement_model import ROW_WIDTH
from trailbed.system.filters.generalized.settings import EkfSettings, GlobalEkfSettings
from trailbed.system.filters.generalized.state import CLOCK, NEVER, FilterModel
from trailbed.system.filters.generalized.step import output, replay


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
        self._log = InnovationLog(self._streams, state.GATE_RESULT)
        variances = np.maximum(_in_order(settings.initial_variances), VARIANCE_FLOOR)
        variances *= ~(OUT_OF_PLANE & settings.two_d)
        belief = state.initial_belief(variances, len(self._streams))
        horizon = to_stamp(settings.max_delay)
        self._buffer = OosmBuffer(belief, ROW_WIDTH, horizon, self._replay, self._log.add)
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
        if stream not in self._packers and not self._add_input(measurement):
            return None
        source, pack = self._packers[stream]
        if not self._buffer.add(stamp, source, pack(measurement)):
            self.warn(too_late(stream, self.settings.max_delay))
            return None
        if stamp < self._first_stamp:
            self._first_stamp = stamp
            self._schedule_output()
        return self._estimate() if stamp >= self._next_output or self._period is None else None

    def finish(self) -> None:
        self._buffer.close()
        belief = self._buffer.catch_up()
        for stream in self._streams:
            if stream not in self._packers:
                self.warn(f'"{stream}" never gave a measurement.')
        if not self._model.awaits_position or belief[CLOCK] == NEVER:
            return
        measured_at = _record_of(belief)["measured_at"]
        has_position, has_heading, has_speed = measured_at[[state.X, state.YAW, state.VX]] != NEVER
        if not has_position and state.POSES in self._model.inputs["kind"]:
            self.warn('No input gave an absolute position. Poses need "mode: absolute" for that.')
        if has_position and not has_heading and not has_speed:
            self.warn("No input gave a speed, so there is no heading. Only positions are valid.")

    def innovations(self) -> Mapping[str, Innovations]:
        return self._log.by_stream()

    def _add_input(self, first: Measurement) -> bool:
        """Configure a stream on its first measurement. Return False if it is not an input."""
        if first.stream not in self._streams:
            return False
        if not self._packers:
            self._epoch = self._first_stamp = self._next_output = first.stamp
        source, given = self._streams.index(first.stream), self.settings.fused[first.stream]
        record, two_d = self._model.inputs[source], self.settings.two_d
        pack = configure_input(record, first, given, self.calibration, two_d, self.warn)
        self._packers[first.stream] = source, pack
        return True

    def _replay(self, steps: FilterSteps, first: int, end: int) -> None:
        replay(self._model, self._epoch, steps, first, end)

    def _schedule_output(self) -> None:
        """Count periods from the first stamp, so that shifting the clock changes nothing."""
        if self._period is not None and (now := self._buffer.newest) is not None:
            self._next_output = now + self._period - (now - self._first_stamp) % self._period

    def _estimate(self) -> Estimate | None:
        belief, now = self._buffer.catch_up(), self._buffer.newest
        if now is None or belief[CLOCK] == NEVER:
            return None
        self._schedule_output()
        elapsed = float(now - self._epoch)
        rotation, position, velocity, covariance, is_valid = output(self._model, belief, elapsed)
        status = Status.TRACKING
        if not is_valid:
            status = Status.LOST if _record_of(belief)["was_lost"] else Status.INITIALIZING
        return Estimate(now, Pose(rotation, position), covariance, status, velocity=velocity)


class GlobalEkf(LocalEkf):
    """Chou's generalized EKF with GPS, in the world frame.

    The IMU's yaw is relative, so the heading comes from the GPS track and the gyros.
    """

    frame = Frame.WORLD
    settings_type = GlobalEkfSettings


def _model(calibration: Calibration, settings: EkfSettings, frame: Frame) -> FilterModel:
    sensors = [calibration.sensors.get(stream) for stream in settings.fused]
    awaited = {ImuCalibration: state.IMU, WheelCalibration: state.WHEELS}
    timeout = settings.restart_after
    return FilterModel(
        inputs=np.zeros(len(sensors), state.INPUT),
        process_noise=_in_order(settings.process_noise) * ~(OUT_OF_PLANE & settings.two_d),
        awaited=sum({awaited.get(type(sensor), 0) for sensor in sensors}),
        awaits_position=frame == Frame.WORLD or bool(settings.absolute_positions),
        two_d=settings.two_d,
        search_heading=settings.search_heading,
        restart_after=math.inf if timeout is None else timeout * NANOSECONDS,
    )


def _record_of(flat: Floats) -> state.Belief:
    return flat[: state.BELIEF_SIZE].view(state.BELIEF)[0]


def _in_order(by_variable: Mapping[str, float]) -> Floats:
    return np.array([by_variable[name] for name in state.VARIABLES])
