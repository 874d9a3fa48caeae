"""`trailbed trajectory` converts trajectory files."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from trailbed.core.errors import InputError, OutputError
from trailbed.tools.cli import options
from trailbed.tools.folders import SUMMARY

if TYPE_CHECKING:
    from trailbed.core.trajectory import Trajectory

_FORMATS = {".tum": "tum", ".kitti": "kitti", ".csv": "euroc", ".gpx": "gpx"}

app = typer.Typer(help="Convert trajectories.", no_args_is_help=True)


@app.command()
def convert(
    file: Annotated[Path, typer.Argument(help="A TUM, KITTI or EuRoC trajectory.")],
    out: Annotated[Path, typer.Argument(help="A new .tum, .kitti, .csv (EuRoC) or .gpx.")],
    layout: Annotated[
        Literal["tum", "kitti", "euroc", "gpx"] | None,
        typer.Option("--format", case_sensitive=False, help="By default, the suffix of OUT says."),
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON[,ALT]", help="For GPX, unless FILE is in a result folder."),
    ] = None,
) -> None:
    """Write a trajectory in another format."""
    from trailbed.core.formats.euroc.writer import format_euroc
    from trailbed.core.formats.trajectories import format_kitti, format_tum, read_trajectory
    from trailbed.core.pose import LEVEL_FROM_OPTICAL
    from trailbed.core.runtime.atomic_output import write_files

    if (chosen := layout or _FORMATS.get(out.suffix.lower())) is None:
        raise InputError(f"needs --format, or one of the endings {', '.join(_FORMATS)}", out)
    if out.exists():
        raise OutputError(f"{out}: exists already. Move it, or choose another name.")
    found = read_trajectory(file)
    poses = found.trajectory
    for note in found.notes:
        print(f"Note: {note}")
    if chosen == "gpx":
        text = _georeferenced_gpx(poses, file, origin)
    elif chosen == "kitti":
        text = format_kitti(poses.of_attached(LEVEL_FROM_OPTICAL))
    else:
        text = format_euroc(poses) if chosen == "euroc" else format_tum(poses)
    write_files({out: text.encode()})
    print(f"Wrote {len(poses):,} poses to {out}")


def _georeferenced_gpx(poses: "Trajectory", file: Path, origin: str | None) -> str:
    """Without an `origin`, take it and the estimator's frame from the run's summary."""
    from trailbed.core.formats.files import MEGABYTE, read_text
    from trailbed.core.formats.gpx import format_gpx
    from trailbed.core.geodesy import GeodeticOrigin
    from trailbed.core.pose import Pose

    if origin is not None:
        expected = 'degrees of latitude and longitude, as in "46.05,14.51"'
        numbers = options.parse_numbers(origin, (2, 3), expected, "--origin")
        try:
            given = GeodeticOrigin(**dict(zip(GeodeticOrigin.model_fields, numbers, strict=False)))
        except ValueError:
            raise InputError(f'expected {expected}, not "{origin}"', "--origin") from None
        return format_gpx(poses, given)
    folder = file.absolute().parent
    for path in filter(Path.is_file, (folder / SUMMARY, folder.parent / SUMMARY)):
        try:
            summary = json.loads(read_text(path, 200 * MEGABYTE))
            if path.parent != folder:
                world_from_frame = summary["estimators"][folder.name]["world_from_frame"]
                poses = poses.moved(Pose.from_matrix(world_from_frame))
            stored = GeodeticOrigin(**summary["origin"])
        except (ValueError, LookupError, TypeError):
            break
        return format_gpx(poses, stored)
    raise InputError("is not georeferenced. Give --origin LATITUDE,LONGITUDE[,ALTITUDE].", file)
