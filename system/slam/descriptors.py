"""ORB descriptors, and the distances between them."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Image
from trailbed.core.bits import count_bits
from trailbed.core.jit.kernel import kernel

Descriptors = NDArray[np.uint64]
"""(N, 4): 256 bits each."""

ORB_PATCH = 31
CLEAR_RATIO = 0.85
"""The best distance, at most, as a share of that of any other corner in the window."""
_SAME_CORNER = 3.0
"""Pixels of a pyramid level. One corner is often found on several, and is no rival to itself."""


def describe(image: Image, corners: Floats, upright: bool) -> Descriptors:
    if not len(corners):
        return np.empty((0, 4), np.uint64)
    # Their angle of -1 degree turns no sample by half a pixel, so it serves as upright.
    keypoints = cv2.KeyPoint.convert(corners.astype(np.float32), size=ORB_PATCH)  # type: ignore[call-overload]
    if not upright:
        for keypoint, angle in zip(keypoints, _centroid_angles(image, corners), strict=True):
            keypoint.angle = angle
    _, descriptors = cv2.ORB.create(nlevels=1, edgeThreshold=0).compute(image, keypoints)
    return descriptors.view(np.uint64)


@kernel
def _centroid_angles(image: Image, corners: Floats) -> Floats:
    """Degrees, from each corner to the centroid of the brightness round it (Rublee and others)."""
    angles, radius, (height, width) = np.empty(len(corners)), ORB_PATCH // 2, image.shape
    for i in range(len(corners)):
        column, row, across, down = round(corners[i, 0]), round(corners[i, 1]), 0, 0
        for y in range(-radius, radius + 1):
            reach = int(math.sqrt(radius * radius - y * y))
            for x in range(-reach, reach + 1):
                value = image[min(max(row + y, 0), height - 1), min(max(column + x, 0), width - 1)]
                across, down = across + x * value, down + y * value
        angles[i] = math.degrees(math.atan2(down, across)) % 360.0
    return angles


@kernel(inline=True)
def hamming(some: Descriptors, i: int, others: Descriptors, j: int) -> int:
    distance = 0
    for word in range(4):
        distance += count_bits(some[i, word] ^ others[j, word])
    return distance


@kernel(inline=True)
def are_apart(pixels: Floats, scales: Floats, a: int, b: int) -> bool:
    """Whether two keypoints are of different corners."""
    gap = math.hypot(pixels[a, 0] - pixels[b, 0], pixels[a, 1] - pixels[b, 1])
    return gap > _SAME_CORNER * scales[a]
