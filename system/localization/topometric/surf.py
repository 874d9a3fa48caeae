"""Upright SURF (Bay and others, 2008): of a whole image, and of the blobs in it.

The descriptor is the variant of Agrawal, Konolige and Blas (2008) that Badino cites: 4 by 4
subregions of 9 by 9 Haar responses, which overlap and are weighted by two Gaussians.
"""

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image

LENGTH = 64
_SAMPLES, _REGIONS = 24, 4
_INNER_SIGMA, _OUTER_SIGMA = 2.5, 1.5
"""In samples, and in subregions."""
_FILTER_SIDES = ((9, 15, 21, 27), (15, 27, 39, 51))
"""px, of the box filters of each octave."""
_LEAST_RESPONSE = 4.0
"""Of the Hessian's determinant, in squared grey levels."""


def whole_image_surf(image: Image) -> Floats:
    """(64,), of unit length unless the image is blank."""
    size = (_SAMPLES + 1,) * 2
    means = cv2.resize(image.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    return _described(np.asarray(means, np.float32)[None])[0]


def blob_surf(image: Image, count: int) -> Floats:
    """(N, 64), of up to `count` blobs, the strongest first."""
    sums = cv2.integral(image).astype(np.float64)
    columns, rows, scales, _ = find_blobs(sums)[:count].T
    edges = scales[:, None] * (np.arange(_SAMPLES + 2) - (_SAMPLES + 1) / 2.0) + 0.5
    xs = np.rint(columns[:, None] + edges).astype(np.int64).clip(0, image.shape[1])
    ys = np.rint(rows[:, None] + edges).astype(np.int64).clip(0, image.shape[0])
    boxes = np.diff(np.diff(sums[ys[:, :, None], xs[:, None, :]], axis=1), axis=2)
    areas = np.diff(ys)[:, :, None] * np.diff(xs)[:, None, :]
    with np.errstate(invalid="ignore"):
        return _described((boxes / areas).astype(np.float32))


def find_blobs(sums: Floats) -> Floats:
    """Rows of column, row, scale and strength, from an integral image. The strongest come first."""
    responses = {side: _hessian(sums, side) for side in {*_FILTER_SIDES[0], *_FILTER_SIDES[1]}}
    widest = {side: cv2.dilate(each, np.ones((3, 3))) for side, each in responses.items()}
    blobs = []
    for sides in _FILTER_SIDES:
        for below, side, above in zip(sides, sides[1:], sides[2:], strict=False):
            best = np.maximum(np.maximum(widest[below], widest[above]), widest[side])
            rows, columns = np.nonzero(responses[side] >= best.clip(_LEAST_RESPONSE))
            scales = np.full(len(rows), 1.2 * side / 9.0)
            blobs.append(np.column_stack([columns, rows, scales, responses[side][rows, columns]]))
    found = np.concatenate(blobs)
    return found[np.argsort(-found[:, 3], kind="stable")]


def _hessian(sums: Floats, side: int) -> Floats:
    """Its determinant at each pixel, from box filters. Zero where they would leave the image."""
    lobe, reach = side // 3, side // 2
    height, width = (max(length - side, 0) for length in sums.shape)
    determinant = np.zeros(np.subtract(sums.shape, 1), np.float32)

    def box(top: int, bottom: int, left: int, right: int) -> Floats:
        """Between these rows and columns from each pixel, both included."""
        (y0, y1), (x0, x1) = (reach + top, reach + bottom + 1), (reach + left, reach + right + 1)
        above, below = sums[y0 : y0 + height], sums[y1 : y1 + height]
        return (below - above)[:, x1 : x1 + width] - (below - above)[:, x0 : x0 + width]

    across, middle = (1 - lobe, lobe - 1), (-(lobe // 2), lobe // 2)
    xx = box(*across, -reach, reach) - 3.0 * box(*across, *middle)
    yy = box(-reach, reach, *across) - 3.0 * box(*middle, *across)
    before, after = (-lobe, -1), (1, lobe)
    xy = box(*before, *before) + box(*after, *after) - box(*before, *after) - box(*after, *before)
    inner = determinant[reach : reach + height, reach : reach + width]
    inner[:] = (xx * yy - (0.9 * xy) ** 2) / side**4
    return determinant


def _described(patches: Floats) -> Floats:
    """Of (N, 25, 25) mean grey levels, which are NaN outside the image."""
    across, down = np.diff(patches, axis=2), np.diff(patches, axis=1)
    dx, dy = across[:, 1:] + across[:, :-1], down[:, :, 1:] + down[:, :, :-1]
    responses = np.nan_to_num(np.stack([dx, dy, np.abs(dx), np.abs(dy)], axis=1))
    sums = (_POOLING @ responses @ _POOLING.T).transpose(0, 2, 3, 1).reshape(-1, LENGTH)
    return sums / np.linalg.norm(sums, axis=1, keepdims=True).clip(1e-9)


def _pooling() -> Floats:
    """(4, 24): the weight of each sample in each subregion, along one axis."""
    regions = np.arange(_REGIONS)[:, None]
    offsets = np.arange(_SAMPLES) - (5 * regions + 4)
    inner = np.exp(-0.5 * (offsets / _INNER_SIGMA) ** 2) * (np.abs(offsets) <= 4)
    return (inner * np.exp(-0.5 * ((regions - 1.5) / _OUTER_SIGMA) ** 2)).astype(np.float32)


_POOLING = _pooling()
