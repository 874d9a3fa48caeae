import numpy as np
import pytest

from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.system.slam.motion_model import ConstantVelocity


def test_the_motion_model_follows_a_helix_across_dropped_frames():
    def camera_from_map(stamp):
        angle = 0.5e-9 * stamp
        return Pose.from_rpy(
            (8 * np.sin(angle), -8 * np.cos(angle), angle), (0, 0, angle)
        ).inverse()

    motion = ConstantVelocity(0, camera_from_map(0))
    motion.update(100_000_000, camera_from_map(100_000_000))
    motion.update(100_000_000, camera_from_map(100_000_000))
    assert motion.predict(850_000_000).matrix() == pytest.approx(
        camera_from_map(850_000_000).matrix(), abs=1e-9
    )


def test_coasting_averages_out_the_rocking_and_stops_after_two_seconds():
    motion = ConstantVelocity(0, Pose.identity())
    for frame in range(21):
        motion.update(to_stamp(frame / 10), Pose.from_rpy((0.4 * frame, 0.05 * (frame % 2), 0)))
    assert motion.coast(to_stamp(3.0)).translation == pytest.approx([12, 0, 0])
    assert motion.coast(to_stamp(60.0)).translation == pytest.approx([16, 0, 0])
