"""The ground as the wheels feel it.

The physics runs in the felt frame, which is the world frame until the first jump. A jump moves the
world under the vehicle instead of the vehicle, and the place that it left fades out gradually.
"""

from typing import NamedTuple

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.core.vectors import Vector, unit
from trailbed.worlds.ground import Ground, ground_at
from trailbed.worlds.surfaces import Traction


class Placement(NamedTuple):
    """The world from the felt frame: a turn about the vertical, and a shift."""

    cos: float = 1.0
    sin: float = 0.0
    east: float = 0.0
    north: float = 0.0
    up: float = 0.0

    @classmethod
    def of(cls, world_from_felt: Pose) -> "Placement":
        return cls(*world_from_felt.rotation[:2, 0].tolist(), *world_from_felt.translation.tolist())

    def to_world(self, x: float, y: float) -> tuple[float, float]:
        return self.cos * x - self.sin * y + self.east, self.sin * x + self.cos * y + self.north


class Footing(NamedTuple):
    ground: Ground
    placement: Placement
    former_ground: Ground
    """Around the place before the last jump."""
    former_placement: Placement
    former_share: float
    tractions: Floats
    """(2, surfaces, 3): a `Traction` for the rear and the front axle on each surface."""


class Contact(NamedTuple):
    height: float
    normal: Vector
    traction: Traction


@kernel
def felt_ground_at(
    ground: Ground, placement: Placement, x: float, y: float
) -> tuple[float, float, float, int]:
    """`ground_at` in the felt frame.

    Slopes are means over one cell, as a tyre's footprint makes them. The grid's own ones jump at
    each cell's edge, and a wheel that stood in the bottom of a rut would chatter between them.
    """
    cos, sin, east, north, up = placement
    east, north, half = cos * x - sin * y + east, sin * x + cos * y + north, ground.cell / 2.0
    height, _, _, surface = ground_at(ground, east, north)
    rise_east = ground_at(ground, east + half, north)[0] - ground_at(ground, east - half, north)[0]
    rise_north = ground_at(ground, east, north + half)[0] - ground_at(ground, east, north - half)[0]
    slopes = cos * rise_east + sin * rise_north, cos * rise_north - sin * rise_east
    return height - up, slopes[0] / ground.cell, slopes[1] / ground.cell, surface


@kernel
def contact_at(footing: Footing, axle: int, x: float, y: float) -> Contact:
    here = there = felt_ground_at(footing.ground, footing.placement, x, y)
    share = footing.former_share
    if share > 0.0:
        there = felt_ground_at(footing.former_ground, footing.former_placement, x, y)
    grip, former_grip = footing.tractions[axle, here[3]], footing.tractions[axle, there[3]]
    return Contact(
        _blend(here[0], there[0], share),
        unit((-_blend(here[1], there[1], share), -_blend(here[2], there[2], share), 1.0)),
        Traction(
            _blend(grip[0], former_grip[0], share),
            _blend(grip[1], former_grip[1], share),
            _blend(grip[2], former_grip[2], share),
        ),
    )


@kernel
def _blend(value: float, other: float, share: float) -> float:
    return value + share * (other - value)
