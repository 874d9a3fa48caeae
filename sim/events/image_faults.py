"""Faults on finished images: darkness, lens dirt, defocus blur and exposure jumps.

An image is converted back to electrons, changed there and digitized again, by the linear model of
EMVA standard 1288. Dimming and blur also weaken the noise that it came with, so noise is added
until it has as much as the sensor would have given.
"""

import math
from functools import cache
from typing import Any

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import CameraCalibration, Pinhole
from trailbed.core.measurements import ImageFrame
from trailbed.core.recording import Stream
from trailbed.sim.events.event_types import Blur, ExposureJump, LensDirt, Lighting
from trailbed.sim.sensors.camera.optics import DirtMask
from trailbed.sim.sensors.camera.settings import CameraSettings
from trailbed.sim.timeline import Timeline

_BLUR_RADIUS = 3.0  # Sigmas, at which the kernel ends


def apply_image_faults(
    frames: Stream[Any],
    name: str,
    camera: CameraSettings,
    timeline: Timeline,
    seed: int,
    is_rendered: bool,
) -> Stream[Any]:
    """Apply events to a camera's frames. Rendered ones already have lighting, dirt and covers."""
    assert isinstance(frames.calibration, CameraCalibration)
    sides = [
        _ImageFaults(camera, frames.calibration.camera, (name, side), timeline, seed, is_rendered)
        for side in ("left", "right")
    ]

    def apply(index: int, frame: ImageFrame) -> ImageFrame:
        stamp = int(frames.stamps[index])
        if not is_rendered and timeline.are_cameras_covered(stamp):
            return frame.with_images(map(np.zeros_like, frame.images))
        return frame.with_images(sides[i].apply(x, stamp) for i, x in enumerate(frame.images))

    return frames.mapped(apply)


class DirtLayers:
    """The lens-dirt events of one camera, for rendered light and for recorded images alike."""

    def __init__(
        self, pinhole: Pinhole, names: tuple[str, str], timeline: Timeline, seed: int
    ) -> None:
        """`names` are those of the stream and of the side."""
        self._effects = effects = timeline.effects(LensDirt, *names)
        # Made on first use, since a run may read no frame.
        self._mask = cache(lambda index: DirtMask(pinhole, effects[index].random(seed, *names)))

    def covers(self, stamp: int) -> list[float]:
        return [effect.event.cover * float(effect.at(stamp)) for effect in self._effects]

    def apply(self, band: Floats, stamp: int) -> Floats:
        for index, cover in enumerate(self.covers(stamp)):
            if cover > 0.0:
                band = self._mask(index).apply(band, cover)
        return band


class _ImageFaults:
    """The faults of a single camera, or of one side of a stereo pair."""

    def __init__(
        self,
        camera: CameraSettings,
        pinhole: Pinhole,
        names: tuple[str, str],
        timeline: Timeline,
        seed: int,
        is_rendered: bool,
    ) -> None:
        self._camera, self._names, self._seed = camera, names, seed
        self._dimmings = [] if is_rendered else timeline.effects(Lighting)
        self._dirt = None if is_rendered else DirtLayers(pinhole, names, timeline, seed)
        self._blurs = timeline.effects(Blur, *names)
        self._exposure_jumps = timeline.effects(ExposureJump, *names)

    def apply(self, image: Image, stamp: int) -> Image:
        # Perceived brightness is logarithmic, so a ramp takes even steps in stops.
        light = math.prod((e.event.light or 1.0) ** float(e.at(stamp)) for e in self._dimmings)
        gain = 2.0 ** sum(e.event.stops * float(e.at(stamp)) for e in self._exposure_jumps)
        sigma = math.hypot(*(e.event.deviation * float(e.at(stamp)) for e in self._blurs))
        dirt = self._dirt if self._dirt and any(self._dirt.covers(stamp)) else None
        if light == 1.0 and gain == 1.0 and sigma == 0.0 and dirt is None:
            return image

        gamma = self._camera.gamma
        signal = _linear_levels(gamma)[image] * np.float32(light)
        if dirt is not None:
            bands = np.moveaxis(np.atleast_3d(signal), 2, 0)
            signal = np.dstack([dirt.apply(band, stamp) for band in bands]).reshape(image.shape)
        signal, kept = _gaussian_blur(signal, sigma)
        if light < 1.0 or kept < 1.0:
            signal += self._missing_noise(signal, light, kept, stamp)
        levels = np.clip(signal * np.float32(gain), 0.0, 1.0) ** np.float32(1.0 / gamma)
        return np.rint(255.0 * levels).astype(np.uint8)

    def _missing_noise(self, signal: Floats, light: float, kept: float, stamp: int) -> Floats:
        """Draw the noise that was lost to dimming, and to a blur that `kept` that much variance."""
        cause = next(each for each in (*self._dimmings, *self._blurs) if each.at(stamp) > 0.0)
        rng = cause.random(self._seed, *self._names, stamp)
        well, read_noise = self._camera.full_well, self._camera.read_noise
        # n electrons came with a variance of n + r^2. Scaled by `light`, it goes with its square.
        shot = signal * np.float32((1.0 - kept * light) / well)
        read = np.float32((1.0 - kept * light**2) * (read_noise / well) ** 2)
        return np.sqrt(shot + read) * rng.standard_normal(signal.shape, np.float32)


@cache
def _linear_levels(gamma: float) -> Floats:
    """Return the fraction of saturation that each of the 256 grey levels stands for."""
    return (np.linspace(0.0, 1.0, 256) ** gamma).astype(np.float32)


def _gaussian_blur(signal: Floats, sigma: float) -> tuple[Floats, float]:
    """Return the blurred signal, and the fraction of white noise's variance that is left."""
    if sigma == 0.0:
        return signal, 1.0
    taps = cv2.getGaussianKernel(2 * math.ceil(_BLUR_RADIUS * sigma) + 1, sigma)
    blurred = np.asarray(cv2.sepFilter2D(signal, -1, taps, taps), dtype=np.float32)
    return blurred, float(np.sum(np.square(taps))) ** 2
