"""A vehicle on a terrain: chassis and running gear, stepped together."""

import math
from array import array
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.core.vectors import dot, rotated
from trailbed.sim.motion import STEP, STEP_RATE, TICK, TICK_RATE
from trailbed.sim.vehicle.chassis import Chassis
from trailbed.sim.vehicle.engine import Engine
from trailbed.sim.vehicle.footing import Footing, Placement, felt_ground_at
from trailbed.sim.vehicle.running_gear import Body, Controls, Wheels, advance, running_gear
from trailbed.sim.vehicle.settings import VehicleSettings
from trailbed.worlds.terrain import Terrain

FADE_TIME = 2.0
"""s, in which the ground of the place before a jump gives way to the real one"""
_ROAMING = 4.0
"""m that the vehicle may move along either axis before it needs the next piece of ground"""
_SETTLING_TIME = 3.0
_SETTLING_DAMPING = 0.92
"""The share of its velocity that a settling chassis keeps per tick."""


class Bearings(NamedTuple):
    """What a driver knows of the vehicle. The place is the rear axle's, in the world."""

    x: float
    y: float
    heading: float
    speed: float
    """m/s forward, over the ground"""
    skid: float
    """m/s to the left"""
    yaw_rate: float
    uprightness: float
    """The cosine of its tilt."""
    spare_grip: float
    """The friction that rolling resistance and the slope leave over, where it is."""


class Log(NamedTuple):
    """At every step."""

    felt_from_body: Trajectory
    rear_spins: Floats
    steering_angles: Floats


class Vehicle:
    """Call `set_down` first, and `close` when done."""

    def __init__(self, settings: VehicleSettings, terrain: Terrain, tractions: Floats) -> None:
        """`tractions` is laid out as in `Footing`, and may be replaced at any time."""
        self.tractions = tractions
        self._settings, self._terrain = settings, terrain
        self._gear = running_gear(settings)
        self._wheels = Wheels(np.zeros(4), np.zeros(4), np.zeros((4, 2)), np.zeros(4))
        self._centre = settings.centre_of_mass
        self._reach = settings.wheelbase + settings.track
        self._fetched_at = (math.inf, math.inf)
        self._world_from_felt, self._placement = Pose.identity(), Placement()
        self._fade_steps = 0
        self._rows = array("d")
        self._engine: Engine | None = None
        self._chassis = Chassis(settings)

    @property
    def is_fading(self) -> bool:
        return self._fade_steps > 0

    def set_down(self, x: float, y: float, heading: float) -> None:
        """Park with the rear axle at a point, let it come to rest, and start the engine."""
        self._fetch_ground(x, y)
        self._former = self._ground, self._placement
        self._chassis.place(self._level_with_ground(x, y, heading))
        for _ in range(round(_SETTLING_TIME * TICK_RATE)):
            self.tick(Controls(0.0, 0.0, parked=True))
            self._chassis.slow_down(_SETTLING_DAMPING)
        del self._rows[:]
        if self._settings.engine is not None:
            self._engine = Engine(self._settings.engine, self._settings.mass)
            self._engine_arm = tuple(np.subtract(self._settings.engine.position, self._centre))

    def deflate(self, shares: Floats) -> None:
        """Set the share of its radius that each tyre has lost, in the order of `RunningGear`."""
        self._wheels.deflations[:] = shares

    def tick(self, controls: Controls) -> None:
        chassis, spins = self._chassis, self._wheels.spins
        self._fetch_ground(*chassis.body.position[:2])
        footing = Footing(self._ground, self._placement, *self._former, 0.0, self.tractions)
        for _ in range(TICK // STEP):
            if self.is_fading:
                share = smooth_step(self._fade_steps / (FADE_TIME * STEP_RATE))
                footing = footing._replace(former_share=share)
                self._fade_steps -= 1
            body, left, right = chassis.body, spins.item(0), spins.item(1)
            self._rows.extend(
                (*body.position, *body.orientation, left, right, controls.steering_angle)
            )
            if self._engine is not None:
                rim_speed = self._gear.radius * (left + right) / 2.0
                chassis.push(self._engine.turn(rim_speed), self._engine_arm)
            chassis.step(*advance(self._gear, self._wheels, footing, controls, body))

    def bearings(self) -> Bearings:
        position, orientation, velocity, angular_velocity = self._chassis.body
        ahead, left = rotated(orientation, (1.0, 0.0, 0.0)), rotated(orientation, (0.0, 1.0, 0.0))
        to_centre = rotated(orientation, self._centre)
        x, y = position[0] - to_centre[0], position[1] - to_centre[1]
        friction, _, resistance = self.tractions[0, self._ground_at(x, y)[3]].tolist()
        placement = self._placement
        return Bearings(
            *placement.to_world(x, y),
            heading=math.atan2(ahead[1], ahead[0]) + math.atan2(placement.sin, placement.cos),
            speed=dot(velocity, ahead),
            skid=dot(velocity, left) - angular_velocity[2] * self._centre[0],
            yaw_rate=angular_velocity[2],
            uprightness=ahead[0] * left[1] - ahead[1] * left[0],
            spare_grip=friction - math.hypot(resistance + ahead[2], left[2]),
        )

    def jump(self, new_from_old: Pose) -> Pose:
        """Turn about the vertical and shift in plan, unfelt. Gives the new world from felt."""
        x, y, _ = self._chassis.body.position
        coasting = FADE_TIME * math.hypot(*self._chassis.body.velocity)
        around = self._terrain.around(*self._placement.to_world(x, y), coasting + self._reach)
        self._former = around, self._placement
        self._fade_steps = round(FADE_TIME * STEP_RATE)

        unlifted = new_from_old @ self._world_from_felt
        self._placement = Placement.of(unlifted)
        self._fetch_ground(x, y)
        lift = self._ground_at(x, y)[0] - felt_ground_at(*self._former, x, y)[0]
        self._world_from_felt = Pose.from_rpy((0.0, 0.0, lift)) @ unlifted
        self._placement = Placement.of(self._world_from_felt)
        return self._world_from_felt

    def log(self) -> Log:
        rows = np.frombuffer(self._rows).reshape(-1, 10)
        rotations = Rotation.from_quat(rows[:, 3:7]).as_matrix()
        positions = rows[:, :3] - rotations @ np.array(self._centre)
        stamps = np.arange(len(rows), dtype=np.int64) * STEP
        return Log(Trajectory(stamps, positions, rotations), rows[:, 7:9].copy(), rows[:, 9].copy())

    def close(self) -> None:
        self._chassis.close()

    def _ground_at(self, x: float, y: float) -> tuple[float, float, float, int]:
        return felt_ground_at(self._ground, self._placement, x, y)

    def _fetch_ground(self, felt_x: float, felt_y: float) -> None:
        x, y = self._placement.to_world(felt_x, felt_y)
        if max(abs(x - self._fetched_at[0]), abs(y - self._fetched_at[1])) > _ROAMING:
            self._ground = self._terrain.around(x, y, self._reach + _ROAMING)
            self._fetched_at = (x, y)

    def _level_with_ground(self, x: float, y: float, heading: float) -> Body:
        """At rest on the plane through the ground under the four wheels."""
        facing = Rotation.from_euler("z", heading)
        hubs = self._gear.hubs + self._centre
        heights = [self._ground_at(x + dx, y + dy)[0] for dx, dy, _ in facing.apply(hubs)]
        plane = np.column_stack([hubs[:, :2], np.ones(4)])
        climb, bank, height = np.linalg.lstsq(plane, heights)[0]
        turn = Rotation.from_euler("xyz", [math.atan(bank), -math.atan(climb), heading])
        centre = turn.apply(self._centre) + np.array([x, y, height + self._settings.wheel_radius])
        return Body(tuple(centre), tuple(turn.as_quat()), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))


def smooth_step(share: float) -> float:
    """From 0 to 1, with no step in slope or curvature at either end."""
    return share**3 * (10.0 - 15.0 * share + 6.0 * share**2)
