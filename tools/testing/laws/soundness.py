"""Laws on the form of a filter's answers, and on how its covariance may change."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import DrawFn, SearchStrategy

from trailbed.core.arrays import Floats
from trailbed.core.time import to_stamp
from trailbed.tools.testing import strategies
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.delivery import Duplicate
from trailbed.tools.testing.laws.comparison import forbid, largest_entry, relative, variances
from trailbed.tools.testing.laws.law import law, no_covariance
from trailbed.tools.testing.laws.twins import paired
from trailbed.tools.testing.run import NoEvidence, Run, Track, Violation
from trailbed.tools.testing.subject import Subject

_SPEED_UP = 4


def _any_cases(subject: Subject) -> SearchStrategy[Case]:
    return strategies.cases(subject.drives(), subject.rigs, subject.streams)


@law(
    "Whatever goes wrong, it does not crash, and its poses are finite and rigid.",
    _any_cases,
    suspects="a division by a zero interval, or a rotation that is never normalised",
)
def valid_poses(subject: Subject, case: Case) -> None:
    run = subject.run(case)
    track, final = run.track, run.final
    if not len(track.rows):
        raise NoEvidence
    skew = np.abs(track.rotations @ track.rotations.mT - np.eye(3)).max(axis=(1, 2))
    broken = (skew > subject.tolerances.rounding) | (np.linalg.det(track.rotations) < 0.0)
    forbid(broken, lambda _: "Its rotation matrix is no rotation.", run, track)
    if final is not None and not np.isfinite(final.positions.sum() + final.rotations.sum()):
        raise Violation("Its final trajectory is not finite.", run, len(run.deliveries) - 1)


@law(
    "The covariance stays finite, symmetric and positive semi-definite.",
    _any_cases,
    unless=no_covariance,
    suspects="a missing transpose, or an update not in Joseph form",
)
def valid_covariance(subject: Subject, case: Case) -> None:
    run = subject.run(case)
    track, rounding = run.track, subject.tolerances.rounding
    covariances = _finite_covariances(run, track)
    scaled = relative(covariances, covariances)
    skew = np.abs(scaled - scaled.mT)

    def asymmetry(index: int) -> str:
        name, place = largest_entry(skew[index])
        above, below = covariances[index][place], covariances[index].T[place]
        return f"Its {name} is {above:.7g} above the diagonal, but {below:.7g} below it."

    def negativity(index: int) -> str:
        name, place = largest_entry(np.diag(-scaled[index].diagonal()))
        if scaled[index][place] < -rounding:
            return f"Its {name} is {covariances[index][place]:.3g}."
        least = np.linalg.eigvalsh(covariances[index])[0]
        return f"Its covariance has an eigenvalue of {least:.3g}."

    forbid(skew.max(axis=(1, 2)) > rounding, asymmetry, run, track)
    forbid(np.linalg.eigvalsh(scaled)[:, 0] < -rounding, negativity, run, track)


@st.composite
def _cases_with_a_duplicate(draw: DrawFn, subject: Subject) -> Case:
    case = draw(subject.cases(noise_seed=st.none()))
    at = draw(strategies.moments(subject.warm_up_time, case.motion.duration))
    return replace(case, faults=(Duplicate(draw(st.sampled_from(subject.streams)), at),))


@law(
    "An update never increases the covariance.",
    _cases_with_a_duplicate,
    unless=no_covariance,
    suspects="a wrong sign in the update, or process noise that is added with no time passing",
)
def updates_inform(subject: Subject, case: Case) -> None:
    """A measurement that comes twice is an update with no prediction, at any rate of output."""
    run, twin = subject.run(case), subject.run(replace(case, faults=()))
    since = to_stamp(min((fault.at for fault in case.faults), default=0))
    after, before = paired(run, twin, since)
    repeats = [row for row, each in enumerate(run.deliveries) if each.fault is not None]
    if not repeats or after.rows[-1] < repeats[-1]:
        raise NoEvidence
    first = np.flatnonzero(after.rows >= repeats[-1])[:1]
    how = "than without the duplicate"
    _require_no_growth(subject, run, after.select(first), before.select(first), how)

    track = run.track
    if len(again := np.flatnonzero(np.diff(track.stamps) == 0)):
        how = "than before, though no time has passed"
        _require_no_growth(subject, run, track.select(again + 1), track.select(again), how)


@law(
    "Faster sensors never leave it less sure.",
    lambda subject: subject.cases(noise_seed=st.none()),
    unless=no_covariance,
    suspects="process noise that is not scaled by the interval",
)
def sample_rate(subject: Subject, case: Case) -> None:
    """One-sided, since more measurements may rightly make a filter surer."""
    faster = {name: _SPEED_UP * case.rig.sensor(name).rate for name in subject.fast_streams}
    run, twin = subject.run(case), subject.run(replace(case, rig=case.rig.with_rates(faster)))
    slow, fast = (track.select(np.array([-1])) for track in paired(run, twin))
    sizes = [variances(_finite_covariances(run, track))[0] for track in (slow, fast)]
    for part, name in enumerate(("position", "attitude")):
        if sizes[1][part] > subject.tolerances.rate_growth * sizes[0][part] + 1e-12:
            finding = (
                f"The variance of its {name} is {sizes[0][part]:.3g}, "
                f"but {sizes[1][part]:.3g} with sensors that are {_SPEED_UP} times as fast."
            )
            raise Violation(finding, run, int(slow.rows[0]))


def _require_no_growth(subject: Subject, run: Run, after: Track, before: Track, how: str) -> None:
    old, new = _finite_covariances(run, before), _finite_covariances(run, after)
    growth = np.linalg.eigvalsh(relative(new - old, old))[:, -1]
    broken = growth > subject.tolerances.covariance
    forbid(broken, lambda i: f"Its covariance is {growth[i]:.1%} larger {how}.", run, after)


def _finite_covariances(run: Run, track: Track) -> Floats:
    if not len(track.rows):
        raise NoEvidence
    if track.covariances is None:
        missing = np.array([run.answers[row].covariance is None for row in track.rows])
        forbid(missing, lambda _: "It gives a covariance with some poses only.", run, track)
        raise NoEvidence
    broken = ~np.isfinite(np.abs(track.covariances).max(axis=(1, 2)))
    forbid(broken, lambda _: "Its covariance is not finite.", run, track)
    return track.covariances
