import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.strategies import arc
from trailbed.core.metrics.gps_fit import GpsTrack, fit_to_track, pair_with_track
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.pose import Pose

ANTENNA = Pose.from_rpy([1.0, 0.4, 1.6])
WORLD_FROM_ODOMETRY = Pose.from_rpy([200, -50, 7], [0, 0, 2.5])
DRIVE = arc(60, turn_rate=0.05)
FIXES = DRIVE.moved(WORLD_FROM_ODOMETRY).of_attached(ANTENNA).select(slice(0, None, 10))
TRACK = GpsTrack(FIXES.stamps, FIXES.positions, ANTENNA)


def fitted(estimate):
    return fit_to_track(pair_with_track(TRACK, estimate))


def test_it_finds_where_an_odometry_started_and_allows_for_the_antenna():
    fit = fitted(DRIVE)
    assert_allclose(fit.world_from_frame.matrix(), WORLD_FROM_ODOMETRY.matrix(), atol=1e-9)
    assert fit.rmse < 1e-9


def test_a_gyro_with_the_wrong_sign_does_not_fit():
    assert fitted(arc(60, turn_rate=-0.05)).rmse > 20


def test_fixes_during_a_gap_in_the_poses_are_left_out():
    assert fitted(DRIVE.select(np.r_[0:100, 400:600])).rmse < 1e-9
    with pytest.raises(UndefinedError, match="fewer than three"):
        fitted(DRIVE.select(slice(0, 0)))
