"""Every key of a scenario, as Markdown, from the settings themselves. `make reference` runs it."""

import inspect
import json
from collections.abc import Iterator
from enum import Enum
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from trailbed.core.settings import Settings
from trailbed.scenarios.outside.settings import ClassSettings, CommandSettings, TrajectorySettings
from trailbed.scenarios.schema import Scenario
from trailbed.sim.events import EVENT_TYPES, Event
from trailbed.system.registry import ESTIMATORS

_INTRODUCTION = """\
# Scenario reference

Every key that a [scenario](scenarios.md) may have. `make reference` writes this page from the code.
A meaning starts with the unit, and may end with the source of the default in brackets.
An event also has a `type`, and an estimator a [`name` and `label`](scenarios.md#estimators).
"""
_OUTSIDE: dict[str, type[Settings]] = {
    "Your own class": ClassSettings,
    "Your own program": CommandSettings,
    "A trajectory file": TrajectorySettings,
}
_HEADINGS = {"recorded_rig": "rig of a recording"}
"""For keys that a file writes under another name."""
_BOUNDS = {"ge": "from", "gt": "over", "le": "to", "lt": "under"}
_REQUIRED, _NO_REAL_LIMIT = object(), 1e15


def markdown() -> str:
    page = _Page()
    page.add("Scenario", Scenario)
    for name, event in EVENT_TYPES.items():
        page.add(f"Event {name}", event)
    for name, estimator in ESTIMATORS.items():
        page.add(f"Estimator {name}", estimator.settings_type)
    for title, settings in _OUTSIDE.items():
        page.add(title, settings)
    return "\n".join([_INTRODUCTION, *page.sections.values()])


class _Page:
    def __init__(self) -> None:
        self.sections: dict[str, str] = {}
        self._titles: dict[type[Settings], str] = {}

    def add(self, title: str, model: type[Settings], usual: object = None) -> None:
        """Its table, and then those of its sections that are not on the page yet.

        `usual` is what a scenario gets without this section, which may be a preset.
        """
        self._titles[model], self.sections[title] = title, ""
        lines = [f"## {title}", ""]
        if presets := model.preset_names():
            lines += [f"Its `preset` may be {_listed(presets)}, or a YAML file.", ""]
        lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
        for name, field in model.model_fields.items():
            key = field.alias or name
            default = getattr(usual, name) if isinstance(usual, model) else _default_of(field)
            for section in _sections_in(field.annotation):
                if section not in self._titles:
                    heading = key if model is Scenario else f"{title}.{key}"
                    self.add(_HEADINGS.get(key, heading), section, default)
            if not field.exclude and not (key == "type" and issubclass(model, Event)):
                cells = f"`{key}`", _written(default), self._allowed(field), field.description or ""
                lines.append(f"| {' | '.join(each.replace('|', '&#124;') for each in cells)} |")
        self.sections[title] = "\n".join([*lines, ""])

    def _allowed(self, field: FieldInfo) -> str:
        links = [_link(self._titles[each]) for each in _sections_in(field.annotation)]
        choices = [_listed(each) for each in map(_choices, _parts(field.annotation)) if each]
        return ", ".join(filter(None, [*links, *choices, " ".join(_bounds(field))]))


def _parts(annotation: Any) -> Iterator[Any]:
    """It, and all that it is made of."""
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _sections_in(annotation: Any) -> list[type[Settings]]:
    classes = filter(inspect.isclass, _parts(annotation))
    return [each for each in classes if issubclass(each, Settings) and each is not Event]


def _choices(annotation: Any) -> list[str]:
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [
            each.value if isinstance(each.value, str) else each.name.lower() for each in annotation
        ]
    return [*map(str, get_args(annotation))] if get_origin(annotation) is Literal else []


def _bounds(field: FieldInfo) -> list[str]:
    fields = [field, *(each for each in _parts(field.annotation) if isinstance(each, FieldInfo))]
    limits = {
        word: getattr(constraint, kind)
        for kind, word in _BOUNDS.items()
        for each in fields
        for constraint in each.metadata
        if hasattr(constraint, kind)
    }
    return [f"{word} {limit:g}" for word, limit in limits.items() if limit < _NO_REAL_LIMIT]


def _default_of(field: FieldInfo) -> object:
    return _REQUIRED if field.is_required() else field.get_default(call_default_factory=True)


def _written(default: object) -> str:
    if default is _REQUIRED:
        return "required"
    if isinstance(default, Settings) or default == "":
        return ""
    return "`" + json.dumps(to_jsonable_python(default, fallback=str)).replace('"', "") + "`"


def _listed(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _link(title: str) -> str:
    return f"[{title}](#{title.lower().replace('.', '').replace(' ', '-')})"


if __name__ == "__main__":
    print(markdown(), end="")
