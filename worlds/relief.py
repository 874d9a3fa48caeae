"""The height of the ground, from ridges on the horizon down to washboard. All shapes are chosen."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Settings, Unit
from trailbed.worlds.noise_field import NoiseField, noise_field, sample
from trailbed.worlds.trail import SPACING, TRACK_OFFSET, Place, Stretch, bed_level

BANK_WIDTH = 2.5
"""m over which the trail's bed joins the land"""
WASHBOARD_WAVELENGTH = 1.0
"""m. Real washboard is 0.3 to 1 m long, and a grid of 0.25 m holds none that is shorter."""

# Each spectrum gives the deviation at some wavelengths.
_HILLS = {320.0: 1.0, 150.0: 0.42, 65.0: 0.11}
_BUMPS = {17.0: 1.0, 6.5: 0.45, 2.7: 0.2}
_ROUGHNESS = {5.0: 0.85, 2.1: 0.45, 1.1: 0.25}
_WEAR = {45.0: 0.9, 11.0: 0.45}
_CONTOURS = {130.0: 1.0, 42.0: 0.35, 11.0: 0.07}
_RIDGES = {1700.0: 0.8, 600.0: 0.4, 230.0: 0.12}

_HILL_DRAWS, _ENOUGH_RELIEF = 64, 0.8
_CAMBER = 0.3
"""The share of the land's cross slope that the trail keeps."""
_RUT_HALF_WIDTH = 0.55
"""m. A narrower rut would fall between the grid's samples."""
_DUNE_WAVELENGTH, _WINDWARD_SHARE, _DUNES_RISE = 48.0, 0.7, (4.0, 24.0)
_BENCHES, _BENCH_WIDTH, _FACE_SHARE, _PIT_FLOOR = 4, 13.0, 0.3, 19.0
_BENCHES_RISE = (6.0, 11.0)
_RIDGES_RISE = (120.0, 800.0)
"""m from the trail, between which a landform grows to its full height"""


class ReliefSettings(Settings):
    """The relief is that of Chou's trails, 5 to 9 m. The rest is chosen."""

    relief: Annotated[float, Unit("m")] = Field(
        7.0, ge=0.0, le=500.0, description="Height from the route's lowest to its highest point."
    )
    max_grade: float = Field(
        0.15,
        gt=0.0,
        le=1.0,
        description="Steepest rise over run. A short route gets less relief instead.",
    )
    ridges: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, le=500.0, description="Height of the ridges on the horizon."
    )
    dunes: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, le=12.0, description="Height of dunes from trough to crest."
    )
    benches: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, le=12.0, description="Height of each step in a pit's walls."
    )
    bumpiness: Annotated[float, Unit("m")] = Field(
        0.2, ge=0.0, le=2.0, description="Sigma of the wayside ground's height."
    )
    roughness: Annotated[float, Unit("m")] = Field(
        0.015, ge=0.0, le=0.2, description="Sigma of the trail bed's height."
    )
    trail_width: Annotated[float, Unit("m")] = Field(
        3.2, ge=1.0, le=12.0, description="Width of the trail."
    )
    trail_depth: Annotated[float, Unit("m")] = Field(
        0.15, ge=0.0, le=2.0, description="Depth of the trail below the land beside it."
    )
    banks: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, le=3.0, description="Mean height of the banks along the trail."
    )
    ruts: Annotated[float | None, Unit("m")] = Field(
        None, ge=0.0, le=0.2, description="Mean depth of the ruts. By default twice the roughness."
    )
    washboard: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, le=0.08, description="Greatest height of washboard from trough to crest."
    )


class _Sizes(NamedTuple):
    """In metres, as in the settings."""

    ridges: float
    dunes: float
    benches: float
    half_width: float
    depth: float
    banks: float
    ruts: float
    washboard: float


class Relief(NamedTuple):
    hills: NoiseField
    bumps: NoiseField
    roughness: NoiseField
    wear: NoiseField
    """Makes ruts, washboard and banks come and go."""
    contours: NoiseField
    """Bends the lines of dunes and benches."""
    ridges: NoiseField
    sizes: _Sizes


def relief_of(settings: ReliefSettings, route_points: Floats, seed: int) -> Relief:
    """`route_points` are (N, 2), `SPACING` apart."""

    def field(name: str, spectrum: dict[float, float], scale: float = 1.0) -> NoiseField:
        return noise_field(random_stream(seed, "terrain", name), spectrum).scaled(scale)

    return Relief(
        _hills(settings, route_points, random_stream(seed, "terrain", "hills")),
        field("bumps", _BUMPS, settings.bumpiness),
        field("roughness", _ROUGHNESS, settings.roughness),
        field("wear", _WEAR),
        field("contours", _CONTOURS),
        field("ridges", _RIDGES),
        _Sizes(
            settings.ridges,
            settings.dunes,
            settings.benches,
            settings.trail_width / 2.0,
            settings.trail_depth,
            settings.banks,
            2.0 * settings.roughness if settings.ruts is None else settings.ruts,
            settings.washboard,
        ),
    )


def finer_than(relief: Relief, cell: float) -> Relief:
    """Only what a grid of measured heights, `cell` metres apart, is too coarse to hold."""
    bumps = relief.bumps.octaves.copy()
    bumps[np.array([*_BUMPS]) > 2.0 * cell, -1] = 0.0
    return relief._replace(
        hills=relief.hills.scaled(0.0),
        bumps=relief.bumps._replace(octaves=bumps),
        sizes=relief.sizes._replace(ridges=0.0, dunes=0.0, benches=0.0),
    )


def _hills(settings: ReliefSettings, route_points: Floats, rng: np.random.Generator) -> NoiseField:
    """The first drawn that give the route most of its relief within its grade, or else the best."""
    drawn = []
    for _ in range(_HILL_DRAWS):
        hills = noise_field(rng, _HILLS)
        profile = hills.at(route_points)
        span, steepest = float(np.ptp(profile)), float(np.abs(np.diff(profile)).max()) / SPACING
        relief = min(settings.relief, settings.max_grade / steepest * span)
        drawn.append((relief, hills.scaled(relief / span)))
        if relief >= _ENOUGH_RELIEF * settings.relief:
            break
    return max(drawn, key=lambda candidate: candidate[0])[1]


@kernel
def _smooth_step(share: float) -> float:
    share = min(max(share, 0.0), 1.0)
    return share * share * (3.0 - 2.0 * share)


@kernel(inline=True)
def _risen(place: Place, ends: tuple[float, float]) -> float:
    return _smooth_step((place.remoteness - ends[0]) / (ends[1] - ends[0]))


@kernel
def _hump(offset: float) -> float:
    """1 at 0, and 0 from 1 on to either side."""
    return _smooth_step(1.0 - abs(offset))


@kernel
def _dune(contours: NoiseField, place: Place) -> float:
    """Crests across a west wind, with a gentle windward side and a steep slip face."""
    phase = (place.x / _DUNE_WAVELENGTH + 0.4 * sample(contours, place.x, place.y)) % 1.0
    rise = min(phase / _WINDWARD_SHARE, (1.0 - phase) / (1.0 - _WINDWARD_SHARE))
    height = 1.0 + 0.6 * math.tanh(sample(contours, place.y, -place.x))
    return height * rise**1.5 * _risen(place, _DUNES_RISE)


@kernel
def _benches_climbed(contours: NoiseField, place: Place) -> float:
    """The trail runs along a pit's floor, from which level benches and steep faces rise in turn."""
    outward = place.remoteness - _PIT_FLOOR + 6.0 * sample(contours, place.x, place.y)
    steps = min(max(outward / _BENCH_WIDTH, 0.0), _BENCHES)
    climbed = math.floor(steps) + _smooth_step(steps % 1.0 / _FACE_SHARE)
    return climbed * _risen(place, _BENCHES_RISE)


@kernel(inline=True)
def _landforms(relief: Relief, place: Place) -> float:
    sizes, height = relief.sizes, 0.0
    if sizes.ridges > 0.0 and place.remoteness > _RIDGES_RISE[0]:
        crest = math.exp(-1.3 * math.hypot(sample(relief.ridges, place.x, place.y), 0.1))
        height += sizes.ridges * crest * _risen(place, _RIDGES_RISE)
    if sizes.dunes > 0.0:
        height += sizes.dunes * _dune(relief.contours, place)
    if sizes.benches > 0.0:
        height += sizes.benches * _benches_climbed(relief.contours, place)
    return height


@kernel
def _wear(sizes: _Sizes, place: Place, wear: float) -> float:
    """What traffic and upkeep leave. `wear`, from -1 to 1, trades washboard for ruts."""
    beyond_edge = (place.distance - sizes.half_width) / BANK_WIDTH
    bank = sizes.banks * (1.0 + 0.5 * wear) * _hump(beyond_edge - 1.0)
    rut = sizes.ruts * (1.0 + wear) * _hump((place.distance - TRACK_OFFSET) / _RUT_HALF_WIDTH)
    ripple = 0.5 * sizes.washboard * math.sin(math.tau * place.station / WASHBOARD_WAVELENGTH)
    return bank - rut + ripple * _smooth_step(0.5 - wear) * _smooth_step(-5.0 * beyond_edge)


@kernel(inline=True)
def height_at(relief: Relief, trail: Stretch, place: Place, land: float) -> float:
    """`land` is the height that an elevation file has there, or 0."""
    x, y, sizes = place.x, place.y, relief.sizes
    hills = land + sample(relief.hills, x, y)
    height = hills + sample(relief.bumps, x, y) + _landforms(relief, place)
    up_the_bank = (place.distance - sizes.half_width) / BANK_WIDTH
    if up_the_bank < 1.0:
        level = bed_level(trail, place)
        bed = level + _CAMBER * (hills - level) - sizes.depth
        height = bed + _smooth_step(up_the_bank) * (height - bed)
    if up_the_bank < 2.0:
        height += _wear(sizes, place, math.tanh(sample(relief.wear, x, y)))
    return height + sample(relief.roughness, x, y)
