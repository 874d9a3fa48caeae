"""Motion blur: each pixel averages the image along the path that its point takes while exposed."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy import float32 as f32

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Pinhole
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.core.trajectory import Trajectory

_MIN_PATH = 0.5  # px. A shorter path is lost in the lens's own blur.
_MAX_TAPS = 32
_SAMPLING_STEP = 4


class CameraMotion(NamedTuple):
    """A camera's motion while its shutter is open, along its own axes."""

    translation: Floats  # m
    rotation: Floats  # rad, a rotation vector


def camera_motion(
    truth: Trajectory, body_from_camera: Pose, stamp: int, duration: float
) -> CameraMotion:
    """Return the motion in `duration` seconds, at the mean rate between the enclosing poses."""
    half, stamps = max(to_stamp(duration / 2.0), 1), truth.stamps
    # A kidnapping's jump is no motion, so only the poses on this side of it count.
    since = max([stamps[0], *(jump for jump in truth.jumps if jump <= stamp)])
    until = min([stamps[-1] + 1, *(jump for jump in truth.jumps if jump > stamp)])
    first = max(np.searchsorted(stamps, stamp - half, "right") - 1, np.searchsorted(stamps, since))
    last = min(np.searchsorted(stamps, stamp + half), np.searchsorted(stamps, until) - 1)
    if last <= first:
        return CameraMotion(np.zeros(3, f32), np.zeros(3, f32))
    opening, closing = (truth.pose(int(index)) @ body_from_camera for index in (first, last))
    step = opening.inverse() @ closing
    scale = duration * NANOSECONDS / (stamps[last] - stamps[first])
    rotation = cv2.Rodrigues(step.rotation)[0].ravel()
    return CameraMotion((scale * step.translation).astype(f32), (scale * rotation).astype(f32))


def apply_motion_blur(
    bands: Floats, depth: Floats, pinhole: Pinhole, motion: CameraMotion
) -> Floats:
    """Blur `bands`, which like `depth` are the view at mid-exposure."""
    slant = math.hypot(1.0, pinhole.width / 2.0 / pinhole.fx, pinhole.height / 2.0 / pinhole.fy)
    nearest = depth[::_SAMPLING_STEP, ::_SAMPLING_STEP].min()
    angle = math.hypot(*motion.translation) / nearest + math.hypot(*motion.rotation) * slant
    if pinhole.fx * slant * angle < _MIN_PATH:
        return bands
    intrinsics = f32(pinhole.fx), f32(pinhole.fy), f32(pinhole.cx), f32(pinhole.cy)
    blurred = np.empty_like(bands)
    for band, out in zip(bands, blurred, strict=True):
        _blur_along_flow(band, depth, intrinsics, motion, out)
    return blurred


@kernel(fastmath=True, inline=True)
def _flow(
    intrinsics: tuple[f32, ...], motion: CameraMotion, column: f32, row: f32, inverse_depth: f32
) -> tuple[f32, f32]:
    """Return the optical flow of a rigid scene in px (Longuet-Higgins and Prazdny, 1980)."""
    (fx, fy, cx, cy), (t, w) = intrinsics, motion
    x, y = (column - cx) / fx, (row - cy) / fy
    outward = t[2] * inverse_depth + y * w[0] - x * w[1]
    right = x * outward - t[0] * inverse_depth - w[1] + y * w[2]
    down = y * outward - t[1] * inverse_depth + w[0] - x * w[2]
    return fx * right, fy * down


@kernel(fastmath=True, inline=True)
def _bilinear(image: Floats, x: f32, y: f32) -> f32:
    """Interpolate bilinearly, and clamp to the border."""
    x = min(max(x, f32(0.0)), f32(image.shape[1] - 1.001))
    y = min(max(y, f32(0.0)), f32(image.shape[0] - 1.001))
    column, row, one = np.uint64(np.int32(x)), np.uint64(np.int32(y)), np.uint64(1)
    right, down = x - f32(np.int32(x)), y - f32(np.int32(y))
    top = image[row, column] + right * (image[row, column + one] - image[row, column])
    below = row + one
    low = image[below, column] + right * (image[below, column + one] - image[below, column])
    return top + down * (low - top)


@kernel
def _blur_along_flow(
    image: Floats, depth: Floats, intrinsics: tuple[f32, ...], motion: CameraMotion, blurred: Floats
) -> None:
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            x, y = f32(column), f32(row)
            right, down = _flow(intrinsics, motion, x, y, f32(1.0) / depth[row, column])
            taps = min(int(np.sqrt(right * right + down * down) + f32(2.0 - _MIN_PATH)), _MAX_TAPS)
            if taps <= 1:
                blurred[row, column] = image[row, column]
                continue
            total, step = f32(0.0), f32(1.0) / f32(taps)
            for tap in range(taps):
                along = (f32(tap) + f32(0.5)) * step - f32(0.5)
                total += _bilinear(image, x + along * right, y + along * down)
            blurred[row, column] = total * step
