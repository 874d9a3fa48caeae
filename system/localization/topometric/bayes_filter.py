"""The discrete Bayes filter over a route's places (section III-B), with one off-route state."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.metrics.place_recognition import Places
from trailbed.core.pose import Pose
from trailbed.core.runtime.threads import parallel_map
from trailbed.core.settings import Settings, Unit
from trailbed.system.localization.topometric.map_file import TopometricMap
from trailbed.system.localization.topometric.motion_models import RouteMotion
from trailbed.system.localization.topometric.observation_models import (
    ObservationModel,
    PlaceObservation,
)
from trailbed.system.localization.topometric.similarity import Window

_MAX_MOVE = 2000.0  # places; a longer move resets the belief
_MAX_PASS_VARIANCE = 0.4  # places^2, that one diffusion pass adds
# Per cycle. In a skid no view matches, and it should soon be lost without taking an alias (chosen).
_LEAVE_PROBABILITY = 1e-3
_REJOIN_PROBABILITY = 1e-9
_MAX_LOG_RATIO = 60.0
_ANTENNA_OFFSET = 1.5  # m, from the taught line to the antenna of a vehicle that follows it
_LEARNING_CONFIDENCE = 0.9  # from which the likelihoods take the peak for the true place
_PEAK_RADIUS = 5.0  # spacings round the most probable place that belong to its peak
_ALONG_SIGMA = 0.2  # spacings, when all belief is on one place (chosen)
_LATERAL_SIGMA = 0.35  # m, unobserved, by which two drives on a trail differ (chosen)
_HEIGHT_SIGMA = 0.1  # m, likewise
_ATTITUDE_SIGMA = 0.04  # rad, likewise
_MAX_LEAD = 1e6


class BayesFilterSettings(Settings):
    mode: Literal["global", "tracking"] = Field(
        "global", description="Whether it searches all places, or tracks from `start` on."
    )
    start: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, description="Initial distance along the taught route, when tracking."
    )
    search_radius: Annotated[float, Unit("m")] = Field(
        80.0, ge=10.0, description="Search radius round its estimate, when tracking (Badino)."
    )
    between_places: bool = Field(True, description="Whether a position may lie between two places.")
    kidnap_chance: float = Field(
        1e-12, ge=0.0, le=0.5, description="Probability of a kidnapping per cycle (chosen)."
    )


class _Edges(NamedTuple):
    """The route's links in one direction. At a fork, each branch gets an equal share."""

    sources: Ints
    targets: Ints
    shares: Floats
    neighbours: Ints  # one target for each place, or itself at a dead end

    @classmethod
    def from_links(cls, links: Ints, count: int) -> "_Edges":
        branches, neighbours = np.bincount(links[:, 0], minlength=count), np.arange(count)
        neighbours[links[:, 0]] = links[:, 1]
        # A dead end keeps half, because the teach drive went on a little past its last place.
        ends = np.flatnonzero(branches == 0)
        sources, targets = (np.append(each, ends).astype(np.uint32) for each in links.T)
        shares = np.append(1.0 / branches[links[:, 0]], np.full(len(ends), 0.5))
        return cls(sources, targets, shares, neighbours)


class RouteBelief:
    """A histogram over speed hypotheses and places. A measured speed is the only hypothesis.

    In that case a fractional move does not blur it: all states lie `phase` places further on.
    """

    def __init__(self, places: Places, speed_count: int, start: int | None) -> None:
        count = len(places.poses)
        self._ahead = _Edges.from_links(places.links, count)
        self._behind = _Edges.from_links(places.links[:, ::-1], count)
        self._histogram = np.zeros((speed_count, count))
        self.phase = self.off_route = 0.0
        if start is None:
            self.kidnap(1.0)
        else:
            self._histogram[:, start] = 1.0 / speed_count

    @property
    def probabilities(self) -> Floats:
        """Each place's probability. With `off_route` they add up to one."""
        return self._histogram.sum(axis=0)

    def predict(self, motion: RouteMotion, spacing: float, kidnap_probability: float) -> None:
        """Change speed, move, and allow for a kidnapping and for leaving or rejoining the route."""
        if motion.speed_transition is not None:
            # What a column lacks of one goes off the route.
            self._histogram = motion.speed_transition @ self._histogram
        self.move(motion.distances / spacing, motion.variance / spacing**2)
        self.kidnap(kidnap_probability)
        rejoining = _REJOIN_PROBABILITY * self.off_route
        self._histogram *= 1.0 - _LEAVE_PROBABILITY
        self._histogram += rejoining / self._histogram.size
        self.off_route += _LEAVE_PROBABILITY * (1.0 - self.off_route) - rejoining

    def move(self, steps: Floats, variance: float) -> None:
        """Shift by so many places at each speed, and diffuse by that variance (equation 1)."""
        if np.abs(steps).max() > _MAX_MOVE or variance > _MAX_MOVE:
            self.kidnap(1.0)
            return
        if len(steps) == 1:
            ahead = float(steps[0]) + self.phase
            steps, self.phase = np.array([float(round(ahead))]), ahead - round(ahead)
        passes = math.ceil(variance / _MAX_PASS_VARIANCE)
        share = 0.5 - math.sqrt(0.25 - variance / max(2 * passes, 1))
        _shift_and_diffuse(self._histogram, steps, passes, share, self._ahead, self._behind)
        self.off_route = max(1.0 - float(self._histogram.sum()), 0.0)

    def kidnap(self, probability: float) -> None:
        """Mix in the uninformed prior, which is half off the route and half uniform on it."""
        self._histogram *= 1.0 - probability
        self._histogram += 0.5 * probability / self._histogram.size
        self.off_route += probability * (0.5 - self.off_route)

    def at_phase(self, values: Floats, lag: float) -> Floats:
        """Interpolate one value per place to where each state was `lag` places ago."""
        offset = min(max(self.phase - lag, -1.0), 1.0)
        neighbours = (self._ahead if offset > 0.0 else self._behind).neighbours
        return values + abs(offset) * (values.take(neighbours) - values)

    def update(self, ratios: Floats) -> None:
        """Apply Bayes' rule, given each place's likelihood over that off the route."""
        self._histogram *= ratios
        total = float(self._histogram.sum()) + self.off_route
        if total > 0.0:
            self._histogram /= total
            self.off_route /= total
        else:
            self.kidnap(1.0)


@kernel
def _shift_and_diffuse(
    rows: Floats, steps: Floats, passes: int, share: float, ahead: _Edges, behind: _Edges
) -> None:
    moved = np.empty(rows.shape[1])
    for row in range(len(rows)):
        left = abs(steps[row])
        while left > 0.0:
            _transfer(rows[row], min(left, 1.0), ahead if steps[row] > 0.0 else behind, moved)
            left -= 1.0
        for _ in range(passes):
            _transfer(rows[row], share, ahead, moved)
            _transfer(rows[row], share, behind, moved)


@kernel
def _transfer(row: Floats, share: float, links: _Edges, moved: Floats) -> None:
    """Move that share of each place's probability to the next place, or off the route."""
    for place in range(len(row)):
        moved[place] = share * row[place]
        row[place] -= moved[place]
    for link in range(len(links.sources)):
        row[links.targets[link]] += links.shares[link] * moved[links.sources[link]]


class BeliefPeak(NamedTuple):
    place: int
    confidence: float  # the probability of the places round it
    lead: float  # its probability over that of the best place beyond those
    pose: Pose
    covariance: Floats


class TopometricFilter:
    """Keeps a belief for each group of sensors, and fuses them by their product (equation 11)."""

    def __init__(
        self,
        route: TopometricMap,
        groups: Sequence[Sequence[ObservationModel]],
        speed_count: int,
        settings: BayesFilterSettings,
    ) -> None:
        self._map, self._settings, places = route, settings, route.places
        self._positions, self._tree = places.poses.positions, KDTree(places.poses.positions)
        steps = np.zeros_like(self._positions)
        for end in places.links.T:
            np.add.at(steps, end, np.diff(self._positions[places.links], axis=1)[:, 0])
        lengths = np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-9)
        self._tangents = route.spacing * steps / lengths
        self._centre: int | None = None  # of the search window, when tracking
        if settings.mode == "tracking":
            self._centre = int(np.abs(places.stations - settings.start).argmin())
        self._beliefs = [RouteBelief(places, speed_count, self._centre) for _ in groups]
        self._belief_of = {m: self._beliefs[i] for i, group in enumerate(groups) for m in group}
        self.probabilities, self.apparent_motion = self._beliefs[0].probabilities, 1.0

    def step(self, stamp: int, motion: RouteMotion) -> BeliefPeak:
        """Run one cycle: predict, update, extract the pose, and learn the likelihoods."""
        for belief in self._beliefs:
            belief.predict(motion, self._map.spacing, self._settings.kidnap_chance)
        steps = float(motion.distances.mean()) / self._map.spacing
        observations = self._update(stamp, window := self._search_window(), steps)
        self.apparent_motion = max((each.apparent_motion for each in observations), default=1.0)
        self.probabilities = self._fuse()
        peak = self._extract_pose()
        if self._centre is not None:
            self._centre = peak.place
        _learn_likelihoods(observations, window, peak)
        return peak

    def apply_gnss_prior(self, position: Points, variance: float) -> None:
        """Reweight the places by a fix, without evidence that the vehicle is on the route."""
        squares = np.square(self._positions - position)[:, :2].sum(axis=1)
        total_variance = variance + self._map.spacing**2 + _ANTENNA_OFFSET**2
        # One place's weight is spread over all, in case the fix is an outlier.
        ratios = np.exp(-0.5 * squares / total_variance) + 1.0 / len(squares)
        self._beliefs[0].update(ratios / ratios.mean())

    def _search_window(self) -> Window:
        if self._centre is None:
            return slice(None)
        centre = self._positions[self._centre]
        return np.sort(self._tree.query_ball_point(centre, self._settings.search_radius))

    def _update(self, stamp: int, window: Window, steps: float) -> list[PlaceObservation]:
        def observe(model: ObservationModel) -> tuple[list[PlaceObservation], Floats]:
            observed = model.observe(stamp, window, steps)
            observed = [each for each in observed if not np.isnan(each.dissimilarities).all()]
            logs = np.zeros(len(self._positions), np.float32)
            for each in observed:
                logs[window] += each.weight * np.log(each.likelihood.ratios(each.dissimilarities))
            return observed, self._belief_of[model].at_phase(logs, steps * model.lag)

        models = list(self._belief_of)
        results = dict(zip(models, parallel_map(observe, models), strict=True))
        for belief in self._beliefs:
            logs = [results[model][1] for model in models if self._belief_of[model] is belief]
            ratios = np.zeros(len(self._positions))
            ratios[window] = np.exp(np.minimum(np.sum(logs, axis=0)[window], _MAX_LOG_RATIO))
            belief.update(ratios)
        return [each for observed, _ in results.values() for each in observed]

    def _fuse(self) -> Floats:
        if len(self._beliefs) == 1:
            return self._beliefs[0].probabilities
        product = np.prod([each.probabilities for each in self._beliefs], axis=0)
        # The off-route state counts as so many places again.
        off_route = np.prod([each.off_route for each in self._beliefs]) / len(product)
        return product / max(product.sum() + off_route, 1e-300)

    def _extract_pose(self) -> BeliefPeak:
        """Average the states round the most probable place (section III-E)."""
        probabilities, spacing = self.probabilities, self._map.spacing
        pose = self._map.places.poses.pose(place := int(probabilities.argmax()))
        near = self._tree.query_ball_point(pose.translation, _PEAK_RADIUS * spacing * 1.01)
        runner_up = np.delete(probabilities, near).max(initial=0.0)
        lead = probabilities[place] / max(runner_up, probabilities[place] / _MAX_LEAD, 1e-300)

        weights = probabilities[near] + 1e-300
        confidence = float(weights.sum())
        states = self._positions[near] + self._beliefs[0].phase * self._tangents[near]
        if self._settings.between_places:
            pose = Pose(pose.rotation, weights @ states / confidence)
        offsets = states - pose.translation
        unobserved = np.square([_ALONG_SIGMA * spacing, _LATERAL_SIGMA, _HEIGHT_SIGMA])
        covariance = np.diag([*self._map.position_sigmas[place] ** 2, *[_ATTITUDE_SIGMA**2] * 3])
        covariance[:3, :3] += (pose.rotation * unobserved) @ pose.rotation.T
        covariance[:3, :3] += (weights / confidence * offsets.T) @ offsets
        return BeliefPeak(place, min(confidence, 1.0), float(lead), pose, covariance)


def _learn_likelihoods(observed: list[PlaceObservation], window: Window, peak: BeliefPeak) -> None:
    index = peak.place if isinstance(window, slice) else int(np.searchsorted(window, peak.place))
    for each in observed:
        at_peak = float(each.dissimilarities[min(index, len(each.dissimilarities) - 1)])
        if not np.isnan(at_peak):
            at_true_place = at_peak if peak.confidence >= _LEARNING_CONFIDENCE else None
            each.likelihood.learn(each.dissimilarities, at_true_place, each.weight)
