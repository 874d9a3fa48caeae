"""How well a map's occupied voxels agree with the true surfaces."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.metrics.scores import UndefinedError

_BITS = 21
"""Per axis, so that a voxel's three indices pack into one integer"""
_SHIFTS = np.array([2 * _BITS, _BITS, 0])
_STRIDES = 1 << _SHIFTS
_MIDDLE = 1 << (_BITS - 1)
_SCANS_PER_MERGE = 64
_PAST_THE_NEIGHBOURS = 2.0
"""Voxels. The 26 neighbours are nearer than this, and no other voxel is."""
_LARGEST_DISTANCE = 5
"""Voxels, at which distances and shifts are truncated so that outliers do not dominate"""
_TILE = 50
"""Voxels, along each side of the squares that are registered one by one, as drift varies"""
_LEAST_GAIN = 0.005
"""The share of a tile's voxels that a step must gain, or level ground would slide on noise"""
_STEPS = np.vstack([np.eye(3), -np.eye(3)]).astype(np.int64)


class MapMatches(NamedTuple):
    """How far each voxel is from the nearest of the other kind, in voxels and truncated."""

    to_true: Floats
    """For each that is mapped."""
    to_mapped: Floats
    """For each that is true."""

    @property
    def is_true(self) -> Mask:
        return self.to_true < _PAST_THE_NEIGHBOURS

    @property
    def is_found(self) -> Mask:
        return self.to_mapped < _PAST_THE_NEIGHBOURS

    def agreement(self) -> tuple[float, float]:
        """Precision and recall."""
        self._require_both_kinds()
        return float(self.is_true.mean()), float(self.is_found.mean())

    def chamfer_distance(self) -> float:
        """Average the mean distances of both directions, in voxels."""
        self._require_both_kinds()
        return float(self.to_true.mean() + self.to_mapped.mean()) / 2.0

    def _require_both_kinds(self) -> None:
        if not len(self.to_mapped):
            raise UndefinedError("no true surface came within range")
        if not len(self.to_true):
            raise UndefinedError("the map is empty")


class VoxelSet:
    """The voxels that points have fallen into. It grows with them, not with the points."""

    def __init__(self, size: float) -> None:
        self.size = size
        self._codes: list[Ints] = [np.empty(0, np.int64)]

    def add(self, points: Points) -> None:
        self._codes.append(_distinct(_packed(np.floor(points / self.size).astype(np.int64))))
        if len(self._codes) > _SCANS_PER_MERGE:
            self._merge()

    def indices(self) -> Ints:
        """(N, 3). Voxel i spans i * size to (i + 1) * size."""
        self._merge()
        return ((self._codes[0][:, None] >> _SHIFTS) & ((1 << _BITS) - 1)) - _MIDDLE

    def centres(self) -> Points:
        return (self.indices() + 0.5) * self.size

    def holds(self, codes: Ints) -> Mask:
        """Tell which of these packed indices are in the set, which must not be empty."""
        self._merge()
        own = self._codes[0]
        return np.asarray(own.take(np.searchsorted(own, codes), mode="clip") == codes)

    def _merge(self) -> None:
        if len(self._codes) > 1:
            self._codes = [_distinct(np.concatenate(self._codes))]


def match_voxels(occupied: Points, true_surfaces: VoxelSet) -> MapMatches:
    mapped, true = np.floor(occupied / true_surfaces.size), true_surfaces.indices()
    return MapMatches(_distances(mapped, true), _distances(true, mapped))


def map_error(occupied: Points, true_surfaces: VoxelSet, matches: MapMatches) -> float:
    """Give the root sum of squares of the Chamfer distance and the registration error, in metres.

    The first alone hardly notices a horizontal shift, along which most of a map is ground.
    """
    chamfer = matches.chamfer_distance()
    return true_surfaces.size * math.hypot(chamfer, _registration_error(occupied, true_surfaces))


def _registration_error(occupied: Points, true_surfaces: VoxelSet) -> float:
    """Average over the map's tiles the shift, in voxels, that lays each best on the truth."""
    in_voxels = occupied / true_surfaces.size
    voxels = np.floor(in_voxels).astype(np.int64)
    _, tiles, counts = np.unique(
        _packed(voxels // _TILE * (1, 1, 0)), return_inverse=True, return_counts=True
    )
    # A map in another frame is off the true grid, and rounding it to that is a shift too.
    rounding = np.column_stack([np.bincount(tiles, axis) for axis in (voxels + 0.5 - in_voxels).T])
    shifts = _best_shifts(_packed(voxels), tiles, true_surfaces) + rounding / counts[:, None]
    return float(np.average(np.linalg.norm(shifts, axis=1), weights=counts))


def _best_shifts(codes: Ints, tiles: Ints, true_surfaces: VoxelSet) -> Floats:
    """Step each tile along the axes for as long as more of its voxels then lie on true ones."""
    counts = np.bincount(tiles)
    least_gain = _LEAST_GAIN * counts
    shifts, is_moving = np.zeros((len(counts), 3), np.int64), np.ones(len(counts), bool)
    gained, lost = np.zeros((2, len(counts), len(_STEPS)))
    for steps_left in reversed(range(_LARGEST_DISTANCE + 1)):
        codes, tiles = codes[is_moving[tiles]], tiles[is_moving[tiles]]
        shifted = codes + (shifts @ _STRIDES)[tiles]
        is_on = true_surfaces.holds(shifted)
        for column, step in enumerate(_STEPS @ _STRIDES):
            would_be = true_surfaces.holds(shifted + step)
            for tally, which in ((gained, would_be & ~is_on), (lost, is_on & ~would_be)):
                tally[is_moving, column] = np.bincount(tiles, which, len(counts))[is_moving]
        is_moving = (gained - lost).max(axis=1) > least_gain
        if steps_left:
            shifts[is_moving] += _STEPS[(gained - lost)[is_moving].argmax(axis=1)]
    # A surface that is a fraction of a voxel off has that share of its voxels in the next layer.
    changed = np.maximum(*np.hsplit(gained + lost, 2)) + least_gain[:, None]
    return shifts + (gained[:, :3] - gained[:, 3:]) / changed


def _distances(voxels: Points | Ints, others: Points | Ints) -> Floats:
    tree = KDTree(others, balanced_tree=False)
    distances, _ = tree.query(voxels, distance_upper_bound=_LARGEST_DISTANCE)
    return np.minimum(distances, _LARGEST_DISTANCE)


def _packed(indices: Ints) -> Ints:
    return (indices + _MIDDLE) @ _STRIDES


def _distinct(codes: Ints) -> Ints:
    """Several times as fast as `np.unique`, which hashes."""
    ordered = np.sort(codes)
    return ordered[np.diff(ordered, prepend=-1) != 0]
