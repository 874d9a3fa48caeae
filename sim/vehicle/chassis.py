"""The chassis: one rigid body in a pybullet client of its own."""

import importlib
import os
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

from trailbed.core.vectors import Vector
from trailbed.sim.motion import GRAVITY, STEP_RATE
from trailbed.sim.vehicle.running_gear import Body
from trailbed.sim.vehicle.settings import VehicleSettings

_BASE = -1
"""pybullet's link index of a body itself."""
_STDERR = 2


@cache
def import_pybullet() -> ModuleType:
    """Without the build date that it prints from C, past `sys.stderr`."""
    terminal = os.dup(_STDERR)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), _STDERR)
        return importlib.import_module("pybullet")
    finally:
        os.dup2(terminal, _STDERR)
        os.close(terminal)


class Chassis:
    """Read `body` for its state. Call `close` when done."""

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
        self.body = self._read()

    def place(self, body: Body) -> None:
        bullet, client = self._bullet, self._client
        bullet.resetBasePositionAndOrientation(self._id, body.position, body.orientation, client)
        bullet.resetBaseVelocity(self._id, body.velocity, body.angular_velocity, client)
        self.body = self._read()

    def slow_down(self, share_kept: float) -> None:
        linear, angular = share_kept * np.array([self.body.velocity, self.body.angular_velocity])
        self.place(self.body._replace(velocity=tuple(linear), angular_velocity=tuple(angular)))

    def push(self, force: Vector, point: Vector) -> None:
        """During the next step. Along the chassis' axes, and from its centre of mass."""
        bullet = self._bullet
        bullet.applyExternalForce(self._id, _BASE, force, point, bullet.LINK_FRAME, self._client)

    def step(self, force: Vector, torque: Vector) -> None:
        """Both act on the centre of mass, along the fixed axes."""
        bullet, client, frame = self._bullet, self._client, self._bullet.WORLD_FRAME
        bullet.applyExternalForce(self._id, _BASE, force, self.body.position, frame, client)
        bullet.applyExternalTorque(self._id, _BASE, torque, frame, client)
        bullet.stepSimulation(client)
        self.body = self._read()

    def close(self) -> None:
        self._bullet.disconnect(self._client)

    def _read(self) -> Body:
        pose = self._bullet.getBasePositionAndOrientation(self._id, self._client)
        return Body(*pose, *self._bullet.getBaseVelocity(self._id, self._client))
