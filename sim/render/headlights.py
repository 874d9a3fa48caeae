"""A pair of dipped headlights, modelled as one spotlight with a narrow and a wide Gaussian beam."""

import math
from typing import NamedTuple

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel

_BELOW_CAMERA = 0.4  # m; so near the camera, its shadows would be hidden behind their casters
# Peak in cd, then horizontal sigma, vertical sigma and dip in rad. Chosen to give 1,800 lm.
_BEAMS = ((10_000.0, 0.21, 0.087, 0.035), (1000.0, 0.52, 0.21, 0.14))


class Headlight(NamedTuple):
    position: Floats
    axes: Floats  # (3, 3), its forward, left and up directions as rows
    is_on: bool


def headlight_below(eye: Floats, world_from_body: Floats, is_on: bool) -> Headlight:
    """Mount the light under a camera, facing along the x axis of a rotation matrix."""
    return Headlight(eye - _BELOW_CAMERA * world_from_body[:, 2], world_from_body.T.copy(), is_on)


@kernel(fastmath=True)
def beam_lux(light: Headlight, east: float, north: float, up: float, extinction: float) -> float:
    """Return the illuminance of a surface that faces the light, at an offset from it."""
    axes = light.axes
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
