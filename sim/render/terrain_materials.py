"""The terrain's albedo per pixel: soil with wheel tracks, turf, leaf litter and puddles.

Two detail textures overlap at unrelated scales and angles. Each tiles, but their product does not
repeat. A third, much wider texture varies the tone and roughens the borders between materials.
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
from trailbed.sim.render.fragments import Fragments, GroundFragments, Vectors
from trailbed.sim.render.mipmaps import (
    TRILINEAR,
    Atlas,
    Footprint,
    Sampler,
    Texture,
    make_sampler,
    sample_texture,
    texture_of,
)
from trailbed.worlds.materials.appearance import GRAVEL_CONTRAST, ROCK_CONTRAST, SOIL_CONTRAST
from trailbed.worlds.materials.colour import Band, in_band
from trailbed.worlds.materials.textures import Pattern
from trailbed.worlds.seasons import SEASON_PALETTES
from trailbed.worlds.terrain.centre_line import TRACK_OFFSET
from trailbed.worlds.world import World

_WET_DARKENING = 0.6
_STREAK_SPAN = 5.0  # m across the trail that one texture covers
_TRACK_HALF_WIDTH = 0.33  # m
_WORN_HALF_WIDTH = 2.0  # m


class TerrainLayers(NamedTuple):
    """The terrain's texture layers, and the albedos of what covers it."""

    mottle: Sampler
    fine: Sampler
    coarse: Sampler
    turf_albedo: f32
    litter_albedo: f32


def terrain_layers(world: World, eye: Floats, band: Band) -> TerrainLayers:
    """Lay out the textures for coordinates that are relative to the eye."""
    rng = random_stream(world.seed, "ground", "layers")
    angle, (x, y) = rng.uniform(0.0, math.tau), eye[:2] + rng.uniform(0.0, 100.0, 2)
    season = SEASON_PALETTES[world.visit.season]
    return TerrainLayers(
        mottle=make_sampler(41.0, angle, (x, y), taps=2),
        fine=make_sampler(3.4, angle + 0.61, (x, y), taps=2),
        coarse=make_sampler(5.3, angle + 1.73, (x, y), taps=4),
        turf_albedo=f32(in_band(season.grass, band)),
        litter_albedo=f32(in_band(season.litter, band)),
    )


@kernel(inline=True)
def _start(atlas: Atlas, pattern: Pattern) -> Lanes:
    return ints(atlas.starts[pattern.value])


@kernel(inline=True)
def _bare_texture(atlas: Atlas, contrast: Lanes) -> Lanes:
    """Select the bare ground's texture by its contrast, and return its start in the atlas."""
    ripples, soil = _start(atlas, Pattern.RIPPLES), _start(atlas, Pattern.SOIL)
    gravel, rock = _start(atlas, Pattern.GRAVEL), _start(atlas, Pattern.GRANITE)
    fine = where(contrast < SOIL_CONTRAST, ripples, soil)
    return where(contrast < GRAVEL_CONTRAST, fine, where(contrast < ROCK_CONTRAST, gravel, rock))


@kernel(inline=True)
def _detail(atlas: Atlas, pixel: Footprint, layer: Sampler, bare: Lanes, cover: Lanes) -> Lanes:
    """Return a relative change of albedo: `bare` below a `cover` of 0, turf to 1, then litter."""
    covering = where(cover < 1.0, _start(atlas, Pattern.TURF), _start(atlas, Pattern.LITTER))
    size = floats(atlas.sizes[Pattern.SOIL.value])
    texture = Texture(atlas.texels, where(cover < 0.0, bare, covering), size)
    # A layer fades out where it switches its texture. The other layer switches elsewhere.
    strength = saturate(10.0 * minimum(absolute(cover), absolute(cover - 1.0)))
    return strength * (sample_texture(texture, pixel, layer) - 1.0)


@kernel(inline=True)
def _streaks(mottle: Texture, pixel: Footprint, layer: Sampler, trail_distance: Lanes) -> Lanes:
    """Sample tyre marks, as a texture that changes fast across the trail and slowly along it."""
    along = layer.cos * pixel.u - layer.sin * pixel.v + layer.shift_u
    size, zero = (pixel.width + 0.2 * pixel.length) / _STREAK_SPAN, floats(0.0)
    stretched = Footprint(along, trail_distance / _STREAK_SPAN, zero, zero, size, size)
    return sample_texture(mottle, stretched, TRILINEAR) - 1.0


@kernel(inline=True)
def terrain_albedo(
    atlas: Atlas, layers: TerrainLayers, fragments: Fragments, ground: GroundFragments
) -> tuple[Lanes, Lanes]:
    """Return the albedo, and the share of each pixel that is under water."""
    pixel, mottle_texture = fragments.footprint, texture_of(atlas, Pattern.MOTTLE.value)
    mottle = sample_texture(mottle_texture, pixel, layers.mottle) - 1.0
    off_track = (ground.trail_distance + 0.15 * mottle - TRACK_OFFSET) / _TRACK_HALF_WIDTH
    track = saturate(1.6 * (1.0 - off_track * off_track))
    rough, wet = saturate(4.0 * ground.contrast - 1.6), minimum(ground.wetness, 1.0)
    cover = ground.cover + mottle * minimum(0.3 * rough + ground.cover, 0.9) - 0.3 * track
    grown, littered = saturate(2.0 * cover - 0.4), saturate(2.0 * cover - 2.5)

    # Wheels wear dry ground pale and smooth, churn wet ground dark, and press into sand and snow.
    bare = fragments.albedo * (0.85 + track * (0.6 * rough * (1.0 - wet) - 0.15 - 0.15 * wet))
    worn, streaks = saturate(_WORN_HALF_WIDTH - ground.trail_distance), floats(0.0)
    if any_of(worn > 0.0):
        streaks = worn * _streaks(mottle_texture, pixel, layers.mottle, ground.trail_distance)
    bare *= 1.0 + streaks * (0.2 + 0.25 * rough + 0.4 * wet)
    contrast = mix(minimum(ground.contrast, 1.0) * (1.0 - 0.35 * track), floats(1.0), grown)
    covering = layers.turf_albedo + littered * (layers.litter_albedo - layers.turf_albedo)
    albedo = mix(bare, covering, grown) * (1.0 + mottle * (0.05 + 0.5 * contrast))
    bare_texture = _bare_texture(atlas, ground.contrast)
    albedo *= 1.0 + contrast * _detail(atlas, pixel, layers.fine, bare_texture, cover - 0.35)
    albedo *= 1.0 + contrast * _detail(atlas, pixel, layers.coarse, bare_texture, cover - 0.6)

    puddles = saturate(12.0 * (wet * (0.35 * track - 0.7 * mottle - 0.5 * streaks) - 0.34))
    glaze = saturate((ground.wetness - 1.0) * (0.8 - 0.6 * mottle))
    return albedo, mix(puddles, glaze, saturate(ground.wetness - 1.0))


@kernel(inline=True)
def under_water(luminance: Lanes, skylight: Lanes, view_dir: Vectors) -> Lanes:
    """Add the Fresnel reflection of a uniform sky, by Schlick's approximation (1994)."""
    grazing = 1.0 - absolute(view_dir.up)
    fresnel = 0.02 + 0.98 * grazing * grazing * grazing * grazing * grazing
    return mix(_WET_DARKENING * luminance, skylight / math.pi, fresnel)
