"""`fusion` behind the estimator interface."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from trailbed.core.calibration import Calibration, SensorKinds
from trailbed.core.innovations import Innovations
from trailbed.core.measurements import Estimate, Measurement, Status
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator, Frame, Stack
from trailbed.system.filters.history import too_late
from trailbed.system.fusion.course import Course
from trailbed.system.fusion.link import Link, Record
from trailbed.system.fusion.linking import Linker
from trailbed.system.fusion.online import Outlook
from trailbed.system.fusion.readings import reading_of
from trailbed.system.fusion.schedule import Schedule, node_period
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.smoother import smoothed


class Fusion(Estimator):
    """One factor graph over whatever sensors and estimators there are, trusting each while it can.

    Without GPS or a localizer its frame is nearly level, and starts at the body's first pose.
    """

    frame = Frame.WORLD
    settings_type = FusionSettings
    settings: FusionSettings

    def __init__(self, calibration: Calibration, settings: FusionSettings) -> None:
        super().__init__(calibration, settings)
        if settings.gps is not None:
            calibration.required_origin()
        linker = Linker(calibration, settings, node_period(calibration, settings), self.warn)
        self._reckoner, self._course = linker.reckoner, Course(linker, settings)
        self._schedule = Schedule(self._course, calibration, settings)
        self._outlook: Outlook | None = None
        self._answered = -(2**62)
        self._records: list[Record] = []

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
        stream, stamp, schedule = measurement.stream, measurement.stamp, self._schedule
        if (reading := reading_of(measurement, self.calibration, self.warn)) is None:
            self.warn(f'Readings of "{stream}" that cannot be true are left out.')
            return None
        if not schedule.add(stream, stamp, reading):
            self.warn(too_late(stream, self.settings.max_delay))
            return None
        if stamp <= self._answered or not schedule.sets_the_pace(stream, stamp):
            return None
        self._answered, links = stamp, schedule.links_for(stream, stamp)
        if not (link := next((e for e in reversed(links) if e.record.stamp <= stamp), None)):
            return Estimate(stamp, None, None, Status.INITIALIZING)
        diagnostics = None
        if self._outlook is None or self._outlook.link is not link:
            self._outlook = Outlook(link, self._reckoner, self.settings)
            diagnostics = self._diagnostics(link)
        return self._outlook.estimate(schedule.inbox.stretch(link.record.stamp, stamp), diagnostics)

    def finish(self) -> Trajectory | None:
        if not (links := self._schedule.close()):
            return None
        self._records = self._course.records(links)
        self._tell_what_happened()
        if not self.settings.smooth:
            return None
        return smoothed(
            self._records, links[-1].memory, self._reckoner.body_from_hub, self.settings
        )

    def innovations(self) -> Mapping[str, Innovations]:
        rows: dict[str, list[tuple[int, float, int, bool]]] = {}
        for record in self._records:
            for verdict in record.verdicts:
                rows.setdefault(verdict.source, []).append(verdict[1:])
        return {
            name: Innovations(*map(np.array, zip(*own, strict=True))) for name, own in rows.items()
        }

    def _diagnostics(self, link: Link) -> dict[str, float]:
        return {"slip": link.memory.grip.forward_slip} if self.settings.wheels else {}

    def _tell_what_happened(self) -> None:
        first, pairs = self._records[0].stamp, list(pairwise(self._records))
        if not self._records[-1].is_placed:
            self.warn("It ended without a place: it had too few fixes, or moved too little.")
        events = {
            "Its sources put it elsewhere, so it started afresh": [
                new for old, new in pairs if new.is_start and old.is_placed
            ],
            "The other sources contradicted its IMU, so it learnt the biases anew": [
                new for old, new in pairs if new.imu_doubt and not old.imu_doubt
            ],
        }
        for what, records in events.items():
            times = [f"{(each.start - first) / NANOSECONDS:.1f}" for each in records]
            if times:
                self.warn(f"{what} at {', '.join(times)} s.")
