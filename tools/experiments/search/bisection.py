"""Traces each estimator's failure boundary, by bisection along rays from the mildest corner."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from trailbed.tools.experiments.search.majority_vote import SeedVote, Verdict, VoteRunner
from trailbed.tools.experiments.search.space import Point, SearchSpace

STEPS = 64  # The resolution of a ray.
_STRIDE = STEPS // 4  # A coarse scan comes first, since a failure need not last to the ray's end.
_FAN = [(1, 0), (1, 1 / 3), (1, 2 / 3), (1, 1), (2 / 3, 1), (1 / 3, 1), (0, 1)]  # For two axes.


@dataclass
class SearchRay:
    """A line from a corner through the search space, with the bracket of its bisection."""

    origin: Point
    direction: Sequence[float]  # For each axis, the fraction of its range that the ray spans.
    lower: int = 0  # The last step known to hold.
    upper: int | None = None  # The first step known not to.

    def point_at(self, step: int) -> Point:
        offsets = (extent * step / STEPS for extent in self.direction)
        return tuple(abs(start - each) for start, each in zip(self.origin, offsets, strict=True))

    def length_to(self, step: int) -> float:
        return math.hypot(*self.direction) * step / STEPS

    @property
    def next_step(self) -> int | None:
        """Return the step to probe next, or None when the ray is done."""
        if self.upper is None:
            return self.lower + _STRIDE if self.lower < STEPS else None
        return (self.lower + self.upper) // 2 if self.upper > self.lower + 1 else None

    def record(self, step: int, verdict: Verdict) -> None:
        if verdict == Verdict.HOLDS:
            self.lower = step
        else:
            self.upper = step


@dataclass
class Boundary:
    """One estimator's probes and rays. It has no rays if it holds at no corner."""

    label: str
    probes: dict[Point, SeedVote] = field(default_factory=dict)
    rays: list[SearchRay] = field(default_factory=list)

    @property
    def mildest_corner(self) -> Point:
        """Return the corner with the best verdict, and among those the largest margin."""
        corners = {point: vote for point, vote in self.probes.items() if {*point} <= {0.0, 1.0}}
        rank = list(Verdict).index
        return min(corners, key=lambda at: (rank(corners[at].verdict), corners[at].violation))

    def crossings(self, verdict: Verdict) -> Iterator[tuple[SearchRay, int]]:
        """Yield the rays that end in this verdict, each with its first step that has it."""
        for ray in self.rays:
            if ray.upper and self.probes[ray.point_at(ray.upper)].verdict == verdict:
                yield ray, ray.upper


def trace_boundaries(
    space: SearchSpace, runner: VoteRunner, seeds: Sequence[int]
) -> list[Boundary]:
    """Probe the corners, then bisect all rays in lockstep, so that the cores stay busy."""

    def probe(points: Sequence[tuple[Boundary, Point]]) -> None:
        for boundary, point in points:
            boundary.probes[point] = SeedVote(space.content_at(point), boundary.label, seeds)
        runner.decide([boundary.probes[point] for boundary, point in points])

    boundaries = list(map(Boundary, space.labels))
    probe([(boundary, corner) for boundary in boundaries for corner in space.corners])
    directions = _FAN if len(space.axes) == 2 else space.corners[1:]
    for boundary in boundaries:
        if boundary.probes[origin := boundary.mildest_corner].verdict == Verdict.HOLDS:
            boundary.rays = [SearchRay(origin, direction) for direction in directions]

    rays = [(boundary, ray) for boundary in boundaries for ray in boundary.rays]
    while moves := [(boundary, ray, step) for boundary, ray in rays if (step := ray.next_step)]:
        probe([(boundary, ray.point_at(step)) for boundary, ray, step in moves])
        for boundary, ray, step in moves:
            ray.record(step, boundary.probes[ray.point_at(step)].verdict)
    return boundaries
