"""The surface type at each point: trail, wayside, patches of mud, sand or ice, and snow."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Settings, Unit
from trailbed.worlds.materials.appearance import EARTH
from trailbed.worlds.materials.surfaces import Surface
from trailbed.worlds.routes.route import Route
from trailbed.worlds.seasons import Season
from trailbed.worlds.terrain.centre_line import MAX_TRAIL_DISTANCE, SAMPLE_SPACING, TrailPoint
from trailbed.worlds.terrain.perlin_noise import NoiseField, noise_field, sample_noise
from trailbed.worlds.terrain.relief import BANK_WIDTH

_EDGE_SPECTRUM = {7.0: 0.14, 1.7: 0.08}
_SNOW_SPECTRUM = {23.0: 0.95, 6.0: 0.6}  # the sampled field has a sigma of 1
_SEGMENT_LENGTH = 12.0  # m, the mean length of a natural patch
_PATCH_END_NOISE = 6.0  # relative to the noise on the trail's edge
_SNOW = Surface.SNOW.code
_GRASS = Surface.GRASS.code

Reflectance = Annotated[float, Field(ge=0.0, le=1.0)]


class SurfaceSettings(Settings):
    """The surface types. The defaults are chosen for a dirt trail with snowy winters."""

    trail_surface: Surface = Surface.DIRT
    wayside_surface: Surface = Surface.GRASS
    dirt_colour: tuple[Reflectance, Reflectance, Reflectance] = Field(
        EARTH, description="Reflectance in linear RGB."
    )
    grass_strip: Annotated[float, Unit("m")] = Field(
        0.0, ge=0.0, le=1.0, description="Width of the grass between the wheel tracks."
    )
    patch_surface: Surface = Surface.MUD
    patch_share: float = Field(
        0.0, ge=0.0, le=1.0, description="Share of the trail that has the patch surface."
    )
    winter_snow: float = Field(
        0.9, ge=0.0, le=1.0, description="Share of the ground that is under snow in winter."
    )


class SurfacePatch(NamedTuple):
    """A surface that an event lays across the trail and its banks, between two stations."""

    start: float
    end: float
    surface: Surface


class SurfaceMap(NamedTuple):
    """What `surface_at` evaluates. Surfaces are given by `Surface.code`."""

    edge_noise: NoiseField
    snow_noise: NoiseField
    snow_threshold: float  # snow lies where `snow_noise` is below it
    half_width: float
    strip_half_width: float
    trail_surface: int
    wayside_surface: int
    patch_surface: int
    is_natural_patch: Floats  # 1 or 0 for each segment of the route
    segment_length: float
    event_patches: Floats  # rows of start, length and surface
    lap: float  # the period of stations


def build_surface_map(
    settings: SurfaceSettings,
    trail_width: float,
    route: Route,
    heights: Floats,
    seed: int,
    patches: Sequence[SurfacePatch],
    season: Season,
) -> SurfaceMap:
    """Draw the surfaces along a route whose `heights` are `SAMPLE_SPACING` apart."""
    is_patch = _natural_patches(heights, settings.patch_share, random_stream(seed, "patches"))
    return SurfaceMap(
        noise_field(random_stream(seed, "terrain", "edges"), _EDGE_SPECTRUM),
        noise_field(random_stream(seed, "terrain", "snow"), _SNOW_SPECTRUM),
        float(ndtri(settings.winter_snow if season is Season.WINTER else 0.0)),
        trail_width / 2.0,
        settings.grass_strip / 2.0,
        settings.trail_surface.code,
        settings.wayside_surface.code,
        settings.patch_surface.code,
        is_patch,
        route.length / len(is_patch),
        np.array([(a, b - a, surface.code) for a, b, surface in patches], float).reshape(-1, 3),
        route.length if route.closed else 1e6,
    )


def _natural_patches(heights: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Mark the most level segments of the trail, where mud, sand and ice collect."""
    count = max(round(len(heights) * SAMPLE_SPACING / _SEGMENT_LENGTH), 1)
    rises = np.array([np.ptp(segment) for segment in np.array_split(heights, count)])
    ranks = np.argsort(np.argsort(rises + rng.uniform(0.0, 0.5, count)))
    return (ranks < round(share * count)).astype(np.float64)


@kernel(inline=True)
def _trail_surface(surfaces: SurfaceMap, point: TrailPoint, edge_noise: float) -> int:
    station = (point.station + _PATCH_END_NOISE * edge_noise) % surfaces.lap
    is_patch = surfaces.is_natural_patch
    if is_patch[int(station / surfaces.segment_length) % len(is_patch)]:
        return surfaces.patch_surface
    return _GRASS if point.distance < surfaces.strip_half_width else surfaces.trail_surface


@kernel(inline=True)
def surface_at(surfaces: SurfaceMap, point: TrailPoint) -> int:
    """Return a `Surface.code`. Event patches lie over snow, and snow over everything else."""
    x, y, threshold, patches = point.x, point.y, surfaces.snow_threshold, surfaces.event_patches
    is_snowy = threshold > -np.inf and sample_noise(surfaces.snow_noise, x, y) < threshold
    surface = _SNOW if is_snowy else surfaces.wayside_surface
    if point.distance >= MAX_TRAIL_DISTANCE:
        return surface
    edge_noise = sample_noise(surfaces.edge_noise, x, y)
    beyond_edge = point.distance + edge_noise - surfaces.half_width
    if beyond_edge < 0.0 and not is_snowy:
        surface = _trail_surface(surfaces, point, edge_noise)
    if beyond_edge < BANK_WIDTH / 2.0:
        for i in range(len(patches)):
            if (point.station - patches[i, 0]) % surfaces.lap < patches[i, 1]:
                surface = int(patches[i, 2])
    return surface
