"""The discrete Bayes filter over a route's places (section III-B), and one state for off it."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.metrics.places import Places

_LONGEST_MOVE = 2000.0
"""Places. After a longer one, nothing is known."""
_WIDEST_STEP = 0.4
"""Places^2, of the variance that one pass spreads by."""


class Links(NamedTuple):
    """One way along the route. At a fork, each branch gets an equal share.

    A dead end keeps half, because the teach drive went on a little past its last place.
    """

    sources: Ints
    targets: Ints
    shares: Floats
    neighbours: Ints
    """One target for each place, or itself at a dead end."""

    @classmethod
    def of(cls, pairs: Ints, count: int) -> "Links":
        branches, neighbours = np.bincount(pairs[:, 0], minlength=count), np.arange(count)
        neighbours[pairs[:, 0]] = pairs[:, 1]
        ends = np.flatnonzero(branches == 0)
        sources, targets = (np.append(each, ends).astype(np.uint32) for each in pairs.T)
        shares = np.append(1.0 / branches[pairs[:, 0]], np.full(len(ends), 0.5))
        return cls(sources, targets, shares, neighbours)


class RouteFilter:
    """Its belief has a row for each speed that it considers: one, if the speed is measured.

    With one row, it is not smeared over two places to move by part of one. All places are taken
    to be `phase` further on instead.
    """

    def __init__(self, places: Places, speed_count: int, start: int | None) -> None:
        count = len(places.poses)
        self.ahead, self.behind = (
            Links.of(places.links, count),
            Links.of(places.links[:, ::-1], count),
        )
        self._belief = np.zeros((speed_count, count))
        self.phase = self.elsewhere = 0.0
        if start is None:
            self.forget(1.0)
        else:
            self._belief[:, start] = 1.0 / speed_count

    @property
    def belief(self) -> Floats:
        """Of each place. With `elsewhere` it adds up to one."""
        return self._belief.sum(axis=0)

    def move(self, steps: Floats, variance: float) -> None:
        """By so many places at each speed, and with that variance (equation 1)."""
        if np.abs(steps).max() > _LONGEST_MOVE or variance > _LONGEST_MOVE:
            self.forget(1.0)
            return
        if len(steps) == 1:
            ahead = float(steps[0]) + self.phase
            steps, self.phase = np.array([float(round(ahead))]), ahead - round(ahead)
        passes = math.ceil(variance / _WIDEST_STEP)
        share = 0.5 - math.sqrt(0.25 - variance / max(2 * passes, 1))
        _move(self._belief, steps, passes, share, self.ahead, self.behind)
        self.elsewhere = max(1.0 - float(self._belief.sum()), 0.0)

    def change_speed(self, transition: Floats) -> None:
        """What a column lacks of one goes off the route."""
        self._belief = transition @ self._belief

    def forget(self, share: float) -> None:
        """With this probability it is anywhere: as likely off the route as on it."""
        self._belief *= 1.0 - share
        self._belief += 0.5 * share / self._belief.size
        self.elsewhere += share * (0.5 - self.elsewhere)

    def exchange(self, leaving: float, rejoining: float) -> None:
        """With these probabilities the vehicle leaves the route, or comes back to it anywhere."""
        self._belief *= 1.0 - leaving
        self._belief += rejoining * self.elsewhere / self._belief.size
        self.elsewhere += leaving * (1.0 - self.elsewhere) - rejoining * self.elsewhere

    def at_phase(self, values: Floats, lag: float = 0.0) -> Floats:
        """Values by place, interpolated to where each state was `lag` places ago."""
        offset = min(max(self.phase - lag, -1.0), 1.0)
        neighbours = (self.ahead if offset > 0.0 else self.behind).neighbours
        return values + abs(offset) * (values.take(neighbours) - values)

    def weigh(self, ratios: Floats) -> None:
        """By each place's likelihood, over that off the route."""
        self._belief *= ratios
        total = float(self._belief.sum()) + self.elsewhere
        if total > 0.0:
            self._belief /= total
            self.elsewhere /= total
        else:
            self.forget(1.0)


@kernel
def _move(
    belief: Floats, steps: Floats, passes: int, share: float, ahead: Links, behind: Links
) -> None:
    before = np.empty(belief.shape[1])
    for row in range(len(belief)):
        left = abs(steps[row])
        while left > 0.0:
            _pass_on(belief[row], min(left, 1.0), ahead if steps[row] > 0.0 else behind, before)
            left -= 1.0
        for _ in range(passes):
            _pass_on(belief[row], share, ahead, before)
            _pass_on(belief[row], share, behind, before)


@kernel
def _pass_on(belief: Floats, share: float, links: Links, before: Floats) -> None:
    """That share of each place's belief goes to the next, or off the route."""
    for place in range(len(belief)):
        before[place] = share * belief[place]
        belief[place] -= before[place]
    for link in range(len(links.sources)):
        belief[links.targets[link]] += links.shares[link] * before[links.sources[link]]
