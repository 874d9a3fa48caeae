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

_SHORTEST = 0.5
"""px. A shorter path is lost in the lens's own blur."""
_MAX_TAPS = 32
_SAMPLING_STEP = 4


class CameraMotion(NamedTuple):
    """How a camera moves while its shutter is open, along its own axes."""

    shift: Floats
    """m"""
    turn: Floats
    """rad, a rotation vector"""


def motion_of(
    truth: Trajectory, body_from_camera: Pose, stamp: int, duration: float
) -> CameraMotion:
    """Over `duration` seconds, at the mean speed between the true poses that enclose them."""
    reach, stamps = max(to_stamp(duration / 2.0), 1), truth.stamps
    # A kidnapping's jump is no motion, so only the poses on this side of it count.
    since = max([stamps[0], *(jump for jump in truth.jumps if jump <= stamp)])
    until = min([stamps[-1] + 1, *(jump for jump in truth.jumps if jump > stamp)])
    first = max(np.searchsorted(stamps, stamp - reach, "right") - 1, np.searchsorted(stamps, since))
    last = min(np.searchsorted(stamps, stamp + reach), np.searchsorted(stamps, until) - 1)
    if last <= first:
        return CameraMotion(np.zeros(3, f32), np.zeros(3, f32))
    opening, closing = (truth.pose(int(index)) @ body_from_camera for index in (first, last))
    step, share = (
        opening.inverse() @ closing,
        duration * NANOSECONDS / (stamps[last] - stamps[first]),
    )
    turn = cv2.Rodrigues(step.rotation)[0].ravel()
    return CameraMotion((share * step.translation).astype(f32), (share * turn).astype(f32))


def motion_blurred(bands: Floats, depth: Floats, pinhole: Pinhole, motion: CameraMotion) -> Floats:
    """`bands` and `depth` are the view at mid-exposure."""
    slant = math.hypot(1.0, pinhole.width / 2.0 / pinhole.fx, pinhole.height / 2.0 / pinhole.fy)
    nearest = depth[::_SAMPLING_STEP, ::_SAMPLING_STEP].min()
    angle = math.hypot(*motion.shift) / nearest + math.hypot(*motion.turn) * slant
    if pinhole.fx * slant * angle < _SHORTEST:
        return bands
    intrinsics = f32(pinhole.fx), f32(pinhole.fy), f32(pinhole.cx), f32(pinhole.cy)
    blurred = np.empty_like(bands)
    for band, out in zip(bands, blurred, strict=True):
        _smear(band, depth, intrinsics, motion, out)
    return blurred


@kernel(fastmath=True, inline=True)
def _flow(
    intrinsics: tuple[f32, ...], motion: CameraMotion, column: f32, row: f32, nearness: f32
) -> tuple[f32, f32]:
    """px, the motion field of a rigid scene (Longuet-Higgins and Prazdny, 1980)."""
    (fx, fy, cx, cy), (shift, turn) = intrinsics, motion
    x, y = (column - cx) / fx, (row - cy) / fy
    outward = shift[2] * nearness + y * turn[0] - x * turn[1]
    right = x * outward - shift[0] * nearness - turn[1] + y * turn[2]
    down = y * outward - shift[1] * nearness + turn[0] - x * turn[2]
    return fx * right, fy * down


@kernel(fastmath=True, inline=True)
def _between_pixels(image: Floats, x: f32, y: f32) -> f32:
    """Bilinear, with the border's values beyond it."""
    x = min(max(x, f32(0.0)), f32(image.shape[1] - 1.001))
    y = min(max(y, f32(0.0)), f32(image.shape[0] - 1.001))
    column, row, one = np.uint64(np.int32(x)), np.uint64(np.int32(y)), np.uint64(1)
    right, down = x - f32(np.int32(x)), y - f32(np.int32(y))
    top = image[row, column] + right * (image[row, column + one] - image[row, column])
    low = image[row + one, column] + right * (
        image[row + one, column + one] - image[row + one, column]
    )
    return top + down * (low - top)


@kernel
def _smear(
    image: Floats, depth: Floats, intrinsics: tuple[f32, ...], motion: CameraMotion, blurred: Floats
) -> None:
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            right, down = _flow(
                intrinsics, motion, f32(column), f32(row), f32(1.0) / depth[row, column]
            )
            taps = min(int(np.sqrt(right * right + down * down) + f32(2.0 - _SHORTEST)), _MAX_TAPS)
            if taps <= 1:
                blurred[row, column] = image[row, column]
                continue
            total, step = f32(0.0), f32(1.0) / f32(taps)
            for tap in range(taps):
                along = (f32(tap) + f32(0.5)) * step - f32(0.5)
                total += _between_pixels(
                    image, f32(column) + along * right, f32(row) + along * down
                )
            blurred[row, column] = total * step
