"""Holding an occupancy map against the true world."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Mask, Points
from trailbed.core.metrics.maps import MapMatches, map_error, match_voxels
from trailbed.core.metrics.scores import Scores, UndefinedError
from trailbed.core.pose import Pose
from trailbed.scenarios.metrics import DISPARITY_METRICS, MAP_METRICS, ONLINE
from trailbed.scenarios.survey import Survey
from trailbed.system.mapping.octree import Octree
from trailbed.system.mapping.volume import Occupancy

_NO_TRUTH = "the recording has no true geometry"


class Faults(NamedTuple):
    """Where a map is wrong, in the world frame."""

    is_false: Mask
    """For each occupied voxel."""
    missed: Points
    """True surfaces."""
    is_called_free: Mask
    """For each of those, whether it is an obstacle that the map takes to be free."""


@dataclass(frozen=True, eq=False)
class ScoredMap:
    tree: Octree
    occupied: Points
    """In the world frame."""
    faults: Faults | None
    scores: Scores


def score_map(tree: Octree, world_from_map: Pose, survey: Survey | None) -> ScoredMap:
    occupied, scores = world_from_map.apply(tree.occupied()), Scores()
    if survey is None:
        scores.decline(MAP_METRICS, _NO_TRUTH)
        return ScoredMap(tree, occupied, None, scores)
    matches, true = match_voxels(occupied, survey.surfaces), survey.surfaces.centres()
    is_called_free = survey.is_obstacle.copy()
    is_called_free[survey.is_obstacle] = _is_clear(tree, world_from_map, true[survey.is_obstacle])
    scores.measure(["map_precision", "map_recall"], matches.agreement)
    scores.measure(["map_error"], lambda: [map_error(occupied, survey.surfaces, matches)])
    scores.measure(["map_false_free"], lambda: [_share(is_called_free, survey, matches)])
    is_missed = ~matches.is_found | is_called_free
    faults = Faults(~matches.is_true, true[is_missed], is_called_free[is_missed])
    return ScoredMap(tree, occupied, faults, scores)


def map_scores(final: ScoredMap, online: ScoredMap, survey: Survey | None) -> Scores:
    scores = Scores(dict(final.scores.values), dict(final.scores.reasons))
    scores.values |= {ONLINE + name: value for name, value in online.scores.values.items()}
    scores.reasons |= {ONLINE + name: reason for name, reason in online.scores.reasons.items()}
    if survey is None:
        scores.decline(DISPARITY_METRICS, _NO_TRUTH)
    else:
        scores.measure(DISPARITY_METRICS, survey.disparities.agreement)
    return scores


def _is_clear(tree: Octree, world_from_map: Pose, points: Points) -> Mask:
    """Free, with nothing occupied beside or above. What is lower could be the ground."""
    map_from_world = world_from_map.inverse()
    is_clear = tree.occupancy(map_from_world.apply(points)) == Occupancy.FREE
    for step in product((-1, 0, 1), (-1, 0, 1), (0, 1)):
        neighbours = map_from_world.apply(points + np.multiply(step, tree.resolution))
        is_clear &= tree.occupancy(neighbours) != Occupancy.OCCUPIED
    return is_clear


def _share(is_called_free: Mask, survey: Survey, matches: MapMatches) -> float:
    if not len(matches.is_true):
        raise UndefinedError("the map is empty")
    if not survey.is_obstacle.any():
        raise UndefinedError("no true obstacle came within range")
    return float(np.mean(is_called_free[survey.is_obstacle]))
