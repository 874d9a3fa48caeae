"""Initialization, at the start and after a kidnapping: the priors, and the global pose.

The graph first dead-reckons in a frame of its own. Once that track can be aligned with an absolute
source, its nodes are rebuilt from the aligned pose.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import gtsam
import numpy as np

from trailbed.core.time import NANOSECONDS
from trailbed.system.estimation.tilt_initialization import INITIAL_TILT_SIGMA, initial_tilt
from trailbed.system.estimation.yaw_alignment import (
    ALIGNED_POSITION_SIGMA,
    FIX_CORRELATION_TIME,
    MAX_YAW_SIGMA,
    align_yaw,
)
from trailbed.system.fusion.fixed_lag_smoother import PendingUpdate
from trailbed.system.fusion.gnss_and_localizers import GatedMeasurement
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.node import GraphNode, StampSpan, index_at, measurements_by_source
from trailbed.system.fusion.propagation import NodeState, Propagator
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.gtsam_poses import from_gtsam

_UNKNOWN_SPEED_SIGMA = 15.0  # m/s
_ALIGNED_YAW_SIGMA = 0.5  # rad: wide, so that the absolute measurements decide
_GAUGE_SIGMA = 1e-3  # rad and m, of a pose that only defines a frame
_ALIGNMENT_GATE = 3.5  # sigmas
_DISTANCE_TOLERANCE = 0.03  # of a dead-reckoned distance
_YAW_TOLERANCE = 0.3  # rad
_STALE_DISTANCE = 5.0  # m, beyond which a localizer still reports the pose before a kidnapping
_MAX_SPEED_SIGMA = 1.0  # m/s, beyond which the dead-reckoned track has no shape to align


class GraphStart(NamedTuple):
    """The pose of a node that no factor ties to the pose before it."""

    pose: gtsam.Pose3
    is_initialized: bool  # whether that pose is in the frame of the absolute sources
    kidnappings: tuple[StampSpan, ...] = ()  # all so far


class TrackAlignment(NamedTuple):
    """The alignment of the dead-reckoned track with one source's `measurements`."""

    world_from_track: gtsam.Pose3
    yaw_sigma: float
    measurements: Sequence[GatedMeasurement]


def initial_state(propagator: Propagator, interval: NodeInterval) -> NodeState:
    """Return a state at the origin, facing along x, with its tilt from the accelerometer."""
    velocity, rotation = np.array([propagator.wheel_speed(interval) or 0.0, 0.0, 0.0]), gtsam.Rot3()
    if (reading := propagator.last_imu_reading(interval)) is not None:
        roll, pitch = initial_tilt(tuple(reading[3:]), tuple(reading[:3]), tuple(velocity))
        rotation = gtsam.Rot3.Ypr(0.0, pitch, roll)
    pose = gtsam.Pose3(rotation, rotation.rotate(propagator.body_from_imu.translation))
    return NodeState(pose, rotation.rotate(velocity), gtsam.imuBias.ConstantBias())


def add_start_priors(
    update: PendingUpdate,
    start: GraphStart,
    last: NodeState,
    wheel_speed: float | None,
    settings: FusionSettings,
) -> None:
    """Add the pose and the velocity of a start, with priors."""
    is_aligned = start.is_initialized and (settings.is_global or update.number > 0)
    yaw = _ALIGNED_YAW_SIGMA if is_aligned else _GAUGE_SIGMA
    position = ALIGNED_POSITION_SIGMA if is_aligned else _GAUGE_SIGMA
    # Where nothing measures the vertical, the first tilt too only defines the frame.
    has_vertical = is_aligned or settings.imu or settings.is_global or not settings.odometry
    tilt = INITIAL_TILT_SIGMA if has_vertical else yaw
    axes, covariance = start.pose.rotation().matrix(), position**2 * np.eye(6)
    covariance[:3, :3] = axes.T @ np.diag([tilt**2, tilt**2, yaw**2]) @ axes
    velocity = axes[:, 0] * (last.local_velocity[0] if wheel_speed is None else wheel_speed)
    speed_sigma = _UNKNOWN_SPEED_SIGMA if wheel_speed is None else 1.0 + abs(wheel_speed)
    keys, noise = update.keys, gtsam.noiseModel
    priors = [
        gtsam.PriorFactorPose3(keys.pose, start.pose, noise.Gaussian.Covariance(covariance)),
        gtsam.PriorFactorVector(keys.velocity, velocity, noise.Isotropic.Sigma(3, speed_sigma)),
    ]
    update.augment({keys.pose: start.pose, keys.velocity: velocity}, priors)


def find_global_pose(nodes: Sequence[GraphNode]) -> tuple[int, gtsam.Pose3] | None:
    """Return the index of the node to rebuild from, and its world pose, if they can be found.

    The sources that measured in the last node are tried, the most precise first.
    """
    by_source = measurements_by_source(nodes)
    for latest in sorted(nodes[-1].measurements, key=lambda each: each.variance):
        measurements = by_source[latest.source]
        if latest.yaw_error is None and nodes[-1].speed_sigma > _MAX_SPEED_SIGMA:
            return _by_course_over_ground(nodes, measurements)
        alignment = align_latest(measurements)
        used = alignment.measurements
        if len(used) > 1 and alignment.yaw_sigma <= MAX_YAW_SIGMA:
            first = 0 if len(used) == len(measurements) else index_at(nodes, used[0].stamp)
            first = _skip_stale_poses(nodes, first, alignment.world_from_track)
            return first, alignment.world_from_track * nodes[first].state.pose
    return None


def align_latest(measurements: Sequence[GatedMeasurement]) -> TrackAlignment:
    """Align the track with one source, dropping the oldest third until the rest are consistent."""
    while (alignment := _align(measurements)) is None:
        measurements = measurements[(len(measurements) + 2) // 3 :]
    return alignment


def _align(measurements: Sequence[GatedMeasurement]) -> TrackAlignment | None:
    measured = np.array([each.measured for each in measurements])
    predicted = np.array([each.predicted for each in measurements])
    variances = np.array([each.variance for each in measurements])
    stamps = np.array([each.stamp for each in measurements])
    periods = np.diff(stamps, prepend=stamps[0] - NANOSECONDS) / NANOSECONDS
    weights = (periods / FIX_CORRELATION_TIME).clip(max=1.0) / variances
    if measurements[-1].yaw_error is None:
        _, yaw, sigma = align_yaw(measured, predicted, weights)
    else:
        turns = np.exp(1j * np.array([each.yaw_error for each in measurements]))
        yaw, sigma = cmath.phase(turns.sum()), 0.0
        if np.abs(turns - cmath.rect(1.0, yaw)).max() > _YAW_TOLERANCE:
            return None
    rotation, centroid = gtsam.Rot3.Yaw(yaw), np.average(predicted, 0, weights)
    pose = gtsam.Pose3(rotation, np.average(measured, 0, weights) - rotation.rotate(centroid))
    residuals = np.hypot(*(measured - from_gtsam(pose).apply(predicted)).T[:2])
    drifts = _DISTANCE_TOLERANCE * np.hypot(*(predicted - centroid).T[:2])
    is_outlier = residuals > _ALIGNMENT_GATE * np.sqrt(variances) + drifts
    return None if is_outlier.any() else TrackAlignment(pose, sigma, measurements)


def _skip_stale_poses(nodes: Sequence[GraphNode], first: int, world_from_track: gtsam.Pose3) -> int:
    """Move the start past every stale pose, since the wide prior would accept the first one."""
    for index, node in enumerate(nodes[first:-1], first):
        for each in node.measurements:
            distance = math.dist(world_from_track.transformFrom(each.predicted), each.measured)
            if each.yaw_error is not None and distance > _STALE_DISTANCE:
                first = index + 1
    return first


def _by_course_over_ground(
    nodes: Sequence[GraphNode], fixes: Sequence[GatedMeasurement]
) -> tuple[int, gtsam.Pose3] | None:
    """Take the heading from two fixes, assuming that the vehicle drives forward."""
    last = fixes[-1]
    for first in reversed(fixes[:-1]):
        east, north, _ = last.measured - first.measured
        if math.sqrt(first.variance + last.variance) <= MAX_YAW_SIGMA * math.hypot(east, north):
            index = index_at(nodes, first.stamp)
            rotations = [node.state.pose.rotation() for node in nodes[index:]]
            ahead = np.sum([each.matrix()[:, 0] for each in rotations], axis=0)
            turn = gtsam.Rot3.Yaw(math.atan2(north, east) - math.atan2(ahead[1], ahead[0]))
            return index, gtsam.Pose3(turn * rotations[0], first.measured)
    return None
