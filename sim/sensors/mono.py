"""A single camera, grey or colour."""

from pathlib import Path

from pydantic import Field

from trailbed.core.arrays import Image
from trailbed.core.calibration import CameraCalibration
from trailbed.core.measurements import CameraFrame
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.recording import Stream
from trailbed.core.trajectory import Trajectory
from trailbed.sim import cameras
from trailbed.sim.cameras.head import CameraHead
from trailbed.sim.cameras.settings import MountedCameraSettings
from trailbed.sim.conditions import Conditions
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.timeline import Timeline
from trailbed.worlds.world import World


class MonoSettings(MountedCameraSettings):
    preset_folder = Path(cameras.__file__).parent / "presets"

    colour: bool = Field(True, description="Whether the images are RGB, or else grey.")


class MonoCamera(CameraHead):
    def __init__(
        self,
        name: str,
        settings: MonoSettings,
        world: World,
        truth: Trajectory,
        timeline: Timeline,
        seed: int,
        renderer: Renderer | None = None,
    ) -> None:
        super().__init__(
            name, settings, world, truth, timeline, seed, colour=settings.colour, renderer=renderer
        )
        self._calibration = CameraCalibration(
            body_from_sensor=settings.body_from_mount @ LEVEL_FROM_OPTICAL,
            rate=settings.rate,
            camera=settings.pinhole,
            distortion=settings.camera.distortion,
        )

    def stream(self) -> Stream[CameraFrame]:
        return Stream(self._calibration, self.stamps, self._frame)

    def _frame(self, index: int) -> CameraFrame:
        stamp = int(self.stamps[index])
        return CameraFrame(stamp, *self.images(stamp), stream=self._name)


def photograph(
    world: World, world_from_mount: Pose, conditions: Conditions, settings: MonoSettings
) -> Image:
    """From a camera at rest that looks along the x axis of `world_from_mount`."""
    at_rest = Trajectory.from_poses([0], [world_from_mount @ settings.body_from_mount.inverse()])
    camera = MonoCamera("photograph", settings, world, at_rest, Timeline(conditions), world.seed)
    return camera.stream().read(0).image
