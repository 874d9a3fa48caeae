"""`trailbed search`"""

import shlex
from collections.abc import Sequence
from pathlib import Path

from trailbed.scenarios.overrides import parse_assignments
from trailbed.tools import terminal
from trailbed.tools.batch.batch import Batch
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import CACHE, REPORT
from trailbed.tools.input_guard import refuse_losing_inputs
from trailbed.tools.option_lists import parse_names, parse_seeds
from trailbed.tools.search import files
from trailbed.tools.search.axes import parse_axes
from trailbed.tools.search.boundary import trace
from trailbed.tools.search.finding import find
from trailbed.tools.search.jury import Jury
from trailbed.tools.search.space import Space
from trailbed.tools.search.summary import scenario_file, summarize


def space_of(
    source: str, ranges: Sequence[str], estimators: str | None, assignments: Sequence[str]
) -> Space:
    return Space(
        source, parse_axes(ranges), parse_names(estimators), parse_assignments(assignments)
    )


def search_space(
    space: Space, listed_seeds: str, scheduler: str | None, cache: Path | None, out: Path
) -> ExitCode:
    seeds = parse_seeds(listed_seeds)
    files.check_folder(space, out)
    refuse_losing_inputs(space.scenario, out)
    with (
        Batch(cache or out / CACHE, scheduler) as batch,
        terminal.progress_display(f"a search of {space.scenario.name}") as progress,
    ):
        jury = Jury(batch, progress)
        jury.stage = "Searching"
        boundaries = trace(space, jury, seeds)
        findings = {each.label: find(each, space, jury, seeds) for each in boundaries}
        section = summarize(space, boundaries, findings, seeds)
        files.save(space, boundaries, findings, section, seeds, out)

    written = [str(out / scenario_file(label)) for label in findings if findings[label]]
    terminal.print_sections([section])
    terminal.print_lines(
        "",
        batch.tally,
        *([f"To see it fail: {shlex.join(['trailbed', 'run', *written])}"] if written else []),
        f"Report: {(out / REPORT).absolute()}",
    )
    return ExitCode.CHECK_FAILED if written else ExitCode.PASSED
