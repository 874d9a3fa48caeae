"""Cascaded shadow maps for the sun, with percentage-closer filtering.

Each cascade has texels twice as wide as the one before, and serves twice as far from the eye. Its
texels are snapped to the world, so shadows do not swim, and it is rendered again only when the eye
has moved by a fifth of its width.
"""

import math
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
from trailbed.core.runtime.threads import computed_once
from trailbed.sim.render.daylight import Daylight
from trailbed.sim.render.fragments import Vectors, transform
from trailbed.sim.render.framebuffer import to_row_major
from trailbed.sim.render.mipmaps import texture_atlas
from trailbed.sim.render.projection import orthographic
from trailbed.sim.render.prop_instancing import PropInstancer
from trailbed.sim.render.rasterizer import rasterize
from trailbed.sim.render.terrain_mesh import terrain_mesh
from trailbed.worlds.world import World

_PROP_LODS = (0, 1, 2, 2)  # by cascade
_CASCADES = len(_PROP_LODS)
_TERRAIN_LOD = 3
_FINEST_TEXEL = 0.0625  # m, about the width of the penumbra of a twig 7 m up
_RANGE = 256  # texels from the eye that a cascade serves
_SIDE = 648  # texels
_SNAP = np.array([128, 128, 256])  # texels by which a cascade moves, across the light and along it
_BLEND = 0.3  # last share of its range, over which a cascade fades into the next
_DEPTH_BIAS = 2.0  # texels
_TERRAIN_BIAS = 0.35  # m by which the coarse caster is lowered, so as not to shadow the fine mesh


class Cascade(NamedTuple):
    """One shadow map, and the eye's position in it."""

    heights: Floats  # flattened; m toward the sun, which is negated depth
    texel: f32  # m
    eye_x: f32  # texels
    eye_y: f32
    eye_height: f32


class Shadows(NamedTuple):
    sun_from_world: Floats  # (3, 3), to an optical frame that looks along the sunlight
    cascades: tuple[Cascade, ...]


class ShadowMaps:
    """Renders cascades on demand, and caches them."""

    def __init__(self, world: World, props: PropInstancer) -> None:
        self._world, self._props = world, props
        self._map = computed_once(self._render, 3 * _CASCADES)
        self._empty_map = np.full(_SIDE * _SIDE, -np.inf, f32)

    def around(self, eye: Floats, day: Daylight) -> Shadows:
        east, north, up = day.to_sun.tolist()
        angles = (0.0, math.atan2(up, math.hypot(east, north)), math.atan2(-north, -east))
        sun_from_world, cascades = _world_from_sun(angles).T, []
        for index in range(_CASCADES):
            texel = _FINEST_TEXEL * 2**index
            position = sun_from_world @ eye / texel
            centre = np.round(position / _SNAP) * _SNAP
            x, y, depth = position - centre
            heights = self._map(angles, index, tuple(centre)) if day.direct > 0 else self._empty_map
            eye_in_map = f32(x + _SIDE / 2), f32(y + _SIDE / 2), f32(-depth * texel)
            cascades.append(Cascade(heights, f32(texel), *eye_in_map))
        return Shadows(np.ascontiguousarray(sun_from_world, f32), tuple(cascades))

    def _render(self, angles: tuple[float, ...], index: int, snapped: tuple[float, ...]) -> Floats:
        texel, rotation = _FINEST_TEXEL * 2**index, _world_from_sun(angles)
        centre = rotation @ snapped * texel
        view = orthographic(Pose(rotation, centre), texel, _SIDE)
        props = self._props.for_sun(centre, view.frustum(), texel, _PROP_LODS[index])
        terrain = terrain_mesh(self._world, centre, view.frustum(), _TERRAIN_LOD)
        terrain.draws["position"][:, 2] -= _TERRAIN_BIAS
        buffer, _ = rasterize([props, terrain], view, texture_atlas())
        return to_row_major(buffer.inverse_depth, _SIDE, _SIDE).ravel()


def _world_from_sun(angles: tuple[float, ...]) -> Floats:
    return Pose.from_rpy(np.zeros(3), angles).rotation @ LEVEL_FROM_OPTICAL.rotation


@kernel(inline=True)
def _percentage_closer(cascade: Cascade, x: Lanes, y: Lanes, height: Lanes) -> Lanes:
    """Compare with the four nearest texels, and blend the outcomes (Reeves et al., 1987)."""
    x = minimum(maximum(cascade.eye_x + x / cascade.texel, 0.0), _SIDE - 2)
    y = minimum(maximum(cascade.eye_y + y / cascade.texel, 0.0), _SIDE - 2)
    # A shadow begins one bias behind its caster, and is full at two.
    at, bias = ints(y) * _SIDE + ints(x), _DEPTH_BIAS * cascade.texel
    limit, softness = height + (cascade.eye_height + 2.0 * bias), 1.0 / bias
    top_left, top_right = gather_pairs(cascade.heights, at, 0)
    low_left, low_right = gather_pairs(cascade.heights, at, _SIDE)
    top_left, top_right = (limit - top_left) * softness, (limit - top_right) * softness
    low_left, low_right = (limit - low_left) * softness, (limit - low_right) * softness
    right = x - floor(x)
    top = mix(saturate(top_left), saturate(top_right), right)
    return mix(top, mix(saturate(low_left), saturate(low_right), right), y - floor(y))


@kernel(inline=True)
def sample_shadows(shadows: Shadows, from_eye: Vectors, active: Lanes) -> Lanes:
    """Return the share of the sun that is visible from some points, in the `active` lanes."""
    x, y, depth = transform(shadows.sun_from_world, from_eye)
    distance = sqrt(x * x + y * y + depth * depth)
    total, covered = floats(0.0), where(active, 0.0, 1.0)
    for index in range(_CASCADES):
        reach = _RANGE * _FINEST_TEXEL * (1 << index) if index < _CASCADES - 1 else math.inf
        weight = maximum(saturate((1.0 - distance / reach) / _BLEND) - covered, 0.0)
        if any_of(weight > 0.0):
            total += weight * _percentage_closer(shadows.cascades[index], x, y, 0.0 - depth)
            covered += weight
    return total
