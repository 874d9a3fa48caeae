"""What events do to finished images.

An image is turned back into electrons, changed there and digitised again, by the linear model of
EMVA standard 1288. Less light and blur also weaken the noise that it came with, so noise is added
until it has as much as the sensor would have given.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TypeVar

import cv2
import numpy as np

from trailbed.core.arrays import Floats, Image
from trailbed.core.calibration import CameraCalibration, Pinhole
from trailbed.core.measurements import CameraFrame, Measurement, StereoFrame
from trailbed.core.recording import Stream
from trailbed.sim.cameras.dirt import Dirt
from trailbed.sim.cameras.settings import CameraSettings
from trailbed.sim.events import Blur, CameraEvent, ExposureJump, LensDirt, Lighting
from trailbed.sim.timeline import Effect, Timeline

OfCameras = TypeVar("OfCameras", bound=CameraEvent)
_BLUR_REACH = 3.0
"""Deviations, at which the kernel ends."""


def retouched(
    frames: Stream[Measurement],
    name: str,
    camera: CameraSettings,
    timeline: Timeline,
    seed: int,
    is_rendered: bool,
) -> Stream[Measurement]:
    """A rendered image has had its light, its dirt and its cover already."""
    assert isinstance(frames.calibration, CameraCalibration)
    pinhole = frames.calibration.camera

    def retoucher(side: str) -> _Retoucher:
        def own(kind: type[OfCameras]) -> list[Effect[OfCameras]]:
            return [each for each in timeline.effects(kind, name) if each.event.befalls(side)]

        dimmings = [] if is_rendered else timeline.effects(Lighting)
        soilings = [] if is_rendered else own(LensDirt)
        blurs, jumps = own(Blur), own(ExposureJump)
        return _Retoucher(camera, pinhole, seed, (name, side), dimmings, soilings, blurs, jumps)

    left, right = retoucher("left"), retoucher("right")

    def read(index: int) -> Measurement:
        frame, stamp = frames.read(index), int(frames.stamps[index])
        is_covered = not is_rendered and timeline.are_cameras_covered(stamp)

        def changed(image: Image, side: _Retoucher) -> Image:
            return np.zeros_like(image) if is_covered else side.applied(image, stamp)

        if isinstance(frame, StereoFrame):
            return replace(frame, left=changed(frame.left, left), right=changed(frame.right, right))
        assert isinstance(frame, CameraFrame)
        return replace(frame, image=changed(frame.image, left))

    return replace(frames, read=read)


@dataclass(frozen=True, eq=False)
class _Retoucher:
    """Of one camera, or of one side of a pair."""

    camera: CameraSettings
    pinhole: Pinhole
    seed: int
    names: tuple[str, str]
    dimmings: list[Effect[Lighting]]
    soilings: list[Effect[LensDirt]]
    blurs: list[Effect[Blur]]
    jumps: list[Effect[ExposureJump]]

    def applied(self, image: Image, stamp: int) -> Image:
        # The eye and an exposure meter go by ratios, so a ramp takes even steps in stops.
        light = math.prod((e.event.light or 1.0) ** float(e.at(stamp)) for e in self.dimmings)
        gain = 2.0 ** sum(each.event.stops * float(each.at(stamp)) for each in self.jumps)
        spread = math.hypot(*(each.event.deviation * float(each.at(stamp)) for each in self.blurs))
        covers = [each.event.cover * float(each.at(stamp)) for each in self.soilings]
        if light == 1.0 and gain == 1.0 and spread == 0.0 and not any(covers):
            return image

        signal = _linear_levels(self.camera.gamma)[image] * np.float32(light)
        for dirt, cover in zip(self._dirt, covers, strict=True):
            if cover > 0.0:
                bands = np.moveaxis(np.atleast_3d(signal), 2, 0)
                signal = np.dstack([dirt.applied(band, cover) for band in bands])
        signal, kept = _blurred(signal.reshape(image.shape), spread)
        if light < 1.0 or kept < 1.0:
            cause = next(each for each in (*self.dimmings, *self.blurs) if each.at(stamp) > 0.0)
            signal += self._lost_noise(
                signal, light, kept, cause.random(self.seed, *self.names, stamp)
            )
        levels = np.clip(signal * np.float32(gain), 0.0, 1.0) ** np.float32(1.0 / self.camera.gamma)
        return np.rint(255.0 * levels).astype(np.uint8)

    def _lost_noise(
        self, signal: Floats, light: float, kept: float, rng: np.random.Generator
    ) -> Floats:
        """In shares of saturation, like `signal`. The blur has `kept` that share of a variance."""
        well, read_noise = self.camera.full_well, self.camera.read_noise
        # n electrons came with a variance of n + r^2. Scaled by `light`, it goes with its square.
        shot = signal * np.float32((1.0 - kept * light) / well)
        read = np.float32((1.0 - kept * light**2) * (read_noise / well) ** 2)
        return np.sqrt(shot + read) * rng.standard_normal(signal.shape, np.float32)

    @cached_property
    def _dirt(self) -> list[Dirt]:
        return [Dirt(self.pinhole, each.random(self.seed, *self.names)) for each in self.soilings]


@cache
def _linear_levels(gamma: float) -> Floats:
    """The share of saturation that each of the 256 levels stands for."""
    return (np.linspace(0.0, 1.0, 256) ** gamma).astype(np.float32)


def _blurred(signal: Floats, spread: float) -> tuple[Floats, float]:
    """Also the share of white noise's variance that is left."""
    if spread == 0.0:
        return signal, 1.0
    taps = cv2.getGaussianKernel(2 * math.ceil(_BLUR_REACH * spread) + 1, spread)
    blurred = np.asarray(cv2.sepFilter2D(signal, -1, taps, taps), dtype=np.float32)
    return blurred, float(np.sum(np.square(taps))) ** 2
