"""`trailbed map` inspects and converts occupancy maps, and plans paths on them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from trailbed.core.errors import InputError, OutputError
from trailbed.tools.cli import options
from trailbed.tools.exit_codes import ExitCode

_FORMAT = 1
_GRID_SUFFIXES = ".yaml", ".yml"
_PATH_COLOUR = 0, 94, 213  # BGR

app = typer.Typer(help="Inspect, convert and plan on occupancy maps.", no_args_is_help=True)

MapFile = Annotated[Path, typer.Argument(metavar="FILE", help="An OctoMap .bt or .ot.")]
Limits = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a limit of the vehicle: width=1.2."),
]


@app.command()
def info(file: MapFile, as_json: options.AsJson = False) -> None:
    """Show a map's resolution, counts and bounds."""
    from trailbed.system.mapping import read_map

    tree = read_map(file)
    volumes = 8.0 ** tree.leaves.levels.astype(float) * tree.resolution**3
    occupied, free = tree.is_occupied, ~tree.is_occupied
    facts = {
        "resolution": tree.resolution,
        "nodes": tree.node_count(),
        "occupied_leaves": int(occupied.sum()),
        "free_leaves": int(free.sum()),
        "occupied_volume": round(float(volumes[occupied].sum()), 6),
        "free_volume": round(float(volumes[free].sum()), 6),
        "bounds": tree.bounds().round(6).tolist() if len(volumes) else None,
        "origin": tree.origin.tolist(),
        "coloured": tree.is_coloured,
    }
    if as_json:
        print(json.dumps({"format": _FORMAT, **facts}))
        return
    for name, value in facts.items():
        unit = "m" if name in ("resolution", "bounds", "origin") else "m^3" * ("volume" in name)
        print(f"{name:<16} {json.dumps(value)} {unit if value is not None else ''}".rstrip())


@app.command()
def convert(
    file: MapFile,
    out: Annotated[
        Path, typer.Argument(help="A .bt, .ot or .ply, or .yaml for a ROS traversability grid.")
    ],
    assignments: Limits = None,
) -> None:
    """Write a map in another format."""
    from trailbed.core.formats.files import MEGABYTE, read_bytes
    from trailbed.core.runtime.atomic_output import write_files
    from trailbed.scenarios.engine.config.overrides import assigned
    from trailbed.system.mapping.map_files import ENCODERS, read_map, write_map
    from trailbed.system.planning import VehicleLimits, ros_map, traversability

    _check_output(file, out, [*ENCODERS, *_GRID_SUFFIXES])
    limits = assigned(VehicleLimits, assignments or [])
    if out.suffix.lower() not in _GRID_SUFFIXES:
        if assignments:
            raise InputError("is only for a grid, whose file ends in .yaml", "--set")
        with _naming_in_errors(file):
            write_map(read_map(file), out)
        print(out)
        return
    # An existing YAML file is more likely a scenario, or a map from elsewhere.
    is_ours = out.is_file() and read_bytes(out, MEGABYTE).startswith(ros_map.FIRST_LINE.encode())
    if not is_ours and (taken := next(filter(Path.exists, ros_map.files_of(out)), None)):
        raise OutputError(f"{taken}: the grid would replace this, but Trailbed did not write it")
    with _naming_in_errors(file):
        write_files(ros_map.encode_ros_map(traversability(read_map(file), limits), out))
    print(*ros_map.files_of(out), sep="\n")


@app.command()
def plan(
    file: MapFile,
    start: Annotated[str, typer.Option("--from", metavar="X,Y", help="In the map's frame.")],
    goal: Annotated[str, typer.Option("--to", metavar="X,Y")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv of points, or a .png.")],
    assignments: Limits = None,
) -> None:
    """Plan a path that a vehicle can drive. The exit code is 1 if there is none."""
    import cv2
    import numpy as np

    from trailbed.core.runtime.atomic_output import write_files
    from trailbed.core.trajectory import step_lengths
    from trailbed.scenarios.engine.config.overrides import assigned
    from trailbed.system import planning
    from trailbed.system.mapping import read_map
    from trailbed.system.planning.ros_map import shades

    _check_output(file, out, [".csv", ".png"])
    ends = _parse_point(start, "--from"), _parse_point(goal, "--to")
    limits = assigned(planning.VehicleLimits, assignments or [])
    with _naming_in_errors(file):
        grid = planning.traversability(read_map(file), limits)
    try:
        path = planning.plan_path(grid, *ends)
    except planning.NoPathError as reason:
        print(f"No path: {reason}")
        raise typer.Exit(ExitCode.CHECK_FAILED) from None
    if out.suffix.lower() == ".png":
        image = cv2.cvtColor(shades(grid), cv2.COLOR_GRAY2BGR)
        x, y = np.floor((path[:, :2] - grid.corner) / grid.resolution).astype(np.int32).T
        cv2.polylines(image, [np.column_stack([x, len(image) - 1 - y])], False, _PATH_COLOUR, 2)
        write_files({out: cv2.imencode(".png", image)[1].tobytes()})
    else:
        rows = "".join(f"{x:.3f},{y:.3f},{z:.3f}\n" for x, y, z in path)
        write_files({out: f"x,y,z\n{rows}".encode()})
    print(f"{out}: a path of {step_lengths(path).sum():.1f} m")


def _check_output(source: Path, out: Path, suffixes: Sequence[str]) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"must end in one of {', '.join(suffixes)}", out)
    if out.exists() and source.exists() and out.samefile(source):
        raise InputError("is the map that is being read", out)


@contextmanager
def _naming_in_errors(source: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, error.source or source, error.line) from None


def _parse_point(text: str, option: str) -> tuple[float, float]:
    x, y = options.parse_numbers(text, (2,), "x and y in metres, as in 12.5,-3", option)
    return x, y
