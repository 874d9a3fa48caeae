"""Initialization of roll and pitch from the accelerometer."""

import math

from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import Vector, cross, minus

INITIAL_TILT_SIGMA = 0.2  # rad, for the linear acceleration that one sample cannot tell from tilt


@kernel
def initial_tilt(force: Vector, rates: Vector, velocity: Vector) -> tuple[float, float]:
    """Return roll and pitch from the specific force, less the centripetal acceleration.

    All three vectors are along the body's axes.
    """
    x, y, z = minus(force, cross(rates, velocity))
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
