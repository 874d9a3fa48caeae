"""The constant-velocity motion model on SE(3), which predicts the camera's next pose."""

from collections import deque

import cv2
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.system.vision.reprojection import retract

_AVERAGING_TIME = to_stamp(1.0)  # Longer than the body's rocking, which must not be extrapolated.
_MAX_COAST = to_stamp(2.0)


class ConstantVelocity:
    """Extrapolates by time rather than by frames, which may be dropped. It starts at rest."""

    def __init__(self, stamp: int, camera_from_map: Pose) -> None:
        self._twist = np.zeros(6)  # Per nanosecond: translation, then rotation.
        self.jump(stamp, camera_from_map)

    def jump(self, stamp: int, camera_from_map: Pose) -> None:
        """Continue from another pose at the same velocity, as after a loop closure."""
        self._stamp, self._pose, self._start = stamp, camera_from_map, camera_from_map
        self._recent: deque[tuple[int, Pose]] = deque()

    def predict(self, stamp: int) -> Pose:
        linear, angular = (self._twist * (stamp - self._stamp)).reshape(2, 3)
        return retract(self._pose, np.append(_left_jacobian(angular) @ linear, angular))

    def update(self, stamp: int, camera_from_map: Pose) -> None:
        """Take in a tracked pose."""
        self._advance(stamp, camera_from_map)
        self._recent.append((stamp, camera_from_map))
        while len(self._recent) > 1 and stamp - self._recent[1][0] >= _AVERAGING_TIME:
            self._recent.popleft()

    def coast(self, stamp: int) -> Pose:
        """Bridge a loss of tracking up to `stamp`, at the last tracked second's mean velocity."""
        self._twist = np.zeros(6)
        self._stamp, self._pose = self._recent[0] if self._recent else (stamp, self._start)
        if self._recent:
            self._advance(*self._recent[-1])
            self._advance(stamp, self.predict(min(stamp, self._stamp + _MAX_COAST)))
        return self._pose

    def _advance(self, stamp: int, camera_from_map: Pose) -> None:
        if stamp != self._stamp:
            motion = camera_from_map @ self._pose.inverse()
            angular = np.asarray(cv2.Rodrigues(motion.rotation)[0], np.float64).ravel()
            linear = np.linalg.solve(_left_jacobian(angular), motion.translation)
            self._twist = np.concatenate([linear, angular]) / (stamp - self._stamp)
        self._stamp, self._pose = stamp, camera_from_map


def _left_jacobian(rotation_vector: Floats) -> Floats:
    """Return the left Jacobian of SO(3), which maps a twist's linear part to a translation."""
    angle = max(float(np.linalg.norm(rotation_vector)), 1e-4)
    x, y, z = rotation_vector
    skew = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    first, second = (1.0 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) + first * skew + second * skew @ skew
