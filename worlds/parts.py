"""The pieces that props are made of: limbs, boulders and cards with leaves painted on them."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import trimesh
from numpy.typing import ArrayLike

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.polyline import lengths_so_far
from trailbed.worlds.materials import Material

UP = np.array([0.0, 0.0, 1.0])
GOLDEN_ANGLE = math.pi * (3.0 - math.sqrt(5.0))
_TEXTURE_SPAN = 2.0
"""m of bark or stone that one texture covers"""


class Part(NamedTuple):
    """A mesh of one material."""

    material: Material
    vertices: Points
    normals: Floats
    """(N, 3), for lighting"""
    uv: Floats
    """(N, 2), in textures"""
    openness: Floats
    """(N,), the share of the sky's light that the rest of the prop lets through"""
    faces: Ints
    """(M, 3) anticlockwise triangles, or (M, 4) two-sided cards: base, across, along, opposite."""

    @property
    def is_cards(self) -> bool:
        return bool(self.faces.shape[1] == 4)

    def with_faces(self, which: Mask) -> "Part":
        used, faces = np.unique(self.faces[which], return_inverse=True)
        columns = (column[used] for column in (self.vertices, self.normals, self.uv, self.openness))
        return Part._make([self.material, *columns, faces.reshape(-1, self.faces.shape[1])])


def merged(parts: Sequence[Part]) -> Part:
    """Parts of one material, as one."""
    firsts = np.cumsum([0, *(len(part.vertices) for part in parts)])
    renumbered = [part._replace(faces=part.faces + firsts[i])[1:] for i, part in enumerate(parts)]
    return Part(parts[0].material, *map(np.concatenate, zip(*renumbered, strict=True)))


Prototype: TypeAlias = list[list[Part]]
"""The parts at each level of detail, the finest first."""


def unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def outward(azimuths: ArrayLike, elevations: ArrayLike = 0.0) -> Floats:
    """(..., 3) unit vectors."""
    turn, rise = np.broadcast_arrays(azimuths, elevations)
    return np.stack([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)], -1)


def limb(material: Material, spine: Points, radii: Floats, sides: int) -> Part:
    """A tube round the points of `spine`."""
    tube = _straight_tube(len(spine), sides)
    x, y, z = tube.vertices.T
    ring = np.round(z).astype(int)
    forward = unit(np.gradient(spine, axis=0))
    # Any fixed direction that the limb never takes keeps the tube from twisting.
    sideways = unit(np.cross(forward, np.cross(forward[0], [0.6, 0.8, 0.0]) + 0.01 * UP))
    normals = x[:, None] * sideways[ring] + y[:, None] * np.cross(forward, sideways)[ring]
    lengths = lengths_so_far(spine)
    round_about = np.arctan2(y, x) % math.tau * np.median(radii)
    uv = np.column_stack([round_about, lengths[ring]]) / _TEXTURE_SPAN
    vertices = spine[ring] + radii[ring, None] * normals
    return Part(material, vertices, normals, uv, np.full(len(uv), 0.6), np.array(tube.faces))


@cache
def _straight_tube(rings: int, sides: int) -> trimesh.Trimesh:
    # Just short of a full turn, so that the seam has two sets of texture coordinates.
    profile = np.column_stack([np.ones(rings), np.arange(rings)])
    return trimesh.creation.revolve(profile, math.tau - 1e-6, sections=sides, process=False)


def boulder(material: Material, cuts: Floats, subdivisions: int, radius: float) -> Part:
    """A unit ball, less what lies beyond the planes whose nearest points are the (N, 3) `cuts`.

    Its texture suits a stone of the given `radius`.
    """
    ball = trimesh.creation.icosphere(subdivisions)
    excess = ball.vertices @ (cuts / np.sum(cuts**2, axis=1, keepdims=True)).T
    ball.vertices = ball.vertices / np.maximum(excess.max(axis=1, keepdims=True), 1.0)
    # Each face takes its texture along the axis that it faces most, so none is stretched.
    vertices = ball.triangles.reshape(-1, 3)
    flat = np.repeat(ball.face_normals, 3, axis=0)
    other_axes = (np.abs(flat).argmax(axis=1)[:, None] + [1, 2]) % 3
    uv = np.take_along_axis(vertices, other_axes, axis=1) * radius / _TEXTURE_SPAN
    normals = unit(flat + ball.vertex_normals[ball.faces.ravel()])
    openness = np.clip(0.55 + vertices[:, 2], 0.4, 1.0)
    return Part(material, vertices, normals, uv, openness, np.arange(len(uv)).reshape(-1, 3))


def cards(
    material: Material, bases: Points, along: Floats, across: Floats, openness: Floats
) -> Part:
    """Parallelograms, each from the middle of its base line. `openness` is at base and tip."""
    uv = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
    corners = bases[:, None] + (uv[:, :1] - 0.5) * across[:, None] + uv[:, 1:] * along[:, None]
    normals = unit(np.cross(across, along))
    normals *= np.where(normals[:, 2:] < 0.0, -1.0, 1.0)
    count = len(bases)
    return Part(
        material,
        corners.reshape(-1, 3),
        np.repeat(normals, 4, axis=0),
        np.tile(uv, (count, 1)),
        np.repeat(np.broadcast_to(openness, (count, 2)), 2),
        np.arange(4 * count).reshape(count, 4),
    )
