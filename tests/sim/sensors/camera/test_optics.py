import math

import cv2
import numpy as np
import pytest

from trailbed.core.calibration import Pinhole
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.sensors.camera.motion_blur import apply_motion_blur, camera_motion
from trailbed.sim.sensors.camera.optics import DirtMask, Distortion, Optics

PINHOLE = Pinhole(401, 301, 200.0, 200.0, 200.0, 150.0)
BLACK, AHEAD = np.zeros((301, 401), np.float32), np.array([0.0, 0.0, 1.0])
PIXELS = np.dstack(np.meshgrid(np.arange(401), np.arange(301))).astype(np.float32)


def optics(blur=0.7, flare=0.0, vignetting=2.0):
    return Optics(PINHOLE, blur, flare, vignetting)


def spot(column, row):
    image = BLACK.copy()
    image[row, column] = 1.0
    return image


def spread(image):
    """The centre and the covariance of an image's light."""
    pixels, weights = PIXELS.reshape(-1, 2), image.ravel().astype(float)
    return np.average(pixels, 0, weights), np.cov(pixels.T, aweights=weights, ddof=0)


@pytest.mark.parametrize("blur", [0.0, 0.4, 1.5])
def test_a_point_spreads_by_the_set_blur(blur):
    image = optics(blur=blur).apply(spot(90, 70), 0.0, AHEAD)
    assert spread(image)[1] == pytest.approx(blur**2 * np.eye(2), rel=0.05, abs=1e-6)


def test_a_thin_lens_passes_a_quarter_of_the_light_at_45_degrees():
    falloff = optics(vignetting=4).falloff
    assert falloff[150, [0, 200, 400]] == pytest.approx([0.25, 1.0, 0.25])


def test_flare_lifts_black_by_its_share_of_the_mean_and_keeps_the_total():
    scene = np.where(PIXELS[..., 1] < 150, 1000.0, 0.0).astype(np.float32)
    image = optics(flare=0.04).apply(scene, 0.0, AHEAD)
    assert image[-1, 0] == pytest.approx(0.04 * 500.0, rel=0.02)
    assert image.mean() == pytest.approx(scene.mean(), rel=0.001)


def test_glare_falls_with_the_square_of_the_angle_and_holds_the_stray_light():
    lens = optics(flare=0.02)
    glare = lens.apply(BLACK, 50_000.0, AHEAD)
    near, far = (glare[150, 200 + round(200 * math.tan(math.radians(a)))] for a in (10, 20))
    assert near / far == pytest.approx(4.0, rel=0.06)
    # Of a glare with a core of 1 degree, this share lies within 30 degrees.
    share = math.log(1 + 30**2) / math.log(1 + math.degrees(2) ** 2)
    tangents = np.linalg.norm(PIXELS - [200, 150], axis=2) / 200
    solid_angles = (tangents < math.tan(math.radians(30))) * (1 + tangents**2) ** -1.5 / 200**2
    assert np.sum(glare * solid_angles) == pytest.approx(0.02 * 50_000 * share, rel=0.02)
    assert lens.apply(BLACK, 50_000.0, np.array([0.8, 0.0, 0.6])).min() > 0.0
    assert not lens.apply(BLACK, 50_000.0, -AHEAD).any()


@pytest.mark.parametrize("coefficients", [(-0.2, 0.05, 0.002, -0.003), (0.1, 0.0, 0.0, 0.0)])
def test_distortion_is_the_radial_tangential_model_and_leaves_no_border(coefficients):
    distortion, (k1, k2, p1, p2) = Distortion(PINHOLE, coefficients), coefficients
    canvas = distortion.canvas
    rays = canvas.back_project(np.ones((canvas.height, canvas.width))).astype(np.float32)
    planes = rays.T.reshape(3, canvas.height, canvas.width).copy()
    x, y, one = map(distortion.apply, planes)
    r2 = x * x + y * y
    radial = 1 + k1 * r2 + k2 * r2 * r2
    column = 200 + 200 * (x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x))
    row = 150 + 200 * (y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y)
    assert np.abs(np.dstack([column, row]) - PIXELS).max() < 0.05
    assert np.allclose(one, 1.0)
    assert np.allclose(distortion.crop(planes[0]), (PIXELS[..., 0] - 200) / 200)


@pytest.mark.parametrize("cover", [0.05, 0.3, 0.9, 1.0])
def test_dirt_hides_its_share_of_the_image(cover):
    dirty = DirtMask(PINHOLE, np.random.default_rng(0)).apply(BLACK + 1.0, cover)
    assert np.mean(dirty < 0.575) == pytest.approx(cover, abs=0.01)


def moving(velocity, spin):
    times = np.arange(-4, 5) / 200
    poses = [Pose.from_rpy(np.multiply(velocity, t), np.multiply(spin, t)) for t in times]
    return Trajectory.from_poses([to_stamp(1 + t) for t in times], poses)


@pytest.mark.parametrize(
    ("velocity", "spin"),
    [
        ((10, 0, 0), (0, 0, 0)),
        ((0, 6, -4), (0, 0, 0)),
        ((0, 0, 0), (3, 0, 0)),
        ((3, 0, 1), (1, -2, 3)),
    ],
)
def test_a_point_is_smeared_along_its_path_and_centred_at_mid_exposure(velocity, spin):
    truth, exposure = moving(velocity, spin), 0.02
    point = LEVEL_FROM_OPTICAL.apply(np.array([120.0, 60.0, 200.0]) / 200 * 2.0)
    ends = [(truth.pose(i) @ LEVEL_FROM_OPTICAL).inverse().apply(point) for i in (2, 6)]
    path = 200 * (ends[1][:2] / ends[1][2] - ends[0][:2] / ends[0][2])
    motion = camera_motion(truth, LEVEL_FROM_OPTICAL, to_stamp(1), exposure)
    sharp = cv2.GaussianBlur(spot(320, 210), (0, 0), 1.0)
    centre, covariance = spread(apply_motion_blur(sharp[None], BLACK + 2.0, PINHOLE, motion)[0])
    assert centre == pytest.approx([320, 210], abs=0.03 * np.linalg.norm(path))
    # An even spread over a length L has the variance L^2 / 12.
    assert covariance - np.eye(2) == pytest.approx(np.outer(path, path) / 12, rel=0.05, abs=0.25)


def test_a_kidnapping_is_no_motion():
    truth = moving((4, 0, 0), (0, 0, 0))
    truth.positions[4:] += 100.0
    jumping = Trajectory(truth.stamps, truth.positions, truth.rotations, jumps=(to_stamp(1),))
    for stamp in jumping.stamps[2:6].tolist():
        shift = camera_motion(jumping, Pose.identity(), stamp, 0.02).translation
        assert shift == pytest.approx([0.08, 0, 0])
