import numpy as np
import pytest

from tests.strategies import arc
from trailbed.core.metrics.place_recognition import Closure, count_false_closures
from trailbed.core.pose import Pose

TRUTH = arc(30, turn_rate=0.2)


def closure(offset=0.0, degrees=0.0):
    error = Pose.from_rpy([offset, 0, 0], [0, 0, np.radians(degrees)])
    relative = TRUTH.pose(10).inverse() @ TRUTH.pose(250) @ error
    return Closure(int(TRUTH.stamps[10]), int(TRUTH.stamps[250]), relative)


@pytest.mark.parametrize(("offset", "degrees", "count"), [(0.9, 4.9, 0), (1.1, 0, 1), (0, 5.1, 1)])
def test_a_closure_is_false_beyond_a_metre_or_five_degrees(offset, degrees, count):
    assert count_false_closures([closure(), closure(offset, degrees)], TRUTH) == count


def test_closures_to_another_drive_or_in_a_gap_of_the_truth_are_not_scored():
    wrong = closure(offset=9.0)
    assert count_false_closures([wrong._replace(earlier=None)], TRUTH) == 0
    assert count_false_closures([wrong], TRUTH.select(np.r_[0:200, 280:300])) == 0
