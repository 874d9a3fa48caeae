"""The sky's luminance, its clouds, and the haze that blends far things into it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import Lanes, any_of, decay, floats, maximum, mix, saturate, where
from trailbed.sim.render.atlas import Atlas
from trailbed.sim.render.clouds import Clouds, clouds_along, sun_through
from trailbed.sim.render.daylight import Daylight
from trailbed.sim.render.fragments import Vectors
from trailbed.sim.render.view import FAR_IN_WOODS, far_limit
from trailbed.worlds.parts import outward

_SUN_RADIUS = math.radians(0.267)
_FADE_START, _FADE_END = 0.6, 0.95
"""Shares of the far limit."""
_FEW_CLOUDS = 0.05
_GLOW_WIDTH = 0.12
_TREETOPS = 15.0 / FAR_IN_WOODS
"""rad, the elevation of the woods that are not drawn"""


class Sky(NamedTuple):
    """The first four are the terms of the cloudless sky, in cd/m^2."""

    even: f32
    zenith: f32
    horizon: f32
    glow: f32
    sun_east: f32
    sun_north: f32
    sun_up: f32
    sun_disc: f32
    """cd/m^2"""
    cloud: f32
    """cd/m^2 by which clouds outshine the rest"""
    cloud_opacity: f32
    extinction: f32
    """1/m"""
    brightest: f32
    """lx, the most that the sky and the surroundings can give"""
    woods: f32
    """The share of the horizon's light that trees beyond the far limit take away."""
    far: f32
    """m, the far limit"""


def sky_of(day: Daylight, canopy_cover: float) -> Sky:
    """A sky that gives `day.diffuse`. Clear, it is brightest at the horizon and round the sun.

    Overcast, it is three times as bright overhead as at the horizon, like the CIE's standard one.
    """
    overcast, warmth = day.clouds**2, day.warmth
    terms = (1.0 - overcast) * np.array([1.0, 0.0, 1.6 * warmth, 3.0 * warmth])
    terms += overcast * np.array([1.0, 2.0, 0.0, 0.0])
    terms += day.veil * (np.array([2.0, 0.0, 0.0, 0.0]) - terms)
    directions = _cosine_weighted_directions()
    up, glow = directions[:, 2], _GLOW_WIDTH / (1.0 + _GLOW_WIDTH - directions @ day.to_sun)
    shapes = [1.0, up.mean(), np.mean((1 - up) ** 3), glow.mean()]
    # Scattered clouds stand out against a blue sky. As they close, all of it has their light.
    from_clouds = (1.0 - overcast) * (1.0 - day.veil) * max(day.diffuse - day.cloudless, 0.0)
    from_clouds *= min(day.clouds / _FEW_CLOUDS, 1.0)
    terms *= (day.diffuse - from_clouds) / (math.pi * (terms @ shapes))
    cloud = from_clouds / (math.pi * max(day.clouds, _FEW_CLOUDS))
    disc = day.direct / (math.pi * _SUN_RADIUS**2)
    woods = min(3.0 * canopy_cover, 0.92) * math.exp(-day.extinction * FAR_IN_WOODS)
    air = 1.0 - day.veil, day.extinction, day.total
    return Sky(
        *np.array([*terms, *day.to_sun, disc, cloud, *air, woods, far_limit(canopy_cover)], f32)
    )


@cache
def _cosine_weighted_directions() -> Floats:
    steps = (np.arange(24) + 0.5) / 24
    return outward(math.tau * steps[:, None], np.arcsin(np.sqrt(steps))).reshape(-1, 3)


@kernel(inline=True)
def cloudless(sky: Sky, way: Vectors) -> Lanes:
    """The luminance along unit vectors. Below the horizon it stays as at the horizon."""
    up = maximum(way.up, 0.0)
    low, closeness = 1.0 - up, way.east * sky.sun_east + way.north * sky.sun_north + up * sky.sun_up
    glow = _GLOW_WIDTH / (1.0 + _GLOW_WIDTH - closeness)
    open_sky = sky.even + sky.zenith * up + sky.horizon * low * low * low + sky.glow * glow
    return open_sky * (1.0 - sky.woods * saturate((_TREETOPS - up) / (0.5 * _TREETOPS)))


@kernel(inline=True)
def with_clouds_and_sun(
    sky: Sky, clouds: Clouds, atlas: Atlas, way: Vectors, pixel_angle: f32, luminance: Lanes
) -> Lanes:
    cover, brightness = clouds_along(clouds, atlas, way, pixel_angle)
    luminance = mix(luminance, (luminance + sky.cloud) * brightness, sky.cloud_opacity * cover)

    east, north, up = way.east - sky.sun_east, way.north - sky.sun_north, way.up - sky.sun_up
    on_disc = east * east + north * north + up * up < _SUN_RADIUS**2
    if any_of(on_disc):
        here = Vectors(floats(0.0), floats(0.0), floats(0.0))
        luminance += where(on_disc, sky.sun_disc * sun_through(clouds, atlas, here), 0.0)
    return luminance


@kernel(inline=True)
def clearness(sky: Sky, distance: Lanes) -> Lanes:
    """The share of a surface's light that gets through the haze. The sky's makes up the rest."""
    fade = saturate((distance / sky.far - _FADE_START) / (_FADE_END - _FADE_START))
    return (1.0 - fade * fade) * decay(sky.extinction * distance)
