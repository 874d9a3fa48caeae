import pytest
from hypothesis import given
from hypothesis import strategies as st

from trailbed.scenarios import Check
from trailbed.tools.experiments.search.bisection import STEPS, SearchRay, trace_boundaries
from trailbed.tools.experiments.search.counterexample import find_counterexample
from trailbed.tools.experiments.search.majority_vote import SeedVote, Verdict, VoteRunner
from trailbed.tools.experiments.search.results import SearchResult
from trailbed.tools.experiments.search.space import SearchSpace, parse_axes

VOTES = {
    Verdict.HOLDS: [Check("it", "drift", "< 1", 0.5, True)],
    Verdict.FAILS: [Check("it", "drift", "< 1", 2.0, False)],
    Verdict.UNDRIVABLE: None,
}


@pytest.mark.parametrize(
    ("span", "values"),
    [
        ("0.05..0.6", [0.05, 0.233, 0.6]),
        ("40 .. 90 S", ["40 s", "56.7 s", "90 s"]),
        ("1e3m..0m", ["1000 m", "667 m", "0 m"]),
        ("17:00..21:30", ["17:00", "18:30", "21:30"]),
    ],
)
def test_a_range_gives_round_values_as_a_scenario_has_them(span, values):
    [axis] = parse_axes([f"key={span}"])
    assert [axis.value_at(share) for share in (0, 1 / 3, 1)] == values


@given(st.integers(1, STEPS + 1))
def test_a_ray_ends_at_the_first_step_that_fails(threshold):
    ray, probes = SearchRay((0.0,), (1.0,)), 0
    while step := ray.next_step:
        ray.record(step, Verdict.FAILS if step >= threshold else Verdict.HOLDS)
        probes += 1
    assert ray.upper == (threshold if threshold <= STEPS else None)
    assert probes <= 8


@given(st.lists(st.sampled_from(Verdict), min_size=1, max_size=8))
def test_stopping_early_never_changes_a_verdict(votes):
    early = SeedVote({}, "it", range(len(votes)))
    full = SeedVote({}, "it", early.seeds, dict(enumerate(map(VOTES.get, votes))))
    while seeds := early.next_seeds():
        early.checks |= {seed: VOTES[votes[seed]] for seed in seeds}
    assert early.verdict == full.verdict
    assert (early.verdict == Verdict.FAILS) == (votes.count(Verdict.FAILS) > len(votes) / 2)


class ScriptedRunner(VoteRunner):
    """The estimator fails from a speed that depends on the seed."""

    def __init__(self, failing_from):
        self.failing_from = failing_from

    def _run(self, pending):
        for vote, seed in pending:
            holds = vote.content["drive"]["speed"] < self.failing_from[seed]
            vote.checks[seed] = [Check("ekf-local", "drift", "< 1", 0.5 if holds else 2.0, holds)]


@pytest.mark.parametrize(("held_out_limit", "threshold"), [(3.0, "3"), (3.3, "3.35")])
def test_a_threshold_past_the_boundary_is_explained(tmp_path, held_out_limit, threshold):
    (path := tmp_path / "drive.yaml").write_text(
        "route: [[0, 0], [20, 0]]\nestimators: [ekf-local]\nexpect: {ekf-local.drift: < 1}"
    )
    space = SearchSpace(str(path), parse_axes(["drive.speed=2..5.2"]), None, {})
    runner = ScriptedRunner({1: 3.0, 2: held_out_limit})
    [boundary] = trace_boundaries(space, runner, [1])
    found = {"ekf-local": find_counterexample(boundary, space, runner, [1])}
    section = SearchResult(space, [1], [boundary], found).summary()
    conclusion, *explanation = section.remarks
    assert f"fails from drive.speed={threshold}. " in conclusion
    assert section.tables[0].rows == [["ekf-local", "3", "it fails"]]
    assert len(explanation) == (threshold != "3")
    for text in explanation:
        assert "rely on is drive.speed=3.35, where the held-out seeds 2 confirm" in text
        assert "already fail at drive.speed=3, as the boundary shows" in text
