"""Both filters on a noise-free circle, whose every measurement has a closed form."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.strategies import arc
from trailbed.core.calibration import (
    Calibration,
    GnssCalibration,
    ImuCalibration,
    WheelCalibration,
)
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.measurements import GpsFix, ImuSample, WheelSample
from trailbed.core.metrics.accuracy import position_errors
from trailbed.core.metrics.alignment import pair_interpolated
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.filters.generalized.estimators import GlobalEkf, LocalEkf

SPEED, TURN_RATE, RATE = 4.0, 0.15, 100
ORIGIN = GeodeticOrigin(latitude=40.0, longitude=-84.0)
ANTENNA = Pose.from_rpy([1.0, 0.5, 1.8])
CIRCLE = arc(40, SPEED, TURN_RATE, RATE)
UPRIGHT = Pose.identity()


def errors(kind, truth=CIRCLE, mount=UPRIGHT, gps=None, settings=None, has_attitude=True):
    """Position errors at each tracked pose, and their times. `gps` is the track that fixes show."""
    sensors = {
        "imu": ImuCalibration(body_from_sensor=mount, rate=RATE),
        "wheels": WheelCalibration(body_from_sensor=Pose.from_rpy([0, 0.7, 0]), rate=RATE),
        "gps": GnssCalibration(body_from_sensor=ANTENNA, rate=1.0),
    }
    ekf = kind(Calibration(sensors, ORIGIN), kind.settings_type.model_validate(settings or {}))
    fixes = ORIGIN.to_geodetic((gps or truth).of_attached(ANTENNA).positions)
    attitudes = Rotation.from_matrix(CIRCLE.rotations @ mount.rotation).as_euler("xyz")
    rates, force = np.array([[0, 0, TURN_RATE], [0, SPEED * TURN_RATE, 9.81]]) @ mount.rotation
    poses = {}
    for i, stamp in enumerate(truth.stamps.tolist()):
        imu = ImuSample(stamp, rates, force, attitudes[i] if has_attitude else None)
        samples = [imu, WheelSample(stamp, SPEED - 0.7 * TURN_RATE)]
        if i % RATE == 0 and kind is GlobalEkf:
            samples.append(GpsFix(stamp, *fixes[i], np.eye(3)))
        for estimate in filter(None, map(ekf.update, samples)):
            if estimate.tracked_pose is not None:
                poses[estimate.stamp] = estimate.pose
    pairs = pair_interpolated(truth, Trajectory.from_poses(list(poses), list(poses.values())))
    return pairs.truth.stamps / 1e9, position_errors(pairs)


@pytest.mark.parametrize("settings", [{}, {"preset": "paper"}])
@pytest.mark.parametrize("rpy", [(0, 0, 0), (math.pi, 0, 0), (math.pi / 2, 0, -math.pi / 2)])
def test_dead_reckoning_follows_the_circle_however_the_imu_is_mounted(rpy, settings):
    _, error = errors(LocalEkf, mount=Pose.from_rpy([0.3, 0, 0.5], rpy), settings=settings)
    # Euler's step lags the turn by half an interval, which is worth 4 cm across the circle.
    assert error.max() < 0.05


def test_gyros_alone_keep_the_heading():
    _, error = errors(LocalEkf, truth=CIRCLE, has_attitude=False)
    # Levelled by an accelerometer that feels the turn, the circle is tilted by 3.5 degrees.
    tilt = math.atan2(SPEED * TURN_RATE, 9.81)
    assert error.max() == pytest.approx(2 * SPEED / TURN_RATE * tilt, rel=0.05)


@pytest.mark.parametrize("heading", [0.0, 1.6, math.pi, -2.4])
def test_the_global_filter_finds_its_heading_from_any_start(heading):
    times, error = errors(GlobalEkf, CIRCLE.moved(Pose.from_rpy([300, -70, 5], [0, 0, heading])))
    assert times[0] <= 2.02, "the first output after the third fix"
    assert error.max() < 0.05


def test_the_papers_global_filter_follows_the_gps():
    truth = CIRCLE.moved(Pose.from_rpy([300, -70, 5], [0, 0, 1.0]))
    times, error = errors(GlobalEkf, truth, settings={"preset": "paper"})
    assert error[times > 20].max() < 1.0


def test_one_wild_fix_is_ignored():
    gps = CIRCLE.moved(UPRIGHT)
    gps.positions[20 * RATE] += 50.0
    assert errors(GlobalEkf, gps=gps)[1].max() < 0.05


def test_after_a_kidnapping_it_reports_lost_and_reinitializes():
    truth, elsewhere = CIRCLE.moved(UPRIGHT), CIRCLE.moved(Pose.from_rpy([90, 0, 2], [0, 0, 3.0]))
    truth.positions[2050:], truth.rotations[2050:] = (
        elsewhere.positions[2050:],
        elsewhere.rotations[2050:],
    )
    times, error = errors(GlobalEkf, truth)
    assert error[times > 23.5].max() < 0.05
    assert 0.9 < np.diff(times).max() < 3.0


def test_a_kidnapping_during_the_yaw_alignment_restarts_it():
    truth = CIRCLE.moved(UPRIGHT)
    truth.positions[150:] += [40.0, 0.0, 0.0]
    assert errors(GlobalEkf, truth)[1].max() < 0.05
