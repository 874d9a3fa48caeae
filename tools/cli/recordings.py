"""The arguments of the commands that write, show and convert recordings and trajectories."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from trailbed.tools.cli.options import Assignments, Seed

trajectory_app = typer.Typer(help="Convert trajectories.", no_args_is_help=True)


class Layout(StrEnum):
    ASL = "asl"
    KITTI = "kitti"
    MCAP = "mcap"


class TrajectoryFormat(StrEnum):
    TUM = "tum"
    KITTI = "kitti"
    EUROC = "euroc"
    GPX = "gpx"


def simulate(
    scenario: Annotated[str, typer.Argument(help="A scenario file or a bundled name.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the recording.")],
    layout: Annotated[
        Layout, typer.Option("--format", case_sensitive=False, help="The folder's layout.")
    ] = Layout.ASL,
    seed: Seed = None,
    assignments: Assignments = None,
) -> None:
    """Write a scenario's sensor data and truth, for other programs to read."""
    from trailbed.tools.commands.simulate import export

    raise typer.Exit(export(scenario, out, layout.value, seed, assignments or []))


def info(
    recording: Annotated[Path, typer.Argument(help="A bag, a folder, or a CSV or NMEA file.")],
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its topics or files, and mounts.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show a recording's streams, rates, gaps and calibration, and warn of the usual mistakes."""
    from trailbed.tools.commands.info import print_info

    print_info(recording, rig, as_json)


@trajectory_app.command()
def convert(
    file: Annotated[Path, typer.Argument(help="A TUM, KITTI or EuRoC trajectory.")],
    out: Annotated[Path, typer.Argument(help="A new .tum, .kitti, .csv (EuRoC) or .gpx.")],
    layout: Annotated[
        TrajectoryFormat | None,
        typer.Option("--format", case_sensitive=False, help="Whatever the ending of OUT."),
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option(
            metavar="LAT,LON[,ALT]", help="For GPX, unless FILE is among a run's results."
        ),
    ] = None,
) -> None:
    """Write a trajectory in another format."""
    from trailbed.tools.commands.trajectory import convert_trajectory

    convert_trajectory(file, out, layout and layout.value, origin)
