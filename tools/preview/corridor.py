"""The ground and the props along a route as one mesh, within a budget of triangles."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.sim.geometry import models_of
from trailbed.tools.preview.colours import ground_colours, to_srgb
from trailbed.tools.preview.plain_props import PlainMesh, merged, plain_model
from trailbed.worlds.kinds import HERBS, LOOSE, TREES, Kind, Scatter, joined
from trailbed.worlds.prototypes import DETAILS
from trailbed.worlds.route import Route
from trailbed.worlds.terrain import FINEST_CELL
from trailbed.worlds.world import World

HALF_WIDTH = 15.0
"""m to either side of the route"""
GROUND_TRIANGLES, PROP_TRIANGLES = 500_000, 700_000
_SQUARE = 32.0
"""m. The corridor is gathered in squares of this side."""
_GLTF_FROM_WORLD = trimesh.transformations.rotation_matrix(-math.pi / 2.0, [1.0, 0.0, 0.0])


class _Corridor:
    def __init__(self, route: Route) -> None:
        centres = route.point(np.linspace(0.0, route.length, math.ceil(route.length) + 1))
        self._index = KDTree(centres)
        reach = HALF_WIDTH * np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]])
        squares = np.floor((centres[:, None] + reach).reshape(-1, 2) / _SQUARE)
        self.corners: list[list[float]] = (np.unique(squares, axis=0) * _SQUARE).tolist()
        """The south-west corner of each square that it touches."""

    def holds(self, points: Floats) -> Mask:
        return self._index.query(points[..., :2], distance_upper_bound=HALF_WIDTH)[0] < np.inf


def corridor_meshes(world: World) -> dict[str, PlainMesh]:
    """The ground, and each kind of prop that is there, by name."""
    corridor = _Corridor(world.route)
    return {"ground": _ground(world, corridor)} | _props(world, corridor)


def write_mesh(meshes: dict[str, PlainMesh], path: Path) -> None:
    """By its suffix. glTF prescribes linear colours and y up; the others have sRGB and z up."""
    if path.suffix != ".glb":
        vertices, triangles, colours = merged(meshes.values())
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


def _ground(world: World, corridor: _Corridor) -> PlainMesh:
    area, cell = 2.0 * HALF_WIDTH * (world.route.length + 2.0 * HALF_WIDTH), FINEST_CELL
    while 2.0 * area / cell**2 > GROUND_TRIANGLES:
        cell *= 2.0
    return merged(_ground_square(world, corridor, x, y, cell) for x, y in corridor.corners)


def _ground_square(
    world: World, corridor: _Corridor, west: float, south: float, cell: float
) -> PlainMesh:
    side = round(_SQUARE / cell) + 1
    ground = world.terrain.grid(west, south, cell, (side, side))
    rows, columns = np.indices((side, side))
    vertices = np.dstack([west + cell * columns, south + cell * rows, ground.heights])
    is_kept = corridor.holds(vertices[:-1, :-1] + cell / 2.0)
    south_wests = (rows * side + columns)[:-1, :-1][is_kept]
    triangles = south_wests[:, None] + [0, 1, side + 1, 0, side + 1, side]
    used, numbers = np.unique(triangles, return_inverse=True)
    colours = ground_colours(world, ground).reshape(-1, 3)
    return PlainMesh(vertices.reshape(-1, 3)[used], numbers.reshape(-1, 3), colours[used])


def _props(world: World, corridor: _Corridor) -> dict[str, PlainMesh]:
    """Kinds go in at their coarsest while there is room. What is left over buys them detail."""
    coarsest, spare, chosen = DETAILS - 1, PROP_TRIANGLES, {}
    for kind in (*world.props.placed_kinds, *TREES, *LOOSE, *HERBS):
        props = _gather(world, corridor, kind)
        props = props.select(np.argsort(-props.sizes, kind="stable"))
        fits = np.cumsum(_costs(world, props, coarsest)) <= spare
        if fits.any():
            chosen[kind.name] = props.select(fits)
            spare -= _costs(world, chosen[kind.name], coarsest).sum()
        if not fits.all():
            break
    details = dict.fromkeys(chosen, coarsest)
    for detail in reversed(range(coarsest)):
        for name, props in chosen.items():
            extra = np.sum(_costs(world, props, detail) - _costs(world, props, details[name]))
            if extra <= spare:
                details[name], spare = detail, spare - extra
    meshes = {name: _placed(world, props, details[name]) for name, props in chosen.items()}
    return {name: mesh for name, mesh in meshes.items() if len(mesh.triangles)}


def _gather(world: World, corridor: _Corridor, kind: Kind) -> Scatter:
    props = joined(
        world.props.within(west, south, west + _SQUARE, south + _SQUARE, [kind])
        for west, south in corridor.corners
    )
    return props.select(corridor.holds(props.positions))


def _costs(world: World, props: Scatter, detail: int) -> Ints:
    """Each prop's triangles."""
    models, which = np.unique(models_of(props), return_inverse=True)
    shapes = (_shape(world, model, detail) for model in models.tolist())
    return np.array([len(shape.triangles) for shape in shapes], int)[which]


def _placed(world: World, props: Scatter, detail: int) -> PlainMesh:
    models = models_of(props)
    return merged(
        _copies(_shape(world, model, detail), props.select(models == model))
        for model in np.unique(models).tolist()
    )


def _shape(world: World, model: int, detail: int) -> PlainMesh:
    return plain_model(model, world.visit.season, detail, world.props.kinds)


def _copies(shape: PlainMesh, props: Scatter) -> PlainMesh:
    turns = Rotation.from_rotvec(np.outer(props.headings, [0.0, 0.0, 1.0])).as_matrix()
    scaled = props.sizes[:, None, None] * turns
    vertices = shape.vertices @ scaled.transpose(0, 2, 1) + props.positions[:, None]
    triangles = shape.triangles + len(shape.vertices) * np.arange(len(turns))[:, None, None]
    colours = np.tile(shape.colours, (len(turns), 1))
    return PlainMesh(vertices.reshape(-1, 3), triangles.reshape(-1, 3), colours)
