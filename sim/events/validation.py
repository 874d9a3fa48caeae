"""Checks that events fit a rig or a recording, with advice on what to use instead."""

import math
from collections.abc import Mapping, Sequence

from trailbed.core.calibration import (
    CameraCalibration,
    SensorCalibration,
    SensorKinds,
    StereoCalibration,
    WheelCalibration,
)
from trailbed.core.errors import unknown
from trailbed.core.settings import SettingError, under_key
from trailbed.sim.events.event_types import CameraEvent, Kidnap, SensorEvent, Slip, WeatherEvent
from trailbed.sim.events.triggers import Event, Trigger
from trailbed.sim.rig import BUILT_IN_SENSORS, RigSettings

# Advice by event type and key. The key "type" stands for the whole event.
_USE_LIGHT = 'Use "light", the share of the recorded light that is left, as in "light: 0.02".'
_SIMULATION_ONLY = {
    ("deflation", "type"): 'Use "slip" with an "overrun", which makes the wheels overcount.',
    (
        "fog",
        "type",
    ): 'It needs each pixel\'s depth. Use "blur", "lens-dirt" or "lighting".',
    ("camera-bump", "type"): 'It needs a view that was not recorded. Use "blur" or "lens-dirt".',
    ("slip", "friction"): 'Use "surface" or "overrun", as in "overrun: 0.3" for 30 % too fast.',
    ("lighting", "time_of_day"): _USE_LIGHT,
    ("lighting", "clouds"): _USE_LIGHT,
    ("lighting", "headlights"): _USE_LIGHT,
}
_RECORDING_ONLY = {
    ("slip", "overrun"): 'Use "surface" or "friction", from which the slip follows.',
    ("lighting", "light"): 'Use "time_of_day" or "clouds", or an event of the type "exposure".',
}


def check_events_for_rig(events: Sequence[Event], rig: RigSettings) -> None:
    """Raise `SettingError` for the first event that a simulated drive with `rig` cannot have."""
    for index, event in enumerate(events):
        with under_key("events", index):
            _check_keys(event, _RECORDING_ONLY, "applies to a recording, not to a simulated drive")
            _check_sensors(event, rig.kinds, "rig")


def check_events_for_recording(events: Sequence[Event], sensors: SensorKinds) -> None:
    """Raise `SettingError` for the first event that cannot be injected into these streams."""
    for index, event in enumerate(events):
        with under_key("events", index):
            _check_keys(event, _SIMULATION_ONLY, "cannot be injected into a recording")
            if isinstance(event, Slip):
                _check_has(WheelCalibration, "wheel odometry", event, sensors, "recording")
            _check_sensors(event, sensors, "recording")


def check_triggers_before(events: Sequence[Event], end: Trigger, margin: float = 0.0) -> None:
    """Refuse triggers past the drive's `end`, or past it by the fraction `margin` if estimated."""
    # Rounded down, so that the figure in the message is itself allowed.
    exact = Trigger(math.floor(end.value * 100.0) / 100.0, end.unit)
    shown = f"about {Trigger(round(end.value, 0), end.unit)}" if margin else exact
    limit = end.value * (1.0 + margin)
    for index, event in enumerate(events):
        for key, trigger in event.triggers().items():
            is_end = key == "to" and not isinstance(event, Kidnap)
            fits = trigger.value <= limit if is_end else trigger.value < limit
            if trigger.unit == end.unit and key != "ramp" and not fits:
                where = "at" if trigger.value == limit else "past"
                advice = '. Without "to", an event lasts to the end.' * is_end
                problem = f"{trigger} is {where} the end of the drive, which is at {shown}{advice}"
                raise SettingError(problem, "events", index, key)


def check_no_distance_triggers(events: Sequence[Event]) -> None:
    """Refuse triggers in metres, for a recording whose travelled distance is unknown."""
    for index, event in enumerate(events):
        for key, trigger in event.triggers().items():
            if trigger.unit == "m":
                problem = f"the recording has neither truth nor wheels to measure {trigger} by."
                advice = f'Give a time, such as "{trigger.value:g} s".'
                if isinstance(event, Kidnap):
                    advice = 'A kidnapping needs one of them. To hide a stretch, use "dropout".'
                raise SettingError(f"{problem} {advice}", "events", index, key)


def _check_keys(event: Event, unsupported: Mapping[tuple[str, str], str], problem: str) -> None:
    for (event_type, key), advice in unsupported.items():
        if event.type == event_type and getattr(event, key) is not None:
            subject = f"{event_type} " if key == "type" else ""
            raise SettingError(f"{subject}{problem}. {advice}", key)


def _check_has(kind: type, noun: str, event: Event, sensors: SensorKinds, owner: str) -> None:
    """Require a sensor of the `kind` on which an event acts without naming one."""
    if not any(issubclass(each, kind) for each in sensors.values()):
        present = f"Its sensors are: {', '.join(sensors) or 'none'}."
        advice = f" Give it {noun}, or leave the event out." if owner == "rig" else ""
        problem = f"{event.type} needs {noun}, but the {owner} has none. {present}{advice}"
        raise SettingError(problem, "type")


def _check_sensors(event: Event, sensors: SensorKinds, owner: str) -> None:
    if isinstance(event, WeatherEvent):
        _check_has(CameraCalibration, "a camera", event, sensors, owner)
    if isinstance(event, SensorEvent) and (problem := _sensor_problem(event, sensors, owner)):
        raise SettingError(problem, "sensor")
    if not isinstance(event, CameraEvent) or event.side == "both":
        return
    if not issubclass(sensors[event.sensor], StereoCalibration):
        raise SettingError(f'"{event.sensor}" is a single camera. Leave "side" out.', "side")


def _sensor_problem(event: SensorEvent, sensors: SensorKinds, owner: str) -> str | None:
    """Return why the sensor that the event names is missing or of the wrong type, if it is."""
    name, needs_camera = event.sensor, isinstance(event, CameraEvent)
    noun, kind = ("camera", CameraCalibration) if needs_camera else ("sensor", SensorCalibration)
    fitting = [each for each in sensors if issubclass(sensors[each], kind)]
    if name in fitting:
        return None
    choices = f" Choose from {', '.join(fitting)}." if fitting else ""
    named_kind = sensors.get(name, BUILT_IN_SENSORS.get(name))
    if named_kind is None:
        return unknown(noun, name, fitting)
    if not issubclass(named_kind, kind):
        return f'{event.type} needs a camera, which "{name}" is not.{choices}'
    advice = f' Give it one under "rig.{name}".' if owner == "rig" else ""
    return f'the {owner} has no "{name}".{advice}{choices}'
