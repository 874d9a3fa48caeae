"""New results replace the earlier ones in their folder, which must not be what a scenario reads."""

from collections.abc import Iterator
from pathlib import Path

from trailbed.core.errors import OutputError
from trailbed.core.runtime.atomic_output import written_files
from trailbed.scenarios import Scenario
from trailbed.tools.folders import REPORT


def refuse_losing_inputs(scenario: Scenario, folder: Path, *, stores_maps: bool = False) -> None:
    """With `stores_maps`, each localizer's map is written again under its label, and so is safe."""
    earlier = {(folder / name).resolve() for name in written_files(folder)}
    if stores_maps:
        earlier -= {
            (folder / each.label / each.map_file).resolve()
            for each in scenario.estimators
            if each.map_file
        }
    for path, what in _inputs_among(earlier, scenario, folder.resolve()):
        advice = "Copy it elsewhere, or choose another folder."
        raise OutputError(f"{path}: the results would remove this {what}. {advice}")


def _inputs_among(files: set[Path], scenario: Scenario, folder: Path) -> Iterator[tuple[Path, str]]:
    if not files:
        return
    for entry in scenario.estimators:
        for path in sorted(entry.sources().files):
            if path.resolve() in files:
                yield path, "map" if path == entry.given_map else "file"
    if folder / REPORT not in files:  # So they are an export, and not results beside a user's log.
        for path in map(Path.resolve, scenario.recordings):
            if path.is_relative_to(folder) and any(each.is_relative_to(path) for each in files):
                yield path, "recording"
