"""Camera views along the trail from the driver's seat."""

import math
from collections.abc import Sequence

import numpy as np

from trailbed.core.arrays import Image
from trailbed.core.pose import Pose
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.config import SimConfig
from trailbed.sim.events.event_types import WeatherEvent
from trailbed.sim.sensors.camera.camera_rig import photograph
from trailbed.sim.sensors.camera.settings import MonoSettings
from trailbed.sim.timeline import Effect, Timeline
from trailbed.sim.vehicle.reference_path import ReferencePath
from trailbed.tools.preview.labels import draw_label
from trailbed.worlds.world import World

_WIDTH = 1280  # px, of all views together
_HEIGHT = 720
_EYE_HEIGHT = 1.6  # m
_GAZE_DISTANCE = 12.0  # m along the route, to the point that the camera aims at
_GAZE_HEIGHT = 1.2  # m


def driver_views(config: SimConfig, world: World, stations: Sequence[float]) -> Image:
    """Tile a view from each station in a square grid, which their number must fill."""
    across = math.isqrt(len(stations))
    camera = MonoSettings(width=_WIDTH // across, height=_HEIGHT // across)
    path, views = ReferencePath(world.route, config.drive), []
    for station in stations:
        conditions = _conditions_at(config, path, station)
        views.append(photograph(world, _driver_pose(world, station), conditions, camera).copy())
        draw_label(views[-1], f"{station:.0f} m", (14, 18), centred=False)
    return np.vstack([np.hstack(views[i : i + across]) for i in range(0, len(views), across)])


def _driver_pose(world: World, station: float) -> Pose:
    points = world.route.point([station, station + _GAZE_DISTANCE])
    heights = world.terrain.at(points)[0] + [_EYE_HEIGHT, _GAZE_HEIGHT]
    pitch = math.atan2(heights[0] - heights[1], _GAZE_DISTANCE)
    heading = float(world.route.heading(station))
    return Pose.from_rpy([*points[0], heights[0]], [0.0, pitch, heading])


def _conditions_at(config: SimConfig, path: ReferencePath, station: float) -> Conditions:
    """Apply the weather events that are active at a station, assuming the planned speed."""
    time, where = np.array([path.start_time + path.time_to(station)]), np.array([station])
    weather = [event for event in config.events if isinstance(event, WeatherEvent)]
    effects = [Effect(event, event.strength(time, where)) for event in weather]
    return Timeline(config.conditions, effects).conditions_at(0)
