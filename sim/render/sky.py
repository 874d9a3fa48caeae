"""The sky's luminance, a drifting cloud layer with its shadows, and haze and fog."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from scipy.special import ndtri

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import Lanes, any_of, decay, floats, maximum, mix, saturate, where
from trailbed.core.randomness import random_stream
from trailbed.sim.render.daylight import Daylight
from trailbed.sim.render.fragments import Vectors
from trailbed.sim.render.mipmaps import (
    MEAN_TEXEL,
    TRILINEAR,
    Atlas,
    Footprint,
    bilinear,
    sample_texture,
    texture_of,
)
from trailbed.sim.render.projection import FAR_IN_WOODS, far_clip
from trailbed.worlds.materials.textures import MOTTLE_SIGMA, Pattern
from trailbed.worlds.mesh_primitives import unit_vectors

WIND_ALOFT = 2.5  # the clouds' eastward speed over the wind speed near the ground
_CLOUD_TEXTURE = Pattern.MOTTLE.value
_CLOUD_HEIGHT = 800.0  # m
_CLOUD_SPAN = 11_200.0  # m that the texture covers
_CLOUD_EDGE = 0.08  # change in the texture over which the sun is hidden
_DOME = 0.15  # added to a direction's z, it bends the cloud layer down to the horizon
_FEW_CLOUDS = 0.05  # the cover below which their light fades out
_SUN_RADIUS = math.radians(0.267)
_AUREOLE_WIDTH = 0.12
_FADE_START = 0.6  # share of the far clip at which surfaces start to fade into the sky
_FADE_END = 0.95
_TREE_LINE = 15.0 / FAR_IN_WOODS  # rad, the elevation of the woods beyond the far clip


class Sky(NamedTuple):
    """The sky model's parameters. The first four weight the cloudless sky's terms, in cd/m^2."""

    uniform: f32
    zenith: f32
    horizon: f32
    aureole: f32
    sun_east: f32
    sun_north: f32
    sun_up: f32
    sun_disc: f32  # cd/m^2
    cloud: f32  # cd/m^2 by which clouds outshine the rest
    cloud_opacity: f32
    extinction: f32  # 1/m
    max_ambient: f32  # lx, the most that the sky and the surroundings can give
    tree_line: f32  # share of the horizon's light that the woods beyond the far clip block
    far: f32  # m


class Clouds(NamedTuple):
    """The cloud layer at one instant."""

    u: f32  # texture coordinates above the eye
    v: f32
    sun_u: f32  # texture coordinates between the eye and the sun
    sun_v: f32
    threshold: f32  # there is cloud where the texture is below it


def build_sky(day: Daylight, canopy_cover: float) -> Sky:
    """Scale a sky so that it gives `day.diffuse`.

    A clear one is brightest at the horizon and round the sun. An overcast one is three times as
    bright at the zenith as at the horizon, like the CIE standard overcast sky.
    """
    overcast, tint, clearness = day.clouds**2, day.horizon_tint, 1.0 - day.fog_opacity
    terms = (1.0 - overcast) * np.array([1.0, 0.0, 1.6 * tint, 3.0 * tint])
    terms += overcast * np.array([1.0, 2.0, 0.0, 0.0])
    terms += day.fog_opacity * (np.array([2.0, 0.0, 0.0, 0.0]) - terms)
    directions = _cosine_weighted_directions()
    aureole = _AUREOLE_WIDTH / (1.0 + _AUREOLE_WIDTH - directions @ day.to_sun)
    means = [1.0, directions[:, 2].mean(), np.mean((1 - directions[:, 2]) ** 3), aureole.mean()]
    # Scattered clouds stand out against a blue sky. As they close, the whole sky has their light.
    from_clouds = (1.0 - overcast) * clearness * max(day.diffuse - day.cloudless, 0.0)
    from_clouds *= min(day.clouds / _FEW_CLOUDS, 1.0)
    terms *= (day.diffuse - from_clouds) / (math.pi * (terms @ means))
    cloud = from_clouds / (math.pi * max(day.clouds, _FEW_CLOUDS))
    disc = day.direct / (math.pi * _SUN_RADIUS**2)
    tree_line = min(3.0 * canopy_cover, 0.92) * math.exp(-day.extinction * FAR_IN_WOODS)
    air = clearness, day.extinction, day.total, tree_line, far_clip(canopy_cover)
    return Sky(*np.array([*terms, *day.to_sun, disc, cloud, *air], f32))


def build_clouds(day: Daylight, wind: float, eye: Floats, time: float, seed: int) -> Clouds:
    drift, to_sun = np.array([WIND_ALOFT * wind * time, 0.0]), day.to_sun
    above = (random_stream(seed, "clouds").random(2) + (eye[:2] - drift) / _CLOUD_SPAN) % 1.0
    sunward = above + to_sun[:2] * _CLOUD_HEIGHT / (_CLOUD_SPAN * (max(to_sun[2], 0.0) + _DOME))
    threshold = 1.0 + MOTTLE_SIGMA * np.clip(ndtri(day.clouds), -5.0, 5.0)
    return Clouds(*np.array([*above, *sunward, threshold], f32))


@cache
def _cosine_weighted_directions() -> Floats:
    steps = (np.arange(24) + 0.5) / 24
    return unit_vectors(math.tau * steps[:, None], np.arcsin(np.sqrt(steps))).reshape(-1, 3)


@kernel(inline=True)
def cloudless_sky(sky: Sky, view_dir: Vectors) -> Lanes:
    """Return the luminance along unit vectors. Below the horizon it is that of the horizon."""
    up = maximum(view_dir.up, 0.0)
    cosine = view_dir.east * sky.sun_east + view_dir.north * sky.sun_north + up * sky.sun_up
    low, aureole = 1.0 - up, _AUREOLE_WIDTH / (1.0 + _AUREOLE_WIDTH - cosine)
    open_sky = sky.uniform + sky.zenith * up + sky.horizon * low * low * low + sky.aureole * aureole
    return open_sky * (1.0 - sky.tree_line * saturate((_TREE_LINE - up) / (0.5 * _TREE_LINE)))


@kernel(inline=True)
def cloud_shadow(clouds: Clouds, atlas: Atlas, from_eye: Vectors) -> Lanes:
    """Return the share of the sunlight that passes the clouds on its way to some points."""
    if clouds.threshold < 0.0:
        return floats(1.0)
    u, v = clouds.sun_u + from_eye.east / _CLOUD_SPAN, clouds.sun_v + from_eye.north / _CLOUD_SPAN
    texture = texture_of(atlas, _CLOUD_TEXTURE)
    thinness = bilinear(texture.texels, texture.start, texture.size, u, v) / MEAN_TEXEL
    return saturate(0.5 + (thinness - clouds.threshold) / _CLOUD_EDGE)


@kernel(inline=True)
def add_clouds_and_sun(
    sky: Sky, clouds: Clouds, atlas: Atlas, view_dir: Vectors, pixel_angle: f32, luminance: Lanes
) -> Lanes:
    """Composite the cloud layer and the sun's disc over the cloudless sky's `luminance`."""
    east, north, up = view_dir
    rise, zero = maximum(up, 0.0) + _DOME, floats(0.0)
    reach = (_CLOUD_HEIGHT / _CLOUD_SPAN) / rise
    size = pixel_angle * reach / rise
    pixel = Footprint(clouds.u + east * reach, clouds.v + north * reach, zero, zero, size, size)
    thinness = sample_texture(texture_of(atlas, _CLOUD_TEXTURE), pixel, TRILINEAR)
    # Clouds end above the horizon, where distant surfaces fade into the cloudless sky.
    cover = saturate(0.5 + 4.0 * (clouds.threshold - thinness)) * saturate(6.0 * up - 0.5)
    cloud = (luminance + sky.cloud) * (0.7 + 0.3 * thinness)
    luminance = mix(luminance, cloud, sky.cloud_opacity * cover)

    east, north, up = east - sky.sun_east, north - sky.sun_north, up - sky.sun_up
    on_disc = east * east + north * north + up * up < _SUN_RADIUS**2
    if any_of(on_disc):
        disc = sky.sun_disc * cloud_shadow(clouds, atlas, Vectors(zero, zero, zero))
        luminance += where(on_disc, disc, 0.0)
    return luminance


@kernel(inline=True)
def transmittance(sky: Sky, distance: Lanes) -> Lanes:
    """Return the share of a surface's light that passes the haze. Airlight makes up the rest."""
    fade = saturate((distance / sky.far - _FADE_START) / (_FADE_END - _FADE_START))
    return (1.0 - fade * fade) * decay(sky.extinction * distance)
