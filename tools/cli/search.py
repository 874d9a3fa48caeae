"""`trailbed search` traces failure boundaries, then confirms and shrinks a counter-example."""

import shlex
from typing import Annotated

import typer

from trailbed.tools.cli import options
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import CACHE, DEFAULT_PARENT, REPORT


def search(
    scenario: options.Source,
    ranges: Annotated[
        list[str],
        typer.Option("--vary", metavar="KEY=LOW..HIGH", help="Up to four: drive.speed=2..10."),
    ],
    estimators: options.Estimators = None,
    seeds: Annotated[
        str, typer.Option(metavar="1-5", help="For the majority vote. As many others confirm it.")
    ] = "1-5",
    assignments: options.Assignments = None,
    scheduler: options.Scheduler = None,
    cache: options.Cache = None,
    out: options.Out = DEFAULT_PARENT / "search",
) -> None:
    """Find the mildest conditions under which a check fails, and write a counter-example."""
    from trailbed.core.runtime.atomic_output import check_writable, write_folder
    from trailbed.scenarios.engine.config.overrides import parse_assignments
    from trailbed.tools.experiments.batch.batch import Batch
    from trailbed.tools.experiments.search.bisection import trace_boundaries
    from trailbed.tools.experiments.search.counterexample import find_counterexample
    from trailbed.tools.experiments.search.majority_vote import VoteRunner
    from trailbed.tools.experiments.search.results import SUMMARY, SearchResult, counterexample_file
    from trailbed.tools.experiments.search.space import SearchSpace, parse_axes
    from trailbed.tools.report import terminal
    from trailbed.tools.results import protect_inputs

    names, overrides = options.parse_names(estimators), parse_assignments(assignments or [])
    space = SearchSpace(scenario, parse_axes(ranges), names, overrides)
    voters = options.parse_seeds(seeds)
    check_writable(out, [SUMMARY, REPORT, *map(counterexample_file, space.labels)])
    protect_inputs(space.scenario, out)

    with (
        Batch(cache or out / CACHE, scheduler) as batch,
        terminal.progress_display(f"a search of {space.scenario.name}") as progress,
    ):
        runner = VoteRunner(batch, progress)
        boundaries = trace_boundaries(space, runner, voters)
        counterexamples = {
            boundary.label: found
            for boundary in boundaries
            if (found := find_counterexample(boundary, space, runner, voters))
        }
        result = SearchResult(space, voters, boundaries, counterexamples)
        write_folder(out, result.files(summary := result.summary(), out))

    terminal.print_sections([summary])
    terminal.print_lines("", batch.cache_summary)
    if files := [str(out / counterexample_file(label)) for label in counterexamples]:
        terminal.print_lines(f"To reproduce a failure: {shlex.join(['trailbed', 'run', *files])}")
    terminal.print_lines(f"Report: {(out / REPORT).absolute()}")
    raise typer.Exit(ExitCode.CHECK_FAILED if counterexamples else ExitCode.PASSED)
