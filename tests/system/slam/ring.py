"""A circular track among landmarks, seen as features without any image."""

from functools import cache

import numpy as np

from tests.system.slam import scene
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.randomness import random_stream
from trailbed.core.time import to_stamp
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features

CAMERA = StereoCamera.from_calibration(scene.STEREO)
RADIUS, STEP = 12.0, 0.6
LAP = round(2 * np.pi * RADIUS / STEP)
"""Frames."""
NOTHING = Features(np.empty((0, 3)), np.empty(0), np.empty((0, 4), np.uint64))


@cache
def _landmarks(symmetry):
    """With a symmetry of 2, the second half of the ring is a copy of the first."""
    random, count = random_stream(0, "landmarks"), 5000 // symmetry
    angles = random.uniform(0.0, 2 * np.pi / symmetry, count)
    radii, heights = RADIUS + random.uniform(-7.0, 7.0, count), random.uniform(-1.5, 2.0, count)
    descriptors = random.integers(0, 2**64, (count, 4), np.uint64)
    angles = (angles + 2 * np.pi / symmetry * np.arange(symmetry)[:, None]).ravel()
    radii, heights = np.tile(radii, symmetry), np.tile(heights, symmetry)
    positions = np.column_stack([radii * np.sin(angles), RADIUS - radii * np.cos(angles), heights])
    return positions, np.tile(descriptors, (symmetry, 1))


def world_from_camera(place):
    angle = 2 * np.pi * place / LAP
    position = (RADIUS * np.sin(angle), RADIUS * (1.0 - np.cos(angle)), 0.0)
    return Pose.from_rpy(position, (0.0, 0.0, angle)) @ LEVEL_FROM_OPTICAL


def features(place, frame=0, symmetry=1, zoom=1.0, offset=0.0):
    """A `zoom` other than 1 is an error of the focal length, which makes odometry drift.

    `offset` is added to every disparity.
    """
    random, (positions, descriptors) = random_stream(0, "view", frame), _landmarks(symmetry)
    points = world_from_camera(place).inverse().apply(positions)
    is_seen = (points[:, 2] > 1.0) & (points[:, 2] < 12.0) & (random.random(len(points)) < 0.8)
    lens = CAMERA._replace(fx=zoom * CAMERA.fx, fy=zoom * CAMERA.fy)
    pixels = lens.project(points[is_seen]) + random.normal(0.0, (0.3, 0.3, 0.1), (is_seen.sum(), 3))
    pixels[:, 2] += offset
    pixels[random.random(len(pixels)) < 0.1, 2] = np.nan
    flips = np.bitwise_and.reduce(random.integers(0, 2**64, (4, len(pixels), 4), np.uint64))
    seen = Features(pixels, np.ones(len(pixels)), descriptors[is_seen] ^ flips)
    seen = seen.select(CAMERA.contains(pixels))
    return seen.select(np.argsort(seen.pixels[:, 1]))


def drive(engine, places, **view):
    """Each frame's error in metres, NaN where there is no pose. A place of None is a blackout."""
    errors = np.full(len(places), np.nan)
    for frame, place in enumerate(places):
        seen = NOTHING if place is None else features(place, frame, **view)
        if track := engine.step(to_stamp(frame / 10), seen):
            errors[frame] = np.linalg.norm(track.camera_from_map.apply(_position(place)))
    return errors


def errors_of(trajectory, places):
    frames = np.rint(trajectory.stamps / 1e8).astype(int)
    return np.linalg.norm(trajectory.positions - [_position(places[k]) for k in frames], axis=1)


def _position(place):
    return world_from_camera(place).translation
