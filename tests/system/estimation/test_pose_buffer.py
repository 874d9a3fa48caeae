import numpy as np
import pytest

from trailbed.core.measurements import Estimate, Status
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.system.estimation.pose_buffer import InterpolationSettings, OdometryBuffer, PoseBuffer

LIMITS = InterpolationSettings()


def true_pose(seconds):
    """The body moves at 2 m/s, and turns at 0.5 rad/s."""
    return Pose.from_rpy([2.0 * seconds, 0.0, 0.0], [0.0, 0.0, 0.5 * seconds])


def filled(buffer, times):
    for seconds in times:
        buffer.add(Estimate(to_stamp(seconds), true_pose(seconds)))
    return buffer


def test_poses_that_arrive_out_of_order_are_interpolated_in_order():
    pose = filled(PoseBuffer(), [0.0, 0.4, 0.2]).pose_at(to_stamp(0.25), LIMITS)
    np.testing.assert_allclose(pose.matrix(), true_pose(0.25).matrix(), atol=1e-12)


@pytest.mark.parametrize("seconds", [-0.05, 0.15, 0.5, 1.05, 1.2])
def test_there_is_no_pose_outside_the_span_in_a_gap_or_across_a_jump(seconds):
    buffer = filled(PoseBuffer(), [0.0, 0.1, 0.3, 1.0])
    buffer.add(Estimate(to_stamp(0.2), None, status=Status.LOST))
    buffer.add(Estimate(to_stamp(1.1), true_pose(50.0)))
    assert buffer.pose_at(to_stamp(seconds), LIMITS) is None


def test_odometry_bridges_gaps_and_is_extrapolated_for_a_second():
    buffer = filled(OdometryBuffer(), [0.0, 0.1, 0.9, 1.0])
    buffer.add(Estimate(to_stamp(1.1), Pose(np.eye(3), np.full(3, np.nan))))
    poses = buffer.at(np.array([to_stamp(each) for each in (0.5, 1.5, 3.0)]))
    for index, seconds in enumerate([0.5, 1.5, 2.0]):
        expected = true_pose(seconds).matrix()
        np.testing.assert_allclose(poses.pose(index).matrix(), expected, atol=1e-9)
