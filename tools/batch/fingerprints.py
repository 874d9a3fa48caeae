"""Digests of all that a result depends on."""

from pathlib import Path

from trailbed.core.errors import InputError
from trailbed.scenarios import Scenario
from trailbed.scenarios.digests import (
    code_version,
    contents,
    digest,
    size_and_time,
    sizes_and_times,
)
from trailbed.scenarios.entries import Entry
from trailbed.tools.batch.job import drive_of


class Fingerprints:
    """Each of the user's files is read once, and must then stay as it is."""

    def __init__(self) -> None:
        self._of_sources: dict[object, dict[str, str]] = {}
        self._of_site_files: dict[Path, dict[str, str]] = {}
        self._as_read: dict[Path, tuple[int, int] | None] = {}

    def by_label(self, scenario: Scenario) -> dict[str, str]:
        """An estimator's covers the drive, its settings and code, and those whose poses it uses."""
        drive = [code_version(), drive_of(scenario), sizes_and_times(scenario.recordings)]
        drive += [self._site_file(path) for path in scenario.site_files]
        found: dict[str, str] = {}
        for entry, written in zip(
            scenario.estimators, scenario.content()["estimators"], strict=True
        ):
            # A project that is moved, or checked out elsewhere, is the same project.
            settings = {key: value for key, value in written.items() if key != "folder"}
            settings = entry.with_relative_paths(settings)
            upstream = [found.get(stream) for stream in entry.inputs]
            found[entry.label] = digest([drive, settings, self._sources(entry), upstream])
        return found

    def refuse_changed_files(self) -> None:
        """Runs read them anew, so the results of two versions would be mixed, and cached."""
        for path, before in self._as_read.items():
            if size_and_time(path) != before:
                advice = (
                    "Start again. The runs that finished before are kept. If an estimator writes "
                    "this file, give the setting that names it the type str: a Path is an input."
                )
                raise InputError(f"changed while runs that use it were being made. {advice}", path)

    def _site_file(self, path: Path) -> dict[str, str]:
        if path not in self._of_site_files:
            self._as_read.setdefault(path, size_and_time(path))
            self._of_site_files[path] = contents([path], path.parent)
        return self._of_site_files[path]

    def _sources(self, entry: Entry) -> dict[str, str]:
        if (key := (entry.name, entry.outside, entry.setting_paths)) not in self._of_sources:
            files = entry.sources().files
            self._as_read |= {path: size_and_time(path) for path in files - self._as_read.keys()}
            self._of_sources[key] = contents(
                files, entry.outside.folder if entry.outside else Path()
            )
        return self._of_sources[key]
