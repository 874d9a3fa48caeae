"""What every source is given when a node is made."""

from typing import NamedTuple

import gtsam

from trailbed.core.arrays import Floats
from trailbed.core.time import NANOSECONDS
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.reckoning import Reckoning


class Moment(NamedTuple):
    stretch: Stretch
    reckoning: Reckoning
    seconds: float
    """Since the first node."""
    travelled: float
    """m, likewise"""
    is_start: bool
    """Whether nothing ties the new node to the earlier."""
    is_placed: bool
    """Whether the graph is in the frame of the absolute sources."""

    def age(self, stamp: int) -> float:
        return (self.stretch.end - stamp) / NANOSECONDS

    def node_from_hub(self, stamp: int) -> gtsam.Pose3:
        """The new node from the hub as it was at that stamp."""
        path = self.reckoning.path
        return path.end.between(path.at(self.stretch.duration - self.age(stamp)))

    @property
    def speed(self) -> float:
        velocity: Floats = self.reckoning.path.velocities[-1]
        return float(velocity @ velocity) ** 0.5
