"""Building the next node: propagate, gate and add each source's factors, then optimize."""

import math

import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.system.estimation.validation import Warn, usable_covariance
from trailbed.system.fusion.extrinsics import extrinsics_key
from trailbed.system.fusion.factors import value_of
from trailbed.system.fusion.fixed_lag_smoother import PendingUpdate, SlidingWindow
from trailbed.system.fusion.gnss_and_localizers import AbsoluteUpdater
from trailbed.system.fusion.imu_preintegration import MotionFactors
from trailbed.system.fusion.initialization import GraphStart, add_start_priors, initial_state
from trailbed.system.fusion.kidnap_detection import track_odometry_gap
from trailbed.system.fusion.loop_closures import FindPastNode, add_loop_closure
from trailbed.system.fusion.measurement_buffer import NodeInterval
from trailbed.system.fusion.node import FrameAnchor, GraphNode, NodeRecord, SourceStates
from trailbed.system.fusion.nonholonomic_zupt import add_nonholonomic
from trailbed.system.fusion.propagation import NodeContext, NodeState, Propagator
from trailbed.system.fusion.relative_odometry import OdometryFactors
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.wheel_odometry import WheelFactors

_MAX_SPEED_SIGMA = 2.0  # m/s, beyond which no pose is output
_FIRST_SPEED_SIGMA = 0.1  # m/s, likewise for the first pose of an odometry frame
_FIRST_SPEED_SHARE = 0.05  # of the speed, on top of that
_DEFAULT_COVARIANCE = np.diag(np.repeat([0.3, 0.02], 3) ** 2)  # of a localizer that reports none


class GraphBuilder:
    """Builds a node from the one before and the measurements between them."""

    def __init__(
        self, calibration: Calibration, settings: FusionSettings, period: float, warn: Warn
    ) -> None:
        self._sensors, self._settings, self._warn = calibration.sensors, settings, warn
        self.propagator = Propagator(calibration, settings)
        self._body_from_imu = self.propagator.body_from_imu
        self._lag = math.ceil(settings.window / period)
        self._motion = MotionFactors(self.propagator.imu, settings)
        self._odometry = self._wheels = None
        if (name := settings.odometry) is not None:
            self._odometry = OdometryFactors(name, self._body_from_imu, settings)
        if (name := settings.wheels) is not None:
            self._wheels = WheelFactors(name, self._sensors[name], self._body_from_imu, settings)

    def build_node(
        self,
        last: GraphNode | None,
        interval: NodeInterval,
        find_past: FindPastNode,
        start: GraphStart | None = None,
        bias_inflation: float = 0.0,
    ) -> GraphNode:
        """Build a node, as a pure function of the arguments so that it can be rebuilt."""
        settings = self._settings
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
            assert last is not None
            sources, is_ready = sources._replace(vibration=vibration), last.record.is_initialized
        else:
            add_start_priors(update, start, state, self.propagator.wheel_speed(interval), settings)
            health = {name: each.after_kidnapping() for name, each in sources.health.items()}
            _, is_ready, spans = start
            sources = sources._replace(health=health, odometry_gap=None, kidnappings=spans)
        seconds = sources.seconds + interval.duration
        travelled = sources.travelled + float(np.linalg.norm(propagation.path.positions[-1]))
        context = NodeContext(interval, propagation, seconds, travelled, bool(start), is_ready)

        # Gate each measurement against all that was accepted before it, and optimize.
        sources = self._add_relative(update, context, sources)
        updater = AbsoluteUpdater(update, context, self._body_from_imu, settings, sources.health)
        self._add_absolute(updater, find_past)
        until = sources.odometry.continuous_until
        gap = track_odometry_gap(sources.odometry_gap, interval, until, updater.measurements)
        sources = sources._replace(biases=update.biases, health=updater.health, odometry_gap=gap)
        sources = sources._replace(seconds=seconds, travelled=travelled)
        return self._optimize(updater, sources, bias_inflation)

    def _add_relative(
        self, update: PendingUpdate, context: NodeContext, sources: SourceStates
    ) -> SourceStates:
        """Add the odometry before the wheels, since its failures are gross and slip is not."""
        odometry, slip = sources.odometry, sources.slip
        if self._odometry is not None:
            odometry = self._odometry.add(update, context, odometry)
        if self._wheels is not None:
            slip = self._wheels.add(update, context, slip)
        is_constrained = update.gate_results or (self._odometry and context.propagation.is_inertial)
        if not is_constrained and not context.is_start:
            add_nonholonomic(update, context, self._body_from_imu.inverse())
        return sources._replace(odometry=odometry, slip=slip)

    def _add_absolute(self, updater: AbsoluteUpdater, find_past: FindPastNode) -> None:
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
            add_loop_closure(updater, settings.odometry, find_past)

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
            update.number,
            interval.start,
            interval.end,
            context.propagation.path,
            pose,
            window.covariance.of(keys.pose),
            [update.batch_factors.get(*each) for each in enumerate(update.factors)],
            {key: value_of(values, key) for key in update.new_keys},
            update.gate_results,
            context.is_start,
            context.is_initialized,
            bias_inflation,
            is_speed_known,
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
