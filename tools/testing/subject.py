"""The filter under test, with what the kit has found out about it by trying it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from hypothesis import strategies as st
from hypothesis.strategies import SearchStrategy

from trailbed.core.errors import InputError, unknown
from trailbed.core.settings import Settings
from trailbed.system.estimator import Estimator, Frame
from trailbed.tools.testing import strategies
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.delivery import Delivery
from trailbed.tools.testing.finding import find
from trailbed.tools.testing.kinematics import drivable
from trailbed.tools.testing.motion import Motion, Segment
from trailbed.tools.testing.rig import STREAMS, Rig
from trailbed.tools.testing.run import NoStart, Run, play
from trailbed.tools.testing.tolerances import Tolerances

_WARM_UPS = (
    (),
    (Segment(2, speed=3),),
    *((Segment(2, speed=3), Segment(seconds, speed=3)) for seconds in (1, 2, 4, 8, 16, 32)),
)


class Habits(NamedTuple):
    warm_up: tuple[Segment, ...]
    """The shortest straight drive within 1 s of which it tracks. Drawn motions start with it."""
    gives_covariance: bool
    patience: float
    """s, for which it may go without giving a pose"""


@dataclass(frozen=True)
class Subject:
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
    def fast_streams(self) -> list[str]:
        """Those that carry the estimate between fixes, or else the GPS."""
        return [name for name in self.streams if name != "gps"] or ["gps"]

    @property
    def claims_world(self) -> bool:
        return self.estimator.frame_of(self.settings) == Frame.WORLD

    def run(self, case: Case, deliveries: Sequence[Delivery] | None = None) -> Run:
        deliveries = case.deliveries(self.streams) if deliveries is None else deliveries
        return play(lambda given: self.estimator(given, self.settings), case, deliveries)

    @cached_property
    def _simplest_rig(self) -> Rig:
        return find(self.rigs, lambda _: True, examples=1, seed=0) or Rig()

    @cached_property
    def _simplest_drive(self) -> Motion:
        return find(self.drives(), lambda _: True, examples=1, seed=0) or Motion()

    @cached_property
    def habits(self) -> Habits:
        rig = self._simplest_rig
        for warm_up in _WARM_UPS:
            run = self.run(
                Case(Motion((*warm_up, Segment(speed=warm_up[-1].speed if warm_up else 0))), rig)
            )
            if len(run.track.rows) > 1:
                gaps = np.diff(run.seconds(run.track.stamps))
                return Habits(warm_up, run.track.covariances is not None, 1.0 + float(gaps.max()))
        raise NoStart(run)

    def require_a_start(self, case: Case) -> None:
        """A case may rightly be too short to start in, but not with a long straight after it."""
        segments = drivable((*case.motion.segments, *_WARM_UPS[-1]))
        run = self.run(replace(case, motion=replace(case.motion, segments=segments)))
        if not len(run.track.rows):
            raise NoStart(run)

    @property
    def warm_up_time(self) -> float:
        return sum(segment.duration for segment in self.habits.warm_up)

    @cached_property
    def draws_turned_imus(self) -> bool:
        turned = find(
            self.rigs, lambda rig: any(rig.imu.rpy_deg), examples=100, seed=0, shrink=False
        )
        return turned is not None

    def drives(self, *ending: Segment) -> SearchStrategy[Motion]:
        """The user's motions, after the warm-up and before `ending`."""
        warm_up = self.habits.warm_up
        return self.motions.map(
            lambda motion: replace(motion, segments=drivable((*warm_up, *motion.segments, *ending)))
        )

    def simplest_case(self, *ending: Segment) -> Case:
        """Return the simplest of the user's motions and rigs, with `ending` and exact readings."""
        segments = drivable((*self._simplest_drive.segments, *ending))
        rig = self._simplest_rig.with_all(latency=0, phase=0)
        return Case(replace(self._simplest_drive, segments=segments), rig)

    def cases(self, *ending: Segment, **fields: SearchStrategy[Any]) -> SearchStrategy[Case]:
        """With no faults or latency, and with or without noise, unless `fields` say otherwise."""
        punctual = self.rigs.map(lambda rig: rig.with_all(latency=0))
        usual = {
            "motion": self.drives(*ending),
            "rig": punctual,
            "noise_seed": strategies.noise_seeds,
        }
        return st.builds(Case, **(usual | fields))
