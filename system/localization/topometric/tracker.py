"""One cycle of topometric localization: predict, weigh the evidence, and find the peak."""

from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.threads import parallel_map
from trailbed.system.localization.topometric.map_file import TopometricMap
from trailbed.system.localization.topometric.motion import Travel
from trailbed.system.localization.topometric.peak import Peak, PeakFinder
from trailbed.system.localization.topometric.route_filter import RouteFilter
from trailbed.system.localization.topometric.settings import TopometricSettings
from trailbed.system.localization.topometric.witnesses import CameraWitness, LidarWitness, Testimony

Witness = CameraWitness | LidarWitness

_LEAVE_CHANCE, _REJOIN_CHANCE = 1e-3, 1e-9
"""Per cycle, that the vehicle leaves the route, and that it comes back. Chosen: in a skid no view
is like a taught one, and it should soon say that it is lost, but not take up a look-alike."""
_LARGEST_LOG = 60.0
_ANTENNA_REACH = 1.5
"""m, from the taught line to a GPS antenna on a vehicle that follows it"""
_SURE = 0.9
"""The confidence above which the likelihoods learn from the peak."""


class Tracker:
    """It has a filter for each group of witnesses, and believes their product (equation 11)."""

    def __init__(
        self,
        whole: TopometricMap,
        groups: Sequence[Sequence[Witness]],
        speed_count: int,
        settings: TopometricSettings,
    ) -> None:
        self._map, self._settings = whole, settings
        self._finder = PeakFinder(
            whole.places, whole.deviations, whole.spacing, settings.between_places
        )
        self._centre: int | None = None
        """Of the window, when tracking."""
        if settings.mode == "tracking":
            self._centre = int(np.abs(whole.places.stations - settings.start).argmin())
        self._filters = [RouteFilter(whole.places, speed_count, self._centre) for _ in groups]
        self._witnesses = [
            (witness, own)
            for group, own in zip(groups, self._filters, strict=True)
            for witness in group
        ]
        self.belief: Floats = self._filters[0].belief
        self.movement = 1.0
        """Of the last cycle's view, as `Testimony` has it."""

    def cycle(self, stamp: int, travel: Travel) -> Peak:
        for each in self._filters:
            self._predict(each, travel)
        places = self._window()
        testimonies = self._update(
            stamp, places, float(travel.distances.mean()) / self._map.spacing
        )
        self.movement = max((each.movement for each in testimonies), default=1.0)
        self.belief = self._fused()
        peak = self._finder.peak(self.belief, self._filters[0].phase)
        if self._centre is not None:
            self._centre = peak.place
        self._learn(testimonies, places, peak)
        return peak

    def expect_near(self, position: Points, variance: float) -> None:
        """It says where along the route to look, and not whether the vehicle is on it at all."""
        squares = np.square(self._map.places.poses.positions - position)[:, :2].sum(axis=1)
        spread = variance + self._map.spacing**2 + _ANTENNA_REACH**2
        # One place's worth is spread over all, in case the fix is wrong.
        ratios = np.exp(-0.5 * squares / spread) + 1.0 / len(squares)
        self._filters[0].weigh(ratios / ratios.mean())

    def _predict(self, route_filter: RouteFilter, travel: Travel) -> None:
        spacing = self._map.spacing
        if travel.speed_transition is not None:
            route_filter.change_speed(travel.speed_transition)
        route_filter.move(travel.distances / spacing, travel.variance / spacing**2)
        route_filter.forget(self._settings.kidnap_chance)
        route_filter.exchange(_LEAVE_CHANCE, _REJOIN_CHANCE)

    def _window(self) -> Ints | slice:
        if self._centre is None:
            return slice(None)
        centre = self._map.places.poses.positions[self._centre]
        return np.sort(self._finder.tree.query_ball_point(centre, self._settings.search_radius))

    def _update(self, stamp: int, places: Ints | slice, steps: float) -> list[Testimony]:
        def hear(pair: tuple[Witness, RouteFilter]) -> tuple[list[Testimony], Floats]:
            witness, route_filter = pair
            heard = [
                each
                for each in witness.testify(stamp, places, steps)
                if not np.isnan(each.dissimilarities).all()
            ]
            logs = np.zeros(len(self.belief), np.float32)
            for each in heard:
                logs[places] += each.weight * np.log(each.likelihood.ratios(each.dissimilarities))
            return heard, route_filter.at_phase(logs, steps * heard[0].lag) if heard else logs

        heard = parallel_map(hear, self._witnesses)
        for route_filter in self._filters:
            own = [
                logs
                for (_, logs), (_, its) in zip(heard, self._witnesses, strict=True)
                if its is route_filter
            ]
            ratios = np.zeros(len(self.belief))
            ratios[places] = np.exp(np.minimum(np.sum(own, axis=0)[places], _LARGEST_LOG))
            route_filter.weigh(ratios)
        return [testimony for testimonies, _ in heard for testimony in testimonies]

    def _fused(self) -> Floats:
        if len(self._filters) == 1:
            return self._filters[0].belief
        product = np.prod([each.belief for each in self._filters], axis=0)
        # Off the route counts as so many places again.
        elsewhere = np.prod([each.elsewhere for each in self._filters]) / len(product)
        return product / max(product.sum() + elsewhere, 1e-300)

    def _learn(self, testimonies: Sequence[Testimony], places: Ints | slice, peak: Peak) -> None:
        index = (
            peak.place if isinstance(places, slice) else int(np.searchsorted(places, peak.place))
        )
        for each in testimonies:
            here = float(each.dissimilarities[min(index, len(each.dissimilarities) - 1)])
            if not np.isnan(here):
                is_sure = peak.confidence >= _SURE
                each.likelihood.learn(each.dissimilarities, here if is_sure else None, each.weight)
