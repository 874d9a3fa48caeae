"""The inputs of pixel shading: view rays, and perspective-correct interpolation of attributes."""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Pinhole
from trailbed.core.jit.kernel import kernel
from trailbed.core.jit.records import Records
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
from trailbed.sim.render.framebuffer import on_plane
from trailbed.sim.render.mipmaps import Footprint


class Vectors(NamedTuple):
    """A vector along the world's axes for each lane."""

    east: Lanes
    north: Lanes
    up: Lanes


class ViewRays(NamedTuple):
    """The back-projection of a camera's pixels."""

    matrix: Floats  # (3, 3), from a pixel (x, y, 1) to the world's axes, per metre of depth
    origin: tuple[f32, ...]  # the camera's centre, relative to the scene's eye
    pixel_angle: f32  # rad


class Pixels(NamedTuple):
    """One block of the visibility buffer."""

    x: Lanes
    y: Lanes
    depth: Lanes
    faces: Lanes


class Fragments(NamedTuple):
    """The interpolated attributes of one block."""

    pattern: Lanes
    footprint: Footprint
    albedo: Lanes
    ambient: Lanes  # lx
    sunlight: Lanes  # lx, before shadows


class GroundFragments(NamedTuple):
    """The further attributes that the terrain has."""

    trail_distance: Lanes
    cover: Lanes  # 0 is bare, 1 is turf and 2 is leaf litter
    contrast: Lanes
    wetness: Lanes


def view_rays(camera: Pinhole, world_from_camera: Pose, eye: Floats) -> ViewRays:
    camera_from_pixel = np.diag([1.0 / camera.fx, 1.0 / camera.fy, 1.0])
    camera_from_pixel[:2, 2] = -camera.cx / camera.fx, -camera.cy / camera.fy
    matrix = (world_from_camera.rotation @ camera_from_pixel).astype(f32)
    origin = (world_from_camera.translation - eye).astype(f32)
    return ViewRays(matrix, tuple(origin), f32(1.0 / camera.fx))


@kernel(inline=True)
def transform(matrix: Floats, vectors: Vectors) -> tuple[Lanes, Lanes, Lanes]:
    a, b, c = vectors
    return (
        matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c,
        matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c,
        matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c,
    )


@kernel(inline=True)
def back_project(rays: ViewRays, pixels: Pixels) -> tuple[Vectors, Lanes, Vectors]:
    """Return each pixel's view direction, its range, and its point relative to the eye."""
    east, north, up = transform(rays.matrix, Vectors(pixels.x, pixels.y, floats(1.0)))
    length, depth, origin = sqrt(east * east + north * north + up * up), pixels.depth, rays.origin
    point = Vectors(origin[0] + east * depth, origin[1] + north * depth, origin[2] + up * depth)
    return Vectors(east / length, north / length, up / length), length * depth, point


@kernel(inline=True)
def _footprint(u: Lanes, v: Lanes, by_x: tuple[Lanes, ...], by_y: tuple[Lanes, ...]) -> Footprint:
    """Estimate the footprint from the screen-space derivatives of (u, v)."""
    squared_x = by_x[0] * by_x[0] + by_x[1] * by_x[1]
    squared_y = by_y[0] * by_y[0] + by_y[1] * by_y[1]
    is_wide = squared_x > squared_y
    major_u, major_v = where(is_wide, by_x[0], by_y[0]), where(is_wide, by_x[1], by_y[1])
    length, width = sqrt(maximum(squared_x, squared_y)), sqrt(minimum(squared_x, squared_y))
    return Footprint(u, v, major_u, major_v, length, width)


@kernel(inline=True)
def interpolate(planes: Records, pixels: Pixels, active: Lanes) -> Fragments:
    """Evaluate each of a block's few faces in all lanes, and keep it where it is visible."""
    x, y, depth, faces = pixels
    u = v = du_dx = dv_dx = du_dy = dv_dy = albedo = ambient = sunlight = floats(0.0)
    pattern = ints(0)
    while any_of(active):
        index = first_of(faces, active)
        face, here = planes[index], faces == index
        u = where(here, on_plane(face.u, x, y) * depth, u)
        v = where(here, on_plane(face.v, x, y) * depth, v)
        du_dx = where(here, face.u[0] - u * face.inverse_depth[0], du_dx)
        dv_dx = where(here, face.v[0] - v * face.inverse_depth[0], dv_dx)
        du_dy = where(here, face.u[1] - u * face.inverse_depth[1], du_dy)
        dv_dy = where(here, face.v[1] - v * face.inverse_depth[1], dv_dy)
        albedo = where(here, on_plane(face.albedo, x, y), albedo)
        ambient = where(here, on_plane(face.ambient, x, y), ambient)
        sunlight = where(here, on_plane(face.sunlight, x, y), sunlight)
        pattern = where(here, face.pattern, pattern)
        active &= ~here
    footprint = _footprint(u, v, (du_dx * depth, dv_dx * depth), (du_dy * depth, dv_dy * depth))
    return Fragments(pattern, footprint, albedo * depth, ambient * depth, sunlight * depth)


@kernel(inline=True)
def interpolate_ground(planes: Records, pixels: Pixels, active: Lanes) -> GroundFragments:
    x, y, depth, faces = pixels
    distance = cover = contrast = wetness = floats(0.0)
    while any_of(active):
        index = first_of(faces, active)
        face, here = planes[index], faces == index
        distance = where(here, on_plane(face.ground[0], x, y), distance)
        cover = where(here, on_plane(face.ground[1], x, y), cover)
        contrast = where(here, on_plane(face.ground[2], x, y), contrast)
        wetness = where(here, on_plane(face.ground[3], x, y), wetness)
        active &= ~here
    return GroundFragments(distance * depth, cover * depth, contrast * depth, wetness * depth)
