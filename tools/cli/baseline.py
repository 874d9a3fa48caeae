"""`trailbed baseline` stores a scenario's metrics, or checks them against those stored."""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trailbed.core.errors import InputError
from trailbed.tools.cli import options
from trailbed.tools.exit_codes import ExitCode

if TYPE_CHECKING:
    from trailbed.tools.regression.baseline import Baseline

_DEFAULT_SEEDS = (1, 2, 3, 4, 5)


def baseline(
    sources: Annotated[
        list[str], typer.Argument(metavar="SCENARIO", help="Scenario files, or folders of them.")
    ],
    update: Annotated[bool, typer.Option("--update", help="Store the current metrics.")] = False,
    seeds: Annotated[
        str | None, typer.Option(metavar="1-5", help="To store.  [default: as stored, or 1-5]")
    ] = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compare metrics with a stored baseline, seed by seed, and flag regressions."""
    from trailbed.scenarios.engine.config.library import find
    from trailbed.tools.experiments.batch.batch import Batch
    from trailbed.tools.experiments.compare.run_matrix import RunMatrix
    from trailbed.tools.regression.baseline import MAX_SEEDS, baseline_path, measure, write_baseline
    from trailbed.tools.regression.baseline_check import regressions, sensor_data_change
    from trailbed.tools.report.terminal import print_lines, progress_display

    new_seeds = [] if seeds is None else options.parse_seeds(seeds)
    if new_seeds and not update:
        raise InputError("needs --update, since a check uses the stored seeds", "--seeds")
    if len(new_seeds) > MAX_SEEDS:
        raise InputError(f"a baseline holds at most {MAX_SEEDS}", "--seeds")
    stored = {path: _read_stored(path, update) for source in sources for path in find(source)}
    cases = [
        RunMatrix(new_seeds or (_DEFAULT_SEEDS if old is None else old.seeds)).cases([path])[0]
        for path, old in stored.items()
    ]

    code = ExitCode.PASSED
    with Batch(scheduler=scheduler) as batch:
        for case, (path, old) in zip(cases, stored.items(), strict=True):
            with progress_display(case.name) as progress:
                run = measure(case, batch, partial(progress, "Driving"))
            print_lines(*run.problems(*case.labels))
            worse = []
            if old is not None:
                labels = old.estimators | run.baseline.estimators
                worse = [line for each in labels for line in regressions(each, old, run.baseline)]
                changes = (sensor_data_change(each, old, run.baseline) for each in labels)
                print_lines(*worse or filter(None, changes))
            if run.always_fails(*case.labels):
                code, command = ExitCode.CHECK_FAILED, shlex.join(["trailbed", "run", str(path)])
                print_lines(f"FAILED, and nothing was stored. For the log: {command}")
            elif update:
                write_baseline(run.baseline, baseline_path(path))
                print_lines(f"Wrote {baseline_path(path)}")
            elif worse:
                code = ExitCode.CHECK_FAILED
                print_lines(f"FAILED. If that is intended: {_update_command(path)}")
            else:
                print_lines(f"PASSED: nothing is worse than in {baseline_path(path)}")
    raise typer.Exit(code)


def _read_stored(scenario: Path, may_be_missing: bool) -> "Baseline | None":
    from trailbed.core.formats.recordings import is_recording
    from trailbed.scenarios.engine.config.library import bundled
    from trailbed.tools.regression.baseline import baseline_path, read_baseline

    if is_recording(scenario) or scenario in bundled().values():
        key = "recording" if is_recording(scenario) else "extend"
        problem = f'a baseline is stored beside a scenario file of yours. Write one with "{key}:".'
        raise InputError(problem, scenario)
    if not baseline_path(scenario).exists():
        if may_be_missing:
            return None
        raise InputError(f"has no baseline yet. Store one: {_update_command(scenario)}", scenario)
    try:
        return read_baseline(baseline_path(scenario))
    except InputError as error:
        problem = f"{error.problem.rstrip('.')}. To start afresh, delete it and use --update."
        raise InputError(problem, error.source, error.line) from None


def _update_command(scenario: Path) -> str:
    return shlex.join(["trailbed", "baseline", "--update", str(scenario)])
