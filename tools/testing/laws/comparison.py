"""Holding one track against another, be that the truth or a run that should agree."""

from collections.abc import Callable

import numpy as np

from trailbed.core.arrays import Floats, Mask
from trailbed.tools.testing.run import Run, Track, Violation

AXES = ("x", "y", "z", "rotation about x", "rotation about y", "heading")
_NEGLIGIBLE_VARIANCE = 1e-12


def forbid(
    broken: Mask,
    finding: Callable[[int], str],
    run: Run,
    track: Track,
    expected: Track | None = None,
) -> None:
    """Blame the first pose of `track` that is `broken`."""
    if broken.any():
        first = int(np.argmax(broken))
        raise Violation(finding(first), run, int(track.rows[first]), expected)


def gaps(track: Track, other: Track) -> tuple[Floats, Floats]:
    """The distances and the angles between their poses."""
    chords = np.linalg.norm(track.rotations - other.rotations, axis=(1, 2)) / np.sqrt(8.0)
    distances = np.linalg.norm(track.positions - other.positions, axis=1)
    return distances, 2.0 * np.arcsin(np.minimum(chords, 1.0))


def require_close(
    run: Run,
    track: Track,
    expected: Track,
    allowed: tuple[Floats | float, Floats | float],
    what: str,
) -> None:
    """`allowed` is in metres and in radians. `what` says in words what `expected` is."""
    excess = np.column_stack(gaps(track, expected))
    limits = np.column_stack([np.broadcast_to(each, len(excess)) for each in allowed])
    broken = np.asarray((excess > limits).any(axis=1))

    def finding(index: int) -> str:
        part = int(np.argmax(excess[index] / np.maximum(limits[index], 1e-12)))
        name, unit, scale = (("position", "m", 1.0), ("attitude", "deg", 180.0 / np.pi))[part]
        gap, limit = scale * excess[index, part], scale * limits[index, part]
        when = run.seconds(track.stamps)[index]
        return (
            f"At {when:.4g} s, its {name} is {gap:.3g} {unit} from {what}.\n"
            f"The limit is {limit:.3g} {unit}."
        )

    forbid(broken, finding, run, track, expected)


def variances(covariances: Floats) -> Floats:
    """(N, 2): the total of the position and that of the attitude."""
    return np.diagonal(covariances, axis1=1, axis2=2).reshape(-1, 2, 3).sum(axis=2)


def deviations(covariances: Floats) -> Floats:
    """The roots of `variances`, and 0 where those are unsound, which is another law's concern."""
    return np.sqrt(np.nan_to_num(variances(covariances), posinf=0.0).clip(0.0))


def relative(matrices: Floats, covariances: Floats) -> Floats:
    """In units of the covariances' sizes, so that square metres do not swamp square radians."""
    sizes = np.sqrt(np.abs(variances(covariances)) + _NEGLIGIBLE_VARIANCE).repeat(3, axis=1)
    return matrices / sizes[:, :, None] / sizes[:, None, :]


def largest_entry(matrix: Floats) -> tuple[str, tuple[int, int]]:
    """Its name and place, in a matrix that is laid out as a covariance."""
    row, column = sorted(divmod(int(np.argmax(matrix)), len(matrix)))
    if row == column:
        return f"variance of {AXES[row]}", (row, column)
    return f"covariance of {AXES[row]} and {AXES[column]}", (row, column)
