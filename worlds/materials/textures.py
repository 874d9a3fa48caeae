"""Procedural textures: tileable ground, bark and stone, and alpha-masked foliage cards.

A texture multiplies its material's colour. Canvases are square, points on them are complex numbers,
and lengths are in texels.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cache, partial

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import fft

from trailbed.core.arrays import Floats, Mask
from trailbed.core.randomness import random_stream

MOTTLE_SIGMA = 0.3
_TILE = 512  # texels along the side of a tileable texture
_CARD = 256  # texels along the side of a card
_SUBTEXEL_BITS = 4

# Brush outlines run from the base at 0 to the tip at 1, and are 1 wide.
_LEAF = np.array([0.0, 0.2 + 0.42j, 0.55 + 0.5j, 1.0, 0.55 - 0.5j, 0.2 - 0.42j])
_BLADE = np.array([0.5j, 1.0, -0.5j])
_STICK = np.array([0.5j, 1.0 + 0.35j, 1.0 - 0.35j, -0.5j])


class Pattern(IntEnum):
    """A texture's index in the atlas. Its name seeds the texture."""

    SOIL = 0
    TURF = 1
    LITTER = 2
    MOTTLE = 3
    FURROWS = 4
    BLOTCHES = 5
    GRANITE = 6
    SPRAY = 7
    BRANCH = 8
    CROWN = 9
    BOUGH = 10
    FROND = 11
    BLADES = 12
    GRAVEL = 13
    RIPPLES = 14
    THIN_SPRAY = 15
    THIN_BRANCH = 16
    BARE_SPRAY = 17
    BARE_BRANCH = 18
    SPIRE = 19
    FLOWER_HEADS = 20


def texture(pattern: Pattern) -> Floats:
    """Paint a square texture with a mean of 1.

    It is tileable unless it is a card. A card is NaN where it is transparent, and its plant's base
    is in the middle of the first row.
    """
    canvas = _PAINTERS[pattern](random_stream(0, "texture", pattern.name))
    return (canvas / np.nanmean(canvas)).astype(np.float32)


@cache
def alpha_mask(pattern: int) -> Mask:
    """Return where a card is opaque. Its rows run from base to tip."""
    return np.isfinite(texture(Pattern(pattern)))


def _fractal(rng: Generator, longest: float, slope: float = 1.0, stretch: float = 1.0) -> Floats:
    """Return tileable noise with a sigma of 1, elongated by `stretch` from row to row.

    Up to the `longest` wavelength, amplitude falls as frequency to the power of `-slope`. A slope
    of 1 gives each octave the same contrast, as in natural images.
    """
    squared = (stretch * fft.fftfreq(_TILE)[:, None]) ** 2 + fft.rfftfreq(_TILE) ** 2
    amplitudes = (squared.astype(np.float32) + longest**-2) ** (-slope / 2.0)
    white = rng.standard_normal((_TILE, _TILE), dtype=np.float32)
    noise = fft.irfft2(fft.rfft2(white) * amplitudes)
    return (noise - noise.mean()) / noise.std()


def _strokes(brush: Floats, bases: ArrayLike, spans: ArrayLike, widths: ArrayLike) -> Floats:
    """Return (N, corners) copies of a brush outline, each from its base to base + span."""
    base, span, width = (np.reshape(column, (-1, 1)) for column in (bases, spans, widths))
    return base + span * (brush.real + 1j * brush.imag * width / np.abs(span))


def _random_points(rng: Generator, count: int) -> Floats:
    return _TILE * (rng.random(count) + 1j * rng.random(count))


def _random_directions(rng: Generator, count: int) -> Floats:
    return np.exp(1j * rng.uniform(0.0, math.tau, count))


def _random_strokes(rng: Generator, brush: Floats, n: int, length: float, width: float) -> Floats:
    sizes = rng.lognormal(0.0, 0.25, n)
    spans = length * sizes * _random_directions(rng, n)
    return _strokes(brush, _random_points(rng, n), spans, width * sizes)


def _paint(canvas: Floats, polygons: Floats, tones: ArrayLike, wrap: bool = False) -> None:
    """Fill convex polygons in order. With `wrap`, what leaves one edge enters at the other."""
    size = len(canvas)
    fills = np.broadcast_to(tones, len(polygons))
    if wrap:
        shifts = size * np.array([x + 1j * y for x in (-1, 0, 1) for y in (-1, 0, 1)])
        offsets = polygons.mean(axis=1)[:, None] + shifts - size * (0.5 + 0.5j)
        reach = size / 2.0 + np.abs(polygons - polygons[:, :1]).max(axis=1, keepdims=True)
        which, shift = np.nonzero(np.maximum(abs(offsets.real), abs(offsets.imag)) < reach)
        polygons, fills = polygons[which] + shifts[shift, None], fills[which]
    corners = np.stack([polygons.real, polygons.imag], axis=-1) * 2**_SUBTEXEL_BITS
    for polygon, tone in zip(corners.astype(np.int32), fills.tolist(), strict=True):
        cv2.fillConvexPoly(canvas, polygon, tone, cv2.LINE_8, _SUBTEXEL_BITS)


def _paint_shadowed(canvas: Floats, polygons: Floats, tones: Floats, rim: float) -> None:
    """Paint polygons with wrapping, each over a drop shadow that is larger by the share `rim`."""
    centres = polygons.mean(axis=1, keepdims=True)
    shades = centres + (polygons - centres) * (1.0 + rim) + rim * (polygons[:, :1] - centres) / 2.0
    interleaved = np.stack([shades, polygons], axis=1).reshape(-1, polygons.shape[1])
    _paint(canvas, interleaved, np.column_stack([0.42 * tones**0.5, tones]).ravel(), wrap=True)


def _stones(rng: Generator, radii: Floats) -> Floats:
    count = len(radii)
    corners = np.exp(2j * np.pi * (np.arange(6) + rng.uniform(-0.35, 0.35, (count, 6))) / 6)
    outlines = corners.real * rng.uniform(1.0, 1.6, (count, 1)) + 1j * corners.imag
    rotated = outlines * (radii * _random_directions(rng, count))[:, None]
    return _random_points(rng, count)[:, None] + rotated


def _soil(rng: Generator) -> Floats:
    canvas, count = np.ones((_TILE, _TILE), np.float32), 1500
    # Small stones far outnumber large ones.
    radii = np.sort(np.minimum(1.1 * (1.0 + rng.pareto(2.0, count)), rng.uniform(4, 8, count)))
    stones = _stones(rng, radii)
    tones = np.where(rng.random(count) < 0.7, 1.55, 0.55) * rng.lognormal(0.0, 0.13, count)
    _paint_shadowed(canvas, stones, tones, rim=0.2)
    _paint(canvas, _random_strokes(rng, _STICK, 30, 22.0, 1.2), 0.5, wrap=True)
    return canvas * np.exp(0.22 * _fractal(rng, 60.0, 0.95))


def _gravel(rng: Generator) -> Floats:
    canvas, count = np.full((_TILE, _TILE), 0.8, np.float32), 6000
    radii = np.sort(np.minimum(1.8 * (1.0 + rng.pareto(3.0, count)), 9.0))
    _paint_shadowed(canvas, _stones(rng, radii), rng.lognormal(0.0, 0.17, count), rim=0.15)
    return canvas * np.exp(0.14 * _fractal(rng, 60.0))


def _ripples(rng: Generator) -> Floats:
    """Paint wind ripples in sand or snow, with almost no finer detail."""
    phases = 26.0 * np.arange(_TILE) / _TILE + 0.5 * _fractal(rng, 130.0, 3.0)
    strength = np.clip(0.25 + 0.25 * _fractal(rng, 250.0, 3.0), 0.0, 0.6)
    return np.exp(strength * np.sin(2.0 * np.pi * phases) + 0.15 * _fractal(rng, 90.0, 1.7))


def _turf(rng: Generator) -> Floats:
    canvas, clumps, blades = np.full((_TILE, _TILE), 0.55, np.float32), 2600, 5
    bases = np.repeat(_random_points(rng, clumps), blades)
    spans = _random_directions(rng, len(bases)) * rng.uniform(5.0, 15.0, len(bases))
    tones = np.repeat(rng.lognormal(0.0, 0.25, clumps), blades) * rng.lognormal(0, 0.25, len(bases))
    _paint(canvas, _strokes(_BLADE, bases + 0.15 * spans, spans, 1.4), tones, wrap=True)
    return canvas * np.exp(0.22 * _fractal(rng, 60.0, 1.2))


def _litter(rng: Generator) -> Floats:
    canvas = np.full((_TILE, _TILE), 0.6, np.float32)
    leaves = _random_strokes(rng, _LEAF, 2400, 13.0, 7.0)
    _paint_shadowed(canvas, leaves, rng.lognormal(0.0, 0.4, len(leaves)), rim=0.2)
    sticks = _random_strokes(rng, _STICK, 30, 70.0, 3.0)
    _paint_shadowed(canvas, sticks, rng.lognormal(0.0, 0.5, len(sticks)), rim=0.05)
    return canvas * np.exp(0.22 * _fractal(rng, 60.0, 1.2))


def _mottle(rng: Generator) -> Floats:
    return np.clip(1.0 + MOTTLE_SIGMA * _fractal(rng, 70.0, 1.35), 0.0, 2.0)


def _furrows(rng: Generator) -> Floats:
    ridges = np.minimum(np.abs(_fractal(rng, 22.0, 2.6, stretch=5.0)), 0.9)
    return (0.3 + ridges) * np.exp(0.3 * _fractal(rng, 150.0, 1.15))


def _blotches(rng: Generator) -> Floats:
    scars = np.clip(2.5 * (_fractal(rng, 90.0, 1.6, stretch=0.35) - 0.7), 0.0, 0.8)
    return (1.0 - scars) * np.exp(0.2 * _fractal(rng, 150.0))


def _granite(rng: Generator) -> Floats:
    cracks = np.minimum(0.5 + 7.0 * np.abs(_fractal(rng, 300.0, 2.1)), 1.0)
    return cracks * np.exp(0.33 * _fractal(rng, 150.0, 1.1))


def _blank_card() -> Floats:
    return np.full((_CARD, _CARD), np.nan, np.float32)


def _leafy_twigs(rng: Generator, leaf: float, twigs: int) -> Floats:
    """Paint twigs that fan out from the base, with leaves of length `leaf` to either side."""
    canvas, base = _blank_card(), _CARD / 2.0
    leaves, twig = 9, 3.0 * leaf
    spread = _CARD / 2.0 - 0.35 * twig - 0.5 * leaf
    middles = base * (1 + 1j) + spread * np.sqrt(rng.random(twigs)) * _random_directions(rng, twigs)
    directions = np.exp(1j * (np.angle(middles - base) + rng.normal(0.0, 0.6, twigs)))
    starts = middles - directions * twig / 2.0
    _paint(canvas, _strokes(_STICK, base, starts[:3] - base, 0.07 * leaf), 0.35)
    _paint(canvas, _strokes(_STICK, starts, directions * twig, 0.05 * leaf), 0.35)

    shape = (twigs, leaves)
    stalks = starts[:, None] + directions[:, None] * twig * np.linspace(0.1, 1.0, leaves)
    angles = (-1) ** np.arange(leaves) * rng.uniform(0.4, 1.3, shape)
    spans = directions[:, None] * np.exp(1j * angles) * leaf * rng.uniform(0.7, 1.15, shape)
    tones = rng.lognormal(0.0, 0.42, (twigs, 1)) * rng.lognormal(0.0, 0.35, shape)
    widths = np.abs(spans) * rng.uniform(0.35, 0.65, shape)
    _paint(canvas, _strokes(_LEAF, stalks, spans, widths), tones.ravel())
    return canvas


def _frond(rng: Generator, ribs: int, sweep: float, ragged: float) -> Floats:
    """Paint a stem whose ribs leave it at `sweep` radians and carry needles or leaflets."""
    canvas, base = _blank_card(), _CARD / 2.0
    _paint(canvas, _strokes(_STICK, base, 0.95j * _CARD, 3.0), 0.45)
    along = np.linspace(0.1, 0.93, 2 * ribs)
    lengths = base * np.minimum(0.45 + 2.5 * along, 1.4 * (1.04 - along)) * 0.95
    lengths *= 1.0 - ragged * rng.random(len(along))
    angles = (-1) ** np.arange(len(along)) * rng.normal(sweep, 0.25 * ragged, len(along))
    starts, spans = base + 1j * _CARD * along, 1j * np.exp(1j * angles) * lengths
    _paint(canvas, _strokes(_STICK, starts, spans, 3.0), 0.6)

    steps = np.linspace(0.05, 0.97, 30)
    shape = (len(along), len(steps))
    roots = starts[:, None] + spans[:, None] * steps
    directions = (spans / lengths)[:, None] * np.exp(0.9j * (-1) ** np.arange(len(steps)))
    needles = directions * (13.0 - 7.0 * steps) * (1.0 + ragged * rng.uniform(-1.0, 1.5, shape))
    tones = rng.lognormal(0.0, 0.25, (len(along), 1)) * rng.lognormal(0.0, 0.2, shape)
    _paint(canvas, _strokes(_BLADE, roots, needles, 3.5), (tones * (0.6 + steps)).ravel())
    return canvas


def _grass_blades(rng: Generator) -> Floats:
    canvas, count, joints = _blank_card(), 30, 6
    leans = rng.uniform(-1.0, 1.0, (count, 1))
    along = np.linspace(0.0, 1.0, joints + 1)
    across = 0.5 + 0.3 * leans + (0.05 * leans + rng.uniform(-0.14, 0.14, (count, 1))) * along**2
    spines = _CARD * (across + 1j * rng.uniform(0.25, 1.0, (count, 1)) * along)
    widths = np.tile(3.2 * (1.05 - along[:-1] ** 2), count)
    tones = rng.lognormal(0.0, 0.35, (count, 1)) * (0.55 + 0.7 * along[:-1])
    _paint(canvas, _strokes(_STICK, spines[:, :-1], np.diff(spines), widths), tones.ravel())
    return canvas


def _bare_twigs(rng: Generator, forks: int, width: float) -> Floats:
    """Paint shoots from the base that fork repeatedly, ever shorter and thinner."""
    canvas = _blank_card()
    starts, spans = np.full(3, _CARD / 2.0 + 0j), 0.3j * _CARD * np.exp(0.55j * np.arange(-1, 2))
    for _ in range(forks):
        on_card = np.abs(starts + spans - _CARD * (0.5 + 0.5j)) < _CARD / 2.0
        starts, spans = starts[on_card], spans[on_card]
        _paint(canvas, _strokes(_STICK, starts, spans, width), rng.lognormal(0, 0.25, len(starts)))
        starts = np.concatenate([starts + spans, starts + 0.6 * spans])
        angles = np.concatenate(rng.normal(0.0, [[0.3], [0.8]], (2, len(spans))))
        spans, width = np.tile(spans, 2) * 0.74 * np.exp(1j * angles), 0.6 * width
    return canvas


def _spruce_billboard(rng: Generator) -> Floats:
    """Paint a whole spruce from the side, as tiers of drooping boughs."""
    canvas, count = _blank_card(), 420
    heights = rng.uniform(0.06, 1.0, count)
    reaches = (1.03 - heights) * (0.8 + 0.2 * np.sin(75.0 * heights)) * rng.uniform(-1, 1, count)
    spans = _CARD * (0.5 * reaches - 0.05j * (np.abs(reaches) + 0.3))
    tones = rng.lognormal(0.0, 0.4, count)
    _paint(canvas, _strokes(_LEAF, _CARD * (0.5 + 1j * heights), spans, 5.0), tones)
    return canvas


def _flower_heads(rng: Generator) -> Floats:
    canvas, count, petals = _blank_card(), 14, 6
    centres = _CARD * (rng.uniform(0.1, 0.9, count) + 1j * rng.uniform(0.55, 0.93, count))
    spans = rng.uniform(5.0, 9.0, (count, 1)) * np.exp(2j * np.pi * np.arange(petals) / petals)
    tones = rng.uniform(0.8, 1.1, count * petals)
    _paint(canvas, _strokes(_LEAF, np.repeat(centres, petals), spans, 6.0), tones)
    return canvas


_PAINTERS: dict[Pattern, Callable[[Generator], Floats]] = {
    Pattern.SOIL: _soil,
    Pattern.TURF: _turf,
    Pattern.LITTER: _litter,
    Pattern.MOTTLE: _mottle,
    Pattern.FURROWS: _furrows,
    Pattern.BLOTCHES: _blotches,
    Pattern.GRANITE: _granite,
    Pattern.SPRAY: partial(_leafy_twigs, leaf=15.0, twigs=50),
    Pattern.BRANCH: partial(_leafy_twigs, leaf=10.0, twigs=110),
    Pattern.CROWN: partial(_leafy_twigs, leaf=8.5, twigs=170),
    Pattern.BOUGH: partial(_frond, ribs=11, sweep=0.95, ragged=0.45),
    Pattern.FROND: partial(_frond, ribs=10, sweep=1.35, ragged=0.1),
    Pattern.BLADES: _grass_blades,
    Pattern.GRAVEL: _gravel,
    Pattern.RIPPLES: _ripples,
    Pattern.THIN_SPRAY: partial(_leafy_twigs, leaf=13.0, twigs=36),
    Pattern.THIN_BRANCH: partial(_leafy_twigs, leaf=8.5, twigs=85),
    Pattern.BARE_SPRAY: partial(_bare_twigs, forks=4, width=3.4),
    Pattern.BARE_BRANCH: partial(_bare_twigs, forks=5, width=4.0),
    Pattern.SPIRE: _spruce_billboard,
    Pattern.FLOWER_HEADS: _flower_heads,
}
