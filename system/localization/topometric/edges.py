"""A whole-image descriptor that outlasts a change of light: where edges run in which direction.

An edge counts by its strength against those around it, whichever side of it is the brighter. So
neither a dark corner, nor a lamp, nor a sky that has turned black changes much.
"""

import math
from functools import cache

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.jit.kernel import kernel

_WIDTH, _HEIGHT = 160, 120
_ACROSS, _DOWN, _DIRECTIONS = 16, 12, 6
LENGTH = _ACROSS * _DOWN * _DIRECTIONS
_TILE = 4
"""px, across the squares that are summed before they are shared between cells."""
_NEIGHBOURHOOD = 13
"""px, across the square against whose mean an edge's strength counts."""
_FLOOR = 0.5
"""Of the image's mean strength. It keeps the noise of blank regions small."""
_CELL_SIGMA = 0.5
"""In cells."""


def edge_descriptors(image: Image, shifts: tuple[float, ...]) -> Floats:
    """(shifts, LENGTH): with the grid of cells moved sideways by each share of the width."""
    # Averaging by area is slow for an uneven factor, and needless for a small one.
    how = cv2.INTER_AREA if image.shape[1] > 2 * _WIDTH else cv2.INTER_LINEAR
    small = cv2.resize(image, (_WIDTH, _HEIGHT), interpolation=how)
    dx, dy = (cv2.Sobel(small, cv2.CV_32F, *order, ksize=1) for order in ((1, 0), (0, 1)))
    strengths, angles = (np.asarray(each, np.float32) for each in cv2.cartToPolar(dx, dy))
    around = cv2.blur(strengths, (_NEIGHBOURHOOD, _NEIGHBOURHOOD))
    relative = strengths / (around + (_FLOOR * cv2.mean(strengths)[0] + 1e-3))
    tiles = _by_direction(np.asarray(relative, np.float32), angles)
    down, across, _ = tiles.shape
    bands = (_cells(_DOWN, down, (0.0,)) @ tiles.reshape(down, -1)).reshape(_DOWN, across, -1)
    cells = _cells(_ACROSS, across, shifts) @ bands.transpose(1, 0, 2).reshape(across, -1)
    # Noise and blur change how much there is of each direction, all over the image.
    roots = np.sqrt(cells).reshape(len(shifts), -1, _DIRECTIONS)
    means = np.full((1, roots.shape[1]), 1.0 / roots.shape[1], np.float32) @ roots
    return roots.reshape(len(shifts), LENGTH) - np.tile(means[:, 0], roots.shape[1])


@kernel
def _by_direction(strengths: Floats, angles: Floats) -> Floats:
    """The mean over each tile of the strengths, each shared between the two nearest directions."""
    turn = 2 * _DIRECTIONS + 2
    tiles = np.zeros((_HEIGHT // _TILE, _WIDTH // _TILE, turn), np.float32)
    for row in range(_HEIGHT):
        for column in range(_WIDTH):
            direction = angles[row, column] * np.float32(_DIRECTIONS / math.pi)
            lower, y, x = np.uint32(direction), np.uint32(row // _TILE), np.uint32(column // _TILE)
            upper_part = strengths[row, column] * (direction - np.float32(lower))
            tiles[y, x, lower] += strengths[row, column] - upper_part
            tiles[y, x, lower + 1] += upper_part
    folded = np.zeros((*tiles.shape[:2], _DIRECTIONS), np.float32)
    for i in range(len(tiles)):
        for j in range(tiles.shape[1]):
            for each in range(turn):
                folded[i, j, each % _DIRECTIONS] += tiles[i, j, each] * np.float32(1.0 / _TILE**2)
    return folded


@cache
def _cells(count: int, tiles: int, shifts: tuple[float, ...]) -> Floats:
    """(shifts x count, tiles): the weight of each tile in each cell, along one axis."""
    centres = np.add.outer(shifts, (np.arange(count) + 0.5) / count).reshape(-1, 1).clip(0.0, 1.0)
    offsets = ((np.arange(tiles) + 0.5) / tiles - centres) * count / _CELL_SIGMA
    weights = np.exp(-0.5 * offsets**2) * (np.abs(offsets) < 4.0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
