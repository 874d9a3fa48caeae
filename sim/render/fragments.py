"""What is known of a block of pixels before shading: their rays, and the values of their faces."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Pinhole
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.simd.lanes import (
    Lanes,
    any_of,
    first_of,
    floats,
    ints,
    maximum,
    minimum,
    sqrt,
    where,
)
from trailbed.core.pose import Pose
from trailbed.sim.render.blocks import on_plane
from trailbed.sim.render.mesh import Records
from trailbed.sim.render.sampling import Footprint


class Vectors(NamedTuple):
    east: Lanes
    north: Lanes
    up: Lanes


class Rays(NamedTuple):
    matrix: Floats
    """(3, 3), from a pixel (x, y, 1) to the world's axes, per metre of depth"""
    start: tuple[f32, ...]
    """The camera's centre, from the eye that chose the levels of detail."""
    pixel_angle: f32


class Pixels(NamedTuple):
    x: Lanes
    y: Lanes
    depth: Lanes
    faces: Lanes


class Fragments(NamedTuple):
    pattern: Lanes
    spot: Footprint
    albedo: Lanes
    skylight: Lanes
    """lx"""
    sunlight: Lanes
    """lx, if nothing is in its way"""


class Soil(NamedTuple):
    """The last four columns of the ground's vertices."""

    trail_distance: Lanes
    cover: Lanes
    """0 is bare, 1 is turf, and 2 is fallen leaves."""
    contrast: Lanes
    wetness: Lanes


def rays_of(camera: Pinhole, world_from_camera: Pose, eye: Floats) -> Rays:
    camera_from_pixel = np.diag([1.0 / camera.fx, 1.0 / camera.fy, 1.0])
    camera_from_pixel[:2, 2] = -camera.cx / camera.fx, -camera.cy / camera.fy
    matrix = (world_from_camera.rotation @ camera_from_pixel).astype(f32)
    start = (world_from_camera.translation - eye).astype(f32)
    return Rays(matrix, tuple(start), f32(1.0 / camera.fx))


@kernel(inline=True)
def transformed(matrix: Floats, vectors: Vectors) -> tuple[Lanes, Lanes, Lanes]:
    a, b, c = vectors
    return (
        matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c,
        matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c,
        matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c,
    )


@kernel(inline=True)
def trace(rays: Rays, pixels: Pixels) -> tuple[Vectors, Lanes, Vectors]:
    """The unit vector of each pixel, the distance to what it sees, and that point from the eye."""
    east, north, up = transformed(rays.matrix, Vectors(pixels.x, pixels.y, floats(1.0)))
    length, depth, start = sqrt(east * east + north * north + up * up), pixels.depth, rays.start
    point = Vectors(start[0] + east * depth, start[1] + north * depth, start[2] + up * depth)
    return Vectors(east / length, north / length, up / length), length * depth, point


@kernel(inline=True)
def _footprint(u: Lanes, v: Lanes, by_x: tuple[Lanes, ...], by_y: tuple[Lanes, ...]) -> Footprint:
    """From the steps in (u, v) to the next pixel along x and along y."""
    squared_x = by_x[0] * by_x[0] + by_x[1] * by_x[1]
    squared_y = by_y[0] * by_y[0] + by_y[1] * by_y[1]
    wide = squared_x > squared_y
    length, width = sqrt(maximum(squared_x, squared_y)), sqrt(minimum(squared_x, squared_y))
    return Footprint(
        u, v, where(wide, by_x[0], by_y[0]), where(wide, by_x[1], by_y[1]), length, width
    )


@kernel(inline=True)
def interpolate(facets: Records, pixels: Pixels, wanted: Lanes) -> Fragments:
    """A block shows few faces, so each is evaluated for all lanes and kept where it shows."""
    x, y, depth, faces = pixels
    u = v = du_dx = dv_dx = du_dy = dv_dy = albedo = skylight = sunlight = floats(0.0)
    pattern = ints(0)
    while any_of(wanted):
        face = first_of(faces, wanted)
        facet, here = facets[face], faces == face
        u = where(here, on_plane(facet.u, x, y) * depth, u)
        v = where(here, on_plane(facet.v, x, y) * depth, v)
        du_dx = where(here, facet.u[0] - u * facet.nearness[0], du_dx)
        dv_dx = where(here, facet.v[0] - v * facet.nearness[0], dv_dx)
        du_dy = where(here, facet.u[1] - u * facet.nearness[1], du_dy)
        dv_dy = where(here, facet.v[1] - v * facet.nearness[1], dv_dy)
        albedo = where(here, on_plane(facet.albedo, x, y), albedo)
        skylight = where(here, on_plane(facet.skylight, x, y), skylight)
        sunlight = where(here, on_plane(facet.sunlight, x, y), sunlight)
        pattern = where(here, facet.pattern, pattern)
        wanted &= ~here
    spot = _footprint(u, v, (du_dx * depth, dv_dx * depth), (du_dy * depth, dv_dy * depth))
    return Fragments(pattern, spot, albedo * depth, skylight * depth, sunlight * depth)


@kernel(inline=True)
def interpolate_soil(facets: Records, pixels: Pixels, wanted: Lanes) -> Soil:
    x, y, depth, faces = pixels
    distance = cover = contrast = wetness = floats(0.0)
    while any_of(wanted):
        face = first_of(faces, wanted)
        facet, here = facets[face], faces == face
        distance = where(here, on_plane(facet.soil[0], x, y), distance)
        cover = where(here, on_plane(facet.soil[1], x, y), cover)
        contrast = where(here, on_plane(facet.soil[2], x, y), contrast)
        wetness = where(here, on_plane(facet.soil[3], x, y), wetness)
        wanted &= ~here
    return Soil(distance * depth, cover * depth, contrast * depth, wetness * depth)
