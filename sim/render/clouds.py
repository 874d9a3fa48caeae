"""A layer of clouds that drifts with the wind. The sky shows it, and the ground its shadows."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from scipy.special import ndtri

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import Lanes, floats, maximum, saturate
from trailbed.core.randomness import random_stream
from trailbed.sim.conditions import Conditions
from trailbed.sim.render.atlas import MEAN_TEXEL, Atlas, bilinear, texture_of
from trailbed.sim.render.fragments import Vectors
from trailbed.sim.render.sampling import AS_GIVEN, Footprint, look_up
from trailbed.worlds.textures import MOTTLE_DEVIATION, Pattern

WIND_ALOFT = 2.5
"""The clouds' speed over the wind's near the ground. They drift to the east."""
_PATTERN = int(Pattern.MOTTLE)
_HEIGHT, _SPAN = 800.0, 11_200.0
"""m: of the layer, and the width of its texture"""
_DOME = 0.15
"""Added to a direction's rise, it bends the layer down to the horizon."""
_EDGE = 0.08
"""The change in the texture over which the sun goes out."""


class Clouds(NamedTuple):
    u: f32
    v: f32
    """The place in the texture above the eye."""
    sun_u: f32
    sun_v: f32
    """The place between the eye and the sun."""
    level: f32
    """There is cloud where the texture is below this."""


def clouds_of(
    conditions: Conditions, to_sun: Floats, eye: Floats, time: float, seed: int
) -> Clouds:
    drift = np.array([WIND_ALOFT * conditions.wind * time, 0.0])
    above = (random_stream(seed, "clouds").random(2) + (eye[:2] - drift) / _SPAN) % 1.0
    sunward = above + to_sun[:2] * _HEIGHT / (_SPAN * (max(to_sun[2], 0.0) + _DOME))
    level = 1.0 + MOTTLE_DEVIATION * np.clip(ndtri(conditions.clouds), -5.0, 5.0)
    return Clouds(*np.array([*above, *sunward, level], f32))


@kernel(inline=True)
def sun_through(clouds: Clouds, atlas: Atlas, from_eye: Vectors) -> Lanes:
    """The share of the sunlight that passes the clouds on its way to some points."""
    if clouds.level < 0.0:
        return floats(1.0)
    u, v = clouds.sun_u + from_eye.east / _SPAN, clouds.sun_v + from_eye.north / _SPAN
    texture = texture_of(atlas, _PATTERN)
    thinness = bilinear(texture.texels, texture.start, texture.size, u, v) / MEAN_TEXEL
    return saturate(0.5 + (thinness - clouds.level) / _EDGE)


@kernel(inline=True)
def clouds_along(
    clouds: Clouds, atlas: Atlas, way: Vectors, pixel_angle: f32
) -> tuple[Lanes, Lanes]:
    """How much of the sky they hide along unit vectors, and their brightness, of about 1."""
    rise = maximum(way.up, 0.0) + _DOME
    reach, none = (_HEIGHT / _SPAN) / rise, floats(0.0)
    u, v, pixel = (
        clouds.u + way.east * reach,
        clouds.v + way.north * reach,
        pixel_angle * reach / rise,
    )
    thinness = look_up(
        texture_of(atlas, _PATTERN), Footprint(u, v, none, none, pixel, pixel), AS_GIVEN
    )
    # They end above the horizon, where far things fade into the cloudless sky.
    cover = saturate(0.5 + 4.0 * (clouds.level - thinness)) * saturate(6.0 * way.up - 0.5)
    return cover, 0.7 + 0.3 * thinness
