"""The simulated driver: pure-pursuit steering, speed control, and a wandering lateral offset."""

import math

from trailbed.core.randomness import random_stream
from trailbed.sim.motion import GRAVITY, TICK_RATE
from trailbed.sim.vehicle.manoeuvres import DriveCommand
from trailbed.sim.vehicle.reference_path import ReferencePath
from trailbed.sim.vehicle.settings import DriveSettings, VehicleSettings
from trailbed.sim.vehicle.suspension_drivetrain import Controls
from trailbed.sim.vehicle.vehicle import VehicleState, smootherstep

# All gains and limits are chosen.
_DT = 1.0 / TICK_RATE
_LOOKAHEAD_TIME = 0.6  # s of travel, on top of one wheelbase
_SIDESLIP_GAIN = 0.4  # With 0 the vehicle slides wide, and with 1 it weaves.
_CRAWL_SPEED = 1.5  # m/s, below which sideslip and yaw rate say little about the path
_YAW_RATE_GAIN = 1.3  # Curvature that is added per unit of curvature error
_STEERING_LAG = 0.12  # s
_JUMP_BLEND_TIME = 0.6  # s
_CORNERING_GRIP = 0.5  # The fraction of the spare grip that a bend may take
_MIN_SPARE_GRIP = 0.05  # Assumed even where there is none
_SLOWDOWN_START = 0.3  # m of cross-track error, from which the driver slows
_SLOWDOWN_END = 1.0  # m of cross-track error, at which it is down to `_CRAWL_SPEED`
_SPEED_GAIN = 1.5  # m/s of rim speed per m/s of speed error
_INTEGRAL_GAIN = 1.5  # 1/s
_MAX_SLIP_RATIO = 0.5  # Past this, more throttle or brake gains little and loses the steering.
_SLIP_AT_REST = 1.0  # m/s that are allowed on top, or the vehicle could not pull away

_WAVES = 6
_WAVE_PERIODS = (6.0, 30.0)  # s at the cruising speed
_MIN_WAVE_SPEED = 3.0  # m/s. A slower driver's waves are no shorter.
_EDGE_MARGIN = 0.3  # m between the wheels and the trail's edge, for the bends that are cut
_MIN_OFFSET_LIMIT = 0.05  # m, as no driver is more exact than this


class LateralOffset:
    """The driver's random offset from the centre line: slow sines, limited to the trail's width."""

    def __init__(self, settings: DriveSettings, spare_width: float, seed: int) -> None:
        rng = random_stream(seed, "driver", "wander")
        shortest, longest = (each * max(settings.speed, _MIN_WAVE_SPEED) for each in _WAVE_PERIODS)
        lengths = shortest * (longest / shortest) ** rng.random(_WAVES)
        phases = rng.uniform(0.0, math.tau, _WAVES)
        self._waves = list(zip((math.tau / lengths).tolist(), phases.tolist(), strict=True))
        self._amplitude = settings.wander * math.sqrt(2.0 / _WAVES)
        self._limit = max(spare_width / 2.0 - _EDGE_MARGIN, _MIN_OFFSET_LIMIT)

    def offset(self, travelled: float) -> float:
        """Return the metres to the left, after `travelled` metres of driving."""
        waves = sum(math.sin(wavenumber * travelled + phase) for wavenumber, phase in self._waves)
        return self._limit * math.tanh(self._amplitude * waves / self._limit)


class Driver:
    """A path-following controller on the true state. It has no preview of the surface ahead."""

    def __init__(
        self,
        settings: DriveSettings,
        vehicle: VehicleSettings,
        path: ReferencePath,
        wander: LateralOffset,
    ) -> None:
        self._settings, self._vehicle, self._path = settings, vehicle, path
        self._wander, self._travelled = wander, 0.0
        self._curvature = self._steering_angle = self._target_speed = self._integral = 0.0
        self._former_curvature = self._former_weight = 0.0

    def blend_after_jump(self) -> None:
        """Ease into the new curvature after a kidnapping, or the gyro would show a jerk."""
        self._former_curvature, self._former_weight = self._curvature, 1.0

    def control(
        self, command: DriveCommand, station: float, offset: float, state: VehicleState
    ) -> Controls:
        """Return the controls for one tick, with the vehicle `offset` to the left of the route."""
        direction = command.direction
        if direction == 0:
            self._target_speed = self._integral = 0.0
            return Controls(self._steering_angle, 0.0, command.parked)
        self._travelled += abs(state.speed) * _DT
        cross_track = abs(offset - self._wander.offset(self._travelled))
        self._plan_speed(command, station, cross_track, max(state.spare_grip, _MIN_SPARE_GRIP))
        rim_speed = direction * self._rim_speed(direction * state.speed)
        return Controls(self._steer(direction, station, state), rim_speed, parked=False)

    def _steer(self, direction: int, station: float, state: VehicleState) -> float:
        """Steer by pure pursuit (Coulter, 1992), with feedback on sideslip and yaw rate."""
        wheelbase, limit = self._vehicle.wheelbase, self._vehicle.max_steering
        lookahead = wheelbase + _LOOKAHEAD_TIME * abs(state.speed)
        aside = self._wander.offset(self._travelled + lookahead)
        x, y = self._path.point(station + direction * lookahead, aside)
        x, y = x - state.x, y - state.y
        speed = direction * max(direction * state.speed, _CRAWL_SPEED)
        course = state.heading + _SIDESLIP_GAIN * math.atan(state.lateral_velocity / speed)
        curvature = 2.0 * (y * math.cos(course) - x * math.sin(course)) / (x * x + y * y)
        curvature += smootherstep(self._former_weight) * (self._former_curvature - curvature)
        self._curvature = curvature
        self._former_weight = max(self._former_weight - _DT / _JUMP_BLEND_TIME, 0.0)

        curvature += _YAW_RATE_GAIN * (curvature * state.speed - state.yaw_rate) / speed
        wanted = min(max(math.atan(wheelbase * curvature), -limit), limit)
        self._steering_angle += (wanted - self._steering_angle) * _DT / _STEERING_LAG
        return self._steering_angle

    def _plan_speed(
        self, command: DriveCommand, station: float, cross_track: float, spare_grip: float
    ) -> None:
        """Ramp the target speed to what bends, grip, cross-track error and the next stop allow."""
        settings = self._settings
        grip = min(_CORNERING_GRIP * spare_grip * GRAVITY / settings.lateral_acceleration, 1.0)
        speed = min(settings.speed, math.sqrt(grip) * self._path.bend_speed(station))
        slowdown = (cross_track - _SLOWDOWN_START) / (_SLOWDOWN_END - _SLOWDOWN_START)
        speed -= min(max(slowdown, 0.0), 1.0) * max(speed - _CRAWL_SPEED, 0.0)
        speed = min(speed, math.sqrt(2.0 * settings.acceleration * command.distance_to_stop))
        if command.direction < 0:
            speed = min(speed, settings.reverse_speed)
        # Braking may be twice as hard as planned, to catch up after a sudden loss of grip.
        change = settings.acceleration * _DT
        self._target_speed += min(max(speed - self._target_speed, -2.0 * change), change)

    def _rim_speed(self, speed: float) -> float:
        """Run a PI controller with a slip limit and anti-windup, along the direction of travel."""
        error = self._target_speed - speed
        wanted = self._target_speed + _SPEED_GAIN * error + self._integral
        forward, rolling = max(speed, 0.0), 1.0 - _MAX_SLIP_RATIO
        low, high = forward * rolling, forward / rolling + _SLIP_AT_REST
        if (wanted < high or error < 0.0) and (wanted > low or error > 0.0):
            self._integral += _INTEGRAL_GAIN * error * _DT
        return min(max(wanted, low), high)
