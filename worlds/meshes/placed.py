"""A world's mesh props, set on its ground."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Floats, Mask
from trailbed.core.settings import SettingError
from trailbed.worlds.kinds import KINDS, Kind, Scatter, joined
from trailbed.worlds.meshes.posts import posts_of
from trailbed.worlds.meshes.settings import MeshProp
from trailbed.worlds.meshes.shapes import Shape, shape_of
from trailbed.worlds.route import Route
from trailbed.worlds.terrain import Terrain

MAX_DISTINCT_TRIANGLES = 300_000
_CLEARING = 0.5
"""m round a prop's box in which nothing grows"""
_FOOTPRINT = (np.linspace(-0.5, 0.5, 5)[:, None] + 1j * np.linspace(-0.5, 0.5, 5)).ravel()


def check_props(props: Sequence[MeshProp], route: Route) -> None:
    """Raises `SettingError` with a place that starts at "world", or `InputError` for a file."""
    shapes: set[Shape] = set()
    for index, prop in enumerate(props):
        if prop.at is not None and prop.at > round(route.length, 2):
            problem = f"is past the end of the route, which is at {route.length:.0f} m"
            raise SettingError(problem, "world", "meshes", index, "at")
        shapes.add(shape_of(prop))
        if sum(len(shape.corners) for shape in shapes) > MAX_DISTINCT_TRIANGLES:
            problem = (
                f"the different meshes up to here pass the limit of {MAX_DISTINCT_TRIANGLES:,}"
            )
            raise SettingError(f"{problem} triangles", "world", "meshes", index)


class PlacedProps:
    """Each different shape is a kind of its own, numbered on from `KINDS`."""

    def __init__(self, props: Sequence[MeshProp], route: Route, terrain: Terrain) -> None:
        shapes = list(map(shape_of, props))
        kinds = {shape: _kind(shape, n) for n, shape in enumerate(dict.fromkeys(shapes), 1)}
        self.kinds = tuple(kinds.values())
        self._sides = np.array([shape.sides[:2] for shape in shapes]).reshape(-1, 2)
        rows, posts = [], [np.empty((0, 4))]
        for prop, shape in zip(props, shapes, strict=True):
            centre, heading = _pose(prop, route)
            turn, kind = cmath.rect(1.0, heading), kinds[shape]
            base = _FOOTPRINT.real * shape.sides[0] + 1j * _FOOTPRINT.imag * shape.sides[1]
            # At the lowest ground below it, so that it floats nowhere.
            level = terrain.at(_points(centre + turn * base))[0].min()
            rows.append(
                Scatter(
                    np.array([len(KINDS) + self.kinds.index(kind)]),
                    np.zeros(1, int),
                    np.array([[centre.real, centre.imag, level]]),
                    np.array([heading]),
                    np.ones(1),
                    np.full((1, 2), 0.5),
                    np.array([[kind.radius, kind.height]]),
                )
            )
            own = posts_of(shape)
            points = _points(centre + turn * (own[:, :2] @ [1.0, 1j]))
            grounds = terrain.at(points)[0]
            posts.append(np.column_stack([points, grounds, level + own[:, 2] - grounds]))
        self.scatter = joined(rows)
        self.posts = np.concatenate(posts)
        """(N, 4): the base on the ground of each of `posts_of`, and its height above that"""

    def cover(self, points: Floats) -> Mask:
        """Whether each of (N, 2) points is in a prop's clearing."""
        offsets = (points[:, None] - self.scatter.positions[:, :2]) @ np.array([1.0, 1j])
        within = _points(offsets * np.exp(-1j * self.scatter.headings))
        return np.any(np.all(np.abs(within) < self._sides / 2.0 + _CLEARING, axis=-1), axis=-1)


def _kind(shape: Shape, number: int) -> Kind:
    radius = float(np.linalg.norm(shape.corners[..., :2], axis=-1).max())
    name = f"mesh {number}"
    return Kind(name, float(shape.sides[2]), radius, 0.0, (1.0, 1.0), shape=shape)


def _pose(prop: MeshProp, route: Route) -> tuple[complex, float]:
    heading = math.radians(prop.heading)
    if prop.position is not None:
        return complex(*prop.position), heading
    assert prop.at is not None
    along = float(route.heading(prop.at))
    return complex(*route.point(prop.at)) + cmath.rect(
        prop.left, along + math.pi / 2.0
    ), along + heading


def _points(places: np.ndarray) -> Floats:
    return np.stack([places.real, places.imag], axis=-1)
