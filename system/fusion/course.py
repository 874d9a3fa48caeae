"""The chain of nodes, and going back over it once it is known what really happened."""

from bisect import bisect_left
from functools import partial
from operator import attrgetter

from trailbed.core.time import NANOSECONDS
from trailbed.system.fusion.constraints import Keys
from trailbed.system.fusion.dissent import kidnapping
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.link import Link, Record
from trailbed.system.fusion.linking import Linker
from trailbed.system.fusion.motion import Start
from trailbed.system.fusion.placing import placement
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.sources.revisits import Place
from trailbed.system.fusion.suspicion import suspicion

Links = tuple[Link, ...]
"""The latest, which can still be made anew. The first of them cannot, unless it is node 0."""

_HINDSIGHT = 150
"""Links."""


class Course:
    def __init__(self, linker: Linker, settings: FusionSettings) -> None:
        self._linker, self._settings = linker, settings
        self._archive: list[Record] = []
        """Those before any `Links` that are still in use. Later ones may be of a dropped past."""

    def advanced(self, links: Links, stretch: Stretch) -> Links:
        links = self._appended(links, stretch)
        since = _last_start(links)
        if self._settings.imu and (doubt := suspicion(links[since:], self._settings)):
            redone = self._again(links, since + doubt.link, imu_doubt=doubt.doubt)
            links = redone if doubt.is_borne_out(redone) else links
        if links[-1].record.is_placed and (found := kidnapping(links[since:])):
            since += found.link
            unknown = links[-1].memory.unknown + found.unknown
            links = self._again(links, since, Start(links[since].node.pose, False, unknown))
        if not links[-1].record.is_placed and (placed := placement(links[since:])):
            start = Start(placed.pose, True, links[-1].memory.unknown)
            links = self._again(links, since + placed.link, start)
        if len(links) > _HINDSIGHT:
            self._archive[links[0].record.number :] = [links[0].record]
            links = links[1:]
        return links

    def records(self, links: Links) -> list[Record]:
        """From the first node on."""
        return self._archive[: links[0].record.number] + [link.record for link in links]

    def _appended(
        self, links: Links, stretch: Stretch, start: Start | None = None, imu_doubt: float = 0.0
    ) -> Links:
        last, past = links[-1] if links else None, partial(self._place, links)
        return *links, self._linker.link(last, stretch, past, start, imu_doubt)

    def _again(
        self, links: Links, first: int, start: Start | None = None, imu_doubt: float = 0.0
    ) -> Links:
        redone = links[:first]
        for old in links[first:]:
            doubt = max(imu_doubt, old.record.imu_doubt)
            redone, start = self._appended(redone, old.stretch, start, doubt), None
        return redone

    def _place(self, links: Links, stamp: int) -> Place | None:
        if not links or stamp > links[-1].record.stamp:
            return None
        if stamp > links[0].record.start or not links[0].record.number:
            record = links[bisect_left(links, stamp, key=attrgetter("record.stamp"))].record
        else:
            end = links[0].record.number
            record = self._archive[
                bisect_left(self._archive, stamp, hi=end, key=attrgetter("stamp"))
            ]
        if not record.is_placed or links[-1].memory.is_unknown(record) or stamp <= record.start:
            return None
        node_from_hub = record.path.end.between(
            record.path.at((stamp - record.start) / NANOSECONDS)
        )
        return Place(Keys.of(record.number).pose, record.pose, record.covariance, node_from_hub)


def _last_start(links: Links) -> int:
    starts = (index for index in range(len(links) - 1, -1, -1) if links[index].record.is_start)
    return max(next(starts, 0), 1 if links[0].record.number else 0)
