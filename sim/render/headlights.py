"""A pair of dipped headlights, as one lamp with a narrow and a wide Gaussian beam."""

import math
from typing import NamedTuple

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.pose import Pose

BELOW_CAMERA = 0.4
"""m. So near the camera, the lamp's shadows would hide behind what casts them."""
_BEAMS = ((10_000.0, 0.21, 0.087, 0.035), (1000.0, 0.52, 0.21, 0.14))
"""Peak in cd, then deviation across, deviation up and dip in rad. Chosen to give 1,800 lm."""


class Lamp(NamedTuple):
    position: Floats
    axes: Floats
    """(3, 3), its forward, left and up directions as rows"""
    is_on: bool


def lamp_at(world_from_lamp: Pose, is_on: bool) -> Lamp:
    return Lamp(world_from_lamp.translation.copy(), world_from_lamp.rotation.T.copy(), is_on)


@kernel(fastmath=True)
def lamplight(lamp: Lamp, east: float, north: float, up: float, extinction: float) -> float:
    """lx, on a surface that faces the lamp, at that offset from it."""
    axes = lamp.axes
    ahead = axes[0, 0] * east + axes[0, 1] * north + axes[0, 2] * up
    if ahead <= 0.0:
        return 0.0
    aside = (axes[1, 0] * east + axes[1, 1] * north + axes[1, 2] * up) / ahead
    above = (axes[2, 0] * east + axes[2, 1] * north + axes[2, 2] * up) / ahead
    squared, intensity = east * east + north * north + up * up, 0.0
    for peak, width, height, dip in _BEAMS:
        off_axis = 0.5 * ((aside / width) ** 2 + ((above + dip) / height) ** 2)
        intensity += peak * math.exp(-min(off_axis + extinction * math.sqrt(squared), 40.0))
    return intensity / max(squared, 1.0)
