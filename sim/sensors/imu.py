"""The IMU model: bias, noise, scale errors and saturation, and the attitude output (AHRS).

The attitude comes from the complementary filter of Mahony et al. (2008). The gyros propagate it,
and the accelerometers slowly pull its vertical towards the specific force. A sustained acceleration
therefore tilts it. Nothing corrects its yaw.
"""

import math
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps, read_only
from trailbed.core.calibration import ImuCalibration
from trailbed.core.imu_errors import ImuBiases, ImuNoise
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import (
    cross,
    inverse,
    plus_scaled,
    put,
    quaternion,
    quaternion_product,
    rotated,
    vector,
    yaw_of,
)
from trailbed.core.measurements import ImuSample
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Stream
from trailbed.core.settings import Unit
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.sim.events.sensor_faults import imu_bias_steps
from trailbed.sim.motion import GRAVITY, Motion
from trailbed.sim.sensors.noise import random_walk, white_noise
from trailbed.sim.sensors.sensor import Latency, SensorSettings
from trailbed.sim.timeline import Timeline


class ImuSettings(ImuNoise, SensorSettings):
    """An IMU. The defaults are the preset `mti-100`, which names their sources."""

    preset_folder = Path(__file__).parent / "imus"

    rate: Annotated[float, Unit("Hz")] = Field(
        200.0, ge=1.0, le=1000.0, description="Sample rate (Chou, section 2.1)."
    )
    latency: Latency = Field(0.005, description="Latency to filter and send.")
    gyro_scale_error: float = Field(
        5e-4, ge=0.0, le=0.2, description="Sigma of the gyros' scale factor error."
    )
    gyro_misalignment: Annotated[float, Unit("rad")] = Field(
        8.7e-4, ge=0.0, le=0.2, description="Sigma of the gyro axes' misalignment."
    )
    gyro_range: Annotated[float, Unit("rad/s")] = Field(
        7.85, gt=0.0, le=1e6, description="Rate at which the gyros saturate."
    )
    accelerometer_scale_error: float = Field(
        5e-4, ge=0.0, le=0.2, description="Sigma of the accelerometers' scale factor error."
    )
    accelerometer_misalignment: Annotated[float, Unit("rad")] = Field(
        8.7e-4, ge=0.0, le=0.2, description="Sigma of the accelerometer axes' misalignment."
    )
    accelerometer_range: Annotated[float, Unit("m/s^2")] = Field(
        50.0, gt=0.0, le=1e6, description="Specific force at which the accelerometers saturate."
    )
    levelling_time: Annotated[float | None, Unit("s")] = Field(
        40.0, ge=1.0, le=1e4, description="Time constant of the AHRS's levelling. Null is none."
    )
    yaw_drift: Annotated[float, Unit("rad/s")] = Field(
        2.9e-4, ge=0.0, le=1.0, description="Sigma of the residual gyro bias in the AHRS's yaw."
    )


class _Triad(NamedTuple):
    """Three gyros or three accelerometers. Each field is the setting of that name."""

    name: str
    noise: float
    bias: float
    bias_walk: float
    scale_error: float
    misalignment: float
    range: float

    @classmethod
    def of(cls, settings: ImuSettings, name: str) -> "_Triad":
        return cls(name, *(getattr(settings, f"{name}_{key}") for key in cls._fields[1:]))

    def turn_on_bias(self, seed: int) -> Floats:
        return self.bias * random_stream(seed, "imu", self.name, "bias").standard_normal(3)

    def bias_drift(self, count: int, rate: float, seed: int) -> Floats:
        rng = random_stream(seed, "imu", self.name, "walk")
        return self.bias_walk * random_walk(rng, (count, 3), rate)

    def measure(self, truth: Floats, faults: Floats, rate: float, seed: int) -> Floats:
        def rng(purpose: str) -> np.random.Generator:
            return random_stream(seed, "imu", self.name, purpose)

        sigmas = np.where(np.eye(3, dtype=bool), self.scale_error, self.misalignment)
        gains = np.eye(3) + sigmas * rng("gains").standard_normal((3, 3))
        shape = (len(truth), 3)
        readings = np.einsum("ij,nj->ni", gains, truth) + self.turn_on_bias(seed) + faults
        readings += self.noise * white_noise(rng("noise"), shape, rate)
        readings += self.bias_drift(len(truth), rate, seed)
        return read_only(np.clip(readings, -self.range, self.range))


def imu_stream(
    settings: ImuSettings, motion: Motion, timeline: Timeline, seed: int
) -> Stream[ImuSample]:
    """Simulate the samples. Each is the mean over its interval, so no motion is lost."""
    stamps, rate = settings.stamps(motion.end), settings.rate
    path = motion.continuous_trajectory.of_attached(settings.true_mount(seed, "imu"))
    rotations = path.at(stamps).rotations
    windows = settings.windows(motion.end, last=path.stamps[-2])
    true_rates = _angular_velocities(path, windows)
    true_forces = _specific_forces(path, windows, rotations)

    gyros, accelerometers = _Triad.of(settings, "gyro"), _Triad.of(settings, "accelerometer")
    rate_faults, force_faults = np.hsplit(imu_bias_steps("imu", stamps, timeline), 2)
    rates = gyros.measure(true_rates, rate_faults, rate, seed)
    forces = accelerometers.measure(true_forces, force_faults, rate, seed)

    # Gravity makes the gyro bias observable about the level axes, but not about the vertical.
    yaw_drift = random_stream(seed, "imu", "yaw").normal(0.0, settings.yaw_drift)
    rate_errors = rates - true_rates - gyros.turn_on_bias(seed) + yaw_drift * rotations[0, 2]
    force_bias = accelerometers.turn_on_bias(seed)
    attitudes = read_only(_ahrs_attitudes(settings, rotations, rate_errors, forces, force_bias))

    noise = {name: getattr(settings, name) for name in ImuCalibration.own_fields()}
    calibration = ImuCalibration(body_from_sensor=settings.body_from_mount, rate=rate, **noise)
    return Stream(
        calibration, stamps, lambda i: ImuSample(stamps.item(i), rates[i], forces[i], attitudes[i])
    )


def true_biases(settings: ImuSettings, motion: Motion, timeline: Timeline, seed: int) -> ImuBiases:
    """Sum the turn-on bias, the random walk and the events' steps at each sample."""
    stamps = settings.stamps(motion.end)
    triads = _Triad.of(settings, "gyro"), _Triad.of(settings, "accelerometer")
    own = [x.turn_on_bias(seed) + x.bias_drift(len(stamps), settings.rate, seed) for x in triads]
    return ImuBiases(stamps, read_only(np.hstack(own) + imu_bias_steps("imu", stamps, timeline)))


def _angular_velocities(path: Trajectory, windows: Stamps) -> Floats:
    rotations = path.at(windows).rotations
    increments = Rotation.from_matrix(rotations[:-1].mT @ rotations[1:]).as_rotvec()
    return increments / (np.diff(windows) / NANOSECONDS)[:, None]


def _specific_forces(path: Trajectory, windows: Stamps, rotations: Floats) -> Floats:
    """Differentiate the sensor's own path, which includes all lever-arm terms."""
    steps = np.diff(path.stamps)
    velocities = np.diff(path.positions, axis=0) / (steps / NANOSECONDS)[:, None]
    midpoints = path.stamps[:-1] + steps // 2
    at_edges = np.column_stack([np.interp(windows, midpoints, axis) for axis in velocities.T])
    accelerations = np.diff(at_edges, axis=0) / (np.diff(windows) / NANOSECONDS)[:, None]
    return np.einsum("nji,nj->ni", rotations, accelerations + np.array([0.0, 0.0, GRAVITY]))


def _ahrs_attitudes(
    imu: ImuSettings, rotations: Floats, rate_errors: Floats, forces: Floats, force_bias: Floats
) -> Floats:
    """Return the reported roll, pitch, and yaw from power-on, given the true `rotations`.

    The gyros enter as truth plus `rate_errors`, so that perfect ones give the truth. Those are
    without the bias that the unit removes at power-on. `forces` are the accelerometers' readings.
    """
    increments = Rotation.from_matrix(rotations[:-1].mT @ rotations[1:]).as_quat()
    # The unit has levelled itself at rest, where the accelerometer bias looks like a tilt.
    tilt = Rotation.from_rotvec(np.cross(force_bias / GRAVITY, rotations[0, 2]))
    first = Rotation.from_matrix(rotations[0]) * tilt
    quaternions = np.tile(first.as_quat(), (len(rotations), 1))
    gain = 0.0 if imu.levelling_time is None else 1.0 / imu.levelling_time
    increments, errors, forces = (np.array(x, order="C") for x in (increments, rate_errors, forces))
    _mahony_filter(increments, errors, forces, gain, 1.0 / imu.rate, quaternions)

    matrices = Rotation.from_quat(quaternions).as_matrix()
    roll = np.arctan2(matrices[:, 2, 1], matrices[:, 2, 2])
    pitch = np.arctan2(-matrices[:, 2, 0], np.hypot(matrices[:, 0, 0], matrices[:, 1, 0]))
    yaw = yaw_of(matrices)
    return np.column_stack([roll, pitch, (yaw - yaw[0] + math.pi) % math.tau - math.pi])


@kernel
def _mahony_filter(
    increments: Floats, errors: Floats, forces: Floats, gain: float, dt: float, attitudes: Floats
) -> None:
    """Fill in all `attitudes` after the first. The integral gain damps the loop critically."""
    attitude, bias = quaternion(attitudes[0]), (0.0, 0.0, 0.0)
    for i in range(1, len(attitudes)):
        attitude = quaternion_product(attitude, quaternion(increments[i - 1]))
        tilt = cross(vector(forces[i]), rotated(inverse(attitude), (0.0, 0.0, 1.0 / GRAVITY)))
        bias = plus_scaled(bias, -gain * gain / 4.0 * dt, tilt)
        x, y, z = plus_scaled(plus_scaled(vector(errors[i]), -1.0, bias), gain, tilt)
        attitude = quaternion_product(attitude, (x * dt / 2, y * dt / 2, z * dt / 2, 1.0))
        put(attitudes[i], 0, attitude)
