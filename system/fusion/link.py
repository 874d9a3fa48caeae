"""What is kept of each node: for a while all that made it, and for good what the smoother needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.fusion.alibi import Span
from trailbed.system.fusion.draft import SlowError, Verdict
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.path import Path
from trailbed.system.fusion.reckoning import Node
from trailbed.system.fusion.sources.absolute import Opinion
from trailbed.system.fusion.sources.odometry import Trail
from trailbed.system.fusion.sources.trust import Trust
from trailbed.system.fusion.sources.wheels import Grip
from trailbed.system.fusion.variables import Value
from trailbed.system.fusion.window import Window


class Anchor(NamedTuple):
    """The node of the first pose, which fixes the frame where no absolute source does."""

    key: int
    pose: gtsam.Pose3
    """As it was thought to be at the time."""


class Memory(NamedTuple):
    """What the sources have learnt."""

    slow_errors: Mapping[str, SlowError] = {}
    trusts: Mapping[str, Trust] = {}
    grip: Grip = Grip()
    trail: Trail = Trail()
    roughness: Floats = np.zeros(6)
    seconds: float = 0.0
    travelled: float = 0.0
    anchor: Anchor | None = None
    has_tracked: bool = False
    unwatched: Span | None = None
    """In which it may have been carried off."""
    unknown: tuple[Span, ...] = ()
    """In each of these it was, so its poses there may be of either place."""

    def is_unknown(self, record: "Record") -> bool:
        return any(record.start < each.until and each.since < record.stamp for each in self.unknown)


class Record(NamedTuple):
    number: int
    start: int
    stamp: int
    path: Path
    pose: gtsam.Pose3
    covariance: Floats
    """Of that pose, at the time."""
    factors: Sequence[gtsam.NonlinearFactor]
    values: Mapping[int, Value]
    verdicts: Sequence[Verdict]
    is_start: bool
    is_placed: bool
    imu_doubt: float
    """By how much the IMU's biases were set free. It is zero unless others contradict it."""
    is_sure: bool
    """Whether its sources knew enough of its motion for it to give poses."""


class Link(NamedTuple):
    record: Record
    stretch: Stretch
    node: Node
    window: Window
    memory: Memory
    opinions: Sequence[Opinion]
    speed_deviation: float


def by_source(links: Sequence[Link]) -> dict[str, list[Opinion]]:
    found: dict[str, list[Opinion]] = {}
    for link in links:
        for opinion in link.opinions:
            found.setdefault(opinion.source, []).append(opinion)
    return found


def index_of(links: Sequence[Link], stamp: int) -> int:
    return next(index for index, link in enumerate(links) if link.record.stamp >= stamp)
