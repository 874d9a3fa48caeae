"""Which surface covers the ground: the trail's, the wayside's, a patch's, or winter's snow."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.core.settings import Settings, Unit
from trailbed.worlds.materials import EARTH
from trailbed.worlds.noise_field import NoiseField, noise_field, sample
from trailbed.worlds.relief import BANK_WIDTH
from trailbed.worlds.route import Route
from trailbed.worlds.surfaces import Surface
from trailbed.worlds.trail import REACH, SPACING, Place
from trailbed.worlds.visit import Season

_EDGE_WANDER = {7.0: 0.14, 1.7: 0.08}
_DRIFTS = {23.0: 0.95, 6.0: 0.6}
"""Sampled, it has a deviation of 1."""
_PATCH_LENGTH = 12.0
"""m, on average"""
_PATCH_FRAYING = 6.0
"""How many times further the ends of a natural patch wander than the trail's edge does."""
_SNOW, _GRASS = Surface.SNOW.code, Surface.GRASS.code

Reflectance = Annotated[float, Field(ge=0.0, le=1.0)]


class CoverSettings(Settings):
    """The defaults are chosen for a dirt trail in a land with snowy winters."""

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
    """Another surface across the trail and its banks, between two stations."""

    start: float
    end: float
    surface: Surface


class Cover(NamedTuple):
    edge_wander: NoiseField
    drifts: NoiseField
    snow_line: float
    """Snow lies where `drifts` is below this."""
    half_width: float
    strip_half_width: float
    trail_surface: int
    wayside_surface: int
    patch_surface: int
    is_patchy: Floats
    """1 or 0, for each of the equal lengths that the route is cut into."""
    patch_length: float
    laid: Floats
    """Per `SurfacePatch`: start, length and surface code."""
    lap: float
    """The period of stations."""


def cover_of(
    settings: CoverSettings,
    trail_width: float,
    route: Route,
    levels: Floats,
    seed: int,
    laid: Sequence[SurfacePatch],
    season: Season,
) -> Cover:
    """`levels` are the route's heights, `SPACING` apart."""
    is_patchy = _natural_patches(levels, settings.patch_share, random_stream(seed, "patches"))
    return Cover(
        noise_field(random_stream(seed, "terrain", "edges"), _EDGE_WANDER),
        noise_field(random_stream(seed, "terrain", "snow"), _DRIFTS),
        float(ndtri(settings.winter_snow if season is Season.WINTER else 0.0)),
        trail_width / 2.0,
        settings.grass_strip / 2.0,
        settings.trail_surface.code,
        settings.wayside_surface.code,
        settings.patch_surface.code,
        is_patchy,
        route.length / len(is_patchy),
        np.array([(a, b - a, kind.code) for a, b, kind in laid], float).reshape(-1, 3),
        route.length if route.closed else 1e6,
    )


def _natural_patches(levels: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Mud, sand and ice gather where the trail is most nearly level."""
    pieces = np.array_split(levels, max(round(len(levels) * SPACING / _PATCH_LENGTH), 1))
    rises = np.array([np.ptp(piece) for piece in pieces]) + rng.uniform(0.0, 0.5, len(pieces))
    return (np.argsort(np.argsort(rises)) < round(share * len(pieces))).astype(np.float64)


@kernel(inline=True)
def _trail_surface(cover: Cover, place: Place, wander: float) -> int:
    station = (place.station + _PATCH_FRAYING * wander) % cover.lap
    if cover.is_patchy[int(station / cover.patch_length) % len(cover.is_patchy)]:
        return cover.patch_surface
    return _GRASS if place.distance < cover.strip_half_width else cover.trail_surface


@kernel(inline=True)
def surface_at(cover: Cover, place: Place) -> int:
    """A `Surface.code`. Laid patches lie over snow, and snow over all else."""
    x, y = place.x, place.y
    is_snowy = cover.snow_line > -np.inf and sample(cover.drifts, x, y) < cover.snow_line
    surface = _SNOW if is_snowy else cover.wayside_surface
    if place.distance >= REACH:
        return surface
    wander = sample(cover.edge_wander, x, y)
    beyond_edge = place.distance + wander - cover.half_width
    if beyond_edge < 0.0 and not is_snowy:
        surface = _trail_surface(cover, place, wander)
    if beyond_edge < BANK_WIDTH / 2.0:
        for i in range(len(cover.laid)):
            if (place.station - cover.laid[i, 0]) % cover.lap < cover.laid[i, 1]:
                surface = int(cover.laid[i, 2])
    return surface
