"""The ELAS pipeline: gradients, support points, prior, dense matching and postprocessing."""

import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.runtime.threads import parallel_map
from trailbed.system.stereo.elas.dense import densify
from trailbed.system.stereo.elas.postprocessing import postprocess
from trailbed.system.stereo.elas.prior import prior_of, triangulate
from trailbed.system.stereo.elas.support import NONE, Shorts, find_support_points, gradients_of
from trailbed.system.stereo.settings import DisparitySettings


def match_elas(left: Image, right: Image, settings: DisparitySettings) -> Floats:
    """Return the disparity in pixels, NaN where unknown."""
    shape = left.shape[0], left.shape[1]
    views = parallel_map(gradients_of, (left, right))
    support = find_support_points(views[0], views[1], settings)
    if np.all(support == NONE):
        return np.full(shape, np.nan, np.float32)
    mesh = triangulate(support, settings.support_step)
    # No candidate lies far beyond the nearest support point.
    limit = min(settings.max_disparity, int(support.max() + 3.0 * settings.sigma))

    def match_view(is_right: bool) -> Shorts:
        prior = prior_of(mesh, shape, limit, is_right)
        return densify(views[is_right], views[not is_right], prior, is_right, settings)

    left_view, right_view = parallel_map(match_view, (False, True))
    return postprocess(left_view, right_view, shape, settings)
