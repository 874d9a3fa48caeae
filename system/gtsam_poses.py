"""Conversions between `Pose` and gtsam's `Pose3`."""

import gtsam

from trailbed.core.pose import Pose


def to_gtsam(pose: Pose) -> gtsam.Pose3:
    return gtsam.Pose3(gtsam.Rot3(pose.rotation), pose.translation)


def from_gtsam(pose: gtsam.Pose3) -> Pose:
    return Pose.from_matrix(pose.matrix())
