"""Everything that decides a simulated drive, checked as a whole before any work starts."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from trailbed.core.errors import unknown
from trailbed.core.formats.yaml_document import tidy_key
from trailbed.core.settings import Seed, SettingError, Settings
from trailbed.sim.conditions import Conditions
from trailbed.sim.events import EVENT_TYPES, CameraEvent, Event, Kidnap, SensorEvent
from trailbed.sim.marks import Mark
from trailbed.sim.rig import BUILT_IN_SENSORS, RigSettings
from trailbed.sim.vehicle.course import Course
from trailbed.sim.vehicle.itinerary import time_lost
from trailbed.sim.vehicle.settings import DriveSettings, Stop
from trailbed.worlds.meshes.placed import check_props
from trailbed.worlds.route_layout import RouteSettings
from trailbed.worlds.sites.site import Site
from trailbed.worlds.world import WorldSettings

MAX_DURATION = 7200.0
"""s. The whole motion is kept in memory."""
_MIN_DISTANCE = 1.0
"""m"""
_DURATION_MARGIN = 1.05
"""A drive may take a little longer than planned, so a time that close to its end is allowed."""


def _parse_event(given: Any) -> Event:
    if isinstance(given, Event):
        return given
    if not isinstance(given, Mapping):
        raise SettingError('expected an event, such as "{type: slip, from: 20 m, to: 60 m}"')
    key = next((key for key in given if tidy_key(key) == "type"), None)
    if key is None:
        raise SettingError(f'needs a "type". Choose from {", ".join(sorted(EVENT_TYPES))}.')
    kinds = {tidy_key(name): kind for name, kind in EVENT_TYPES.items()}
    if tidy_key(given[key]) not in kinds:
        raise SettingError(unknown("event type", given[key], EVENT_TYPES), key)
    return kinds[tidy_key(given[key])].model_validate(given)


Events = tuple[Annotated[SerializeAsAny[Event], BeforeValidator(_parse_event)], ...]


class Plan(Settings):
    seed: Seed = Field(0, description="of the world, the route's bends and all noise")
    world: WorldSettings = Field(default_factory=lambda: WorldSettings.model_validate("forest"))
    route: RouteSettings = RouteSettings()
    drive: DriveSettings = DriveSettings()
    rig: RigSettings = Field(default_factory=RigSettings)
    conditions: Conditions = Conditions()
    events: Events = Field((), description="what goes wrong, each with its `type`")

    @property
    def world_seed(self) -> int:
        return self.seed if self.world.seed is None else self.world.seed

    @property
    def site_files(self) -> list[Path]:
        """The user's files that the world and the route are made from."""
        return [*self.world.files, *filter(None, [self.route.gpx])]

    def site(self) -> Site:
        return Site(self.world, self.route, self.world_seed)

    def course(self) -> Course:
        return Course(self.site().route, self.drive)

    def expected_duration(self, course: Course) -> float:
        """Seconds until the finish at the planned speed, with stops and kidnappings."""
        kidnaps = [event for event in self.events if isinstance(event, Kidnap)]
        pending: list[Stop | Kidnap] = [*self.drive.stops, *kidnaps]
        # A leg of the drive began at `station`, and passes a later one at `offset + time_to` it.
        station, began, offset = 0.0, 0.0, course.start_time

        def due(halt: Stop | Kidnap) -> float:
            mark = Mark(halt.at, "m") if isinstance(halt, Stop) else halt.at
            if mark.unit == "s":
                return max(mark.value, began)
            return offset + course.time_to(mark.value) if mark.value >= station else math.inf

        whole = course.time_to(course.finish)
        while pending and due(first := min(pending, key=due)) < offset + whole:
            pending.remove(first)
            began = due(first)
            if isinstance(first, Stop):
                station = first.at - first.reverse
                began += time_lost(first, self.drive, course)
            else:
                station = first.to.value
            offset = began - course.time_to(station)
        return offset + whole

    @model_validator(mode="after")
    def _can_be_driven(self) -> Self:
        if self.drive.laps > 1.0 and not self.route.closed:
            raise SettingError("an open route can be driven only once", "drive", "laps")
        site = self.site()
        # Only world and route together settle the origin, and a resolved scenario is to state it.
        object.__setattr__(self, "world", self.world.model_copy(update={"origin": site.origin}))
        course = Course(site.route, self.drive)
        site.require_drivable(course.finish)
        check_props(self.world.props, site.route)
        if course.finish < _MIN_DISTANCE:
            raise SettingError(f"the drive must be at least {_MIN_DISTANCE:g} m long", "drive")
        for index, stop in enumerate(self.drive.stops):
            if stop.at >= course.finish:
                problem = f"must come before the end of the drive, which is at {course.finish:g} m"
                raise SettingError(problem, "drive", "stops", index, "at")
        self._refuse_marks_past(Mark(course.finish, "m"), course.finish)
        duration = self.expected_duration(course)
        if duration > MAX_DURATION:
            raise SettingError(
                f"would take {duration:.0f} s, and the limit is {MAX_DURATION:g} s. "
                "Drive faster or less far.",
                "drive",
            )
        self._refuse_marks_past(Mark(round(duration, 0), "s"), duration * _DURATION_MARGIN)
        return self

    @model_validator(mode="after")
    def _events_befall_the_rigs_sensors(self) -> Self:
        for index, event in enumerate(self.events):
            if isinstance(event, SensorEvent) and (problem := _misfit(event, self.rig)):
                raise SettingError(problem, "events", index, "sensor")
            if isinstance(event, CameraEvent) and event.side != "both" and event.sensor != "stereo":
                problem = f'"{event.sensor}" is a single camera. Leave "side" out.'
                raise SettingError(problem, "events", index, "side")
        return self

    def _refuse_marks_past(self, end: Mark, limit: float) -> None:
        about = "about " if end.unit == "s" else ""
        for index, event in enumerate(self.events):
            for key, mark in _marks(event):
                # Only the end of a stretch may coincide with the end of the drive.
                may_touch = key == "to" and not isinstance(event, Kidnap)
                fits = mark.value <= limit if may_touch else mark.value < limit
                if mark.unit == end.unit and not fits:
                    where = "at" if mark.value == limit else "past"
                    problem = f"{mark} is {where} the end of the drive, which is at {about}{end}"
                    raise SettingError(problem, "events", index, key)


def _misfit(event: SensorEvent, rig: RigSettings) -> str | None:
    """Why it cannot befall the sensor that it names, and what to do."""
    name, needs_camera = event.sensor, isinstance(event, CameraEvent)
    fitting = rig.camera_streams if needs_camera else rig.streams
    if name in fitting:
        return None
    choice = f"Choose from {', '.join(fitting)}." if fitting else "The rig has none."
    if needs_camera and name != "stereo" and name in (*rig.streams, *BUILT_IN_SENSORS):
        return f'{event.type} needs a camera, which "{name}" is not. {choice}'
    if name in BUILT_IN_SENSORS:
        other = f" {choice}" if needs_camera and fitting else ""
        return f'the rig has no "{name}". Give it one under "rig.{name}".{other}'
    return unknown("camera" if needs_camera else "sensor", name, fitting)


def _marks(event: Event) -> Iterator[tuple[str, Mark]]:
    """Its moments, each with the key that a file gives it. A ramp is a span, not a moment."""
    for name, field in type(event).model_fields.items():
        if name != "ramp" and isinstance(mark := getattr(event, name), Mark):
            yield field.alias or name, mark
