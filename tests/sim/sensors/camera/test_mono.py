import math

import cv2
import numpy as np
import pytest

from tests.sim.render.rides import CALIBRATED, forest, on_trail, ride
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.sensors.camera.camera_rig import CameraRig, photograph
from trailbed.sim.sensors.camera.settings import MonoSettings
from trailbed.sim.timeline import Timeline
from trailbed.worlds.materials.appearance import Label


@pytest.fixture(scope="module")
def world():
    return forest()


def mono(world, settings):
    truth = ride(world, 70.0, frames=3)[1]
    return CameraRig(
        "roof", MonoSettings.model_validate(settings), world, truth, Timeline(Conditions()), 0
    )


@pytest.mark.parametrize(("preset", "side"), [("badino-left", 1), ("badino-right", -1)])
def test_badinos_cameras_look_45_degrees_aside(world, preset, side):
    stream = mono(world, preset).stream()
    frame, axis = stream.read(1), stream.calibration.body_from_sensor.rotation[:, 2]
    assert (frame.stream, frame.image.shape, stream.calibration.rate) == ("roof", (192, 256, 3), 15)
    assert math.degrees(math.atan2(axis[1], axis[0])) == pytest.approx(45 * side, abs=0.01)


def test_settings_survive_being_written_out():
    settings = MonoSettings.model_validate({"preset": "badino-left", "camera": {"flare": 0.1}})
    assert MonoSettings.model_validate(settings.model_dump(mode="json")) == settings


def test_channels_are_red_green_and_blue(world):
    camera = mono(world, {"scale": 0.25})
    image, labels = camera.stream().read(0).image, camera.true_labels(0)
    assert np.argmax(image[labels == Label.FOLIAGE].mean(axis=0)) == 1
    assert np.argmax(image[labels == Label.DIRT].mean(axis=0)) == 0


def test_the_calibration_undoes_the_distortion_and_the_truth_has_none(world):
    settings = {"scale": 0.25, "colour": False, **CALIBRATED}
    ideal = mono(world, settings)
    bent = mono(world, settings | {"camera": {"distortion": [-0.2, 0.05, 0.001, 0.002]}})
    calibration, expected = bent.stream().calibration, ideal.stream().read(0).image.astype(float)
    lens, image = calibration.camera, bent.stream().read(0).image
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    undone = cv2.undistort(image, matrix, np.array(calibration.distortion))
    assert np.abs(undone - expected).mean() < 0.3 * np.abs(image - expected).mean()
    assert np.isclose(bent.true_depth(0), ideal.true_depth(0), rtol=1e-3).mean() > 0.999
    assert np.mean(bent.true_labels(0) == ideal.true_labels(0)) > 0.999


def test_a_photograph_is_taken_from_the_given_pose_whatever_the_settings_mount(world):
    pose, small = on_trail(world, 70.0), {"scale": 0.125, **CALIBRATED}
    plain, mounted = (
        photograph(world, pose, Conditions(), MonoSettings(**small, position=position))
        for position in ((0, 0, 0), (2, 1, 3))
    )
    assert plain.shape == (68, 128, 3)
    assert np.mean(plain == mounted) > 0.99
