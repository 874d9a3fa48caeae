"""The lens: point spread, flare, vignetting, radial-tangential distortion, and dirt."""

import math
from dataclasses import replace
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.special import ive
from scipy.stats import rankdata

from trailbed.core.arrays import Floats
from trailbed.core.calibration import Pinhole

Coefficients: TypeAlias = tuple[float, float, float, float]  # k1, k2, p1, p2

_GLARE_CORE = math.radians(1.0)
_GLARE_COLUMNS = 128  # Glare is smooth, so it is computed on a grid this wide.
_SAMPLING_STEP = 8  # px
_MAX_SURFACE_LUMINANCE = 1e5  # cd/m^2. Only the sun's disc is brighter.
_MAX_CANVAS_GROWTH = 2.0  # Over the image's half diagonal
_TERMINATION = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-4)
_DIRT_COLUMNS = 128
_DIRT_SIGMAS = (2.5, 7.0)  # Of two Gaussians, in 128ths of the image's width
_DIRT_SOFTNESS = 0.3  # The fraction of the image that the blots' blurred rims take
_DIRT_TRANSLUCENCY = 0.15


class Optics:
    """Blur, flare and vignetting. `falloff` is the fraction of light left at each pixel."""

    def __init__(self, pinhole: Pinhole, blur: float, flare: float, vignetting: float) -> None:
        # The discrete Gaussian, which unlike a sampled one has the right variance below a pixel.
        radius = math.ceil(3.0 * blur)
        taps = ive(np.arange(-radius, radius + 1), blur**2)
        self._flare, self._taps = flare, (taps / taps.sum()).astype(np.float32)
        columns = min(_GLARE_COLUMNS, pinhole.width)
        rows = math.ceil(columns * pinhole.height / pinhole.width)
        self._coarse_rays = _rays(pinhole, columns, rows)
        self.falloff = _rays(pinhole, pinhole.width, pinhole.height)[..., 2] ** vignetting

    def apply(self, luminance: Floats, sunlight: float, to_sun: Floats) -> Floats:
        """Apply blur and flare, but not `falloff`, to one band. `sunlight` is in lx at the lens."""
        veil = self._flare * _mean_luminance(luminance) if self._flare else 0.0
        image: NDArray[Any] = cv2.sepFilter2D(
            luminance, -1, (1.0 - self._flare) * self._taps, self._taps, delta=veil
        )
        stray_light = self._flare * sunlight * float(to_sun[2])
        if stray_light > 0.0:
            image += cv2.resize(stray_light * self._glare(to_sun), image.shape[::-1])
        return image

    def _glare(self, to_sun: Floats) -> Floats:
        """Return the glare spread function in 1/sr, which falls with the squared angle."""
        cosines = self._coarse_rays @ to_sun.astype(np.float32)
        squared_chords = np.maximum(2.0 - 2.0 * cosines, 0.0)
        integral = math.pi * math.log(1.0 + 4.0 / _GLARE_CORE**2)
        return 1.0 / (integral * (squared_chords + _GLARE_CORE**2))


def _mean_luminance(luminance: Floats) -> float:
    """Average without the sun's disc, whose light is accounted for exactly, in view or not."""
    sampled = luminance[::_SAMPLING_STEP, ::_SAMPLING_STEP]
    return float(np.minimum(sampled, _MAX_SURFACE_LUMINANCE).mean())


def _rays(pinhole: Pinhole, columns: int, rows: int) -> Floats:
    """Return (rows, columns, 3) unit vectors through the centres of a grid's cells."""
    x = ((np.arange(columns) + 0.5) * pinhole.width / columns - 0.5 - pinhole.cx) / pinhole.fx
    y = ((np.arange(rows) + 0.5) * pinhole.height / rows - 0.5 - pinhole.cy) / pinhole.fy
    rays = np.stack(np.broadcast_arrays(x, y[:, None], 1.0), axis=-1, dtype=np.float32)
    return rays / np.linalg.norm(rays, axis=-1, keepdims=True)


class Distortion:
    """Distorts by resampling `canvas`, a wider pinhole view that covers all that the lens sees."""

    def __init__(self, pinhole: Pinhole, coefficients: Coefficients) -> None:
        self._pinhole = pinhole
        self._sources: Floats | None = None
        margins = np.zeros(2, int)
        if any(coefficients):
            pixels = _pixel_grid(np.arange(pinhole.width), np.arange(pinhole.height))
            sources = _undistort_pixels(pinhole, coefficients, pixels)
            beyond = np.maximum(-sources, sources - pixels[-1, -1]).max(axis=(0, 1))
            margins = np.ceil(np.maximum(beyond, 0.0)).astype(int) + 1
            self._sources = (sources + margins).astype(np.float32)
        self._left, self._top = left, top = margins.tolist()
        wider = replace(pinhole, width=pinhole.width + 2 * left, height=pinhole.height + 2 * top)
        self.canvas = replace(wider, cx=pinhole.cx + left, cy=pinhole.cy + top)

    def apply(self, canvas: Floats) -> NDArray[Any]:
        if self._sources is None:
            return canvas
        return cv2.remap(canvas, self._sources[..., 0], self._sources[..., 1], cv2.INTER_LINEAR)

    def crop(self, canvas: NDArray[Any]) -> NDArray[Any]:
        """Return the part of the canvas that the camera would see without distortion."""
        return canvas[self._top :, self._left :][: self._pinhole.height, : self._pinhole.width]


def can_distort(pinhole: Pinhole, coefficients: Coefficients) -> bool:
    """Tell whether the model is invertible over the image, on a canvas of a reasonable size."""
    if not any(coefficients):
        return True
    pixels = _pixel_grid(*(np.linspace(0, side - 1, 9) for side in (pinhole.width, pinhole.height)))
    centre, focal = [pinhole.cx, pinhole.cy], [pinhole.fx, pinhole.fy]
    offsets = _undistort_pixels(pinhole, coefficients, pixels).reshape(-1, 2) - centre
    rays, origin = np.column_stack([offsets / focal, np.ones(len(offsets))]), np.zeros(3)
    again, _ = cv2.projectPoints(rays, origin, origin, pinhole.matrix(), np.array(coefficients))
    limit = _MAX_CANVAS_GROWTH * math.hypot(*centre)
    return np.allclose(again.ravel(), pixels.ravel(), atol=0.01) and np.abs(offsets).max() < limit


def _pixel_grid(columns: NDArray[Any], rows: NDArray[Any]) -> Floats:
    return np.stack(np.meshgrid(columns, rows), axis=-1).astype(np.float64)


def _undistort_pixels(pinhole: Pinhole, coefficients: Coefficients, pixels: Floats) -> NDArray[Any]:
    points, matrix = pixels.reshape(-1, 1, 2), pinhole.matrix()
    ideal = cv2.undistortImagePoints(points, matrix, np.array(coefficients), None, _TERMINATION)
    return ideal.reshape(pixels.shape)


class DirtMask:
    """Defocused blots of mud that hide the scene and glow with its light.

    As the cover grows, the same blots spread and new ones join them.
    """

    def __init__(self, pinhole: Pinhole, rng: np.random.Generator) -> None:
        rows = max(_DIRT_COLUMNS * pinhole.height // pinhole.width, 2)
        noise = rng.standard_normal((rows, _DIRT_COLUMNS))
        field = sum(sigma * gaussian_filter(noise, sigma, mode="wrap") for sigma in _DIRT_SIGMAS)
        ranks = ((rankdata(field) - 0.5) / noise.size).reshape(noise.shape).astype(np.float32)
        self._ranks: NDArray[Any] = cv2.resize(ranks, (pinhole.width, pinhole.height))

    def apply(self, luminance: Floats, cover: float) -> Floats:
        """Blend the dirt over one band, with a mean opacity of `cover`."""
        softness = max(min(_DIRT_SOFTNESS, 2.0 * cover, 2.0 * (1.0 - cover)), 1e-6)
        opacity = np.clip(0.5 + (cover - self._ranks) / softness, 0.0, 1.0)
        glow = _DIRT_TRANSLUCENCY * _mean_luminance(luminance)
        return (1.0 - opacity) * luminance + opacity * glow
