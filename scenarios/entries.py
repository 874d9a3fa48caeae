"""One item of a scenario's `estimators`: what runs, under which label, and with what settings."""

import os
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationError, ValidationInfo

from trailbed.core.calibration import SensorKinds
from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.yaml_document import tidy_key, value_of
from trailbed.core.settings import SettingError, Settings, tidy_name
from trailbed.scenarios.outside.settings import (
    BODY,
    ClassSettings,
    CommandSettings,
    Outside,
    PoseFileSettings,
    TrajectorySettings,
)
from trailbed.scenarios.setting_paths import map_paths, paths_in, with_texts_replaced
from trailbed.system.estimator import Estimator, Frame
from trailbed.system.localizer import Localizer, LocalizerSettings
from trailbed.system.mapper import Mapper, MapperSettings
from trailbed.system.plugins.locating import (
    default_label,
    file_named,
    installed,
    locate,
    names_code,
    usable,
)
from trailbed.system.plugins.sources import Sources, sources_of
from trailbed.system.registry import ESTIMATORS

_LABEL = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")
_KEYS_OF_AN_ENTRY = {"name", "label", *ClassSettings.model_fields}
_POSE_FILES: dict[str, type[PoseFileSettings]] = {
    "command": CommandSettings,
    "trajectory": TrajectorySettings,
}


@dataclass(frozen=True)
class Entry:
    name: str
    """A built-in estimator's, `file.py:Class` or `module:Class`. For a program, any name."""
    label: str
    """What checks, other estimators and the results call it."""
    kind: type[Estimator] | None
    """None for a program or a trajectory file."""
    settings: Settings
    outside: Outside | None = None
    """Where it lies and how it is run, unless it is built in."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The streams that it is fed as the drive is played."""
        return () if self.kind is None else tuple(self.kind.inputs(self.settings))

    @property
    def sensors_named(self) -> tuple[str, ...]:
        """Those that the drive must have for a program, a file or a mapper."""
        named: list[str | None] = []
        if isinstance(self.settings, MapperSettings):
            named.append(self.settings.sensor)
        if isinstance(self.outside, CommandSettings):
            named += ["stereo"] if self.outside.layout == "kitti" else self.outside.needs or ()
        if isinstance(self.outside, PoseFileSettings) and self.outside.poses_of != BODY:
            named.append(self.outside.poses_of)
        return tuple(filter(None, named))

    @property
    def frame(self) -> Frame:
        if isinstance(self.outside, PoseFileSettings):
            return self.outside.frame
        assert self.kind is not None
        return self.kind.frame_of(self.settings)

    @property
    def map_file(self) -> str | None:
        """The name under which its map is stored, if it has one."""
        kind = self.kind
        if kind and not kind.map_file and issubclass(kind, Localizer):
            kind = kind.taught_by
        return kind.map_file if kind else None

    @property
    def is_localizer(self) -> bool:
        """Whether it is given a map."""
        return self.teacher is not None or self.given_map is not None

    @property
    def is_mapper(self) -> bool:
        return self.kind is not None and issubclass(self.kind, Mapper)

    @property
    def given_map(self) -> Path | None:
        return self.settings.map if isinstance(self.settings, LocalizerSettings) else None

    @property
    def teacher(self) -> type[Estimator] | None:
        """What makes its map from the teach drive, if it needs that."""
        kind = self.kind
        return kind.teacher(self.settings) if kind and issubclass(kind, Localizer) else None

    def fitted(self, sensors: SensorKinds) -> "Entry":
        if self.kind is None:
            return self
        return replace(self, settings=self.kind.fitted(self.settings, sensors))

    def teacher_settings(self, sensors: SensorKinds) -> Settings:
        """For a teach drive with these sensors."""
        assert self.teacher is not None
        return self.teacher.fitted(self._settings_for(self.teacher), sensors)

    def _settings_for(self, teacher: type[Estimator]) -> Settings:
        kind = teacher.settings_type
        shared = kind.model_fields.keys() & type(self.settings).model_fields.keys()
        settings = kind.model_construct(**{key: getattr(self.settings, key) for key in shared})
        return map_paths(settings, self.outside.path) if self.outside else settings

    @property
    def setting_paths(self) -> frozenset[Path]:
        """The values of the type `Path` in its settings and its teacher's, which are absolute."""
        teacher = self.teacher
        return frozenset(paths_in([self.settings, teacher and self._settings_for(teacher)]))

    def with_relative_paths(self, content: Any) -> Any:
        """Make the paths in written settings start at its folder, so that a project can move."""
        folder = self.outside.folder if self.outside else Path()
        relative = {str(path): os.path.relpath(path, folder) for path in self.setting_paths}
        return with_texts_replaced(content, relative)

    def sources(self) -> Sources:
        """The user's files that its results depend on."""
        outside, found, named = self.outside, [], list(self.setting_paths)
        if outside is None:
            return Sources(_files_in(named), frozenset())
        named += map(outside.path, outside.files)
        if isinstance(outside, TrajectorySettings):
            named.append(outside.path(outside.trajectory))
        elif isinstance(outside, CommandSettings):
            words = (part for word in outside.command for part in {word, word.partition("=")[2]})
            named += filter(_is_file, {*map(outside.path, words), *outside.installed_files})
            found += [sources_of(module, outside.folder) for module in outside.python_modules]
        elif (file := file_named(self.name, outside.folder)) is not None:
            named.append(file)
        else:
            found.append(sources_of(re.split("[.:]", self.name)[0], outside.folder))
        found += [sources_of(path, path.parent) for path in named if path.suffix.lower() == ".py"]
        return Sources(
            _files_in(named).union(*(each.files for each in found)),
            frozenset().union(*(each.roots for each in found)),
        )


def known_names() -> set[str]:
    return {*ESTIMATORS, *installed()}


def unknown_estimator(name: object, known: Iterable[str]) -> str:
    if str(name).lower().endswith(".py"):
        return f'name the class too, as in "{name}:MyFilter"'
    return unknown("estimator", name, known)


def label_of(written: object) -> str:
    """The label of an entry as a file has it, before it is validated."""
    by_key = {tidy_key(key): value for key, value in _as_mapping(written).items()}
    name = _name_of(by_key.get("name"))
    return tidy_name(by_key.get("label") or (default_label(name) if names_code(name) else name))


def labels_of(scenario: Mapping[str, Any]) -> list[str]:
    listed = value_of(scenario, "estimators")
    return [label_of(entry) for entry in listed] if isinstance(listed, list) else []


def is_built_in(written: object) -> bool:
    by_key = {tidy_key(key): value for key, value in _as_mapping(written).items()}
    return tidy_name(by_key.get("name")) in ESTIMATORS and not by_key.keys() & _POSE_FILES.keys()


def parse_entry(written: Any, context: Mapping[str, Any] | None = None) -> Entry:
    if isinstance(written, Entry):
        return written
    mapping = _as_mapping(written)
    by_key = {tidy_key(key): value for key, value in mapping.items()}
    if by_key.get("name") is None:
        raise SettingError('needs a "name", as in {name: octomap, resolution: 0.1}')
    given = {key: value for key, value in mapping.items() if tidy_key(key) not in ("name", "label")}
    name, label = by_key["name"], label_of(mapping)
    file_key = next((key for key in _POSE_FILES if key in by_key), None)

    if file_key and not isinstance(name, type) and not names_code(str(name)):
        outside = _POSE_FILES[file_key].model_validate(given, context=context)
        entry = Entry(tidy_name(name), label, None, Settings(), outside)
    elif (kind := ESTIMATORS.get(tidy_name(name))) is not None:
        settings = kind.settings_type.model_validate(given, context=context)
        beside = Outside.model_validate({}, context=context)
        entry = Entry(tidy_name(name), label, kind, map_paths(settings, beside.path))
    else:
        entry = _class_entry(name, label, given, context)
    if not _LABEL.fullmatch(label):
        raise SettingError('it names a folder, so it may hold only a-z, 0-9 and "-"', "label")
    return entry


def _class_entry(
    name: Any, label: str, given: Mapping[str, Any], context: Mapping[str, Any] | None
) -> Entry:
    reference = installed().get(tidy_name(name), _name_of(name))
    if not names_code(reference):
        raise SettingError(unknown_estimator(name, known_names()))
    ours = {key: given[key] for key in given if tidy_key(key) in ClassSettings.model_fields}
    # Another process may have no way to import a class that was given as such.
    defaults = {"isolate": False} if isinstance(name, type) and "isolate" not in ours else {}
    outside = ClassSettings.model_validate(defaults | ours, context=context)
    try:
        kind = usable(name, name.__name__) if isinstance(name, type) else None
        kind = kind or locate(reference, outside.folder)
    except InputError as error:
        raise SettingError(str(error)) from None
    if taken := sorted(kind.settings_type.model_fields.keys() & _KEYS_OF_AN_ENTRY):
        raise SettingError(f'its setting "{taken[0]}" is also a key of every entry. Rename it.')
    if issubclass(kind, Localizer) and not issubclass(kind.settings_type, LocalizerSettings):
        raise SettingError("the settings_type of a Localizer must derive from LocalizerSettings")
    theirs = {key: value for key, value in given.items() if key not in ours}
    settings = kind.settings_type.model_validate(theirs, context={"folder": outside.folder})
    settings = map_paths(settings, outside.path)
    _refuse_invalid_defaults(settings, outside.folder)
    entry = Entry(reference, label, kind, settings, outside)
    if issubclass(kind, Localizer) and not entry.is_localizer and not entry.map_file:
        raise SettingError('it would have no map. Give its class a "taught_by", or it a "map".')
    return entry


def _refuse_invalid_defaults(settings: Settings, folder: Path) -> None:
    """pydantic trusts defaults, but settings are written out and read again for each run."""
    try:
        type(settings).model_validate(settings.model_dump(), context={"folder": folder})
    except ValidationError as error:
        mistake = error.errors()[0]
        raise SettingError(
            f'its setting "{".".join(map(str, mistake["loc"]))}" has a default that it would '
            f"refuse: {mistake['input']!r}. For no value or no limit, use `float | None = None`."
        ) from None


def _format_entry(entry: Entry) -> dict[str, Any]:
    label = {} if entry.label == entry.name else {"label": entry.label}
    outside = {} if entry.outside is None else entry.outside.model_dump(mode="json")
    own = entry.settings.model_dump(mode="json")
    # A set's order differs from process to process, which would make it a new scenario each time.
    sets = [key for key, value in entry.settings.model_dump().items() if isinstance(value, Set)]
    own |= {key: sorted(own[key], key=str) for key in sets}
    return {"name": entry.name, **label, **outside, **own}


def _validate_entry(written: Any, info: ValidationInfo) -> Entry:
    return parse_entry(written, info.context)


EntrySetting = Annotated[Entry, PlainValidator(_validate_entry), PlainSerializer(_format_entry)]


def _as_mapping(written: object) -> Mapping[str, Any]:
    return written if isinstance(written, Mapping) else {"name": written}


def _name_of(name: object) -> str:
    return f"{name.__module__}:{name.__qualname__}" if isinstance(name, type) else str(name).strip()


def _files_in(paths: Iterable[Path]) -> frozenset[Path]:
    return frozenset(file for path in paths for file in (path, *path.rglob("*")) if _is_file(file))


def _is_file(path: Path) -> bool:
    try:
        return "__pycache__" not in path.parts and path.is_file()
    except OSError:  # An argument that is no path may be too long for one.
        return False
