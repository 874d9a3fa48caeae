"""`trailbed map`"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from trailbed.core.arrays import Points
from trailbed.core.errors import InputError, OutputError
from trailbed.core.formats.text import MEGABYTE, read_bytes
from trailbed.core.polyline import step_lengths
from trailbed.core.runtime.atomic_output import write_files
from trailbed.scenarios.overrides import assigned
from trailbed.system.mapping.files.map_files import ENCODERS, read_map, write_map
from trailbed.system.planning import ros_map
from trailbed.system.planning.grid import Traversability, VehicleLimits, traversability
from trailbed.system.planning.path import NoPathError, plan_path
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.option_lists import parse_numbers

_FORMAT = 1
_GRIDS = ".yaml", ".yml"
_PATH_COLOUR = 0, 94, 213


def print_info(path: Path, as_json: bool) -> None:
    tree = read_map(path)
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
    units = {"resolution": "m", "bounds": "m", "origin": "m"}
    for name, value in facts.items():
        unit = "m^3" if name.endswith("volume") else units.get(name, "")
        print(f"{name:<16} {json.dumps(value)} {unit if value is not None else ''}".rstrip())


def convert(source: Path, out: Path, assignments: Sequence[str]) -> None:
    _check_output(source, out, [*ENCODERS, *_GRIDS])
    limits, is_grid = assigned(VehicleLimits, assignments), out.suffix.lower() in _GRIDS
    if assignments and not is_grid:
        raise InputError("is only for a grid, whose file ends in .yaml", "--set")
    if is_grid:
        _refuse_foreign_grid(out)
    tree = read_map(source)
    with _blamed_on(source):
        if is_grid:
            write_files(ros_map.encode_ros_map(traversability(tree, limits), out))
        else:
            write_map(tree, out)
    print(*ros_map.files_of(out) if is_grid else [out], sep="\n")


def plan(source: Path, start: str, goal: str, out: Path, assignments: Sequence[str]) -> ExitCode:
    _check_output(source, out, [".csv", ".png"])
    ends, limits = (
        (_place(start, "--from"), _place(goal, "--to")),
        assigned(VehicleLimits, assignments),
    )
    tree = read_map(source)
    with _blamed_on(source):
        grid = traversability(tree, limits)
    try:
        path = plan_path(grid, *ends)
    except NoPathError as reason:
        print(f"No path: {reason}")
        return ExitCode.CHECK_FAILED
    rows = "x,y,z\n" + "".join(f"{x:.3f},{y:.3f},{z:.3f}\n" for x, y, z in path)
    write_files({out: _picture(grid, path) if out.suffix.lower() == ".png" else rows.encode()})
    print(f"{out}: a path of {step_lengths(path).sum():.1f} m")
    return ExitCode.PASSED


def _check_output(source: Path, out: Path, suffixes: Sequence[str]) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"must end in one of {', '.join(suffixes)}", out)
    if out.exists() and source.exists() and out.samefile(source):
        raise InputError("is the map that is being read", out)


def _refuse_foreign_grid(out: Path) -> None:
    """A YAML file of that name is more likely a scenario, or a map from elsewhere."""
    if out.is_file() and read_bytes(out, MEGABYTE).startswith(ros_map.FIRST_LINE.encode()):
        return
    if taken := next(filter(Path.exists, ros_map.files_of(out)), None):
        raise OutputError(f"{taken}: the grid would replace this, but Trailbed did not write it")


@contextmanager
def _blamed_on(source: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, error.source or source) from None


def _place(text: str, option: str) -> tuple[float, float]:
    x, y = parse_numbers(text, (2,), "x and y in metres, as in 12.5,-3", option)
    return x, y


def _picture(grid: Traversability, path: Points) -> bytes:
    picture = cv2.cvtColor(ros_map.shades(grid), cv2.COLOR_GRAY2BGR)
    x, y = np.floor((path[:, :2] - grid.corner) / grid.resolution).astype(np.int32).T
    cv2.polylines(picture, [np.column_stack([x, len(picture) - 1 - y])], False, _PATH_COLOUR, 2)
    return cv2.imencode(".png", picture)[1].tobytes()
