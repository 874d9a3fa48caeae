"""The look of the ground: bare soil with wheel tracks, turf beside it, and leaves under the trees.

Two layers of texture lie over each other at unrelated scales and angles. Each repeats, but their
product does not. A third, much wider one varies the tone and frays the borders.
"""

import math
from typing import NamedTuple

from numpy import float32 as f32

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import (
    Lanes,
    absolute,
    any_of,
    floats,
    ints,
    minimum,
    mix,
    saturate,
    where,
)
from trailbed.core.randomness import random_stream
from trailbed.sim.render.atlas import Atlas, Texture, texture_of
from trailbed.sim.render.fragments import Soil, Vectors
from trailbed.sim.render.mesh import GREY, Band, in_band
from trailbed.sim.render.sampling import AS_GIVEN, Footprint, Layer, layer, look_up
from trailbed.worlds.materials import ROCKY, SMOOTH, STONY
from trailbed.worlds.seasons import SEASON_LOOKS
from trailbed.worlds.textures import Pattern
from trailbed.worlds.trail import TRACK_OFFSET
from trailbed.worlds.world import World

_SOIL, _TURF, _LITTER, _MOTTLE = (
    int(pattern) for pattern in (Pattern.SOIL, Pattern.TURF, Pattern.LITTER, Pattern.MOTTLE)
)
_RIPPLES, _GRAVEL, _ROCK = int(Pattern.RIPPLES), int(Pattern.GRAVEL), int(Pattern.GRANITE)
_WET_DARKENING = 0.6
_STREAK_SPAN = 5.0
"""m across the trail that one texture covers"""
_TRACK_HALF_WIDTH, _WORN_HALF_WIDTH = 0.33, 2.0
"""m"""


class GroundLayers(NamedTuple):
    mottle: Layer
    fine: Layer
    coarse: Layer
    turf_albedo: f32
    litter_albedo: f32


def ground_layers(world: World, eye: Floats, band: Band = GREY) -> GroundLayers:
    """For coordinates that count from the eye."""
    rng = random_stream(world.seed, "ground", "layers")
    turn, (x, y) = rng.uniform(0.0, math.tau), eye[:2] + rng.uniform(0.0, 100.0, 2)
    season = SEASON_LOOKS[world.visit.season]
    return GroundLayers(
        mottle=layer(41.0, turn, (x, y), taps=2),
        fine=layer(3.4, turn + 0.61, (x, y), taps=2),
        coarse=layer(5.3, turn + 1.73, (x, y), taps=4),
        turf_albedo=f32(in_band(season.grass, band)),
        litter_albedo=f32(in_band(season.litter, band)),
    )


@kernel(inline=True)
def _bare_texture(atlas: Atlas, contrast: Lanes) -> Lanes:
    """Where it starts in the atlas."""
    fine = where(contrast < SMOOTH, ints(atlas.starts[_RIPPLES]), atlas.starts[_SOIL])
    coarse = where(contrast < ROCKY, ints(atlas.starts[_GRAVEL]), atlas.starts[_ROCK])
    return where(contrast < STONY, fine, coarse)


@kernel(inline=True)
def _grain(atlas: Atlas, spot: Footprint, layer: Layer, bare: Lanes, cover: Lanes) -> Lanes:
    """The relative change of albedo: `bare` below a `cover` of 0, turf up to 1, then litter."""
    covering = where(cover < 1.0, ints(atlas.starts[_TURF]), atlas.starts[_LITTER])
    start = where(cover < 0.0, bare, covering)
    texture = Texture(atlas.texels, start, floats(atlas.sizes[_SOIL]))
    # A layer fades out where it changes its texture. The other one does so elsewhere.
    strength = saturate(10.0 * minimum(absolute(cover), absolute(cover - 1.0)))
    return strength * (look_up(texture, spot, layer) - 1.0)


@kernel(inline=True)
def _streaks(atlas: Atlas, spot: Footprint, mottling: Layer, trail_distance: Lanes) -> Lanes:
    """Marks of wheels: a texture that changes fast across the trail and slowly along it."""
    along = mottling.cos * spot.u - mottling.sin * spot.v + mottling.shift_u
    pixel, none = (spot.width + 0.2 * spot.length) / _STREAK_SPAN, floats(0.0)
    across = Footprint(along, trail_distance / _STREAK_SPAN, none, none, pixel, pixel)
    return look_up(texture_of(atlas, _MOTTLE), across, AS_GIVEN) - 1.0


@kernel(inline=True)
def ground_look(
    atlas: Atlas, layers: GroundLayers, spot: Footprint, bare_albedo: Lanes, soil: Soil
) -> tuple[Lanes, Lanes]:
    """The albedo, and the share of each pixel that is under water."""
    mottle = look_up(texture_of(atlas, _MOTTLE), spot, layers.mottle) - 1.0
    off_track = (soil.trail_distance + 0.15 * mottle - TRACK_OFFSET) / _TRACK_HALF_WIDTH
    track = saturate(1.6 * (1.0 - off_track * off_track))
    rough, wet = saturate(4.0 * soil.contrast - 1.6), minimum(soil.wetness, 1.0)
    cover = soil.cover + mottle * minimum(0.3 * rough + soil.cover, 0.9) - 0.3 * track
    grown, littered = saturate(2.0 * cover - 0.4), saturate(2.0 * cover - 2.5)

    # Wheels wear dry ground pale and smooth, churn wet ground dark, and press into sand and snow.
    bare_albedo *= 0.85 + track * (0.6 * rough * (1.0 - wet) - 0.15 - 0.15 * wet)
    worn, streaks = saturate(_WORN_HALF_WIDTH - soil.trail_distance), floats(0.0)
    if any_of(worn > 0.0):
        streaks = worn * _streaks(atlas, spot, layers.mottle, soil.trail_distance)
    bare_albedo *= 1.0 + streaks * (0.2 + 0.25 * rough + 0.4 * wet)
    contrast = mix(minimum(soil.contrast, 1.0) * (1.0 - 0.35 * track), floats(1.0), grown)
    covering = layers.turf_albedo + littered * (layers.litter_albedo - layers.turf_albedo)
    albedo = mix(bare_albedo, covering, grown) * (1.0 + mottle * (0.05 + 0.5 * contrast))
    bare = _bare_texture(atlas, soil.contrast)
    albedo *= 1.0 + contrast * _grain(atlas, spot, layers.fine, bare, cover - 0.35)
    albedo *= 1.0 + contrast * _grain(atlas, spot, layers.coarse, bare, cover - 0.6)

    puddles = saturate(12.0 * (wet * (0.35 * track - 0.7 * mottle - 0.5 * streaks) - 0.34))
    glaze = saturate((soil.wetness - 1.0) * (0.8 - 0.6 * mottle))
    return albedo, mix(puddles, glaze, saturate(soil.wetness - 1.0))


@kernel(inline=True)
def under_water(luminance: Lanes, skylight: Lanes, way: Vectors) -> Lanes:
    """Water mirrors an even sky, more so at a grazing angle (Schlick, 1994)."""
    grazing = 1.0 - absolute(way.up)
    fresnel = 0.02 + 0.98 * grazing * grazing * grazing * grazing * grazing
    return mix(_WET_DARKENING * luminance, skylight / math.pi, fresnel)
