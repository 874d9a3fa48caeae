"""Searches for a counter-example to a law, shrinks it, and reports it with a runnable test."""

import math
import re
import textwrap
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise

import hypothesis
import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.lie import rpy_from_rotation
from trailbed.core.measurements import GpsFix, ImuSample, WheelSample
from trailbed.core.pose import Pose
from trailbed.core.time import NANOSECONDS
from trailbed.tools.testing.ablation import likely_causes, necessary_conditions
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.code_repr import to_code
from trailbed.tools.testing.filter_run import FilterRun, Inconclusive, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest
from trailbed.tools.testing.laws.comparison import pose_errors
from trailbed.tools.testing.laws.law import Law
from trailbed.tools.testing.motion import Segment
from trailbed.tools.testing.strategies import find
from trailbed.tools.testing.stream_faults import OddVariance

Cells = dict[str, str]  # one line of the table, by column heading

_WIDTH = 96
_LAST_ROWS = 5
_FAULTY_ROWS = 3
_LEFT_ALIGNED = ("", "measurement", "status")
_OPTIONAL = ("z", "roll", "pitch", "sigma", "m off", "deg off")  # left out if all are zero
_COLUMNS = ("", "s", "measurement", "x", "y", "z", "roll", "pitch", "yaw", *_OPTIONAL[3:], "status")


def search(tested: FilterUnderTest, law: Law, examples: int, seed: int) -> Violation | None:
    """Return the violation in the smallest case found. Raise if every case is `Inconclusive`."""
    # Probe now, or Hypothesis would take a crash of the filter for that of a strategy.
    _ = tested.capabilities
    # Shrinking often revisits a case, and a nondeterministic filter may not fail twice.
    results: dict[Case, Violation | None] = {}

    def is_counterexample(case: Case) -> bool:
        if case not in results:
            try:
                results[case] = law.violation(tested, case)
            except Inconclusive:
                hypothesis.reject()
        return results[case] is not None

    case = find(law.cases(tested), is_counterexample, examples=examples, seed=seed)
    if not results:
        raise Inconclusive
    violation = None if case is None else results[case]
    return violation and _shrink_motion(tested, law, violation)


def _shrink_motion(tested: FilterUnderTest, law: Law, violation: Violation) -> Violation:
    """Drop trailing segments that do not matter. Hypothesis cannot drop those that a law adds."""
    case = violation.case
    for count in range(1, len(case.motion.segments)):
        motion = replace(case.motion, segments=case.motion.segments[:count])
        with suppress(Inconclusive):
            shorter = law.violation(tested, replace(case, motion=motion))
            if shorter is not None and shorter.message == violation.message:
                return shorter
    return violation


def failure_report(tested: FilterUnderTest, law: Law, violation: Violation, test_class: str) -> str:
    """Ablate the counter-example, and return the text of the test's failure."""
    message, _, trace = violation.message.partition("\n\n")
    necessary, motion = necessary_conditions(tested, law, violation), violation.run.case.motion
    causes = likely_causes(law, necessary) if violation.hint is None else violation.hint
    drive = ", then ".join(map(_describe_segment, motion.entry_speeds, motion.segments))
    paragraphs = [
        _wrap(f"{tested.estimator.__name__} breaks a law: {law.statement}", *message.splitlines()),
        trace,
        _wrap(f"The vehicle {drive}."),
        _table(violation),
        _wrap(_describe_needs([each.name for each in necessary]), causes and f"Look for {causes}."),
        _runnable_test(test_class, law, violation.case),
    ]
    return "\n\n".join(filter(None, paragraphs))


def _wrap(*sentences: str) -> str:
    return "\n".join(textwrap.fill(each, _WIDTH) for each in sentences if each)


def _describe_needs(names: list[str]) -> str:
    if len(names) > 1:
        listed = f"{', '.join(names[:-1])} and {names[-1]}"
        return f"The failure needs {listed}: the case passes without any one."
    return f"The failure needs {names[0]}: the case passes without it." if names else ""


def _describe_segment(entry_speed: float, segment: Segment) -> str:
    if entry_speed != segment.speed:
        words = f"reaches {segment.speed:g} m/s in" if segment.speed else "stops in"
    else:
        words = f"holds {entry_speed:g} m/s for" if entry_speed else "stands for"
    angles = zip(("rolls", "pitches", "turns"), segment.rpy_change_deg, strict=True)
    changes = " and ".join(f"{verb} {angle:g} deg" for verb, angle in angles if angle)
    return f"{words} {segment.duration:g} s" + (changes and f" as it {changes}")


def _runnable_test(test_class: str, law: Law, case: Case) -> str:
    indent = " " * 8
    code = to_code(case, _WIDTH - len(indent), indent)
    names = sorted(set(re.findall(r"([A-Z]\w+)\(", code)))
    return (
        "# To repeat this case alone:\n"
        f"from trailbed.tools.testing import {', '.join(names)}\n\n"
        f"def test_{law.name}_again():\n"
        f'    {test_class}.check(\n{indent}"{law.name}",\n{indent}{code},\n    )'
    )


def _table(violation: Violation) -> str:
    """Tabulate the last measurements up to the violation, and earlier ones that had a fault."""
    run, expected = violation.run, violation.expected
    last = min(violation.row, len(run.deliveries) - 1)
    faulty = [row for row in range(last) if run.deliveries[row].fault is not None]
    faulty = faulty or list(islice((row for row in range(last) if _is_late(run, row)), 1))
    rows = sorted({*faulty[-_FAULTY_ROWS:], *range(max(last - _LAST_ROWS + 1, 0), last + 1)})

    lines: list[Cells] = []
    for previous, row in pairwise([-1, *rows]):
        if row > previous + 1:
            lines.append({"s": "..."})
        lines.append(line := {"": ">" * (row == last), **_measurement_cells(run, row)})
        if (estimate := run.estimates.get(row)) is None:
            continue
        if estimate.pose is None:
            line["status"] = estimate.status
            continue
        line |= _pose_cells(estimate.pose, estimate.covariance)
        if expected is not None and row in expected.rows:
            wanted = expected.select(expected.rows == row)
            ((distance, angle),) = pose_errors(run.poses.select(run.poses.rows == row), wanted)
            line |= {"m off": f"{distance:.3f}", "deg off": f"{math.degrees(angle):.1f}"}
            if row == last:
                cov = None if wanted.covariances is None else wanted.covariances[0]
                lines.append({"measurement": "expected:", **_pose_cells(wanted.pose(0), cov)})
    return _align(lines)


def _measurement_cells(run: FilterRun, row: int) -> Cells:
    measurement, sample_time, _, fault = run.deliveries[row]
    if isinstance(measurement, WheelSample):
        text = f"wheels {measurement.speed:z.2f} m/s"
    elif isinstance(measurement, ImuSample):
        assert measurement.attitude is not None
        yaw, rate = np.degrees([measurement.attitude[2], measurement.angular_velocity[2]])
        text = f"imu yaw {yaw:z.1f}, {rate:z.1f} deg/s"
    else:
        assert isinstance(measurement, GpsFix)
        position = run.case.rig.geodetic_origin.to_world(measurement.geodetic)
        text = "gps {:z.2f} {:z.2f} {:z.2f}".format(*position)
    if isinstance(fault, OddVariance):
        text += f" [variance {fault.variance:g}]"
    elif fault is not None:
        text += f" [{type(fault).__name__.lower()}]"
    elif _is_late(run, row):
        text += " [late]"
    return {"s": f"{sample_time / NANOSECONDS:.3f}", "measurement": text}


def _is_late(run: FilterRun, row: int) -> bool:
    return any(each.sample_time > run.deliveries[row].sample_time for each in run.deliveries[:row])


def _pose_cells(pose: Pose, covariance: Floats | None) -> Cells:
    angles = np.degrees(rpy_from_rotation(np.ascontiguousarray(pose.rotation)))
    cells = dict(zip("xyz", map("{:z.3f}".format, pose.translation), strict=True))
    cells |= zip(("roll", "pitch", "yaw"), map("{:z.1f}".format, angles), strict=True)
    if covariance is not None:
        variance = sum(covariance.diagonal()[:3].tolist())
        sigma = math.copysign(math.sqrt(abs(variance)), variance)  # shows a negative variance
        cells["sigma"] = f"{sigma:.3f}" if abs(sigma) < 1e4 else f"{sigma:.0e}"
    return cells


def _align(lines: list[Cells]) -> str:
    columns = []
    for heading in _COLUMNS:
        cells = [line.get(heading, "") for line in lines]
        if any(cell.strip("0.") if heading in _OPTIONAL else cell for cell in cells):
            width = max(map(len, [heading, *cells]))
            pad = str.ljust if heading in _LEFT_ALIGNED else str.rjust
            columns.append([pad(cell, width) for cell in (heading, *cells)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
