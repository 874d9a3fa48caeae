"""From a stereo pair or a lidar's sweep to points in the sensor's frame."""

import math
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field

from trailbed.core.arrays import Points, Stamps
from trailbed.core.calibration import Calibration, LidarCalibration, StereoCalibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import LidarScan, Measurement, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.settings import Unit
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.system.mapper import MapperSettings
from trailbed.system.stereo import DisparitySettings, disparity
from trailbed.system.stereo.cloud import point_cloud

_POSES_PER_SWEEP = 5
_MATCHING = DisparitySettings.model_fields


class MapDisparitySettings(DisparitySettings):
    """A map suffers more from a false surface than from a hole, which the next scan may fill."""

    support_step: Annotated[int, Unit("px")] = Field(
        8, ge=2, le=32, description=_MATCHING["support_step"].description
    )
    max_noise: Annotated[float, Unit("share")] = Field(
        1.25, ge=0.125, le=2.5, description=_MATCHING["max_noise"].description
    )


class RangeSensorSettings(MapperSettings):
    """The defaults are chosen."""

    min_range: Annotated[float, Unit("m")] = Field(
        1.0, ge=0.01, le=200.0, description="Nearest range that is looked for."
    )
    pixel_step: Annotated[int, Unit("px")] = Field(
        2, ge=1, le=16, description="Step between the rows and columns that are used."
    )
    disparity_noise: Annotated[float, Unit("px")] = Field(
        0.0, ge=0.0, le=5.0, description="Sigma of a disparity. Above 0, far points count for less."
    )
    disparity: MapDisparitySettings = MapDisparitySettings()

    @property
    def reach(self) -> float:
        """Far points only clear. Drawn in to just out of range, many share a voxel and so a ray."""
        return self.max_range + self.resolution

    def matching(self, stereo: StereoCalibration) -> DisparitySettings:
        nearest = math.ceil(stereo.camera.fx * stereo.baseline / self.min_range)
        limit = min(nearest, self.disparity.max_disparity)
        return self.disparity.model_copy(update={"max_disparity": limit})


class RangeSensor(Protocol):
    body_from_sensor: Pose
    instants: Stamps
    """From a frame's stamp, the times at which its poses are needed. The middle one is 0."""
    range_noise: float
    usual_travel: float
    """m, between scans. An image covers the ground, but a lidar must fill in its rings."""

    def points(self, frame: Measurement, motion: Trajectory) -> Points:
        """`motion` is the sensor's at the `instants`, in the frame that it has at the stamp."""


def range_sensor(calibration: Calibration, settings: RangeSensorSettings) -> RangeSensor:
    match calibration.sensors.get(settings.sensor):
        case StereoCalibration() as stereo:
            return _Stereo(stereo, settings)
        case LidarCalibration() as lidar:
            return _Lidar(lidar, settings)
    raise InputError(f'its sensor must be "stereo" or a lidar, and "{settings.sensor}" is neither')


class _Stereo:
    usual_travel = 0.5

    def __init__(self, stereo: StereoCalibration, settings: RangeSensorSettings) -> None:
        self.body_from_sensor, self.instants = stereo.body_from_sensor, np.zeros(1, np.int64)
        self.range_noise = settings.disparity_noise / (stereo.camera.fx * stereo.baseline)
        self._stereo, self._settings, self._matching = stereo, settings, settings.matching(stereo)

    def points(self, frame: Measurement, motion: Trajectory) -> Points:
        assert isinstance(frame, StereoFrame)
        camera, settings = self._stereo.camera, self._settings
        if frame.left.shape != (camera.height, camera.width):
            raise InputError(
                f"a frame of {frame.left.shape[1]}x{frame.left.shape[0]} does not fit "
                f"the calibration of {camera.width}x{camera.height}"
            )
        disparities = frame.shared(disparity, self._matching)
        return point_cloud(disparities, self._stereo, settings.pixel_step, settings.reach)


class _Lidar:
    usual_travel = 0.1

    def __init__(self, lidar: LidarCalibration, settings: RangeSensorSettings) -> None:
        self.body_from_sensor, self.range_noise = lidar.body_from_sensor, 0.0
        sweep = to_stamp(lidar.sweep_time)
        self.instants = np.unique(
            np.rint(np.linspace(-0.5, 0.5, _POSES_PER_SWEEP) * sweep).astype(np.int64)
        )
        firings = (np.linspace(-0.5, 0.5, len(lidar.azimuths)) * sweep).astype(np.int64)
        self._firings, self._firing_of_step = np.unique(firings, return_inverse=True)
        self._lidar, self._settings = lidar, settings

    def points(self, frame: Measurement, motion: Trajectory) -> Points:
        """Each step is moved to where the lidar was when it fired."""
        assert isinstance(frame, LidarScan)
        moves, of_step = motion.at(self._firings), self._firing_of_step
        beams = self._lidar.directions * frame.ranges[..., None]
        points = np.matvec(moves.rotations[of_step], beams) + moves.positions[of_step]
        points = points[frame.ranges >= self._settings.min_range]
        ranges = np.linalg.norm(points, axis=1, keepdims=True)
        return points * np.minimum(self._settings.reach / ranges, 1.0)
