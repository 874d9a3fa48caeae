"""Drawing props as instances of their prototypes, with a level of detail (LOD) by distance.

Between two LODs there are several steps, each of which switches one sector of a crown, so that
nothing pops.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.records import Records
from trailbed.core.runtime.threads import computed_once
from trailbed.sim.render.mesh import ALBEDO, COLUMNS, DRAW, FACE, SKY_VISIBILITY, InstancedMesh
from trailbed.sim.render.projection import FAR_IN_WOODS, far_clip, in_frustum
from trailbed.worlds.materials.colour import GREY, Band
from trailbed.worlds.mesh_primitives import Prototype, Submesh, edge_cross, join_faces
from trailbed.worlds.prop_kinds import KINDS, VARIANTS, Instances, PropKind
from trailbed.worlds.props import Props
from trailbed.worlds.seasons import Season
from trailbed.worlds.vegetation.prototypes import LOD_COUNT, prototype

_STEPS_PER_LOD = 5
_STEPS = (LOD_COUNT - 1) * _STEPS_PER_LOD + 1
_STEP_DISTANCES = np.geomspace(3.1, 12.0, _STEPS - 1)  # in radii of the prop
_MIN_LOD_RADIUS = 2.0  # m; smaller props keep their detail as far as one of this size
_MAX_DRAW_DISTANCE = 384.0  # m
_SHRINK_SHARE = 0.25  # of its draw distance, over which a prop shrinks away instead of popping
_CELL = 8.0  # m; eyes within one cell share a cached list of nearby props


class PropInstancer:
    """Selects the props for a view, and turns them into draw calls."""

    def __init__(self, props: Props) -> None:
        self._props, self._far = props, far_clip(props.canopy_cover)
        self._kinds = (*(k for k in KINDS if props.densities[k] > 0.0), *props.mesh_kinds)
        limits = [_draw_distance(kind, props.densities[kind]) for kind in KINDS]
        self._limits = np.minimum(limits + [_MAX_DRAW_DISTANCE] * len(props.mesh_kinds), self._far)
        self._flexibilities = np.array([kind.flexibility for kind in props.kinds])
        self._nearby = computed_once(props.near_square, 8)

    def for_camera(
        self, eye: Floats, frustum: Floats, focal_length: float, band: Band = GREY
    ) -> InstancedMesh:
        """Sort front to back, for early depth rejection. `band` changes only the albedos."""
        props, distances = self._cull(eye, frustum)
        limits = self._limits[props.kinds]
        scales = np.minimum((1.0 - distances / limits) / _SHRINK_SHARE, 1.0)
        # At the far clip, haze hides a prop instead.
        scales[(limits == self._far) & (scales > 0.0)] = 1.0
        order = np.argsort(distances, kind="stable")
        order = order[scales[order] > 0.0]
        props, distances = props.select(order), distances[order]
        steps = np.digitize(distances / np.maximum(props.radii, _MIN_LOD_RADIUS), _STEP_DISTANCES)
        pixel_sizes = np.maximum(distances, props.radii) / focal_length
        shrunk = props._replace(sizes=props.sizes * scales[order])
        return self._draw_calls(shrunk, steps, pixel_sizes, band)

    def for_sun(self, centre: Floats, frustum: Floats, texel: float, lod: int) -> InstancedMesh:
        """Select the shadow casters within `FAR_IN_WOODS` that are at least a few texels large."""
        props, distances = self._cull(centre, frustum)
        props = props.select((props.radii > 5.0 * texel) & (distances < FAR_IN_WOODS))
        props = props.select(np.argsort(-props.heights, kind="stable"))
        return self._draw_calls(props, np.full(len(props.kinds), lod * _STEPS_PER_LOD), texel, GREY)

    def _cull(self, centre: Floats, frustum: Floats) -> tuple[Instances, Floats]:
        west, south = (math.floor(value / _CELL) * _CELL for value in centre[:2])
        props = self._nearby(west, south, _CELL, tuple(self._limits))
        props = props.select(in_frustum(frustum, props.positions, props.radii, props.heights))
        return props, np.hypot(*(props.positions[:, :2] - centre[:2]).T)

    def _draw_calls(
        self, props: Instances, steps: Ints, pixel_sizes: Floats | float, band: Band
    ) -> InstancedMesh:
        library = _library(self._kinds, self._props.season, band)
        draws = library.draws.take(props.models * _STEPS + steps)
        draws["position"], draws["scale"] = props.positions, props.sizes
        draws["cos"], draws["sin"] = np.cos(props.headings), np.sin(props.headings)
        draws["radius"], draws["height"] = props.radii, props.heights
        draws["tone"] = 0.75 + 0.5 * props.randoms[:, 0]
        draws["texture_shift"], draws["pixel_size"] = props.randoms[:, 1], pixel_sizes
        draws["flexibility"] = self._flexibilities[props.kinds]
        return library._replace(draws=draws)


def _draw_distance(kind: PropKind, density: float) -> float:
    """Draw a kind until it looks small, or further if it is sparse."""
    until_small = min(100.0 * kind.radius, 150.0 * kind.height, FAR_IN_WOODS)
    while_sparse = math.sqrt(80.0 / density) if density else 0.0
    return max(until_small, min(while_sparse, 250.0 * kind.radius, _MAX_DRAW_DISTANCE))


@cache
def _library(kinds: tuple[PropKind, ...], season: Season, band: Band) -> InstancedMesh:
    """Return all prototypes in one mesh, with template draws by kind, variant and LOD step."""
    library, colours = _library_geometry(kinds, season)
    vertices = library.vertices.copy()
    vertices[:, ALBEDO] = colours @ band
    return library._replace(vertices=vertices)


@cache
def _library_geometry(kinds: tuple[PropKind, ...], season: Season) -> tuple[InstancedMesh, Floats]:
    """Build the library without albedos, and the RGB colour of each vertex."""
    numbered = (*KINDS, *(kind for kind in kinds if kind.mesh is not None))
    draws = np.zeros((len(numbered), VARIANTS, _STEPS), DRAW)
    parts: list[Submesh] = []
    faces, first_vertex, first_face = [np.zeros(0, FACE)], 0, 0
    for kind in kinds:
        own = draws[numbered.index(kind)]
        for variant in range(VARIANTS if kind.mesh is None else 1):
            levels = prototype(kind, variant, season)
            steps = _lod_steps(levels) if kind.mesh is None else levels[:1]
            for draw, model in zip(own[variant], steps, strict=False):
                parts += model
                faces.append(_face_buffer(model))
                draw["first_vertex"], draw["first_face"] = first_vertex, first_face
                draw["vertex_count"] = sum(len(part.vertices) for part in model)
                draw["face_count"] = len(faces[-1])
                first_vertex += draw["vertex_count"]
                first_face += draw["face_count"]
        if kind.mesh is not None:
            own[:] = own[0, 0]
    vertices = np.concatenate([np.zeros((0, COLUMNS), np.float32), *map(_vertex_buffer, parts)])
    colours = np.array([part.material.colour for part in parts]).reshape(-1, 3)
    counts = np.array([len(part.vertices) for part in parts], int)
    return InstancedMesh(vertices, np.concatenate(faces), draws), np.repeat(colours, counts, axis=0)


def _lod_steps(levels: Prototype) -> list[list[Submesh]]:
    """Switch foliage to the next LOD one sector at a time, and solid parts half way."""
    steps = []
    for fine, coarse in pairwise(levels):
        for step in range(_STEPS_PER_LOD):
            share = step / _STEPS_PER_LOD
            solids = [part for part in (fine if share < 0.5 else coarse) if not part.is_cards]
            kept = [part.select_faces(_azimuths(part) >= share) for part in fine if part.is_cards]
            new = [part.select_faces(_azimuths(part) < share) for part in coarse if part.is_cards]
            steps.append([part for part in (*solids, *kept, *new) if len(part.faces)])
    return [*steps, levels[-1]]


def _azimuths(cards: Submesh) -> Floats:
    """Return the azimuth of one edge's midpoint on each card, in turns about the prop's axis."""
    x, y, _ = cards.vertices[cards.faces[:, 1::2]].mean(axis=1).T
    return np.arctan2(y, x) / math.tau % 1.0


def _vertex_buffer(part: Submesh) -> Floats:
    vertices = np.zeros((len(part.vertices), COLUMNS), np.float32)
    vertices[:, :ALBEDO] = np.hstack([part.vertices, part.normals, part.uv])
    vertices[:, SKY_VISIBILITY] = part.sky_visibility
    return vertices


def _face_buffer(parts: list[Submesh]) -> Records:
    blocks = [np.zeros(len(part.faces), FACE) for part in parts]
    for block, part in zip(blocks, parts, strict=True):
        block["pattern"], block["label"] = part.material.pattern, part.material.label
        if part.is_cards:
            areas = np.linalg.norm(edge_cross(part.vertices[part.faces]), axis=1)
            block["card_size"] = areas**0.5
    faces, quads = np.concatenate(blocks), [part.faces[:, [0, 1, 2, -1]] for part in parts]
    faces["corners"] = join_faces(quads, [part.vertices for part in parts])
    return faces
