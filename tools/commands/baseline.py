"""`trailbed baseline`"""

import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import is_recording
from trailbed.scenarios.library import bundled, find
from trailbed.tools import terminal
from trailbed.tools.batch.batch import Batch
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.option_lists import parse_seeds
from trailbed.tools.regression.baseline import case_of, data_change, measure, regressions
from trailbed.tools.regression.baseline_file import (
    MAX_SEEDS,
    Baseline,
    path_beside,
    read_baseline,
    write_baseline,
)

_DEFAULT_SEEDS = (1, 2, 3, 4, 5)


def check_baselines(
    sources: Sequence[str], update: bool, listed_seeds: str | None, scheduler: str | None
) -> ExitCode:
    seeds = None if listed_seeds is None else parse_seeds(listed_seeds)
    if seeds and not update:
        raise InputError("needs --update, since a check uses the stored seeds", "--seeds")
    if seeds and len(seeds) > MAX_SEEDS:
        raise InputError(f"a baseline holds at most {MAX_SEEDS}", "--seeds")
    stored = {path: _stored(path, update) for source in sources for path in find(source)}
    cases = [
        case_of(path, seeds or (_DEFAULT_SEEDS if old is None else old.seeds))
        for path, old in stored.items()
    ]

    code = ExitCode.PASSED
    with Batch(scheduler=scheduler) as batch:
        for case in cases:
            with terminal.progress_display(case.name) as progress:
                measured = measure(case, batch, partial(progress, "Driving"))
            old, now, file = stored[case.source], measured.baseline, path_beside(case.source)
            labels = () if old is None else old.estimators | now.estimators
            worse = [line for label in labels if old for line in regressions(label, old, now)]
            crashes = [line for label in case.labels for line in measured.failure_report(label)]
            terminal.print_lines(*measured.mishap_report, *crashes, *worse)
            if old is not None and not worse:
                terminal.print_lines(
                    *filter(None, (data_change(each, old, now) for each in labels))
                )
            if measured.is_hopeless(*case.labels):
                code = ExitCode.CHECK_FAILED
                log = shlex.join(["trailbed", "run", str(case.source)])
                terminal.print_lines(f"FAILED, and nothing was stored. For the log: {log}")
            elif update:
                write_baseline(now, file)
                terminal.print_lines(f"Wrote {file}")
            elif worse:
                code = ExitCode.CHECK_FAILED
                terminal.print_lines(f"FAILED. If that is meant: {_update_command(case.source)}")
            else:
                terminal.print_lines(f"PASSED: nothing is worse than in {file}")
    return code


def _stored(scenario: Path, may_be_missing: bool) -> Baseline | None:
    if is_recording(scenario) or scenario in bundled().values():
        key = "recording" if is_recording(scenario) else "extend"
        problem = f'a baseline lies beside a scenario file of yours. Write one with "{key}:".'
        raise InputError(problem, scenario)
    if path_beside(scenario).exists():
        try:
            return read_baseline(path_beside(scenario))
        except InputError as error:
            problem = f"{error.problem.rstrip('.')}. To start afresh, delete it and use --update."
            raise InputError(problem, error.source, error.line) from None
    if may_be_missing:
        return None
    raise InputError(f"has no baseline yet. Store one: {_update_command(scenario)}", scenario)


def _update_command(scenario: Path) -> str:
    return shlex.join(["trailbed", "baseline", "--update", str(scenario)])
