"""Visual search: re-detects a landmark by saccades of a log-polar VG-RAM layer (section 3.4.4).

All neurons have the same synapse layout and share one memory, which is trained with the landmark at
the layer's centre. So the entry that a neuron recalls gives its offset from the landmark.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.system.localization.vibml.vg_ram import WORD_BITS, Patterns, Wiring, binarize, recall

FOCAL_LENGTH = 190.0  # px, to which images are scaled, so that maps carry over between cameras
_RADII = np.geomspace(1.5, 16.0, 7)  # px
_SPOKES = 10
NEURONS = 1 + len(_RADII) * _SPOKES
SYNAPSES = 128  # per neuron
_SYNAPSE_SIGMA = 4.5  # px
_SYNAPSE_REACH = 11  # px
_PATCH_RADIUS = math.ceil(_RADII[-1]) + _SYNAPSE_REACH
PATCH_SIDE = 2 * _PATCH_RADIUS + 1
_BLURS = (0.8, 4.0)  # px; dividing by the second removes most of the illumination
_MAX_SACCADES = 5
_CONVERGED = 0.7  # px, of the last saccade
_CONSENSUS_RADIUS = 2.5  # px, within which two neurons' offsets agree
_CHANCE_DISTANCE = 0.36  # share of the bits in which an unrelated nearest entry differs
# Only the outer neurons verify a match: the inner ones see so little that they always find one.
_RIM = 2 * _SPOKES
_MAX_RIM_DISTANCE = 0.37  # share of bits; after a change of light, 1 false match in 100 passes


class SearchImage(NamedTuple):
    """An image at `FOCAL_LENGTH`, normalized for illumination."""

    values: Floats
    scale: Floats  # its pixels for one of the original's, across and down

    @classmethod
    def create(cls, grey: Image, fx: float, fy: float) -> "SearchImage":
        size = np.array(grey.shape[::-1])
        scaled = np.rint(size * FOCAL_LENGTH / [fx, fy]).clip(1, 4 * size).astype(np.int64)
        small = cv2.resize(grey, scaled.tolist(), interpolation=cv2.INTER_AREA).astype(np.float32)
        centre, surround = (cv2.GaussianBlur(small, (0, 0), sigma) for sigma in _BLURS)
        return cls(np.asarray(centre / (surround + 8.0), np.float32), scaled / size)

    def patch(self, pixel: Floats, zoom: float) -> Floats:
        """Sample a patch as one row, for a landmark that looks `zoom` times its taught size."""
        x, y = (pixel + 0.5) * self.scale - 0.5 - zoom * _PATCH_RADIUS
        warp, size = np.array([[zoom, 0, x], [0, zoom, y]]), (PATCH_SIDE, PATCH_SIDE)
        patch = cv2.warpAffine(
            self.values, warp, size, flags=cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
        )
        return np.asarray(patch, np.float32).reshape(1, -1)


class SearchLayer(NamedTuple):
    """VG-RAM neurons on a log-polar grid."""

    offsets: Floats  # (neurons, 2): px right of and below the centre
    wiring: Wiring

    @classmethod
    def create(cls) -> "SearchLayer":
        rings, spokes = np.indices((len(_RADII), _SPOKES)).reshape(2, -1)
        turns = np.exp(2j * math.pi * (spokes + rings / 2.0) / _SPOKES)
        offsets = np.rint(np.append(0.0, _RADII[rings] * turns).view(np.float64).reshape(-1, 2))
        synapses = random_stream(0, "search synapses").normal(0.0, _SYNAPSE_SIGMA, (SYNAPSES, 2))
        pixels = offsets[:, None] + np.rint(synapses).clip(-_SYNAPSE_REACH, _SYNAPSE_REACH)
        return cls(offsets, ((_PATCH_RADIUS + pixels) @ [1, PATCH_SIDE]).astype(np.uint32))

    def train(self, image: SearchImage, pixel: Floats) -> Patterns:
        """Return the (neurons, words) memory of the landmark at that pixel."""
        return binarize(image.patch(pixel, 1.0), self.wiring)[:, 0]

    def find(
        self, memory: Patterns, image: SearchImage, start: Floats, zoom: float, draws: Floats
    ) -> Floats | None:
        """Return the pixel at which the saccades from `start` converge, if it is verified."""
        pixel = start
        for _ in range(_MAX_SACCADES):
            queries = binarize(image.patch(pixel, zoom), self.wiring)
            across, down = _saccade(self.offsets, *recall(memory[None], queries, draws))
            pixel = pixel + zoom * np.array([across, down]) / image.scale
            if math.hypot(across, down) < _CONVERGED:
                distance = np.bitwise_count(memory[-_RIM:] ^ queries[-_RIM:, 0]).mean() / WORD_BITS
                return pixel if distance <= _MAX_RIM_DISTANCE else None
        return None


@kernel
def _saccade(offsets: Floats, entries: Ints, distances: Ints) -> tuple[float, float]:
    """Return the mean of the cluster of landmark offsets that has the most activation."""
    xs, ys, activations = np.empty((3, len(offsets)))
    for i, entry in enumerate(entries):
        xs[i], ys[i] = offsets[i, 0] - offsets[entry, 0], offsets[i, 1] - offsets[entry, 1]
        activations[i] = max(1.0 - distances[i] / (_CHANCE_DISTANCE * SYNAPSES), 1e-3)
    best, most = (0.0, 0.0), 0.0
    for i in range(len(offsets)):
        x = y = total = 0.0
        for j in range(len(offsets)):
            agrees = (xs[j] - xs[i]) ** 2 + (ys[j] - ys[i]) ** 2 <= _CONSENSUS_RADIUS**2
            weight = activations[j] * agrees
            x, y, total = x + weight * xs[j], y + weight * ys[j], total + weight
        if total > most:
            best, most = (x / total, y / total), total
    return best
