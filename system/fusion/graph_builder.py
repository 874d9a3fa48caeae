"""The algorithm of `fusion`: building each node, and rebuilding recent ones when needed."""

import math
from bisect import bisect_left
from functools import partial
from operator import attrgetter

import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.system.estimation.validation import Warn, usable_covariance
from trailbed.system.fusion.extrinsics import extrinsics_key
from trailbed.system.fusion.factors import value_of
from trailbed.system.fusion.fixed_lag_smoother import PendingUpdate, SlidingWindow
from trailbed.system.fusion.gnss_and_localizers import AbsoluteUpdater
from trailbed.system.fusion.imu_fault_detection import suspect_bias_jump
from trailbed.system.fusion.imu_preintegration import MotionFactors
from trailbed.system.fusion.initialization import (
    GraphStart,
    add_start_priors,
    find_global_pose,
    initial_state,
)
from trailbed.system.fusion.kidnap_detection import detect_kidnapping, track_odometry_gap
from trailbed.system.fusion.loop_closures import add_loop_closure
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.node import FrameAnchor, GraphNode, NodeRecord, SourceStates
from trailbed.system.fusion.nonholonomic_zupt import add_nonholonomic
from trailbed.system.fusion.propagation import NodeContext, NodeState, Propagator
from trailbed.system.fusion.relative_odometry import OdometryFactors
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.wheel_odometry import WheelFactors

RecentNodes = tuple[GraphNode, ...]  # All can be rebuilt but the first, unless that is node 0.

_MAX_RECENT_NODES = 150
_MAX_SPEED_SIGMA = 2.0  # m/s, beyond which no pose is output
_FIRST_SPEED_SIGMA = 0.1  # m/s, likewise for the first pose of an odometry frame
_FIRST_SPEED_SHARE = 0.05  # of the speed, on top of that
_DEFAULT_COVARIANCE = np.diag(np.repeat([0.3, 0.02], 3) ** 2)  # of a localizer that reports none


class GraphBuilder:
    """Builds each node from the ones before and the measurements since, and archives old ones."""

    def __init__(
        self, calibration: Calibration, settings: FusionSettings, period: float, warn: Warn
    ) -> None:
        self._sensors, self._settings, self._warn = calibration.sensors, settings, warn
        self.propagator = Propagator(calibration, settings)
        self.body_from_imu = self.propagator.body_from_imu
        self._lag = math.ceil(settings.window / period)
        self._motion = MotionFactors(self.propagator.imu, settings)
        self._odometry = self._wheels = None
        if (name := settings.odometry) is not None:
            self._odometry = OdometryFactors(name, self.body_from_imu, settings)
        if (name := settings.wheels) is not None:
            self._wheels = WheelFactors(name, self._sensors[name], self.body_from_imu, settings)
        # Valid up to the first recent node. Later entries may be from before a rollback.
        self._archive: list[NodeRecord] = []

    def advance(self, nodes: RecentNodes, interval: NodeInterval) -> RecentNodes:
        """Append a node, and rebuild recent ones after an IMU fault, kidnapping or alignment."""
        nodes = *nodes, self.build_node(nodes, interval)
        first = _last_start(nodes)
        if self._settings.imu and (jump := suspect_bias_jump(nodes[first:], self._settings)):
            rebuilt = self._rebuild(nodes, first + jump.first_node, None, jump.inflation)
            nodes = rebuilt if jump.is_confirmed_by(rebuilt) else nodes
        if nodes[-1].record.is_initialized and (kidnapping := detect_kidnapping(nodes[first:])):
            first += kidnapping.first_node
            spans = nodes[-1].sources.kidnappings + kidnapping.spans
            nodes = self._rebuild(nodes, first, GraphStart(nodes[first].state.pose, False, spans))
        if not nodes[-1].record.is_initialized and (found := find_global_pose(nodes[first:])):
            index, pose = found
            start = GraphStart(pose, True, nodes[-1].sources.kidnappings)
            nodes = self._rebuild(nodes, first + index, start)
        if len(nodes) > _MAX_RECENT_NODES:
            self._archive[nodes[0].record.number :] = [nodes[0].record]
            nodes = nodes[1:]
        return nodes

    def build_node(
        self,
        nodes: RecentNodes,
        interval: NodeInterval,
        start: GraphStart | None = None,
        bias_inflation: float = 0.0,
    ) -> GraphNode:
        """Build the node after `nodes`. This changes nothing, so that it can be done again."""
        settings, last = self._settings, nodes[-1] if nodes else None
        if last is None:
            state, sources = initial_state(self.propagator, interval), SourceStates()
            update = PendingUpdate(SlidingWindow(), sources.biases, 0)
            start = start or GraphStart(state.pose, not settings.is_global)
        else:
            state, sources = last.state, last.sources
            update = PendingUpdate(last.window, sources.biases, last.record.number + 1)
        extrinsics_key(update, settings)

        # Predict the node from the one before, or give it priors at a start.
        propagation = self.propagator.propagate(state, interval)
        self._motion.add_bias(update, state, interval.duration, 0.0 if start else bias_inflation)
        if start is None:
            vibration = self._motion.add_pose(update, state, propagation, sources.vibration)
            sources = sources._replace(vibration=vibration)
            is_initialized = nodes[-1].record.is_initialized
        else:
            add_start_priors(update, start, state, self.propagator.wheel_speed(interval), settings)
            health = {name: each.after_kidnapping() for name, each in sources.health.items()}
            _, is_initialized, spans = start
            sources = sources._replace(health=health, odometry_gap=None, kidnappings=spans)
        seconds, is_start = sources.seconds + interval.duration, start is not None
        travelled = sources.travelled + float(np.linalg.norm(propagation.path.positions[-1]))
        context = NodeContext(interval, propagation, seconds, travelled, is_start, is_initialized)

        # Gate each measurement against all that was accepted before it, and optimize.
        sources = self._add_relative(update, context, sources)
        updater = AbsoluteUpdater(update, context, self.body_from_imu, settings, sources.health)
        self._add_absolute(updater, nodes)
        until = sources.odometry.continuous_until
        gap = track_odometry_gap(sources.odometry_gap, interval, until, updater.measurements)
        sources = sources._replace(biases=update.biases, health=updater.health, odometry_gap=gap)
        sources = sources._replace(seconds=seconds, travelled=travelled)
        return self._optimize(updater, sources, bias_inflation)

    def records(self, nodes: RecentNodes) -> list[NodeRecord]:
        """Return the records of the whole drive."""
        return self._archive[: nodes[0].record.number] + [node.record for node in nodes]

    def _add_relative(
        self, update: PendingUpdate, context: NodeContext, sources: SourceStates
    ) -> SourceStates:
        """Add the odometry before the wheels, since its failures are gross and slip is not."""
        odometry, slip = sources.odometry, sources.slip
        if self._odometry is not None:
            odometry = self._odometry.add(update, context, odometry)
        if self._wheels is not None:
            slip = self._wheels.add(update, context, slip)
        # So far only the odometry and the wheels can have left a gate result.
        is_constrained = update.gate_results or (self._odometry and context.propagation.is_inertial)
        if not is_constrained and not context.is_start:
            add_nonholonomic(update, context, self.body_from_imu.inverse())
        return sources._replace(odometry=odometry, slip=slip)

    def _add_absolute(self, updater: AbsoluteUpdater, nodes: RecentNodes) -> None:
        settings, interval = self._settings, updater.context.interval
        for name in settings.pose_sources:
            # A localizer's errors are alike within an interval, so its last pose stands for all.
            estimates = interval.new_samples(name).readings
            if last := next((each for each in reversed(estimates) if each.tracked_pose), None):
                reported = _DEFAULT_COVARIANCE if last.covariance is None else last.covariance
                covariance = usable_covariance(reported, name, self._warn)
                updater.add_pose(name, last.stamp, last.pose, covariance)
        if settings.gps is not None:
            lever_arm = self._sensors[settings.gps].body_from_sensor.translation
            for stamp, fix in zip(*interval.new_samples(settings.gps), strict=True):
                updater.add_fix(settings.gps, stamp, fix, lever_arm)
        if settings.odometry is not None:
            add_loop_closure(updater, settings.odometry, partial(self._record_at, nodes))

    def _optimize(
        self, updater: AbsoluteUpdater, sources: SourceStates, bias_inflation: float
    ) -> GraphNode:
        update, context, anchor = updater.update, updater.context, sources.anchor
        window = update.optimize(self._lag, held=(anchor and anchor.key, sources.odometry.key))
        keys, values, interval = update.keys, window.values, context.interval
        pose, velocity = values.atPose3(keys.pose), values.atVector(keys.velocity)
        state = NodeState(pose, velocity, values.atConstantBias(keys.bias))
        forward = pose.rotation().matrix()[:, 0]
        speed_sigma = math.sqrt(forward @ window.covariance.of(keys.velocity) @ forward)
        is_speed_known = speed_sigma < self._max_speed_sigma(updater, state, sources)
        if is_speed_known and context.is_initialized and not sources.has_tracked:
            anchor = None if self._settings.is_global else FrameAnchor(keys.pose, pose)
            sources = sources._replace(has_tracked=True, anchor=anchor)
        record = NodeRecord(
            number=update.number,
            start=interval.start,
            stamp=interval.end,
            path=context.propagation.path,
            pose=pose,
            covariance=window.covariance.of(keys.pose),
            factors=[update.batch_factors.get(i, each) for i, each in enumerate(update.factors)],
            values={key: value_of(values, key) for key in update.new_keys},
            gate_results=update.gate_results,
            is_start=context.is_start,
            is_initialized=context.is_initialized,
            bias_inflation=bias_inflation,
            is_speed_known=is_speed_known,
        )
        measurements = updater.measurements
        return GraphNode(record, interval, state, window, sources, measurements, speed_sigma)

    def _max_speed_sigma(
        self, updater: AbsoluteUpdater, state: NodeState, sources: SourceStates
    ) -> float:
        context, settings = updater.context, self._settings
        is_inertial = context.propagation.is_inertial or (settings.imu and context.is_start)
        if not is_inertial and sources.odometry.key == updater.update.keys.pose:
            return math.inf  # The odometry carries the pose, so the speed is not needed.
        if not is_inertial or sources.has_tracked or settings.is_global:
            return _MAX_SPEED_SIGMA
        # The first pose defines the frame, so its error would stay in all the others.
        return _FIRST_SPEED_SIGMA + _FIRST_SPEED_SHARE * abs(state.local_velocity[0])

    def _rebuild(
        self, nodes: RecentNodes, first: int, start: GraphStart | None, inflation: float = 0.0
    ) -> RecentNodes:
        rebuilt = nodes[:first]
        for old in nodes[first:]:
            kept = max(inflation, old.record.bias_inflation)
            rebuilt, start = (*rebuilt, self.build_node(rebuilt, old.interval, start, kept)), None
        return rebuilt

    def _record_at(self, nodes: RecentNodes, stamp: int) -> NodeRecord | None:
        """Find the node whose interval holds a stamp, if a loop closure can rely on its pose."""
        if not nodes or stamp > nodes[-1].record.stamp:
            return None
        if stamp > nodes[0].record.start or not (archived := nodes[0].record.number):
            record = nodes[bisect_left(nodes, stamp, key=attrgetter("record.stamp"))].record
        else:
            index = bisect_left(self._archive, stamp, hi=archived, key=attrgetter("stamp"))
            record = self._archive[index]
        is_valid = record.is_initialized and not nodes[-1].sources.is_in_kidnapping(record)
        return record if is_valid and stamp > record.start else None


def _last_start(nodes: RecentNodes) -> int:
    """Return the index of the latest start, or else of the first node that can be rebuilt."""
    starts = (index for index in range(len(nodes) - 1, -1, -1) if nodes[index].record.is_start)
    return max(next(starts, 0), 1 if nodes[0].record.number else 0)
