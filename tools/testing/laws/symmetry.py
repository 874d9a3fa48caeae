"""Laws that run a case and a plainer twin, whose difference must not matter."""

import math
from dataclasses import replace

from hypothesis import strategies as st
from hypothesis.strategies import DrawFn

from trailbed.core.pose import Pose
from trailbed.tools.testing import strategies
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.laws.law import law, without
from trailbed.tools.testing.laws.twins import require_same
from trailbed.tools.testing.rig import Rig
from trailbed.tools.testing.run import NoEvidence
from trailbed.tools.testing.subject import Subject


@law(
    "The same input gives the same output.",
    lambda subject: subject.cases(),
    suspects="state that instances share, such as a class's array, or an unseeded generator",
)
def repeatable(subject: Subject, case: Case) -> None:
    first, second = subject.run(case), subject.run(case)
    require_same(subject, second, first, "made just before", frames=Pose.identity(), exact=True)


@law(
    "Shifting the clock changes nothing.",
    lambda subject: subject.cases(clock=st.sampled_from(strategies.CLOCKS)),
)
def clock_shift(subject: Subject, case: Case) -> None:
    twin = replace(case, clock=0)
    _compare(subject, case, twin, "with a clock that starts at 0", Pose.identity())


@law(
    "Turning the world about gravity, or shifting it, moves the estimate likewise.",
    lambda subject: subject.cases(),
    unless=without("gps"),
    suspects="a vector that is not rotated into the world frame",
)
def world_frame(subject: Subject, case: Case) -> None:
    twin = replace(case, motion=replace(case.motion, position=(0, 0, 0), heading_deg=0))
    frames = Pose.from_rpy(case.motion.position, (0.0, 0.0, math.radians(case.motion.heading_deg)))
    how = "that starts at the origin, facing east"
    _compare(subject, case, twin, how, frames if subject.claims_world else None)


@law(
    "It does not matter where on Earth the world frame is.",
    lambda subject: subject.cases(),
    unless=without("gps"),
)
def place_on_earth(subject: Subject, case: Case) -> None:
    twin = replace(case, rig=replace(case.rig, origin=Rig().origin))
    _compare(subject, case, twin, f"with the origin at {Rig().origin}", Pose.identity())


@st.composite
def _cases_facing_west(draw: DrawFn, subject: Subject) -> Case:
    case, half_turns = draw(subject.cases()), st.sampled_from(strategies.HALF_TURNS)
    if "gps" in subject.streams:
        case = replace(case, motion=replace(case.motion, heading_deg=draw(half_turns)))
    return replace(case, imu_yaw_deg=draw(half_turns)) if "imu" in subject.streams else case


def _no_heading(subject: Subject) -> str | None:
    return "it is given no heading" if subject.streams == ("wheels",) else None


@law(
    "Headings near 180 degrees are not special.",
    _cases_facing_west,
    unless=_no_heading,
)
def heading_wrap(subject: Subject, case: Case) -> None:
    twin = replace(case, motion=replace(case.motion, heading_deg=0), imu_yaw_deg=0)
    turn = Pose.from_rpy((0, 0, 0), (0.0, 0.0, math.radians(case.motion.heading_deg)))
    start = Pose.from_rpy(case.motion.position)
    frames = start @ turn @ start.inverse() if subject.claims_world else None
    _compare(subject, case, twin, "whose headings start at 0", frames)


def _always_upright(subject: Subject) -> str | None:
    if obstacle := without("imu")(subject):
        return obstacle
    return None if subject.draws_turned_imus else "its rigs never turn the IMU"


@law(
    "It does not matter which way up the IMU is mounted.",
    lambda subject: subject.cases(),
    unless=_always_upright,
)
def imu_mounting(subject: Subject, case: Case) -> None:
    twin = replace(case, rig=replace(case.rig, imu=replace(case.rig.imu, rpy_deg=(0, 0, 0))))
    frames = Pose.identity() if subject.claims_world else None
    _compare(subject, case, twin, "with an upright IMU", frames)


def _compare(subject: Subject, case: Case, twin: Case, how: str, frames: Pose | None) -> None:
    if twin == case:
        raise NoEvidence
    require_same(subject, subject.run(case), subject.run(twin), how, frames=frames)
