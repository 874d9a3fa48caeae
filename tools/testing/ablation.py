"""Ablation of a counter-example: which of its conditions the failure needs, and the likely bug."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.lie import yaw_of
from trailbed.tools.testing import stream_faults
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.filter_run import Inconclusive, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest
from trailbed.tools.testing.laws.law import Law
from trailbed.tools.testing.motion import Segment

_NEAR_WRAP_DEG = 150  # from this heading on, an estimate with an ordinary error may cross 180
_MAX_TURN_DEG = 175


class Specificity(IntEnum):
    """Ranks conditions. A hint gives only the causes of the most specific that the failure needs.

    A lever arm shows only in a turn. But a filter that passes the same turn without the lever arm
    handles turns correctly, so the lever arm is the cause.
    """

    SENSOR = 0
    SPECIAL_MOTION = 1
    ORDINARY_MOTION = 2


class CaseCondition(NamedTuple):
    """Something that a case may contain, with the bug that it usually exposes."""

    name: str
    remove: Callable[[Case], Case]  # returns an equal case if the condition is absent
    cause: str = ""
    specificity: Specificity = Specificity.SENSOR


def necessary_conditions(
    tested: FilterUnderTest, law: Law, violation: Violation
) -> list[CaseCondition]:
    """Return the conditions without any one of which the case no longer violates the law."""
    return [
        each
        for each in _CONDITIONS
        if (ablated := each.remove(violation.case)) != violation.case
        and (each.remove is not _without_wrap or _came_near_wrap(violation))
        and _passes(tested, law, ablated)
    ]


def likely_causes(law: Law, necessary: list[CaseCondition]) -> str:
    """Return the most specific conditions' causes, after the law's hint if they are unspecific."""
    ranks = (each.specificity for each in necessary if each.cause)
    rank = min(ranks, default=Specificity.ORDINARY_MOTION)
    causes = [each.cause for each in necessary if each.specificity == rank]
    if rank == Specificity.ORDINARY_MOTION:
        causes.insert(0, law.hint)
    return "; or for ".join(filter(None, causes))


def _passes(tested: FilterUnderTest, law: Law, case: Case) -> bool:
    with suppress(Inconclusive):
        return law.violation(tested, case) is None
    # Either the condition is what the law tests, or the filter cannot initialize without it.
    with suppress(Violation):
        return bool(len(tested.run(case).poses.rows))
    return False


def _came_near_wrap(violation: Violation) -> bool:
    """Return whether a heading was near 180 degrees before the failure.

    Removing the wrap also shortens a turn, which can hide an error that merely grows with it.
    """
    case, deliveries = violation.case, violation.run.deliveries[: violation.row + 1]
    stamps = case.first_stamp + np.array([0, *sorted(each.sample_time for each in deliveries)])
    headings = np.degrees(np.unwrap(yaw_of(case.truth(stamps).rotations)))
    starts = np.array([0.0, case.motion.heading_deg, case.imu_yaw_deg])
    return bool(np.abs(starts[:, None] + headings - headings[0]).max() > _NEAR_WRAP_DEG)


def _reset(path: str) -> Callable[[Any], Any]:
    """Return a function that resets a field, named by its dotted path, to its default."""
    name, _, rest = path.partition(".")

    def reset(value: Any) -> Any:
        field = _reset(rest)(getattr(value, name)) if rest else getattr(type(value), name)
        return replace(value, **{name: field})

    return reset


def _map_segments(change: Callable[[Segment], Segment], case: Case) -> Case:
    segments = tuple(map(change, case.motion.segments))
    return replace(case, motion=replace(case.motion, segments=segments))


def _with_all_sensors(case: Case, **changes: float) -> Case:
    return replace(case, rig=case.rig.with_all(**changes))


def _without_faults(kind: type, case: Case) -> Case:
    return replace(case, faults=tuple(each for each in case.faults if not isinstance(each, kind)))


def _without_bias(sensor: str, case: Case) -> Case:
    faults = (_reset(sensor)(f) if isinstance(f, stream_faults.Bias) else f for f in case.faults)
    return replace(case, faults=tuple(faults))


def _without_slope(case: Case) -> Case:
    case = _map_segments(lambda each: replace(each, pitch_deg=0, roll_deg=0), case)
    return replace(case, motion=replace(case.motion, pitch_deg=0, roll_deg=0))


def _without_wrap(case: Case) -> Case:
    """Keep as much of each turn as possible, but no heading near 180 degrees.

    An odometry's own heading starts at 0, so the turns must also sum to less than 180 degrees.
    """
    turned = [0, *accumulate(segment.turn_deg for segment in case.motion.segments)]
    scale = _MAX_TURN_DEG / max(_MAX_TURN_DEG, *map(abs, turned))
    low, high = scale * min(turned), scale * max(turned)
    bound = max(_NEAR_WRAP_DEG, (high - low) / 2)
    starts = case.motion.heading_deg, case.imu_yaw_deg
    heading, imu_yaw = (min(max(each, -bound - low), bound - high) for each in starts)
    case = _map_segments(lambda each: replace(each, turn_deg=scale * each.turn_deg), case)
    return replace(case, motion=replace(case.motion, heading_deg=heading), imu_yaw_deg=imu_yaw)


def _lever_arm(stream: str, name: str) -> CaseCondition:
    cause = f"{name} (body_from_sensor) that is ignored, not rotated or has the wrong sign"
    return CaseCondition(name, _reset(f"rig.{stream}.position"), cause)


def _bias(sensor: str, name: str, state: str) -> CaseCondition:
    cause = f"a wrong sign in a bias Jacobian, first in d({state})/d({sensor} bias)"
    return CaseCondition(name, partial(_without_bias, sensor), cause)


def _imu_noise(density: str, name: str) -> CaseCondition:
    return CaseCondition(f"a larger {name}", _reset(f"rig.imu_noise.{density}"))


_special_motion = partial(CaseCondition, specificity=Specificity.SPECIAL_MOTION)
_ordinary_motion = partial(CaseCondition, specificity=Specificity.ORDINARY_MOTION)
_CONDITIONS = (
    _lever_arm("wheels", "a wheel lever arm"),
    _lever_arm("imu", "an IMU lever arm"),
    _lever_arm("gps", "a GPS lever arm"),
    CaseCondition(
        "a rotated IMU",
        _reset("rig.imu.rpy_deg"),
        "a reading that is not rotated by the IMU's body_from_sensor",
    ),
    _bias("gyro", "a gyro bias", "attitude"),
    _bias("accelerometer", "an accelerometer bias", "velocity"),
    _imu_noise("gyro_noise", "gyro noise density"),
    _imu_noise("accelerometer_noise", "accelerometer noise density"),
    _imu_noise("gyro_bias_walk", "gyro bias random walk"),
    _imu_noise("accelerometer_bias_walk", "accelerometer bias random walk"),
    CaseCondition(
        "late measurements",
        lambda case: _without_faults(stream_faults.Late, _with_all_sensors(case, latency=0)),
        "a late measurement that is dropped, taken as current, or gives a negative interval",
    ),
    CaseCondition("a dropout", partial(_without_faults, stream_faults.Dropout)),
    CaseCondition("a duplicate measurement", partial(_without_faults, stream_faults.Duplicate)),
    CaseCondition("an outlier", partial(_without_faults, stream_faults.Outlier)),
    CaseCondition(
        "a fix with an odd variance",
        partial(_without_faults, stream_faults.OddVariance),
        "a reported variance that is used without a floor and a ceiling",
    ),
    CaseCondition("measurement noise", _reset("noise_seed")),
    CaseCondition("sensors that are out of phase", partial(_with_all_sensors, phase=0)),
    CaseCondition(
        "a clock that does not start at 0",
        _reset("clock"),
        "stamps kept as floats, or a first interval that counts from 0",
    ),
    CaseCondition(
        "another geodetic origin",
        _reset("rig.origin"),
        "a spherical Earth, UTM's scale or grid north, or a longitude that is not wrapped",
    ),
    _special_motion(
        "a heading that reaches 180 degrees",
        _without_wrap,
        "an angle, or a difference of angles, that is not wrapped",
    ),
    _special_motion(
        "reversing",
        partial(_map_segments, lambda each: replace(each, speed=abs(each.speed))),
        "a speed whose sign is lost",
    ),
    _special_motion(
        "a slope", _without_slope, "a roll or pitch that is ignored or has the wrong sign"
    ),
    _ordinary_motion(
        "a start away from the origin",
        _reset("motion.position"),
        "an initial position that is taken as known",
    ),
    _ordinary_motion(
        "an initial heading other than east",
        _reset("motion.heading_deg"),
        "an initial heading that is taken as known",
    ),
    _ordinary_motion(
        "an initial IMU yaw other than 0",
        _reset("imu_yaw_deg"),
        "an IMU yaw that is taken as a compass heading",
    ),
    _ordinary_motion(
        "a turn",
        partial(_map_segments, _reset("turn_deg")),
        "a yaw rate with the wrong sign or unit, or an atan that should be an atan2",
    ),
)
