"""Another estimator's motion from node to node, with its scale and its mount's error."""

from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.filters.allowances import Wander
from trailbed.system.fusion.constraints import Influence, skew, stepped
from trailbed.system.fusion.draft import Draft, Probe, Verdict, passes
from trailbed.system.fusion.mounting import hub_mount
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.sources.moment import Moment
from trailbed.system.gtsam_poses import to_gtsam

_JITTER = np.repeat([3e-4, 3e-3], 3)
"""rad and m, by which each pose is off by itself"""
_DRIFT = np.repeat([3e-4, 2.5e-3], 3)
"""rad and m, for each sqrt(m)"""
_LEAST_STEP = 0.02
"""m"""
_SCALE, _CURVATURE = Wander(0.004, 3e-4), Wander(1e-4, 1e-5)
"""The second is in rad/m: a camera whose calibration is slightly off bends every track."""
_JUMP_TURN, _JUMP_SHIFT = 0.1, 0.3
"""rad and m. A step that is off by less may be poor, but no kidnapping hides in it."""
_RENEWAL = 2.0
"""s, for which one variable holds its slow errors"""
_LEARNING_RATE, _LEAST_GAIN, _MOST_GAIN = 0.1, 0.5, 30.0


class Trail(NamedTuple):
    key: int | None = None
    """Of the last pose at which the odometry was heard, unless it has been lost since."""
    pose: gtsam.Pose3 | None = None
    """Its frame from the hub there."""
    slack: float = 0.0
    """m, by which that may be off, since it was reckoned on from a frame before the node"""
    gain: float = 1.0
    """On its variances, learnt from how surprising it is."""
    unbroken_until: int | None = None
    """The end of its last step, if that hid no jump and it has not been lost since."""
    is_believed: bool = False
    """Whether that step also passed the gate."""


class Odometry:
    def __init__(self, name: str, body_from_hub: Pose, settings: FusionSettings) -> None:
        self._name, self._body_from_hub, self._settings = name, body_from_hub, settings
        mount = Wander(settings.mount_error, 1e-4)
        self._errors = [*[mount] * 3, _SCALE, *[_CURVATURE] * 3]

    def weigh(self, draft: Draft, moment: Moment, trail: Trail) -> Trail:
        stamps, estimates = moment.stretch.news(self._name)
        poses = [each.tracked_pose for each in estimates]
        if moment.is_start or None in poses:
            # It may come back in another frame.
            trail = Trail(gain=trail.gain)
        if not poses or poses[-1] is None:
            return trail
        hub_from_node = moment.node_from_hub(stamps[-1]).inverse()
        pose = to_gtsam(poses[-1] @ self._body_from_hub).compose(hub_from_node)
        slack = draft.deviation(draft.keys.velocity) * moment.age(stamps[-1])
        heard = Trail(draft.keys.pose, pose, slack, trail.gain)
        if (earlier := trail.key) is None or trail.pose is None:
            return heard

        step = trail.pose.between(pose)
        motion = gtsam.Pose3.Logmap(step)
        distance = max(float(np.linalg.norm(motion[3:])), _LEAST_STEP)
        variances = trail.gain * (_JITTER**2 + distance * _DRIFT**2)
        noise = np.diag(variances + np.repeat([0.0, trail.slack**2 + slack**2], 3))
        errors = draft.slow_error(self._name, self._errors, moment.seconds, _RENEWAL)
        mount = hub_mount(draft, self._settings)

        def probed(motion: Floats) -> Probe:
            matrix = _per_error(motion)
            influences = [Influence(errors, matrix), Influence(mount, -matrix[:, :3])]
            return draft.probe(stepped(earlier, draft.keys.pose, step, np.eye(6), 0.0, influences))

        # The slow errors scale the true motion. Of the measured, they could shrink the noise.
        probe = probed(motion)
        probe = probed(motion + noise @ np.linalg.solve(probe.covariance + noise, probe.residual))
        is_believed = passes(surprise := probe.surprise(noise), 6, self._settings.gate)
        draft.verdicts.append(Verdict(self._name, stamps[-1], surprise, 6, is_believed))
        if is_believed:
            draft.accept(probe, noise)
        # Only an IMU is sharp enough to tell how good it is.
        rate = _LEARNING_RATE if moment.reckoning.is_inertial else 0.0
        gain = trail.gain * (1.0 + rate * (min(surprise / 6.0, 6.0) - 1.0))
        turn, shift = (np.linalg.norm(each) for each in np.split(probe.residual, 2))
        is_unbroken = is_believed or (turn < _JUMP_TURN and shift < _JUMP_SHIFT)
        return heard._replace(
            gain=min(max(gain, _LEAST_GAIN), _MOST_GAIN),
            unbroken_until=moment.stretch.end if is_unbroken else None,
            is_believed=is_believed,
        )


def _per_error(motion: Floats) -> Floats:
    """(6, 7): what a unit of the mount's errors, the scale and the curvatures adds to a step."""
    turn, shift, matrix = motion[:3], motion[3:], np.zeros((6, 7))
    matrix[:3, :3], matrix[3:, :3] = -skew(turn), -skew(shift)
    matrix[3:, 3], matrix[:3, 4:] = shift, shift[0] * np.eye(3)
    return matrix
