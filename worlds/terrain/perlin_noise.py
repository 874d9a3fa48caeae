"""Smooth, seeded random fields over the plane, as octaves of Perlin noise.

`noise` fills one tileable table. Each octave is that table, scaled, rotated and shifted at random,
so their sum does not repeat and a kernel can sample it anywhere.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import noise
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel

_TABLE_SIZE = 256
_SAMPLES_PER_LATTICE_CELL = 4
_SAMPLES_PER_WAVELENGTH = 2 * _SAMPLES_PER_LATTICE_CELL  # Perlin's wavelength is about two cells


class NoiseField(NamedTuple):
    """A sum of octaves. Kernels evaluate it with `sample_noise`."""

    table: Floats
    octaves: Floats  # rows of scaled cosine, scaled sine, shift in x, shift in y and amplitude

    def scaled(self, factor: float) -> "NoiseField":
        return NoiseField(self.table, self.octaves * [1.0, 1.0, 1.0, 1.0, factor])

    def at(self, points: Floats) -> Floats:
        """Sample the field at (N, 2) points."""
        values = np.empty(len(points))
        _sample_all(self, np.array(points, dtype=np.float64, order="C"), values)
        return values


def noise_field(rng: np.random.Generator, spectrum: Mapping[float, float]) -> NoiseField:
    """Draw a field. `spectrum` maps each octave's wavelength, in metres, to its sigma."""
    octaves = []
    for wavelength, sigma in spectrum.items():
        angle, scale = rng.uniform(0.0, math.tau), _SAMPLES_PER_WAVELENGTH / wavelength
        shift = rng.uniform(0.0, _TABLE_SIZE, 2)
        octaves.append([scale * math.cos(angle), scale * math.sin(angle), *shift, sigma])
    return NoiseField(_perlin_table(), np.array(octaves))


@cache
def _perlin_table() -> Floats:
    # No `base` argument: with one, pnoise2 reads past the end of its permutation table.
    period = _TABLE_SIZE // _SAMPLES_PER_LATTICE_CELL
    ticks = ((np.arange(_TABLE_SIZE) + 0.5) / _SAMPLES_PER_LATTICE_CELL).tolist()
    table = np.array(
        [[noise.pnoise2(x, y, repeatx=period, repeaty=period) for x in ticks] for y in ticks]
    )
    return (table - table.mean()) / table.std()


@kernel(inline=True)
def _bspline_weights(t: float) -> tuple[float, float, float, float]:
    """Return cubic B-spline weights. The result is C2, since any kink would jolt a wheel."""
    s = 1.0 - t
    inner = (4.0 - 6.0 * t * t + 3.0 * t * t * t) / 6.0, (4.0 - 6.0 * s * s + 3.0 * s * s * s) / 6.0
    return s * s * s / 6.0, inner[0], inner[1], t * t * t / 6.0


@kernel
def sample_noise(field: NoiseField, x: float, y: float) -> float:
    octaves, total = field.octaves, 0.0
    for k in range(len(octaves)):
        u = octaves[k, 0] * x - octaves[k, 1] * y + octaves[k, 2]
        v = octaves[k, 1] * x + octaves[k, 0] * y + octaves[k, 3]
        column, row = math.floor(u), math.floor(v)
        across, along = _bspline_weights(u - column), _bspline_weights(v - row)
        for i in range(4):
            for j in range(4):
                entry = field.table[(row + i) % _TABLE_SIZE, (column + j) % _TABLE_SIZE]
                total += octaves[k, 4] * along[i] * across[j] * entry
    return total


@kernel
def _sample_all(field: NoiseField, points: Floats, values: Floats) -> None:
    for i in range(len(points)):
        values[i] = sample_noise(field, points[i, 0], points[i, 1])
