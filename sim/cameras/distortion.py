"""Radial-tangential distortion, made by resampling a pinhole image that is rendered wider."""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Pinhole

Coefficients: TypeAlias = tuple[float, float, float, float]
"""k1, k2, p1 and p2"""

_MAX_WIDENING = 2.0
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-4)


class Distortion:
    def __init__(self, pinhole: Pinhole, coefficients: Coefficients) -> None:
        self._pinhole = pinhole
        self._sources: Floats | None = None
        margins = np.zeros(2, int)
        if any(coefficients):
            pixels = _pixel_grid(np.arange(pinhole.width), np.arange(pinhole.height))
            sources = _undistorted(pinhole, coefficients, pixels)
            beyond = np.maximum(-sources, sources - pixels[-1, -1]).max(axis=(0, 1))
            margins = np.ceil(np.maximum(beyond, 0.0)).astype(int) + 1
            self._sources = (sources + margins).astype(np.float32)
        self._left, self._top = margins.tolist()
        self.canvas = replace(
            pinhole,
            width=pinhole.width + 2 * self._left,
            height=pinhole.height + 2 * self._top,
            cx=pinhole.cx + self._left,
            cy=pinhole.cy + self._top,
        )
        """The pinhole camera that sees all that the lens does."""

    def applied(self, canvas: Floats) -> Floats:
        if self._sources is None:
            return canvas
        x, y = self._sources[..., 0], self._sources[..., 1]
        distorted: NDArray[Any] = cv2.remap(canvas, x, y, cv2.INTER_LINEAR)
        return distorted

    def cropped(self, canvas: NDArray[Any]) -> NDArray[Any]:
        """The part that the camera would see without distortion."""
        return canvas[self._top :, self._left :][: self._pinhole.height, : self._pinhole.width]


def can_distort(pinhole: Pinhole, coefficients: Coefficients) -> bool:
    """Whether every pixel has a ray, on a canvas of a reasonable size."""
    if not any(coefficients):
        return True
    pixels = _pixel_grid(*(np.linspace(0, side - 1, 9) for side in (pinhole.width, pinhole.height)))
    centre, focal = [pinhole.cx, pinhole.cy], [pinhole.fx, pinhole.fy]
    offsets = _undistorted(pinhole, coefficients, pixels).reshape(-1, 2) - centre
    rays, origin = np.column_stack([offsets / focal, np.ones(len(offsets))]), np.zeros(3)
    again, _ = cv2.projectPoints(rays, origin, origin, pinhole.matrix(), np.array(coefficients))
    reach = _MAX_WIDENING * math.hypot(*centre)
    return np.allclose(again.ravel(), pixels.ravel(), atol=0.01) and np.abs(offsets).max() < reach


def _pixel_grid(columns: NDArray[Any], rows: NDArray[Any]) -> Floats:
    return np.stack(np.meshgrid(columns, rows), axis=-1).astype(np.float64)


def _undistorted(pinhole: Pinhole, coefficients: Coefficients, pixels: Floats) -> Floats:
    ideal: NDArray[Any] = cv2.undistortImagePoints(
        pixels.reshape(-1, 1, 2), pinhole.matrix(), np.array(coefficients), None, _CONVERGED
    )
    return ideal.reshape(pixels.shape)
