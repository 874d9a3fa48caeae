"""The meshes that props are built from: tubes, rocks and alpha-masked cards."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
import trimesh
from numpy.typing import ArrayLike

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.trajectory import cumulative_lengths
from trailbed.worlds.materials.appearance import Material

UP = np.array([0.0, 0.0, 1.0])
GOLDEN_ANGLE = math.pi * (3.0 - math.sqrt(5.0))
_TEXTURE_SPAN = 2.0  # m of bark or stone that one texture covers


class Submesh(NamedTuple):
    """The faces of a prop that share one material.

    They are either anticlockwise triangles or two-sided cards. A card is a parallelogram whose
    corners are its base, the end of its width, the end of its length and the opposite corner.
    """

    material: Material
    vertices: Points
    normals: Floats  # (N, 3)
    uv: Floats  # (N, 2)
    sky_visibility: Floats  # (N,), ambient occlusion: the share of skylight that reaches a vertex
    faces: Ints  # (M, 3) for triangles, or (M, 4) for cards

    @property
    def is_cards(self) -> bool:
        return bool(self.faces.shape[1] == 4)

    def select_faces(self, which: Mask) -> "Submesh":
        used, faces = np.unique(self.faces[which], return_inverse=True)
        attributes = (each[used] for each in self[1:-1])
        return Submesh._make([self.material, *attributes, faces.reshape(-1, self.faces.shape[1])])


Prototype: TypeAlias = list[list[Submesh]]  # a prop's mesh at each level of detail, finest first


def merge_submeshes(parts: Sequence[Submesh]) -> Submesh:
    """Join submeshes of one material."""
    materials, *attributes, faces = zip(*parts, strict=True)
    return Submesh._make(
        [materials[0], *map(np.concatenate, attributes), join_faces(faces, attributes[0])]
    )


def join_faces(faces: Sequence[Ints], vertices: Sequence[Floats]) -> Ints:
    """Concatenate the faces of some meshes, renumbered for their concatenated vertices."""
    firsts = np.cumsum([0, *map(len, vertices[:-1])])
    return np.concatenate([block + first for block, first in zip(faces, firsts, strict=True)])


def edge_cross(corners: Floats) -> Floats:
    """Return the normals of (N, 3, 3) corners, as long as the parallelograms' areas they span."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def box_mapped_uv(vertices: Points, face_normals: Floats) -> Floats:
    """Project each vertex along its face's dominant axis, so that no texture is stretched."""
    other_axes = (np.abs(face_normals).argmax(axis=1)[:, None] + [1, 2]) % 3
    return np.take_along_axis(vertices, other_axes, axis=1)


def normalized(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def unit_vectors(azimuths: ArrayLike, elevations: ArrayLike = 0.0) -> Floats:
    """Convert spherical angles, which broadcast, to (..., 3) directions."""
    turn, rise = np.broadcast_arrays(azimuths, elevations)
    return np.stack([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)], -1)


def tube(material: Material, spine: Points, radii: Floats, sides: int) -> Submesh:
    """Sweep a polygon along the points of `spine`."""
    cylinder = _cylinder(len(spine), sides)
    x, y, z = cylinder.vertices.T
    ring = np.round(z).astype(int)
    forward = normalized(np.gradient(spine, axis=0))
    # Any fixed direction that the spine never takes keeps the tube from twisting.
    sideways = normalized(np.cross(forward, np.cross(forward[0], [0.6, 0.8, 0.0]) + 0.01 * UP))
    normals = x[:, None] * sideways[ring] + y[:, None] * np.cross(forward, sideways)[ring]
    around = np.arctan2(y, x) % math.tau * np.median(radii)
    uv = np.column_stack([around, cumulative_lengths(spine)[ring]]) / _TEXTURE_SPAN
    vertices = spine[ring] + radii[ring, None] * normals
    return Submesh(material, vertices, normals, uv, np.full(len(uv), 0.6), np.array(cylinder.faces))


@cache
def _cylinder(rings: int, sides: int) -> trimesh.Trimesh:
    # Just short of a full turn, so that the seam has two sets of texture coordinates.
    profile = np.column_stack([np.ones(rings), np.arange(rings)])
    return trimesh.creation.revolve(profile, math.tau - 1e-6, sections=sides, process=False)


def cut_sphere(material: Material, cuts: Floats, subdivisions: int, radius: float) -> Submesh:
    """Flatten a unit icosphere against the planes whose nearest points are the (N, 3) `cuts`.

    Its texture is scaled for a rock of the given `radius`.
    """
    sphere = trimesh.creation.icosphere(subdivisions)
    excess = sphere.vertices @ (cuts / np.sum(cuts**2, axis=1, keepdims=True)).T
    sphere.vertices = sphere.vertices / np.maximum(excess.max(axis=1, keepdims=True), 1.0)
    vertices, flat = sphere.triangles.reshape(-1, 3), np.repeat(sphere.face_normals, 3, axis=0)
    uv = box_mapped_uv(vertices, flat) * radius / _TEXTURE_SPAN
    normals = normalized(flat + sphere.vertex_normals[sphere.faces.ravel()])
    sky = np.clip(0.55 + vertices[:, 2], 0.4, 1.0)
    return Submesh(material, vertices, normals, uv, sky, np.arange(len(uv)).reshape(-1, 3))


def cards(
    material: Material, bases: Points, along: Floats, across: Floats, sky: ArrayLike
) -> Submesh:
    """Build cards from the middles of their base edges. `sky` is the visibility at base and tip."""
    uv, count = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]), len(bases)
    corners = bases[:, None] + (uv[:, :1] - 0.5) * across[:, None] + uv[:, 1:] * along[:, None]
    normals = normalized(np.cross(across, along))
    normals *= np.where(normals[:, 2:] < 0.0, -1.0, 1.0)
    return Submesh(
        material,
        corners.reshape(-1, 3),
        np.repeat(normals, 4, axis=0),
        np.tile(uv, (count, 1)),
        np.repeat(np.broadcast_to(sky, (count, 2)), 2),
        np.arange(4 * count).reshape(count, 4),
    )
