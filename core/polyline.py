"""Lengths along a line of points, (N, 2) or (N, 3)."""

import numpy as np

from trailbed.core.arrays import Floats


def step_lengths(points: Floats) -> Floats:
    """(N - 1,): from each point to the next."""
    lengths: Floats = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return lengths


def lengths_so_far(points: Floats) -> Floats:
    """(N,): from the first point to each."""
    return np.append(0.0, np.cumsum(step_lengths(points)))


def points_at(points: Floats, lengths: Floats) -> Floats:
    """Interpolate the points that lie these lengths along the line."""
    travelled = lengths_so_far(points)
    return np.column_stack([np.interp(lengths, travelled, axis) for axis in points.T])
