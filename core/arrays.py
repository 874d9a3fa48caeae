"""Names for the array types that recur in signatures. Docstrings give the shapes."""

from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Stamps: TypeAlias = NDArray[np.int64]
"""Times in nanoseconds."""
Points: TypeAlias = NDArray[np.floating[Any]]
"""(N, 3), in metres."""
Image: TypeAlias = NDArray[np.uint8]
"""(height, width) grey, or (height, width, 3) RGB."""

AnyArray = TypeVar("AnyArray", bound=np.ndarray[Any, Any])
Value = TypeVar("Value")


def read_only(array: AnyArray) -> AnyArray:
    """Lock an array that several estimators will share, and return it."""
    array.flags.writeable = False
    return array


def locked(value: Value) -> Value:
    """Lock every array in a dataclass or a named tuple, at any depth, and return it."""
    kind: type = type(value)
    for name in _field_names(kind):
        part = getattr(value, name)
        if isinstance(part, np.ndarray):
            part.setflags(write=False)
        elif not isinstance(part, _SCALARS):
            locked(part)
    return value


_SCALARS = (int, float, str, type(None))


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    if is_dataclass(kind):
        return tuple(field.name for field in fields(kind))
    return getattr(kind, "_fields", ())
