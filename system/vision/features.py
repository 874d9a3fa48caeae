"""Keypoints with binary descriptors, and the image pyramid in which they are detected."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Image, Ints, Mask, read_only

Descriptors = NDArray[np.uint64]  # (N, 4) words for ORB, (N, 8) for FREAK

_MIN_DISPARITY = 0.5  # px of the feature's pyramid level


class Features(NamedTuple):
    """Holds the keypoints and descriptors of one image, sorted by row."""

    pixels: Floats  # (N, 3): column, row and disparity at full size. NaN where monocular.
    scales: Floats  # (N,): a pixel of the feature's pyramid level, in full-size pixels.
    descriptors: Descriptors

    @classmethod
    def concatenate(cls, levels: "list[Features]") -> "Features":
        features = cls(*map(np.concatenate, zip(*levels, strict=True)))
        return features.select(np.argsort(features.pixels[:, 1], kind="stable"))

    @property
    def is_stereo(self) -> Mask:
        return ~np.isnan(self.pixels[:, 2])

    @property
    def has_depth(self) -> Mask:
        """Mark the features whose disparity is far enough above zero to be triangulated."""
        return self.pixels[:, 2] > _MIN_DISPARITY * self.scales

    def select(self, which: Mask | Ints) -> "Features":
        return Features._make(read_only(array[which]) for array in self)


class Pyramid:
    """Holds up to `levels` images, each smaller by `ratio`, with no side under `min_side`."""

    def __init__(self, image: Image, levels: int, ratio: float, min_side: int = 1) -> None:
        self.ratio = ratio
        self.images = [image.copy()]  # Writeable like the rest, or kernels would compile twice.
        for level in range(1, levels):
            height, width = (round(side / ratio**level) for side in image.shape)
            if min(height, width) < min_side:
                break
            self.images.append(np.asarray(cv2.resize(self.images[-1], (width, height)), np.uint8))

    def quota(self, level: int, total: float) -> int:
        """Return a level's share of `total` features, in proportion to its width."""
        shares = self.ratio ** -np.arange(len(self.images))
        return max(int(total * shares[level] / shares.sum()), 1)

    def scale_xy(self, level: int) -> Floats:
        """Return a level's exact scale along x and y, which differ since sizes are rounded."""
        return np.divide(self.images[0].shape, self.images[level].shape)[::-1]

    def features(self, level: int, corners: Floats, descriptors: Descriptors) -> Features:
        """Convert a level's (N, 2) corners to monocular features at full size."""
        pixels = np.full((len(corners), 3), np.nan)
        pixels[:, :2] = (corners + 0.5) * self.scale_xy(level) - 0.5
        return Features(pixels, np.full(len(corners), self.ratio**level), descriptors)
