"""`inertial-ekf` behind the estimator interface."""

import math
from collections.abc import Mapping

import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.innovations import Innovations
from trailbed.core.measurements import (
    Estimate,
    GpsFix,
    ImuSample,
    Measurement,
    Status,
    WheelSample,
)
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator, Frame
from trailbed.system.filters.allowances import LARGEST_READING
from trailbed.system.filters.history import History, Steps, too_late
from trailbed.system.filters.inertial import step
from trailbed.system.filters.inertial.kalman import TRACE
from trailbed.system.filters.inertial.model import build_model
from trailbed.system.filters.inertial.pose import REPORT, Report, count_from
from trailbed.system.filters.inertial.settings import InertialEkfSettings
from trailbed.system.filters.inertial.smoother import Smoother
from trailbed.system.filters.inertial.state import LOST, TRACKING
from trailbed.system.filters.innovation_log import InnovationLog
from trailbed.system.filters.reported_noise import usable_covariance


class InertialEkf(Estimator):
    """A filter on the raw IMU that learns its biases and detects slip, with a smoother.

    Without GPS its frame is level, and starts at the IMU with the body's heading.
    """

    needs = ("imu", "wheels", "gps")
    frame = Frame.WORLD
    settings_type = InertialEkfSettings
    settings: InertialEkfSettings

    def __init__(self, calibration: Calibration, settings: InertialEkfSettings) -> None:
        super().__init__(calibration, settings)
        self._models, self._traces = build_model(calibration, settings), np.zeros(1, TRACE)
        if settings.gps is not None:
            calibration.required_origin()
        blank, horizon = step.blank_belief().view(np.float64), to_stamp(settings.max_delay)
        self._history = History(blank, step.WIDTH, horizon, self._replay, self._settle)
        self._log = InnovationLog(dict(enumerate(self.inputs(settings))), verdict_at=0)
        self._smoother = Smoother(self._models) if settings.smooth else None
        self._period = to_stamp(1.0 / settings.rate)
        self._due = -math.inf
        self._report_stamps: list[int] = []

    @classmethod
    def inputs(cls, settings: InertialEkfSettings) -> tuple[str, ...]:
        streams = settings.imu, settings.wheels, settings.gps
        return tuple(stream for stream in streams if stream is not None)

    @classmethod
    def frame_of(cls, settings: InertialEkfSettings) -> Frame:
        return Frame.ODOMETRY if settings.gps is None else Frame.WORLD

    def update(self, measurement: Measurement) -> Estimate | None:
        stamp, (source, values) = measurement.stamp, self._unpacked(measurement)
        if not values:
            self.warn(f'Readings of "{measurement.stream}" that cannot be true are left out.')
            return None
        if not self._history.add(stamp, source, values):
            self.warn(too_late(measurement.stream, self.settings.max_delay))
            return None
        if stamp < self._due:
            return None
        self._report_stamps.append(stamp)
        self._due = stamp + self._period - (stamp - self._report_stamps[0]) % self._period
        return self._estimate(stamp)

    def finish(self) -> Trajectory | None:
        self._history.close()
        if self._smoother is None or not self._report_stamps:
            return None
        stamps = np.array(self._report_stamps, np.int64)
        reports = self._smoother.reports(stamps)
        has_pose = reports["phase"] == TRACKING
        stamps, reports = stamps[has_pose], reports[has_pose]
        if self.settings.gps is None and len(reports):
            first = reports[0].copy()
            count_from(first["position"], first["covariance"].diagonal()[3:5].mean(), reports)
        positions, rotations = reports["position"].copy(), reports["rotation"].copy()
        return Trajectory(stamps, positions, rotations, reports["covariance"].copy())

    def innovations(self) -> Mapping[str, Innovations]:
        return self._log.by_stream()

    def _unpacked(self, measurement: Measurement) -> tuple[int, list[float]]:
        """The step's source and values. There are none if the reading cannot be true."""
        if isinstance(measurement, ImuSample):
            values = measurement.angular_velocity.tolist() + measurement.specific_force.tolist()
            return step.IMU, values if math.hypot(*values) < LARGEST_READING else []
        if isinstance(measurement, WheelSample):
            values = [measurement.speed, measurement.yaw_rate or 0.0]
            return step.WHEELS, values if abs(measurement.speed) < LARGEST_READING else []
        if not isinstance(measurement, GpsFix):
            raise InputError(f'"{measurement.stream}" is no GPS receiver')
        position = self.calibration.required_origin().to_world(measurement.geodetic).tolist()
        covariance = usable_covariance(measurement.covariance, measurement.stream, self.warn)
        is_on_earth = math.hypot(*position) < 1e8
        return step.GPS, position + covariance.diagonal().tolist() if is_on_earth else []

    def _estimate(self, stamp: int) -> Estimate:
        reports: Report = np.empty(1, REPORT)
        step.report(self._history.catch_up(), self._models, reports)
        phase, slip, wheel_scale, position, velocity, rotation, covariance = reports.item()
        if phase != TRACKING:
            return Estimate(
                stamp, None, None, Status.LOST if phase == LOST else Status.INITIALIZING
            )
        diagnostics = {"slip": slip, "wheel_scale": wheel_scale}
        pose = Pose(rotation, position)
        return Estimate(stamp, pose, covariance, diagnostics=diagnostics, velocity=velocity)

    def _replay(self, steps: Steps, first: int, end: int) -> None:
        step.replay(*steps, self._traces, self._models, first, end)

    def _settle(self, steps: Steps) -> None:
        self._log.settle(steps)
        if self._smoother is not None:
            self._smoother.settle(steps)
