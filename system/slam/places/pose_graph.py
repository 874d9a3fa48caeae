"""Bending a map to new constraints, while each keyframe keeps its place among its neighbours."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.pose import Pose
from trailbed.system.gtsam_poses import from_gtsam, to_gtsam
from trailbed.system.slam.map import Keyframe, Map

_EDGES = 4
"""From each keyframe to earlier ones."""
_EDGE_SIGMAS = np.repeat([0.005, 0.05], 3)
"""rad and m, for an edge of one shared point (chosen). They shrink with the root of the count."""


class Pin(NamedTuple):
    camera_from_map: Pose
    turn_sigma: float
    """rad"""
    shift_sigma: float
    """m"""


def bend(whole: Map, keyframes: Sequence[Keyframe], pins: Mapping[Keyframe, Pin]) -> None:
    """Optimise the essential graph: each keyframe's strongest edges in the covisibility graph."""
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    poses = {keyframe: to_gtsam(keyframe.camera_from_map.inverse()) for keyframe in keyframes}
    for keyframe, pose in poses.items():
        values.insert(keyframe.number, pose)
        shared = whole.covisible(keyframe.matches.points)
        earlier = (other for other in shared if other.number < keyframe.number)
        for other in islice(earlier, _EDGES):
            noise = gtsam.noiseModel.Diagonal.Sigmas(_EDGE_SIGMAS / np.sqrt(shared[other]))
            graph.add(
                gtsam.BetweenFactorPose3(
                    other.number, keyframe.number, poses[other].between(pose), noise
                )
            )
    for keyframe, (camera_from_map, *sigmas) in pins.items():
        noise = gtsam.noiseModel.Diagonal.Sigmas(np.repeat(sigmas, 3))
        pose = to_gtsam(camera_from_map.inverse())
        graph.add(gtsam.PriorFactorPose3(keyframe.number, pose, noise))
    bent = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    whole.move(
        keyframes,
        [from_gtsam(bent.atPose3(each.number)).inverse() for each in keyframes],
    )
