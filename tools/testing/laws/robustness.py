"""Laws on faults that a filter must ride out."""

from dataclasses import replace

from hypothesis import strategies as st
from hypothesis.strategies import DrawFn

from trailbed.core.pose import Pose
from trailbed.tools.testing import strategies
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.delivery import Late, Outlier
from trailbed.tools.testing.laws.law import law, without
from trailbed.tools.testing.laws.soundness import valid_covariance, valid_poses
from trailbed.tools.testing.laws.twins import require_same
from trailbed.tools.testing.run import NoEvidence
from trailbed.tools.testing.subject import Subject


@st.composite
def _cases_out_of_order(draw: DrawFn, subject: Subject) -> Case:
    case = draw(subject.cases(rig=subject.rigs))
    late = st.builds(
        Late,
        st.sampled_from(subject.streams),
        strategies.moments(0, case.motion.duration - 0.5),
        st.sampled_from(strategies.DELAYS),
    )
    return replace(case, faults=tuple(draw(st.lists(late, max_size=1))))


@law(
    "Once late measurements have arrived, it gives the in-order result.",
    _cases_out_of_order,
)
def late_data(subject: Subject, case: Case) -> None:
    arrived = case.deliveries(subject.streams)
    # The sort is stable, so the filter is free to take equal stamps in order of arrival.
    in_order = sorted(arrived, key=lambda delivery: delivery.taken)
    if in_order == arrived:
        raise NoEvidence
    run, twin = subject.run(case, arrived), subject.run(case, in_order)
    how = "with all measurements in order"
    require_same(subject, run, twin, how, frames=Pose.identity(), since=case.punctual_from)


@st.composite
def _cases_with_an_outlier(draw: DrawFn, subject: Subject) -> Case:
    case, stream = draw(subject.cases()), draw(st.sampled_from(subject.gated))
    at = draw(strategies.moments(subject.warm_up_time + 0.5, case.motion.duration))
    outlier = Outlier(stream, at, draw(st.sampled_from(strategies.OUTLIER_SIZES[stream])))
    # With sensors in step, predicting up to the outlier's stamp is no step of its own.
    return replace(case, rig=case.rig.with_all(phase=0), faults=(outlier,))


@law(
    "An outlier that the gate rejects changes nothing.",
    _cases_with_an_outlier,
    unless=lambda subject: None if subject.gated else "`gated` names no stream",
    suspects="a gate that is too wide, or a state or covariance that changes before the gate",
)
def gated_outlier(subject: Subject, case: Case) -> None:
    run = subject.run(case)
    wild = [row for row, each in enumerate(run.deliveries) if isinstance(each.fault, Outlier)]
    # Until it tracks, a filter has nothing to hold a measurement against.
    if not wild or not (run.track.rows < wild[0]).any():
        raise NoEvidence
    twin = subject.run(case, [each for row, each in enumerate(run.deliveries) if row not in wild])
    since = run.deliveries[wild[0]].taken + 1
    require_same(subject, run, twin, "without the outlier", frames=Pose.identity(), since=since)


@st.composite
def _cases_with_odd_variances(draw: DrawFn, subject: Subject) -> Case:
    case = draw(subject.cases())
    odd = strategies.odd_variances(strategies.moments(0, case.motion.duration))
    return replace(case, faults=tuple(draw(st.lists(odd, min_size=1, max_size=4))))


@law(
    "A fix with a zero, negative, huge or missing variance leaves pose and covariance valid.",
    _cases_with_odd_variances,
    unless=without("gps"),
)
def odd_variances(subject: Subject, case: Case) -> None:
    valid_poses.check(subject, case)
    if subject.habits.gives_covariance:
        valid_covariance.check(subject, case)
