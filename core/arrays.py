"""Array type aliases, and helpers that make shared arrays read-only."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Stamps: TypeAlias = NDArray[np.int64]  # ns
Points: TypeAlias = NDArray[np.floating[Any]]  # (N, 3), m
Image: TypeAlias = NDArray[np.uint8]  # (height, width) grey, or (height, width, 3) RGB

AnyArray = TypeVar("AnyArray", bound=np.ndarray[Any, Any])
Value = TypeVar("Value")
_SCALARS = (int, float, str, type(None))


def read_only(array: AnyArray) -> AnyArray:
    """Make an array that several estimators will share read-only, and return it."""
    array.flags.writeable = False
    return array


def deep_read_only(value: Value) -> Value:
    """Make every array in a dataclass or a named tuple read-only, at any depth, and return it."""
    kind: type = type(value)
    for name in _field_names(kind):
        part = getattr(value, name)
        if isinstance(part, np.ndarray):
            part.setflags(write=False)
        elif not isinstance(part, _SCALARS):
            deep_read_only(part)
    return value


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    if is_dataclass(kind):
        return tuple(field.name for field in fields(kind))
    return getattr(kind, "_fields", ())
