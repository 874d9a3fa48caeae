"""Numerical check of an analytic Jacobian by central differences."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from trailbed.core.arrays import Floats

_MAX_LISTED = 10


def check_jacobian(
    function: Callable[[Floats], ArrayLike],
    jacobian: ArrayLike,
    at: ArrayLike,
    *,
    angles: Sequence[int] = (),
    step: float = 1e-5,
    tolerance: float = 1e-6,
) -> None:
    """Assert that `jacobian` is the derivative of `function` at the point `at`.

    `angles` are the indices of outputs that wrap. Each entry may differ from a central difference
    by `tolerance`, times its size if that is above 1, plus the rounding error of that difference.
    """
    __tracebackhide__ = True
    point = np.array(at, np.float64, ndmin=1)
    ahead, behind = (
        np.column_stack([np.array(function(each), np.float64).ravel() for each in point + offsets])
        for offsets in (step * np.eye(len(point)), -step * np.eye(len(point)))
    )
    change, wrapping = ahead - behind, list(angles)
    change[wrapping] -= 2.0 * np.pi * np.round(change[wrapping] / (2.0 * np.pi))
    numeric, analytic = change / (2.0 * step), np.array(jacobian, np.float64, ndmin=2)
    if analytic.shape != numeric.shape:
        raise AssertionError(f"The Jacobian has the shape {analytic.shape}, not {numeric.shape}.")

    rounding = np.spacing(np.abs(ahead)) / step
    allowed = tolerance * np.maximum(np.abs(numeric), 1.0) + rounding
    if wrong := np.argwhere(~(np.abs(analytic - numeric) <= allowed)).tolist():
        lines = [
            f"[{row}, {column}] is {analytic[row, column]:.7g}, "
            f"but numerically {numeric[row, column]:.7g}"
            for row, column in wrong[:_MAX_LISTED]
        ]
        heading = f"At {point.tolist()}, the Jacobian is wrong in {len(wrong)} of its entries:"
        raise AssertionError("\n".join([heading, *lines]))
