"""Structured types whose fields kernels read as attributes."""

from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from trailbed.core.jit.kernel import IS_JIT_DISABLED

Records: TypeAlias = NDArray[np.void]
Record: TypeAlias = Any  # One element of `Records`. In a kernel, its fields are attributes.


def record_type(fields: list[Any], align: bool = False) -> np.dtype[np.void]:
    """Build a structured dtype that works in kernels, also under `NUMBA_DISABLE_JIT=1`."""
    plain = np.dtype(fields, align=align)
    if not IS_JIT_DISABLED:
        return plain
    # On np.record, NumPy's own attributes would hide fields such as `mean` and `base`.
    attributes = {name: _as_attribute(name) for name, *_ in fields}
    return np.dtype((type("Record", (np.void,), attributes), plain))


def _as_attribute(name: str) -> property:
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))
