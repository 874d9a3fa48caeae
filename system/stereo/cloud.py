"""Back-projection of a disparity image to a point cloud."""

import math

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.calibration import StereoCalibration
from trailbed.core.jit.kernel import kernel


def point_cloud(
    disparity: Floats, stereo: StereoCalibration, step: int = 1, reach: float = math.inf
) -> Points:
    """Back-project every `step`th row and column with a disparity, in the left camera's frame.

    Points further than `reach` metres, even infinitely far, are clipped to it along their rays.
    """
    camera = stereo.camera
    across = (np.arange(0, camera.width, step) - camera.cx) / camera.fx
    down = (np.arange(0, camera.height, step) - camera.cy) / camera.fy
    sampled = np.array(disparity[::step, ::step], np.float32)
    if sampled.shape != (len(down), len(across)):
        raise ValueError(f"a disparity of shape {disparity.shape} does not fit {camera}")
    return _back_project(sampled, across, down, camera.fx * stereo.baseline, float(reach))


@kernel
def _back_project(
    disparity: Floats, across: Floats, down: Floats, depth_at_one_pixel: float, reach: float
) -> Points:
    points, count = np.empty((disparity.size, 3), np.float32), 0
    for row in range(len(down)):
        for column in range(len(across)):
            x, y, depth = across[column], down[row], depth_at_one_pixel / disparity[row, column]
            if depth * depth * (x * x + y * y + 1.0) > reach * reach:
                depth = reach / math.sqrt(x * x + y * y + 1.0)
            points[count, 0], points[count, 1], points[count, 2] = x * depth, y * depth, depth
            count += math.isfinite(depth)
    return points[:count]
