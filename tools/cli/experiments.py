"""The arguments of the commands that run estimators on scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from trailbed.tools.cli.options import Assignments, Cache, Estimators, Scheduler, Seed, Sources


def run(
    sources: Sources,
    estimators: Estimators = None,
    seed: Seed = None,
    assignments: Assignments = None,
    rig: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A log's sensors and mounts, or a rig to simulate."),
    ] = None,
    teach: Annotated[
        Path | None,
        typer.Option(metavar="RECORDING", help="An earlier drive, for localizers to map."),
    ] = None,
    cache: Cache = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the results.  [default: results/NAME]")
    ] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Write a short film too.")] = False,
) -> None:
    """Feed a drive to estimators, check their metrics and write a report."""
    from trailbed.tools.commands.run import run_all

    changes = assignments or []
    raise typer.Exit(run_all(sources, estimators, seed, changes, rig, teach, cache, out, animate))


def compare(
    sources: Sources,
    estimators: Estimators = None,
    seeds: Annotated[str, typer.Option(metavar="1-20", help="A run for each.")] = "1-10",
    sweeps: Annotated[
        list[str] | None,
        typer.Option("--sweep", metavar="KEY=V1,V2", help="Try each value: drive.speed=2,4,6."),
    ] = None,
    assignments: Assignments = None,
    metrics: Annotated[
        str | None, typer.Option(metavar="A,B", help="Compare by these. results.csv holds all.")
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="NAME", help="Compare each with this one, not all pairs.")
    ] = None,
    twins: Annotated[bool, typer.Option(help="Also run without each fault, for its cost.")] = True,
    scheduler: Scheduler = None,
    cache: Cache = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the results.")] = Path(
        "results/compare"
    ),
) -> None:
    """Run estimators on the same drives over many seeds, and say which differences are real."""
    from trailbed.tools.commands.compare import compare_all, design_of

    design = design_of(estimators, seeds, assignments or [], sweeps or [], twins)
    raise typer.Exit(compare_all(sources, design, metrics, against, scheduler, cache, out))


def search(
    scenario: Annotated[str, typer.Argument(help="A scenario file or a bundled name.")],
    ranges: Annotated[
        list[str],
        typer.Option("--vary", metavar="KEY=LOW..HIGH", help="Up to four: drive.speed=2..10."),
    ],
    estimators: Estimators = None,
    seeds: Annotated[
        str, typer.Option(metavar="1-5", help="Most must fail, and then most of as many others.")
    ] = "1-5",
    assignments: Assignments = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the results.")] = Path(
        "results/search"
    ),
) -> None:
    """Find the mildest conditions under which a check fails, and write a scenario that shows it."""
    from trailbed.tools.commands.search import search_space, space_of

    space = space_of(scenario, ranges, estimators, assignments or [])
    raise typer.Exit(search_space(space, seeds, scheduler, cache, out))


def baseline(
    sources: Annotated[
        list[str], typer.Argument(metavar="SCENARIO", help="Scenario files, or folders of them.")
    ],
    update: Annotated[bool, typer.Option("--update", help="Store today's metrics.")] = False,
    seeds: Annotated[
        str | None, typer.Option(metavar="1-5", help="To store.  [default: as stored, or 1-5]")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Flag metrics that have become worse than stored, on one seed by far or on all alike."""
    from trailbed.tools.commands.baseline import check_baselines

    raise typer.Exit(check_baselines(sources, update, seeds, scheduler))
