"""A whole-image descriptor that outlasts a change of light: where edges run in which direction.

An edge counts by its strength against those around it, whichever side of it is the brighter. So
neither a dark corner, nor a lamp, nor a sky that has turned black changes much.
"""

import math
from functools import cache

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.compiled import kernel

_WIDTH, _HEIGHT = 160, 120
_ACROSS, _DOWN, _DIRECTIONS = 16, 12, 6
LENGTH = _ACROSS * _DOWN * _DIRECTIONS
_NEIGHBOURHOOD = 13
"""px, across the square against whose mean an edge's strength counts."""
_FLOOR = 0.5
"""Of the image's mean strength. It keeps the noise of blank regions small."""
_CELL_SIGMA = 0.5
"""In cells."""


def edge_descriptors(image: Image, shifts: tuple[float, ...]) -> Floats:
    """(shifts, LENGTH): with the grid of cells moved sideways by each share of the width."""
    small = cv2.resize(image, (_WIDTH, _HEIGHT), interpolation=cv2.INTER_AREA)
    dx, dy = (cv2.Sobel(small, cv2.CV_32F, *order, ksize=1) for order in ((1, 0), (0, 1)))
    strengths, angles = cv2.cartToPolar(dx, dy)
    around = cv2.blur(strengths, (_NEIGHBOURHOOD, _NEIGHBOURHOOD))
    relative = strengths / (around + (_FLOOR * cv2.mean(strengths)[0] + 1e-3))
    by_pixel = _by_direction(np.asarray(relative, np.float32), np.asarray(angles, np.float32))
    bands = (_cells(_DOWN, _HEIGHT, (0.0,)) @ by_pixel).reshape(_DOWN, _WIDTH, _DIRECTIONS)
    cells = _cells(_ACROSS, _WIDTH, shifts) @ bands.transpose(1, 0, 2).reshape(_WIDTH, -1)
    # Noise and blur change how much there is of each direction, all over the image.
    roots = np.sqrt(cells).reshape(len(shifts), -1, _DIRECTIONS)
    return (roots - roots.mean(axis=1, keepdims=True)).reshape(len(shifts), LENGTH)


@kernel
def _by_direction(strengths: Floats, angles: Floats) -> Floats:
    """Each pixel's strength, shared between the two nearest directions."""
    shared = np.zeros((_HEIGHT, _WIDTH * _DIRECTIONS), np.float32)
    for row in range(_HEIGHT):
        for column in range(_WIDTH):
            direction = angles[row, column] * (_DIRECTIONS / math.pi)
            lower, first = np.uint32(direction), column * _DIRECTIONS
            upper_part = strengths[row, column] * (direction - lower)
            shared[row, first + lower % _DIRECTIONS] = strengths[row, column] - upper_part
            shared[row, first + (lower + 1) % _DIRECTIONS] = upper_part
    return shared


@cache
def _cells(count: int, pixels: int, shifts: tuple[float, ...]) -> Floats:
    """(shifts x count, pixels): the weight of each pixel in each cell, along one axis."""
    centres = np.add.outer(shifts, (np.arange(count) + 0.5) / count).reshape(-1, 1).clip(0.0, 1.0)
    offsets = ((np.arange(pixels) + 0.5) / pixels - centres) * count / _CELL_SIGMA
    weights = np.exp(-0.5 * offsets**2) * (np.abs(offsets) < 4.0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
