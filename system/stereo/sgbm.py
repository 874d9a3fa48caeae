"""Semi-global matching (Hirschmüller, 2008), by OpenCV's SGBM."""

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image

_SUBPIXELS = 16
_SEARCH_MULTIPLE = 16
_BLOCK = 3


def match_sgbm(left: Image, right: Image, max_disparity: int) -> Floats:
    """Return the disparity in pixels, NaN where unknown. The search is rounded up to 16 px."""
    search = -(-max_disparity // _SEARCH_MULTIPLE) * _SEARCH_MULTIPLE
    # The penalties are those that OpenCV's manual suggests. The three-way mode is the fastest, and
    # splits the image in the same way for any number of threads.
    matcher = cv2.StereoSGBM.create(
        numDisparities=search,
        blockSize=_BLOCK,
        P1=8 * _BLOCK**2,
        P2=32 * _BLOCK**2,
        disp12MaxDiff=1,
        preFilterCap=15,
        uniquenessRatio=15,
        speckleWindowSize=50,
        speckleRange=1,
        mode=cv2.STEREO_SGBM_MODE_SGBM_3WAY,
    )
    # SGBM leaves its first `search` columns blank, though most of them have a match.
    padded = [cv2.copyMakeBorder(i, 0, 0, search, 0, cv2.BORDER_REPLICATE) for i in (left, right)]
    disparity = matcher.compute(*padded)[:, search:].astype(np.float32) / _SUBPIXELS
    # At the end of the search, the true match may lie further on.
    limit = np.minimum(np.arange(left.shape[1]), search - 1)
    disparity[(disparity < 0.0) | (disparity >= limit)] = np.nan
    return disparity
