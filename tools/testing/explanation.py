"""A broken law as text: what is wrong, what led there, and a test that repeats it."""

import re
import textwrap
from collections.abc import Sequence

from trailbed.tools.testing.case import Case
from trailbed.tools.testing.ingredients import Ingredient, Rank
from trailbed.tools.testing.laws.law import Law
from trailbed.tools.testing.motion import Motion, Segment
from trailbed.tools.testing.run import Violation
from trailbed.tools.testing.table import table
from trailbed.tools.testing.values import source

_WIDTH = 96


def explain(
    estimator: str, contract: str, law: Law, violation: Violation, needed: Sequence[Ingredient]
) -> str:
    finding, _, trace = violation.finding.partition("\n\n")
    suspects = _suspects(law, needed) if violation.suspects is None else violation.suspects
    paragraphs = [
        _wrapped(f"{estimator} breaks a law: {law.statement}", *finding.splitlines()),
        trace,
        _wrapped(f"The vehicle {_drive(violation.run.case.motion)}."),
        table(violation),
        _wrapped(*filter(None, [_needs(needed), suspects and f"Look for {suspects}."])),
        _test(contract, law, violation.case),
    ]
    return "\n\n".join(filter(None, paragraphs))


def _needs(needed: Sequence[Ingredient]) -> str:
    if not needed:
        return ""
    *others, last = (each.name for each in needed)
    if not others:
        return f"The failure needs {last}: the case passes without it."
    return f"The failure needs {', '.join(others)} and {last}: the case passes without any one."


def _suspects(law: Law, needed: Sequence[Ingredient]) -> str:
    """Give the causes of the first rank, with the law's own if those say little."""
    rank = min((each.rank for each in needed if each.cause), default=Rank.ORDINARY_MOTION)
    causes = [each.cause for each in needed if each.rank == rank]
    if rank == Rank.ORDINARY_MOTION:
        causes.insert(0, law.suspects)
    return "; or for ".join(filter(None, causes))


def _wrapped(*sentences: str) -> str:
    return "\n".join(textwrap.fill(each, _WIDTH) for each in sentences)


def _drive(motion: Motion) -> str:
    return ", then ".join(map(_segment, motion.entry_speeds, motion.segments))


def _segment(entry: float, segment: Segment) -> str:
    if entry != segment.speed:
        words = f"reaches {segment.speed:g} m/s" if segment.speed else "stops"
        words += f" in {segment.duration:g} s"
    else:
        words = f"holds {entry:g} m/s" if entry else "stands"
        words += f" for {segment.duration:g} s"
    angles = zip(("rolls", "pitches", "turns"), segment.changes_deg, strict=True)
    changes = " and ".join(f"{verb} {angle:g} deg" for verb, angle in angles if angle)
    return f"{words} as it {changes}" if changes else words


def _test(contract: str, law: Law, case: Case) -> str:
    indent = " " * 8
    code = source(case, _WIDTH - len(indent), indent)
    names = sorted(set(re.findall(r"([A-Z]\w+)\(", code)))
    return (
        "# To repeat this case alone:\n"
        f"from trailbed.tools.testing import {', '.join(names)}\n\n"
        f"def test_{law.name}_again():\n"
        f'    {contract}.check(\n{indent}"{law.name}",\n{indent}{code},\n    )'
    )
