"""Matching keypoints by Hamming distance, and rejecting the pairs that fit no epipolar geometry."""

import math
from enum import StrEnum
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints, Mask
from trailbed.core.bits import count_bits
from trailbed.core.jit.kernel import kernel
from trailbed.system.localization.pnp.keypoints import WORDS, Keypoints
from trailbed.system.slam.descriptors import CLEAR_RATIO, are_apart

_MAX_DISTANCE = 110
"""Bits, of 512."""
_EPIPOLAR_TOLERANCE = 2.0
"""px"""
_FEWEST_PAIRS = 12


class Rejection(StrEnum):
    EIGHT_POINT = "8-point"
    FIVE_POINT = "5-point"


class Pairs(NamedTuple):
    sought: Ints
    found: Ints

    def select(self, which: Mask) -> "Pairs":
        return Pairs(self.sought[which], self.found[which])


def match(
    sought: Keypoints, among: Keypoints, radius: float = math.inf, zoom: float = math.inf
) -> Pairs:
    """Each within `radius` pixels of its own place, and within a factor `zoom` of its scale."""
    rows = among.pixels[:, 1]
    firsts, ends = (np.searchsorted(rows, sought.pixels[:, 1] + each) for each in (-radius, radius))
    owners = _claims(sought, among, firsts, ends, radius, zoom)
    found = np.flatnonzero(owners >= 0)
    return Pairs(owners[found], found)


def epipolar_inliers(pixels: Floats, others: Floats, camera: Floats, rejection: Rejection) -> Mask:
    """By RANSAC. Both sets are in the image of a camera with that matrix."""
    inliers = _ransac(pixels, others, camera, rejection) if len(pixels) >= _FEWEST_PAIRS else None
    if inliers is not None:
        return np.asarray(inliers.ravel() > 0)
    # Two views from one spot have no epipolar geometry, and need none.
    return np.linalg.norm(pixels - others, axis=1) <= _EPIPOLAR_TOLERANCE


def _ransac(pixels: Floats, others: Floats, camera: Floats, rejection: Rejection) -> Any:
    """OpenCV's mask, or None if no motion fits. On some such sets it fails an assertion."""
    try:
        if rejection == Rejection.EIGHT_POINT:
            _, inliers = cv2.findFundamentalMat(
                pixels, others, cv2.USAC_FM_8PTS, _EPIPOLAR_TOLERANCE, 0.99
            )
        else:
            _, inliers = cv2.findEssentialMat(
                pixels, others, camera, cv2.USAC_DEFAULT, 0.99, _EPIPOLAR_TOLERANCE
            )
    except cv2.error:
        return None
    return inliers


@kernel
def _claims(
    sought: Keypoints, among: Keypoints, firsts: Ints, ends: Ints, radius: float, zoom: float
) -> Ints:
    """For each keypoint of `among`, the most similar one whose clear best it is, or -1."""
    count, (pixels, scales, descriptors) = len(among.scales), among
    owners, owned_at = np.full(count, -1), np.full(count, _MAX_DISTANCE + 1)
    candidates, distances = np.empty(count + 1, np.int64), np.empty(count, np.int64)
    for i in range(len(firsts)):
        column, smallest, largest = (
            sought.pixels[i, 0],
            sought.scales[i] / zoom,
            sought.scales[i] * zoom,
        )
        filled = 0
        for j in range(firsts[i], ends[i]):
            candidates[filled] = j
            filled += (
                (abs(pixels[j, 0] - column) <= radius)
                & (smallest <= scales[j])
                & (scales[j] <= largest)
            )
        best, least = 0, _MAX_DISTANCE + 1
        for k in range(filled):
            distances[k] = _hamming(sought.descriptors, i, descriptors, np.uint64(candidates[k]))
            if distances[k] < least:
                best, least = candidates[k], distances[k]
        if least <= _MAX_DISTANCE and least < owned_at[best]:
            for k in range(filled):
                if CLEAR_RATIO * distances[k] <= least and are_apart(
                    among.pixels, among.scales, best, candidates[k]
                ):
                    break
            else:
                owners[best], owned_at[best] = i, least
    return owners


@kernel(inline=True)
def _hamming(some: NDArray[np.uint64], i: int, others: NDArray[np.uint64], j: np.uint64) -> int:
    distance = 0
    for word in range(WORDS):
        distance += count_bits(some[i, word] ^ others[j, word])
    return distance
