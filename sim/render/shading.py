"""Deferred shading: from the visibility buffer to each pixel's luminance and depth."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Records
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
from trailbed.sim.render.fragments import (
    Pixels,
    Vectors,
    ViewRays,
    back_project,
    interpolate,
    interpolate_ground,
)
from trailbed.sim.render.framebuffer import BLOCK, NO_FACE, VisibilityBuffer, block_pixels
from trailbed.sim.render.mipmaps import TRILINEAR, Atlas, Texture, sample_texture
from trailbed.sim.render.shadow_maps import Shadows, sample_shadows
from trailbed.sim.render.sky import (
    Clouds,
    Sky,
    add_clouds_and_sun,
    cloud_shadow,
    cloudless_sky,
    transmittance,
)
from trailbed.sim.render.terrain_materials import TerrainLayers, terrain_albedo, under_water


class Uniforms(NamedTuple):
    """The shading inputs that all pixels of one instant and band share."""

    atlas: Atlas
    layers: TerrainLayers
    sky: Sky
    clouds: Clouds
    shadows: Shadows


def sun_visibility(uniforms: Uniforms, from_eye: Floats) -> float:
    """Return the share of the sunlight that reaches one point past clouds, trees and hills."""
    out = np.empty(LANES, np.float32)
    _store_sun_visibility(uniforms, from_eye, out)
    return float(out[0])


@kernel(inline=True)
def _sun_visibilities(uniforms: Uniforms, points: Vectors, active: Lanes) -> Lanes:
    if not any_of(active):
        return floats(0.0)
    past_clouds = cloud_shadow(uniforms.clouds, uniforms.atlas, points)
    return past_clouds * sample_shadows(uniforms.shadows, points, active & (past_clouds > 0.0))


@without_reference_counts
@kernel
def _store_sun_visibility(uniforms: Uniforms, point: Floats, out: Floats) -> None:
    points = Vectors(floats(point[0]), floats(point[1]), floats(point[2]))
    store(out, 0, _sun_visibilities(uniforms, points, floats(1.0) > 0.0))


@kernel(inline=True)
def _shade_surfaces(
    uniforms: Uniforms,
    planes: Records,
    pixels: Pixels,
    is_prop: Lanes,
    view_dir: Vectors,
    point: Vectors,
) -> Lanes:
    """Return the luminance of Lambertian surfaces, and of the puddles on them."""
    is_surface, atlas = pixels.faces > NO_FACE, uniforms.atlas
    fragments = interpolate(planes, pixels, is_surface)
    albedo, water, is_terrain = fragments.albedo, floats(0.0), is_surface & ~is_prop
    if any_of(is_prop):
        start = gather(atlas.starts, fragments.pattern)
        texture = Texture(atlas.texels, start, floats(gather(atlas.sizes, fragments.pattern)))
        albedo *= sample_texture(texture, fragments.footprint, TRILINEAR)
    if any_of(is_terrain):
        ground = interpolate_ground(planes, pixels, is_terrain)
        ground_albedo, water = terrain_albedo(atlas, uniforms.layers, fragments, ground)
        albedo = where(is_terrain, ground_albedo, albedo)
    sunlight = fragments.sunlight * _sun_visibilities(uniforms, point, fragments.sunlight > 0.0)
    luminance = albedo * (fragments.ambient + sunlight) / math.pi
    # Water reflects the sky to the camera, but the headlights' share of the ambient away from it.
    reflected = minimum(fragments.ambient, uniforms.sky.max_ambient)
    return mix(luminance, under_water(luminance, reflected, view_dir), water)


@without_reference_counts
@kernel
def shade(
    buffer: VisibilityBuffer,
    planes: Records,
    terrain_faces: int,
    rays: ViewRays,
    uniforms: Uniforms,
    out: Floats,
) -> None:
    """Write luminance and depth, in blocks, to the two rows of `out`. Terrain faces come first."""
    (x, y), (atlas, _, sky, clouds, _) = block_pixels(), uniforms
    for row in range(len(buffer.faces) // (LANES * buffer.columns)):
        for column in range(buffer.columns):
            at = (row * buffer.columns + column) * LANES
            faces = load(buffer.faces, at)
            is_sky, is_prop = faces == NO_FACE, faces >= terrain_faces
            depth = where(is_sky, 1.0, 1.0 / load(buffer.inverse_depth, at))
            pixels = Pixels(x + BLOCK * column, y + BLOCK * row, depth, faces)
            view_dir, distance, point = back_project(rays, pixels)
            luminance = air = cloudless_sky(sky, view_dir)
            if any_of(~is_sky):
                surfaces = _shade_surfaces(uniforms, planes, pixels, is_prop, view_dir, point)
                luminance = mix(air, surfaces, transmittance(sky, distance))
            if any_of(is_sky):
                air = add_clouds_and_sun(sky, clouds, atlas, view_dir, rays.pixel_angle, air)
                luminance = where(is_sky, air, luminance)
            store(out[0], at, maximum(luminance, 0.0))
            store(out[1], at, where(is_sky, math.inf, depth))
