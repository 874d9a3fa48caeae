"""The shaking of a piston engine."""

import math

from trailbed.core.vectors import Vector
from trailbed.sim.motion import STEP_RATE
from trailbed.sim.vehicle.settings import MAX_ENGINE_SPEED, EngineSettings

_START_TIME = 0.5
"""s, in which the shaking builds up, so that a drive begins at rest"""


class Engine:
    """An unbalanced crankshaft that lies across the vehicle, so its force turns in the x-z plane.

    That force grows with the square of the speed. Damped mounts, far above their resonance, pass
    on a share that falls as 1 / speed, so what reaches the chassis grows in proportion.
    """

    def __init__(self, settings: EngineSettings, vehicle_mass: float) -> None:
        self._idle, self._gearing = settings.idle, settings.gearing
        self._force_per_hertz = vehicle_mass * settings.vibration / settings.idle
        self._angle = self._time = 0.0

    def turn(self, rim_speed: float) -> Vector:
        """Take one step on. Gives the force on the chassis, along the body's axes."""
        speed = min(math.hypot(self._idle, self._gearing * rim_speed), MAX_ENGINE_SPEED)
        force = self._force_per_hertz * speed
        if self._time < _START_TIME:
            force *= math.sin(math.pi / 2.0 * self._time / _START_TIME) ** 2
        self._angle += math.tau * speed / STEP_RATE
        self._time += 1.0 / STEP_RATE
        return force * math.cos(self._angle), 0.0, force * math.sin(self._angle)
