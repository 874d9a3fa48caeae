"""Worlds, and cameras that glide along their trails without a vehicle."""

import numpy as np

from tests.worlds.builders import build_world
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.time import to_stamp
from trailbed.core.trajectory import Trajectory
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.sensors.camera.camera_rig import CameraRig
from trailbed.sim.sensors.camera.settings import StereoSettings
from trailbed.sim.timeline import Timeline

BARE = {"trees": 0, "bushes": 0, "rocks": 0, "ferns": 0, "grass_tufts": 0}
FLAT = {"relief": 0, "bumpiness": 0, "roughness": 0, "trail_depth": 0}
SPEED = 4.0
CALIBRATED = dict.fromkeys(
    ("position_error", "orientation_error", "focal_error", "centre_error"), 0
)
CALIBRATED_PAIR = CALIBRATED | {"baseline_error": 0, "alignment_error": 0}


def forest(seed=0, patches=(), length=300.0, **changes):
    return build_world("forest", {"length": length}, seed, patches=patches, **changes)


def on_trail(world, station, height=1.5, pitch=0.07):
    """Return the pose of a body that looks along the trail."""
    point = world.route.point(station)
    ground, _ = world.terrain.at(point[None])
    return Pose.from_rpy([*point, ground[0] + height], [0.0, pitch, world.route.heading(station)])


def looking(position, roll=0.0, pitch=0.0, yaw=0.0):
    """Return the pose of a camera's optical frame."""
    return Pose.from_rpy(position, [roll, pitch, yaw]) @ LEVEL_FROM_OPTICAL


def ride(world, start=0.0, frames=30, conditions=None, seed=0, effects=(), **settings):
    """Return a stereo camera at 10 Hz, and its body's true trajectory."""
    times = np.arange(frames) / 10.0
    poses = [on_trail(world, start + SPEED * time) for time in times]
    truth = Trajectory.from_poses([to_stamp(time) for time in times], poses)
    stereo = StereoSettings(**{"rate": 10.0, "scale": 0.5, **settings})
    timeline = Timeline(conditions or Conditions(), effects)
    return CameraRig("stereo", stereo, world, truth, timeline, seed), truth
