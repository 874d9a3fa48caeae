"""`trailbed trajectory`"""

import json
from pathlib import Path

from pydantic import ValidationError

from trailbed.core.errors import InputError, OutputError
from trailbed.core.formats.asl.table_writing import format_euroc
from trailbed.core.formats.gpx_writing import format_gpx
from trailbed.core.formats.text import MEGABYTE, read_text
from trailbed.core.formats.trajectories import format_kitti, format_tum, read_trajectory
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.runtime.atomic_output import write_files
from trailbed.core.trajectory import Trajectory
from trailbed.tools.folders import SUMMARY
from trailbed.tools.option_lists import parse_numbers

_BY_SUFFIX = {".tum": "tum", ".kitti": "kitti", ".csv": "euroc", ".gpx": "gpx"}


def convert_trajectory(source: Path, out: Path, layout: str | None, origin: str | None) -> None:
    if (layout := layout or _BY_SUFFIX.get(out.suffix.lower())) is None:
        raise InputError(f"needs --format, or one of the endings {', '.join(_BY_SUFFIX)}", out)
    if out.exists():
        raise OutputError(f"{out}: exists already. Move it, or choose another name.")
    poses = read_trajectory(source).trajectory
    if layout == "gpx":
        text = format_gpx(*_on_the_earth(poses, source, origin))
    elif layout == "kitti":
        text = format_kitti(poses.of_attached(LEVEL_FROM_OPTICAL))
    else:
        text = format_euroc(poses) if layout == "euroc" else format_tum(poses)
    write_files({out: text.encode()})
    print(f"Wrote {len(poses):,} poses to {out}")


def _on_the_earth(
    poses: Trajectory, source: Path, origin: str | None
) -> tuple[Trajectory, GeodeticOrigin]:
    """A run's summary has the origin, and says where an odometry's frame lay."""
    if origin is not None:
        meaning = 'degrees of latitude and longitude, as in "46.05,14.51"'
        numbers = parse_numbers(origin, (2, 3), meaning, "--origin")
        try:
            keys = GeodeticOrigin.model_fields
            return poses, GeodeticOrigin(**dict(zip(keys, numbers, strict=False)))
        except ValidationError:
            raise InputError(f'expected {meaning}, not "{origin}"', "--origin") from None
    folder = source.absolute().parent
    for summary in filter(Path.is_file, (folder / SUMMARY, folder.parent / SUMMARY)):
        try:
            content = json.loads(read_text(summary, 200 * MEGABYTE))
            if summary.parent != folder:
                poses = poses.moved(
                    Pose.from_matrix(content["estimators"][folder.name]["world_from_frame"])
                )
            return poses, GeodeticOrigin(**content["origin"])
        except (ValueError, LookupError, TypeError):
            break
    raise InputError(
        "is not tied to the Earth. Give --origin LATITUDE,LONGITUDE[,ALTITUDE].", source
    )
