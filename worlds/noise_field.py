"""Smooth, seeded random fields over the plane.

`noise` fills one seamless table of Perlin noise. A field is a sum of copies of that table, each
scaled, turned and shifted at random, so it does not repeat and a kernel can sample it anywhere.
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
# Perlin noise rises and falls once in about two cells of its lattice.
_SAMPLES_PER_WAVELENGTH = 2 * _SAMPLES_PER_LATTICE_CELL


class NoiseField(NamedTuple):
    table: Floats
    octaves: Floats
    """Per row: the scaled cosine and sine of its turn, its shift in x and y, its amplitude."""

    def scaled(self, factor: float) -> "NoiseField":
        return NoiseField(self.table, self.octaves * [1.0, 1.0, 1.0, 1.0, factor])

    def at(self, points: Floats) -> Floats:
        """The values at (N, 2) points."""
        values = np.empty(len(points))
        _sample_all(self, np.array(points, dtype=np.float64, order="C"), values)
        return values


def noise_field(rng: np.random.Generator, spectrum: Mapping[float, float]) -> NoiseField:
    """`spectrum` gives the standard deviation at each wavelength, in metres."""
    octaves = []
    for wavelength, deviation in spectrum.items():
        turn, scale = rng.uniform(0.0, math.tau), _SAMPLES_PER_WAVELENGTH / wavelength
        shift = rng.uniform(0.0, _TABLE_SIZE, 2)
        octaves.append([scale * math.cos(turn), scale * math.sin(turn), *shift, deviation])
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
def _spline_weights(t: float) -> tuple[float, float, float, float]:
    """A cubic B-spline's, whose curvature is continuous: a wheel would feel every kink."""
    s = 1.0 - t
    inner = (4.0 - 6.0 * t * t + 3.0 * t * t * t) / 6.0, (4.0 - 6.0 * s * s + 3.0 * s * s * s) / 6.0
    return s * s * s / 6.0, inner[0], inner[1], t * t * t / 6.0


@kernel
def sample(field: NoiseField, x: float, y: float) -> float:
    octaves, total = field.octaves, 0.0
    for k in range(len(octaves)):
        u = octaves[k, 0] * x - octaves[k, 1] * y + octaves[k, 2]
        v = octaves[k, 1] * x + octaves[k, 0] * y + octaves[k, 3]
        column, row = math.floor(u), math.floor(v)
        across, along = _spline_weights(u - column), _spline_weights(v - row)
        for i in range(4):
            for j in range(4):
                entry = field.table[(row + i) % _TABLE_SIZE, (column + j) % _TABLE_SIZE]
                total += octaves[k, 4] * along[i] * across[j] * entry
    return total


@kernel
def _sample_all(field: NoiseField, points: Floats, values: Floats) -> None:
    for i in range(len(points)):
        values[i] = sample(field, points[i, 0], points[i, 1])
