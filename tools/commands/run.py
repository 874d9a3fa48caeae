"""`trailbed run`"""

import sys
from collections.abc import Sequence
from pathlib import Path

from trailbed.core.errors import OutputError, TrailbedError
from trailbed.scenarios import Scenario, load, run
from trailbed.scenarios.library import find
from trailbed.scenarios.loading import require_estimators
from trailbed.scenarios.overrides import parse_assignments
from trailbed.tools import terminal
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import CACHE, DEFAULT_PARENT, REPORT, distinct_folders
from trailbed.tools.option_lists import parse_names
from trailbed.tools.results import check_folder, require_animatable, save


def run_all(
    sources: Sequence[str],
    estimators: str | None,
    seed: int | None,
    assignments: Sequence[str],
    rig: Path | None,
    teach: Path | None,
    cache: Path | None,
    out: Path | None,
    animate: bool,
) -> ExitCode:
    """All the scenarios and their folders are checked before the first one runs."""
    names, overrides = parse_names(estimators), parse_assignments(assignments)
    paths = [path for source in sources for path in find(source)]
    scenarios = [
        load(path, seed=seed, estimators=names, overrides=overrides, rig=rig, teach=teach)
        for path in paths
    ]

    # A folder of scenarios keeps its layout of results even when it holds only one.
    is_single = len(paths) == 1 and Path(sources[0]) not in paths[0].parents
    named = distinct_folders((scenario.name for scenario in scenarios), out or DEFAULT_PARENT)
    folders = [out] if out and is_single else named
    for path, scenario, folder in zip(paths, scenarios, folders, strict=True):
        require_estimators(scenario, path)
        check_folder(scenario, folder)
        if animate:
            require_animatable(scenario)

    cache = cache or (out or DEFAULT_PARENT) / CACHE
    codes = [_run_one(*job, cache, animate) for job in zip(paths, scenarios, folders, strict=True)]
    if len(codes) > 1:
        print(f"{codes.count(ExitCode.PASSED)} of {len(codes)} scenarios ended without a failure.")
    return max(codes)


def _run_one(path: Path, scenario: Scenario, folder: Path, cache: Path, animate: bool) -> ExitCode:
    try:
        with terminal.progress_display(scenario.name) as progress:
            result = run(scenario, progress=progress, cache=cache)
            progress("Writing", 0.0)
            save(result, folder, animate=animate)
    except TrailbedError as error:
        has_place = isinstance(error, OutputError) or getattr(error, "source", None)
        print(error if has_place else f"{path}: {error}", file=sys.stderr)
        return ExitCode.BAD_INPUT
    terminal.print_result(result, folder / REPORT)
    return ExitCode.PASSED if result.passed else ExitCode.CHECK_FAILED
