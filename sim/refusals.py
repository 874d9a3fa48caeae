"""Why an event cannot befall a drive, and what to use in its place."""

import math
from collections.abc import Sequence

from trailbed.core.calibration import CameraCalibration, SensorKinds, StereoCalibration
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
    WeatherEvent,
)
from trailbed.sim.marks import Mark
from trailbed.sim.rig import BUILT_IN_SENSORS, RigSettings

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


def refuse_in_simulation(events: Sequence[Event], rig: RigSettings) -> None:
    for index, event in enumerate(events):
        for (kind, key), advice in _KEYS_TO_INJECT.items():
            if isinstance(event, kind) and getattr(event, key) is not None:
                problem = f"applies to a recording, not to a simulated drive. {advice}"
                raise SettingError(problem, "events", index, key)
        if isinstance(event, WeatherEvent) and not rig.camera_streams:
            problem = (
                f"{event.type} acts on cameras alone, and the rig has none. Its sensors are: "
                f"{', '.join(rig.streams) or 'none'}. Give it a camera, or leave the event out."
            )
            raise SettingError(problem, "events", index, "type")
        if isinstance(event, SensorEvent) and (lack := _lacking_in_rig(event, rig)):
            raise SettingError(lack, "events", index, "sensor")
        _refuse_a_single_cameras_side(event, index, rig.kinds)


def refuse_in_recording(events: Sequence[Event], sensors: SensorKinds) -> None:
    for index, event in enumerate(events):
        if advice := _TYPES_TO_SIMULATE.get(type(event)):
            problem = f"{event.type} cannot be injected into a recording. {advice}"
            raise SettingError(problem, "events", index, "type")
        for (kind, key), advice in _KEYS_TO_SIMULATE.items():
            if isinstance(event, kind) and getattr(event, key) is not None:
                problem = f"cannot be injected into a recording. {advice}"
                raise SettingError(problem, "events", index, key)
        if misfit := _lacking_in_recording(event, sensors):
            raise SettingError(misfit[1], "events", index, misfit[0])
        _refuse_a_single_cameras_side(event, index, sensors)


def refuse_marks_past(events: Sequence[Event], end: Mark, margin: float = 0.0) -> None:
    """An end that is only expected may be passed by the share `margin`."""
    # Rounded down, so that the figure in the message is itself allowed.
    exact = Mark(math.floor(end.value * 100.0) / 100.0, end.unit)
    shown = f"about {Mark(round(end.value, 0), end.unit)}" if margin else exact
    limit = end.value * (1.0 + margin)
    for index, event in enumerate(events):
        for key, mark in event.marks().items():
            may_touch = key == "to" and not isinstance(event, Kidnap)
            fits = mark.value <= limit if may_touch else mark.value < limit
            if mark.unit == end.unit and key != "ramp" and not fits:
                where = "at" if mark.value == limit else "past"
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


def _lacking_in_recording(event: Event, sensors: SensorKinds) -> tuple[str, str] | None:
    """The key to blame, and why."""
    cameras = [name for name, kind in sensors.items() if issubclass(kind, CameraCalibration)]
    present = f"Its sensors are: {', '.join(sensors) or 'none'}."
    if isinstance(event, Slip) and "wheels" not in sensors:
        return "type", f'slip needs "wheels", which the recording lacks. {present}'
    if isinstance(event, Lighting | CameraEvent) and not cameras:
        return "type", f"{event.type} needs a camera, which the recording lacks. {present}"
    if isinstance(event, CameraEvent) and event.sensor not in cameras:
        choice = f"Choose from {', '.join(cameras)}."
        return "sensor", f'the recording has no camera "{event.sensor}". {choice}'
    if isinstance(event, SensorEvent) and event.sensor not in sensors:
        if event.sensor in BUILT_IN_SENSORS:
            return "sensor", f'the recording has no "{event.sensor}". {present}'
        return "sensor", unknown("sensor", event.sensor, sensors)
    return None


def _lacking_in_rig(event: SensorEvent, rig: RigSettings) -> str | None:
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


def _refuse_a_single_cameras_side(event: Event, index: int, sensors: SensorKinds) -> None:
    if not isinstance(event, CameraEvent) or event.side == "both":
        return
    if not issubclass(sensors[event.sensor], StereoCalibration):
        problem = f'"{event.sensor}" is a single camera. Leave "side" out.'
        raise SettingError(problem, "events", index, "side")
