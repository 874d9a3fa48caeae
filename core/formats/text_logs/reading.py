"""A folder of text logs, or a single one, and a rig, as a recording."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.logs.assembly import assembled
from trailbed.core.formats.logs.streams import Samples, stream_of
from trailbed.core.formats.output_folder import MANIFEST
from trailbed.core.formats.rig_file import RIG_FILE, RecordedRig, RigError
from trailbed.core.formats.rig_sources import GpsSource, PoseSource, Source, TabularSource
from trailbed.core.formats.text_logs.nmea import is_nmea, read_nmea
from trailbed.core.formats.text_logs.tables import SensorTables
from trailbed.core.formats.trajectories import read_trajectory
from trailbed.core.formats.yaml_document import Place
from trailbed.core.recording import Recording
from trailbed.core.time import to_stamp

_TABLES = (".csv", ".tsv")
_SUFFIXES = (*_TABLES, ".txt", ".log", ".dat", ".tum", ".nmea", ".nme", ".ubx", ".gps")
_WORDS = {
    "imu": "imu|inertial",
    "wheels": "wheels?|odom|odometry|speed|encoders?",
    "gps": "gps|gnss|nmea|fix",
    "truth": "truth|groundtruth|gt",
}
"""By which a file's name shows its sensor."""


def is_text_log(path: Path) -> bool:
    """A folder of scenarios may hold a table or a trajectory too, and so does one of results."""
    if not path.is_dir():
        suffix = path.suffix.lower()
        return path.is_file() and (
            suffix in (*_TABLES, ".nmea") or (suffix in _SUFFIXES and is_nmea(path))
        )
    logs = _logs_in(path)
    readings = [file for file in logs if file.suffix.lower() != ".tum"]
    if any(_is_named(file, key) for file in readings for key in ("imu", "wheels", "gps")):
        return True
    if (path / MANIFEST).exists():
        return False
    has_table = any(file.suffix.lower() in _TABLES or is_nmea(file) for file in logs)
    return has_table and {file.name.lower() for file in path.glob("*.y*ml")} <= {RIG_FILE}


def read_text_logs(path: Path, rig: RecordedRig) -> tuple[Recording, RecordedRig]:
    """Also gives the rig with the files, units and origin that were found."""
    notes, found, chosen = list[str](), {}, _choose_files(path, rig)
    tables = SensorTables(notes)
    for place, (file, listed) in chosen.items():
        source = listed
        if isinstance(source, PoseSource):
            stamps, rows = _read_poses(file)
        elif isinstance(source, GpsSource) and (file.suffix.lower() == ".nmea" or is_nmea(file)):
            stamps, rows = read_nmea(file, source, notes)
        else:
            stamps, rows, source = tables.read(file, listed, str(place[-1]))
        stamps = stamps - to_stamp(source.clock_offset or 0.0)
        samples = Samples.in_order(str(place[-1]), source, stamps, 0 * stamps, rows, notes)
        found[place] = source, stream_of(samples)
    unread = {*_logs_in(path)} - {file for file, _ in chosen.values()}
    if names := sorted(file.name for file in unread if file.suffix.lower() in (*_TABLES, ".nmea")):
        notes.append(f"These are read only if a rig file names them: {', '.join(names[:20])}.")
    return assembled(path, rig, found, notes)


def _read_poses(file: Path) -> tuple[Stamps, Floats]:
    if not (read := read_trajectory(file)).has_stamps:
        raise InputError("has no stamps, so it cannot be laid beside the other logs", file)
    poses, no_covariances = read.trajectory, np.zeros((len(read.trajectory), 36))
    quaternions = Rotation.from_matrix(poses.rotations).as_quat()
    return poses.stamps, np.hstack([poses.positions, quaternions, no_covariances])


def _choose_files(path: Path, rig: RecordedRig) -> dict[Place, tuple[Path, TabularSource]]:
    logs = _logs_in(path) if path.is_dir() else [path]
    taken = {
        source.file.lower()
        for source in rig.sources.values()
        if isinstance(source, TabularSource) and source.file
    }
    chosen, sources = {}, rig.sources
    if "truth" not in rig.model_fields_set:
        sources["truth",] = PoseSource()
    for place, source in sources.items():
        if source.topics or (source.model_fields_set and not isinstance(source, TabularSource)):
            raise RigError("describes a topic, and this is no bag", path, place)
        if not isinstance(source, TabularSource):
            continue
        if source.file is not None:
            fitting = [_named_file(path, place, source.file)]
        else:
            fitting = _recognised(
                [file for file in logs if file.name.lower() not in taken], place, source, len(logs)
            )
        if len(fitting) > 1:
            names = ", ".join(file.name for file in fitting[:20])
            advice = f'Choose in a rig file, as in "{place[-1]}: {fitting[0].name}".'
            raise InputError(f'several files could be "{place[-1]}": {names}. {advice}', path)
        if fitting:
            name = fitting[0].relative_to(path if path.is_dir() else path.parent).as_posix()
            chosen[place] = fitting[0], source.model_copy(update={"file": name})
        elif source.model_fields_set or len(place) > 1:
            raise RigError('needs a "file"', path, place)
    if not chosen.keys() - {("truth",)}:
        raise InputError(
            "nothing shows which sensor is logged here. Name the files imu.csv, wheels.csv and "
            f'gps.csv, or list them in a rig file, as in "imu: {logs[0].name}".',
            path,
        )
    return chosen


def _recognised(logs: list[Path], place: Place, source: Source, count: int) -> list[Path]:
    """By name or content. The only file holds every sensor that the rig describes."""
    if count == 1 and source.model_fields_set:
        return logs
    if len(place) > 1:
        return []
    named = [file for file in logs if _is_named(file, str(place[0]))]
    return named or [file for file in logs if place == ("gps",) and is_nmea(file)]


def _named_file(path: Path, place: Place, name: str) -> Path:
    """In any letter case. It must lie within the recording, with which it is cached and shipped."""
    files = [file for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path]
    by_name = {
        file.relative_to(path if path.is_dir() else path.parent).as_posix(): file for file in files
    }
    wanted = Path(name.replace("\\", "/")).as_posix()
    alike = [file for known, file in by_name.items() if known.lower() == wanted.lower()]
    if wanted in by_name or len(alike) == 1:
        return by_name.get(wanted, alike[0])
    raise RigError(
        f"{unknown('file', name, by_name)} It must be in the recording's folder.", path, place
    )


def _logs_in(folder: Path) -> list[Path]:
    try:
        files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    except OSError:
        return []
    return [file for file in files if file.suffix.lower() in _SUFFIXES and file.is_file()]


def _is_named(file: Path, key: str) -> bool:
    return any(re.fullmatch(_WORDS[key], word) for word in re.findall("[a-z]+", file.name.lower()))
