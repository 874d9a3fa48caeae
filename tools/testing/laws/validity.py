"""Laws on the validity of poses and covariances, and on when a covariance may grow."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import DrawFn, SearchStrategy

from trailbed.core.arrays import Floats
from trailbed.core.time import to_stamp
from trailbed.tools.testing import strategies
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.filter_run import FilterRun, Inconclusive, PoseSeries, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest
from trailbed.tools.testing.laws import comparison
from trailbed.tools.testing.laws.comparison import forbid, largest_entry, normalized, paired
from trailbed.tools.testing.laws.law import law, no_covariance, without
from trailbed.tools.testing.stream_faults import Duplicate

_RATE_FACTOR = 4


def _any_cases(tested: FilterUnderTest) -> SearchStrategy[Case]:
    return strategies.cases(tested.drives(), tested.rigs, tested.streams)


@law(_any_cases, hint="a division by a zero interval, or a rotation that is never normalized")
def valid_poses(tested: FilterUnderTest, case: Case) -> None:
    """Under any stream fault it does not crash, and its poses are finite and rigid."""
    run = tested.run(case)
    poses, final = run.poses, run.final
    if not len(poses.rows):
        raise Inconclusive
    residuals = np.abs(poses.rotations @ poses.rotations.mT - np.eye(3)).max(axis=(1, 2))
    is_wrong = (residuals > tested.tolerances.rounding) | (np.linalg.det(poses.rotations) < 0.0)
    forbid(run, poses, (is_wrong, lambda _: "Its rotation matrix is not a proper rotation."))
    if final is not None and not np.isfinite(final.positions.sum() + final.rotations.sum()):
        raise Violation("Its final trajectory is not finite.", run)


@law(_any_cases, unless=no_covariance, hint="a missing transpose, or an update not in Joseph form")
def valid_covariance(tested: FilterUnderTest, case: Case) -> None:
    """The covariance stays finite, symmetric and positive semi-definite."""
    run, rounding = tested.run(case), tested.tolerances.rounding
    covariances = _finite_covariances(run, run.poses)
    scaled = normalized(covariances, covariances)
    asymmetry = np.abs(scaled - scaled.mT)

    def describe_asymmetric(index: int) -> str:
        name, at = largest_entry(asymmetry[index])
        above, below = covariances[index][at], covariances[index].T[at]
        return f"Its {name} is {above:.7g} above the diagonal, but {below:.7g} below it."

    def describe_indefinite(index: int) -> str:
        name, at = largest_entry(np.diag(-scaled[index].diagonal()))
        if scaled[index][at] < -rounding:
            return f"Its {name} is {covariances[index][at]:.3g}."
        smallest = np.linalg.eigvalsh(covariances[index])[0]
        return f"Its covariance has an eigenvalue of {smallest:.3g}."

    forbid(run, run.poses, (asymmetry.max(axis=(1, 2)) > rounding, describe_asymmetric))
    forbid(run, run.poses, (np.linalg.eigvalsh(scaled)[:, 0] < -rounding, describe_indefinite))


@st.composite
def _cases_with_odd_variances(draw: DrawFn, tested: FilterUnderTest) -> Case:
    case = draw(tested.cases())
    odd = strategies.odd_variances(strategies.times(0, case.motion.duration))
    return replace(case, faults=tuple(draw(st.lists(odd, min_size=1, max_size=4))))


@law(_cases_with_odd_variances, unless=without("gps"))
def odd_variances(tested: FilterUnderTest, case: Case) -> None:
    """A fix with a zero, negative, huge or missing variance leaves pose and covariance valid."""
    valid_poses.check(tested, case)
    if tested.capabilities.has_covariance:
        valid_covariance.check(tested, case)


@st.composite
def _cases_with_a_duplicate(draw: DrawFn, tested: FilterUnderTest) -> Case:
    case = draw(tested.exact_cases())
    at = draw(strategies.times(tested.warm_up_time, case.motion.duration))
    return replace(case, faults=(Duplicate(draw(st.sampled_from(tested.streams)), at),))


@law(
    _cases_with_a_duplicate,
    unless=no_covariance,
    hint="a wrong sign in the update, or process noise that is added with no time passing",
)
def updates_inform(tested: FilterUnderTest, case: Case) -> None:
    """An update never increases the covariance."""

    def forbid_growth(after: PoseSeries, before: PoseSeries, than: str) -> None:
        old, new = _finite_covariances(run, before), _finite_covariances(run, after)
        growth = np.linalg.eigvalsh(normalized(new - old, old))[:, -1]
        grew = growth > tested.tolerances.covariance
        forbid(run, after, (grew, lambda i: f"Its covariance is {growth[i]:.1%} larger {than}."))

    # A duplicate measurement is an update with no prediction, at any output rate.
    run, reference = tested.run(case), tested.run(replace(case, faults=()))
    since = to_stamp(min((fault.at for fault in case.faults), default=0))
    after, before = paired(run, reference, since)
    duplicates = [row for row, each in enumerate(run.deliveries) if each.fault is not None]
    if not duplicates or after.rows[-1] < duplicates[-1]:
        raise Inconclusive
    first = np.flatnonzero(after.rows >= duplicates[-1])[:1]
    forbid_growth(after.select(first), before.select(first), "than without the duplicate")
    if len(same_stamp := np.flatnonzero(np.diff(run.poses.stamps) == 0)):
        after, before = run.poses.select(same_stamp + 1), run.poses.select(same_stamp)
        forbid_growth(after, before, "than before, though no time has passed")


@law(FilterUnderTest.exact_cases, unless=no_covariance, hint="process noise not scaled by dt")
def sample_rate(tested: FilterUnderTest, case: Case) -> None:
    """Faster sensors never increase the covariance."""
    rates = {name: _RATE_FACTOR * case.rig.sensor(name).rate for name in tested.propagation_streams}
    run, faster = tested.run(case), tested.run(replace(case, rig=case.rig.with_rates(rates)))
    ends = [poses.select(np.array([-1])) for poses in paired(run, faster)]
    variances = [comparison.total_variances(_finite_covariances(run, end))[0] for end in ends]
    for name, slow, fast in zip(("position", "attitude"), *variances, strict=True):
        # One-sided, since more measurements may rightly reduce the covariance.
        if fast > tested.tolerances.rate_growth * slow + 1e-12:
            message = (
                f"The variance of its {name} is {slow:.3g}, "
                f"but {fast:.3g} with sensors that are {_RATE_FACTOR} times as fast."
            )
            raise Violation(message, run, ends[0].rows[0])


def _finite_covariances(run: FilterRun, poses: PoseSeries) -> Floats:
    if poses.covariances is None:
        missing = np.array([run.estimates[row].covariance is None for row in poses.rows])
        forbid(run, poses, (missing, lambda _: "It gives a covariance with some poses only."))
        raise Inconclusive
    is_wrong = ~np.isfinite(poses.covariances).all(axis=(1, 2))
    forbid(run, poses, (is_wrong, lambda _: "Its covariance is not finite."))
    return poses.covariances
