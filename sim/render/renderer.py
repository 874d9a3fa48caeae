"""The rendering pipeline: select geometry, rasterize, light vertices, shade pixels, antialias."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import Pinhole
from trailbed.core.errors import InputError
from trailbed.core.jit.kernel import IS_JIT_DISABLED
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.runtime.threads import parallel_map
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.antialiasing import antialias, find_silhouettes
from trailbed.sim.render.daylight import Daylight, daylight
from trailbed.sim.render.fragments import view_rays
from trailbed.sim.render.framebuffer import to_row_major
from trailbed.sim.render.headlights import headlight_below
from trailbed.sim.render.mesh import InstancedMesh
from trailbed.sim.render.mipmaps import texture_atlas
from trailbed.sim.render.projection import joint_frustum, perspective
from trailbed.sim.render.prop_instancing import PropInstancer
from trailbed.sim.render.rasterizer import rasterize
from trailbed.sim.render.shading import Uniforms, shade, sun_visibility
from trailbed.sim.render.shadow_maps import ShadowMaps
from trailbed.sim.render.sky import build_clouds, build_sky
from trailbed.sim.render.terrain_materials import terrain_layers
from trailbed.sim.render.terrain_mesh import terrain_mesh
from trailbed.sim.render.vertex_lighting import light_vertices
from trailbed.sim.render.wind import sway
from trailbed.worlds.materials.appearance import Label
from trailbed.worlds.materials.colour import GREY, Band
from trailbed.worlds.world import World

_STRIP_WIDTH = 256  # px; each vertical strip is one job, whose buffers fit in a core's cache


class Rendering(NamedTuple):
    """The light that reaches a camera, before its lens and sensor."""

    bands: Floats  # (bands, height, width) float32, in cd/m^2
    depth: Floats  # (height, width) float32, in m along the optical axis, and inf for the sky
    sunlight: Floats  # (bands,), lx that reach the camera straight from the sun
    to_sun: Floats  # a unit vector in the camera's frame

    @property
    def luminance(self) -> Floats:
        """Return the first band, which is the only one of a grey view."""
        return self.bands[0]


class _Scene(NamedTuple):
    """What the views of one instant share, in one band."""

    meshes: list[InstancedMesh]  # the terrain, then the props
    day: Daylight
    uniforms: Uniforms


class Renderer:
    """Renders a world. Its only state is caches, so any thread may render any view at any time."""

    def __init__(self, world: World, seed: int | None = None) -> None:
        """`seed` positions the clouds. By default it is the world's."""
        if IS_JIT_DISABLED:
            problem = "cameras are rendered by compiled code alone"
            advice = 'Unset this, or use a rig without cameras, as with "--set rig.stereo=null".'
            raise InputError(f"{problem}. {advice}", "NUMBA_DISABLE_JIT")
        self._world, self._seed = world, world.seed if seed is None else seed
        self._props = PropInstancer(world.props)
        self._shadows = ShadowMaps(world, self._props)

    def render(
        self,
        camera: Pinhole,
        poses: Sequence[Pose],
        conditions: Conditions,
        time: float = 0.0,
        bands: Sequence[Band] = (GREY,),
        world_from_body: Pose | None = None,
    ) -> list[Rendering]:
        """Render a view for each pose, which is world-from-optical, at `time` seconds.

        The poses should be close together, like a stereo pair's: the first is the eye that selects
        the levels of detail. Headlights shine along the body's x axis, or else the first view.
        """
        eye, scenes = poses[0].translation, self._scenes(camera, poses, conditions, time, bands)
        body = world_from_body or poses[0] @ LEVEL_FROM_OPTICAL.inverse()
        headlight = headlight_below(eye, body.rotation, conditions.headlights)
        wind, atlas = sway(conditions.wind, time), texture_atlas()
        views = [_allocate(camera, pose, eye, scenes) for pose in poses]

        def render_strip(job: tuple[Pose, Rendering, slice, Pinhole]) -> None:
            pose, view, columns, strip = job
            size, rays = (strip.width, strip.height), view_rays(strip, pose, eye)
            buffer, visible = rasterize(scenes[0].meshes, perspective(strip, pose), atlas, wind)
            silhouettes = find_silhouettes(buffer, visible, atlas, size)
            luminance, depth = shaded = np.empty((2, len(buffer.faces)), np.float32)
            for image, scene in zip(view.bands, scenes, strict=True):
                planes = light_vertices(scene.meshes, visible, scene.day, headlight)
                shade(buffer, planes, len(visible[0]), rays, scene.uniforms, shaded)
                image[:, columns] = to_row_major(luminance, *size)
                antialias(silhouettes, image, columns.start)
            view.depth[:, columns] = to_row_major(depth, *size)

        pairs = list(zip(poses, views, strict=True))
        parallel_map(render_strip, [(*pair, *strip) for strip in _strips(camera) for pair in pairs])
        return views

    def labels(
        self, camera: Pinhole, pose: Pose, conditions: Conditions, time: float = 0.0
    ) -> Image:
        """Render the semantic `Label` at each pixel's centre."""
        view, size = perspective(camera, pose), (camera.width, camera.height)
        meshes = self._meshes(camera, pose.translation, view.frustum(), GREY)
        wind = sway(conditions.wind, time)
        buffer, (terrain, props) = rasterize(meshes, view, texture_atlas(), wind)
        faces = to_row_major(buffer.faces, *size)
        # The sky's pixels have face -1, which picks the last of these.
        by_face = np.zeros(len(terrain)), meshes[1].faces["label"][props["face"]], [Label.SKY]
        labels: Image = np.concatenate(by_face).astype(np.uint8)[faces]
        is_terrain = (faces >= 0) & (faces < len(terrain))
        depth = np.where(is_terrain, 1.0 / to_row_major(buffer.inverse_depth, *size), np.inf)
        points = pose.apply(camera.back_project(depth))[:, :2]
        labels[is_terrain] = Label.DIRT + self._world.terrain.surfaces_at(points)
        return labels

    def _meshes(
        self, camera: Pinhole, eye: Floats, frustum: Floats, band: Band
    ) -> list[InstancedMesh]:
        terrain = terrain_mesh(self._world, eye, frustum, band=band)
        return [terrain, self._props.for_camera(eye, frustum, camera.fx, band)]

    def _scenes(
        self,
        camera: Pinhole,
        poses: Sequence[Pose],
        conditions: Conditions,
        time: float,
        bands: Sequence[Band],
    ) -> list[_Scene]:
        world, scenes = self._world, []
        eye, frustum = poses[0].translation, joint_frustum(camera, poses)
        for band in bands:
            day = daylight(world.settings.origin.latitude, conditions, band)
            uniforms = Uniforms(
                texture_atlas(),
                terrain_layers(world, eye, band),
                build_sky(day, world.props.canopy_cover),
                build_clouds(day, conditions.wind, eye, time, self._seed),
                self._shadows.around(eye, day),
            )
            scenes.append(_Scene(self._meshes(camera, eye, frustum, band), day, uniforms))
        return scenes


def _allocate(camera: Pinhole, pose: Pose, eye: Floats, scenes: Sequence[_Scene]) -> Rendering:
    """Return a rendering whose images are still empty."""
    visibility = sun_visibility(scenes[0].uniforms, pose.translation - eye)
    return Rendering(
        np.empty((len(scenes), camera.height, camera.width), np.float32),
        np.empty((camera.height, camera.width), np.float32),
        visibility * np.array([scene.day.direct for scene in scenes]),
        scenes[0].day.to_sun @ pose.rotation,
    )


def _strips(camera: Pinhole) -> Iterator[tuple[slice, Pinhole]]:
    """Split an image into strips of equal width, and yield each one's columns and intrinsics."""
    count = max(round(camera.width / _STRIP_WIDTH), 1)
    width = math.ceil(camera.width / count)
    for left in range(0, camera.width, width):
        strip = replace(camera, width=min(width, camera.width - left), cx=camera.cx - left)
        yield slice(left, left + strip.width), strip
