"""The user's files that runs need, packed for a machine that shares no file system with ours.

They are unpacked under a scratch folder, each at its whole path, so relative paths stay right.
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import files_of
from trailbed.core.formats.text import MEGABYTE
from trailbed.scenarios import Scenario
from trailbed.scenarios.entries import Entry
from trailbed.scenarios.outside.settings import CommandSettings, Outside
from trailbed.scenarios.paths import with_site_moved
from trailbed.scenarios.setting_paths import with_texts_replaced
from trailbed.tools.batch.job import Job

MAX_BYTES = 1000 * MEGABYTE


class Parcel(NamedTuple):
    files: dict[str, tuple[bytes, bool]]
    """By path: the content, and whether it can be run."""
    folders: list[str]
    roots: list[str]
    """For Python's search path."""
    setting_paths: list[str]
    """The files and folders that estimators' settings name, whether they exist or not."""

    @property
    def contents(self) -> set[tuple[str, str]]:
        """The kind and path of each part."""
        return {(kind, path) for kind in self._fields for path in getattr(self, kind)}

    def unpack(self, scratch: Path) -> list[str]:
        """Returns the roots."""
        for folder in self.folders:
            _under(scratch, folder).mkdir(parents=True, exist_ok=True)
        for name, (content, can_be_run) in self.files.items():
            (path := _under(scratch, name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(0o700 if can_be_run else 0o600)
        return [str(_under(scratch, root)) for root in self.roots]


def pack(scenarios: Iterable[Scenario]) -> Parcel:
    recordings: set[Path] = set()
    files: set[Path] = set()
    entries: dict[tuple[str, Outside | None, frozenset[Path]], Entry] = {}
    for scenario in scenarios:
        recordings.update(scenario.recordings)
        files.update(scenario.site_files)
        entries |= {
            (each.name, each.outside, each.setting_paths): each for each in scenario.estimators
        }
    files |= {path for recording in recordings for path in files_of(recording)}
    roots: set[Path] = set()
    for entry in entries.values():
        outside, sources = entry.outside, entry.sources()
        taken_to_be_there = outside.installed_files if isinstance(outside, CommandSettings) else ()
        files |= sources.files.difference(taken_to_be_there)
        roots |= sources.roots
    sizes = {path: path.stat().st_size for path in files}
    if (total := sum(sizes.values())) > MAX_BYTES:
        largest = max(sizes, key=sizes.__getitem__)
        raise InputError(
            f"the runs need {total // MEGABYTE} MB of files, and at most {MAX_BYTES // MEGABYTE} "
            f'MB can be sent to a cluster. The largest is "{largest}".',
            "--scheduler",
        )
    named = {path for entry in entries.values() for path in entry.setting_paths}
    folders = {outside.folder for _, outside, _ in entries if outside}
    folders |= {each for path in named for each in (path, path.parent) if each.is_dir()}
    return Parcel(
        {str(path): (path.read_bytes(), os.access(path, os.X_OK)) for path in sorted(files)},
        sorted(map(str, folders)),
        sorted(map(str, roots)),
        sorted(map(str, named)),
    )


def without_home(job: Job) -> Job:
    """With each "~" spelt out, since another machine's is elsewhere."""
    return _with_paths(job, None)


def relocated(job: Job, scratch: Path, setting_paths: Iterable[str]) -> Job:
    """Point the job at the files of a parcel that was unpacked in `scratch`."""
    job = _with_paths(job, scratch)
    moves = {path: str(_under(scratch, path)) for path in setting_paths}
    return job | {"estimators": with_texts_replaced(job["estimators"], moves)}


def _with_paths(job: Job, scratch: Path | None) -> Job:
    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(moved, value))
        path = Path(value).expanduser()
        return str(_under(scratch, path) if scratch and path.is_absolute() else path)

    def changed(content: dict[str, Any], *keys: str) -> dict[str, Any]:
        return content | {key: moved(content[key]) for key in keys if content.get(key)}

    entries = [
        changed(entry, "name", "folder", "files", "trajectory") if "folder" in entry else entry
        for entry in job["estimators"]
    ]
    teach = job["teach"] and changed(job["teach"], "recording")
    site = {key: with_site_moved(job[key], moved) for key in ("world", "route") if key in job}
    return changed(job, "recording") | site | {"teach": teach, "estimators": entries}


def _under(scratch: Path, path: Path | str) -> Path:
    return scratch.joinpath(*Path(path).parts[1:])
