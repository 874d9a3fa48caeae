"""`trailbed compare`"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from trailbed.scenarios.library import find
from trailbed.scenarios.overrides import parse_assignments
from trailbed.tools import terminal
from trailbed.tools.batch.batch import Batch
from trailbed.tools.compare import files
from trailbed.tools.compare.choice import checked_metrics, checked_reference
from trailbed.tools.compare.design import Design, parse_sweeps
from trailbed.tools.compare.samples import collect
from trailbed.tools.compare.summary import summarize
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import CACHE, REPORT
from trailbed.tools.input_guard import refuse_losing_inputs
from trailbed.tools.option_lists import parse_names, parse_seeds


def design_of(
    estimators: str | None,
    seeds: str,
    assignments: Sequence[str],
    sweeps: Sequence[str],
    with_twins: bool,
) -> Design:
    return Design(
        parse_names(estimators),
        parse_seeds(seeds),
        parse_assignments(assignments),
        parse_sweeps(sweeps),
        with_twins,
    )


def compare_all(
    sources: Sequence[str],
    design: Design,
    metrics: str | None,
    against: str | None,
    scheduler: str | None,
    cache: Path | None,
    out: Path,
) -> ExitCode:
    cases = design.cases([path for source in sources for path in find(source)])
    wanted = checked_metrics(parse_names(metrics) or [], cases)
    reference = checked_reference(against, cases)
    files.check_folder(out)
    for case in cases:
        refuse_losing_inputs(case.runs[0], out)

    drives = sum(len(case.runs) * (1 + len(case.twins)) for case in cases)
    with (
        Batch(cache or out / CACHE, scheduler) as batch,
        terminal.progress_display(f"{drives:,} drive{'s' * (drives > 1)}") as progress,
    ):
        samples = collect(cases, batch, partial(progress, "Driving"))
        sections = summarize(samples, design, wanted, reference)
        files.save(samples, sections, design, out)

    outcomes = [outcome for sample in samples for outcome in sample.outcomes]
    failed = sum(not outcome.passed for outcome in outcomes)
    terminal.print_sections(sections)
    terminal.print_lines(
        "",
        batch.tally,
        f"FAILED: {failed} of {len(outcomes)} drives had a failure"
        if failed
        else "No check failed.",
        f"Report: {(out / REPORT).absolute()}",
    )
    return ExitCode.CHECK_FAILED if failed else ExitCode.PASSED
