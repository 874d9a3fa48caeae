"""Metamorphic relations: changes of the input that must not change the estimate.

They are of the clock, the world frame, the extrinsics, the order of arrival and gated outliers.
"""

import math
from dataclasses import replace

from hypothesis import strategies as st
from hypothesis.strategies import DrawFn

from trailbed.core.pose import Pose
from trailbed.tools.testing import strategies
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.filter_run import Inconclusive
from trailbed.tools.testing.filter_under_test import FilterUnderTest
from trailbed.tools.testing.laws.comparison import require_equivalent
from trailbed.tools.testing.laws.law import law, without
from trailbed.tools.testing.sensors import Rig
from trailbed.tools.testing.stream_faults import Late, Outlier


@law(hint="state that instances share, such as a class's array, or an unseeded generator")
def repeatable(tested: FilterUnderTest, case: Case) -> None:
    """The same input gives the same output."""
    first, second = tested.run(case), tested.run(case)
    require_equivalent(tested, second, first, "made just before", exact=True)


@law(lambda tested: tested.cases(clock=st.sampled_from(strategies.CLOCKS)))
def clock_shift(tested: FilterUnderTest, case: Case) -> None:
    """Shifting the clock changes nothing."""
    _compare(tested, case, replace(case, clock=0), "with a clock that starts at 0", Pose.identity())


@law(unless=without("gps"), hint="a vector that is not rotated into the world frame")
def world_frame(tested: FilterUnderTest, case: Case) -> None:
    """Rotating the world about gravity, or translating it, moves the estimate likewise."""
    reference = replace(case, motion=replace(case.motion, position=(0, 0, 0), heading_deg=0))
    start = Pose.from_rpy(case.motion.position, (0.0, 0.0, math.radians(case.motion.heading_deg)))
    difference = "that starts at the origin, facing east"
    _compare(tested, case, reference, difference, start if tested.is_global else None)


@law(unless=without("gps"))
def place_on_earth(tested: FilterUnderTest, case: Case) -> None:
    """It does not matter where on Earth the world frame is."""
    reference = replace(case, rig=replace(case.rig, origin=Rig.origin))
    _compare(tested, case, reference, f"with the origin at {Rig.origin}", Pose.identity())


@st.composite
def _cases_facing_west(draw: DrawFn, tested: FilterUnderTest) -> Case:
    case, half_turns = draw(tested.cases()), st.sampled_from(strategies.HALF_TURNS)
    if "gps" in tested.streams:
        case = replace(case, motion=replace(case.motion, heading_deg=draw(half_turns)))
    return replace(case, imu_yaw_deg=draw(half_turns)) if "imu" in tested.streams else case


def _no_heading(tested: FilterUnderTest) -> str | None:
    return "it is given no heading" if tested.streams == ("wheels",) else None


@law(_cases_facing_west, unless=_no_heading)
def heading_wrap(tested: FilterUnderTest, case: Case) -> None:
    """Headings near 180 degrees are not special."""
    reference = replace(case, motion=replace(case.motion, heading_deg=0), imu_yaw_deg=0)
    turn = Pose.from_rpy((0, 0, 0), (0.0, 0.0, math.radians(case.motion.heading_deg)))
    start = Pose.from_rpy(case.motion.position)
    about_start = start @ turn @ start.inverse() if tested.is_global else None
    _compare(tested, case, reference, "whose headings start at 0", about_start)


def _no_rotated_imu(tested: FilterUnderTest) -> str | None:
    if reason := without("imu")(tested):
        return reason
    return None if tested.draws_rotated_imus else "its rigs never rotate the IMU"


@law(unless=_no_rotated_imu)
def imu_mounting(tested: FilterUnderTest, case: Case) -> None:
    """It does not matter which way up the IMU is mounted."""
    reference = replace(case, rig=replace(case.rig, imu=replace(case.rig.imu, rpy_deg=(0, 0, 0))))
    transform = Pose.identity() if tested.is_global else None
    _compare(tested, case, reference, "with an upright IMU", transform)


@st.composite
def _cases_out_of_order(draw: DrawFn, tested: FilterUnderTest) -> Case:
    case = draw(tested.cases(rig=tested.rigs))
    at = strategies.times(0, case.motion.duration - 0.5)
    late = st.builds(Late, st.sampled_from(tested.streams), at, st.sampled_from(strategies.DELAYS))
    return replace(case, faults=tuple(draw(st.lists(late, max_size=1))))


@law(_cases_out_of_order)
def late_data(tested: FilterUnderTest, case: Case) -> None:
    """Once late measurements have arrived, it gives the in-order result."""
    arrived = case.deliveries(tested.streams)
    # The sort is stable, so the filter is free to take equal stamps in order of arrival.
    in_order = sorted(arrived, key=lambda delivery: delivery.sample_time)
    if in_order == arrived:
        raise Inconclusive
    run, reference = tested.run(case, arrived), tested.run(case, in_order)
    difference = "with all measurements in order"
    require_equivalent(tested, run, reference, difference, since=case.in_order_from)


@st.composite
def _cases_with_an_outlier(draw: DrawFn, tested: FilterUnderTest) -> Case:
    case, stream = draw(tested.cases()), draw(st.sampled_from(tested.gated))
    at = draw(strategies.times(tested.warm_up_time + 0.5, case.motion.duration))
    outlier = Outlier(stream, at, draw(st.sampled_from(strategies.OUTLIER_SIZES[stream])))
    # With the sensors in phase, predicting up to the outlier's stamp is no extra step.
    return replace(case, rig=case.rig.with_all(phase=0), faults=(outlier,))


@law(
    _cases_with_an_outlier,
    unless=lambda tested: None if tested.gated else "`gated` names no stream",
    hint="a gate that is too wide, or a state or covariance that changes before the gate",
)
def gated_outlier(tested: FilterUnderTest, case: Case) -> None:
    """An outlier that the gate rejects changes nothing."""
    run = tested.run(case)
    outliers = [row for row, each in enumerate(run.deliveries) if isinstance(each.fault, Outlier)]
    # Until it tracks, a filter has no prediction to gate against.
    if not outliers or not (run.poses.rows < outliers[0]).any():
        raise Inconclusive
    inliers = [each for row, each in enumerate(run.deliveries) if row not in outliers]
    since = run.deliveries[outliers[0]].sample_time + 1
    require_equivalent(tested, run, tested.run(case, inliers), "without the outlier", since=since)


def _compare(
    tested: FilterUnderTest, case: Case, reference: Case, difference: str, transform: Pose | None
) -> None:
    if reference == case:
        raise Inconclusive
    require_equivalent(tested, tested.run(case), tested.run(reference), difference, transform)
