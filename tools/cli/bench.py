"""`trailbed bench` runs the benchmarks."""

from pathlib import Path
from typing import Annotated

import typer

from trailbed.tools.bench.registry import LONG, ON_REAL_DRIVES, PAPERS, QUICK
from trailbed.tools.cli import options
from trailbed.tools.folders import DEFAULT_PARENT

_NAMES = (
    f"By default: {', '.join(QUICK)}. The papers' experiments, together called papers: "
    f"{', '.join(PAPERS)}. Other long ones: {', '.join(LONG)}."
)


def bench(
    names: Annotated[list[str] | None, typer.Argument(metavar="NAME", help=_NAMES)] = None,
    real: Annotated[
        list[Path] | None,
        typer.Option(metavar="RECORDING", help=f"A real drive, for {', '.join(ON_REAL_DRIVES)}."),
    ] = None,
    pairs: Annotated[
        list[Path] | None,
        typer.Option("--pair", metavar="DIR", help="A stereo pair with ground truth, for elas."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help=f"For the maps of chou.  [default: {DEFAULT_PARENT}]"),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure speed, memory, image statistics and accuracy on this machine, against targets."""
    from trailbed.tools.bench.runner import run_benchmarks

    raise typer.Exit(run_benchmarks(names or [], real or [], pairs or [], out, as_json))
