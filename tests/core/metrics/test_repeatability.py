import numpy as np
import pytest

from trailbed.core.metrics.repeatability import displacement, localization_noise
from trailbed.core.metrics.scores import UndefinedError
from trailbed.core.trajectory import Trajectory


def straight(stations, left=0.0):
    count = len(stations)
    positions = np.column_stack([stations, np.broadcast_to(left, count), np.zeros(count)])
    return Trajectory(np.arange(count), positions, np.tile(np.eye(3), (count, 1, 1)))


def test_the_noise_of_gaussian_runs_is_that_of_a_half_normal_distance():
    rng = np.random.default_rng(0)
    runs = [straight(np.arange(2000.0), rng.normal(0, 0.1, 2000)) for _ in range(10)]
    runs[3] = runs[3].select(slice(100, None))
    assert localization_noise(runs) == pytest.approx(0.1 * np.sqrt(2 - 4 / np.pi), rel=0.02)


def test_displacement_is_the_gap_between_the_lines_whatever_the_speeds():
    first, second = straight(np.arange(0, 100, 0.9)), straight(np.arange(0, 200, 0.4), 0.3)
    assert displacement(first, first, second, second) == pytest.approx(0.3)
    ahead = straight(np.arange(0, 200, 0.4) + 0.4, 0.3)
    assert displacement(first, first, ahead, second) == pytest.approx(0.5)


def test_both_give_a_reason_where_nothing_can_be_compared():
    here, far = straight(np.arange(9.0)), straight(np.arange(9.0), 50)
    with pytest.raises(UndefinedError, match="two runs"):
        localization_noise([here])
    with pytest.raises(UndefinedError, match="no place in common"):
        displacement(here, here, far, far)
