"""From an estimator's boundary to one failure that can be shown to others."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from trailbed.scenarios import Check
from trailbed.scenarios.checks import excess
from trailbed.tools.search.boundary import STEPS, Boundary
from trailbed.tools.search.jury import Evidence, Jury, Question, Verdict
from trailbed.tools.search.shrinking import Shrinker, is_alike
from trailbed.tools.search.space import Content, Point, Space

_MOST_CONFIRMATIONS = 12


@dataclass(frozen=True)
class Finding:
    point: Point
    """The mildest at which fresh seeds fail too."""
    edge: Point
    """Where the search's own seeds first fail on the same ray, which may be milder."""
    content: Content
    """Shrunk."""
    seed: int
    """One on which its failure is typical."""
    check: Check
    """As it fails with that seed."""
    failing_seeds: Sequence[int]
    seeds: Sequence[int]


Findings = Mapping[str, Finding | None]
"""By label."""


def fresh_seeds(seeds: Sequence[int]) -> list[int]:
    """As many again. A bisection ends where its own seeds happen to fail, which flatters it."""
    return [max(seeds) + 1 + index for index in range(len(seeds))]


def find(boundary: Boundary, space: Space, jury: Jury, seeds: Sequence[int]) -> Finding | None:
    label, fresh = boundary.label, fresh_seeds(seeds)
    jury.stage = "Confirming"
    edges = _candidates(boundary)
    for point in islice(edges, _MOST_CONFIRMATIONS):
        [evidence] = jury.hear([Question(space.content_at(point), label, fresh)])
        if evidence.verdict == Verdict.FAILS:
            break
    else:
        return None

    jury.stage = "Shrinking"
    every = [*seeds, *fresh]
    [evidence] = jury.hear([Question(space.content_at(point), label, every)], in_full=True)
    names = Counter(check.name for check in evidence.failures.values())
    check = max(evidence.failures.values(), key=lambda check: names[check.name])
    mild = space.content_at(boundary.mildest_corner) if boundary.rays else None
    witnesses = _seeds_failing(check, evidence)[: len(seeds)]
    content = Shrinker(jury, space.content_at(point), mild, check, witnesses).shrunk()

    [evidence] = jury.hear([Question(content, label, every)], in_full=True)
    if not (failing := _seeds_failing(check, evidence)):
        return None  # It does not give the same numbers twice.
    seed = sorted(failing, key=lambda seed: excess(evidence.failures[seed]))[len(failing) // 2]
    return Finding(point, edges[point], content, seed, evidence.failures[seed], failing, every)


def _candidates(boundary: Boundary) -> dict[Point, Point]:
    """Map each ray's edge, and points ever further past it, to that edge, mildest first."""
    if not boundary.rays:
        corner = boundary.mildest_corner
        return {corner: corner} if boundary.probes[corner].verdict == Verdict.FAILS else {}
    candidates = [
        (ray.length_to(step), ray.point_at(step), ray.point_at(edge))
        for ray, edge in boundary.edges(Verdict.FAILS)
        for step in _from_edge(edge)
    ]
    return {point: edge for _, point, edge in sorted(candidates, key=lambda each: each[0])}


def _from_edge(edge: int) -> Iterator[int]:
    return (min(edge + 2**power - 1, STEPS) for power in range(STEPS.bit_length()))


def _seeds_failing(check: Check, evidence: Evidence) -> list[int]:
    return [seed for seed, failed in evidence.failures.items() if is_alike(failed, check)]
