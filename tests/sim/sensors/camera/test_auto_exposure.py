import math

import numpy as np
import pytest

from trailbed.core.time import to_stamp
from trailbed.sim.sensors.camera.auto_exposure import AutoExposure
from trailbed.sim.sensors.camera.image_sensor import ImageSensor
from trailbed.sim.sensors.camera.settings import CameraSettings

CAMERA, EVEN = CameraSettings(), np.ones((200, 200), np.float32)


@pytest.mark.parametrize("luminance", [3.0, 100.0, 5000.0])
def test_it_holds_the_grey_level_even_with_the_sun_in_view(luminance):
    scene, rng = luminance * EVEN, np.random.default_rng(0)
    scene[:2, :2] = 1e9
    exposure = AutoExposure(CAMERA, lambda _: scene).at(0)
    image = ImageSensor(CAMERA, EVEN, rng).capture(scene, exposure, rng)
    assert np.median(image) == pytest.approx(255 * 0.18 ** (1 / 2.2), abs=2)
    assert exposure.gain == 1.0 or exposure.time == CAMERA.max_exposure


def test_it_keeps_to_its_limits():
    dark, bright = (AutoExposure(CAMERA, lambda _, x=x: x * EVEN).at(10**9) for x in (0.0, 1e8))
    assert dark == pytest.approx((CAMERA.max_exposure, CAMERA.max_gain))
    assert bright == pytest.approx((CAMERA.min_exposure, 1.0))


@pytest.mark.parametrize("lag", [0.2, 0.4, 1.5])
def test_it_follows_a_step_of_light_as_a_first_order_lag(lag):
    camera = CameraSettings(exposure_lag=lag)
    control = AutoExposure(camera, lambda stamp: EVEN * (1600.0 if stamp >= to_stamp(9) else 100.0))
    settled = control.at(to_stamp(60)).time
    for since in (0.9, 0.0, -0.1, 0.33, 0.07, 3.1):
        stops_over = math.log2(control.at(to_stamp(9 + since * lag)).time / settled)
        assert stops_over == pytest.approx(4.0 * math.exp(-max(since, 0.0)), abs=0.01)
