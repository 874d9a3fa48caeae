"""Finds and moves the values of the type `Path` in an estimator's settings, at any depth."""

import copy
import dataclasses
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel


def map_paths(value: Any, move: Callable[[Path], Path]) -> Any:
    """Return it with each path moved. A part in which none moves is returned itself."""
    if isinstance(value, Path):
        return move(value)
    parts = _parts_of(value)
    moved = {key: new for key, part in parts.items() if (new := map_paths(part, move)) is not part}
    return _rebuilt(value, parts, moved) if moved else value


def paths_in(value: object) -> set[Path]:
    found: set[Path] = set()

    def note(path: Path) -> Path:
        found.add(path)
        return path

    map_paths(value, note)
    return found


def with_texts_replaced(content: Any, replacements: Mapping[str, str]) -> Any:
    """Replace whole texts in settings that are written out, where paths are texts too."""
    if isinstance(content, dict):
        return {
            replacements.get(key, key): with_texts_replaced(part, replacements)
            for key, part in content.items()
        }
    if isinstance(content, list):
        return [with_texts_replaced(part, replacements) for part in content]
    return replacements.get(content, content) if isinstance(content, str) else content


def _parts_of(value: Any) -> dict[Any, Any]:
    if isinstance(value, BaseModel):
        return dict(iter(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return dict(enumerate(value.items()))
    is_collection = isinstance(value, list | tuple | set | frozenset | deque)
    return dict(enumerate(value)) if is_collection else {}


def _rebuilt(value: Any, parts: dict[Any, Any], moved: dict[Any, Any]) -> Any:
    if isinstance(value, BaseModel):
        return value.model_copy(update=moved)
    if dataclasses.is_dataclass(value):
        value = copy.copy(value)
        for name, part in moved.items():
            object.__setattr__(value, name, part)  # It may be frozen.
        return value
    items = (parts | moved).values()
    if isinstance(value, Mapping):
        return dict(items)
    is_named_tuple = hasattr(value, "_make")
    return value._make(items) if is_named_tuple else type(value)(items)
