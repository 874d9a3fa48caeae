"""Rendering a world: choose its geometry, find each pixel's nearest face, then shade it."""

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
from trailbed.core.threads import parallel_map
from trailbed.sim.conditions import Conditions
from trailbed.sim.render.atlas import texture_atlas
from trailbed.sim.render.blocks import unblocked
from trailbed.sim.render.clouds import clouds_of
from trailbed.sim.render.daylight import Daylight, daylight
from trailbed.sim.render.edges import find_edges, smooth_edges
from trailbed.sim.render.facets import light_facets
from trailbed.sim.render.fragments import rays_of
from trailbed.sim.render.ground_mesh import ground_mesh
from trailbed.sim.render.ground_shading import ground_layers
from trailbed.sim.render.headlights import BELOW_CAMERA, lamp_at
from trailbed.sim.render.mesh import GREY, Band, Mesh
from trailbed.sim.render.prop_mesh import PropMeshes
from trailbed.sim.render.raster import rasterise
from trailbed.sim.render.shading import Appearance, shade, sun_share
from trailbed.sim.render.shadows import ShadowMaps
from trailbed.sim.render.sky import sky_of
from trailbed.sim.render.view import perspective, sides_of_all
from trailbed.sim.render.wind import sway
from trailbed.worlds.materials import Label
from trailbed.worlds.world import World

RGB: tuple[Band, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_STRIP_WIDTH = 256
"""px. Each upright strip of an image is a job of its own, whose buffers fit in a core's cache."""


class Rendering(NamedTuple):
    bands: Floats
    """(bands, height, width) float32, in cd/m^2"""
    depth: Floats
    """(height, width) float32, in m along the optical axis, and inf for the sky"""
    sunlight: Floats
    """(bands,), lx that reach the camera straight from the sun"""
    to_sun: Floats
    """A unit vector in the camera's frame."""

    @property
    def luminance(self) -> Floats:
        """The first band, which is the only one of a grey view."""
        return self.bands[0]


class _Scene(NamedTuple):
    """What the views of one instant share, in one band."""

    meshes: tuple[Mesh, Mesh]
    day: Daylight
    look: Appearance


class Renderer:
    """It keeps only caches, so any thread may ask for any view at any time."""

    def __init__(self, world: World, seed: int | None = None) -> None:
        """`seed` places the clouds. By default it is the world's."""
        if IS_JIT_DISABLED:
            problem = "cameras are rendered by compiled code alone"
            advice = 'Unset this, or use a rig without cameras, as with "--set rig.stereo=null".'
            raise InputError(f"{problem}. {advice}", "NUMBA_DISABLE_JIT")
        self._world, self._seed = world, world.seed if seed is None else seed
        self._props = PropMeshes(world.props)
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
        """The views from `poses`, each the world from a camera's optical frame, at `time` seconds.

        They are to be near each other, like a stereo pair: all see the levels of detail that the
        first one chooses. Headlights shine along the body's x axis, or else the first view.
        """
        eye, sides = poses[0].translation, sides_of_all(camera, poses)
        scenes = [self._scene(camera, eye, sides, conditions, time, band) for band in bands]
        axes = (world_from_body or poses[0] @ LEVEL_FROM_OPTICAL.inverse()).rotation
        lamp = lamp_at(Pose(axes, eye - BELOW_CAMERA * axes[:, 2]), conditions.headlights)
        leaves, atlas = sway(conditions.wind, time), texture_atlas()
        views = [_blank_view(camera, pose, eye, scenes) for pose in poses]

        def render_strip(job: tuple[Pose, Rendering, slice, Pinhole]) -> None:
            pose, view, columns, strip = job
            size, rays = (strip.width, strip.height), rays_of(strip, pose, eye)
            seen, shown = rasterise(scenes[0].meshes, perspective(strip, pose), atlas, leaves)
            edges = find_edges(seen, shown, atlas, size)
            for image, scene in zip(view.bands, scenes, strict=True):
                facets = light_facets(scene.meshes, shown, scene.day, lamp)
                luminance, depth = shade(seen, facets, len(shown[0]), rays, scene.look)
                image[:, columns] = unblocked(luminance, *size)
                smooth_edges(edges, image, columns.start)
            view.depth[:, columns] = unblocked(depth, *size)

        pairs = list(zip(poses, views, strict=True))
        parallel_map(render_strip, [(*pair, *strip) for strip in _strips(camera) for pair in pairs])
        return views

    def labels(
        self, camera: Pinhole, pose: Pose, conditions: Conditions, time: float = 0.0
    ) -> Image:
        """The `Label` of what each pixel's centre sees."""
        view, size = perspective(camera, pose), (camera.width, camera.height)
        ground, props = self._meshes(camera, pose.translation, view.sides(), GREY)
        seen, (of_ground, of_props) = rasterise(
            (ground, props), view, texture_atlas(), sway(conditions.wind, time)
        )
        faces = unblocked(seen.faces, *size)
        # The sky's pixels have face -1, which picks the last of these.
        by_face = np.zeros(len(of_ground)), props.faces["label"][of_props["face"]], [Label.SKY]
        labels: Image = np.concatenate(by_face).astype(np.uint8)[faces]
        is_ground = (faces >= 0) & (faces < len(of_ground))
        depth = np.where(is_ground, 1.0 / unblocked(seen.nearness, *size), np.inf)
        places = pose.apply(camera.back_project(depth))[:, :2]
        labels[is_ground] = Label.DIRT + self._world.terrain.surfaces_at(places)
        return labels

    def _meshes(self, camera: Pinhole, eye: Floats, sides: Floats, band: Band) -> tuple[Mesh, Mesh]:
        ground = ground_mesh(self._world, eye, sides, band=band)
        return ground, self._props.for_camera(eye, sides, camera.fx, band)

    def _scene(
        self,
        camera: Pinhole,
        eye: Floats,
        sides: Floats,
        conditions: Conditions,
        time: float,
        band: Band,
    ) -> _Scene:
        world = self._world
        day = daylight(world.settings.origin.latitude, conditions, band)
        look = Appearance(
            texture_atlas(),
            ground_layers(world, eye, band),
            sky_of(day, world.props.canopy_cover),
            clouds_of(conditions, day.to_sun, eye, time, self._seed),
            self._shadows.around(eye, day),
        )
        return _Scene(self._meshes(camera, eye, sides, band), day, look)


def _blank_view(camera: Pinhole, pose: Pose, eye: Floats, scenes: Sequence[_Scene]) -> Rendering:
    shape, share = (camera.height, camera.width), sun_share(scenes[0].look, pose.translation - eye)
    return Rendering(
        np.empty((len(scenes), *shape), np.float32),
        np.empty(shape, np.float32),
        share * np.array([scene.day.direct for scene in scenes]),
        scenes[0].day.to_sun @ pose.rotation,
    )


def _strips(camera: Pinhole) -> Iterator[tuple[slice, Pinhole]]:
    """Each one's columns and its own camera. A narrow rest is shared out among the others."""
    count = max(round(camera.width / _STRIP_WIDTH), 1)
    width = math.ceil(camera.width / count)
    for left in range(0, camera.width, width):
        strip = replace(camera, width=min(width, camera.width - left), cx=camera.cx - left)
        yield slice(left, left + strip.width), strip
