"""Wheel-ground contact: the terrain's height, normal and traction in the physics frame.

A kidnapping moves the world under the vehicle instead of moving the vehicle, and the ground from
before it blends into the new ground gradually.
"""

from typing import NamedTuple

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import Vector, unit_vector
from trailbed.core.pose import Pose
from trailbed.worlds.materials.surfaces import Traction
from trailbed.worlds.terrain.heightfield import Heightfield, sample_heightfield


class YawTransform(NamedTuple):
    """The world from the physics frame, as a yaw and a translation that kernels can take."""

    cos: float = 1.0
    sin: float = 0.0
    east: float = 0.0
    north: float = 0.0
    up: float = 0.0

    @classmethod
    def of(cls, pose: Pose) -> "YawTransform":
        return cls(*pose.rotation[:2, 0].tolist(), *pose.translation.tolist())

    def to_world(self, x: float, y: float) -> tuple[float, float]:
        return self.cos * x - self.sin * y + self.east, self.sin * x + self.cos * y + self.north


class ContactModel(NamedTuple):
    """The ground near the vehicle, and the ground from before the last kidnapping."""

    ground: Heightfield
    transform: YawTransform
    former_ground: Heightfield
    former_transform: YawTransform
    former_weight: float
    tractions: Floats  # (2, surfaces, 3): a `Traction` for the rear and front axle on each surface


@kernel
def sample_ground(
    ground: Heightfield, transform: YawTransform, x: float, y: float
) -> tuple[float, float, float, int]:
    """Return the height, the two slopes and the surface at a point of the physics frame.

    Slopes are means over one cell, as a tyre's contact patch makes them. The grid's own ones jump
    at each cell's edge, and a wheel that stood in the bottom of a rut would chatter between them.
    """
    cos, sin, east, north, up = transform
    east, north, half = cos * x - sin * y + east, sin * x + cos * y + north, ground.cell / 2.0
    height, _, _, surface = sample_heightfield(ground, east, north)
    rise_east = (
        sample_heightfield(ground, east + half, north)[0]
        - sample_heightfield(ground, east - half, north)[0]
    )
    rise_north = (
        sample_heightfield(ground, east, north + half)[0]
        - sample_heightfield(ground, east, north - half)[0]
    )
    slopes = cos * rise_east + sin * rise_north, cos * rise_north - sin * rise_east
    return height - up, slopes[0] / ground.cell, slopes[1] / ground.cell, surface


@kernel
def contact_at(
    model: ContactModel, axle: int, x: float, y: float
) -> tuple[float, Vector, Traction]:
    """Return the height, the normal and the traction under a wheel."""
    new = old = sample_ground(model.ground, model.transform, x, y)
    weight = model.former_weight
    if weight > 0.0:
        old = sample_ground(model.former_ground, model.former_transform, x, y)
    grip, old_grip = model.tractions[axle, new[3]], model.tractions[axle, old[3]]
    normal = unit_vector((-_lerp(new[1], old[1], weight), -_lerp(new[2], old[2], weight), 1.0))
    traction = Traction(
        _lerp(grip[0], old_grip[0], weight),
        _lerp(grip[1], old_grip[1], weight),
        _lerp(grip[2], old_grip[2], weight),
    )
    return _lerp(new[0], old[0], weight), normal, traction


@kernel
def _lerp(value: float, other: float, weight: float) -> float:
    return value + weight * (other - value)
