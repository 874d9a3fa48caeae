"""A map of a teach drive: made by SLAM, then laid on the RTK poses."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Frame
from trailbed.system.localizer import MAP_FILE
from trailbed.system.mapping.posed_frames import InterpolationSettings, pose_on
from trailbed.system.slam.features import Features, SecondLook
from trailbed.system.slam.map import Keyframe
from trailbed.system.slam.map_file import StoredMap, write_map
from trailbed.system.slam.places.pose_graph import Pin, bend
from trailbed.system.slam.settings import SlamMapSettings
from trailbed.system.slam.stereo_estimator import StereoEstimator
from trailbed.system.slam.tracking import Track
from trailbed.system.slam.visual_slam import VisualSlam

_TURN_SIGMA = 0.02
"""rad. The mounts' errors are in every attitude, so the positions decide how the map lies."""
_LEAST_SIGMA = 0.05
"""m. Errors of neighbouring fixes are alike, and must not be taken for shape."""


class SlamTeacher(StereoEstimator):
    needs = ("stereo", "rtk")
    settings_type = SlamMapSettings
    map_file = MAP_FILE

    def __init__(self, calibration: Calibration, settings: SlamMapSettings) -> None:
        super().__init__(calibration, settings)
        self._slam = VisualSlam(self.camera, settings, self.camera_from_body)
        self._fixes: dict[int, tuple[Pose, float]] = {}

    def update(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, Estimate) and (pose := measurement.tracked_pose):
            variance = 0.0 if measurement.covariance is None else measurement.covariance[0, 0]
            self._fixes[measurement.stamp] = pose, float(np.sqrt(variance + _LEAST_SIGMA**2))
        return super().update(measurement)

    def locate(self, stamp: int, features: Features, again: SecondLook | None) -> Track | None:
        return self._slam.step(stamp, features, again)

    def finish(self) -> None:
        self._slam.finish()
        whole, pins = self._slam.map, self._pins()
        if not pins:
            raise InputError("the teach drive has no keyframe with an RTK pose")
        whole.anchored = {keyframe.region for keyframe in pins}
        for region in sorted({keyframe.region for keyframe in whole.keyframes.values()}):
            keyframes = whole.region(region)
            own = {keyframe: pins[keyframe] for keyframe in keyframes if keyframe in pins}
            if own:
                first, pin = next(iter(own.items()))
                whole.shift(keyframes, pin.camera_from_map.inverse() @ first.camera_from_map)
                bend(whole, keyframes, own)
            else:
                for keyframe in keyframes:
                    whole.remove_keyframe(keyframe)

    def save_map(self, path: Path) -> None:
        write_map(
            path, StoredMap(self._slam.map, self.camera, Frame.WORLD, self.calibration.origin)
        )

    def _pins(self) -> dict[Keyframe, Pin]:
        stamps, pins = sorted(self._fixes), {}
        rtk = Trajectory.from_poses(stamps, [self._fixes[stamp][0] for stamp in stamps])
        for keyframe in self._slam.map.keyframes.values():
            if world_from_body := pose_on(rtk, keyframe.stamp, InterpolationSettings()):
                after = min(bisect_right(stamps, keyframe.stamp), len(stamps) - 1)
                camera_from_world = self.camera_from_body @ world_from_body.inverse()
                pins[keyframe] = Pin(camera_from_world, _TURN_SIGMA, self._fixes[stamps[after]][1])
        return pins
