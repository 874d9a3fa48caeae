"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Seed = Annotated[int | None, typer.Option(metavar="N", help="Use this seed.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting: drive.speed=6."),
]
Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SCENARIO|RECORDING",
        help='Scenario files, folders of them, bundled names such as "demo", ROS bags, '
        "ASL or KITTI folders, CSV and NMEA logs, or folders of images.",
    ),
]
Estimators = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Only these, with their checks. file.py:Class adds yours."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Cache = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="For work to reuse.  [default: hidden among the results]"),
]
