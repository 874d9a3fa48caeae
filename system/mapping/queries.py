"""Point, box and ray queries, for a map that is being built and for a stored one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.core.errors import InputError
from trailbed.system.mapping.keys import DEPTH, centres_of, codes_of

MAX_VOXELS = 50_000_000  # The most that are listed. A file of 100 bytes can describe 10^14.


class Occupancy(IntEnum):
    """Names a voxel's state."""

    UNKNOWN = -1
    FREE = 0
    OCCUPIED = 1


class Box(NamedTuple):
    """Holds the voxels of a box query as a dense array."""

    corner: Floats  # The lowest corner of the first voxel.
    log_odds: Floats  # Indexed by x, y and z. NaN where unknown.


class RayEnd(NamedTuple):
    """Describes the voxel at which a ray query stopped."""

    distance: float  # m, at which the ray enters the voxel
    centre: Floats
    occupancy: Occupancy


class VoxelMap(ABC):
    """Implements the queries on top of a look-up by voxel code."""

    resolution: float  # m
    origin: Floats  # The centre of the tree, in the frame of all points that go in or come out.

    @abstractmethod
    def _log_odds_of(self, codes: Ints) -> Floats: ...

    def log_odds(self, points: ArrayLike) -> Floats:
        """Return the log-odds at each of (N, 3) points, NaN where unknown."""
        return self._log_odds_of(codes_of(as_points(points) - self.origin, float(self.resolution)))

    def occupancy(self, points: ArrayLike) -> Ints:
        """Return the `Occupancy` at each of (N, 3) points."""
        log_odds = self.log_odds(points)
        states = [Occupancy.OCCUPIED, Occupancy.FREE]
        return np.select([log_odds >= 0.0, log_odds < 0.0], states, Occupancy.UNKNOWN)

    def box(self, low: ArrayLike, high: ArrayLike) -> Box:
        """Return every voxel from the one that holds `low` to the one that holds `high`."""
        corners = as_points([low, high])
        first, last = np.floor((corners - self.origin) * (1.0 / self.resolution))
        if not (np.isfinite(corners).all() and (corners[0] <= corners[1]).all()):
            raise InputError(f"a box cannot reach from {corners[0]} to {corners[1]}")
        check_voxel_count("the box", np.prod(last - first + 1.0))
        shape = (last - first + 1.0).astype(int)
        corner, log_odds = self.origin + first * self.resolution, np.empty(shape, np.float32)
        across = np.indices((1, *shape[1:])).reshape(3, -1).T + 0.5
        for x, layer in enumerate(log_odds):
            layer.flat = self.log_odds(corner + (across + np.array([x, 0, 0])) * self.resolution)
        return Box(corner, log_odds)

    def cast_ray(
        self,
        start: ArrayLike,
        direction: ArrayLike,
        max_range: float,
        *,
        through_unknown: bool = False,
    ) -> RayEnd | None:
        """Return the first occupied or unknown voxel along a ray, or None if all are free."""
        first, unit = as_points([start, direction])
        if not (np.isfinite([first, unit]).all() and unit.any() and max_range >= 0.0):
            raise InputError(f"a ray cannot run {max_range} m from {first} along {unit}")
        unit = unit / np.linalg.norm(unit)
        max_range = min(max_range, math.sqrt(3.0) * self.resolution * 2**DEPTH)
        crossings, length = [np.zeros(1)], max_range / self.resolution
        for position, rate in zip((first - self.origin) / self.resolution, unit, strict=True):
            if rate:
                to_first_face = 1.0 - position % 1.0 if rate > 0.0 else position % 1.0
                crossings.append(np.arange(to_first_face, length * abs(rate)) / abs(rate))
        entries = np.unique(np.concatenate(crossings)) * self.resolution
        inside = first + unit * (entries + np.append(entries[1:], max_range))[:, None] / 2.0
        states = self.occupancy(inside)
        stops = states == Occupancy.OCCUPIED if through_unknown else states != Occupancy.FREE
        if not stops.any():
            return None
        end = int(stops.argmax())
        voxel = np.floor((inside[end] - self.origin) / self.resolution)
        centre = self.origin + (voxel + 0.5) * self.resolution
        return RayEnd(float(entries[end]), centre, Occupancy(states[end]))

    def centres(self, codes: Ints) -> Points:
        return centres_of(codes, float(self.resolution)) + self.origin


def as_points(points: ArrayLike | Sequence[ArrayLike]) -> Points:
    array = np.asarray(points)
    if array.ndim != 2 or array.shape[1] != 3:
        raise InputError(f"expected points of shape (N, 3), not {array.shape}")
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)


def check_voxel_count(subject: str, count: float) -> None:
    if count > MAX_VOXELS:
        raise InputError(f"{subject} has {count:,.0f} voxels, above the limit of {MAX_VOXELS:,}")
