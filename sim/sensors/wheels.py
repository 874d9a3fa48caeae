"""Wheel odometry: an encoder on the rear axle, and a steering angle sensor."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.calibration import WheelCalibration
from trailbed.core.measurements import WheelSample
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Stream
from trailbed.core.settings import Unit
from trailbed.core.time import NANOSECONDS
from trailbed.sim.motion import STEP_RATE, Motion
from trailbed.sim.sensors.sensor import AngleSigma, Latency, SensorSettings
from trailbed.sim.vehicle.settings import VehicleSettings

_RADIUS_SIGMA = 0.01  # Assumed, for the effects of pressure, load and wear on a soft tyre


class WheelSettings(SensorSettings):
    """Wheel odometry. Chou (2017) gives no errors, so they are assumed.

    The mount is the point whose speed is reported: half the track to the left, it is the left
    wheel's. The wheels' position is exact, so the extrinsics error goes into the calibration.
    """

    rate: Annotated[float, Unit("Hz")] = Field(
        100.0, gt=0.0, le=1000.0, description="Sample rate (Chou, section 2.1)."
    )
    latency: Latency = Field(0.01, description="Latency to count and send.")
    ticks: int | None = Field(
        4096, ge=1, le=10**7, description="Encoder ticks per revolution. Null is no quantization."
    )
    speed_noise: Annotated[float, Unit("m/s")] = Field(
        0.0, ge=0.0, le=5.0, description="Sigma of the speed, on top of the ticks' quantization."
    )
    radius_error: float | None = Field(
        None,
        ge=-0.5,
        le=0.5,
        description="True radius over assumed radius, less 1. By default drawn with sigma 0.01.",
    )
    steering_noise: AngleSigma = Field(0.002, description="Sigma of each steering angle.")
    steering_bias: AngleSigma = Field(0.005, description="Sigma of the steering angle's bias.")


def wheel_stream(
    settings: WheelSettings, vehicle: VehicleSettings, motion: Motion, seed: int
) -> Stream[WheelSample]:
    """Simulate the speeds, which include the rear wheels' slip, and the steering angles."""
    stamps = settings.stamps(motion.end)
    radius_error = settings.radius_error
    if radius_error is None:
        radius_error = settings.unit_random(seed, "wheels", "radius").normal(0.0, _RADIUS_SIGMA)
    noise = random_stream(seed, "wheels", "noise").standard_normal((len(stamps), 2))

    spins = _encoder_spins(settings, vehicle.track, motion, seed)
    speeds = spins * vehicle.wheel_radius / (1.0 + radius_error)
    # A wheel that stands gives no pulses, and so no noise.
    speeds += settings.speed_noise * noise[:, 0] * (spins != 0.0)
    angles = np.interp(stamps, motion.continuous_trajectory.stamps, motion.steering_angles)
    angles += settings.steering_noise * noise[:, 1]
    angles += settings.unit_random(seed, "wheels", "steering").normal(0.0, settings.steering_bias)

    calibration = WheelCalibration(
        body_from_sensor=settings.true_mount(seed, "wheels"),
        rate=settings.rate,
        wheelbase=vehicle.wheelbase,
    )
    return Stream(
        calibration, stamps, lambda i: WheelSample(stamps.item(i), speeds.item(i), angles.item(i))
    )


def _encoder_spins(settings: WheelSettings, track: float, motion: Motion, seed: int) -> Floats:
    """Return the whole ticks in each interval, as rad/s. A remainder counts in the next one."""
    steps = motion.continuous_trajectory.stamps
    windows = settings.windows(motion.end, last=steps[-1])
    turned = np.cumsum(_spins_at_mount(settings, track, motion)) / STEP_RATE
    angles = np.interp(windows, steps, turned)
    if settings.ticks is not None:
        tick = math.tau / settings.ticks
        angles = tick * np.floor(angles / tick + random_stream(seed, "wheels", "phase").random())
    return np.diff(angles) / (np.diff(windows) / NANOSECONDS)


def _spins_at_mount(settings: WheelSettings, track: float, motion: Motion) -> Floats:
    """Return the spins of a wheel at the mount, by the kinematics of the rear axle."""
    left, right = motion.rear_spins.T
    mount = settings.body_from_mount
    axis = mount.rotation[:, 0]
    lever_arm = np.cross(mount.translation, axis)[2]
    return axis[0] * (left + right) / 2.0 + lever_arm * (right - left) / track
