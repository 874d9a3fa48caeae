"""The paths in a scenario as it is written, which start at its folder."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from trailbed.core.formats.terrain.settings import SUFFIXES
from trailbed.core.formats.yaml_document import spelling_of, tidy_key, value_of
from trailbed.scenarios.entries import is_built_in

Move = Callable[[str], str]
_SITE_SUFFIXES = (*SUFFIXES, ".gpx", ".yaml", ".yml")


def anchored_at(folder: Path) -> Move:
    return lambda path: str(folder.absolute() / Path(path).expanduser())


def with_paths_moved(scenario: Mapping[str, Any], move: Move) -> dict[str, Any]:
    def moved(key: str, value: Any) -> Any:
        match tidy_key(key), value:
            case "recording" | "map", str():
                return move(value)
            case "teach", Mapping():
                return with_paths_moved(value, move)
            case "world" | "route", _:
                return with_site_moved(value, move)
            case "rig", _:
                return with_presets_moved(value, move)
            case "estimators", list():
                return [_moved_entry(entry, move) for entry in value]
        return value

    return {key: moved(key, value) for key, value in scenario.items()}


def with_site_moved(value: Any, move: Move, key: str = "preset") -> Any:
    """Of a world or a route. Alone, or under `preset`, only its suffix tells a path from a name."""
    match value, key:
        case Mapping(), _:
            inner = {"preset": "file"} if key == "terrain" else {}
            return {
                name: with_site_moved(part, move, inner.get(tidy_key(name), tidy_key(name)))
                for name, part in value.items()
            }
        case list(), "meshes":
            return [with_site_moved(prop, move, key) for prop in value]
        case str(), "terrain" | "file" | "gpx":
            return move(value)
        case str(), "preset" if value.lower().endswith(_SITE_SUFFIXES):
            return move(value)
    return value


def with_presets_moved(value: Any, move: Move) -> Any:
    if isinstance(value, Mapping):
        return {key: with_presets_moved(part, move) for key, part in value.items()}
    is_file = isinstance(value, str) and value.lower().endswith((".yaml", ".yml"))
    return move(value) if is_file else value


def _moved_entry(written: Any, move: Move) -> Any:
    if is_built_in(written):
        entry = with_presets_moved(written, move)
        return with_paths_moved(entry, move) if isinstance(entry, Mapping) else entry
    entry = dict(written) if isinstance(written, Mapping) else {"name": written}
    return entry | {spelling_of(entry, "folder"): move(str(value_of(entry, "folder") or "."))}
