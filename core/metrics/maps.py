"""Occupancy map accuracy: precision, recall, Chamfer distance and registration error."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats, Ints, Mask, Points
from trailbed.core.metrics.scores import UndefinedError

_BITS = 21  # Per axis, so that a voxel's three indices pack into one integer key
_SHIFTS = np.array([2 * _BITS, _BITS, 0])
_STRIDES = 1 << _SHIFTS
_MIDDLE = 1 << (_BITS - 1)
_SCANS_PER_MERGE = 64
_MATCH_DISTANCE = 2.0  # Voxels. The 26 neighbours are nearer than this, and no other voxel is.
_TRUNCATION = 5  # Voxels, for distances and shifts, so that outliers do not dominate
_TILE = 50  # Voxels along a side. Tiles are registered one by one, as drift varies.
_MIN_GAIN = 0.005  # Fraction of a tile that a step must gain, or flat ground slides on noise
_STEPS = np.vstack([np.eye(3), -np.eye(3)]).astype(np.int64)


class MapMatches(NamedTuple):
    """Truncated nearest-neighbour distances between mapped and true voxels, in voxels."""

    to_true: Floats  # For each mapped voxel
    to_mapped: Floats  # For each true voxel

    @property
    def is_true(self) -> Mask:
        return self.to_true < _MATCH_DISTANCE

    @property
    def is_found(self) -> Mask:
        return self.to_mapped < _MATCH_DISTANCE

    def agreement(self) -> tuple[float, float]:
        """Return the precision and the recall."""
        self._require_voxels()
        return float(self.is_true.mean()), float(self.is_found.mean())

    def chamfer_distance(self) -> float:
        """Average the mean distances of both directions, in voxels."""
        self._require_voxels()
        return float(self.to_true.mean() + self.to_mapped.mean()) / 2.0

    def _require_voxels(self) -> None:
        if not len(self.to_mapped):
            raise UndefinedError("no true surface came within range")
        if not len(self.to_true):
            raise UndefinedError("the map is empty")


class VoxelSet:
    """A voxelized point cloud, whose memory grows with the voxels and not with the points."""

    def __init__(self, size: float) -> None:
        self.size = size
        self._keys: list[Ints] = [np.empty(0, np.int64)]

    def add(self, points: Points) -> None:
        self._keys.append(_sorted_unique(_pack_keys(np.floor(points / self.size).astype(np.int64))))
        if len(self._keys) > _SCANS_PER_MERGE:
            self._merge()

    def indices(self) -> Ints:
        """Return the (N, 3) voxel indices. Voxel i spans i * size to (i + 1) * size."""
        self._merge()
        return ((self._keys[0][:, None] >> _SHIFTS) & ((1 << _BITS) - 1)) - _MIDDLE

    def centres(self) -> Points:
        return (self.indices() + 0.5) * self.size

    def contains(self, keys: Ints) -> Mask:
        """Tell which of these packed keys are in the set, which must not be empty."""
        self._merge()
        own = self._keys[0]
        return np.asarray(own.take(np.searchsorted(own, keys), mode="clip") == keys)

    def _merge(self) -> None:
        if len(self._keys) > 1:
            self._keys = [_sorted_unique(np.concatenate(self._keys))]


def match_voxels(occupied: Points, true_surfaces: VoxelSet) -> MapMatches:
    mapped, true = np.floor(occupied / true_surfaces.size), true_surfaces.indices()
    return MapMatches(_distances(mapped, true), _distances(true, mapped))


def map_error(occupied: Points, true_surfaces: VoxelSet, matches: MapMatches) -> float:
    """Return the root sum of squares of the Chamfer distance and the registration error, in metres.

    The first alone is insensitive to a horizontal shift, since most of a map is ground.
    """
    chamfer = matches.chamfer_distance()
    return true_surfaces.size * math.hypot(chamfer, _registration_error(occupied, true_surfaces))


def _registration_error(occupied: Points, true_surfaces: VoxelSet) -> float:
    """Average over the map's tiles the shift, in voxels, that best registers each to the truth."""
    in_voxels = occupied / true_surfaces.size
    voxels = np.floor(in_voxels).astype(np.int64)
    _, tiles, counts = np.unique(
        _pack_keys(voxels // _TILE * (1, 1, 0)), return_inverse=True, return_counts=True
    )
    # A map in another frame is off the true grid, and rounding it to that is a shift too.
    rounding = np.column_stack([np.bincount(tiles, axis) for axis in (voxels + 0.5 - in_voxels).T])
    shifts = _best_shifts(_pack_keys(voxels), tiles, true_surfaces) + rounding / counts[:, None]
    return float(np.average(np.linalg.norm(shifts, axis=1), weights=counts))


def _best_shifts(keys: Ints, tiles: Ints, true_surfaces: VoxelSet) -> Floats:
    """Register each tile by greedy steps along the axes, while its overlap with the truth grows."""
    counts = np.bincount(tiles)
    min_gain = _MIN_GAIN * counts
    shifts, is_moving = np.zeros((len(counts), 3), np.int64), np.ones(len(counts), bool)
    gained, lost = np.zeros((2, len(counts), len(_STEPS)))
    for steps_left in reversed(range(_TRUNCATION + 1)):
        keys, tiles = keys[is_moving[tiles]], tiles[is_moving[tiles]]
        shifted = keys + (shifts @ _STRIDES)[tiles]
        is_on = true_surfaces.contains(shifted)
        for column, step in enumerate(_STEPS @ _STRIDES):
            would_be = true_surfaces.contains(shifted + step)
            for tally, which in ((gained, would_be & ~is_on), (lost, is_on & ~would_be)):
                tally[is_moving, column] = np.bincount(tiles, which, len(counts))[is_moving]
        is_moving = (gained - lost).max(axis=1) > min_gain
        if steps_left:
            shifts[is_moving] += _STEPS[(gained - lost)[is_moving].argmax(axis=1)]
    # A surface that is a fraction of a voxel off has that fraction of its voxels in the next layer.
    changed = np.maximum(*np.hsplit(gained + lost, 2)) + min_gain[:, None]
    return shifts + (gained[:, :3] - gained[:, 3:]) / changed


def _distances(voxels: Points | Ints, others: Points | Ints) -> Floats:
    tree = KDTree(others, balanced_tree=False)
    distances, _ = tree.query(voxels, distance_upper_bound=_TRUNCATION)
    return np.minimum(distances, _TRUNCATION)


def _pack_keys(indices: Ints) -> Ints:
    return (indices + _MIDDLE) @ _STRIDES


def _sorted_unique(keys: Ints) -> Ints:
    """Do as `np.unique`, but several times as fast, since that hashes."""
    ordered = np.sort(keys)
    return ordered[np.diff(ordered, prepend=-1) != 0]
