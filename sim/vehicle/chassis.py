"""The chassis: one rigid body in a pybullet client of its own."""

import importlib
import os
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from trailbed.core.lie import Quaternion, Vector
from trailbed.sim.motion import GRAVITY, STEP_RATE
from trailbed.sim.vehicle.settings import VehicleSettings

_BASE = -1  # pybullet's link index of a body itself
_STDERR = 2


@cache
def import_pybullet() -> ModuleType:
    """Import pybullet without the build date that it prints from C, past `sys.stderr`."""
    terminal = os.dup(_STDERR)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), _STDERR)
        return importlib.import_module("pybullet")
    finally:
        os.dup2(terminal, _STDERR)
        os.close(terminal)


class ChassisState(NamedTuple):
    """The state of the centre of mass, in the physics frame."""

    position: Vector
    orientation: Quaternion
    velocity: Vector
    angular_velocity: Vector


class Chassis:
    """A free rigid body whose `state` follows each step. Call `close` when done."""

    def __init__(self, vehicle: VehicleSettings) -> None:
        self._bullet = bullet = import_pybullet()
        self._client = client = bullet.connect(bullet.DIRECT)
        bullet.setGravity(0.0, 0.0, -GRAVITY, client)
        bullet.setTimeStep(1.0 / STEP_RATE, client)
        self._id = bullet.createMultiBody(baseMass=vehicle.mass, physicsClientId=client)
        bullet.changeDynamics(
            self._id,
            _BASE,
            localInertiaDiagonal=[vehicle.mass * radius**2 for radius in vehicle.gyration_radii],
            linearDamping=0.0,
            angularDamping=0.0,
            physicsClientId=client,
        )
        self.state = self._read()

    def reset(self, body: ChassisState) -> None:
        bullet, client = self._bullet, self._client
        bullet.resetBasePositionAndOrientation(self._id, body.position, body.orientation, client)
        bullet.resetBaseVelocity(self._id, body.velocity, body.angular_velocity, client)
        self.state = self._read()

    def damp(self, factor: float) -> None:
        linear, angular = factor * np.array([self.state.velocity, self.state.angular_velocity])
        self.reset(self.state._replace(velocity=tuple(linear), angular_velocity=tuple(angular)))

    def apply_force(self, force: Vector, point: Vector) -> None:
        """Apply a force in the next step, along the body's axes, at a point from its centre."""
        bullet = self._bullet
        bullet.applyExternalForce(self._id, _BASE, force, point, bullet.LINK_FRAME, self._client)

    def step(self, force: Vector, torque: Vector) -> None:
        """Advance by one step under a wrench on the centre of mass, along the fixed axes."""
        bullet, client, frame = self._bullet, self._client, self._bullet.WORLD_FRAME
        bullet.applyExternalForce(self._id, _BASE, force, self.state.position, frame, client)
        bullet.applyExternalTorque(self._id, _BASE, torque, frame, client)
        bullet.stepSimulation(client)
        self.state = self._read()

    def close(self) -> None:
        self._bullet.disconnect(self._client)

    def _read(self) -> ChassisState:
        pose = self._bullet.getBasePositionAndOrientation(self._id, self._client)
        return ChassisState(*pose, *self._bullet.getBaseVelocity(self._id, self._client))
