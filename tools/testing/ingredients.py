"""Lists what a case can be made of, how to remove each part, and which bug each part points to."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from itertools import accumulate
from typing import Any, NamedTuple

from trailbed.tools.testing.case import Case
from trailbed.tools.testing.delivery import Bias, Dropout, Duplicate, Late, OddVariance, Outlier
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.rig import ImuNoise, Rig

Removal = Callable[[Case], Case]

NEAR_WRAP_DEG = 150
"""From this heading on, an estimate with an ordinary error may cross 180 degrees."""
_LARGEST_TURN_DEG = 175


class Rank(IntEnum):
    """Orders causes, of which a hint gives only those of the first rank that the failure needs.

    A lever arm shows only in a turn. But a filter that passes the same turn without the lever arm
    handles turns correctly, so the lever arm is the cause.
    """

    SENSOR = 0
    SPECIAL_MOTION = 1
    ORDINARY_MOTION = 2


class Ingredient(NamedTuple):
    name: str
    remove: Removal
    """It returns an equal case if the ingredient is absent."""
    cause: str = ""
    rank: Rank = Rank.SENSOR


def _case(**changes: Any) -> Removal:
    return lambda case: replace(case, **changes)


def _motion(**changes: Any) -> Removal:
    return lambda case: replace(case, motion=replace(case.motion, **changes))


def _rig(**changes: Any) -> Removal:
    return lambda case: replace(case, rig=replace(case.rig, **changes))


def _sensor(stream: str, **changes: Any) -> Removal:
    return lambda case: _rig(**{stream: replace(case.rig.sensor(stream), **changes)})(case)


def _segments(change: Callable[[Segment], Segment]) -> Removal:
    return lambda case: _motion(segments=tuple(map(change, case.motion.segments)))(case)


def _faults(kind: type) -> Removal:
    return lambda case: replace(
        case, faults=tuple(fault for fault in case.faults if not isinstance(fault, kind))
    )


def _bias(**changes: Any) -> Removal:
    def remove(case: Case) -> Case:
        faults = (replace(f, **changes) if isinstance(f, Bias) else f for f in case.faults)
        return replace(case, faults=tuple(faults))

    return remove


def _imu_noise(density: str, words: str) -> Ingredient:
    def remove(case: Case) -> Case:
        usual = {density: getattr(ImuNoise, density)}
        return _rig(imu_noise=replace(case.rig.imu_noise, **usual))(case)

    return Ingredient(f"a larger {words}", remove)


def _lever_arm(stream: str, name: str) -> Ingredient:
    cause = f"{name} (body_from_sensor) that is ignored, not rotated or has the wrong sign"
    return Ingredient(name, _sensor(stream, position=(0, 0, 0)), cause)


def _punctual(case: Case) -> Case:
    return _faults(Late)(replace(case, rig=case.rig.with_all(latency=0)))


def _level(case: Case) -> Case:
    case = _segments(lambda each: replace(each, pitch_deg=0, roll_deg=0))(case)
    return _motion(pitch_deg=0, roll_deg=0)(case)


def _clear_of_wrap(case: Case) -> Case:
    """Keep as much of each turn as possible, but no heading near 180 degrees.

    An odometry's own heading starts at 0, so turns must also sum to less than 180 degrees.
    """
    turned = [0, *accumulate(segment.turn_deg for segment in case.motion.segments)]
    scale = _LARGEST_TURN_DEG / max(_LARGEST_TURN_DEG, *map(abs, turned))
    low, high = scale * min(turned), scale * max(turned)
    bound = max(NEAR_WRAP_DEG, (high - low) / 2)

    def start(heading: float) -> float:
        return min(max(heading, -bound - low), bound - high)

    case = _segments(lambda each: replace(each, turn_deg=scale * each.turn_deg))(case)
    case = _motion(heading_deg=start(case.motion.heading_deg))(case)
    return replace(case, imu_yaw_deg=start(case.imu_yaw_deg))


WRAP = Ingredient(
    "a heading that reaches 180 degrees",
    _clear_of_wrap,
    "an angle, or a difference of angles, that is not wrapped",
    Rank.SPECIAL_MOTION,
)

INGREDIENTS = (
    _lever_arm("wheels", "a wheel lever arm"),
    _lever_arm("imu", "an IMU lever arm"),
    _lever_arm("gps", "a GPS lever arm"),
    Ingredient(
        "a rotated IMU",
        _sensor("imu", rpy_deg=(0, 0, 0)),
        "a reading that is not rotated by the IMU's body_from_sensor",
    ),
    Ingredient(
        "a gyro bias",
        _bias(gyro=(0, 0, 0)),
        "a wrong sign in a bias Jacobian, first in d(attitude)/d(gyro bias)",
    ),
    Ingredient(
        "an accelerometer bias",
        _bias(accelerometer=(0, 0, 0)),
        "a wrong sign in a bias Jacobian, first in d(velocity)/d(accelerometer bias)",
    ),
    _imu_noise("gyro_noise", "gyro noise density"),
    _imu_noise("accelerometer_noise", "accelerometer noise density"),
    _imu_noise("gyro_bias_walk", "gyro bias random walk"),
    _imu_noise("accelerometer_bias_walk", "accelerometer bias random walk"),
    Ingredient(
        "late measurements",
        _punctual,
        "a late measurement that is dropped, taken as current, or gives a negative interval",
    ),
    Ingredient("a dropout", _faults(Dropout)),
    Ingredient("a duplicate measurement", _faults(Duplicate)),
    Ingredient("an outlier", _faults(Outlier)),
    Ingredient(
        "a fix with an odd variance",
        _faults(OddVariance),
        "a reported variance that is used without a floor and a ceiling",
    ),
    Ingredient("measurement noise", _case(noise_seed=None)),
    Ingredient(
        "sensors that are out of phase", lambda case: replace(case, rig=case.rig.with_all(phase=0))
    ),
    Ingredient(
        "a clock that does not start at 0",
        _case(clock=0),
        "stamps kept as floats, or a first interval that counts from 0",
    ),
    Ingredient(
        "another geodetic origin",
        _rig(origin=Rig().origin),
        "a spherical Earth, UTM's scale or grid north, or a longitude that is not wrapped",
    ),
    WRAP,
    Ingredient(
        "reversing",
        _segments(lambda each: replace(each, speed=abs(each.speed))),
        "a speed whose sign is lost",
        Rank.SPECIAL_MOTION,
    ),
    Ingredient(
        "a slope",
        _level,
        "a roll or pitch that is ignored or has the wrong sign",
        Rank.SPECIAL_MOTION,
    ),
    Ingredient(
        "a start away from the origin",
        _motion(position=(0, 0, 0)),
        "an initial position that is taken as known",
        Rank.ORDINARY_MOTION,
    ),
    Ingredient(
        "an initial heading other than east",
        _motion(heading_deg=0),
        "an initial heading that is taken as known",
        Rank.ORDINARY_MOTION,
    ),
    Ingredient(
        "an initial IMU yaw other than 0",
        _case(imu_yaw_deg=0),
        "an IMU yaw that is taken as a compass heading",
        Rank.ORDINARY_MOTION,
    ),
    Ingredient(
        "a turn",
        _segments(lambda each: replace(each, turn_deg=0)),
        "a yaw rate with the wrong sign or unit, or an atan that should be an atan2",
        Rank.ORDINARY_MOTION,
    ),
)
