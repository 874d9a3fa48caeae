"""Rays, and what the kernels that follow them share."""

from typing import NamedTuple

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.vectors import Vector


class Rays(NamedTuple):
    origins: Points
    directions: Floats
    """(N, 3), of unit length"""


class Hits(NamedTuple):
    """The first thing that each of N rays meets."""

    ranges: Floats
    """m. The greatest that was searched, where it meets nothing."""
    cosines: Floats
    """Of the angle between the ray and the surface's normal."""
    labels: Ints
    """`Label.SKY` where it meets nothing."""


class Ray(NamedTuple):
    origin: Vector
    direction: Vector


class Hit(NamedTuple):
    range: float
    cosine: float
    label: int


@kernel(inline=True)
def point_on(ray: Ray, distance: float) -> Vector:
    (x, y, z), (east, north, up) = ray
    return x + distance * east, y + distance * north, z + distance * up


@kernel(inline=True)
def inverse(direction: Vector) -> Vector:
    """One over each component, kept finite so that a ray along a box's side gives no NaN."""
    x, y, z = direction
    return 1.0 / (x or 1e-30), 1.0 / (y or 1e-30), 1.0 / (z or 1e-30)


@kernel(inline=True)
def through_box(origin: Vector, slowness: Vector, low: Vector, high: Vector) -> tuple[float, float]:
    """Where a ray enters and leaves a box, given its direction's `inverse`. Reversed on a miss."""
    x0, x1 = (low[0] - origin[0]) * slowness[0], (high[0] - origin[0]) * slowness[0]
    y0, y1 = (low[1] - origin[1]) * slowness[1], (high[1] - origin[1]) * slowness[1]
    z0, z1 = (low[2] - origin[2]) * slowness[2], (high[2] - origin[2]) * slowness[2]
    enters = max(max(min(x0, x1), min(y0, y1)), max(min(z0, z1), 0.0))
    return enters, min(min(max(x0, x1), max(y0, y1)), max(z0, z1))
