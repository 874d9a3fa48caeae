"""One camera of a head, with the flaws that are its own: from a rendering to an image."""

import math
from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Image
from trailbed.core.randomness import random_stream
from trailbed.sim.cameras.dirt import Dirt
from trailbed.sim.cameras.distortion import Distortion
from trailbed.sim.cameras.exposure import Exposure
from trailbed.sim.cameras.imager import Imager
from trailbed.sim.cameras.lens import Lens
from trailbed.sim.cameras.motion_blur import CameraMotion, motion_blurred
from trailbed.sim.cameras.settings import CameraSettings
from trailbed.sim.events import LensDirt
from trailbed.sim.render.renderer import Rendering
from trailbed.sim.timeline import Effect


class CameraUnit:
    def __init__(
        self,
        camera: CameraSettings,
        distortion: Distortion,
        band_count: int,
        soilings: Sequence[Effect[LensDirt]],
        seed: int,
        names: tuple[str, str],
    ) -> None:
        """`names` are the head's and the side's, which pick its random streams."""
        self._distortion, self._seed, self._names = distortion, seed, names
        self._lens, self._blurs_motion = Lens(camera, distortion.canvas), camera.motion_blur
        self._dirt = [
            (each, Dirt(distortion.canvas, each.random(seed, *names))) for each in soilings
        ]
        flaws, falloff = (
            random_stream(seed, *names, "flaws"),
            distortion.applied(self._lens.falloff),
        )
        self._gain = math.exp(camera.gain_error * flaws.standard_normal())
        self._imagers = [Imager(camera, falloff, flaws) for _ in range(band_count)]

    def image(self, stamp: int, view: Rendering, exposure: Exposure, motion: CameraMotion) -> Image:
        bands, distortion = view.bands, self._distortion
        if self._blurs_motion:
            bands = motion_blurred(bands, view.depth, distortion.canvas, motion)
        noise = random_stream(self._seed, *self._names, stamp)
        exposure, images = exposure._replace(gain=exposure.gain * self._gain), []
        for light, sunlight, imager in zip(
            bands, view.sunlight.tolist(), self._imagers, strict=True
        ):
            for effect, dirt in self._dirt:
                if (strength := float(effect.at(stamp))) > 0.0:
                    light = dirt.applied(light, strength * effect.event.cover)
            light = distortion.applied(self._lens.focused(light, sunlight, view.to_sun))
            images.append(imager.capture(light, exposure, noise))
        return images[0] if len(images) == 1 else np.dstack(images)
