"""Lidars without errors, and their scans as points."""

import numpy as np

from tests.sim.render.rides import BARE, FLAT
from tests.worlds.builders import build_world
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.sensors.lidar.scanner import Lidar
from trailbed.sim.sensors.lidar.settings import LidarSettings

EXACT = {"range_noise": 0, "range_step": 0, "missed_returns": 0, "dark_range": 1e6}
UNMOUNTED = {"position": (0, 0, 0), "orientation": (0, 0, 0)}


def world_of(patches=(), season="summer", **changes):
    return build_world("forest", {}, 3, season, patches=patches, **changes)


def plain(**changes):
    """Build level ground at height 0, with nothing on it."""
    return world_of(**BARE | FLAT | changes)


def moving(pose_at, duration=1.0):
    times = np.linspace(0.0, duration, round(200 * duration) + 1)
    return Trajectory.from_poses(list(map(to_stamp, times)), list(map(pose_at, times)))


def standing(pose, duration=1.0):
    return Trajectory.from_poses([0, to_stamp(duration)], [pose, pose])


def scans(world, truth, preset="vlp-16", seed=0, name="lidar", **changes):
    settings = LidarSettings.model_validate({"preset": preset, **changes})
    return Lidar(name, settings, world, truth, seed).stream()


def points(stream, index, world_from_body):
    """Return a scan's world-frame points, by the nominal extrinsics of a stationary body."""
    cloud = stream.read(index).ranges[..., None] * stream.calibration.directions
    cloud = cloud[np.isfinite(cloud[..., 0])]
    return (world_from_body @ stream.calibration.body_from_sensor).apply(cloud)
