"""Changing a scenario from outside its file, as `--set KEY=VALUE` does."""

import copy
import re
from collections.abc import Collection, Iterable
from typing import Any

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.rig_sources import Source
from trailbed.core.formats.yaml_document import (
    Place,
    YamlDocument,
    parse_yaml,
    spelling_of,
    tidy_key,
    tidy_place,
    value_of,
)
from trailbed.core.settings import Model, tidy_name, validated
from trailbed.scenarios.entries import label_of
from trailbed.worlds.route_layout import RouteSettings

CHECK_KEYS = ("expect", "known_failures")
"""Whose own keys are the names of checks, and so hold a dot."""


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """From `KEY=VALUE`, with each value read as YAML, in the order in which they take effect."""
    overrides: dict[str, Any] = {}
    for key, value in map(parse_assignment, assignments):
        overrides.pop(key, None)
        overrides[key] = value
    return overrides


def parse_assignment(assignment: str) -> tuple[str, Any]:
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError("expected KEY=VALUE, as in drive.speed=6", f"--set {assignment}")
    # A limit such as ">0.9" is no valid YAML without quotes, and a shell has removed those.
    if text.lstrip().startswith(">"):
        return key.strip(), text
    try:
        return key.strip(), parse_yaml(text, assignment).content
    except InputError as error:
        raise InputError(error.problem, f"--set {key}") from None


def assigned(model: type[Model], assignments: Iterable[str]) -> Model:
    """The default settings, with some `KEY=VALUE` changed."""
    document = parse_yaml("{}", "--set")
    for key, value in parse_assignments(assignments).items():
        override(document, key, value, f"--set {key}")
    return validated(model, document)


def override(document: YamlDocument, key: str, value: Any, source: str) -> None:
    """Set the value at a dotted key. A list's item goes by its index, an estimator also by label.

    From then on, mistakes in the value are blamed on `source`.
    """
    parts = _split(key)
    container = document.content
    place: Place = ()
    for part in parts:
        slot = _slot(container, part, place, source)
        place = (*place, slot)
        if len(place) == len(parts):
            container[slot] = value
            break
        written = container.get(slot) if isinstance(container, dict) else container[slot]
        if written is None:
            blame(document, place, source)
        container[slot] = opened(written, place)
        container = container[slot]
    blame(document, place, source)


def drop_checks(document: YamlDocument, labels: Collection[str]) -> None:
    """Those on these estimators, with their known failures."""
    for checks in (value_of(document.content, key) for key in CHECK_KEYS):
        for name in list(checks) if isinstance(checks, dict) else ():
            if tidy_name(name.partition(".")[0]) in labels:
                del checks[name]


def blame(document: YamlDocument, place: Place, source: str) -> None:
    place = tidy_place(place)
    document.origins = {at: by for at, by in document.origins.items() if at[: len(place)] != place}
    document.origins[place] = (source, None)


def _split(key: str) -> list[str]:
    first, _, rest = key.partition(".")
    if tidy_key(first) in CHECK_KEYS and rest:
        return [first, rest]
    return re.sub(r"\[(\d+)\]", r".\1", key).split(".")


def _slot(container: Any, part: str, place: Place, source: str) -> str | int:
    if isinstance(container, dict):
        return spelling_of(container, part)
    name = ".".join(map(str, place))
    if not isinstance(container, list):
        raise InputError(f'"{name}" is a single value, so it has no "{part}"', source)
    if part.isdecimal() and int(part) < len(container):
        return int(part)
    if tidy_place(place) != ("estimators",) or part.isdecimal():
        problem = f'"{name}" is a list of {len(container)}, counted from 0, so it has no "{part}"'
        raise InputError(problem, source)
    labels = [label_of(entry) for entry in container]
    if tidy_name(part) not in labels:
        raise InputError(unknown("estimator", part, labels), source)
    return labels.index(tidy_name(part))


def opened(written: Any, place: Place) -> Any:
    """A copy, since aliases share values, with a short form such as `world: forest` spelt out."""
    match tidy_place(place), written:
        case ["events" | "estimators"], None:
            return []
        case _, None:
            return {}
        case ["route"], _ if isinstance(long := RouteSettings.spelt_out(written), dict):
            return copy.copy(long)
        case ["estimators", _], str() | type():
            return {"name": written}
        case ((["rig", _, *_] | ["teach", "rig", _, *_]), str()) if _names_a_source(written):
            return Source.spelt_out(written)
        case ((["world" | "route" | "rig", *_] | ["teach", "rig"]), str()):
            return {"preset": written}
    return copy.copy(written)


def _names_a_source(written: str) -> bool:
    """A recorded sensor's topic or file, and not the preset of a simulated one."""
    return not written.lower().endswith((".yaml", ".yml")) and Source.spelt_out(written) != written
