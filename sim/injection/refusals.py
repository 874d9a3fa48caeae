"""Why an event cannot befall a drive, and what to use in its place."""

import math
from collections.abc import Sequence

from trailbed.core.calibration import CameraCalibration, Sensors, StereoCalibration
from trailbed.core.errors import unknown
from trailbed.core.settings import SettingError
from trailbed.sim.events import (
    CameraBump,
    CameraEvent,
    Deflation,
    Event,
    Fog,
    Kidnap,
    Lighting,
    SensorEvent,
    Slip,
)
from trailbed.sim.marks import Mark
from trailbed.sim.rig import BUILT_IN_SENSORS

_DARKEN = 'Use "light", the share of the recorded light that is left, as in "light: 0.02".'
_TYPES_TO_SIMULATE = {
    Deflation: 'Use "slip" with an "overrun", which makes the wheels overcount.',
    Fog: 'It needs each pixel\'s depth. Use "blur", "lens-dirt", or "lighting" with "light".',
    CameraBump: 'It needs a view that was not recorded. Use "blur" or "lens-dirt".',
}
_KEYS_TO_SIMULATE = {
    (Slip, "friction"): 'Use "surface" or "overrun", as in "overrun: 0.3" for 30 % too fast.',
    (Lighting, "time_of_day"): _DARKEN,
    (Lighting, "clouds"): _DARKEN,
    (Lighting, "headlights"): _DARKEN,
}
_KEYS_TO_INJECT = {
    (Slip, "overrun"): 'Use "surface" or "friction", from which the slip follows.',
    (Lighting, "light"): 'Use "time_of_day" or "clouds", or an event of the type "exposure".',
}


def refuse_in_simulation(events: Sequence[Event]) -> None:
    for index, event in enumerate(events):
        for (kind, key), advice in _KEYS_TO_INJECT.items():
            if isinstance(event, kind) and getattr(event, key) is not None:
                problem = f"applies to a recording, not to a simulated drive. {advice}"
                raise SettingError(problem, "events", index, key)


def refuse_in_recording(events: Sequence[Event], sensors: Sensors) -> None:
    for index, event in enumerate(events):
        if advice := _TYPES_TO_SIMULATE.get(type(event)):
            problem = f"{event.type} cannot be injected into a recording. {advice}"
            raise SettingError(problem, "events", index, "type")
        for (kind, key), advice in _KEYS_TO_SIMULATE.items():
            if isinstance(event, kind) and getattr(event, key) is not None:
                problem = f"cannot be injected into a recording. {advice}"
                raise SettingError(problem, "events", index, key)
        if misfit := _misfit(event, sensors):
            raise SettingError(misfit[1], "events", index, misfit[0])


def refuse_marks_past(events: Sequence[Event], end: Mark) -> None:
    # Rounded down, so that the figure in the message is itself allowed.
    shown = Mark(math.floor(end.value * 100.0) / 100.0, end.unit)
    for index, event in enumerate(events):
        for key, mark in event.marks().items():
            may_touch = key == "to" and not isinstance(event, Kidnap)
            fits = mark.value <= end.value if may_touch else mark.value < end.value
            if mark.unit == end.unit and key != "ramp" and not fits:
                where = "at" if mark.value == end.value else "past"
                advice = '. Without "to", an event lasts to the end.' * may_touch
                problem = f"{mark} is {where} the end of the drive, which is at {shown}{advice}"
                raise SettingError(problem, "events", index, key)


def refuse_distances(events: Sequence[Event]) -> None:
    """For a recording that does not say how far it has come."""
    for index, event in enumerate(events):
        for key, mark in event.marks().items():
            if mark.unit == "m":
                advice = (
                    'A kidnapping needs one of them. To hide a stretch, use "dropout".'
                    if isinstance(event, Kidnap)
                    else f'Give a time, such as "{mark.value:g} s".'
                )
                problem = f"the recording has neither truth nor wheels to measure {mark} by."
                raise SettingError(f"{problem} {advice}", "events", index, key)


def _misfit(event: Event, sensors: Sensors) -> tuple[str, str] | None:
    """The key to blame, and why."""
    cameras = [name for name, kind in sensors.items() if issubclass(kind, CameraCalibration)]
    present = f"Its sensors are: {', '.join(sensors) or 'none'}."
    if isinstance(event, Slip) and "wheels" not in sensors:
        return "type", f'slip needs "wheels", which the recording lacks. {present}'
    if isinstance(event, Lighting | CameraEvent) and not cameras:
        return "type", f"{event.type} needs a camera, which the recording lacks. {present}"
    if isinstance(event, CameraEvent):
        if event.sensor not in cameras:
            choice = f"Choose from {', '.join(cameras)}."
            return "sensor", f'the recording has no camera "{event.sensor}". {choice}'
        if event.side != "both" and not issubclass(sensors[event.sensor], StereoCalibration):
            return "side", f'"{event.sensor}" is a single camera. Leave "side" out.'
    if isinstance(event, SensorEvent) and event.sensor not in sensors:
        if event.sensor in BUILT_IN_SENSORS:
            return "sensor", f'the recording has no "{event.sensor}". {present}'
        return "sensor", unknown("sensor", event.sensor, sensors)
    return None
