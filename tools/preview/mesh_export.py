"""Exporting the terrain and props along a route as a coloured mesh, within a triangle budget."""

import math
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.worlds.materials.appearance import ground_materials
from trailbed.worlds.materials.colour import to_srgb
from trailbed.worlds.mesh_primitives import join_faces
from trailbed.worlds.prop_kinds import (
    HERBS,
    LOOSE,
    TREES,
    Instances,
    PropKind,
    concatenate_instances,
)
from trailbed.worlds.seasons import SEASON_PALETTES, Season
from trailbed.worlds.terrain.heightfield import FINEST_CELL
from trailbed.worlds.vegetation.prototypes import LOD_COUNT, model_faces
from trailbed.worlds.world import World

GROUND_TRIANGLES = 500_000
PROP_TRIANGLES = 700_000
_HALF_WIDTH = 15.0  # m to either side of the route
_SQUARE = 32.0  # m; the corridor is gathered in squares of this side
_GLTF_FROM_WORLD = trimesh.transformations.rotation_matrix(-math.pi / 2.0, [1.0, 0.0, 0.0])
_DIAMOND = np.array([[0.0, -1.0], [1.0, 0.0], [0.0, 1.0], [-1.0, 0.0]])
_BOTH_SIDES = np.array([[0, 1, 2], [0, 2, 3], [1, 0, 3], [1, 3, 2]])


class ColouredMesh(NamedTuple):
    """Triangles with vertex colours and no textures."""

    vertices: Points
    triangles: Ints  # (M, 3), anticlockwise from outside
    colours: Floats  # (N, 3), linear RGB


def corridor_meshes(world: World) -> dict[str, ColouredMesh]:
    """Mesh the ground and each kind of prop near the route, by name."""
    corridor = _Corridor(world)
    return {"ground": corridor.ground()} | corridor.props()


def write_mesh(meshes: dict[str, ColouredMesh], path: Path) -> None:
    """Write glTF, which has linear colours and y up, or PLY or OBJ, with sRGB and z up."""
    if path.suffix != ".glb":
        vertices, triangles, colours = _merge(meshes.values())
        mesh = trimesh.Trimesh(vertices, triangles, vertex_colors=to_srgb(colours), process=False)
        options: dict[str, Any] = {"digits": 3} if path.suffix == ".obj" else {}
        mesh.export(path, **options)
        return
    scene = trimesh.Scene()
    for name, (vertices, triangles, colours) in meshes.items():
        linear = np.rint(255.0 * np.clip(colours, 0.0, 1.0)).astype(np.uint8)
        mesh = trimesh.Trimesh(vertices, triangles, vertex_colors=linear, process=False)
        scene.add_geometry(mesh, node_name=name, geom_name=name, transform=_GLTF_FROM_WORLD)
    scene.export(path)


@cache
def untextured_model(
    model: int, season: Season, lod: int, kinds: tuple[PropKind, ...]
) -> ColouredMesh:
    """Replace each of a prototype's cards by a diamond of the same opaque area."""
    faces = model_faces(model, season, lod, kinds)
    corners = faces.corners[~faces.is_card].reshape(-1, 3)
    coloured = np.hstack([corners, np.repeat(faces.colours[~faces.is_card], 3, axis=0)])
    distinct, indices = np.unique(coloured, axis=0, return_inverse=True)
    solids = ColouredMesh(distinct[:, :3], indices.reshape(-1, 3), distinct[:, 3:])

    cards, radii = faces.corners[faces.is_card], np.sqrt(faces.coverage()[faces.is_card] / 2.0)
    corners = cards[:, :1] + (0.5 + radii[:, None, None] * _DIAMOND) @ (cards[:, 1:] - cards[:, :1])
    triangles = (4 * np.arange(len(cards))[:, None, None] + _BOTH_SIDES).reshape(-1, 3)
    colours = np.repeat(faces.colours[faces.is_card], 4, axis=0)
    return _merge([solids, ColouredMesh(corners.reshape(-1, 3), triangles, colours)])


class _Corridor:
    """The part of a world within `_HALF_WIDTH` of its route."""

    def __init__(self, world: World) -> None:
        route = world.route
        centres = route.point(np.linspace(0.0, route.length, math.ceil(route.length) + 1))
        self._world, self._index = world, KDTree(centres)
        offsets = _HALF_WIDTH * np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])
        squares = np.floor((centres[:, None] + offsets).reshape(-1, 2) / _SQUARE)
        self._south_wests: list[list[float]] = (np.unique(squares, axis=0) * _SQUARE).tolist()

    def ground(self) -> ColouredMesh:
        world, cell = self._world, FINEST_CELL
        area = 2.0 * _HALF_WIDTH * (world.route.length + 2.0 * _HALF_WIDTH)
        while 2.0 * area / cell**2 > GROUND_TRIANGLES:
            cell *= 2.0
        materials = ground_materials(world.settings.dirt_colour).values()
        bare = np.array([each.colour for each in materials])
        grass = np.array(SEASON_PALETTES[world.visit.season].grass)
        palette = bare + np.array([[each.growth] for each in materials]) * (grass - bare)
        return _merge(self._ground_square(x, y, cell, palette) for x, y in self._south_wests)

    def props(self) -> dict[str, ColouredMesh]:
        """Add kinds at their coarsest while the budget lasts, then spend the rest on detail."""
        coarsest, budget, chosen = LOD_COUNT - 1, PROP_TRIANGLES, {}
        for kind in (*self._world.props.mesh_kinds, *TREES, *LOOSE, *HERBS):
            props = self._largest_first(kind)
            counts = self._triangle_counts(props, coarsest)
            fits = np.cumsum(counts) <= budget
            if fits.any():
                chosen[kind.name], budget = props.select(fits), budget - counts[fits].sum()
            if not fits.all():
                break
        lods = dict.fromkeys(chosen, coarsest)
        for lod in reversed(range(coarsest)):
            for name, props in chosen.items():
                extra = self._triangle_counts(props, lod) - self._triangle_counts(props, lods[name])
                if extra.sum() <= budget:
                    lods[name], budget = lod, budget - extra.sum()
        meshes = {name: self._instantiate(props, lods[name]) for name, props in chosen.items()}
        return {name: mesh for name, mesh in meshes.items() if len(mesh.triangles)}

    def _contains(self, points: Floats) -> Mask:
        return self._index.query(points[..., :2], distance_upper_bound=_HALF_WIDTH)[0] < np.inf

    def _ground_square(self, x: float, y: float, cell: float, palette: Floats) -> ColouredMesh:
        side = round(_SQUARE / cell) + 1
        field = self._world.terrain.grid(x, y, cell, (side, side))
        rows, columns = np.indices((side, side))
        vertices = np.dstack([x + cell * columns, y + cell * rows, field.heights])
        firsts = (rows * side + columns)[:-1, :-1][self._contains(vertices[:-1, :-1] + cell / 2.0)]
        triangles = firsts[:, None] + [0, 1, side + 1, 0, side + 1, side]
        used, indices = np.unique(triangles, return_inverse=True)
        colours = palette[field.surfaces.ravel()[used]]
        return ColouredMesh(vertices.reshape(-1, 3)[used], indices.reshape(-1, 3), colours)

    def _largest_first(self, kind: PropKind) -> Instances:
        props = concatenate_instances(
            self._world.props.within(west, south, west + _SQUARE, south + _SQUARE, [kind])
            for west, south in self._south_wests
        )
        props = props.select(self._contains(props.positions))
        return props.select(np.argsort(-props.sizes, kind="stable"))

    def _model(self, model: int, lod: int) -> ColouredMesh:
        return untextured_model(model, self._world.visit.season, lod, self._world.props.kinds)

    def _triangle_counts(self, props: Instances, lod: int) -> Ints:
        models, which = np.unique(props.models, return_inverse=True)
        return np.array([len(self._model(m, lod).triangles) for m in models.tolist()], int)[which]

    def _instantiate(self, props: Instances, lod: int) -> ColouredMesh:
        return _merge(
            _copies(self._model(model, lod), props.select(props.models == model))
            for model in np.unique(props.models).tolist()
        )


def _copies(mesh: ColouredMesh, props: Instances) -> ColouredMesh:
    rotations = Rotation.from_rotvec(np.outer(props.headings, [0.0, 0.0, 1.0])).as_matrix()
    scaled = props.sizes[:, None, None] * rotations
    vertices = mesh.vertices @ scaled.transpose(0, 2, 1) + props.positions[:, None]
    triangles = mesh.triangles + len(mesh.vertices) * np.arange(len(scaled))[:, None, None]
    colours = np.tile(mesh.colours, (len(scaled), 1))
    return ColouredMesh(vertices.reshape(-1, 3), triangles.reshape(-1, 3), colours)


def _merge(meshes: Iterable[ColouredMesh]) -> ColouredMesh:
    vertices, triangles, colours = zip(*meshes, strict=True)
    joined = join_faces(triangles, vertices)
    return ColouredMesh(np.concatenate(vertices), joined, np.concatenate(colours))
