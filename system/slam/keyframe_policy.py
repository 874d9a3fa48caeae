"""When a tracked frame should become a keyframe."""

from typing import Literal

import numpy as np
from pydantic import Field

from trailbed.core.settings import Settings
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.map import Keyframe
from trailbed.system.slam.tracking import Track

_MIN_OVERLAP = 0.4
"""The share of the last keyframe's points that are still tracked."""
_MIN_NEAR_SHARE = 0.35
"""The share of the frame's near features that are tracked."""
_FEW_TRACKED, _MANY_UNTRACKED = 100, 70
"""ORB-SLAM2's counts of near features."""


class KeyframeSettings(Settings):
    keyframe_rule: Literal["shares", "counts"] = Field(
        "shares", description="How it judges that near points are running out."
    )


def needs_keyframe(
    last: Keyframe, track: Track, camera: StereoCamera, settings: KeyframeSettings
) -> bool:
    """Whether the view has left the last keyframe's, or near points are running out.

    Only near points fix the translation, and a vehicle leaves them behind first.
    """
    known, matches = last.matches.points, track.matches
    if np.count_nonzero(np.isin(known, matches.points)) < _MIN_OVERLAP * len(known):
        return True
    is_near = camera.is_near(track.features.pixels)
    near, tracked = int(is_near.sum()), int(is_near[matches.features].sum())
    if settings.keyframe_rule == "counts":
        return tracked < _FEW_TRACKED and near - tracked > _MANY_UNTRACKED
    return tracked < _MIN_NEAR_SHARE * near
