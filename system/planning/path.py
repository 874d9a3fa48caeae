"""Path planning by Dijkstra's algorithm, for a disc-shaped vehicle that can turn on the spot."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.errors import InputError, TrailbedError
from trailbed.system.planning.grid import Traversability

_MIN_KNOWN = 0.8  # Of the footprint. With 1, any small hole in the map would block a path.
_MAX_SNAP = 1.0  # m, by which an end may be moved to where the vehicle fits
_NEIGHBOURS = (1, 0), (0, 1), (1, 1), (1, -1)


class NoPathError(TrailbedError):
    """Reports that the map has no drivable path."""


def plan_path(grid: Traversability, start: ArrayLike, goal: ArrayLike) -> Points:
    """Return the (N, 3) cells of the cheapest path between two positions, given as x and y."""
    costs = _costmap(grid)
    first, last = _cell_near(grid, costs, start, "start"), _cell_near(grid, costs, goal, "goal")
    _, previous = dijkstra(_graph(grid, costs), False, first, return_predecessors=True)
    path = [last]
    while path[-1] != first:
        if previous[path[-1]] < 0:
            raise NoPathError("no drivable path joins the start and the goal")
        path.append(previous[path[-1]])
    return np.column_stack([grid.centres, grid.elevation])[path[::-1]]


def _costmap(grid: Traversability) -> Floats:
    """Return the costmap: per metre, and infinite where the vehicle's footprint does not fit."""
    difficulty, centres = grid.difficulty, grid.centres
    is_open, radius = difficulty <= 1.0, grid.limits.width / 2.0
    # An obstacle may lie anywhere in its cell.
    obstacles = KDTree(centres[difficulty > 1.0])
    distance = obstacles.query(centres)[0] - grid.resolution / math.sqrt(2.0)
    known = _share_nearby(grid, is_open, max(radius, grid.resolution))
    fits = is_open & (distance >= radius) & (known >= _MIN_KNOWN)
    inflation = (radius / np.maximum(distance, radius)) ** 2 + (1.0 - known) / (1.0 - _MIN_KNOWN)
    return np.where(fits, 1.0 + difficulty + inflation, np.inf)


def _share_nearby(grid: Traversability, mask: Mask, radius: float) -> Floats:
    cells = radius / grid.resolution
    around = range(-int(cells), int(cells) + 1, max(int(cells) // 6, 1))
    offsets = [(x, y) for x in around for y in around if math.hypot(x, y) <= cells]
    by_number = np.append(False, mask)
    return np.mean([by_number[_beside(grid, offset) + 1] for offset in offsets], axis=0)


def _beside(grid: Traversability, offset: tuple[int, int]) -> Ints:
    """Return the index of the cell at an offset from each, or -1."""
    x, y = np.clip(grid.cells + offset, 0, np.array(grid.numbers.shape[::-1]) - 1).T
    return grid.numbers[y, x] - 1


def _graph(grid: Traversability, costs: Floats) -> coo_array:
    edges = []
    for offset in _NEIGHBOURS:
        others, run = _beside(grid, offset), math.hypot(*offset) * grid.resolution
        rise = np.abs(grid.elevation - grid.elevation[others])
        weights = np.hypot(run, rise) * (costs + costs[others]) / 2.0
        steepest = grid.limits.max_step + run * math.tan(math.radians(grid.limits.max_slope))
        joined = np.flatnonzero((others >= 0) & np.isfinite(weights) & (rise <= steepest))
        edges.append((weights[joined], joined, others[joined]))
    weights, these, those = map(np.concatenate, zip(*edges, strict=True))
    return coo_array((weights, (these, those)), shape=(len(costs), len(costs)))


def _cell_near(grid: Traversability, costs: Floats, position: ArrayLike, name: str) -> int:
    point = np.asarray(position, float)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise InputError(f"the {name} must be two finite numbers, x and y, not {position!r}")
    distances = np.where(np.isfinite(costs), np.hypot(*(grid.centres - point).T), np.inf)
    nearest = int(distances.argmin())
    if not np.isfinite(distances[nearest]):
        raise NoPathError("the vehicle fits nowhere on the map")
    if distances[nearest] > max(_MAX_SNAP, grid.resolution):
        x, y = grid.centres[nearest]
        raise NoPathError(
            f"the ground at the {name} is blocked or unknown. The nearest point where the vehicle "
            f"fits is {x:.1f},{y:.1f}."
        )
    return nearest
