"""Suspension, steering, drivetrain and wheels: all that pushes the chassis."""

import math
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.jit.kernel import kernel
from trailbed.core.vectors import Quaternion, Vector, cross, dot, plus_scaled, rotated, unit
from trailbed.sim.motion import GRAVITY, STEP_RATE
from trailbed.sim.vehicle.footing import Footing, contact_at
from trailbed.sim.vehicle.settings import VehicleSettings
from trailbed.sim.vehicle.tyre import DAMPING_TIME, rolling_drag, shear_force
from trailbed.worlds.surfaces import Traction

_DT = 1.0 / STEP_RATE
_BUMP_STOP = 8.0
"""Its stiffness over the spring's."""
_SPEED_GAIN = 4.0
"""1/s: the acceleration that throttle or brake give per m/s of error in the wheels' speed"""
_COUPLING = 4.0
"""1/s: likewise, of the limited-slip differentials on a wheel that outruns the others"""
_MAX_THRUST = 0.8 * GRAVITY
"""m/s^2, of engine and brakes alike"""
_FLAT_DRAG = 0.5
"""The rolling resistance that a tyre gains per share of its radius that it loses. Chosen."""


class Body(NamedTuple):
    """The chassis at its centre of mass, in the felt frame."""

    position: Vector
    orientation: Quaternion
    velocity: Vector
    angular_velocity: Vector


class Controls(NamedTuple):
    steering_angle: float
    """rad, left positive, in the bicycle model"""
    rim_speed: float
    """m/s, which throttle and brake are to hold"""
    parked: bool


class RunningGear(NamedTuple):
    """Wheels are in the order rear left, rear right, front left, front right."""

    hubs: Floats
    """(4, 3), from the centre of mass, at rest"""
    masses: Floats
    """kg that rest on each wheel"""
    stiffness: float
    """1/s^2, per unit of that mass"""
    damping: float
    """1/s, likewise"""
    bump_travel: float
    wheelbase: float
    radius: float
    inertia: float
    contact_length: float
    specific_power: float
    """W/kg"""


class Wheels(NamedTuple):
    """The running gear's state."""

    compressions: Floats
    """m, above the rest position"""
    spins: Floats
    """rad/s"""
    shears: Floats
    """(4, 2), m"""
    deflations: Floats
    """The share of its radius that each tyre has lost."""


def running_gear(vehicle: VehicleSettings) -> RunningGear:
    front, half_track = vehicle.front_share, vehicle.track / 2.0
    hubs = [(x, y, 0.0) for x in (0.0, vehicle.wheelbase) for y in (half_track, -half_track)]
    ride = math.tau * vehicle.ride_frequency
    return RunningGear(
        hubs=np.array(hubs) - vehicle.centre_of_mass,
        masses=vehicle.mass / 2.0 * np.array([1.0 - front, 1.0 - front, front, front]),
        stiffness=ride**2,
        damping=2.0 * vehicle.damping_ratio * ride,
        bump_travel=vehicle.travel / 2.0,
        wheelbase=vehicle.wheelbase,
        radius=vehicle.wheel_radius,
        inertia=vehicle.wheel_inertia,
        contact_length=vehicle.contact_length,
        specific_power=vehicle.power / vehicle.mass,
    )


@kernel
def advance(
    gear: RunningGear, wheels: Wheels, footing: Footing, controls: Controls, body: Body
) -> tuple[Vector, Vector]:
    """Take the wheels one step on. Gives their force and torque on the centre of mass."""
    ahead = rotated(body.orientation, (1.0, 0.0, 0.0))
    left = rotated(body.orientation, (0.0, 1.0, 0.0))
    up = cross(ahead, left)
    spins = wheels.spins
    mean_rim_speed = gear.radius * (spins[0] + spins[1] + spins[2] + spins[3]) / 4.0
    thrust = _thrust(gear.specific_power, controls.rim_speed, mean_rim_speed, ahead[2])

    force = torque = (0.0, 0.0, 0.0)
    for i in range(4):
        x, y, z = gear.hubs[i, 0], gear.hubs[i, 1], gear.hubs[i, 2] + wheels.compressions[i]
        arm = rotated(body.orientation, (x, y, z))
        hub = plus_scaled(body.position, 1.0, arm)
        contact = contact_at(footing, i // 2, hub[0], hub[1])
        radius = gear.radius * (1.0 - wheels.deflations[i])
        clearance = (hub[2] - contact.height) * contact.normal[2] - radius
        load = _suspend(gear, wheels.compressions, i, clearance, dot(contact.normal, up))

        # Ackermann steering: all four wheels roll round one point.
        curvature = math.tan(controls.steering_angle) / gear.wheelbase
        heading = plus_scaled(
            ahead, (x - gear.hubs[0, 0]) * curvature / (1.0 - y * curvature), left
        )
        sideways = unit(cross(contact.normal, heading))
        forward = cross(sideways, contact.normal)
        arm = plus_scaled(arm, -radius, contact.normal)
        over_ground = plus_scaled(body.velocity, 1.0, cross(body.angular_velocity, arm))
        velocity = dot(over_ground, forward), dot(over_ground, sideways)

        grip = shear_force(
            wheels.shears[i],
            contact.traction,
            gear.contact_length,
            radius * spins[i],
            velocity,
            _DT,
        )
        resistance = contact.traction.rolling_resistance + _FLAT_DRAG * wheels.deflations[i]
        drag = rolling_drag(resistance, velocity)
        push = plus_scaled(
            plus_scaled(contact.normal, grip[0] + drag[0], forward), grip[1] + drag[1], sideways
        )
        force, torque = plus_scaled(force, load, push), plus_scaled(torque, load, cross(arm, push))

        # The drivetrain knows spins and torques, so its speeds and forces are at the full radius.
        drive = gear.masses[i] * (thrust + _COUPLING * (mean_rim_speed - gear.radius * spins[i]))
        reaction = load * grip[0] * radius / gear.radius
        spins[i] += _spin_up(gear, i, drive - reaction, load, contact.traction)
        if controls.parked:
            spins[i] = 0.0
    return force, torque


@kernel
def _thrust(specific_power: float, wanted: float, rim_speed: float, climb: float) -> float:
    """The force at the rims, per unit of the vehicle's mass. `climb` is the sine of its slope."""
    demand = _SPEED_GAIN * (wanted - rim_speed) + GRAVITY * climb
    if demand * rim_speed > specific_power:
        demand = specific_power / rim_speed
    return min(max(demand, -_MAX_THRUST), _MAX_THRUST)


@kernel
def _suspend(
    gear: RunningGear, compressions: Floats, i: int, clearance: float, squareness: float
) -> float:
    """Slide the wheel along its strut until its rim touches the ground. Gives its load.

    `squareness` is the cosine between the strut and the ground's normal.
    """
    squareness = max(squareness, 0.3)
    rise = -clearance / squareness
    compressions[i] += rise
    overshoot = max(compressions[i] - gear.bump_travel, 0.0)
    spring = GRAVITY + gear.stiffness * (compressions[i] + _BUMP_STOP * overshoot)
    if spring <= 0.0:
        return 0.0
    return gear.masses[i] * max(spring + gear.damping * rise / _DT, 0.0) / squareness


@kernel
def _spin_up(gear: RunningGear, i: int, net_force: float, load: float, traction: Traction) -> float:
    """One step's change of spin, linearly implicit, so that a light wheel stays stable."""
    tyre_stiffness = load * traction.friction / (2.0 * traction.shear_modulus)
    damping = tyre_stiffness * (DAMPING_TIME + _DT) + gear.masses[i] * (_SPEED_GAIN + _COUPLING)
    return _DT * gear.radius * net_force / (gear.inertia + _DT * damping * gear.radius**2)
