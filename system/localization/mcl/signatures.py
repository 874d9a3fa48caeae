"""A place's signature: which cells of a polar grid round it hold obstacles.

The idea is that of Kim and Kim's Scan Context (2018). A turn only shifts the sectors, so one
circular correlation compares two signatures at all headings.
"""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from trailbed.core.arrays import Floats, Mask, Points

RINGS, SECTORS = 24, 64
_RING_WIDTH = 1.25
"""m"""
_HARMONICS = 20
"""Round a ring. Finer detail does not last from one pass to the next."""
_BLUR = 0.6
"""m, by which a pass may be beside a place."""


def signature(obstacles: Points) -> Mask:
    """(`RINGS`, `SECTORS`), of points in a level frame that faces the way the body does."""
    x, y = obstacles.T[:2]
    rings = (np.hypot(x, y) / _RING_WIDTH).astype(np.int64)
    sectors = np.floor(np.arctan2(y, x) * SECTORS / math.tau).astype(np.int64) % SECTORS
    cells = np.zeros((RINGS, SECTORS), bool)
    cells[rings[rings < RINGS], sectors[rings < RINGS]] = True
    return cells


class SignatureIndex:
    def __init__(self, signatures: Mask) -> None:
        self._spectra = np.ascontiguousarray(_spectra(signatures).transpose(2, 0, 1))
        """(harmonics, places, rings)"""

    def compare(self, live: Mask) -> tuple[Floats, Floats]:
        """For each place, the best correlation, and by how much the body is then turned from it."""
        products = np.matvec(self._spectra, _spectra(live).T.conj())
        correlations = fft.irfft(products.T, SECTORS) * (SECTORS / 2)
        return correlations.max(axis=1), correlations.argmax(axis=1) * (math.tau / SECTORS)


def _spectra(signatures: Mask) -> Floats:
    """Of unit length, and without each ring's mean, which is much the same all through a forest."""
    blurred = gaussian_filter1d(signatures.astype(np.float32), _BLUR / _RING_WIDTH, axis=-2)
    radii = (np.arange(RINGS)[:, None] + 0.5) * _RING_WIDTH
    damping = np.exp(-0.5 * (np.arange(_HARMONICS) * _BLUR / radii) ** 2).astype(np.float32)
    damping[:, 0] = 0.0
    spectra = fft.rfft(blurred)[..., :_HARMONICS] * damping
    return spectra / np.linalg.norm(spectra, axis=(-2, -1), keepdims=True).clip(1e-9)
