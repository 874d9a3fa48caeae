"""Cameras on one mount that expose together: a single one, or a stereo pair."""

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats, Image, read_only
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.threads import parallel_map
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.sim.cameras.distortion import Distortion
from trailbed.sim.cameras.exposure import AutoExposure, Exposure, meter_pinhole
from trailbed.sim.cameras.lens import Lens
from trailbed.sim.cameras.motion_blur import motion_of
from trailbed.sim.cameras.settings import MountedCameraSettings
from trailbed.sim.cameras.unit import CameraUnit
from trailbed.sim.events import CameraBump, LensDirt
from trailbed.sim.render.mesh import GREY, Band
from trailbed.sim.render.renderer import RGB, Renderer, Rendering
from trailbed.sim.timeline import Timeline
from trailbed.worlds.world import World

_DEPTHS_KEPT = 8


class CameraHead:
    """Renders each frame when it is read. Any thread may read any frame at any time.

    Stamps are true ones. Depth and labels are what the first camera would see without distortion,
    from where it really is.
    """

    def __init__(
        self,
        name: str,
        settings: MountedCameraSettings,
        world: World,
        truth: Trajectory,
        timeline: Timeline,
        seed: int,
        *,
        colour: bool = False,
        mount_from_right: Pose | None = None,
        renderer: Renderer | None = None,
    ) -> None:
        """Cameras that share a `renderer` of that world and seed draw its shadows only once."""
        self._name, self._truth, self._timeline, self._seed = name, truth, timeline, seed
        self._camera, self._bands = settings.binned_camera, RGB if colour else (GREY,)
        self._body_from_mount = settings.true_mount(seed, name)
        self._sides = {"left": Pose.identity()}
        if mount_from_right is not None:
            self._sides["right"] = mount_from_right
        self._bumps = timeline.effects(CameraBump, name)
        self._renderer = renderer or Renderer(world, seed)
        self._distortion = Distortion(settings.true_pinhole(seed, name), self._camera.distortion)
        self._meter_pinhole = meter_pinhole(settings.pinhole)
        self._meter_lens = Lens(self._camera.model_copy(update={"blur": 0.0}), self._meter_pinhole)
        self._auto_exposure = AutoExposure(self._camera, self._meter)
        self._recent_depths: deque[tuple[int, Floats]] = deque(maxlen=_DEPTHS_KEPT)
        self.stamps = settings.stamps(int(truth.stamps[-1]))

    def images(self, stamp: int) -> list[Image]:
        """One for each camera, exposed around `stamp`."""
        # The meter works while the renderer gathers its geometry, which takes one thread only.
        jobs: list[Callable[[int], Any]] = [self._views, self.exposure]
        views, exposure = parallel_map(lambda job: job(stamp), jobs)
        units, mounts = self._units, self._body_from_cameras(stamp)

        def image(index: int) -> Image:
            motion = motion_of(self._truth, mounts[index], stamp, exposure.time)
            return units[index].image(stamp, views[index], exposure, motion)

        return parallel_map(image, range(len(units)))

    def exposure(self, stamp: int) -> Exposure:
        return self._auto_exposure.at(stamp)

    def true_pose(self, stamp: int) -> Pose:
        """The world from the first camera's optical frame."""
        return self._world_from_body(stamp) @ self._body_from_cameras(stamp)[0]

    def true_depth(self, stamp: int) -> Floats:
        """Metres along the optical axis, and inf for the sky."""
        depth = dict(self._recent_depths.copy()).get(stamp)
        if depth is None:
            depth = self._render(stamp, cameras=1, bands=(GREY,))[0].depth
        return read_only(self._distortion.cropped(depth))

    def true_labels(self, stamp: int) -> Image:
        """The `Label` of each pixel."""
        conditions, canvas = self._timeline.conditions_at(stamp), self._distortion.canvas
        labels = self._renderer.labels(
            canvas, self.true_pose(stamp), conditions, stamp / NANOSECONDS
        )
        return read_only(self._distortion.cropped(labels))

    @cached_property
    def _units(self) -> list[CameraUnit]:
        """Made at the first frame, since a run may read none."""

        def unit(side: str) -> CameraUnit:
            soilings = self._timeline.effects(LensDirt, self._name)
            own = [each for each in soilings if each.event.befalls(side)]
            names = self._name, side
            return CameraUnit(
                self._camera, self._distortion, len(self._bands), own, self._seed, names
            )

        return list(map(unit, self._sides))

    def _world_from_body(self, stamp: int) -> Pose:
        return self._truth.at(np.array([stamp])).pose(0)

    def _body_from_cameras(self, stamp: int) -> list[Pose]:
        """A bump turns one camera about its centre, or both as one about the mount."""
        mount, sides = self._body_from_mount, dict(self._sides)
        for bump in self._bumps:
            if (strength := bump.at(stamp)) > 0.0:
                turn = Pose.from_rpy(np.zeros(3), strength * np.array(bump.event.rotation))
                if bump.event.side == "both":
                    mount = mount @ turn
                else:
                    sides[bump.event.side] = sides[bump.event.side] @ turn
        return [mount @ side @ LEVEL_FROM_OPTICAL for side in sides.values()]

    def _views(self, stamp: int) -> list[Rendering]:
        if not self._timeline.are_cameras_covered(stamp):
            views = self._render(stamp, len(self._sides), self._bands)
            self._recent_depths.append((stamp, views[0].depth))
            return views
        shape = len(self._bands), self._distortion.canvas.height, self._distortion.canvas.width
        black, far = np.zeros(shape, np.float32), np.full(shape[1:], np.inf, np.float32)
        return [Rendering(black, far, np.zeros(len(black)), np.zeros(3))] * len(self._sides)

    def _meter(self, stamp: int) -> Floats:
        lens = self._meter_lens
        if self._timeline.are_cameras_covered(stamp):
            return np.zeros_like(lens.falloff)
        (view,) = self._render(stamp, cameras=1, bands=(GREY,), for_meter=True)
        return lens.falloff * lens.focused(view.luminance, float(view.sunlight[0]), view.to_sun)

    def _render(
        self, stamp: int, cameras: int, bands: tuple[Band, ...], for_meter: bool = False
    ) -> list[Rendering]:
        body, conditions = self._world_from_body(stamp), self._timeline.conditions_at(stamp)
        poses = [body @ camera for camera in self._body_from_cameras(stamp)[:cameras]]
        pinhole = self._meter_pinhole if for_meter else self._distortion.canvas
        return self._renderer.render(pinhole, poses, conditions, stamp / NANOSECONDS, bands, body)
