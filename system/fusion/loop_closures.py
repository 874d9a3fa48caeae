"""Loop closures, from the `revisit` of the odometry's estimates.

The earlier node has left the window, so online a closure is an absolute measurement, as if that
node were a map. The batch smoother gets the true factor between the two nodes.
"""

from collections.abc import Callable

import gtsam
import numpy as np

from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.fusion.factors import NodeKeys, world_jacobian
from trailbed.system.fusion.gnss_and_localizers import AbsoluteUpdater
from trailbed.system.fusion.node import NodeRecord
from trailbed.system.gtsam_poses import from_gtsam, to_gtsam

_MIN_AGE = to_stamp(3.0)
_SIGMAS = np.repeat([0.005, 0.08], 3)  # rad and m: wide, as the next closures use the same points


def add_loop_closure(
    updater: AbsoluteUpdater, odometry: str, record_at: Callable[[int], NodeRecord | None]
) -> None:
    """Gate and add the interval's last loop closure, if there is one."""
    update, context = updater.update, updater.context
    estimates = context.interval.new_samples(odometry).readings
    last = next((each for each in reversed(estimates) if each.revisit and each.tracked_pose), None)
    if last is None or last.stamp - last.revisit.earlier < _MIN_AGE:
        return
    if (past := record_at(last.revisit.earlier)) is None:
        return
    body_from_imu = to_gtsam(updater.body_from_imu)
    past_from_imu = past.path.end_from((last.revisit.earlier - past.start) / NANOSECONDS)
    earlier_from_now = to_gtsam(last.revisit.earlier_from_now)
    past_from_body = past_from_imu * body_from_imu.inverse() * earlier_from_now
    pose = from_gtsam(past.pose * past_from_body)
    jacobian = world_jacobian(past.pose, past_from_body.translation())
    covariance = jacobian @ past.covariance @ jacobian.T + np.diag(np.roll(_SIGMAS, 3) ** 2)

    updater.add_pose(f"revisits by {odometry}", last.stamp, pose, covariance, is_external=False)
    if updater.measurements[-1].is_used:
        step = past_from_body * body_from_imu * context.node_from_imu(last.stamp).inverse()
        past_key, noise = NodeKeys.of(past.number).pose, gtsam.noiseModel.Diagonal.Sigmas(_SIGMAS)
        closure = gtsam.BetweenFactorPose3(past_key, update.keys.pose, step, noise)
        update.batch_factors[len(update.factors) - 1] = closure
