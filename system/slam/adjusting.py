"""Bundle adjustment of some of the map's keyframes, with all the points that they see."""

from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Ints, Mask
from trailbed.core.pose import Pose
from trailbed.system.slam.bundle_adjustment import adjust_bundle
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.map import NO_POINT, Keyframe, Map
from trailbed.system.slam.reprojection import Bundle, Observations


def adjust(
    whole: Map,
    free: Sequence[Keyframe],
    fixed: Sequence[Keyframe],
    camera: StereoCamera,
    iterations: int,
) -> tuple[Bundle, Observations]:
    """Refine the `free` keyframes and their points, and drop the matches that then do not fit.

    Returns the result, with the observations that do.
    """
    keyframes = [*free, *fixed]
    shown = np.concatenate([keyframe.points for keyframe in keyframes])
    counts = [len(keyframe.points) for keyframe in keyframes]
    is_used = _shows_shared_point(shown, sum(counts[: len(free)]))
    used = np.flatnonzero(is_used)
    used = used[np.argsort(shown[used], kind="stable")]
    points, renumbered = np.unique(shown[used], return_inverse=True)
    seen = Observations(
        np.repeat(np.arange(len(keyframes)), counts)[used],
        renumbered,
        np.concatenate([keyframe.features.pixels for keyframe in keyframes])[used],
        np.concatenate([keyframe.features.scales for keyframe in keyframes])[used],
    )
    poses = np.array([keyframe.camera_from_map.matrix() for keyframe in keyframes])
    is_free = np.arange(len(keyframes)) < len(free)
    bundle, fits = adjust_bundle(
        Bundle(poses, whole.positions[points]), seen, camera, is_free, iterations
    )

    whole.move(free, map(Pose.from_matrix, bundle.cameras_from_map[is_free]))
    whole.positions[points] = bundle.points
    is_used[used[fits]] = False
    by_keyframe = np.split(is_used, np.cumsum(counts)[:-1])
    for keyframe, is_wrong in zip(keyframes, by_keyframe, strict=True):
        whole.unlink(keyframe, np.flatnonzero(is_wrong))
    return bundle, seen.select(fits)


def _shows_shared_point(shown: Ints, free_count: int) -> Mask:
    """Which features show a point that is seen twice, and once among the first `free_count`."""
    has_point = shown != NO_POINT
    views = np.bincount(shown[has_point], minlength=1)
    is_wanted = np.zeros(len(views), bool)
    is_wanted[shown[:free_count][has_point[:free_count]]] = True
    return has_point & is_wanted[shown] & (views[shown] >= 2)
