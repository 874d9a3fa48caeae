"""From the face that each pixel sees to its luminance."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.reference_counts import without_reference_counts
from trailbed.core.jit.simd.lanes import (
    LANES,
    Lanes,
    any_of,
    floats,
    gather,
    load,
    maximum,
    minimum,
    mix,
    store,
    where,
)
from trailbed.sim.render.atlas import Atlas, Texture
from trailbed.sim.render.blocks import BLOCK, block_pixels
from trailbed.sim.render.clouds import Clouds, sun_through
from trailbed.sim.render.filling import NOTHING, Visibility
from trailbed.sim.render.fragments import (
    Pixels,
    Rays,
    Vectors,
    interpolate,
    interpolate_soil,
    trace,
)
from trailbed.sim.render.ground_shading import GroundLayers, ground_look, under_water
from trailbed.sim.render.mesh import Records
from trailbed.sim.render.sampling import AS_GIVEN, look_up
from trailbed.sim.render.shadows import Shadows, sunshine
from trailbed.sim.render.sky import Sky, clearness, cloudless, with_clouds_and_sun


class Appearance(NamedTuple):
    """What all the images of one instant share."""

    atlas: Atlas
    ground: GroundLayers
    sky: Sky
    clouds: Clouds
    shadows: Shadows


def shade(
    seen: Visibility, facets: Records, ground_count: int, rays: Rays, look: Appearance
) -> tuple[Floats, Floats]:
    """Luminance and depth, in blocks. The first `ground_count` facets are the ground's."""
    images = np.empty_like(seen.nearness), np.empty_like(seen.nearness)
    _shade_all(seen, facets, ground_count, rays, look, images)
    return images


def sun_share(look: Appearance, from_eye: Floats) -> float:
    """The share of the sunlight that reaches one point past clouds, trees and hills."""
    shares = np.empty(LANES, np.float32)
    _store_sun_share(look, from_eye, shares)
    return float(shares[0])


@kernel(inline=True)
def _sun_shares(look: Appearance, points: Vectors, wanted: Lanes) -> Lanes:
    if not any_of(wanted):
        return floats(0.0)
    through_clouds = sun_through(look.clouds, look.atlas, points)
    return through_clouds * sunshine(look.shadows, points, wanted & (through_clouds > 0.0))


@without_reference_counts
@kernel
def _store_sun_share(look: Appearance, point: Floats, shares: Floats) -> None:
    points = Vectors(floats(point[0]), floats(point[1]), floats(point[2]))
    store(shares, 0, _sun_shares(look, points, floats(1.0) > 0.0))


@kernel(inline=True)
def _surfaces(
    facets: Records,
    ground_count: int,
    pixels: Pixels,
    way: Vectors,
    point: Vectors,
    look: Appearance,
) -> Lanes:
    """The luminance of matt surfaces, and of the puddles on them."""
    is_surface, is_prop = pixels.faces > NOTHING, pixels.faces >= ground_count
    is_ground = is_surface & ~is_prop
    fragments = interpolate(facets, pixels, is_surface)
    albedo, water = fragments.albedo, floats(0.0)
    if any_of(is_prop):
        start, size = (
            gather(look.atlas.starts, fragments.pattern),
            gather(look.atlas.sizes, fragments.pattern),
        )
        albedo *= look_up(Texture(look.atlas.texels, start, floats(size)), fragments.spot, AS_GIVEN)
    if any_of(is_ground):
        soil = interpolate_soil(facets, pixels, is_ground)
        ground, water = ground_look(look.atlas, look.ground, fragments.spot, fragments.albedo, soil)
        albedo = where(is_ground, ground, albedo)
    sunlight = fragments.sunlight * _sun_shares(look, point, fragments.sunlight > 0.0)
    luminance = albedo * (fragments.skylight + sunlight) / math.pi
    # Water mirrors the sky, but throws the headlights' share of this light away from the camera.
    mirrored = minimum(fragments.skylight, look.sky.brightest)
    return mix(luminance, under_water(luminance, mirrored, way), water)


@without_reference_counts
@kernel
def _shade_all(
    seen: Visibility,
    facets: Records,
    ground_count: int,
    rays: Rays,
    look: Appearance,
    images: tuple[Floats, Floats],
) -> None:
    x, y = block_pixels()
    for row in range(len(seen.faces) // (LANES * seen.columns)):
        for column in range(seen.columns):
            at = (row * seen.columns + column) * LANES
            faces = load(seen.faces, at)
            is_sky = faces == NOTHING
            depth = where(is_sky, 1.0, 1.0 / load(seen.nearness, at))
            pixels = Pixels(x + BLOCK * column, y + BLOCK * row, depth, faces)
            way, distance, point = trace(rays, pixels)
            luminance = sky = cloudless(look.sky, way)
            if any_of(~is_sky):
                surfaces = _surfaces(facets, ground_count, pixels, way, point, look)
                luminance = mix(sky, surfaces, clearness(look.sky, distance))
            if any_of(is_sky):
                sky = with_clouds_and_sun(
                    look.sky, look.clouds, look.atlas, way, rays.pixel_angle, sky
                )
                luminance = where(is_sky, sky, luminance)
            store(images[0], at, maximum(luminance, 0.0))
            store(images[1], at, where(is_sky, math.inf, depth))
