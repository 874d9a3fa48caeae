"""Casting rays into a world: chunk by chunk, through a uniform grid, to the terrain and props."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Record, Records, record_type
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.lie import Vector, vector
from trailbed.core.runtime.threads import computed_once
from trailbed.sim.sensors.lidar.bvh import (
    Bvh,
    Hit,
    Ray,
    build_bvh,
    intersect_bvh,
    reciprocal,
    slab_test,
)
from trailbed.worlds.materials.appearance import Label
from trailbed.worlds.prop_kinds import Instances
from trailbed.worlds.terrain.heightfield import Heightfield, sample_heightfield, tiles_between
from trailbed.worlds.world import World

_CHUNK = 32.0  # m, a whole number of terrain tiles
_CELLS = 16  # along a chunk's side
_CELL = _CHUNK / _CELLS
_CACHED_CHUNKS = 256  # enough for a scan that reaches 200 m all round
_FIRST_GROUND_LABEL = int(Label.DIRT)
_REFINEMENTS = 5

_INSTANCE = record_type(
    [
        ("low", np.float64, 3),  # of its bounding box
        ("high", np.float64, 3),
        ("position", np.float64, 3),
        ("cos", np.float64),  # of its rotation about z, over its scale
        ("sin", np.float64),
        ("inverse_scale", np.float64),
        ("root", np.int64),
    ]
)


class Rays(NamedTuple):
    origins: Points
    directions: Floats  # (N, 3), of unit length


class Hits(NamedTuple):
    """The first intersection of each of N rays."""

    ranges: Floats  # m; the maximum range on a miss
    cosines: Floats  # of the angle of incidence
    labels: Ints  # `Label.SKY` on a miss


class _Chunk(NamedTuple):
    """A square of the world as a uniform grid, numbered row by row from the south-west."""

    terrain: Heightfield
    terrain_tops: Floats  # by cell, the terrain's greatest height
    tops: Floats  # by cell, the greatest height of anything
    top: float
    props: Records
    members: Ints  # indices into `props`, cell after cell
    starts: Ints  # where each cell's members start, and where the last one's end


class RayCaster:
    """Intersects rays with a world. Its only state is caches, so any thread may use it."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._chunk = computed_once(self._build_chunk, _CACHED_CHUNKS)

    @property
    def _bvh(self) -> Bvh:
        return build_bvh(self._world.visit.season, self._world.props.kinds)

    def cast(self, rays: Rays, max_range: float) -> Hits:
        """Find the first hits of rays whose origins are close together."""
        count, bvh = len(rays.origins), self._bvh
        hits = Hits(np.full(count, float(max_range)), np.zeros(count), np.zeros(count, np.int64))
        entering = np.empty(count, np.int64)
        for column, row in _chunks_by_distance(rays, max_range):
            # A chunk that nearer hits occlude is never built.
            if found := _find_entering(rays, hits, column * _CHUNK, row * _CHUNK, entering):
                chunk = self._chunk(column * _CHUNK, row * _CHUNK)
                _trace(chunk, bvh, rays, entering[:found], np.full(len(chunk.props), -1), hits)
        return hits

    def _build_chunk(self, west: float, south: float) -> _Chunk:
        world = self._world
        terrain = world.terrain.around(west + _CHUNK / 2.0, south + _CHUNK / 2.0, 0.49 * _CHUNK)
        step = round(_CELL / terrain.cell)
        windows = np.lib.stride_tricks.sliding_window_view(terrain.heights, (step + 1, step + 1))
        terrain_tops = windows[::step, ::step].max(axis=(2, 3)).astype(np.float64).ravel()

        margins = [kind.radius * kind.scale_range[1] for kind in world.props.kinds]
        props = _instance_records(world.props.near_square(west, south, _CHUNK, margins), self._bvh)
        cells, members = _bin_into_cells(props, np.array([west, south]))
        tops = terrain_tops.copy()
        np.maximum.at(tops, cells, props["high"][members, 2])
        starts = np.searchsorted(cells, np.arange(_CELLS**2 + 1))
        return _Chunk(terrain, terrain_tops, tops, float(tops.max()), props, members, starts)


def _chunks_by_distance(rays: Rays, max_range: float) -> list[tuple[int, ...]]:
    """List the columns and rows of the chunks within range, the nearest first."""
    spans = []
    for origins, directions in zip(rays.origins.T[:2], rays.directions.T[:2], strict=True):
        low = origins.min() + max_range * min(directions.min(), 0.0)
        high = origins.max() + max_range * max(directions.max(), 0.0)
        spans.append(tiles_between(low, high, _CHUNK))
    here = (rays.origins[0, :2] / _CHUNK - 0.5).tolist()
    return sorted(itertools.product(*spans), key=lambda chunk: math.dist(chunk, here))


def _instance_records(props: Instances, bvh: Bvh) -> Records:
    records, sizes, radii = np.zeros(len(props.sizes), _INSTANCE), props.sizes, props.radii
    records["root"], records["position"] = bvh.roots[props.models], props.positions
    records["cos"], records["sin"] = np.cos(props.headings) / sizes, np.sin(props.headings) / sizes
    records["inverse_scale"], roots = 1.0 / sizes, bvh.nodes[records["root"]]
    records["low"] = props.positions + np.column_stack([-radii, -radii, roots["low"][:, 2] * sizes])
    records["high"] = props.positions + np.column_stack([radii, radii, roots["high"][:, 2] * sizes])
    return records


def _bin_into_cells(props: Records, corner: Floats) -> tuple[Ints, Ints]:
    """Return each pair of a cell and a prop whose box overlaps it, sorted by cell."""
    first = np.clip(np.floor((props["low"][:, :2] - corner) / _CELL), 0, _CELLS).astype(int)
    end = np.clip(np.ceil((props["high"][:, :2] - corner) / _CELL), 0, _CELLS).astype(int)
    widths, counts = (end - first)[:, 0], np.prod(end - first, axis=1)
    members = np.repeat(np.arange(len(props)), counts)
    ranks = np.arange(len(members)) - (np.cumsum(counts) - counts)[members]
    rows, columns = np.divmod(ranks, widths[members])
    cells = (first[members, 1] + rows) * _CELLS + first[members, 0] + columns
    order = np.argsort(cells, kind="stable")
    return cells[order], members[order]


@kernel(inline=True)
def _ray(rays: Rays, index: int) -> Ray:
    return Ray(vector(rays.origins[index]), vector(rays.directions[index]))


@kernel(inline=True)
def _point_on(ray: Ray, distance: float) -> Vector:
    (x, y, z), (east, north, up) = ray
    return x + distance * east, y + distance * north, z + distance * up


@kernel(inline=True)
def _clip_to_chunk(ray: Ray, west: float, south: float, top: float) -> tuple[float, float]:
    low, high = (west, south, -1e9), (west + _CHUNK, south + _CHUNK, top)
    return slab_test(ray.origin, reciprocal(ray.direction), low, high)


@without_reference_counts
@kernel
def _find_entering(rays: Rays, hits: Hits, west: float, south: float, entering: Ints) -> int:
    """List the rays that enter a chunk before their nearest hit so far, and count them."""
    count = 0
    for index in range(len(entering)):
        enters, leaves = _clip_to_chunk(_ray(rays, index), west, south, 1e9)
        entering[count] = index
        count += enters < min(leaves, hits.ranges[index])
    return count


@kernel(inline=True)
def _clearance(terrain: Heightfield, ray: Ray, distance: float) -> float:
    x, y, z = _point_on(ray, distance)
    return z - sample_heightfield(terrain, x, y)[0]


@kernel
def _intersect_terrain(terrain: Heightfield, ray: Ray, start: float, end: float, hit: Hit) -> Hit:
    """March in half cells until the ray is below the ground, then refine by regula falsi."""
    east, north, up = ray.direction
    step = 0.5 * terrain.cell / math.sqrt(east * east + north * north)
    near = far = start
    above = below = _clearance(terrain, ray, start)
    while below > 0.0:
        if far >= end:
            return hit
        near, above, far = far, below, min(far + step, end)
        below = _clearance(terrain, ray, far)
    distance = near
    for _ in range(_REFINEMENTS if far > near else 0):
        distance = near + (far - near) * above / (above - below)
        clearance = _clearance(terrain, ray, distance)
        if clearance > 0.0:
            near, above = distance, clearance
        else:
            far, below = distance, clearance
    x, y, _ = _point_on(ray, distance)
    _, slope_x, slope_y, surface = sample_heightfield(terrain, x, y)
    cosine = abs(up - slope_x * east - slope_y * north) / math.sqrt(1.0 + slope_x**2 + slope_y**2)
    return Hit(distance, cosine, _FIRST_GROUND_LABEL + surface)


@kernel(inline=True)
def _intersect_prop(prop: Record, bvh: Bvh, ray: Ray, inverse: Vector, hit: Hit) -> Hit:
    enters, leaves = slab_test(ray.origin, inverse, vector(prop.low), vector(prop.high))
    if enters >= min(leaves, hit.range):
        return hit
    # In the prototype's frame, origin and direction scale alike, so ranges stay in metres.
    (x, y, z), (east, north, up) = ray
    x, y, z = x - prop.position[0], y - prop.position[1], z - prop.position[2]
    cos, sin, scale = prop.cos, prop.sin, prop.inverse_scale
    origin = cos * x + sin * y, cos * y - sin * x, scale * z
    direction = cos * east + sin * north, cos * north - sin * east, scale * up
    return intersect_bvh(bvh, prop.root, Ray(origin, direction), hit)


@kernel(inline=True)
def _traverse(chunk: _Chunk, bvh: Bvh, ray: Ray, index: int, mailbox: Ints, hit: Hit) -> Hit:
    """Visit the cells under a ray in order (Amanatides and Woo, 1987), up to its first hit."""
    terrain, inverse = chunk.terrain, reciprocal(ray.direction)
    enters, end = _clip_to_chunk(ray, terrain.west, terrain.south, chunk.top + 1.0)
    x, y, _ = _point_on(ray, enters)
    column = min(max(int((x - terrain.west) / _CELL), 0), _CELLS - 1)
    row = min(max(int((y - terrain.south) / _CELL), 0), _CELLS - 1)
    eastward, northward = int(inverse[0] > 0.0), int(inverse[1] > 0.0)
    while enters < min(end, hit.range) and 0 <= column < _CELLS and 0 <= row < _CELLS:
        next_column = (terrain.west + (column + eastward) * _CELL - ray.origin[0]) * inverse[0]
        next_row = (terrain.south + (row + northward) * _CELL - ray.origin[1]) * inverse[1]
        leaves, cell = min(min(next_column, next_row), hit.range), row * _CELLS + column
        lowest = min(_point_on(ray, enters)[2], _point_on(ray, leaves)[2])
        if lowest <= chunk.terrain_tops[cell]:
            hit = _intersect_terrain(terrain, ray, enters, leaves, hit)
        if lowest <= chunk.tops[cell]:
            for member in chunk.members[chunk.starts[cell] : chunk.starts[cell + 1]]:
                if mailbox[member] != index:
                    mailbox[member] = index
                    hit = _intersect_prop(chunk.props[member], bvh, ray, inverse, hit)
        enters = leaves
        if next_column < next_row:
            column += 2 * eastward - 1
        else:
            row += 2 * northward - 1
    return hit


@without_reference_counts
@kernel
def _trace(chunk: _Chunk, bvh: Bvh, rays: Rays, which: Ints, mailbox: Ints, hits: Hits) -> None:
    """Update some rays' hits. A prop spans several cells, so `mailbox` holds its last ray."""
    for index in which:
        hit = Hit(hits.ranges[index], hits.cosines[index], hits.labels[index])
        hit = _traverse(chunk, bvh, _ray(rays, index), index, mailbox, hit)
        hits.ranges[index], hits.cosines[index], hits.labels[index] = hit
