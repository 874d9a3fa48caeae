"""Gyroscopes and accelerometers, with the unit's own estimate of its attitude."""

from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps, read_only
from trailbed.core.calibration import ImuCalibration
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.imu_noise import ImuNoise
from trailbed.core.measurements import ImuSample
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Stream
from trailbed.core.settings import Unit
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.sim.events import ImuBias
from trailbed.sim.motion import GRAVITY, Motion
from trailbed.sim.sensors.ahrs import reported_attitudes
from trailbed.sim.sensors.noise import random_walk, white_noise
from trailbed.sim.sensors.sensor import SensorSettings
from trailbed.sim.timeline import Timeline


class ImuSettings(ImuNoise, SensorSettings):
    """The defaults are the preset `mti-100`, which names their sources. Errors are deviations."""

    preset_folder = Path(__file__).parent / "imus"

    rate: Annotated[float, Unit("Hz")] = Field(
        200.0, ge=1.0, le=1000.0, description="Sample rate (Chou, section 2.1)."
    )
    latency: Annotated[float, Unit("s")] = Field(
        0.005, ge=0.0, le=60.0, description="Latency to filter and send."
    )
    gyro_scale_error: float = Field(
        5e-4, ge=0.0, le=0.2, description="Sigma of the gyros' scale factor error."
    )
    gyro_misalignment: Annotated[float, Unit("rad")] = Field(
        8.7e-4, ge=0.0, le=0.2, description="Sigma of the misalignment between the gyros' axes."
    )
    gyro_range: Annotated[float, Unit("rad/s")] = Field(
        7.85, gt=0.0, le=1e6, description="Rate at which the gyros saturate."
    )
    accelerometer_scale_error: float = Field(
        5e-4, ge=0.0, le=0.2, description="Sigma of the accelerometers' scale factor error."
    )
    accelerometer_misalignment: Annotated[float, Unit("rad")] = Field(
        8.7e-4,
        ge=0.0,
        le=0.2,
        description="Sigma of the misalignment between the accelerometers' axes.",
    )
    accelerometer_range: Annotated[float, Unit("m/s^2")] = Field(
        50.0, gt=0.0, le=1e6, description="Specific force at which the accelerometers saturate."
    )
    levelling_time: Annotated[float | None, Unit("s")] = Field(
        40.0,
        ge=1.0,
        le=1e4,
        description="Time constant with which the attitude follows the accelerometers. Null: it "
        "never does.",
    )
    yaw_drift: Annotated[float, Unit("rad/s")] = Field(
        2.9e-4,
        ge=0.0,
        le=1.0,
        description="Sigma of the gyro bias that the unit fails to remove from its yaw.",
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

        deviations = np.where(np.eye(3, dtype=bool), self.scale_error, self.misalignment)
        gains = np.eye(3) + deviations * rng("gains").standard_normal((3, 3))
        shape = (len(truth), 3)
        readings = np.einsum("ij,nj->ni", gains, truth) + self.turn_on_bias(seed) + faults
        readings += self.noise * white_noise(rng("noise"), shape, rate)
        readings += self.bias_drift(len(truth), rate, seed)
        return read_only(np.clip(readings, -self.range, self.range))


def imu_stream(
    settings: ImuSettings, motion: Motion, timeline: Timeline, seed: int
) -> Stream[ImuSample]:
    """A sample is the mean over its interval, so no motion between samples is lost."""
    stamps, rate = settings.stamps(motion.end), settings.rate
    path = motion.felt.of_attached(settings.true_mount(seed, "imu"))
    rotations = path.at(stamps).rotations
    windows = settings.windows(motion.end, last=path.stamps[-2])
    true_rates = _angular_velocities(path, windows)
    true_forces = _specific_forces(path, windows, rotations)

    gyros, accelerometers = _Triad.of(settings, "gyro"), _Triad.of(settings, "accelerometer")
    rate_faults, force_faults = np.hsplit(bias_steps(stamps, timeline), 2)
    rates = gyros.measure(true_rates, rate_faults, rate, seed)
    forces = accelerometers.measure(true_forces, force_faults, rate, seed)

    # Gravity shows the unit its gyros' bias about the level axes, but not about the vertical.
    yaw_drift = random_stream(seed, "imu", "yaw").normal(0.0, settings.yaw_drift)
    rate_errors = rates - true_rates - gyros.turn_on_bias(seed) + yaw_drift * rotations[0, 2]
    force_bias = accelerometers.turn_on_bias(seed)
    attitudes = read_only(
        reported_attitudes(
            rotations, rate_errors, forces, force_bias, rate, settings.levelling_time
        )
    )
    return Stream(
        _calibration(settings),
        stamps,
        lambda i: ImuSample(stamps.item(i), rates[i], forces[i], attitudes[i]),
    )


def true_biases(settings: ImuSettings, motion: Motion, timeline: Timeline, seed: int) -> ImuBiases:
    """Sum the turn-on bias, the random walk and the events' steps at each sample."""
    stamps = settings.stamps(motion.end)
    triads = _Triad.of(settings, "gyro"), _Triad.of(settings, "accelerometer")
    own = [x.turn_on_bias(seed) + x.bias_drift(len(stamps), settings.rate, seed) for x in triads]
    return ImuBiases(stamps, read_only(np.hstack(own) + bias_steps(stamps, timeline)))


def _calibration(settings: ImuSettings) -> ImuCalibration:
    return ImuCalibration(
        body_from_sensor=settings.body_from_mount,
        rate=settings.rate,
        gyro_noise=settings.gyro_noise,
        gyro_bias=settings.gyro_bias,
        gyro_bias_walk=settings.gyro_bias_walk,
        accelerometer_noise=settings.accelerometer_noise,
        accelerometer_bias=settings.accelerometer_bias,
        accelerometer_bias_walk=settings.accelerometer_bias_walk,
    )


def bias_steps(stamps: Stamps, timeline: Timeline) -> Floats:
    """(N, 6): what events add to the gyros, and then to the accelerometers."""
    steps = np.zeros((len(stamps), 6))
    for effect in timeline.effects(ImuBias):
        steps += np.outer(effect.at(stamps), effect.event.gyro + effect.event.accelerometer)
    return steps


def _angular_velocities(path: Trajectory, windows: Stamps) -> Floats:
    rotations = path.at(windows).rotations
    turns = Rotation.from_matrix(rotations[:-1].transpose(0, 2, 1) @ rotations[1:]).as_rotvec()
    return turns / (np.diff(windows) / NANOSECONDS)[:, None]


def _specific_forces(path: Trajectory, windows: Stamps, rotations: Floats) -> Floats:
    """From the sensor's own path, so the lever arm's terms are all there."""
    steps = np.diff(path.stamps)
    velocities = np.diff(path.positions, axis=0) / (steps / NANOSECONDS)[:, None]
    midpoints = path.stamps[:-1] + steps // 2
    at_edges = np.column_stack([np.interp(windows, midpoints, axis) for axis in velocities.T])
    accelerations = np.diff(at_edges, axis=0) / (np.diff(windows) / NANOSECONDS)[:, None]
    return np.einsum("nji,nj->ni", rotations, accelerations + np.array([0.0, 0.0, GRAVITY]))
