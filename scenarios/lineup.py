"""Which estimators a scenario runs, and in what order."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from trailbed.core.calibration import SensorKinds
from trailbed.core.errors import unknown
from trailbed.core.settings import SettingError
from trailbed.scenarios.entries import Entry, known_names, parse_entry
from trailbed.sim.rig import BUILT_IN_SENSORS
from trailbed.system.estimator import Frame
from trailbed.system.fusion.settings import FusionSettings

DEFAULT_ESTIMATORS = ("ekf-local", "ekf-global", "inertial-ekf", "stereo-odometry", "octomap")
DEFAULT_LOCALIZER = "topometric"
"""Joins them where there is a teach drive."""
_FUSED_LOCALIZERS = ("topometric", "keyframe-pnp", "lidar-mcl")


def complete_lineup(
    listed: Sequence[Entry], sensors: SensorKinds, only: Collection[str] | None, is_taught: bool
) -> tuple[Entry, ...]:
    """The entries to run: those listed or else the defaults, and any whose poses they need.

    `only` narrows the list down by label. Errors are blamed on an index into `listed`.
    """
    if not listed:
        available = {*sensors}
        for entry in map(parse_entry, DEFAULT_ESTIMATORS):
            if available.issuperset(entry.inputs):
                available.add(entry.label)
        defaults = [parse_entry(name) for name in DEFAULT_ESTIMATORS if name in available]
        with suppress(SettingError):
            defaults += [parse_entry(DEFAULT_LOCALIZER).fitted(sensors)] if is_taught else []
        return tuple(defaults)

    localizers = _localizers(listed, sensors, is_taught)
    listed = [_with_localizers(entry, localizers, sensors) for entry in listed]
    by_label: dict[str, Entry] = {}
    for index, entry in enumerate(listed):
        if entry.label in (*BUILT_IN_SENSORS, *sensors):
            raise SettingError(f'"{entry.label}" is the name of a sensor', index, "label")
        if by_label.setdefault(entry.label, entry) is not entry:
            raise SettingError(f'"{entry.label}" is listed twice. Give one a "label".', index)
    known = {"fusion": _with_localizers(parse_entry("fusion"), localizers, sensors)} | by_label
    lineup: dict[str, Entry] = {}
    for index, entry in enumerate(listed):
        if only is None or entry.label in only:
            try:
                lineup |= _with_sources(entry, known, sensors)
            except SettingError as error:
                raise SettingError(str(error), index) from None
    return tuple(lineup.values())


def _localizers(listed: Sequence[Entry], sensors: SensorKinds, is_taught: bool) -> list[str]:
    """Those that `fusion` takes unless it is told: the listed, or else the usual that suit."""
    found = [each.label for each in listed if each.is_localizer and each.frame == Frame.WORLD]
    for name in _FUSED_LOCALIZERS if is_taught and not found else ():
        with suppress(SettingError):
            found.append(parse_entry(name).fitted(sensors).label)
    return found


def _with_localizers(entry: Entry, localizers: Sequence[str], sensors: SensorKinds) -> Entry:
    if not isinstance(entry.settings, FusionSettings):
        return entry
    others = [each for each in localizers if each != entry.settings.odometry]
    return replace(entry, settings=entry.settings.resolved(sensors, others))


def _with_sources(
    entry: Entry,
    listed: Mapping[str, Entry],
    sensors: SensorKinds,
    waiting: Sequence[str] = (),
) -> dict[str, Entry]:
    """By label: the estimators whose poses `entry` needs, then `entry`.

    `waiting` is the chain of labels that led to it, each in need of the next one's poses.
    """
    if entry.label in waiting:
        circle = " needs ".join([*waiting[waiting.index(entry.label) :], entry.label])
        raise SettingError(f"poses cannot go round in a circle: {circle}")
    try:
        entry = entry.fitted(sensors)
    except SettingError as error:
        raise SettingError(f"{entry.label} {error}") from None
    sources: dict[str, Entry] = {}
    if entry.kind is not None and not entry.inputs:
        example = 'needs = ("imu", "wheels")'
        raise SettingError(f"{entry.label} would be fed nothing. Give its class {example}.")
    for stream in (*entry.inputs, *entry.sensors_named):
        if stream in sensors:
            continue
        if stream in (*BUILT_IN_SENSORS, *entry.sensors_named):
            present = ", ".join(sensors) or "none"
            raise SettingError(f'{entry.label} needs "{stream}", but the sensors are: {present}')
        if stream not in listed and stream not in known_names():
            kind, others = ("source of poses", ["rtk"]) if entry.is_mapper else ("stream", sensors)
            raise SettingError(unknown(kind, stream, {*listed, *known_names(), *others}))
        source = listed.get(stream) or parse_entry(stream)
        if source.is_mapper:
            raise SettingError(f'"{stream}" makes a map, and gives no poses')
        sources |= _with_sources(source, listed, sensors, [*waiting, entry.label])
        must_be_global = entry.kind and stream in entry.kind.world_inputs(entry.settings)
        if must_be_global and sources[stream].frame != Frame.WORLD:
            raise SettingError(
                f'{entry.label} needs poses in the world frame, not those of "{stream}"'
            )
    return sources | {entry.label: entry}
