"""Detection of a jump in the IMU's biases, when another source keeps failing the gate.

The last seconds are rebuilt with inflated bias noise. If the rejections stop, the IMU was at fault.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from trailbed.core.time import NANOSECONDS, to_stamp
from trailbed.system.fusion.fixed_lag_smoother import GateResult
from trailbed.system.fusion.node import GraphNode, index_at
from trailbed.system.fusion.settings import FusionSettings

_CONFIRMING_SHARE = 0.8  # of the odometry's steps that must be accepted to rule out an IMU fault
_REMAINING_SHARE = 0.1  # of the rejections that may remain after the rebuild


class _Trigger(NamedTuple):
    times: tuple[float, ...]  # s of rejections, at each of which the hypothesis is tested
    min_nis: float
    growth: float  # of the NIS, over the largest in the first half of the rejections
    lead: float  # s, for which a wrong bias may have gone unnoticed
    inflation: float


# The error from a wrong bias keeps growing, which that from slip or multipath seldom does.
_DEFAULT = _Trigger((1.5, 3.0, 5.0, 8.0, 12.0), min_nis=40.0, growth=1.5, lead=5.0, inflation=1.0)
# An odometry notices at once, and is precise enough to replace the gyros meanwhile.
_ODOMETRY = _Trigger((0.3, 1.5, 5.0), min_nis=0.0, growth=0.0, lead=1.0, inflation=10.0)


class BiasJumpHypothesis(NamedTuple):
    """The hypothesis that a bias jump explains one source's rejections since a stamp."""

    first_node: int  # the index from which to rebuild
    inflation: float
    source: str
    since: int
    rejections: int

    def is_confirmed_by(self, rebuilt: Sequence[GraphNode]) -> bool:
        results = (each for each in _results(rebuilt, self.source) if each.stamp >= self.since)
        return sum(not each.is_accepted for each in results) <= _REMAINING_SHARE * self.rejections


def suspect_bias_jump(
    nodes: Sequence[GraphNode], settings: FusionSettings
) -> BiasJumpHypothesis | None:
    """Return a hypothesis to test on the nodes since the last start, if one is due."""
    for source, latest in {each.source: each for each in nodes[-1].record.gate_results}.items():
        # Mud that deepens would pass the test too, and is far more common than a broken IMU.
        if source == settings.wheels and nodes[-1].sources.slip.is_wheel_spin:
            continue
        trigger = _ODOMETRY if source == settings.odometry else _DEFAULT
        is_gross = not latest.is_accepted and latest.nis >= trigger.min_nis
        if is_gross and (hypothesis := _hypothesis(source, nodes, trigger)):
            return hypothesis
    return None


def _hypothesis(
    source: str, nodes: Sequence[GraphNode], trigger: _Trigger
) -> BiasJumpHypothesis | None:
    # The latest rejections in a row, newest first.
    run = list(takewhile(lambda each: not each.is_accepted, reversed(_results(nodes, source))))
    if len(run) < 3 or run[0].nis < trigger.growth * max(e.nis for e in run[len(run) // 2 :]):
        return None
    since = run[-1].stamp
    now, before = ((each.stamp - since) / NANOSECONDS for each in run[:2])
    steps = [each.sources.odometry.is_accepted for each in nodes if each.record.stamp >= since]
    is_due = any(before < time <= now for time in trigger.times)
    if not is_due or np.mean(steps) >= _CONFIRMING_SHARE:
        return None
    first = index_at(nodes, since - to_stamp(trigger.lead))
    return BiasJumpHypothesis(max(first, 1), trigger.inflation, source, since, len(run))


def _results(nodes: Sequence[GraphNode], source: str) -> list[GateResult]:
    return [each for node in nodes for each in node.record.gate_results if each.source == source]
