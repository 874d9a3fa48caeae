"""Reading an ASL folder, be it EuRoC's or one of our exports."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Stamps
from trailbed.core.errors import InputError
from trailbed.core.formats.asl import table_reading
from trailbed.core.formats.asl.ground_truth import read_ground_truth
from trailbed.core.formats.asl.layout import DATA, ROOT, TRUTH
from trailbed.core.formats.asl.sensor_files import SensorFile
from trailbed.core.formats.asl.table_reading import read_columns
from trailbed.core.formats.cameras import Images, camera_stream, stereo_stream
from trailbed.core.formats.images import read_image
from trailbed.core.formats.logs.assembly import first_fix
from trailbed.core.measurements import LidarScan, Measurement
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.recording import Recording, Stream

_KINDS = ("imu", "wheels", "gps", "rtk", "pose", "cam", "lidar")
_SENSOR_FOLDER = re.compile(rf"({'|'.join(_KINDS)})(\d+)", re.IGNORECASE)


def root_of(path: Path) -> Path | None:
    """The folder that holds the sensors' folders: `path`, or its mav0."""
    return next((each for each in (path / ROOT, path) if _sensor_folders(each)), None)


def read_asl(root: Path) -> Recording:
    notes, streams = list[str](), dict[str, Stream[Measurement]]()
    folders = _sensor_folders(root)
    while folders:
        kind, folder = folders.pop(0)
        sensor = SensorFile(folder, kind, notes)
        name = sensor.stream or (
            folder.name.lower() if _default_name(kind) in streams else _default_name(kind)
        )
        partner = (
            SensorFile(folders[0][1], kind, [])
            if folders and folders[0][0] == kind == "cam"
            else None
        )
        stream: Stream[Measurement]
        if partner is not None and _are_a_pair(sensor, partner):
            name, stream = "stereo", stereo_stream(_images(sensor), _images(partner), notes)
            folders.pop(0)
        else:
            stream = _stream(name, kind, sensor)
        if name in streams:
            raise InputError(f'the stream "{name}" is there already', sensor.path)
        streams[name] = replace(
            stream, calibration=sensor.with_rate(stream.calibration, stream.stamps)
        )
    truth, biases = read_ground_truth(root)
    if truth is None:
        notes.append(f"There is no {TRUTH}, so nothing can be scored.")
    recording = Recording(
        streams,
        first_fix(streams),
        truth,
        notes=tuple(notes),
        true_imu_biases=biases if "imu" in streams else None,
    )
    return recording if sensor.stream else _upright(recording)


def _sensor_folders(root: Path) -> list[tuple[str, Path]]:
    try:
        named = [(_SENSOR_FOLDER.fullmatch(each.name), each) for each in root.iterdir()]
        found = [(name, each) for name, each in named if name and (each / DATA).is_file()]
    except OSError:
        return []
    ordered = sorted((_KINDS.index(name[1].lower()), int(name[2]), each) for name, each in found)
    return [(_KINDS[kind], folder) for kind, _, folder in ordered]


def _default_name(kind: str) -> str:
    return "camera" if kind == "cam" else kind


def _are_a_pair(left: SensorFile, right: SensorFile) -> bool:
    if left.stream or right.stream:
        return left.stream == right.stream == "stereo"
    across = (left.body_from_sensor.inverse() @ right.body_from_sensor).translation
    is_first = left.path.parent.name.lower() == "cam0"
    return is_first and bool(left.lens() and right.lens()) and across[0] > np.abs(across[1:]).sum()


def _stream(name: str, kind: str, sensor: SensorFile) -> Stream[Measurement]:
    if kind == "cam":
        images = _images(sensor)
        if not len(images.stamps) and images.lens is None:
            raise InputError("lists no image", sensor.path.with_name(DATA))
        return camera_stream(name, images)
    stream = _scans(name, sensor) if kind == "lidar" else table_reading.READERS[kind](name, sensor)
    return replace(stream, delays=_delays(sensor.path.parent, stream.stamps))


def _listed_files(folder: Path) -> tuple[Stamps, list[Path]]:
    stamps, _, (names,) = read_columns(folder / DATA, 0, texts=1)
    return stamps, [folder / "data" / Path(name).name for name in names]


def _delays(folder: Path, stamps: Stamps) -> Stamps:
    if not (path := folder / "arrivals.csv").exists():
        return np.zeros_like(stamps)
    listed, _, (arrivals,) = read_columns(path, 0, texts=1)
    if not np.array_equal(listed, stamps) or not all(
        re.fullmatch(r"-?\d{1,19}", each) for each in arrivals
    ):
        raise InputError(f"must have an arrival for each row of {DATA}", path)
    return np.array([min(int(each), 2**62) for each in arrivals], np.int64) - stamps


def _images(sensor: SensorFile) -> Images:
    stamps, files = _listed_files(sensor.path.parent)
    return Images(
        stamps,
        _delays(sensor.path.parent, stamps),
        lambda index: read_image(files[index]),
        lambda index: str(files[index] if files else sensor.path),
        sensor.body_from_sensor,
        sensor.lens(),
    )


def _scans(name: str, sensor: SensorFile) -> Stream[LidarScan]:
    (stamps, files), lidar = _listed_files(sensor.path.parent), sensor.lidar()
    shape = len(lidar.elevations), len(lidar.azimuths)

    def read(index: int) -> LidarScan:
        try:
            # Mapped, so that a damaged header cannot ask for all the memory.
            ranges = np.load(files[index], mmap_mode="r")
            if ranges.shape == shape and ranges.dtype.kind == "f":
                return LidarScan(int(stamps[index]), np.array(ranges, np.float32), stream=name)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", files[index]) from None
        except Exception:  # NumPy's parser raises many kinds.
            pass
        raise InputError(f"is damaged, or is no array of {shape} ranges", files[index])

    return Stream(lidar, stamps, read)


def _upright(recording: Recording) -> Recording:
    """EuRoC's body is its IMU, with x up. Ours has those axes that are nearest to the camera's."""
    if (stereo := recording.streams.get("stereo")) is None:
        return recording
    body_from_level = stereo.calibration.body_from_sensor.rotation @ LEVEL_FROM_OPTICAL.rotation.T
    quarter_turns = np.rint(Rotation.create_group("O").as_matrix())
    nearest = quarter_turns[np.einsum("nij,ij->n", quarter_turns, body_from_level).argmax()]
    if np.array_equal(nearest, np.eye(3)):
        return recording
    old_from_new, streams = Pose(nearest, np.zeros(3)), {}
    for name, stream in recording.streams.items():
        mount = old_from_new.inverse() @ stream.calibration.body_from_sensor
        streams[name] = replace(
            stream, calibration=replace(stream.calibration, body_from_sensor=mount)
        )
    truth = None if recording.truth is None else recording.truth.of_attached(old_from_new)
    note = "The body's axes were exchanged, so that the cameras look along x and z is up."
    return replace(recording, streams=streams, truth=truth, notes=(*recording.notes, note))
