"""Pose-graph optimization over the essential graph of the strongest covisibility edges."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.pose import Pose
from trailbed.system.gtsam_poses import from_gtsam, to_gtsam
from trailbed.system.slam.map import Keyframe, Map

_EDGES = 4  # From each keyframe to earlier ones.
_EDGE_SIGMAS = np.repeat([0.005, 0.05], 3)  # rad and m, for one shared point (chosen)


class PosePrior(NamedTuple):
    """Constrains a keyframe to an absolute pose."""

    camera_from_map: Pose
    rotation_sigma: float  # rad
    position_sigma: float  # m


def optimize_pose_graph(
    slam_map: Map, keyframes: Sequence[Keyframe], priors: Mapping[Keyframe, PosePrior]
) -> None:
    """Move keyframes and their points to fit the priors, with the least change to each edge."""
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    poses = {keyframe: to_gtsam(keyframe.camera_from_map.inverse()) for keyframe in keyframes}
    for keyframe, pose in poses.items():
        values.insert(keyframe.number, pose)
        shared = slam_map.covisible(keyframe.matches.points)
        for other in islice((each for each in shared if each.number < keyframe.number), _EDGES):
            noise = gtsam.noiseModel.Diagonal.Sigmas(_EDGE_SIGMAS / np.sqrt(shared[other]))
            relative = poses[other].between(pose)
            graph.add(gtsam.BetweenFactorPose3(other.number, keyframe.number, relative, noise))
    for keyframe, (prior, *sigmas) in priors.items():
        noise = gtsam.noiseModel.Diagonal.Sigmas(np.repeat(sigmas, 3))
        graph.add(gtsam.PriorFactorPose3(keyframe.number, to_gtsam(prior.inverse()), noise))
    result = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    slam_map.move(poses, [from_gtsam(result.atPose3(each.number)).inverse() for each in poses])
