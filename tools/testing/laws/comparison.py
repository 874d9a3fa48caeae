"""Compares the output of a run with the truth or with a reference run."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.tools.testing.filter_run import FilterRun, Inconclusive, PoseSeries, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest

Defect = tuple[Any, Callable[[int], str]]  # a mask of the wrong poses, and a message by index

AXES = ("x", "y", "z", "rotation about x", "rotation about y", "heading")
_IDENTITY = Pose.identity()
_NEGLIGIBLE_VARIANCE = 1e-12
_STAMP_TOLERANCE = 1e-3  # s


def forbid(
    run: FilterRun, poses: PoseSeries, *defects: Defect, expected: PoseSeries | None = None
) -> None:
    """Raise a violation at the first pose with any defect, which is the nearest to the cause."""
    found = [(int(np.argmax(mask)), describe) for mask, describe in defects if np.any(mask)]
    if found:
        first, describe = min(found, key=lambda each: each[0])
        raise Violation(describe(first), run, poses.rows[first], expected)


def pose_errors(poses: PoseSeries, expected: PoseSeries) -> Floats:
    """Return the (N, 2) distances and angles between corresponding poses."""
    chords = np.linalg.norm(poses.rotations - expected.rotations, axis=(1, 2)) / np.sqrt(8.0)
    distances = np.linalg.norm(poses.positions - expected.positions, axis=1)
    return np.column_stack([distances, 2.0 * np.arcsin(np.minimum(chords, 1.0))])


def total_variances(covariances: Floats) -> Floats:
    """Return the (N, 2) traces of the position block and of the attitude block."""
    return np.diagonal(covariances, axis1=1, axis2=2).reshape(-1, 2, 3).sum(axis=2)


def total_sigmas(covariances: Floats) -> Floats:
    """Return the roots of `total_variances`, and 0 for invalid ones, which another law checks."""
    return np.sqrt(np.nan_to_num(total_variances(covariances), posinf=0.0).clip(0.0))


def normalized(matrices: Floats, covariances: Floats) -> Floats:
    """Scale by the covariances' sigmas, so that square metres do not swamp square radians."""
    sigmas = np.sqrt(np.abs(total_variances(covariances)) + _NEGLIGIBLE_VARIANCE).repeat(3, axis=1)
    return matrices / sigmas[:, :, None] / sigmas[:, None, :]


def largest_entry(matrix: Floats) -> tuple[str, tuple[int, int]]:
    """Return the name and the index of the largest entry of a matrix laid out as a covariance."""
    row, column = sorted(divmod(int(np.argmax(matrix)), len(matrix)))
    if row == column:
        return f"variance of {AXES[row]}", (row, column)
    return f"covariance of {AXES[row]} and {AXES[column]}", (row, column)


def too_far(
    run: FilterRun, poses: PoseSeries, expected: PoseSeries, limits: Floats, name: str
) -> Defect:
    """Find errors beyond `limits`: (2) or (N, 2), in m and rad. `name` describes `expected`."""
    errors = pose_errors(poses, expected)
    limits = np.broadcast_to(limits, errors.shape)

    def describe(index: int) -> str:
        part = int(np.argmax(errors[index] / np.maximum(limits[index], 1e-12)))
        quantity, unit, scale = (("position", "m", 1.0), ("attitude", "deg", 180.0 / np.pi))[part]
        error, limit = scale * errors[index, part], scale * limits[index, part]
        return (
            f"At {run.seconds(poses.stamps)[index]:.4g} s, its {quantity} is {error:.3g} {unit} "
            f"from {name}.\nThe limit is {limit:.3g} {unit}."
        )

    return (errors > limits).any(axis=1), describe


def paired(run: FilterRun, reference: FilterRun, since: int = 0) -> tuple[PoseSeries, PoseSeries]:
    """Return both runs' poses for the same measurements, from `since` ns after the start.

    The reference's poses are given the rows and the clock of `run`.
    """
    ours, theirs = (_by_input(each, each.poses.rows.tolist()) for each in (run, reference))
    shared = [key for key in ours if key in theirs and key[0] >= since]
    if not shared:
        raise Inconclusive
    poses = run.poses.select(np.searchsorted(run.poses.rows, [ours[key] for key in shared]))
    other = reference.poses
    other = other.select(np.searchsorted(other.rows, [theirs[key] for key in shared]))
    stamps = other.stamps - reference.case.first_stamp + run.case.first_stamp
    return poses, other._replace(rows=poses.rows, stamps=stamps)


def require_equivalent(
    tested: FilterUnderTest,
    run: FilterRun,
    reference: FilterRun,
    difference: str,
    run_from_reference: Pose | None = _IDENTITY,
    *,
    since: int = 0,
    exact: bool = False,
) -> None:
    """Require the same statuses, stamps, poses and covariances: a metamorphic relation's output.

    `difference` describes the reference run. If `run_from_reference` is None, the first poses
    align the two frames. If `exact`, no `scatter` is allowed.
    """
    tolerances, name = tested.tolerances, f"a run {difference}"
    scatter, has_attitude = 0.0 if exact else tolerances.scatter, tolerances.angle is not None
    # Chance decides the sample at which a randomized filter initializes.
    if not scatter:
        _require_same_status(tested, run, reference, name, since)
    poses, expected = paired(run, reference, since)
    if run_from_reference is None:
        if len(poses.rows) < 2:
            raise Inconclusive
        run_from_reference = poses.pose(0) @ expected.pose(0).inverse()
    expected = expected.moved(run_from_reference)

    lags = np.abs(poses.stamps - expected.stamps) / NANOSECONDS
    defects: list[Defect] = [
        (lags > _STAMP_TOLERANCE, lambda i: f"Its stamp is {lags[i]:.3g} s from that of {name}.")
    ]
    ours, theirs = poses.covariances, expected.covariances
    limits = np.array([tolerances.agreement, tolerances.agreement if has_attitude else np.inf])
    if ours is not None and theirs is not None:
        limits = limits + scatter * total_sigmas(ours + theirs)
    defects.append(too_far(run, poses, expected, limits, f"that of {name}"))
    if ours is not None and theirs is not None and not scatter:
        size = 6 if has_attitude else 3
        errors = np.abs(normalized(ours - theirs, theirs))[:, :size, :size]

        def describe(i: int) -> str:
            entry, at = largest_entry(errors[i])
            return f"Its {entry} is {ours[i][at]:.4g}, but {theirs[i][at]:.4g} in {name}."

        defects.append((~(errors.max(axis=(1, 2)) <= tolerances.covariance), describe))
    forbid(run, poses, *defects, expected=expected)


def _require_same_status(
    tested: FilterUnderTest, run: FilterRun, reference: FilterRun, name: str, since: int
) -> None:
    theirs = _by_input(reference, reference.estimates)
    for key, row in _by_input(run, run.estimates).items():
        if key in theirs and key[0] >= since:
            status, expected = run.estimates[row].status, reference.estimates[theirs[key]].status
            if status != expected:
                raise Violation(f"It is {status}, but {expected} in {name}.", run, row)
    ends = run.last_tracked, reference.last_tracked
    if min(ends) < max(ends) - tested.capabilities.max_output_gap:
        ours, others = (f"at {end:.4g} s" if end >= 0.0 else "never" for end in ends)
        raise Violation(f"Its last pose comes {ours}, but {others} in {name}.", run)


def _by_input(run: FilterRun, rows: Iterable[int]) -> dict[tuple[int, str], int]:
    """Key `rows` by the sample time and the stream of their measurements."""
    inputs = run.deliveries
    return {(inputs[row].sample_time, inputs[row].measurement.stream): row for row in rows}
