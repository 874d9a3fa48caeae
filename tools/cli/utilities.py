"""The arguments of the commands that run no estimator on a scenario."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from trailbed.tools.bench.names import LONG, ON_REAL_DRIVES, PAPERS, QUICK
from trailbed.tools.cli.options import Assignments, Seed
from trailbed.tools.folders import DEFAULT_PARENT


class Align(StrEnum):
    NONE = "none"
    ORIGIN = "origin"
    POSYAW = "posyaw"
    SE3 = "se3"
    SIM3 = "sim3"


class MeshFormat(StrEnum):
    GLB = "glb"
    PLY = "ply"
    OBJ = "obj"
    NONE = "none"


class Template(StrEnum):
    SCENARIO = "scenario"
    ESTIMATOR = "estimator"
    SCHEMA = "schema"


def new(
    kind: Annotated[
        Template, typer.Argument(case_sensitive=False, metavar="scenario|estimator|schema")
    ],
    path: Annotated[Path | None, typer.Argument(help="The file, which must not exist yet.")] = None,
) -> None:
    """Write a commented scenario or estimator to start from, or the JSON Schema for editors."""
    from trailbed.tools.commands.new import write_new

    write_new(kind.value, path)


def list_names(
    what: Annotated[
        str | None,
        typer.Argument(
            help="scenarios, estimators, events, worlds, routes, rigs or metrics. Or an estimator "
            "or an event, for its settings."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show what a scenario can name."""
    from trailbed.tools.commands.listing import print_listing

    print_listing(what, as_json)


def preview(
    source: Annotated[
        str,
        typer.Argument(metavar="SCENARIO|WORLD", help='A scenario, or a world such as "quarry".'),
    ],
    at: Annotated[
        float | None, typer.Option(metavar="METRES", help="Look from this far along the route.")
    ] = None,
    mesh: Annotated[
        MeshFormat, typer.Option(case_sensitive=False, help="The exported mesh's format.")
    ] = MeshFormat.GLB,
    seed: Seed = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the files.  [default: results/preview-NAME]"),
    ] = None,
) -> None:
    """Draw a world from above and from the driver's seat, and export a mesh."""
    from trailbed.tools.commands.preview import preview

    preview(source, seed, assignments or [], at, mesh.value, out)


def bench(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME",
            help=f"By default: {', '.join(QUICK)}. The papers' experiments, together called "
            f"papers: {', '.join(PAPERS)}. Other long ones: {', '.join(LONG)}.",
        ),
    ] = None,
    real: Annotated[
        list[Path] | None,
        typer.Option(metavar="RECORDING", help=f"A real drive, for {', '.join(ON_REAL_DRIVES)}."),
    ] = None,
    pairs: Annotated[
        list[Path] | None,
        typer.Option("--pair", metavar="DIR", help="A real pair with its truth, for elas."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help=f"For the maps of chou. By default {DEFAULT_PARENT}."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Measure speed, memory, images and accuracy on this machine, beside their targets."""
    from trailbed.tools.commands.bench import run_benchmarks

    raise typer.Exit(run_benchmarks(names or [], real or [], pairs or [], out, as_json))


def evaluate(
    truth: Annotated[Path, typer.Argument(help="A TUM, KITTI or EuRoC trajectory.")],
    estimate: Annotated[Path, typer.Argument(help="Another, of the same body.")],
    align: Annotated[
        Align, typer.Option(case_sensitive=False, help="How to lay the estimate on the truth.")
    ] = Align.NONE,
    rpe_distance: Annotated[
        float, typer.Option(metavar="M", min=1e-3, max=1e6, help="The travel for the rpe.")
    ] = 10.0,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one object, keyed by metric.")
    ] = False,
) -> None:
    """Score one trajectory file against another."""
    from trailbed.tools.commands.evaluate import print_evaluation

    print_evaluation(truth, estimate, align.value, rpe_distance, as_json)
