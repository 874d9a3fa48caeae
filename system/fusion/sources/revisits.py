"""Loop closures: the odometry says that it sees a place of this drive again.

That place's node has left the window, so online it serves as a map does. The smoother gets the
true factor between the two nodes.
"""

from collections.abc import Callable
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.core.time import to_stamp
from trailbed.system.fusion.constraints import in_the_world
from trailbed.system.fusion.sources.absolute import Judge
from trailbed.system.gtsam_poses import from_gtsam, to_gtsam

_YOUNGEST = to_stamp(3.0)
_DEVIATIONS = np.repeat([0.005, 0.08], 3)
"""rad and m. They are wide, since the next ones come from the same points."""


class Place(NamedTuple):
    """The node that follows a stamp."""

    key: int
    pose: gtsam.Pose3
    covariance: Floats
    node_from_hub: gtsam.Pose3
    """The hub as it was at that stamp."""


Past = Callable[[int], Place | None]


def weigh_revisit(judge: Judge, odometry: str, body_from_hub: Pose, past: Past) -> None:
    draft, moment = judge.draft, judge.moment
    estimates = moment.stretch.news(odometry).readings
    said = next((each for each in reversed(estimates) if each.revisit and each.tracked_pose), None)
    if said is None or said.stamp - said.revisit.earlier < _YOUNGEST:
        return
    if (place := past(said.revisit.earlier)) is None:
        return
    mount = to_gtsam(body_from_hub)
    place_from_body = (
        place.node_from_hub * mount.inverse() * to_gtsam(said.revisit.earlier_from_now)
    )
    pose = from_gtsam(place.pose * place_from_body)
    jacobian = in_the_world(place.pose, place_from_body.translation())
    covariance = jacobian @ place.covariance @ jacobian.T + np.diag(np.roll(_DEVIATIONS, 3) ** 2)

    judge.weigh_pose(f"revisits by {odometry}", said.stamp, pose, covariance, has_hubs_axes=True)
    if judge.opinions[-1].is_used:
        step = place_from_body * mount * moment.node_from_hub(said.stamp).inverse()
        noise = gtsam.noiseModel.Diagonal.Sigmas(_DEVIATIONS)
        closure = gtsam.BetweenFactorPose3(place.key, draft.keys.pose, step, noise)
        draft.substitutes[len(draft.factors) - 1] = closure
