"""The shapes of props as trees of boxes, in which a ray finds the nearest face."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import record_type
from trailbed.core.vectors import cross, dot, vector
from trailbed.sim.geometry import Faces, model_faces, solid_texels
from trailbed.sim.lidar.rays import Hit, Ray, inverse, through_box
from trailbed.sim.render.mesh import Record, Records
from trailbed.worlds.kinds import VARIANTS, Kind
from trailbed.worlds.visit import Season

_FACES_PER_LEAF = 4

_NODE = record_type(
    [
        ("low", np.float64, 3),
        ("high", np.float64, 3),
        ("span", np.int64),  # nodes in its subtree, which follows it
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
        ("side", np.int64),  # texels of a card's cut-out; 0 for a triangle
        ("label", np.int64),
    ]
)


class Models(NamedTuple):
    roots: Ints
    """Each model's first node."""
    nodes: Records
    faces: Records
    texels: Mask
    """All cut-outs, row after row."""


@cache
def models_in(season: Season, kinds: tuple[Kind, ...]) -> Models:
    """Every prop's shape, at the finest level of detail."""
    shapes = [model_faces(model, season, kinds)[0] for model in range(len(kinds) * VARIANTS)]
    faces = Faces(*map(np.concatenate, zip(*shapes, strict=True)))
    boxes = _boxes(faces)
    nodes: list[tuple[Floats, Floats, int, int, int]] = []
    order: list[int] = []

    def grow(members: Ints) -> None:
        index, first, is_leaf = len(nodes), len(order), len(members) <= _FACES_PER_LEAF
        low = boxes[members, 0].min(axis=0, initial=0.0 if len(members) == 0 else np.inf)
        high = boxes[members, 1].max(axis=0, initial=0.0 if len(members) == 0 else -np.inf)
        nodes.append((low, high, 1, first, len(members)))
        if is_leaf:
            order.extend(members)
            return
        for half in _split(members, boxes[members]):
            grow(half)
        nodes[index] = (low, high, len(nodes) - index, first, 0)

    roots = []
    for shape in shapes:
        roots.append(len(nodes))
        grow(len(order) + np.arange(len(shape.corners)))
    records, texels = _records(faces)
    return Models(np.array(roots), np.array(nodes, _NODE), records[order], texels)


def _boxes(faces: Faces) -> Floats:
    """(N, 2, 3): the lowest and the highest corner of each face's box."""
    base, second, third = faces.corners.transpose(1, 0, 2)
    fourth = np.where(faces.is_card[:, None], second + third - base, base)
    corners = np.stack([base, second, third, fourth])
    return np.stack([corners.min(axis=0), corners.max(axis=0)], axis=1)


def _split(members: Ints, boxes: Floats) -> list[Ints]:
    """In two, where a ray can expect the fewest tests: the surface area heuristic."""
    orders = np.argsort(boxes.sum(axis=1).T, axis=1, kind="stable")

    def costs(ordered: Floats) -> Floats:
        highs = np.maximum.accumulate(ordered[:, :-1, 1], axis=1)
        x, y, z = (highs - np.minimum.accumulate(ordered[:, :-1, 0], axis=1)).T
        return (x * y + y * z + z * x).T * np.arange(1, len(members))

    total = costs(boxes[orders]) + costs(boxes[orders[:, ::-1]])[:, ::-1]
    axis, last = divmod(int(total.argmin()), len(members) - 1)
    return np.split(members[orders[axis]], [last + 1])


def _records(faces: Faces) -> tuple[Records, Mask]:
    records = np.zeros(len(faces.corners), _FACE)
    base, second, third = faces.corners.transpose(1, 0, 2)
    records["base"], records["across"], records["along"] = base, second - base, third - base
    records["normal"], records["label"] = np.cross(second - base, third - base), faces.labels
    cutouts: list[Mask] = []
    for pattern in np.unique(faces.patterns[faces.is_card]).tolist():
        cards = faces.is_card & (faces.patterns == pattern)
        records["first_texel"][cards] = sum(map(len, cutouts))
        records["side"][cards] = len(solid_texels(pattern))
        cutouts.append(solid_texels(pattern).ravel())
    return records, np.concatenate(cutouts)


@kernel(inline=True)
def _meet_face(face: Record, texels: Mask, ray: Ray, nearest: Hit) -> Hit:
    """By Cramer's rule, as Moeller and Trumbore (1997) do."""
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
        is_solid = u + v <= 1.0
    else:
        is_solid = texels[face.first_texel + int(v * face.side) * face.side + int(u * face.side)]
    if not is_solid:
        return nearest
    cosine = abs(facing) / math.sqrt(dot(normal, normal) * dot(ray.direction, ray.direction))
    return Hit(distance, cosine, face.label)


@kernel
def meet_model(models: Models, root: int, ray: Ray, nearest: Hit) -> Hit:
    """The nearer of `nearest` and a model's faces. Ranges count in lengths of the direction."""
    slowness = inverse(ray.direction)
    index, end = root, root + models.nodes[root].span
    while index < end:
        node = models.nodes[index]
        enters, leaves = through_box(ray.origin, slowness, vector(node.low), vector(node.high))
        if enters > min(leaves, nearest.range):
            index += node.span
            continue
        for face in range(node.first_face, node.first_face + node.face_count):
            nearest = _meet_face(models.faces[face], models.texels, ray, nearest)
        index += 1
    return nearest
