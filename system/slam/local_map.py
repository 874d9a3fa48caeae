"""The part of the map that a frame is matched against."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Points
from trailbed.system.slam.descriptors import Descriptors
from trailbed.system.slam.map import Keyframe, Map


class LocalMap(NamedTuple):
    """A copy of some points. It is void once the map has changed."""

    points: Ints
    """Their numbers in the map."""
    positions: Points
    descriptors: Descriptors
    sizes: Floats
    """m: the feature's scale times its depth, which predicts its scale at any other depth."""


def local_map(whole: Map, keyframes: Iterable[Keyframe], viewpoint: Points) -> LocalMap:
    """The keyframes' points, each as it looks from the one that is nearest to `viewpoint`."""
    parts, is_taken = [], np.zeros(len(whole.positions), bool)
    for keyframe in sorted(keyframes, key=lambda each: math.dist(each.centre, viewpoint)):
        matches = keyframe.matches
        points, features = matches.select(~is_taken[matches.points])
        is_taken[points] = True
        positions, pose = whole.positions.take(points, axis=0), keyframe.camera_from_map
        depths = positions @ pose.rotation[2] + pose.translation[2]
        sizes = whole.zoom * keyframe.features.scales[features] * depths
        descriptors = keyframe.features.descriptors.take(features, axis=0)
        parts.append(LocalMap(points, positions, descriptors, sizes))
    return LocalMap(*map(np.concatenate, zip(*parts, strict=True)))
