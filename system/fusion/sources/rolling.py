"""What is known of any vehicle on wheels: it goes the way that it faces."""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.system.fusion.constraints import skew, stepped
from trailbed.system.fusion.draft import Draft
from trailbed.system.fusion.sources.moment import Moment

_FACING_NOISE = 0.3
"""m/s/sqrt(Hz) sideways and up, of a vehicle whose axle is not known"""


def face_forward(draft: Draft, moment: Moment, hub_from_body: Pose) -> None:
    """Without wheels or odometry, only this ties the heading to the way that the vehicle goes."""
    path, rows = moment.reckoning.path, shift_of(hub_from_body, moment)[1:]
    lever = hub_from_body.translation
    shift = path.end.rotation().unrotate(path.end.transformFrom(lever) - lever)
    constraint = stepped(draft.earlier.pose, draft.keys.pose, path.end, rows, -rows[:, 3:] @ shift)
    draft.accept(draft.probe(constraint), _FACING_NOISE**2 * moment.stretch.duration * np.eye(2))


def shift_of(hub_from_part: Pose, moment: Moment) -> Floats:
    """(3, 6): how an error of the new pose moves the part, along its axes in mid-stretch."""
    halfway = moment.node_from_hub((moment.stretch.start + moment.stretch.end) // 2)
    axes = halfway.rotation().matrix() @ hub_from_part.rotation
    return axes.T @ np.hstack([-skew(hub_from_part.translation), np.eye(3)])
