"""Reading a scenario file, laid over the one that it extends."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from trailbed.core.errors import unknown
from trailbed.core.formats.yaml_document import (
    Place,
    YamlDocument,
    read_mapping,
    spelling_of,
    tidy_key,
    tidy_place,
    value_of,
)
from trailbed.core.settings import tidy_name
from trailbed.scenarios.entries import labels_of
from trailbed.scenarios.library import bundled
from trailbed.scenarios.overrides import drop_checks, opened
from trailbed.scenarios.paths import anchored_at, with_paths_moved
from trailbed.scenarios.rig_files import inline_recorded_rigs
from trailbed.scenarios.schema import FORMAT

EXTEND = "extend"
INHERITED = "inherited"
"""In a list, it stands for the items of the parent's."""
_LISTS = ("events", "estimators")
_NOT_INHERITED = ("name", "description")
_MAX_GENERATIONS = 16


def read_with_parents(path: Path, children: Sequence[Path] = ()) -> YamlDocument:
    """Each mistake is still blamed on the file and the line that hold it."""
    document = read_mapping(path, "scenario", '"world:" and "estimators:"')
    document.refuse_format_past(FORMAT)
    if (near_miss := spelling_of(document.content, "extends")) in document.content:
        raise document.error((near_miss,), unknown("key", near_miss, [EXTEND]))
    named = document.content.pop(spelling_of(document.content, EXTEND), None)
    if named is None:
        return document

    line = [*children, path]
    parent_path = _find_parent(named, document)
    if any(map(parent_path.samefile, line)):
        circle = " extends ".join(each.name for each in (*line, parent_path))
        raise document.error((EXTEND,), f"this goes round in a circle: {circle}")
    if len(line) >= _MAX_GENERATIONS:
        problem = f"at most {_MAX_GENERATIONS} scenarios can extend one another"
        raise document.error((EXTEND,), problem)
    parent = read_with_parents(parent_path, line)
    _prepare_to_bequeath(parent)
    _lay_over(document, parent)
    return document


def _find_parent(named: Any, child: YamlDocument) -> Path:
    if not isinstance(named, str):
        raise child.error((EXTEND,), "expected one file, or the name of a bundled scenario")
    if named.lower() in bundled():
        return bundled()[named.lower()]
    path = child.folder / Path(named).expanduser()
    try:
        if path.is_file():
            return path
    except OSError as error:
        raise child.error((EXTEND,), f"cannot be read: {error.strerror}") from None
    if Path(named).suffix or Path(named).name != named:
        raise child.error((EXTEND,), f'there is no file "{path}"')
    beside = [each.name for each in child.folder.glob("*.y*ml") if each != child.source]
    raise child.error((EXTEND,), unknown("scenario", named, [*bundled(), *beside]))


def _prepare_to_bequeath(parent: YamlDocument) -> None:
    """Drop what is the parent's alone, and make its paths independent of its folder."""
    inline_recorded_rigs(parent)
    inherited = {
        key: value for key, value in parent.content.items() if tidy_key(key) not in _NOT_INHERITED
    }
    parent.content = with_paths_moved(inherited, anchored_at(parent.folder))


def _lay_over(child: YamlDocument, parent: YamlDocument) -> None:
    for key in _LISTS:
        _splice_inherited(child, parent, key)
    if labels := labels_of(child.content):
        drop_checks(parent, {*labels_of(parent.content)} - {*labels})
    child.content = _merged(parent.content, child.content, (), parent)
    child.origins = parent.origins | child.origins


def _merged(base: Any, changes: Any, place: Place, parent: YamlDocument) -> Any:
    """Mappings change key by key, unless they name a preset. All else is replaced whole."""
    is_change = isinstance(changes, Mapping) and value_of(changes, "preset") is None
    if not is_change or base is None or not isinstance(base := opened(base, place), dict):
        replaced = tidy_place(place)
        origins = parent.origins.items()
        parent.origins = {at: by for at, by in origins if at[: len(replaced)] != replaced}
        return changes
    for spelling, value in changes.items():
        key = spelling_of(base, spelling)
        base[key] = _merged(base.get(key), value, (*place, key), parent)
    return base


def _splice_inherited(child: YamlDocument, parent: YamlDocument, key: str) -> None:
    listed, theirs = value_of(child.content, key), value_of(parent.content, key) or []
    if not isinstance(listed, list):
        return
    items: list[tuple[YamlDocument, int]] = []
    for index, item in enumerate(listed):
        if tidy_name(item) != INHERITED:
            items.append((child, index))
        elif isinstance(theirs, list):
            items += [(parent, each) for each in range(len(theirs))]
        else:
            raise parent.error((key,), "expected a list")

    origins = {at: by for at, by in child.origins.items() if at[:1] != (key,) or len(at) == 1}
    for new, (owner, old) in enumerate(items):
        written = owner.origins.items()
        origins |= {(key, new, *at[2:]): by for at, by in written if at[:2] == (key, old)}
    listed[:] = [(listed if owner is child else theirs)[index] for owner, index in items]
    child.origins = origins
