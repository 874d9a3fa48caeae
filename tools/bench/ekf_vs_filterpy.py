"""The generalized EKF's speed against filterpy's, on the same model and log."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate, GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.estimator import Estimator
from trailbed.system.filters.generalized.estimators import LocalEkf
from trailbed.system.filters.generalized.settings import EkfSettings
from trailbed.system.filters.generalized.state import VARIABLES
from trailbed.tools.bench.figure import Figure
from trailbed.tools.bench.runs import NO_CAMERAS, recording_of
from trailbed.tools.bench.timing import feed, interleaved

_ROUND = 2000  # measurements
_PASSES = 3
_POSITION = slice(0, 3)
_ANGLES = slice(3, 6)
_VELOCITY = slice(6, 9)
_RATES = slice(9, 12)
_YAW = 5
_IDENTITY = np.eye(12)


def measure_filter(route: object = "triangle-loop") -> Iterator[Figure]:
    calibration, log = ordered_log(route, LocalEkf.inputs(EkfSettings()))
    _compare(calibration, log[:_ROUND])  # Loads the kernels.
    ours, peer, gap = np.mean([_compare(calibration, log) for _ in range(_PASSES)], axis=0).tolist()
    yield Figure("filterpy, per measurement", 1e6 * peer / len(log), "us")
    yield Figure("ekf-local, per measurement", 1e6 * ours / len(log), "us")
    yield Figure("ekf-local against filterpy", peer / ours, "x", at_least=10.0)
    yield Figure("distance between their last positions", gap, "m", below=1e-9)


def ordered_log(route: object, streams: Sequence[str]) -> tuple[Calibration, list[Measurement]]:
    """Simulate a drive and sort it by stamp, since filterpy cannot take late measurements."""
    recording = recording_of(route=route, rig=NO_CAMERAS)
    log = [sample for stream in streams for sample in recording.streams[stream]]
    return recording.calibration, sorted(log, key=lambda sample: sample.stamp)


def _compare(calibration: Calibration, log: Sequence[Measurement]) -> tuple[float, float, float]:
    """Return our seconds, the peer's, and the distance between the two last positions."""
    filters = LocalEkf(calibration, EkfSettings()), FilterpyEkf(calibration, EkfSettings())
    positions = np.zeros((2, 3))

    def advance(index: int, first: int) -> None:
        estimate = feed(filters[index], log[first : first + _ROUND])
        if estimate is not None and estimate.pose is not None:
            positions[index] = estimate.pose.translation

    rounds = ([partial(advance, i, first) for i in (0, 1)] for first in range(0, len(log), _ROUND))
    ours, peer = interleaved(rounds, time.thread_time).sum(axis=0)
    return ours, peer, math.dist(*positions)


class FilterpyEkf(Estimator):
    """The generalized EKF's model as a user of filterpy would write it, sharing no code with ours.

    It takes one IMU, wheels and GPS in order of stamp, and has no gates and no yaw alignment.
    """

    def __init__(self, calibration: Calibration, settings: EkfSettings) -> None:
        from filterpy.kalman import ExtendedKalmanFilter

        super().__init__(calibration, settings)
        self.peer: Any = ExtendedKalmanFilter(12, 3)
        self.peer.x = np.zeros(12)
        self.peer.P = np.diag([settings.initial_variances[name] for name in VARIABLES])
        self.peer.predict_x = lambda _: None  # `_predict` has the nonlinear motion model.
        self._process_noise = np.diag([settings.process_noise[name] for name in VARIABLES])
        self._extrinsics = {name: s.body_from_sensor for name, s in calibration.sensors.items()}
        self._rows: dict[str, Ints] = {}
        self._jacobians: dict[str, Floats] = {}
        self._noises: dict[str, Floats] = {}
        for stream, given in settings.fused.items():
            names = given.variables or ()
            self._rows[stream] = np.array([VARIABLES.index(name) for name in names])
            self._jacobians[stream] = _IDENTITY[self._rows[stream]]
            self._noises[stream] = np.diag([max(given.variances.get(n) or 0, 1e-9) for n in names])
        self._jacobians["wheels"][:, _RATES] = -_skew(self._extrinsics["wheels"].translation)
        self._imu_angles = int(np.sum(self._rows["imu"] <= _YAW))
        self._uninitialized = set(settings.fused)
        self._period = 0 if settings.rate is None else to_stamp(1.0 / settings.rate)
        self._clock: int | None = None
        self._next_output, self._yaw_offset = 0, 0.0

    def update(self, measurement: Measurement) -> Estimate | None:
        stamp, stream = measurement.stamp, measurement.stream
        if self._clock is None:
            self._clock = self._next_output = stamp
        if stamp > self._clock:
            self._predict((stamp - self._clock) / NANOSECONDS)
            self._clock = stamp
        if isinstance(measurement, ImuSample):
            self._update_imu(measurement)
        elif isinstance(measurement, WheelSample):
            velocity = measurement.speed * self._extrinsics[stream].rotation[:, 0]
            self._correct(stream, velocity - self._jacobians[stream] @ self.peer.x)
        elif isinstance(measurement, GpsFix):
            self._update_gps(measurement)
        if stamp < self._next_output:
            return None
        self._next_output += self._period
        return self._estimate(stamp)

    def _predict(self, dt: float) -> None:
        state = self.peer.x
        roll, pitch, yaw, *_, wy, wz = state[3:].tolist()
        rotation = _rotation(roll, pitch, yaw)
        velocity = rotation @ state[_VELOCITY]
        sr, cr, tp, cp = math.sin(roll), math.cos(roll), math.tan(pitch), math.cos(pitch)
        euler_from_body = np.array([[1, sr * tp, cr * tp], [0, cr, -sr], [0, sr / cp, cr / cp]])
        a, b = sr * wy + cr * wz, cr * wy - sr * wz
        jacobian = np.zeros((12, 12))
        jacobian[_POSITION, _ANGLES] = -_skew(velocity) @ _axes(pitch, yaw)
        jacobian[_POSITION, _VELOCITY] = rotation
        jacobian[_ANGLES, 3:5] = [[b * tp, a / cp**2], [-a, 0], [b / cp, a * tp / cp]]
        jacobian[_ANGLES, _RATES] = euler_from_body
        state[_POSITION] += dt * velocity
        state[_ANGLES] += dt * (euler_from_body @ state[_RATES])
        self.peer.F, self.peer.Q = _IDENTITY + dt * jacobian, dt * self._process_noise
        self.peer.predict()

    def _update_imu(self, sample: ImuSample) -> None:
        assert sample.attitude is not None
        body_from_imu = self._extrinsics["imu"].rotation
        rotation = _rotation(*sample.attitude.tolist()) @ body_from_imu.T
        roll, pitch = math.atan2(rotation[2, 1], rotation[2, 2]), -math.asin(rotation[2, 0])
        yaw = math.atan2(rotation[1, 0], rotation[0, 0])
        if "imu" in self._uninitialized:
            self._yaw_offset = -yaw
        angles = [roll, pitch, yaw + self._yaw_offset][: self._imu_angles]
        measured = np.array(angles + (body_from_imu @ sample.angular_velocity).tolist())
        innovation = measured - self.peer.x[self._rows["imu"]]
        for row in range(len(angles)):
            innovation[row] = math.remainder(innovation[row], math.tau)
        self._correct("imu", innovation)

    def _update_gps(self, fix: GpsFix) -> None:
        assert self.calibration.origin is not None
        position = self.calibration.origin.to_world(fix.geodetic)
        roll, pitch, yaw = self.peer.x[_ANGLES].tolist()
        arm = _rotation(roll, pitch, yaw) @ self._extrinsics["gps"].translation
        self._jacobians["gps"][:, _ANGLES] = -_skew(arm) @ _axes(pitch, yaw)
        self._noises["gps"] = fix.covariance
        self._correct("gps", position - self.peer.x[_POSITION] - arm)

    def _correct(self, stream: str, innovation: Floats) -> None:
        jacobian, noise = self._jacobians[stream], self._noises[stream]
        if stream not in self._uninitialized:
            self.peer.update(innovation, lambda _: jacobian, lambda _: 0.0, noise)
            return
        # A stream's first measurement initializes its states, all but the yaw, which is relative.
        self._uninitialized.remove(stream)
        is_set = self._rows[stream] != _YAW
        rows = self._rows[stream][is_set]
        self.peer.x[rows] += innovation[is_set]
        self.peer.P[rows] = self.peer.P[:, rows] = 0.0
        self.peer.P[np.ix_(rows, rows)] = noise[np.ix_(is_set, is_set)]

    def _estimate(self, stamp: int) -> Estimate:
        roll, pitch, yaw = self.peer.x[_ANGLES].tolist()
        jacobian = _IDENTITY[:6].copy()
        jacobian[_ANGLES, _ANGLES] = _axes(pitch, yaw)
        pose = Pose(_rotation(roll, pitch, yaw), self.peer.x[_POSITION].copy())
        return Estimate(stamp, pose, jacobian @ self.peer.P @ jacobian.T)


def _rotation(roll: float, pitch: float, yaw: float) -> Floats:
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def _axes(pitch: float, yaw: float) -> Floats:
    """Return the axes of roll, pitch and yaw, as columns."""
    sp, cp, sy, cy = math.sin(pitch), math.cos(pitch), math.sin(yaw), math.cos(yaw)
    return np.array([[cy * cp, -sy, 0.0], [sy * cp, cy, 0.0], [-sp, 0.0, 1.0]])


def _skew(vector: Floats) -> Floats:
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
