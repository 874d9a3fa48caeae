"""Each filter's velocity, against the simulator's truth."""

import numpy as np
import pytest

from tests.sim.drives import record
from trailbed.system.registry import ESTIMATORS

LEVER_ARM = [1.5, 0.5, 0.8]


@pytest.fixture(scope="module")
def recording():
    outage = {"type": "dropout", "sensor": "imu", "from": "15 s", "to": "15.5 s"}
    rig = {"imu": {"position": LEVER_ARM, "rate": 50}, "gps": {"rate": 5}}
    return record(seed=101, rig=rig, events=[outage])


def test_the_lever_arm_matters_on_this_drive(recording):
    of_imu = recording.truth.of_attached(recording.streams["imu"].calibration.body_from_sensor)
    assert np.linalg.norm(of_imu.velocities - recording.truth.velocities, axis=1).mean() > 0.5


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ekf-local", {}),
        ("ekf-global", {}),
        ("inertial-ekf", {"smooth": False}),
        ("inertial-ekf", {"smooth": False, "gps": None}),
        ("fusion", {"smooth": False, "gps": None}),
    ],
)
def test_the_velocity_is_that_of_the_bodys_origin_in_the_filters_frame(recording, name, settings):
    kind = ESTIMATORS[name]
    settings = kind.fitted(kind.settings_type.model_validate(settings), recording.kinds)
    answers = map(
        kind(recording.calibration, settings).update, recording.play(kind.inputs(settings))
    )
    tracked = {each.stamp: each for each in answers if each and each.tracked_pose}
    truth = recording.truth.at(np.array(list(tracked)))
    # Along the body's axes, so that the frame's heading and its drift do not count.
    found = [each.velocity @ each.pose.rotation for each in tracked.values()]
    errors = np.linalg.norm(found - np.matvec(truth.rotations.mT, truth.velocities), axis=1)
    assert len(tracked) > 100
    assert np.sqrt(np.mean(errors**2)) < 0.25
