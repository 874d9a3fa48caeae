"""The options that several commands take, and the parsers of lists on the command line."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import typer

from trailbed.core.errors import InputError

_MAX_SEEDS = 10_000
_CLASS_IN_A_FILE = re.compile(r"(?:[\w-]+=)?(.+\.py)(?::\w+)?")
_SEED_RANGE = re.compile(r"(\d{1,18})(?:(?:-|\.\.|\N{EN DASH})(\d{1,18}))?")

Source = Annotated[str, typer.Argument(help="A scenario file or a bundled name.")]
Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SCENARIO|RECORDING",
        help='Scenario files, folders of them, bundled names such as "demo", ROS bags, '
        "ASL or KITTI folders, CSV and NMEA logs, or folders of images.",
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Use this seed.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting: drive.speed=6."),
]
Estimators = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Run only these estimators. file.py:Class adds yours."),
]
Rig = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The rig: its sensors, with their sources and extrinsics."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Cache = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The cache's folder.  [default: hidden among the results]"),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def parse_names(text: str | None) -> list[str] | None:
    """Split at commas and spaces. A space may be part of the path in `file.py:Class`."""
    if text is None:
        return None
    names = []
    for part in map(str.strip, re.split("[,;]", text)):
        match = _CLASS_IN_A_FILE.fullmatch(part)
        names += [part] if match and Path(match[1]).is_file() else part.split()
    return names


def parse_numbers(text: str, counts: Collection[int], expected: str, option: str) -> list[float]:
    """Parse a list of finite numbers, whose length must be one of `counts`."""
    try:
        numbers = [float(each) for each in re.split(r"\s*[,;]\s*|\s+", text.strip())]
    except ValueError:
        numbers = []
    if len(numbers) not in counts or not math.isfinite(sum(numbers)):
        raise InputError(f'expected {expected}, not "{text}"', option)
    return numbers


def parse_seeds(text: str) -> list[int]:
    """Parse seeds such as `7`, `1-20` or `1,3,10-12`."""
    seeds: dict[int, None] = {}
    for part in parse_names(re.sub(r"\s*-\s*", "-", text)) or [""]:
        if not (span := _SEED_RANGE.fullmatch(part)) or int(span[1]) > int(span[2] or span[1]):
            raise InputError(f'expected seeds like "1-20" or "1,3,10-12", not "{text}"', "--seeds")
        listed = range(int(span[1]), int(span[2] or span[1]) + 1)
        if len(seeds) + len(listed) > _MAX_SEEDS:
            raise InputError(f"at most {_MAX_SEEDS:,} seeds can be run at once", "--seeds")
        seeds |= dict.fromkeys(listed)
    return list(seeds)
