"""Putting a rig file's content into a scenario, where `--set` can reach it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trailbed.core.formats.rig_file import FORMAT, read_rig_document
from trailbed.core.formats.yaml_document import Place, YamlDocument, spelling_of, tidy_key, value_of
from trailbed.core.settings import merged
from trailbed.scenarios.overrides import opened
from trailbed.scenarios.paths import anchored_at, with_presets_moved


def inline_recorded_rigs(document: YamlDocument) -> None:
    """For `rig: FILE` and `rig: {preset: FILE, ...}`, in each drive that is a recording."""
    for place in ((), ("teach",)):
        drive = _drive_at(document, place)
        if not isinstance(drive, Mapping) or value_of(drive, "recording") is None:
            continue
        written = value_of(drive, "rig")
        changes = dict(written) if isinstance(written, Mapping) else {"preset": written}
        if not isinstance(name := changes.pop(spelling_of(changes, "preset"), None), str):
            continue
        path = document.folder / Path(name).expanduser()
        if not path.is_file():
            problem = f'there is no file "{path}". The rig of a recording is a file or a mapping.'
            raise document.error((*place, "rig", "preset"), problem)
        inline_rig(document, path, changes, place)


def inline_rig(
    document: YamlDocument, path: Path, changes: Mapping[str, Any], place: Place = ()
) -> None:
    """Replace that drive's rig. Mistakes in it are still blamed on the lines of its own file."""
    rig, drive, here = read_rig_document(path), _drive_at(document, place), (*place, "rig")
    content = with_presets_moved(rig.content, anchored_at(path.parent))
    # A simulated rig has no such key, and a newer version stays to be refused.
    if content.get(version := spelling_of(content, "format")) == FORMAT:
        del content[version]
    _spell_out(content, changes, here)
    drive[spelling_of(drive, "rig")] = merged(content, changes)

    changed, depth = {(*here, tidy_key(key)) for key in changes}, len(here)
    kept = {
        at: by
        for at, by in document.origins.items()
        if at[:depth] != here or at[: depth + 1] in changed
    }
    document.origins = {(*here, *at): by for at, by in rig.origins.items()} | kept


def _drive_at(document: YamlDocument, place: Place) -> Any:
    return value_of(document.content, str(place[0])) if place else document.content


def _spell_out(content: dict[str, Any], changes: Mapping[str, Any], place: Place) -> None:
    """A short form that is changed, such as `imu: /imu/data`, would else be replaced whole."""
    for key, written in content.items():
        if isinstance(change := value_of(changes, key), Mapping):
            content[key] = opened(written, (*place, key)) if written else written
            if isinstance(content[key], dict):
                _spell_out(content[key], change, (*place, key))
