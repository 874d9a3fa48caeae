"""A drive described by a few numbers, and its ground-truth kinematics in closed form.

Angles are in degrees, so that a counter-example is easy to read.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Points
from trailbed.core.errors import InputError
from trailbed.core.pose import Pose
from trailbed.tools.testing.code_repr import CodeRepr

MAX_DURATION = 3600.0  # s
# The limits of a small off-road vehicle on firm ground.
MAX_ACCELERATION = 4.0  # m/s^2, longitudinal and lateral
MAX_CURVATURE = 0.5  # 1/m
MAX_TURN_RATE = 1.0  # rad/s
_TILT_RATIO = 0.3  # the limit of the roll and pitch rates, over that of the yaw rate

# The quintic smoothstep has no slope or curvature at its ends, so IMU readings are continuous.
_SMOOTHSTEP = np.array([6.0, -15.0, 10.0, 0.0, 0.0, 0.0])
_SLOPE = np.polyder(_SMOOTHSTEP)
_INTEGRAL = np.polyint(_SMOOTHSTEP)
_INTEGRAL_OF_SQUARE = np.polyint(np.polymul(_SMOOTHSTEP, _SMOOTHSTEP))
_MAX_SLOPE = 1.875
_KNOT_SPACING = 0.01  # s
_DIFFERENCE_STEP = 1e-5  # s


@dataclass(frozen=True, repr=False)
class Segment(CodeRepr):
    """A smooth change from the previous speed to `speed`, with these changes of attitude."""

    duration: float = 1  # s
    speed: float = 0  # m/s, negative in reverse
    turn_deg: float = 0  # to the left
    pitch_deg: float = 0  # nose down
    roll_deg: float = 0  # left side up

    def __post_init__(self) -> None:
        if not self.duration > 0:
            raise InputError(f"{self}: the duration must be positive")

    @property
    def rpy_change_deg(self) -> tuple[float, float, float]:
        return self.roll_deg, self.pitch_deg, self.turn_deg


@dataclass(frozen=True, repr=False)
class Motion(CodeRepr):
    """The motion of the middle of the measured axle, which starts at rest and has no side slip."""

    segments: tuple[Segment, ...] = (Segment(),)
    position: tuple[float, float, float] = (0, 0, 0)  # m, east, north and up, at the start
    heading_deg: float = 0  # anticlockwise from east, at the start
    pitch_deg: float = 0
    roll_deg: float = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.duration <= MAX_DURATION:
            raise InputError(f"a motion needs segments, of at most {MAX_DURATION:.0f} s in all")
        for entry_speed, segment in zip(self.entry_speeds, self.segments, strict=True):
            if entry_speed == segment.speed == 0 and any(segment.rpy_change_deg):
                raise InputError(f"{segment}: the vehicle cannot turn or tilt while it stands")

    @property
    def duration(self) -> float:
        return sum(segment.duration for segment in self.segments)

    @property
    def entry_speeds(self) -> tuple[float, ...]:
        return (0, *(segment.speed for segment in self.segments[:-1]))


class KinematicStates(NamedTuple):
    """The states of one frame on the vehicle at N times. Derivatives are along its own axes."""

    positions: Points
    rotations: Floats
    velocities: Floats
    accelerations: Floats
    angular_velocities: Floats
    angular_accelerations: Floats

    def of_attached(self, this_from_other: Pose) -> "KinematicStates":
        """Return the states of another frame on the same rigid body."""
        lever_arm, rotation = this_from_other.translation, this_from_other.rotation
        omega, alpha = self.angular_velocities, self.angular_accelerations
        tangential = np.cross(omega, lever_arm)
        acceleration = self.accelerations + np.cross(alpha, lever_arm) + np.cross(omega, tangential)
        return KinematicStates(
            self.positions + self.rotations @ lever_arm,
            self.rotations @ rotation,
            (self.velocities + tangential) @ rotation,
            acceleration @ rotation,
            omega @ rotation,
            alpha @ rotation,
        )


def axle_states(motion: Motion, times: Floats) -> KinematicStates:
    """Return the true states of the axle at `times`, in seconds from the start."""
    stencil = np.concatenate([times - _DIFFERENCE_STEP, times, times + _DIFFERENCE_STEP])
    rpy, velocities, accelerations, omega = (
        part.reshape(3, -1, 3) for part in _closed_forms(motion, stencil)
    )
    return KinematicStates(
        motion.position + _displacement(motion)(times),
        Rotation.from_euler("xyz", rpy[1]).as_matrix(),
        velocities[1],
        accelerations[1],
        omega[1],
        (omega[2] - omega[0]) / (2.0 * _DIFFERENCE_STEP),
    )


def drivable(segments: Iterable[Segment]) -> tuple[Segment, ...]:
    """Lengthen the segments and reduce their turns until they are within the vehicle's limits."""
    result, entry_speed = [], 0.0
    for segment in segments:
        needed = math.ceil(_MAX_SLOPE * abs(segment.speed - entry_speed) / MAX_ACCELERATION)
        duration = max(segment.duration, needed)
        turn = _max_turn_deg(entry_speed, segment.speed, duration)
        tilt = int(_TILT_RATIO * turn)
        roll, pitch, yaw = map(_clamp, segment.rpy_change_deg, (tilt, tilt, turn))
        result.append(Segment(duration, segment.speed, yaw, pitch, roll))
        entry_speed = segment.speed
    return tuple(result)


def _clamp(angle: float, limit: float) -> float:
    return min(max(angle, -limit), limit)


@lru_cache(maxsize=1024)
def _max_turn_deg(entry_speed: float, speed: float, duration: float) -> int:
    phases = np.linspace(0.0, 1.0, 201)
    speeds, _, _, turn_slopes = _profile(np.array(entry_speed), np.array(speed), phases)
    if not turn_slopes.any():
        return 0
    speeds = np.maximum(np.abs(speeds), 1e-9)
    limits = np.minimum(MAX_CURVATURE * speeds, MAX_ACCELERATION / speeds).clip(max=MAX_TURN_RATE)
    return int(math.degrees(duration / np.max(turn_slopes / limits)))


def _profile(entry: Floats, final: Floats, phase: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the speed and the completed share of a segment's turn, each with its slope by `phase`.

    The turn advances with the square of the speed, so it stops whenever the vehicle does.
    """
    change = final - entry

    def squared_speed_integral(until: Floats | float) -> Floats:
        linear, square = np.polyval(_INTEGRAL, until), np.polyval(_INTEGRAL_OF_SQUARE, until)
        return entry**2 * until + 2.0 * entry * change * linear + change**2 * square

    speed = entry + change * np.polyval(_SMOOTHSTEP, phase)
    total = np.maximum(squared_speed_integral(1.0), 1e-300)
    progress = squared_speed_integral(phase) / total
    turn_slope = np.polyval(_SLOPE, progress) * speed**2 / total
    return speed, change * np.polyval(_SLOPE, phase), np.polyval(_SMOOTHSTEP, progress), turn_slope


def _closed_forms(motion: Motion, times: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return roll-pitch-yaw, and the axle-frame velocity, acceleration and angular velocity."""
    durations = np.array([segment.duration for segment in motion.segments], np.float64)
    speeds = np.array([0.0, *(segment.speed for segment in motion.segments)])
    changes = np.radians([segment.rpy_change_deg for segment in motion.segments])
    initial = np.radians([motion.roll_deg, motion.pitch_deg, motion.heading_deg])
    starts = np.cumsum(durations) - durations
    index = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    phase = np.clip((times - starts[index]) / durations[index], 0.0, 1.0)

    speed, speed_slope, turned, turn_slope = _profile(speeds[index], speeds[index + 1], phase)
    rpy = initial + np.cumsum(changes, axis=0)[index] + changes[index] * (turned[:, None] - 1.0)
    roll_rate, pitch_rate, yaw_rate = changes[index].T * turn_slope / durations[index]
    (sin_roll, sin_pitch, _), (cos_roll, cos_pitch, _) = np.sin(rpy.T), np.cos(rpy.T)
    about_x = roll_rate - sin_pitch * yaw_rate
    about_y = cos_roll * pitch_rate + sin_roll * cos_pitch * yaw_rate
    about_z = cos_roll * cos_pitch * yaw_rate - sin_roll * pitch_rate
    acceleration = [speed_slope / durations[index], speed * about_z, -speed * about_y]
    omega = np.column_stack([about_x, about_y, about_z])
    return rpy, np.outer(speed, [1.0, 0.0, 0.0]), np.column_stack(acceleration), omega


@lru_cache(maxsize=8)
def _displacement(motion: Motion) -> PPoly:
    """Integrate a spline of the velocity, since the displacement has no closed form."""
    knots = np.linspace(0.0, motion.duration, math.ceil(motion.duration / _KNOT_SPACING) + 1)
    rpy, velocities, accelerations, _ = _closed_forms(motion, knots)
    to_world = Rotation.from_euler("xyz", rpy).apply
    return CubicHermiteSpline(knots, to_world(velocities), to_world(accelerations)).antiderivative()
