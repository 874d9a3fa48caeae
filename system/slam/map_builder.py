"""The teach pass of `stereo-slam`: a map is built by SLAM, then aligned to the RTK poses."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimation.pose_buffer import InterpolationSettings, pose_on
from trailbed.system.estimator import Frame
from trailbed.system.localizer import MAP_FILE
from trailbed.system.slam.map import Keyframe
from trailbed.system.slam.map_file import StoredMap, write_map
from trailbed.system.slam.pose_graph import PosePrior, optimize_pose_graph
from trailbed.system.slam.stereo_odometry import StereoEstimator, StereoOdometrySettings
from trailbed.system.slam.visual_slam import VisualSlam, VisualSlamSettings

_ROTATION_SIGMA = 0.02  # rad. Extrinsic errors bias every attitude, so the positions must dominate.
_MIN_SIGMA = 0.05  # m. RTK errors are correlated in time, and must not deform the map.


class SlamMapSettings(VisualSlamSettings, StereoOdometrySettings):
    """Holds the settings on which a taught map depends."""


class SlamMapBuilder(StereoEstimator):
    """Builds a world-frame map of a teach drive."""

    needs = ("stereo", "rtk")
    settings_type = SlamMapSettings
    map_file = MAP_FILE
    engine: VisualSlam

    def __init__(self, calibration: Calibration, settings: SlamMapSettings) -> None:
        super().__init__(calibration, settings)
        self.engine = VisualSlam(self.camera, settings, self.camera_from_body)
        self._rtk: dict[int, tuple[Pose, float]] = {}  # Pose and position sigma, by stamp.

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, Estimate) and (pose := measurement.tracked_pose):
            variance = 0.0 if measurement.covariance is None else measurement.covariance[0, 0]
            self._rtk[measurement.stamp] = pose, float(np.sqrt(variance + _MIN_SIGMA**2))
        return super().update(measurement)

    def finish(self) -> None:
        self.engine.finish()
        slam_map, priors = self.engine.map, self._priors()
        if not priors:
            raise InputError("the teach drive has no keyframe with an RTK pose")
        slam_map.anchored = {keyframe.submap for keyframe in priors}
        for submap in sorted({keyframe.submap for keyframe in slam_map.keyframes.values()}):
            keyframes = slam_map.submap(submap)
            if own := {keyframe: priors[keyframe] for keyframe in keyframes if keyframe in priors}:
                first, prior = next(iter(own.items()))
                world_from_map = prior.camera_from_map.inverse() @ first.camera_from_map
                slam_map.transform(keyframes, world_from_map)
                optimize_pose_graph(slam_map, keyframes, own)
            else:
                for keyframe in keyframes:
                    slam_map.remove_keyframe(keyframe)

    def save_map(self, path: Path) -> None:
        stored = StoredMap(self.engine.map, self.camera, Frame.WORLD, self.calibration.origin)
        write_map(path, stored)

    def _priors(self) -> dict[Keyframe, PosePrior]:
        stamps, priors = sorted(self._rtk), {}
        rtk = Trajectory.from_poses(stamps, [self._rtk[stamp][0] for stamp in stamps])
        sigmas = [self._rtk[stamp][1] for stamp in stamps]
        for keyframe in self.engine.map.keyframes.values():
            if world_from_body := pose_on(rtk, keyframe.stamp, InterpolationSettings()):
                after = min(bisect_right(stamps, keyframe.stamp), len(stamps) - 1)
                camera_from_world = self.camera_from_body @ world_from_body.inverse()
                priors[keyframe] = PosePrior(camera_from_world, _ROTATION_SIGMA, sigmas[after])
        return priors
