"""What a vehicle would hit of a mesh, as thin upright cylinders."""

from functools import lru_cache

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.randomness import random_stream
from trailbed.worlds.meshes.shapes import Shape

_CELL = 0.2
"""m"""
POST_RADIUS = 0.71 * _CELL
HEADROOM = 2.0
"""m. A vehicle passes under what is higher."""
_SAMPLES_PER_CELL, _MOST_SAMPLES = 8, 1_000_000


@lru_cache(maxsize=1024)
def posts_of(shape: Shape) -> Floats:
    """(N, 3): the middle of each cell in which the shape comes low, and its height there."""
    corners = shape.corners[shape.corners[..., 2].min(axis=1) < HEADROOM]
    edges = corners[:, 1:] - corners[:, :1]
    areas = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2.0
    # By length too, or a thin rail would get no samples.
    wanted = _SAMPLES_PER_CELL * (areas / _CELL**2 + np.abs(edges).max(axis=(1, 2)) / _CELL)
    counts = np.ceil(wanted * min(_MOST_SAMPLES / max(wanted.sum(), 1.0), 1.0)).astype(int)
    faces = np.repeat(np.arange(len(corners)), counts)
    weights = random_stream(0, "posts").dirichlet(np.ones(3), len(faces))
    points = np.einsum("nk,nkd->nd", weights, corners[faces])
    points = points[points[:, 2] < HEADROOM]
    cells, which = np.unique(np.round(points[:, :2] / _CELL) @ [1.0, 1j], return_inverse=True)
    heights = np.zeros(len(cells))
    np.maximum.at(heights, which, points[:, 2])
    return np.column_stack([_CELL * cells.real, _CELL * cells.imag, heights])
