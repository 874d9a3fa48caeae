"""The force between a tyre and the ground, from the shear that builds up under its footprint.

The law is Janosi and Hanamoto's: at a shear j, soil carries 1 - exp(-j / K) of its strength. Shear
is a state here, fed by sliding and carried out of the footprint by rolling. In steady rolling it
is the slip ratio times the footprint's length. At rest it stays, so a tyre holds on a slope.
"""

import math

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.worlds.surfaces import Traction

DAMPING_TIME = 0.02
"""s, chosen: damping over stiffness, of rubber and soil together"""
_CREEP_SPEED = 0.2
"""m/s, below which rolling resistance fades, so that it cannot push a standing vehicle"""


@kernel
def shear_force(
    shear: Floats,
    traction: Traction,
    length: float,
    rim_speed: float,
    velocity: tuple[float, float],
    dt: float,
) -> tuple[float, float]:
    """Advance `shear`, and give the force per unit of load. All pairs are forward and left.

    One law acts on both directions together, so a spinning tyre has little side grip left.
    """
    renewal = max(abs(rim_speed), math.hypot(velocity[0], velocity[1])) / length
    forward_rate = (rim_speed - velocity[0] - renewal * shear[0]) / (1.0 + renewal * dt)
    left_rate = (-velocity[1] - renewal * shear[1]) / (1.0 + renewal * dt)
    shear[0] += forward_rate * dt
    shear[1] += left_rate * dt

    forward, left = shear[0] + DAMPING_TIME * forward_rate, shear[1] + DAMPING_TIME * left_rate
    extent = max(math.hypot(forward, left), 1e-9)
    grip = traction.friction * grip_share(extent / traction.shear_modulus)
    return grip * forward / extent, grip * left / extent


@kernel
def grip_share(moduli: float) -> float:
    """The law's mean over a footprint whose shear grows evenly, to so many moduli at its back."""
    return 1.0 + math.expm1(-moduli) / moduli


@kernel
def rolling_drag(resistance: float, velocity: tuple[float, float]) -> tuple[float, float]:
    """Per unit of load. It acts on the vehicle, so the tyres have to slip to overcome it."""
    scale = -resistance / max(math.hypot(velocity[0], velocity[1]), _CREEP_SPEED)
    return scale * velocity[0], scale * velocity[1]
