"""`trailbed run` runs scenarios, and writes a result folder for each."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from trailbed.core.errors import OutputError, TrailbedError
from trailbed.tools.cli import options
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import CACHE, DEFAULT_PARENT, REPORT, distinct_folders


def run(
    sources: options.Sources,
    estimators: options.Estimators = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    rig: options.Rig = None,
    teach: Annotated[
        Path | None, typer.Option(metavar="RECORDING", help="The teach drive, for localizers.")
    ] = None,
    cache: options.Cache = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write.  [default: results/NAME]"),
    ] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Write an animation too.")] = False,
) -> None:
    """Run estimators on a drive, check their metrics and write a report."""
    from trailbed import scenarios
    from trailbed.scenarios.engine.config.library import find
    from trailbed.scenarios.engine.config.loading import load, require_estimators
    from trailbed.scenarios.engine.config.overrides import parse_assignments
    from trailbed.tools.report import terminal
    from trailbed.tools.results import check_folder, save

    # All scenarios and their folders are validated before the first one runs.
    names, overrides = options.parse_names(estimators), parse_assignments(assignments or [])
    paths = [path for source in sources for path in find(source)]
    loaded = [
        load(path, seed=seed, estimators=names, overrides=overrides, rig=rig, teach=teach)
        for path in paths
    ]
    folders = distinct_folders((scenario.name for scenario in loaded), out or DEFAULT_PARENT)
    # A folder of scenarios keeps its layout of results even when it holds only one.
    if out and len(paths) == 1 and Path(sources[0]) not in paths[0].parents:
        folders = [out]
    for path, scenario, folder in (jobs := list(zip(paths, loaded, folders, strict=True))):
        require_estimators(scenario, path)
        check_folder(scenario, folder, animate)

    cache, codes = cache or (out or DEFAULT_PARENT) / CACHE, []
    for path, scenario, folder in jobs:
        try:
            with terminal.progress_display(scenario.name) as progress:
                result = scenarios.run(scenario, progress=progress, cache=cache)
                progress("Writing", 0.0)
                save(result, folder, animate=animate)
        except TrailbedError as error:
            names_a_file = isinstance(error, OutputError) or getattr(error, "source", None)
            print(error if names_a_file else f"{path}: {error}", file=sys.stderr)
            codes.append(ExitCode.BAD_INPUT)
        else:
            terminal.print_result(result, folder / REPORT)
            codes.append(ExitCode.PASSED if result.passed else ExitCode.CHECK_FAILED)
            del result  # Or it would stay in memory during the next run.
    if len(codes) > 1:
        print(f"{codes.count(ExitCode.PASSED)} of {len(codes)} scenarios passed.")
    raise typer.Exit(max(codes))
