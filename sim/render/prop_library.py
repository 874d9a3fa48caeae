"""Every prototype in one mesh, with steps between its levels of detail so that none pops."""

import math
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.sim.render.mesh import (
    ALBEDO,
    COLUMNS,
    DRAW,
    FACE,
    NORMAL_X,
    NORMAL_Z,
    OPENNESS,
    Band,
    Records,
    U,
    V,
    X,
    Z,
)
from trailbed.worlds.kinds import KINDS, VARIANTS, Kind
from trailbed.worlds.parts import Part, Prototype
from trailbed.worlds.prototypes import DETAILS, prototype
from trailbed.worlds.visit import Season

STEPS_PER_DETAIL = 5
STEPS = (DETAILS - 1) * STEPS_PER_DETAIL + 1


class Library(NamedTuple):
    vertices: Floats
    faces: Records
    draws: Records
    """By index in `Props.kinds`, variant and step, with only their vertices and faces set."""


@cache
def library_of(kinds: tuple[Kind, ...], season: Season, band: Band) -> Library:
    library, colours = _unpainted(kinds, season)
    vertices = library.vertices.copy()
    vertices[:, ALBEDO] = colours @ band
    return library._replace(vertices=vertices)


@cache
def _unpainted(kinds: tuple[Kind, ...], season: Season) -> tuple[Library, Floats]:
    """The library without albedos, and the colour of each vertex."""
    numbered = (*KINDS, *(kind for kind in kinds if kind.shape is not None))
    draws = np.zeros((len(numbered), VARIANTS, STEPS), DRAW)
    parts: list[Part] = []
    faces, first_vertex, first_face = [np.zeros(0, FACE)], 0, 0
    for kind in kinds:
        own = draws[numbered.index(kind)]
        for variant in range(VARIANTS if kind.shape is None else 1):
            levels = prototype(kind, variant, season)
            steps = _steps(levels) if kind.shape is None else levels[:1]
            for draw, model in zip(own[variant], steps, strict=False):
                parts += model
                faces.append(_faces(model))
                draw["first_vertex"], draw["first_face"] = first_vertex, first_face
                draw["vertex_count"] = sum(len(part.vertices) for part in model)
                draw["face_count"] = len(faces[-1])
                first_vertex += draw["vertex_count"]
                first_face += draw["face_count"]
        if kind.shape is not None:
            own[:] = own[0, 0]
    vertices = np.concatenate([np.zeros((0, COLUMNS), np.float32), *map(_vertices, parts)])
    colours = np.array([part.material.colour for part in parts]).reshape(-1, 3)
    counts = np.array([len(part.vertices) for part in parts], int)
    return Library(vertices, np.concatenate(faces), draws), np.repeat(colours, counts, axis=0)


def _steps(levels: Prototype) -> list[list[Part]]:
    """Foliage changes level one sector of the crown at a time, and solids do so half way."""
    steps = []
    for fine, coarse in pairwise(levels):
        for step in range(STEPS_PER_DETAIL):
            share = step / STEPS_PER_DETAIL
            solids = [part for part in (fine if share < 0.5 else coarse) if not part.is_cards]
            kept = [part.with_faces(_bearings(part) >= share) for part in fine if part.is_cards]
            taken = [part.with_faces(_bearings(part) < share) for part in coarse if part.is_cards]
            steps.append([part for part in (*solids, *kept, *taken) if len(part.faces)])
    return [*steps, levels[-1]]


def _bearings(cards: Part) -> Floats:
    """In turns, from the prop's axis to the middle of each card's one side."""
    x, y, _ = cards.vertices[cards.faces[:, 1::2]].mean(axis=1).T
    return np.arctan2(y, x) / math.tau % 1.0


def _vertices(part: Part) -> Floats:
    vertices = np.zeros((len(part.vertices), COLUMNS), np.float32)
    vertices[:, X : Z + 1], vertices[:, NORMAL_X : NORMAL_Z + 1] = part.vertices, part.normals
    vertices[:, U : V + 1], vertices[:, OPENNESS] = part.uv, part.openness
    return vertices


def _faces(parts: list[Part]) -> Records:
    blocks, first_vertex = [], 0
    for part in parts:
        faces = np.zeros(len(part.faces), FACE)
        faces["corners"] = first_vertex + part.faces[:, [0, 1, 2, -1]]
        faces["pattern"], faces["label"] = part.material.pattern, part.material.label
        if part.is_cards:
            base, across, along, _ = part.vertices[part.faces.T]
            faces["card_size"] = (
                np.linalg.norm(np.cross(across - base, along - base), axis=1) ** 0.5
            )
        blocks.append(faces)
        first_vertex += len(part.vertices)
    return np.concatenate(blocks)
