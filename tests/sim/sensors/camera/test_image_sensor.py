import math

import numpy as np
import pytest

from trailbed.sim.sensors.camera.auto_exposure import Exposure
from trailbed.sim.sensors.camera.image_sensor import ImageSensor
from trailbed.sim.sensors.camera.settings import CameraSettings

LINEAR = CameraSettings(gamma=1)
SHAPE = (300, 400)


def electrons(camera, luminance, exposure, frame=0):
    imager = ImageSensor(camera, np.ones(SHAPE, np.float32), np.random.default_rng(99))
    image = imager.capture(
        np.full(SHAPE, luminance, np.float32), exposure, np.random.default_rng(frame)
    )
    return image / 255.0 * camera.full_well / exposure.gain


@pytest.mark.parametrize(("luminance", "gain"), [(2.0, 40.0), (10.0, 16.0), (40.0, 4.0)])
def test_noise_is_that_of_photons_the_readout_and_a_fixed_pattern(luminance, gain):
    # The camera equation, then photons on a pixel of 5.5 um in 2 ms, half of which count.
    expected = math.pi * luminance / (4 * 2.8**2) * 11_000 * 5.5**2 * 0.002 * 0.5
    first, second = (electrons(LINEAR, luminance, Exposure(0.002, gain), i).ravel() for i in (0, 1))
    assert first.mean() == pytest.approx(expected, rel=0.01)
    assert np.var(first - second) / 2 == pytest.approx(expected + 8.0**2, rel=0.03)
    assert np.cov(first, second)[0, 1] == pytest.approx(4.0**2 + (0.01 * expected) ** 2, rel=0.1)
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.01


def test_a_binned_sensor_is_the_sum_of_its_pixels():
    exposure = Exposure(0.002, 40.0)
    summed = electrons(LINEAR, 2.0, exposure).reshape(150, 2, 200, 2).sum(axis=(1, 3))
    binned = electrons(LINEAR.binned(2.0), 2.0, exposure)
    assert binned.mean() == pytest.approx(summed.mean(), rel=0.01)
    assert binned.std() == pytest.approx(summed.std(), rel=0.03)


def test_pixels_saturate_at_the_full_well():
    assert np.all(electrons(LINEAR, 1e9, Exposure(0.002, 1.0)) == LINEAR.full_well)
