"""What the ground looks like at a vertex of its mesh. `ground_shading` adds the fine detail."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.randomness import random_stream
from trailbed.sim.render.mesh import (
    ALBEDO,
    CONTRAST,
    COVER,
    OPENNESS,
    TRAIL_DISTANCE,
    WETNESS,
    Band,
    in_band,
)
from trailbed.worlds.materials import EARTH, FAR_ROCK, FAR_WOODS, GROUND_LOOKS, ROCK_FACE
from trailbed.worlds.noise_field import NoiseField, noise_field, sample
from trailbed.worlds.seasons import SEASON_LOOKS
from trailbed.worlds.surfaces import Surface
from trailbed.worlds.world import World

_FRINGE, _VERGE, _WOODS = (-0.7, 0.0), (0.0, 1.3), (1.0, 7.0)
"""m from the trail's edge, between which grass creeps in, grass thickens, and the canopy closes"""
_SCREE = (0.6, 0.9)
"""The slopes between which gravel and snow give way to a rock face."""
_DISTANT = (200.0, 380.0)
"""m from the eye, between which painted woods or outcrops take over from props"""
_UPLANDS = {420.0: 0.8, 130.0: 0.6}
_GRAVEL, _SNOW, _ROCK_FACE = Surface.GRAVEL.code, Surface.SNOW.code, len(Surface)


class Palette(NamedTuple):
    looks: Floats
    """A `GroundLook` in one band for each surface's code, and then one for a rock face."""
    half_width: float
    wayside_growth: float
    canopy_cover: float
    litter: float
    """The cover that fallen leaves add deep in the woods."""
    uplands: NoiseField
    upland_albedo: float


def palette_of(world: World, band: Band) -> Palette:
    settings, props = world.settings, world.props
    looks = [*(GROUND_LOOKS[surface] for surface in Surface), ROCK_FACE]
    colours = [settings.dirt_colour if look.colour == EARTH else look.colour for look in looks]
    growth = GROUND_LOOKS[settings.wayside_surface].growth
    return Palette(
        np.array([[in_band(colours[i], band), *look[1:]] for i, look in enumerate(looks)]),
        settings.trail_width / 2.0,
        growth,
        props.canopy_cover,
        props.tree_cover * SEASON_LOOKS[props.season].litter_spread,
        _uplands(world.seed),
        in_band(FAR_WOODS if growth else FAR_ROCK, band),
    )


@lru_cache(4)
def _uplands(seed: int) -> NoiseField:
    return noise_field(random_stream(seed, "ground", "uplands"), _UPLANDS)


@kernel(inline=True)
def ramp(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


@kernel(inline=True)
def add_look(
    palette: Palette, surface: int, distance: float, slope: float, weight: float, vertex: Floats
) -> None:
    """Add `weight` of the look of a surface at some `distance` from the trail's centre line."""
    looks, from_edge = palette.looks, distance - palette.half_width
    woods, growth = ramp(from_edge, _WOODS), looks[surface, 2]
    if growth > 0.0:
        cover = growth * (0.65 + 0.35 * ramp(from_edge, _VERGE)) + min(palette.litter * woods, 1.2)
    else:
        fringe = ramp(from_edge, _FRINGE) * (from_edge < 0.5)
        cover = 0.3 * palette.wayside_growth * fringe * looks[surface, 1]
    rock = weight * ramp(slope, _SCREE) * ((surface == _GRAVEL) | (surface == _SNOW))
    vertex[ALBEDO] += (weight - rock) * looks[surface, 0] + rock * looks[_ROCK_FACE, 0]
    vertex[CONTRAST] += (weight - rock) * looks[surface, 1] + rock * looks[_ROCK_FACE, 1]
    vertex[OPENNESS] += weight * (1.0 - palette.canopy_cover * (0.25 + 0.45 * woods))
    vertex[TRAIL_DISTANCE] += weight * distance
    vertex[COVER] += weight * cover
    vertex[WETNESS] += weight * looks[surface, 3]


@kernel(inline=True)
def paint_uplands(palette: Palette, x: float, y: float, away: float, vertex: Floats) -> None:
    """Patches of woods or of bare rock, on land that is `away` metres from the eye."""
    if away > _DISTANT[0]:
        share = ramp(away, _DISTANT) * ramp(sample(palette.uplands, x, y), (-0.5, 0.1))
        vertex[ALBEDO] += share * (palette.upland_albedo - vertex[ALBEDO])
        vertex[CONTRAST] += share * (1.0 - vertex[CONTRAST])
        vertex[COVER] *= 1.0 - share
