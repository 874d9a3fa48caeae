"""Bounding volume hierarchies (BVH) over the props' prototypes, and ray-face intersection."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Record, Records, record_type
from trailbed.core.lie import Vector, cross, dot, vector
from trailbed.worlds.materials.textures import alpha_mask
from trailbed.worlds.mesh_primitives import edge_cross
from trailbed.worlds.prop_kinds import VARIANTS, PropKind
from trailbed.worlds.seasons import Season
from trailbed.worlds.vegetation.prototypes import FaceList, model_faces

_FACES_PER_LEAF = 4

_NODE = record_type(
    [
        ("low", np.float64, 3),
        ("high", np.float64, 3),
        ("span", np.int64),  # nodes in its subtree, which follows it in depth-first order
        ("first_face", np.int32),
        ("face_count", np.int32),  # 0 unless it is a leaf
    ]
)
_FACE = record_type(
    [
        ("base", np.float64, 3),
        ("across", np.float64, 3),
        ("along", np.float64, 3),
        ("normal", np.float64, 3),  # across x along
        ("first_texel", np.int64),
        ("side", np.int64),  # texels of a card's alpha mask; 0 for a triangle
        ("label", np.int64),
    ]
)


class Ray(NamedTuple):
    origin: Vector
    direction: Vector


class Hit(NamedTuple):
    range: float
    cosine: float  # of the angle of incidence
    label: int


class Bvh(NamedTuple):
    """One hierarchy for each prototype, in shared arrays."""

    roots: Ints  # by `Instances.models`
    nodes: Records
    faces: Records
    texels: Mask  # all alpha masks, flattened


@cache
def build_bvh(season: Season, kinds: tuple[PropKind, ...]) -> Bvh:
    """Build the hierarchies over every prototype's finest level of detail."""
    models = [model_faces(model, season, 0, kinds) for model in range(len(kinds) * VARIANTS)]
    faces = FaceList(*map(np.concatenate, zip(*models, strict=True)))
    boxes = _bounding_boxes(faces)
    nodes: list[tuple[Floats, Floats, int, int, int]] = []
    order: list[int] = []

    def add_subtree(members: Ints) -> int:
        index, first = len(nodes), len(order)
        low = boxes[members, 0].min(axis=0, initial=0.0 if len(members) == 0 else np.inf)
        high = boxes[members, 1].max(axis=0, initial=0.0 if len(members) == 0 else -np.inf)
        nodes.append((low, high, 1, first, len(members)))
        if len(members) <= _FACES_PER_LEAF:
            order.extend(members)
        else:
            for half in _split(members, boxes[members]):
                add_subtree(half)
            nodes[index] = (low, high, len(nodes) - index, first, 0)
        return index

    roots = [add_subtree(len(order) + np.arange(len(model.corners))) for model in models]
    records, texels = _face_records(faces)
    return Bvh(np.array(roots), np.array(nodes, _NODE), records[order], texels)


def _bounding_boxes(faces: FaceList) -> Floats:
    """Return (N, 2, 3): the lowest and the highest corner of each face's box."""
    base, second, third = faces.corners.transpose(1, 0, 2)
    fourth = np.where(faces.is_card[:, None], second + third - base, base)
    corners = np.stack([base, second, third, fourth])
    return np.stack([corners.min(axis=0), corners.max(axis=0)], axis=1)


def _split(members: Ints, boxes: Floats) -> list[Ints]:
    """Split faces in two by the surface area heuristic (SAH)."""
    orders = np.argsort(boxes.sum(axis=1).T, axis=1, kind="stable")

    def costs(ordered: Floats) -> Floats:
        highs = np.maximum.accumulate(ordered[:, :-1, 1], axis=1)
        x, y, z = (highs - np.minimum.accumulate(ordered[:, :-1, 0], axis=1)).T
        return (x * y + y * z + z * x).T * np.arange(1, len(members))

    total = costs(boxes[orders]) + costs(boxes[orders[:, ::-1]])[:, ::-1]
    axis, last = divmod(int(total.argmin()), len(members) - 1)
    return np.split(members[orders[axis]], [last + 1])


def _face_records(faces: FaceList) -> tuple[Records, Mask]:
    records = np.zeros(len(faces.corners), _FACE)
    base, second, third = faces.corners.transpose(1, 0, 2)
    records["base"], records["across"], records["along"] = base, second - base, third - base
    records["normal"], records["label"] = edge_cross(faces.corners), faces.labels
    masks: list[Mask] = []
    for pattern in np.unique(faces.patterns[faces.is_card]).tolist():
        cards = faces.is_card & (faces.patterns == pattern)
        records["first_texel"][cards] = sum(map(len, masks))
        records["side"][cards] = len(alpha_mask(pattern))
        masks.append(alpha_mask(pattern).ravel())
    return records, np.concatenate(masks)


@kernel(inline=True)
def reciprocal(direction: Vector) -> Vector:
    """Invert each component, kept finite so that a ray along a box's side gives no NaN."""
    x, y, z = direction
    return 1.0 / (x or 1e-30), 1.0 / (y or 1e-30), 1.0 / (z or 1e-30)


@kernel(inline=True)
def slab_test(origin: Vector, inverse: Vector, low: Vector, high: Vector) -> tuple[float, float]:
    """Return where a ray enters and leaves a box, reversed on a miss, given its `reciprocal`."""
    x0, x1 = (low[0] - origin[0]) * inverse[0], (high[0] - origin[0]) * inverse[0]
    y0, y1 = (low[1] - origin[1]) * inverse[1], (high[1] - origin[1]) * inverse[1]
    z0, z1 = (low[2] - origin[2]) * inverse[2], (high[2] - origin[2]) * inverse[2]
    enters = max(max(min(x0, x1), min(y0, y1)), max(min(z0, z1), 0.0))
    return enters, min(min(max(x0, x1), max(y0, y1)), max(z0, z1))


@kernel(inline=True)
def _intersect_face(face: Record, texels: Mask, ray: Ray, nearest: Hit) -> Hit:
    """Intersect by Cramer's rule (Moeller and Trumbore, 1997), with an alpha test for cards."""
    (x, y, z), normal = ray.origin, vector(face.normal)
    offset = face.base[0] - x, face.base[1] - y, face.base[2] - z
    facing = dot(normal, ray.direction)
    scale = 1.0 / facing
    distance = dot(normal, offset) * scale
    if not 0.0 < distance < nearest.range:
        return nearest
    moment = cross(offset, ray.direction)
    u, v = dot(vector(face.along), moment) * scale, -dot(vector(face.across), moment) * scale
    if not (0.0 <= u < 1.0 and 0.0 <= v < 1.0):
        return nearest
    if face.side == 0:
        is_hit = u + v <= 1.0
    else:
        is_hit = texels[face.first_texel + int(v * face.side) * face.side + int(u * face.side)]
    if not is_hit:
        return nearest
    cosine = abs(facing) / math.sqrt(dot(normal, normal) * dot(ray.direction, ray.direction))
    return Hit(distance, cosine, face.label)


@kernel
def intersect_bvh(bvh: Bvh, root: int, ray: Ray, nearest: Hit) -> Hit:
    """Return the nearer of `nearest` and a prototype's faces. Ranges are in ray parameters."""
    inverse = reciprocal(ray.direction)
    index, end = root, root + bvh.nodes[root].span
    while index < end:
        node = bvh.nodes[index]
        enters, leaves = slab_test(ray.origin, inverse, vector(node.low), vector(node.high))
        if enters > min(leaves, nearest.range):
            index += node.span
            continue
        for face in range(node.first_face, node.first_face + node.face_count):
            nearest = _intersect_face(bvh.faces[face], bvh.texels, ray, nearest)
        index += 1
    return nearest
