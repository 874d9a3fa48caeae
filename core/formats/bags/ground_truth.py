"""The true velocities and IMU biases that a bag holds beside its true poses."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trailbed.core.formats.bags.bag import Bag
from trailbed.core.formats.bags.clocks import Timing
from trailbed.core.formats.bags.messages import ANGULAR_VELOCITY, LINEAR_VELOCITY
from trailbed.core.formats.rig_sources import Source
from trailbed.core.formats.true_velocities import are_filled_in
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.trajectory import Trajectory

POSE_TOPIC, ODOMETRY_TOPIC = "/truth", "/truth/odometry"
BIAS_TOPICS = ("/truth/gyro_bias", "/truth/accelerometer_bias")


def bias_topics(bag: Bag) -> tuple[str, ...]:
    """Give both topics of the biases, or none unless the bag has both."""
    types = [bag.topics[topic].message_type for topic in BIAS_TOPICS if topic in bag.topics]
    return BIAS_TOPICS if types == ["Vector3Stamped"] * 2 else ()


def read_biases(bag: Bag, timings: Mapping[str, Timing]) -> ImuBiases | None:
    """Give None unless the two topics hold finite values at the same stamps."""
    stamps, others = (timings[topic].stamps for topic in BIAS_TOPICS)
    if not np.array_equal(stamps, others):
        return None
    stamps, rows = np.unique(stamps, return_index=True)
    values = np.hstack([bag.logs[topic].rows[rows] for topic in BIAS_TOPICS])
    return ImuBiases(stamps, values) if np.isfinite(values).all() else None


def with_twists(truth: Trajectory, bag: Bag, source: Source, timing: Timing) -> Trajectory:
    """Add the velocities of an Odometry, whose twist is of its child frame and in those axes."""
    if bag.topics[source.where].message_type != "Odometry":
        return truth
    stamps, firsts = np.unique(timing.stamps, return_index=True)
    rows = bag.logs[source.where].rows[firsts[np.searchsorted(stamps, truth.stamps)]]
    linear, angular = rows[:, LINEAR_VELOCITY], rows[:, ANGULAR_VELOCITY]
    if not are_filled_in(linear, truth):
        return truth
    body_from_child = source.body_from_sensor
    has_rates = np.isfinite(angular).all() and angular.any()
    rates = angular @ body_from_child.rotation.T if has_rates else truth.angular_velocities()
    in_body = linear @ body_from_child.rotation.T - np.cross(rates, body_from_child.translation)
    return replace(truth, velocities=np.matvec(truth.rotations, in_body))
