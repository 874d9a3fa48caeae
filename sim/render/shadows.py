"""Shadows, from depth maps that the sun sees.

Each cascade has texels twice as wide as the one before, and serves twice as far from the eye. Its
texels are fixed to the world, so shadows do not swim, and it is drawn again only when the eye has
moved by a fifth of its width.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import (
    Lanes,
    any_of,
    floats,
    floor,
    gather_pairs,
    ints,
    maximum,
    minimum,
    mix,
    saturate,
    sqrt,
    where,
)
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.threads import computed_once
from trailbed.sim.render.atlas import texture_atlas
from trailbed.sim.render.blocks import unblocked
from trailbed.sim.render.daylight import Daylight
from trailbed.sim.render.fragments import Vectors, transformed
from trailbed.sim.render.ground_mesh import ground_mesh
from trailbed.sim.render.prop_mesh import PropMeshes
from trailbed.sim.render.raster import rasterise
from trailbed.sim.render.view import parallel
from trailbed.worlds.world import World

_PROP_DETAILS = (0, 1, 2, 2)
"""By cascade."""
_CASCADES = len(_PROP_DETAILS)
_GROUND_LEVEL = 3
_FINEST_TEXEL = 0.0625
"""m, about the width of the penumbra of a twig 7 m up"""
_REACH, _SIDE = 256, 648
"""Texels: how far a cascade serves, and its width."""
_STEPS = np.array([128, 128, 256])
"""Texels in which it follows the eye, across the sunlight and along it."""
_BLEND = 0.3
"""The last share of its reach, over which a cascade gives way to the next."""
_BIAS = 2.0
"""Texels by which a surface must lie behind another to be shaded by it."""
_GROUND_SINKING = 0.35
"""m. The sun sees a coarse ground, which must not shade the fine one that it stands for."""


class Cascade(NamedTuple):
    nearness: Floats
    """Flat, in metres."""
    texel: f32
    eye_x: f32
    eye_y: f32
    """Where the eye is in the map, in texels."""
    eye_nearness: f32


class Shadows(NamedTuple):
    sun_from_world: Floats
    """(3, 3), a camera's axes that look along the sunlight"""
    cascades: tuple[Cascade, ...]


class ShadowMaps:
    def __init__(self, world: World, props: PropMeshes) -> None:
        self._world, self._props = world, props
        self._map = computed_once(self._draw, 3 * _CASCADES)

    def around(self, eye: Floats, day: Daylight) -> Shadows:
        east, north, up = day.to_sun.tolist()
        angles = (0.0, math.atan2(up, math.hypot(east, north)), math.atan2(-north, -east))
        sun_from_world = _world_from_sun(angles).T
        cascades = []
        for index in range(_CASCADES):
            texel = _FINEST_TEXEL * 2**index
            place = sun_from_world @ eye / texel
            centre = np.round(place / _STEPS) * _STEPS
            x, y, depth = place - centre
            lit = day.direct > 0.0
            nearness = self._map(angles, index, tuple(centre)) if lit else _no_casters()
            eye_in_map = f32(x + _SIDE / 2), f32(y + _SIDE / 2), f32(-depth * texel)
            cascades.append(Cascade(nearness, f32(texel), *eye_in_map))
        return Shadows(np.ascontiguousarray(sun_from_world, f32), tuple(cascades))

    def _draw(self, angles: tuple[float, ...], index: int, place: tuple[float, ...]) -> Floats:
        texel, rotation = _FINEST_TEXEL * 2**index, _world_from_sun(angles)
        centre = rotation @ place * texel
        view = parallel(Pose(rotation, centre), texel, _SIDE)
        props = self._props.for_sun(centre, view.sides(), texel, _PROP_DETAILS[index])
        ground = ground_mesh(self._world, centre, view.sides(), _GROUND_LEVEL)
        ground.draws["position"][:, 2] -= _GROUND_SINKING
        seen, _ = rasterise([props, ground], view, texture_atlas())
        return unblocked(seen.nearness, _SIDE, _SIDE).ravel()


def _world_from_sun(angles: tuple[float, ...]) -> Floats:
    return Pose.from_rpy(np.zeros(3), angles).rotation @ LEVEL_FROM_OPTICAL.rotation


@lru_cache(1)
def _no_casters() -> Floats:
    return np.full(_SIDE * _SIDE, -np.inf, f32)


@kernel(inline=True)
def _lit(cascade: Cascade, x: Lanes, y: Lanes, nearness: Lanes) -> Lanes:
    """Compare with the four nearest texels, and blend the outcomes (Reeves et al., 1987)."""
    x = minimum(maximum(cascade.eye_x + x / cascade.texel, 0.0), _SIDE - 2)
    y = minimum(maximum(cascade.eye_y + y / cascade.texel, 0.0), _SIDE - 2)
    at, casters = ints(y) * _SIDE + ints(x), cascade.nearness
    # Shade sets in one bias behind a caster, and is full at two.
    bias = _BIAS * cascade.texel
    limit, softness = nearness + (cascade.eye_nearness + 2.0 * bias), 1.0 / bias
    top_left, top_right = gather_pairs(casters, at, 0)
    low_left, low_right = gather_pairs(casters, at, _SIDE)
    top_left, top_right = (limit - top_left) * softness, (limit - top_right) * softness
    low_left, low_right = (limit - low_left) * softness, (limit - low_right) * softness
    right = x - floor(x)
    top = mix(saturate(top_left), saturate(top_right), right)
    return mix(top, mix(saturate(low_left), saturate(low_right), right), y - floor(y))


@kernel(inline=True)
def sunshine(shadows: Shadows, from_eye: Vectors, wanted: Lanes) -> Lanes:
    """The share of the sun that reaches some points, in the `wanted` lanes."""
    x, y, depth = transformed(shadows.sun_from_world, from_eye)
    distance = sqrt(x * x + y * y + depth * depth)
    total, served = floats(0.0), where(wanted, 0.0, 1.0)
    for index in range(_CASCADES):
        reach = _REACH * _FINEST_TEXEL * (1 << index) if index < _CASCADES - 1 else math.inf
        weight = maximum(saturate((1.0 - distance / reach) / _BLEND) - served, 0.0)
        if any_of(weight > 0.0):
            total += weight * _lit(shadows.cascades[index], x, y, 0.0 - depth)
            served += weight
    return total
