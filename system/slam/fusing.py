"""Finding points in keyframes that missed them, or that made twins of them."""

from collections.abc import Iterable, Sequence

import numpy as np

from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.local_map import LocalMap, local_map
from trailbed.system.slam.map import NO_POINT, Keyframe, Map, Matches
from trailbed.system.slam.matching import match_by_projection
from trailbed.system.slam.tracking import FINE_RADIUS, sightings_of


def fuse(
    whole: Map, sources: Sequence[Keyframe], targets: Iterable[Keyframe], camera: StereoCamera
) -> None:
    """Look for the points of the `sources` in each target. Of twins, the better seen is kept."""
    for target in targets:
        local = local_map(whole, sources, target.centre)
        is_missing = ~np.isin(local.points, target.points)
        local, pose = LocalMap._make(column[is_missing] for column in local), target.camera_from_map
        matches = match_by_projection(local, target.features, pose, camera, FINE_RADIUS)
        found, features = matches.select(
            sightings_of(local, target.features, matches).misfits(pose, camera) <= 1.0
        )
        points, twins = local.points[found], target.points[features]
        has_twin = twins != NO_POINT
        whole.link(target, Matches(points, features).select(~has_twin))
        points, twins = points[has_twin], twins[has_twin]
        is_better = whole.view_counts[points] >= whole.view_counts[twins]
        whole.merge_points(np.where(is_better, points, twins), np.where(is_better, twins, points))
