"""Feeding a filter the measurements of a test kit's case, whose truth has a closed form."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator
from trailbed.system.registry import ESTIMATORS
from trailbed.tools.testing import Case, Motion, Rig, Segment, Sensor

FILTERS = ("ekf-local", "ekf-global", "inertial-ekf")
SECOND = 10**9

RIG = Rig(imu=Sensor(rate=100), wheels=Sensor(rate=50), gps=Sensor(rate=2))
SEGMENTS = (Segment(), Segment(2, 4), Segment(10, 4, turn_deg=90), Segment(10, 4, turn_deg=-40))
BENDS = Case(Motion(SEGMENTS), RIG)
"""23 s and 84 m from the origin, facing east, so that an odometry's frame is the world's."""


class Fed(NamedTuple):
    estimator: Estimator
    estimates: list[Estimate]
    online: Trajectory
    final: Trajectory | None


def feed(name, case=BENDS, settings=None, *, measurements=None, calibration=None):
    kind = ESTIMATORS[name]
    settings = kind.settings_type.model_validate(settings or {})
    calibration = calibration or case.calibration()
    if name == "fusion":
        settings = kind.fitted(settings, {k: type(v) for k, v in calibration.sensors.items()})
    estimator = kind(calibration, settings)
    if measurements is None:
        measurements = case.measurements()
    given = [each for each in measurements if each.stream in kind.inputs(settings)]
    estimates = list(filter(None, map(estimator.update, given)))
    tracked = {each.stamp: each for each in estimates if each.tracked_pose is not None}
    online = Trajectory(
        np.array(list(tracked), np.int64),
        np.array([each.pose.translation for each in tracked.values()]).reshape(-1, 3),
        np.array([each.pose.rotation for each in tracked.values()]).reshape(-1, 3, 3),
        np.array([each.covariance for each in tracked.values()]).reshape(-1, 6, 6),
    )
    return Fed(estimator, estimates, online, estimator.finish())


def in_order(*streams):
    return sorted((each for stream in streams for each in stream), key=lambda each: each.stamp)


def without(measurements, stream, start, end):
    def is_kept(each):
        return each.stream != stream or not start <= each.stamp / SECOND < end

    return list(filter(is_kept, measurements))


def true_poses(case, stream, rate=10, frame=None, covariance=None):
    """Return a faultless estimator's output. `frame` is its frame from the world."""
    stamps = np.arange(0, case.motion.duration * SECOND, SECOND // rate).astype(np.int64)
    truth, frame = case.truth(stamps), frame or Pose.identity()
    return [
        Estimate(int(stamp), frame @ Pose(rotation, position), covariance, stream=stream)
        for stamp, rotation, position in zip(stamps, truth.rotations, truth.positions, strict=True)
    ]


def distances(trajectory, case=BENDS):
    return np.linalg.norm(trajectory.positions - case.truth(trajectory.stamps).positions, axis=1)


def angles(trajectory, case=BENDS):
    turns = case.truth(trajectory.stamps).rotations @ trajectory.rotations.transpose(0, 2, 1)
    return Rotation.from_matrix(turns).magnitude()
