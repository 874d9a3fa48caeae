"""Finding points among a frame's features. The matches count them in the order given."""

from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.descriptors import CLEAR_RATIO, Descriptors, are_apart, hamming
from trailbed.system.slam.features import Features
from trailbed.system.slam.local_map import LocalMap
from trailbed.system.slam.map import Matches
from trailbed.system.slam.reprojection import MIN_DEPTH

_MAX_DISTANCE = 64
"""Bits, of 256."""
_SCALE_TOLERANCE = 1.45
_CELL = 16
"""Pixels."""
_OWNER, _DISTANCE = 0, 1
"""The columns of the claims, which have a row for each feature."""


class _Windows(NamedTuple):
    """The square in which to look for each point, and the scale that it should have."""

    centres: Floats
    """(N, 2): column and row"""
    reaches: Floats
    scales: Floats


class _Grid(NamedTuple):
    """Features by cell, row after row."""

    starts: Ints
    """Each cell's first entry, and then their count."""
    features: Ints
    across: int
    down: int


def match_by_projection(
    points: LocalMap,
    features: Features,
    camera_from_map: Pose,
    camera: StereoCamera,
    radius: float,
) -> Matches:
    """Look for each point within `radius` pixels of where, and at the size, it should appear."""
    points_camera = camera_from_map.apply(points.positions)
    ahead = np.flatnonzero(points_camera[:, 2] > MIN_DEPTH)
    pixels = camera.project(points_camera[ahead])
    is_inside = camera.contains(pixels)
    visible = ahead[is_inside]
    scales = points.sizes[visible] / points_camera[visible, 2]
    scales = np.clip(scales, 1.0, features.scales.max(initial=1.0))
    windows = _Windows(pixels[is_inside, :2], radius + 2.0 * scales, scales)
    grid = _grid(features, camera)
    found, seen = _matches(_claim_in_windows(points.descriptors[visible], windows, grid, features))
    return Matches(visible[found], seen)


def match_by_descriptor(descriptors: Descriptors, features: Features) -> Matches:
    """Look for each everywhere."""
    return _matches(_claim_anywhere(np.array(descriptors), features))


def _matches(claims: Ints) -> Matches:
    found = np.flatnonzero(claims[:, _OWNER] >= 0)
    return Matches(points=claims[found, _OWNER], features=found)


def _grid(features: Features, camera: StereoCamera) -> _Grid:
    across, down = camera.width // _CELL + 1, camera.height // _CELL + 1
    columns, rows = (features.pixels[:, :2].astype(np.int64) // _CELL).T
    cells = rows.clip(0, down - 1) * across + columns.clip(0, across - 1)
    starts = np.append(0, np.cumsum(np.bincount(cells, minlength=across * down)))
    return _Grid(starts, np.argsort(cells, kind="stable"), across, down)


@kernel
def _claim_in_windows(
    descriptors: Descriptors, windows: _Windows, grid: _Grid, features: Features
) -> Ints:
    pixels, scales, _ = features
    claims, candidates = _no_claims(len(scales)), np.empty(len(scales) + 1, np.int64)
    distances = np.empty(len(scales), np.int64)
    for i in range(len(descriptors)):
        column, row, reach = windows.centres[i, 0], windows.centres[i, 1], windows.reaches[i]
        least, most = windows.scales[i] / _SCALE_TOLERANCE, windows.scales[i] * _SCALE_TOLERANCE
        left, right = _cells_within(column, reach, grid.across)
        top, bottom = _cells_within(row, reach, grid.down)
        count = 0
        for cell in range(top * grid.across, bottom * grid.across, grid.across):
            for entry in range(grid.starts[cell + left], grid.starts[cell + right]):
                candidates[count] = j = grid.features[entry]
                is_close = max(abs(pixels[j, 0] - column), abs(pixels[j, 1] - row)) <= reach
                count += is_close & (least <= scales[j]) & (scales[j] <= most)
        _claim(descriptors, i, features, candidates, count, distances, claims)
    return claims


@kernel
def _claim_anywhere(descriptors: Descriptors, features: Features) -> Ints:
    count = len(features.scales)
    claims, candidates, distances = _no_claims(count), np.arange(count), np.empty(count, np.int64)
    for i in range(len(descriptors)):
        _claim(descriptors, i, features, candidates, count, distances, claims)
    return claims


@kernel(inline=True)
def _cells_within(centre: float, reach: float, cells: int) -> tuple[int, int]:
    return max(int((centre - reach) / _CELL), 0), min(int((centre + reach) / _CELL) + 1, cells)


@kernel(inline=True)
def _no_claims(count: int) -> Ints:
    claims = np.empty((count, 2), np.int64)
    for j in range(count):
        claims[j, _OWNER], claims[j, _DISTANCE] = -1, _MAX_DISTANCE + 1
    return claims


@kernel(inline=True)
def _claim(
    descriptors: Descriptors,
    i: int,
    features: Features,
    candidates: Ints,
    count: int,
    distances: Ints,
    claims: Ints,
) -> None:
    """Descriptor `i` takes its clear best candidate, unless a more similar one has it."""
    best, least = 0, _MAX_DISTANCE + 1
    for k in range(count):
        distances[k] = distance = hamming(descriptors, i, features.descriptors, candidates[k])
        if distance < least:
            best, least = candidates[k], distance
    if least > _MAX_DISTANCE or least >= claims[best, _DISTANCE]:
        return
    for k in range(count):
        if CLEAR_RATIO * distances[k] <= least and are_apart(
            features.pixels, features.scales, best, candidates[k]
        ):
            return
    claims[best, _OWNER], claims[best, _DISTANCE] = i, least
