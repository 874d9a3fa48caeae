"""The image sensor: shot noise, read noise, fixed-pattern noise, digitization and gamma.

It follows the linear model of EMVA standard 1288: photons become electrons, which carry shot
noise and read noise, and are amplified and digitized. Each pixel has its own gain and offset.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray
from scipy.special import ndtri

from trailbed.core.arrays import Floats, Image
from trailbed.core.jit.kernel import kernel
from trailbed.sim.sensors.camera.auto_exposure import Exposure
from trailbed.sim.sensors.camera.settings import CameraSettings

_ADC_LEVELS = 4096
_NOISE_QUANTILES = 2**16
_BATCH = 1024  # px


class _Readout(NamedTuple):
    responses: Floats  # For each pixel, the electrons per second from 1 cd/m^2
    offsets: Floats
    time: f32
    read_variance: f32
    steps_per_electron: f32
    normal_quantiles: Floats
    tone_curve: Image


class ImageSensor:
    """One colour band of one camera's sensor."""

    def __init__(self, camera: CameraSettings, falloff: Floats, rng: np.random.Generator) -> None:
        """`falloff` is the vignetting at each pixel. `rng` draws the fixed-pattern noise."""
        self._camera = camera
        gains, offsets = rng.standard_normal((2, falloff.size), f32)
        responses = camera.responsivity * falloff.ravel() * (1.0 + camera.gain_pattern * gains)
        self._responses = np.maximum(responses, 0.0).astype(f32)
        self._offsets = camera.dark_pattern * offsets

    def capture(self, luminance: Floats, exposure: Exposure, rng: np.random.Generator) -> Image:
        """Return the 8-bit image of a scene whose luminance, in cd/m^2, is given for each pixel."""
        camera = self._camera
        # Looking random bits up among the normal quantiles is much faster than drawing normals.
        bits = rng.bit_generator.random_raw(-(-luminance.size // 4)).view(np.uint16)
        readout = _Readout(
            self._responses,
            self._offsets,
            f32(exposure.time),
            f32(camera.read_noise**2),
            f32(exposure.gain * (_ADC_LEVELS - 1) / camera.full_well),
            _normal_quantiles(),
            _tone_curve(camera.gamma),
        )
        image = np.empty(luminance.shape, np.uint8)
        _read_out(readout, luminance.ravel(), bits, image.ravel())
        return image


@cache
def _normal_quantiles() -> Floats:
    return ndtri((np.arange(_NOISE_QUANTILES) + 0.5) / _NOISE_QUANTILES).astype(f32)


@cache
def _tone_curve(gamma: float) -> Image:
    return np.round(255.0 * np.linspace(0.0, 1.0, _ADC_LEVELS) ** (1 / gamma)).astype(np.uint8)


@kernel(fastmath=True)
def _read_out(readout: _Readout, luminance: Floats, bits: NDArray[Any], image: Image) -> None:
    # The look-ups have loops of their own, so that the arithmetic between them is vectorized.
    noise, steps = np.empty(_BATCH, f32), np.empty(_BATCH, np.int32)
    for first in range(0, len(image), _BATCH):
        part = slice(first, first + _BATCH)
        light, responses, offsets = luminance[part], readout.responses[part], readout.offsets[part]
        drawn, levels = bits[part], image[part]
        for i in range(len(levels)):
            noise[i] = readout.normal_quantiles[drawn[i]]
        for i in range(len(levels)):
            electrons = max(light[i], f32(0.0)) * responses[i] * readout.time
            sigma = np.sqrt(electrons + readout.read_variance)
            electrons += offsets[i] + sigma * noise[i]
            step = electrons * readout.steps_per_electron + f32(0.5)
            steps[i] = min(max(step, f32(0.0)), f32(_ADC_LEVELS - 1))
        for i in range(len(levels)):
            levels[i] = readout.tone_curve[np.uint32(steps[i])]
