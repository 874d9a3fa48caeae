import gc
import math
import weakref
from dataclasses import replace

import numpy as np
import pytest

from tests.system.mapping.scene import rig
from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate, Measurement, Status, StereoFrame
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.system.mapping.octomap import MAX_WAITING, OctoMapper, OctoMapperSettings


class RecordingMapper(OctoMapper):
    """Lists the frames that would be inserted, with their poses."""

    def __init__(self):
        stereo = replace(rig(), body_from_sensor=Pose.identity())
        settings = OctoMapperSettings(poses="slam", min_travel=0.0)
        super().__init__(Calibration({"stereo": stereo}), settings)
        self.posed = []

    def _insert_batch(self):
        self.posed += [(frame, pose) for frame, pose, _ in self._batch]
        self._batch = []


def true_pose(stamp):
    """A steady drive whose heading crosses 180 degrees."""
    seconds = stamp / 1e9
    return Pose.from_rpy([4.0 * seconds, 0.0, 0.0], [0.0, 0.0, 3.0 + 0.5 * seconds])


def estimate(seconds):
    return Estimate(to_stamp(seconds), true_pose(to_stamp(seconds)))


def frame(seconds):
    return Measurement(to_stamp(seconds), stream="stereo")


def posed(measurements):
    mapper = RecordingMapper()
    for item in measurements:
        mapper.update(replace(item, stream="slam") if isinstance(item, Estimate) else item)
    mapper.finish()
    return mapper.posed


@pytest.mark.parametrize("pose_rate", [10, 15, 200])
@pytest.mark.parametrize("pose_delay", [-0.4, -1e-6, 1e-6, 0.4])
def test_every_frame_gets_its_true_pose_at_any_rate_and_order(pose_rate, pose_delay):
    frames = [frame(i / 15) for i in range(31)]
    arrivals = [(item.stamp, item) for item in frames]
    for i in range(2 * pose_rate + 1):
        arrivals.append((to_stamp(i / pose_rate + pose_delay), estimate(i / pose_rate)))
    found = posed(item for _, item in sorted(arrivals, key=lambda arrival: arrival[0]))
    assert [item for item, _ in found] == frames
    for item, pose in found:
        np.testing.assert_allclose(pose.matrix(), true_pose(item.stamp).matrix(), atol=1e-9)


@pytest.mark.parametrize(
    "second",
    [
        Estimate(to_stamp(0.1), None, status=Status.LOST),
        Estimate(to_stamp(0.1), true_pose(to_stamp(0.1)), status=Status.INITIALIZING),
        Estimate(to_stamp(0.1), Pose.from_rpy([math.nan, 0.0, 0.0], [0.0, 0.0, 3.0])),
        Estimate(to_stamp(0.1), Pose.from_rpy([30.0, 0.0, 0.0], [0.0, 0.0, 3.0])),
        Estimate(to_stamp(0.1), Pose.from_rpy([0.4, 0.0, 0.0], [0.0, 0.0, 1.0])),
        estimate(1.0),
    ],
    ids=["lost", "initializing", "diverged", "carried off", "turned round", "silent"],
)
def test_a_frame_between_unusable_poses_is_dropped_and_later_ones_are_not(second):
    later = frame(2.05)
    found = posed([estimate(0.0), frame(0.05), second, estimate(2.0), later, estimate(2.1)])
    assert [item for item, _ in found] == [later]


def test_poses_are_not_extrapolated_beyond_a_moment():
    frames = [frame(0.9), frame(1.005), frame(1.1)]
    found = posed([frames[0], estimate(1.0), *frames[1:]])
    assert [item for item, _ in found] == [frames[1]]


def test_frames_do_not_pile_up_while_the_source_is_silent():
    mapper, images = RecordingMapper(), []
    for stamp in range(100):
        image = np.zeros((2, 2), np.uint8)
        images.append(weakref.ref(image))
        mapper.update(StereoFrame(stamp, image, image))
    gc.collect()
    assert sum(image() is not None for image in images) == MAX_WAITING
