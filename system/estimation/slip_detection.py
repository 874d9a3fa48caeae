"""Wheel slip detection, from the wheels' velocity residual against the other sensors.

The figures were tuned in simulation, on seeds 0 to 9.
"""

import math

from trailbed.core.jit.kernel import kernel
from trailbed.core.lie import Vector

SLIP_GATE = 3.5  # sigmas
MIN_SLIP = 0.01  # m/s, above which the wheels count as slipping
SPEED_NOISE_TIME = 2.0  # s, over which the variance of a speed sample is averaged
SCALE_WALK = 0.002  # per sqrt(s), of the wheels' scale on changing ground or tyres
CREEP_WALK = 0.01  # per sqrt(s), of their creep likewise
_SLIP_DECAY_TIME = 0.7  # s
_RATIO_TIME = 15.0  # s, over which the slip ratio is averaged, as a measure of soft ground
_MAX_RATIO = 0.3
_UNCAUSED_SHARE = 0.05  # of a residual that counts as slip, if no traction could have caused it


@kernel
def detect_slip(
    slip: Vector,
    residual: tuple[float, float],
    predicted_variance: tuple[float, float],
    noise: float,
    speed: float,
    wheel_speed: float,
    traction: float,
    gate: float,
    dt: float,
) -> Vector:
    """Advance `slip` by `dt`: the forward and lateral slip in m/s, and the mean slip ratio.

    Slip is a mean velocity `residual` (forward and lateral, measured less predicted) that neither
    the prediction's variance nor the `noise` variance of the wheels' mean speed explains. `speed`
    is the predicted one's magnitude, and `traction` the forward specific force.
    """
    firm = 0.005**2 + (0.003 * speed) ** 2 + noise
    forward = _beyond(residual[0], gate * math.sqrt(predicted_variance[0] + firm))
    lateral = _beyond(residual[1], gate * math.sqrt(predicted_variance[1] + 4.0 * firm))
    # Wheels that drive the vehicle cannot be slower than it, so the estimate must be too fast.
    if residual[0] * traction < 0.0 and residual[0] * wheel_speed < 0.0:
        forward *= _UNCAUSED_SHARE
    decay = math.exp(-dt / _SLIP_DECAY_TIME)
    forward, lateral = max(slip[0] * decay, forward), max(slip[1] * decay, lateral)
    ratio = min(forward / max(speed, 1.0), _MAX_RATIO)
    return forward, lateral, slip[2] + min(dt / _RATIO_TIME, 1.0) * (ratio - slip[2])


@kernel
def _beyond(residual: float, limit: float) -> float:
    return abs(residual) if abs(residual) > limit else 0.0
