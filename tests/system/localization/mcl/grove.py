"""Drives among upright trunks on a plane that slopes by 18 %, whose scans have a closed form."""

import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.calibration import (
    Calibration,
    LidarCalibration,
    PoseCalibration,
)
from trailbed.core.measurements import Estimate, LidarScan, RtkPose
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.mcl.estimator import LidarMcl, LidarMclSettings
from trailbed.system.localization.mcl.map_builder import GridMapBuilder, GridMapSettings
from trailbed.system.localizer import with_map

PERIOD, RADIUS, AXLE, REACH = 100_000_000, 0.2, 0.3, 24.0
GRADE = np.array([0.15, -0.1])
NORMAL = np.append(-GRADE, 1.0) / np.hypot(1.0, np.hypot(*GRADE))
LIDAR = LidarCalibration(
    body_from_sensor=Pose.from_rpy([1.2, 0.0, 1.5]),
    rate=10.0,
    elevations=tuple(np.radians([-15, -12, -9, -6, -3, 0, 3])),
    azimuths=tuple(np.radians(np.arange(180, -180, -1.0))),
    sweep_time=0.1,
    max_range=REACH,
)
CALIBRATION = Calibration(
    {"roof": LIDAR, "rtk": PoseCalibration(body_from_sensor=Pose.identity(), rate=20.0)}
)
FIRINGS = np.linspace(-0.5, 0.5, len(LIDAR.azimuths))


def wild(seed):
    trunks = np.random.default_rng(seed).uniform([-30, -30], [90, 30], (260, 2))
    return tuple(map(tuple, trunks[np.abs(trunks[:, 1]) > 2.5]))


FOREST = wild(0)
ORCHARD = tuple((x, y) for x in range(-32, 92, 4) for y in (-15, -11, -7, -3, 3, 7, 11, 15))


def on_the_slope(stamps, x, aside=0.0, backwards=False):
    """A line that weaves by half a metre."""
    y = aside + 0.5 * np.sin(x / 5)
    along = np.column_stack([np.ones_like(x), 0.1 * np.cos(x / 5)]) * (-1 if backwards else 1)
    forward = np.column_stack([along, along @ GRADE])
    forward /= np.linalg.norm(forward, axis=1, keepdims=True)
    up = np.broadcast_to(NORMAL, forward.shape)
    positions = np.column_stack([x, y, GRADE[0] * x + GRADE[1] * y]) + AXLE * NORMAL
    return Trajectory(stamps, positions, np.stack([forward, np.cross(up, forward), up], axis=2))


def scanned(stamp, bodies, trunks):
    """`bodies` has a pose for each step."""
    lidars = bodies.of_attached(LIDAR.body_from_sensor)
    starts, rays = lidars.positions, np.matvec(lidars.rotations, LIDAR.directions)
    ranges = -(starts @ NORMAL) / np.minimum(rays @ NORMAL, -1e-9)
    trunks = np.reshape(trunks, (-1, 2))
    offsets = trunks[np.hypot(*(trunks - starts[0, :2]).T) < REACH, None] - starts[:, :2]
    level = np.hypot(rays[..., 0], rays[..., 1])
    east, north = rays[..., 0] / level, rays[..., 1] / level
    aside = offsets[:, None, :, 0] * north - offsets[:, None, :, 1] * east
    trunk, *ray = np.nonzero(np.abs(aside) < RADIUS)
    ahead = offsets[trunk, ray[1], 0] * east[*ray] + offsets[trunk, ray[1], 1] * north[*ray]
    met = (ahead - np.sqrt(RADIUS**2 - aside[trunk, *ray] ** 2)) / level[*ray]
    np.minimum.at(ranges, tuple(ray), np.where(met > 0, met, np.inf))
    return LidarScan(stamp, np.where(ranges < REACH, ranges, np.nan).astype("f4"), stream="roof")


class Drive(NamedTuple):
    truth: Trajectory
    """At the scans."""
    measurements: tuple


@cache
def drive(*legs, trunks=FOREST, teach=False, jump_at=-0.5, **line):
    """Each leg is (start, metres per scan, scans). One that starts elsewhere is a kidnapping,
    which comes `jump_at` sweeps from the middle of its first scan.

    The odometry has a frame of its own, counts 3 % too much and is 0.01 rad off level.
    """
    stations = np.concatenate([start + step * np.arange(count) for start, step, count in legs])
    steps = np.concatenate([np.full(count, step) for _, step, count in legs])
    measurements, odometry = [], None
    for index, (station, step) in enumerate(zip(stations, steps, strict=True)):
        stamp, x = index * PERIOD, station + step * FIRINGS
        bodies = on_the_slope(stamp + (FIRINGS * PERIOD).astype(np.int64), x, **line)
        if odometry is None:
            odometry = Pose.from_rpy([5, 6, 7], [0.007, -0.007, 2.0]) @ bodies.pose(0)
        for first, last in ((0, 90), (90, 180), (180, 270), (270, -1)):
            pose, then = bodies.pose(last), int(bodies.stamps[last])
            change = bodies.pose(first).inverse() @ pose
            odometry = odometry @ Pose(change.rotation, 1.03 * change.translation)
            measurements.append(RtkPose(then, pose) if teach else Estimate(then, odometry))
        if index:
            old = stations[index - 1] + steps[index - 1] * (1 + FIRINGS)
            bodies = on_the_slope(bodies.stamps, np.where(jump_at > FIRINGS, old, x), **line)
        measurements.append(scanned(stamp, bodies, trunks))
    truth = on_the_slope(np.arange(len(stations)) * PERIOD, stations, **line)
    return Drive(truth, tuple(measurements))


def taught(measurements, calibration=CALIBRATION):
    """The bytes of a map."""
    builder = GridMapBuilder(calibration, GridMapSettings(lidar="roof", teach_poses="rtk"))
    for measurement in measurements:
        builder.update(measurement)
    builder.finish()
    with tempfile.TemporaryDirectory() as folder:
        builder.save_map(path := Path(folder, "map.npz"))
        return path.read_bytes()


@cache
def map_of(trunks=FOREST):
    return taught(drive((0, 1.2, 50), trunks=trunks, teach=True).measurements)


class Repeat(NamedTuple):
    localizer: LidarMcl
    estimates: list
    errors: np.ndarray
    """m, NaN where it did not track"""

    @property
    def statuses(self):
        """The first letter of each."""
        return "".join(each.status[0] for each in self.estimates)


def repeated(repeat, saved=None, calibration=CALIBRATION, **settings):
    given = LidarMclSettings.model_validate({"lidar": "roof", "odometry": "odometry"} | settings)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "map.npz")).write_bytes(saved or map_of())
        localizer = with_map(LidarMcl, calibration, given, path)
    estimates = list(filter(None, map(localizer.update, repeat.measurements)))
    localizer.finish()
    true = repeat.truth.at(np.array([each.stamp for each in estimates])).positions
    found = [
        each.pose.translation if each.tracked_pose else np.full(3, np.nan) for each in estimates
    ]
    return Repeat(localizer, estimates, np.linalg.norm(found - true, axis=1))
