"""Casting rays into a world: patch by patch, and within a patch cell by cell."""

import itertools
import math

import numpy as np

from trailbed.core.arrays import Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.threads import computed_once
from trailbed.core.vectors import Vector, vector
from trailbed.sim.lidar.models import Models, meet_model, models_in
from trailbed.sim.lidar.patch import CELL, CELLS, SIDE, Patch, patch_of
from trailbed.sim.lidar.rays import (
    Hit,
    Hits,
    Ray,
    Rays,
    inverse,
    point_on,
    through_box,
)
from trailbed.sim.render.mesh import Record
from trailbed.worlds.ground import Ground, ground_at
from trailbed.worlds.materials import Label
from trailbed.worlds.world import World

_PATCHES_KEPT = 256
"""Enough for a scan that reaches 200 m all round."""
_FIRST_GROUND_LABEL = int(Label.DIRT)
_REFINEMENTS = 5


class Scene:
    """It keeps only caches, so any thread may cast any rays at any time."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._patch = computed_once(self._make_patch, _PATCHES_KEPT)

    def cast(self, rays: Rays, max_range: float) -> Hits:
        """The rays are to start near each other."""
        count, models = len(rays.origins), self._models()
        hits = Hits(np.full(count, float(max_range)), np.zeros(count), np.zeros(count, np.int64))
        crossing = np.empty(count, np.int64)
        for column, row in _squares_by_distance(rays, max_range):
            # A patch that nearer things hide is never made.
            if found := _find_crossing(rays, hits, column * SIDE, row * SIDE, crossing):
                patch = self._patch(column, row)
                last_rays = np.full(len(patch.props), -1)
                _trace(patch, models, rays, crossing[:found], last_rays, hits)
        return hits

    def _make_patch(self, column: int, row: int) -> Patch:
        return patch_of(self._world, self._models(), column, row)

    def _models(self) -> Models:
        return models_in(self._world.visit.season, self._world.props.kinds)


def _squares_by_distance(rays: Rays, max_range: float) -> list[tuple[int, ...]]:
    """The columns and rows of the patches within reach, the nearest first."""
    spans = []
    for starts, ways in zip(rays.origins.T[:2], rays.directions.T[:2], strict=True):
        low = starts.min() + max_range * min(ways.min(), 0.0)
        high = starts.max() + max_range * max(ways.max(), 0.0)
        spans.append(range(math.floor(low / SIDE), math.floor(high / SIDE) + 1))
    here = (rays.origins[0, :2] / SIDE - 0.5).tolist()
    return sorted(itertools.product(*spans), key=lambda square: math.dist(square, here))


@kernel(inline=True)
def _through_square(ray: Ray, west: float, south: float, top: float) -> tuple[float, float]:
    low, high = (west, south, -1e9), (west + SIDE, south + SIDE, top)
    return through_box(ray.origin, inverse(ray.direction), low, high)


@kernel(inline=True)
def _ray(rays: Rays, index: int) -> Ray:
    return Ray(vector(rays.origins[index]), vector(rays.directions[index]))


@without_reference_counts
@kernel
def _find_crossing(rays: Rays, hits: Hits, west: float, south: float, crossing: Ints) -> int:
    """List the rays that get as far as a square, and count them."""
    count = 0
    for index in range(len(crossing)):
        enters, leaves = _through_square(_ray(rays, index), west, south, 1e9)
        crossing[count] = index
        count += enters < min(leaves, hits.ranges[index])
    return count


@kernel(inline=True)
def _clearance(ground: Ground, ray: Ray, distance: float) -> float:
    x, y, z = point_on(ray, distance)
    return z - ground_at(ground, x, y)[0]


@kernel
def _meet_ground(ground: Ground, ray: Ray, start: float, end: float, nearest: Hit) -> Hit:
    """Step half a grid cell at a time until the ray is underground, then close in by chords."""
    east, north, up = ray.direction
    step = 0.5 * ground.cell / math.sqrt(east * east + north * north)
    near = far = start
    above = below = _clearance(ground, ray, start)
    while below > 0.0:
        if far >= end:
            return nearest
        near, above, far = far, below, min(far + step, end)
        below = _clearance(ground, ray, far)
    distance = near
    for _ in range(_REFINEMENTS if far > near else 0):
        distance = near + (far - near) * above / (above - below)
        clearance = _clearance(ground, ray, distance)
        if clearance > 0.0:
            near, above = distance, clearance
        else:
            far, below = distance, clearance
    x, y, _ = point_on(ray, distance)
    _, slope_x, slope_y, surface = ground_at(ground, x, y)
    cosine = abs(up - slope_x * east - slope_y * north) / math.sqrt(1.0 + slope_x**2 + slope_y**2)
    return Hit(distance, cosine, _FIRST_GROUND_LABEL + surface)


@kernel(inline=True)
def _in_frame_of(prop: Record, ray: Ray) -> Ray:
    """Origin and direction shrink alike, so that ranges stay in metres."""
    (x, y, z), (east, north, up) = ray
    x, y, z = x - prop.position[0], y - prop.position[1], z - prop.position[2]
    cos, sin, shrink = prop.cos, prop.sin, prop.shrink
    return Ray(
        (cos * x + sin * y, cos * y - sin * x, shrink * z),
        (cos * east + sin * north, cos * north - sin * east, shrink * up),
    )


@kernel(inline=True)
def _meet_prop(prop: Record, models: Models, ray: Ray, slowness: Vector, nearest: Hit) -> Hit:
    enters, leaves = through_box(ray.origin, slowness, vector(prop.low), vector(prop.high))
    if enters >= min(leaves, nearest.range):
        return nearest
    return meet_model(models, prop.root, _in_frame_of(prop, ray), nearest)


@kernel(inline=True)
def _walk(patch: Patch, models: Models, ray: Ray, index: int, last_rays: Ints, hit: Hit) -> Hit:
    """Visit the cells under a ray in order (Amanatides and Woo, 1987), up to its first hit."""
    ground, slowness = patch.ground, inverse(ray.direction)
    enters, end = _through_square(ray, ground.west, ground.south, patch.top + 1.0)
    x, y, _ = point_on(ray, enters)
    column = min(max(int((x - ground.west) / CELL), 0), CELLS - 1)
    row = min(max(int((y - ground.south) / CELL), 0), CELLS - 1)
    eastward, northward = int(slowness[0] > 0.0), int(slowness[1] > 0.0)
    while enters < min(end, hit.range) and 0 <= column < CELLS and 0 <= row < CELLS:
        next_column = (ground.west + (column + eastward) * CELL - ray.origin[0]) * slowness[0]
        next_row = (ground.south + (row + northward) * CELL - ray.origin[1]) * slowness[1]
        leaves, cell = min(min(next_column, next_row), hit.range), row * CELLS + column
        lowest = min(point_on(ray, enters)[2], point_on(ray, leaves)[2])
        if lowest <= patch.ground_tops[cell]:
            hit = _meet_ground(ground, ray, enters, leaves, hit)
        if lowest <= patch.tops[cell]:
            for member in patch.members[patch.starts[cell] : patch.starts[cell + 1]]:
                if last_rays[member] != index:
                    last_rays[member] = index
                    hit = _meet_prop(patch.props[member], models, ray, slowness, hit)
        enters = leaves
        if next_column < next_row:
            column += 2 * eastward - 1
        else:
            row += 2 * northward - 1
    return hit


@without_reference_counts
@kernel
def _trace(
    patch: Patch, models: Models, rays: Rays, which: Ints, last_rays: Ints, hits: Hits
) -> None:
    """`last_rays` notes for each prop the last ray that tried it, as a prop spans several cells."""
    for index in which:
        hit = Hit(hits.ranges[index], hits.cosines[index], hits.labels[index])
        hit = _walk(patch, models, _ray(rays, index), index, last_rays, hit)
        hits.ranges[index], hits.cosines[index], hits.labels[index] = hit
