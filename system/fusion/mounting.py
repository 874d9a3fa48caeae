"""The graph's poses are of the hub: the IMU's place, with the axes that its calibration gives.

Those are a little turned from the body's. That turn is a variable, which cameras and localizers
bring to light.
"""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.filters.allowances import MOUNT_OFFSET, Wander
from trailbed.system.fusion.draft import Draft
from trailbed.system.fusion.settings import FusionSettings

HUB_MOUNT = "the hub's mount"
_WITHOUT_AN_IMU = 1e-5
"""rad. The hub is then the body itself."""
_UNSEEN_SHARE = 0.5
"""Of a mount's error: what all sources have in common, so that none can tell it."""
_LEAST_TURN = 3e-4
"""rad, by which the turn between two poses is off however near they are"""


def hub_mount(draft: Draft, settings: FusionSettings) -> int:
    """The key of the rotation vector of the hub from the body. One serves for the whole drive."""
    deviation = settings.mount_error if settings.imu else _WITHOUT_AN_IMU
    return draft.slow_error(HUB_MOUNT, [Wander(deviation)] * 3, 0.0)


def with_floor(covariance: Floats, settings: FusionSettings, is_relative: bool = False) -> Floats:
    """No source knows the body's pose better than the mounts are known.

    Only what is below that is raised, since a localizer mostly counts its own mount already.
    A mount's turn is the same at both ends of a relative pose, and so sets no floor there.
    """
    turn = _LEAST_TURN if is_relative else _UNSEEN_SHARE * settings.mount_error
    least = np.repeat([MOUNT_OFFSET, turn], 3)
    scale = np.outer(least, least)
    variances, axes = np.linalg.eigh(covariance / scale)
    return covariance + scale * ((axes * (1.0 - variances).clip(min=0.0)) @ axes.T)
