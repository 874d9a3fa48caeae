"""The rectified stereo camera model, which projects a point to (column, row, disparity)."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Mask, Points
from trailbed.core.calibration import Pinhole, StereoCalibration

_NEAR_BASELINES = 40.0  # Depth up to which one pair triangulates well (Chou, section 4.1).


class StereoCamera(NamedTuple):
    """Holds the intrinsics (px) and the baseline (m) as a flat tuple, which kernels can take."""

    fx: float
    fy: float
    cx: float
    cy: float
    baseline: float
    width: int
    height: int

    @classmethod
    def from_pinhole(cls, lens: Pinhole, baseline: float = 1.0) -> "StereoCamera":
        """Wrap intrinsics. The baseline has no effect on observations without a disparity."""
        fx, fy, cx, cy = map(float, (lens.fx, lens.fy, lens.cx, lens.cy))
        return cls(fx, fy, cx, cy, float(baseline), int(lens.width), int(lens.height))

    @classmethod
    def from_calibration(cls, stereo: StereoCalibration) -> "StereoCamera":
        return cls.from_pinhole(stereo.camera, stereo.baseline)

    def matrix(self) -> Floats:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def project(self, points_camera: Points) -> Floats:
        """Project points in front of the camera to (N, 3) columns, rows and disparities."""
        x, y, z = points_camera.T
        columns, rows = self.fx * x / z + self.cx, self.fy * y / z + self.cy
        return np.column_stack([columns, rows, self.fx * self.baseline / z])

    def triangulate(self, pixels: Floats) -> Points:
        """Invert `project`."""
        return self.back_project(pixels, self.fx * self.baseline / pixels[:, 2])

    def back_project(self, pixels: Floats, depths: Floats | float = 1.0) -> Points:
        """Return the camera-frame points at `depths` on the rays through columns and rows."""
        z = np.broadcast_to(depths, len(pixels))
        x, y = (pixels[:, 0] - self.cx) * z / self.fx, (pixels[:, 1] - self.cy) * z / self.fy
        return np.column_stack([x, y, z])

    def contains(self, pixels: Floats) -> Mask:
        column, row, _ = pixels.T
        return (column >= 0) & (column < self.width) & (row >= 0) & (row < self.height)

    def is_near(self, pixels: Floats) -> Mask:
        """Mark the observations that are close enough to constrain translation."""
        return pixels[:, 2] > self.fx / _NEAR_BASELINES

    def pixels_across(self, degrees: float) -> float:
        """Convert an angle from the optical axis to pixels."""
        return self.fx * math.tan(math.radians(degrees))
