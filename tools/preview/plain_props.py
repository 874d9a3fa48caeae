"""Props as coloured triangles, without the textures that cut leaves out of their cards."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.sim.geometry import Faces, model_faces, solid_texels
from trailbed.worlds.kinds import KINDS, Kind
from trailbed.worlds.visit import Season

_DIAMOND = np.array([[0.0, -1.0], [1.0, 0.0], [0.0, 1.0], [-1.0, 0.0]])
_BOTH_SIDES = np.array([[0, 1, 2], [0, 2, 3], [1, 0, 3], [1, 3, 2]])


class PlainMesh(NamedTuple):
    vertices: Points
    triangles: Ints
    """(M, 3), anticlockwise from outside"""
    colours: Floats
    """(N, 3), linear RGB"""


def merged(meshes: Iterable[PlainMesh]) -> PlainMesh:
    vertices, triangles, colours = zip(*meshes, strict=True)
    firsts = np.cumsum([0, *map(len, vertices)])
    shifted = [block + first for block, first in zip(triangles, firsts[:-1], strict=True)]
    return PlainMesh(np.concatenate(vertices), np.concatenate(shifted), np.concatenate(colours))


def visible_areas(faces: Faces) -> Floats:
    """m^2 of each face, without its holes."""
    base, second, third = faces.corners.transpose(1, 0, 2)
    return np.linalg.norm(np.cross(second - base, third - base), axis=1) * _solid_shares(faces)


@cache
def plain_model(
    model: int, season: Season, detail: int, kinds: tuple[Kind, ...] = KINDS
) -> PlainMesh:
    faces = model_faces(model, season, kinds)[detail]
    return merged([_solids(faces), _leaves(faces)])


def _solid_shares(faces: Faces) -> Floats:
    """Of the parallelogram that each face's corners span."""
    shares = np.full(len(faces.corners), 0.5)
    for pattern in np.unique(faces.patterns[faces.is_card]).tolist():
        shares[faces.is_card & (faces.patterns == pattern)] = solid_texels(pattern).mean()
    return shares


def _solids(faces: Faces) -> PlainMesh:
    corners = faces.corners[~faces.is_card].reshape(-1, 3)
    coloured = np.hstack([corners, np.repeat(faces.colours[~faces.is_card], 3, axis=0)])
    distinct, numbers = np.unique(coloured, axis=0, return_inverse=True)
    return PlainMesh(distinct[:, :3], numbers.reshape(-1, 3), distinct[:, 3:])


def _leaves(faces: Faces) -> PlainMesh:
    """Each card becomes a diamond with the area of its leaves, so that it hides as much."""
    base, second, third = faces.corners[faces.is_card].transpose(1, 0, 2)
    spans = np.stack([second - base, third - base], axis=1)
    reaches = np.sqrt(_solid_shares(faces)[faces.is_card] / 2.0)[:, None, None]
    corners = base[:, None] + (0.5 + reaches * _DIAMOND) @ spans
    triangles = 4 * np.arange(len(base))[:, None, None] + _BOTH_SIDES
    colours = np.repeat(faces.colours[faces.is_card], 4, axis=0)
    return PlainMesh(corners.reshape(-1, 3), triangles.reshape(-1, 3), colours)
