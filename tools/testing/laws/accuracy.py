"""Laws that hold a filter against the truth."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from trailbed.core.arrays import Floats
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.laws.comparison import deviations, gaps, require_close
from trailbed.tools.testing.laws.law import law, no_covariance
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.run import NoEvidence, Run, Track, Violation, WrongStamp
from trailbed.tools.testing.subject import Subject

_SECONDS_TO_STOP = 1.0
"""What a filter is given to notice that the vehicle stands."""
_CURVE_SAMPLES = 200
_MODEL_ERRORS = "a wrong sign, unit or frame in the model"


@law(
    "With exact measurements it converges to the truth.",
    lambda subject: subject.cases(noise_seed=st.none()),
    suspects=_MODEL_ERRORS,
)
def converges(subject: Subject, case: Case) -> None:
    run = subject.run(case)
    if not len(run.track.rows):
        subject.require_a_start(case)
    require_true(subject, run, tracked_to_the_end(subject, run))
    if (final := run.final) is not None and len(final):
        rows = np.full(len(final), len(run.deliveries) - 1)
        track = Track(rows, final.stamps, final.positions, final.rotations)
        try:
            require_true(subject, run, track)
        except Violation as violation:
            # The table shows online poses, so it has nothing to hold against these.
            finding = f"Its final trajectory is wrong. {violation.finding}"
            raise Violation(finding, run, len(run.deliveries) - 1) from None


def _cases_that_turn_round(subject: Subject) -> SearchStrategy[Case]:
    return st.sampled_from((200, -200)).flatmap(
        lambda turn: subject.cases(Segment(1, 2), Segment(8, 2, turn), noise_seed=st.none())
    )


@law(
    "It follows the truth through more than half a turn.",
    _cases_that_turn_round,
    suspects=_MODEL_ERRORS,
)
def turning_round(subject: Subject, case: Case) -> None:
    """An odometry starts at a heading of 0, so only this takes it past 180 degrees."""
    converges.check(subject, case)


@law(
    "With noise, its error is no larger than its covariance admits.",
    lambda subject: subject.cases(noise_seed=st.integers(0, 20)),
    unless=no_covariance,
    suspects="a wrong Jacobian (try check_jacobian), or a noise that is set too low",
)
def honest_covariance(subject: Subject, case: Case) -> None:
    run = subject.run(case)
    track = tracked_to_the_end(subject, run)
    if track.covariances is None:
        raise NoEvidence
    margins = subject.tolerances.sigmas * deviations(track.covariances)
    require_true(subject, run, track, margins)


def _cases_that_stop(subject: Subject) -> SearchStrategy[Case]:
    return st.sampled_from((2, 6)).flatmap(
        lambda seconds: subject.cases(Segment(), Segment(seconds), noise_seed=st.none())
    )


@law(
    "While the vehicle stands still, so does the estimate.",
    _cases_that_stop,
    suspects="a speed or rate that stays in the state, or gravity that is not taken off",
)
def standing_still(subject: Subject, case: Case) -> None:
    run, motion = subject.run(case), case.motion
    track, last = tracked_to_the_end(subject, run), motion.segments[-1]
    standing = run.seconds(track.stamps) >= motion.duration - last.duration + _SECONDS_TO_STOP
    if last.speed or motion.entry_speeds[-1] or len(np.unique(track.stamps[standing])) < 2:
        raise NoEvidence
    distance, angle = (each[standing][0] for each in gaps(track, _truth(subject, case, track)))
    track = track.select(standing)
    parked = track.select(np.zeros(len(track.rows), np.int64))._replace(rows=track.rows)
    # A filter may use the time to work off such errors of its arrival as it can observe.
    creep = subject.tolerances.creep
    angle = np.inf if subject.tolerances.angle is None else angle
    allowed = creep + (distance if "gps" in subject.streams else 0.0), creep + angle
    require_close(run, track, parked, allowed, "where it stopped")


def tracked_to_the_end(subject: Subject, run: Run) -> Track:
    if not len(run.track.rows):
        raise NoEvidence
    due, newest = run.case.motion.duration - subject.habits.patience, run.track.stamps.max()
    if run.last_tracked < due:
        finding = f"It gives no pose after {run.last_tracked:.3g} s, though nothing is wrong."
        raise Violation(finding, run, len(run.deliveries) - 1)
    # Poses are judged at their own stamps, so a filter whose clock stands would never be wrong.
    if (stamped := run.seconds(newest)) < due:
        finding = f"At {run.last_tracked:.3g} s, its newest pose is stamped {stamped:.3g} s."
        raise WrongStamp(finding, run, int(run.track.rows[-1]))
    return run.track


def _truth(subject: Subject, case: Case, track: Track) -> Track:
    """At the stamps of `track`, and in its frame."""
    states = case.truth(track.stamps)
    truth = Track(track.rows, track.stamps, states.positions, states.rotations)
    return truth if subject.claims_world else truth.moved(track.pose(0) @ truth.pose(0).inverse())


def require_true(subject: Subject, run: Run, track: Track, margins: Floats | float = 0.0) -> None:
    times = run.seconds(track.stamps)
    allowed = _allowance(subject, run.case) + np.broadcast_to(margins, (len(times), 2))
    judged = times >= min(times[0] + subject.tolerances.settling, times.max())
    limits = np.where(judged[:, None], allowed, np.inf)
    require_close(
        run, track, _truth(subject, run.case, track), (limits[:, 0], limits[:, 1]), "the truth"
    )


def _allowance(subject: Subject, case: Case) -> Floats:
    """In metres and radians. It includes one sample's worth of the motion at its quickest.

    Nothing says what happens between samples, so a filter may rightly lag or lead by that much.
    """
    tolerances, duration = subject.tolerances, case.motion.duration
    stamps = case.first_stamp + np.linspace(0.0, duration * 1e9, _CURVE_SAMPLES).astype(np.int64)
    states = case.truth(stamps)
    speeds = np.linalg.norm(states.velocities, axis=1)
    spins = np.linalg.norm(states.angular_velocities, axis=1)
    period = 1.0 / min(case.rig.sensor(name).rate for name in subject.fast_streams)
    distance = tolerances.position + tolerances.position_per_metre * speeds.mean() * duration
    angle = np.inf if tolerances.angle is None else tolerances.angle
    return np.array([distance + period * speeds.max(), angle + period * spins.max()])
