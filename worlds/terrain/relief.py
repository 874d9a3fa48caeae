"""Procedural terrain height: hills, ridges, dunes, benches, and the trail's ruts and washboard."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Settings, Unit
from trailbed.worlds.terrain.centre_line import (
    SAMPLE_SPACING,
    TRACK_OFFSET,
    TrailPoint,
    TrailSamples,
    bed_height,
)
from trailbed.worlds.terrain.perlin_noise import NoiseField, noise_field, sample_noise

# Noise spectra, as sigma by wavelength in metres. These and all the shapes below are chosen.
_HILLS = {320.0: 1.0, 150.0: 0.42, 65.0: 0.11}
_BUMPS = {17.0: 1.0, 6.5: 0.45, 2.7: 0.2}
_ROUGHNESS = {5.0: 0.85, 2.1: 0.45, 1.1: 0.25}
_WEAR = {45.0: 0.9, 11.0: 0.45}
_WARP = {130.0: 1.0, 42.0: 0.35, 11.0: 0.07}
_RIDGES = {1700.0: 0.8, 600.0: 0.4, 230.0: 0.12}

BANK_WIDTH = 2.5  # m over which the trail's bed blends into the terrain
_WASHBOARD_WAVELENGTH = 1.0  # m; real ones are 0.3 to 1 m, but a 0.25 m grid resolves no less
_RUT_HALF_WIDTH = 0.55  # m; a narrower rut would fall between the grid's samples
_CAMBER = 0.3  # share of the terrain's cross slope that the trail keeps
_MAX_HILL_DRAWS = 64
_ENOUGH_RELIEF = 0.8  # share of the requested relief at which a draw is accepted
_DUNE_WAVELENGTH = 48.0  # m
_WINDWARD_SHARE = 0.7  # of a dune's wavelength
_BENCH_COUNT = 4
_BENCH_WIDTH = 13.0  # m
_FACE_SHARE = 0.3  # of a bench's width
_PIT_HALF_WIDTH = 19.0  # m
_DUNE_FADE = (4.0, 24.0)  # m from the trail, over which the landform grows to its full height
_BENCH_FADE = (6.0, 11.0)  # m, likewise
_RIDGE_FADE = (120.0, 800.0)  # m, likewise


class ReliefSettings(Settings):
    """The terrain's shape. The default relief is in Chou's 5 to 9 m, and the rest is chosen."""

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
        0.15, ge=0.0, le=2.0, description="Depth of the trail below the ground beside it."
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


class Relief(NamedTuple):
    """The noise fields and sizes that `height_at` evaluates. Sizes are in metres."""

    hills: NoiseField
    bumps: NoiseField
    roughness: NoiseField
    wear: NoiseField  # modulates ruts, washboard and banks
    warp: NoiseField  # domain warping of dunes and benches
    ridges: NoiseField
    ridge_height: float
    dune_height: float
    bench_height: float
    half_width: float
    trail_depth: float
    bank_height: float
    rut_depth: float
    washboard_height: float


def build_relief(settings: ReliefSettings, route_points: Floats, seed: int) -> Relief:
    """Draw the relief for a route's (N, 2) points, which are `SAMPLE_SPACING` apart."""

    def field(name: str, spectrum: dict[float, float], scale: float = 1.0) -> NoiseField:
        return noise_field(random_stream(seed, "terrain", name), spectrum).scaled(scale)

    return Relief(
        _draw_hills(settings, route_points, random_stream(seed, "terrain", "hills")),
        field("bumps", _BUMPS, settings.bumpiness),
        field("roughness", _ROUGHNESS, settings.roughness),
        field("wear", _WEAR),
        field("contours", _WARP),
        field("ridges", _RIDGES),
        settings.ridges,
        settings.dunes,
        settings.benches,
        settings.trail_width / 2.0,
        settings.trail_depth,
        settings.banks,
        2.0 * settings.roughness if settings.ruts is None else settings.ruts,
        settings.washboard,
    )


def high_pass(relief: Relief, cell: float) -> Relief:
    """Keep only the detail that a DEM with cells of `cell` metres is too coarse to resolve."""
    bumps = relief.bumps._replace(octaves=relief.bumps.octaves.copy())
    bumps.octaves[np.array([*_BUMPS]) > 2.0 * cell, -1] = 0.0
    hills = relief.hills.scaled(0.0)
    return relief._replace(
        hills=hills, bumps=bumps, ridge_height=0.0, dune_height=0.0, bench_height=0.0
    )


def _draw_hills(settings: ReliefSettings, points: Floats, rng: np.random.Generator) -> NoiseField:
    """Return the first draw that gives enough relief within the grade limit, or else the best."""
    candidates = []
    for _ in range(_MAX_HILL_DRAWS):
        hills = noise_field(rng, _HILLS)
        profile = hills.at(points)
        span, grade = float(np.ptp(profile)), float(np.abs(np.diff(profile)).max()) / SAMPLE_SPACING
        relief = min(settings.relief, settings.max_grade / grade * span)
        candidates.append((relief, hills.scaled(relief / span)))
        if relief >= _ENOUGH_RELIEF * settings.relief:
            break
    return max(candidates, key=lambda candidate: candidate[0])[1]


@kernel
def _smoothstep(t: float) -> float:
    t = min(max(t, 0.0), 1.0)
    return t * t * (3.0 - 2.0 * t)


@kernel(inline=True)
def _fade_in(point: TrailPoint, ends: tuple[float, float]) -> float:
    return _smoothstep((point.coarse_distance - ends[0]) / (ends[1] - ends[0]))


@kernel
def _hump(offset: float) -> float:
    return _smoothstep(1.0 - abs(offset))


@kernel
def _dunes(warp: NoiseField, point: TrailPoint) -> float:
    """Model crests across a west wind, with a gentle windward side and a steep slip face."""
    phase = (point.x / _DUNE_WAVELENGTH + 0.4 * sample_noise(warp, point.x, point.y)) % 1.0
    rise = min(phase / _WINDWARD_SHARE, (1.0 - phase) / (1.0 - _WINDWARD_SHARE))
    height = 1.0 + 0.6 * math.tanh(sample_noise(warp, point.y, -point.x))
    return height * rise**1.5 * _fade_in(point, _DUNE_FADE)


@kernel
def _benches(warp: NoiseField, point: TrailPoint) -> float:
    """Count the level benches between a point and the pit's floor, on which the trail runs."""
    outward = point.coarse_distance - _PIT_HALF_WIDTH + 6.0 * sample_noise(warp, point.x, point.y)
    steps = min(max(outward / _BENCH_WIDTH, 0.0), _BENCH_COUNT)
    climbed = math.floor(steps) + _smoothstep(steps % 1.0 / _FACE_SHARE)
    return climbed * _fade_in(point, _BENCH_FADE)


@kernel(inline=True)
def _landforms(relief: Relief, point: TrailPoint) -> float:
    height = 0.0
    if relief.ridge_height > 0.0 and point.coarse_distance > _RIDGE_FADE[0]:
        crest = math.exp(-1.3 * math.hypot(sample_noise(relief.ridges, point.x, point.y), 0.1))
        height += relief.ridge_height * crest * _fade_in(point, _RIDGE_FADE)
    if relief.dune_height > 0.0:
        height += relief.dune_height * _dunes(relief.warp, point)
    if relief.bench_height > 0.0:
        height += relief.bench_height * _benches(relief.warp, point)
    return height


@kernel(inline=True)
def _trail_wear(relief: Relief, point: TrailPoint, across_bank: float) -> float:
    """Return the height of banks, ruts and washboard. Deep ruts and washboard alternate."""
    wear = math.tanh(sample_noise(relief.wear, point.x, point.y))
    bank = relief.bank_height * (1.0 + 0.5 * wear) * _hump(across_bank - 1.0)
    rut = relief.rut_depth * (1.0 + wear) * _hump((point.distance - TRACK_OFFSET) / _RUT_HALF_WIDTH)
    phase = math.tau * point.station / _WASHBOARD_WAVELENGTH
    ripple = 0.5 * relief.washboard_height * math.sin(phase)
    return bank - rut + ripple * _smoothstep(0.5 - wear) * _smoothstep(-5.0 * across_bank)


@kernel(inline=True)
def height_at(relief: Relief, trail: TrailSamples, point: TrailPoint, dem_height: float) -> float:
    """Return the terrain's height, with the trail cut in. `dem_height` is 0 without a DEM."""
    hills = dem_height + sample_noise(relief.hills, point.x, point.y)
    height = hills + sample_noise(relief.bumps, point.x, point.y) + _landforms(relief, point)
    across_bank = (point.distance - relief.half_width) / BANK_WIDTH
    if across_bank < 1.0:
        level = bed_height(trail, point)
        bed = level + _CAMBER * (hills - level) - relief.trail_depth
        height = bed + _smoothstep(across_bank) * (height - bed)
    if across_bank < 2.0:
        height += _trail_wear(relief, point, across_bank)
    return height + sample_noise(relief.roughness, point.x, point.y)
