"""Runs a filter on one case and records its estimates. Defines how a law fails."""

import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Ints, Mask, Points, Stamps
from trailbed.core.calibration import Calibration
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.stream_faults import Delivery


class PoseSeries(NamedTuple):
    """Poses in the order of output. Unlike in a `Trajectory`, several may share a stamp."""

    rows: Ints  # for each pose, the index of the delivery that produced it
    stamps: Stamps
    positions: Points
    rotations: Floats
    covariances: Floats | None = None

    def pose(self, index: int) -> Pose:
        return Pose(self.rotations[index], self.positions[index])

    def select(self, which: Ints | Mask) -> "PoseSeries":
        return PoseSeries._make(None if each is None else each[which] for each in self)

    def moved(self, new_from_old: Pose) -> "PoseSeries":
        """Return the same poses and covariances, expressed in another frame."""
        turn = np.kron(np.eye(2), new_from_old.rotation)
        return self._replace(
            positions=new_from_old.apply(self.positions),
            rotations=new_from_old.rotation @ self.rotations,
            covariances=None if self.covariances is None else turn @ self.covariances @ turn.T,
        )


@dataclass(eq=False)
class FilterRun:
    """The input and the output of a filter in one case. A row is an index into `deliveries`."""

    case: Case
    deliveries: Sequence[Delivery]
    estimates: dict[int, Estimate] = field(default_factory=dict)  # by row; a pose only if tracking
    final: Trajectory | None = None

    @cached_property
    def poses(self) -> PoseSeries:
        poses = {row: each.pose for row, each in self.estimates.items() if each.pose is not None}
        given = [each for row in poses if (each := self.estimates[row].covariance) is not None]
        return PoseSeries(
            np.array(list(poses), np.int64),
            np.array([self.estimates[row].stamp for row in poses], np.int64),
            np.array([pose.translation for pose in poses.values()]).reshape(-1, 3),
            np.array([pose.rotation for pose in poses.values()]).reshape(-1, 3, 3),
            np.array(given) if given and len(given) == len(poses) else None,
        )

    def seconds(self, stamps: Stamps) -> Floats:
        """Convert stamps to seconds from the start."""
        return (stamps - self.case.first_stamp) / NANOSECONDS

    @property
    def last_tracked(self) -> float:
        """The sample time in seconds of the last measurement that produced a pose."""
        rows = self.poses.rows
        return self.deliveries[rows[-1]].sample_time / NANOSECONDS if len(rows) else -np.inf


@dataclass(eq=False)
class Violation(Exception):
    """A law is broken, as the estimate in `row` of `run` shows: by default the last row."""

    message: str
    run: FilterRun
    row: int = -1
    expected: PoseSeries | None = None
    hint: str | None = None  # replaces the law's hint, where the bug is of another kind

    def __post_init__(self) -> None:
        self.row = len(self.run.deliveries) - 1 if self.row < 0 else int(self.row)
        self.case = self.run.case  # the law's own case, of which `run` may be a follow-up


class Inconclusive(Exception):
    """The case or the filter's output gives nothing on which to check the law."""


def run_filter(
    build: Callable[[Calibration], Estimator], case: Case, deliveries: Sequence[Delivery]
) -> FilterRun:
    """Feed a new filter. An exception or a non-finite pose violates whichever law is checked."""
    run, row = FilterRun(case, deliveries), 0
    try:
        estimator = build(case.calibration())
        for row, delivery in enumerate(deliveries):
            if (estimate := estimator.update(delivery.measurement)) is not None:
                run.estimates[row] = _validated_copy(estimate)
        run.final = final = estimator.finish()
        if not isinstance(final, Trajectory | None):
            raise TypeError(f"finish must return a Trajectory or None, not {type(final).__name__}")
    except Exception as error:
        # The traceback is more use than a hint.
        raise Violation(f"It raised an error.\n\n{_traceback(error)}", run, row, hint="") from error
    poses = run.poses
    finite = np.isfinite(poses.positions).all(axis=1) & np.isfinite(poses.rotations).all((1, 2))
    if not finite.all():
        raise Violation("Its pose is not finite.", run, poses.rows[np.argmin(finite)])
    return run


def _validated_copy(estimate: Estimate) -> Estimate:
    """Copy the estimate, because a filter may go on changing the arrays that it returned."""
    if not isinstance(estimate, Estimate):
        raise TypeError(f"update must return an Estimate or None, not {type(estimate).__name__}")
    if (stamp := int(estimate.stamp)) != estimate.stamp:
        raise TypeError(f"its stamp must be whole nanoseconds, not {estimate.stamp}")
    if (pose := estimate.tracked_pose) is None:
        return Estimate(stamp, None, None, estimate.status)
    pose = Pose(_array(pose.rotation, "rotation", 3, 3), _array(pose.translation, "position", 3))
    given = estimate.covariance
    return Estimate(stamp, pose, None if given is None else _array(given, "covariance", 6, 6))


def _array(values: Floats, name: str, *shape: int) -> Floats:
    copy = np.array(values, np.float64)
    if copy.shape != shape:
        raise ValueError(f"an estimate's {name} must have the shape {shape}, not {copy.shape}")
    return copy


def _traceback(error: Exception) -> str:
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each[0] != __file__]
    return "".join(traceback.format_list(frames) + traceback.format_exception_only(error)).rstrip()
