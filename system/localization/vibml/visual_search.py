"""Finding a landmark again by saccades of a log-polar VG-RAM layer (section 3.4.4).

All neurons have their synapses alike and share one memory, which is trained with the landmark at
the centre of attention. A neuron that later recalls an entry knows where it lies from the landmark.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image, Ints
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.system.localization.vibml.neurons import WORD, Patterns, Wiring, patterns_of, recall

FOCAL_LENGTH = 190.0
"""px, to which every image is scaled, so that one camera can find what another was taught."""
_RADII, _SPOKES = np.geomspace(1.5, 16.0, 7), 10
SYNAPSES, _SPREAD, _FIELD = 128, 4.5, 11
"""Per neuron. Their deviation, and how far the furthest lies from it, in pixels."""
NEURONS = 1 + len(_RADII) * _SPOKES
_REACH = math.ceil(_RADII[-1]) + _FIELD
SIDE = 2 * _REACH + 1
"""px, of the square that the layer sees."""
_BLUR, _SURROUND = 0.8, 4.0
"""px. Taking off the second blur leaves the texture, without most of the light."""
_SACCADES, _SETTLED, _AGREEMENT = 5, 0.7, 2.5
"""At most. Then, in pixels: the last saccade, and how near two neurons must point to agree."""
_UNRELATED = 0.36
"""Share of the bits in which chance alone leaves the nearest entry different."""
_RIM, _RIM_MISMATCH = 2 * _SPOKES, 0.37
"""The outer neurons, and the share of their bits that may differ. The inner ones see so little that
they always find something. After a change of light, one landmark in 100 passes at a wrong place."""


class Retina(NamedTuple):
    """An image, prepared for the layer."""

    values: Floats
    scale: Floats
    """Its pixels for one of the image's, across and down."""

    @classmethod
    def of(cls, grey: Image, fx: float, fy: float) -> "Retina":
        size = np.array(grey.shape[::-1])
        scaled = np.rint(size * FOCAL_LENGTH / [fx, fy]).clip(1, 4 * size).astype(np.int64)
        small = cv2.resize(grey, scaled.tolist(), interpolation=cv2.INTER_AREA).astype(np.float32)
        centre, surround = (cv2.GaussianBlur(small, (0, 0), each) for each in (_BLUR, _SURROUND))
        return cls(np.asarray(centre / (surround + 8.0), np.float32), scaled / size)

    def around(self, pixel: Floats, zoom: float) -> Floats:
        """(1, SIDE x SIDE), of what now looks `zoom` times as large as it should."""
        x, y = (pixel + 0.5) * self.scale - 0.5 - zoom * _REACH
        warp, flags = (
            np.array([[zoom, 0, x], [0, zoom, y]]),
            cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR,
        )
        patch = cv2.warpAffine(self.values, warp, (SIDE, SIDE), flags=flags)
        return np.asarray(patch, np.float32).reshape(1, -1)


class SearchLayer(NamedTuple):
    spots: Floats
    """(neurons, 2): px right of and below the centre of attention."""
    wiring: Wiring

    @classmethod
    def wired(cls) -> "SearchLayer":
        rings, spokes = np.indices((len(_RADII), _SPOKES)).reshape(2, -1)
        turns = np.exp(2j * math.pi * (spokes + rings / 2.0) / _SPOKES)
        spots = np.rint(np.append(0.0, _RADII[rings] * turns).view(np.float64).reshape(-1, 2))
        synapses = random_stream(0, "search synapses").normal(0.0, _SPREAD, (SYNAPSES, 2))
        reads = _REACH + spots[:, None] + np.rint(synapses).clip(-_FIELD, _FIELD)
        return cls(spots, (reads @ [1, SIDE]).astype(np.uint32))

    def trained(self, retina: Retina, pixel: Floats) -> Patterns:
        """(neurons, words): the memory of what lies at that pixel."""
        return patterns_of(retina.around(pixel, 1.0), self.wiring)[:, 0]

    def find(
        self, memory: Patterns, retina: Retina, start: Floats, zoom: float, draws: Floats
    ) -> Floats | None:
        """The pixel at which the saccades from `start` come to rest, if it looks as it should."""
        pixel = start
        for _ in range(_SACCADES):
            seen = patterns_of(retina.around(pixel, zoom), self.wiring)
            across, down = _saccade(self.spots, *recall(memory[None], seen, draws))
            pixel = pixel + zoom * np.array([across, down]) / retina.scale
            if math.hypot(across, down) < _SETTLED:
                differing = np.bitwise_count(memory[-_RIM:] ^ seen[-_RIM:, 0]).mean() / WORD
                return pixel if differing <= _RIM_MISMATCH else None
        return None


@kernel
def _saccade(spots: Floats, entries: Ints, distances: Ints) -> tuple[float, float]:
    """Where most activation points."""
    xs, ys, activations = np.empty((3, len(spots)))
    for i in range(len(spots)):
        xs[i], ys[i] = spots[i, 0] - spots[entries[i], 0], spots[i, 1] - spots[entries[i], 1]
        activations[i] = max(1.0 - distances[i] / (_UNRELATED * SYNAPSES), 1e-3)
    best, most = (0.0, 0.0), 0.0
    for i in range(len(spots)):
        x = y = total = 0.0
        for j in range(len(spots)):
            agrees = (xs[j] - xs[i]) ** 2 + (ys[j] - ys[i]) ** 2 <= _AGREEMENT**2
            weight = activations[j] * agrees
            x, y, total = x + weight * xs[j], y + weight * ys[j], total + weight
        if total > most:
            best, most = (x / total, y / total), total
    return best
