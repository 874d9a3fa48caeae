"""A rectified pair of grey cameras."""

from typing import Annotated

from pydantic import Field

from trailbed.core.calibration import StereoCalibration
from trailbed.core.measurements import StereoFrame
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.recording import Stream
from trailbed.core.settings import Unit
from trailbed.core.trajectory import Trajectory
from trailbed.sim.cameras.head import CameraHead
from trailbed.sim.cameras.settings import MountedCameraSettings
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.timeline import Timeline
from trailbed.worlds.world import World

_NAME = "stereo"


class StereoSettings(MountedCameraSettings):
    """The baseline is that of Chou's (2017) camera. The mount is at the left camera's centre."""

    baseline: Annotated[float, Unit("m")] = Field(
        0.21, ge=0.01, le=2.0, description="Distance between the two cameras."
    )
    baseline_error: Annotated[float, Unit("share")] = Field(
        0.001, ge=0.0, le=0.1, description="Sigma of the baseline's relative error."
    )
    alignment_error: Annotated[float, Unit("rad")] = Field(
        1e-4,
        ge=0.0,
        le=0.1,
        description="Sigma of the right camera's misalignment about each axis.",
    )

    def true_right_camera(self, seed: int) -> Pose:
        """The mount from where the right camera really is, with x forward."""
        rng = self.unit_random(seed, _NAME, "right camera")
        baseline = self.baseline * (1.0 + self.baseline_error * rng.standard_normal())
        return Pose.from_rpy((0.0, -baseline, 0.0), self.alignment_error * rng.standard_normal(3))


class StereoCamera(CameraHead):
    """True depth and labels are the left camera's."""

    def __init__(
        self,
        settings: StereoSettings,
        world: World,
        truth: Trajectory,
        timeline: Timeline,
        seed: int,
        renderer: Renderer | None = None,
    ) -> None:
        right = settings.true_right_camera(seed)
        super().__init__(
            _NAME, settings, world, truth, timeline, seed, mount_from_right=right, renderer=renderer
        )
        self._calibration = StereoCalibration(
            body_from_sensor=settings.body_from_mount @ LEVEL_FROM_OPTICAL,
            rate=settings.rate,
            camera=settings.pinhole,
            distortion=settings.camera.distortion,
            baseline=settings.baseline,
        )

    def stream(self) -> Stream[StereoFrame]:
        return Stream(self._calibration, self.stamps, self._frame)

    def _frame(self, index: int) -> StereoFrame:
        stamp = int(self.stamps[index])
        return StereoFrame(stamp, *self.images(stamp))
