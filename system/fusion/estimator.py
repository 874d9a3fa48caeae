"""`fusion` behind the estimator interface."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from trailbed.core.calibration import Calibration, SensorKinds
from trailbed.core.innovations import Innovations
from trailbed.core.measurements import Estimate, Measurement, Status
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimation.oosm_buffer import too_late
from trailbed.system.estimation.validation import validated
from trailbed.system.estimator import Estimator, Frame, Stack
from trailbed.system.fusion.batch_smoother import smooth
from trailbed.system.fusion.graph_builder import GraphBuilder
from trailbed.system.fusion.node import NodeRecord
from trailbed.system.fusion.node_scheduler import NodeScheduler, node_period
from trailbed.system.fusion.output import OnlineOutput
from trailbed.system.fusion.settings import FusionSettings


class Fusion(Estimator):
    """One factor graph over whatever sensors and estimators there are, with a gate on each.

    Without GPS or a localizer its frame is nearly level, and starts at the body's first pose.
    """

    frame = Frame.WORLD
    settings_type = FusionSettings
    settings: FusionSettings

    def __init__(self, calibration: Calibration, settings: FusionSettings) -> None:
        super().__init__(calibration, settings)
        if settings.gps is not None:
            calibration.required_origin()
        period = node_period(calibration, settings)
        self._builder = GraphBuilder(calibration, settings, period, self.warn)
        self._scheduler = NodeScheduler(self._builder, calibration, settings)
        self._output: OnlineOutput | None = None
        self._output_stamp = -(2**62)
        self._records: list[NodeRecord] = []

    @classmethod
    def connected(cls, settings: FusionSettings, stack: Stack) -> FusionSettings:
        others = [label for label in stack.localizers if label != settings.odometry]
        return settings.resolved(stack.sensors, others)

    @classmethod
    def fitted(cls, settings: FusionSettings, sensors: SensorKinds) -> FusionSettings:
        settings = settings.resolved(sensors)
        settings.require_suitable(sensors)
        return settings

    @classmethod
    def inputs(cls, settings: FusionSettings) -> tuple[str, ...]:
        return settings.streams

    @classmethod
    def world_inputs(cls, settings: FusionSettings) -> tuple[str, ...]:
        return settings.pose_sources

    @classmethod
    def frame_of(cls, settings: FusionSettings) -> Frame:
        return Frame.WORLD if settings.is_global else Frame.ODOMETRY

    def update(self, measurement: Measurement) -> Estimate | None:
        stream, stamp, scheduler = measurement.stream, measurement.stamp, self._scheduler
        if (reading := validated(measurement, self.calibration, self.warn)) is None:
            return None
        if not scheduler.add(stream, stamp, reading):
            self.warn(too_late(stream, self.settings.max_delay))
            return None
        if stamp <= self._output_stamp or not scheduler.triggers_output(stream, stamp):
            return None
        self._output_stamp, nodes = stamp, scheduler.nodes_for(stream, stamp)
        if not (node := next((e for e in reversed(nodes) if e.record.stamp <= stamp), None)):
            return Estimate(stamp, None, None, Status.INITIALIZING)
        diagnostics = None
        if self._output is None or self._output.node is not node:
            self._output = OnlineOutput(node, self._builder.propagator, self.settings)
            diagnostics = {"slip": node.sources.slip.forward} if self.settings.wheels else {}
        interval = scheduler.buffer.interval(node.record.stamp, stamp)
        return self._output.estimate(interval, diagnostics)

    def finish(self) -> Trajectory | None:
        if not (nodes := self._scheduler.close()):
            return None
        self._records = records = self._builder.records(nodes)
        if not records[-1].is_initialized:
            cause = "too few fixes, or too little motion to observe the heading"
            self.warn(f"The global pose was not initialized at the end: {cause}.")
        pairs = list(pairwise(records))
        restarts = [new for old, new in pairs if new.is_start and old.is_initialized]
        self._warn_at(restarts, "A kidnapping was detected, and the pose reinitialized,")
        faults = [new for old, new in pairs if new.bias_inflation and not old.bias_inflation]
        self._warn_at(faults, "An IMU bias jump was detected, and the biases estimated anew,")
        if not self.settings.smooth:
            return None
        return smooth(records, nodes[-1].sources, self._builder.body_from_imu, self.settings)

    def innovations(self) -> Mapping[str, Innovations]:
        rows: dict[str, list[tuple[int, float, int, bool]]] = {}
        for record in self._records:
            for result in record.gate_results:
                rows.setdefault(result.source, []).append(result[1:])
        columns = {source: zip(*own, strict=True) for source, own in rows.items()}
        return {source: Innovations(*map(np.array, own)) for source, own in columns.items()}

    def _warn_at(self, records: list[NodeRecord], event: str) -> None:
        seconds = [(each.start - self._records[0].stamp) / NANOSECONDS for each in records]
        if seconds:
            self.warn(f"{event} at {', '.join(f'{each:.1f}' for each in seconds)} s.")
