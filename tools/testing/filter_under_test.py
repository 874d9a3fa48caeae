"""The filter under test: its tolerances, its probed capabilities and the cases drawn for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy
from pydantic import Field

from trailbed.core.errors import InputError, unknown
from trailbed.core.settings import Settings, Unit
from trailbed.system.estimator import Estimator, Frame
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.filter_run import FilterRun, Violation, run_filter
from trailbed.tools.testing.motion import Motion, Segment, drivable
from trailbed.tools.testing.sensors import STREAMS, Rig
from trailbed.tools.testing.strategies import find, noise_seeds
from trailbed.tools.testing.stream_faults import Delivery

_WARM_UPS = (
    (),
    (Segment(2, speed=3),),
    *((Segment(2, speed=3), Segment(seconds, speed=3)) for seconds in (1, 2, 4, 8, 16, 32)),
)


class Tolerances(Settings):
    """The limits within which a filter must satisfy the laws.

    The defaults are chosen: wide for rounding and first-order integration, narrow for a bug.
    """

    position: Annotated[float, Unit("m")] = Field(0.2, ge=0.0, description="Position error.")
    position_per_metre: float = Field(0.02, ge=0.0, description="Further error per metre driven.")
    angle: Annotated[float | None, Unit("rad")] = Field(
        0.05, ge=0.0, description="Attitude error. None for a filter that estimates no attitude."
    )
    settling: Annotated[float, Unit("s")] = Field(
        2.0, ge=0.0, description="Time from the first pose until those limits apply."
    )
    sigmas: float = Field(5.0, ge=0.0, description="Further error under noise, in reported sigmas.")
    creep: float = Field(0.01, ge=0.0, description="Drift while stationary, in m and rad.")
    agreement: float = Field(1e-3, ge=0.0, description="Between equivalent runs, in m and rad.")
    covariance: float = Field(0.01, ge=0.0, description="Relative, between their covariances.")
    scatter: float = Field(0.0, ge=0.0, description="Further sigmas, for a randomized filter.")
    rate_growth: float = Field(1.5, ge=1.0, description="Variance ratio at 4 times the rate.")
    step_growth: float = Field(1.2, ge=1.0, description="Variance growth ratio at 4 times dt.")
    bias_growth: float = Field(1.1, ge=1.0, description="Growth in 20 s of an ended bias's error.")
    rounding: float = Field(1e-6, ge=0.0, description="Relative error of a covariance or rotation.")


class Capabilities(NamedTuple):
    """What a trial run shows about the filter."""

    warm_up: tuple[Segment, ...]  # the shortest straight drive within 1 s of which it tracks
    has_covariance: bool
    max_output_gap: float  # s, for which it may give no pose


@dataclass(frozen=True)
class FilterUnderTest:
    """An estimator class with everything that a `FilterContract` states about it."""

    estimator: type[Estimator]
    settings: Settings
    tolerances: Tolerances
    motions: SearchStrategy[Motion]
    rigs: SearchStrategy[Rig]
    gated: tuple[str, ...]

    def __post_init__(self) -> None:
        if not self.streams or not set(self.streams) <= set(STREAMS):
            name = self.estimator.__name__
            raise InputError(f"{name} needs {self.streams}, but must need one or more of {STREAMS}")
        for stream in self.gated:
            if stream not in self.streams:
                raise InputError(unknown("stream", stream, self.streams), "gated")

    @cached_property
    def streams(self) -> tuple[str, ...]:
        return tuple(self.estimator.inputs(self.settings))

    @property
    def propagation_streams(self) -> list[str]:
        """The streams that propagate the estimate between fixes, or else the GPS."""
        return [name for name in self.streams if name != "gps"] or ["gps"]

    @property
    def is_global(self) -> bool:
        return self.estimator.frame_of(self.settings) == Frame.WORLD

    def run(self, case: Case, deliveries: Sequence[Delivery] | None = None) -> FilterRun:
        deliveries = case.deliveries(self.streams) if deliveries is None else deliveries
        return run_filter(lambda given: self.estimator(given, self.settings), case, deliveries)

    @cached_property
    def capabilities(self) -> Capabilities:
        for warm_up in _WARM_UPS:
            cruise = Segment(speed=warm_up[-1].speed if warm_up else 0)
            run = self.run(Case(Motion((*warm_up, cruise)), self._simplest_rig))
            if len(run.poses.rows) > 1:
                gap = float(np.diff(run.seconds(run.poses.stamps)).max())
                return Capabilities(warm_up, run.poses.covariances is not None, 1.0 + gap)
        raise _never_initializes(run)

    def require_initialization(self, case: Case) -> None:
        """Require a pose once a long straight is added to a case that may be too short for one."""
        segments = drivable((*case.motion.segments, *_WARM_UPS[-1]))
        run = self.run(replace(case, motion=replace(case.motion, segments=segments)))
        if not len(run.poses.rows):
            raise _never_initializes(run)

    @property
    def warm_up_time(self) -> float:
        return sum(segment.duration for segment in self.capabilities.warm_up)

    @cached_property
    def draws_rotated_imus(self) -> bool:
        return bool(find(self.rigs, lambda rig: any(rig.imu.rpy_deg), examples=100, shrink=False))

    def drives(self, *ending: Segment) -> SearchStrategy[Motion]:
        """Draw the user's motions, after the warm-up and before `ending`."""
        warm_up = self.capabilities.warm_up
        return self.motions.map(
            lambda motion: replace(motion, segments=drivable((*warm_up, *motion.segments, *ending)))
        )

    def cases(self, *ending: Segment, **fields: SearchStrategy[Any]) -> SearchStrategy[Case]:
        """Draw cases without faults or latency, noisy or exact. `fields` override any of that."""
        rigs = self.rigs.map(lambda rig: rig.with_all(latency=0))
        defaults = {"motion": self.drives(*ending), "rig": rigs, "noise_seed": noise_seeds}
        return st.builds(Case, **(defaults | fields))

    def exact_cases(self, *ending: Segment) -> SearchStrategy[Case]:
        return self.cases(*ending, noise_seed=st.none())

    def simplest_case(self, *ending: Segment) -> Case:
        """Return the simplest of the user's motions and rigs, with `ending` and exact readings."""
        segments = drivable((*self._simplest_drive.segments, *ending))
        rig = self._simplest_rig.with_all(latency=0, phase=0)
        return Case(replace(self._simplest_drive, segments=segments), rig)

    @cached_property
    def _simplest_rig(self) -> Rig:
        return find(self.rigs) or Rig()

    @cached_property
    def _simplest_drive(self) -> Motion:
        return find(self.drives()) or Motion()


def _never_initializes(run: FilterRun) -> Violation:
    message = f"It does not start tracking in {run.case.motion.duration:g} s."
    return Violation(message, run, hint="an initialization condition that this drive never meets")
