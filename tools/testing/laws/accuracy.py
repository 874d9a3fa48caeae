"""Laws that compare the estimate with the ground truth: convergence and consistency."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from trailbed.core.arrays import Floats
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.filter_run import FilterRun, Inconclusive, PoseSeries, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest
from trailbed.tools.testing.laws.comparison import forbid, pose_errors, too_far, total_sigmas
from trailbed.tools.testing.laws.law import law, no_covariance
from trailbed.tools.testing.motion import Segment

_STOP_DETECTION_TIME = 1.0  # s, that a filter may take to detect that the vehicle stands
_MOTION_SAMPLES = 200
_MODEL_HINT = "a wrong sign, unit or frame in the model"


@law(FilterUnderTest.exact_cases, hint=_MODEL_HINT)
def converges(tested: FilterUnderTest, case: Case) -> None:
    """With exact measurements it converges to the truth."""
    run = tested.run(case)
    if not len(run.poses.rows):
        tested.require_initialization(case)
    require_accurate(tested, run, poses_to_the_end(tested, run))
    if (final := run.final) is not None and len(final):
        rows = np.full(len(final), len(run.deliveries) - 1)
        poses = PoseSeries(rows, final.stamps, final.positions, final.rotations)
        try:
            require_accurate(tested, run, poses)
        except Violation as violation:
            # The expected poses are left out, because the report's table shows online ones.
            raise Violation(f"Its final trajectory is wrong. {violation.message}", run) from None


def _cases_that_turn_round(tested: FilterUnderTest) -> SearchStrategy[Case]:
    turns = st.sampled_from((200, -200))
    return turns.flatmap(lambda turn: tested.exact_cases(Segment(1, 2), Segment(8, 2, turn)))


@law(_cases_that_turn_round, hint=_MODEL_HINT)
def turning_round(tested: FilterUnderTest, case: Case) -> None:
    """It follows the truth through more than half a turn."""
    # An odometry starts at a heading of 0, so only these cases take it past 180 degrees.
    converges.check(tested, case)


def _cases_that_stop(tested: FilterUnderTest) -> SearchStrategy[Case]:
    durations = st.sampled_from((2, 6))
    return durations.flatmap(lambda duration: tested.exact_cases(Segment(), Segment(duration)))


@law(_cases_that_stop, hint="a speed or rate that stays in the state, or uncompensated gravity")
def standing_still(tested: FilterUnderTest, case: Case) -> None:
    """While the vehicle stands still, so does the estimate."""
    run, motion = tested.run(case), case.motion
    poses, last = poses_to_the_end(tested, run), motion.segments[-1]
    standing = run.seconds(poses.stamps) >= motion.duration - last.duration + _STOP_DETECTION_TIME
    if last.speed or motion.entry_speeds[-1] or len(np.unique(poses.stamps[standing])) < 2:
        raise Inconclusive
    # While it stands, a filter may correct the observable part of the error that it arrived with.
    distance, angle = pose_errors(poses, _truth(tested, case, poses))[standing][0]
    distance = distance if "gps" in tested.streams else 0.0
    angle = np.inf if tested.tolerances.angle is None else angle
    limits = tested.tolerances.creep + np.array([distance, angle])
    poses = poses.select(standing)
    parked = poses.select(np.zeros(len(poses.rows), np.int64))._replace(rows=poses.rows)
    forbid(run, poses, too_far(run, poses, parked, limits, "where it stopped"), expected=parked)


@law(
    lambda tested: tested.cases(noise_seed=st.integers(0, 20)),
    unless=no_covariance,
    hint="a wrong Jacobian (try check_jacobian), or a noise that is set too low",
)
def honest_covariance(tested: FilterUnderTest, case: Case) -> None:
    """With noise, its error is consistent with its covariance."""
    run = tested.run(case)
    poses = poses_to_the_end(tested, run)
    if poses.covariances is None:
        raise Inconclusive
    require_accurate(tested, run, poses, tested.tolerances.sigmas * total_sigmas(poses.covariances))


def poses_to_the_end(tested: FilterUnderTest, run: FilterRun) -> PoseSeries:
    """Return the run's poses, and require that they go on to the end of the drive."""
    if not len(run.poses.rows):
        raise Inconclusive
    due = run.case.motion.duration - tested.capabilities.max_output_gap
    if (last := run.last_tracked) < due:
        raise Violation(f"It gives no pose after {last:.3g} s, though nothing is wrong.", run)
    # Poses are compared at their own stamps, so a filter whose clock stands would never be wrong.
    if (newest := run.seconds(run.poses.stamps.max())) < due:
        message = f"At {last:.3g} s, its newest pose is stamped {newest:.3g} s."
        hint = "a stamp that is never advanced, or is not in nanoseconds"
        raise Violation(message, run, run.poses.rows[-1], hint=hint)
    return run.poses


def require_accurate(
    tested: FilterUnderTest, run: FilterRun, poses: PoseSeries, margins: Floats | float = 0.0
) -> None:
    """Require that settled poses are within the tolerances plus (N, 2) `margins` of the truth."""
    times = run.seconds(poses.stamps)
    is_settled = times >= min(times[0] + tested.tolerances.settling, times.max())
    limits = np.where(is_settled[:, None], _error_limits(tested, run.case) + margins, np.inf)
    truth = _truth(tested, run.case, poses)
    forbid(run, poses, too_far(run, poses, truth, limits, "the truth"), expected=truth)


def _truth(tested: FilterUnderTest, case: Case, poses: PoseSeries) -> PoseSeries:
    """Return the truth at the stamps of `poses`, in their frame."""
    states = case.truth(poses.stamps)
    truth = PoseSeries(poses.rows, poses.stamps, states.positions, states.rotations)
    return truth if tested.is_global else truth.moved(poses.pose(0) @ truth.pose(0).inverse())


def _error_limits(tested: FilterUnderTest, case: Case) -> Floats:
    """Return the allowed error in m and rad, with one sample period of the fastest motion added.

    The motion between samples is unknown, so a correct filter may lag or lead by that much.
    """
    tolerances, duration = tested.tolerances, case.motion.duration
    stamps = case.first_stamp + np.linspace(0.0, duration * 1e9, _MOTION_SAMPLES).astype(np.int64)
    states = case.truth(stamps)
    speeds = np.linalg.norm(states.velocities, axis=1)
    turn_rates = np.linalg.norm(states.angular_velocities, axis=1)
    period = 1.0 / min(case.rig.sensor(name).rate for name in tested.propagation_streams)
    distance = tolerances.position + tolerances.position_per_metre * speeds.mean() * duration
    angle = np.inf if tolerances.angle is None else tolerances.angle
    return np.array([distance + period * speeds.max(), angle + period * turn_rates.max()])
