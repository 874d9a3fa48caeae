"""A map on disk: NumPy's zip of plain arrays. docs/formats.md describes them."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import Pose
from trailbed.system.estimator import Frame
from trailbed.system.slam.camera import StereoCamera
from trailbed.system.slam.features import Features
from trailbed.system.slam.map import NO_POINT, Keyframe, Map, Matches

FORMAT = 1
MAP_FILE = "map.npz"
_MAX_BYTES = 2_000_000_000
_MAX_VALUE = 1e15
_ARRAYS: dict[str, tuple[str, tuple[int | str, ...]]] = {
    "in_world": ("?", ()),
    "origin": ("<f8", ("origins", 3)),
    "camera": ("<f8", (7,)),
    "stamps": ("<i8", ("keyframes",)),
    "cameras_from_map": ("<f8", ("keyframes", 3, 4)),
    "regions": ("<i4", ("keyframes",)),
    "anchored": ("?", ("keyframes",)),
    "odometer": ("<f8", ("keyframes",)),
    "counts": ("<i4", ("keyframes",)),
    "pixels": ("<f4", ("features", 3)),
    "scales": ("<f4", ("features",)),
    "descriptors": ("<u8", ("features", 4)),
    "points": ("<i4", ("features",)),
    "positions": ("<f8", ("points", 3)),
}
"""Types and shapes. Axes with the same name have the same length."""


class StoredMap(NamedTuple):
    map: Map
    camera: StereoCamera
    frame: Frame
    origin: GeodeticOrigin | None


def write_map(path: Path, stored: StoredMap) -> None:
    keyframes, origin = list(stored.map.keyframes.values()), stored.origin
    matches = [keyframe.matches for keyframe in keyframes]
    features = [
        each.features.select(seen.features) for each, seen in zip(keyframes, matches, strict=True)
    ]
    used, points = np.unique(
        _joined([seen.points for seen in matches]).astype(np.int64), return_inverse=True
    )
    regions = [keyframe.region for keyframe in keyframes]
    content: dict[str, Any] = {
        "in_world": stored.frame == Frame.WORLD,
        "origin": [] if origin is None else [origin.latitude, origin.longitude, origin.altitude],
        "camera": stored.camera,
        "stamps": [keyframe.stamp for keyframe in keyframes],
        "cameras_from_map": [keyframe.camera_from_map.matrix()[:3] for keyframe in keyframes],
        "regions": [regions.index(region) for region in regions],
        "anchored": [region in stored.map.anchored for region in regions],
        "odometer": [keyframe.odometer for keyframe in keyframes],
        "counts": [len(seen.points) for seen in matches],
        **{name: _joined([getattr(each, name) for each in features]) for name in Features._fields},
        "points": points,
        "positions": stored.map.positions[used],
    }
    arrays = {"format": np.array(FORMAT, "<i4")}
    for name, (kind, shape) in _ARRAYS.items():
        lengths = [-1 if isinstance(length, str) else length for length in shape]
        arrays[name] = np.asarray(content[name], kind).reshape(lengths)
    # Unlike `np.savez`, this leaves out the time of writing, so one map gives the same bytes.
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
                npy.write_array(file, array, allow_pickle=False)


def frame_of_map(path: Path) -> Frame:
    """It reads no more than that, and refuses a file that is no map of this format."""
    with _opened(path) as archive:
        return Frame.WORLD if _read(archive, "in_world").item() else Frame.ODOMETRY


def read_map(path: Path) -> StoredMap:
    with _opened(path) as archive:
        arrays = {name: _read(archive, name) for name in _ARRAYS}
        _check(arrays)
        origin = None
        for latitude, longitude, altitude in arrays["origin"].tolist():
            origin = GeodeticOrigin(latitude=latitude, longitude=longitude, altitude=altitude)
    fx, fy, cx, cy, baseline, width, height = arrays["camera"].tolist()
    camera = StereoCamera(fx, fy, cx, cy, baseline, int(width), int(height))
    return StoredMap(_assembled(arrays), camera, frame_of_map(path), origin)


def _joined(parts: list[Any]) -> Any:
    return np.concatenate(parts) if parts else np.empty(0)


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise InputError(f"is larger than a map may be: {_MAX_BYTES / 1e9:g} GB", path)
            if (version := _read(archive, "format").item()) != FORMAT:
                problem = f"is a map of format {version}, and this Trailbed reads {FORMAT}"
                raise InputError(problem, path)
            yield archive
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        ValueError,
        RuntimeError,
        MemoryError,
    ) as error:
        raise InputError(f"is damaged, or is no map of stereo-slam: {error}", path) from None


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    if f"{name}.npy" not in archive.namelist():
        raise ValueError(f'it has no "{name}"')
    with archive.open(f"{name}.npy") as file:
        return npy.read_array(file, allow_pickle=False)


def _check(arrays: dict[str, Any]) -> None:
    lengths: dict[str, int] = {}
    for name, (kind, shape) in _ARRAYS.items():
        array = arrays[name]
        expected = tuple(
            lengths.setdefault(axis, found) if isinstance(axis, str) else axis
            for axis, found in zip(shape, array.shape, strict=False)
        )
        if array.dtype != kind or array.ndim != len(shape) or array.shape != expected:
            raise ValueError(f'"{name}" is {array.dtype} of shape {array.shape}')
        values = array[:, :2] if name == "pixels" else array
        if array.dtype.kind == "f" and not (np.abs(values) < _MAX_VALUE).all():
            raise ValueError(f'"{name}" is not finite, or exceeds {_MAX_VALUE:g}')
    rotations, regions = arrays["cameras_from_map"][:, :, :3], arrays["regions"]
    if not np.allclose(rotations @ rotations.mT, np.eye(3), atol=1e-5):
        raise ValueError('"cameras_from_map" holds a rotation that is not orthonormal')
    if ((regions < 0) | (regions > np.arange(len(regions)))).any():
        raise ValueError('"regions" names no earlier keyframe')
    counts, points = arrays["counts"], arrays["points"]
    if (counts < 0).any() or counts.sum() != len(points):
        raise ValueError('"counts" does not add up to the number of features')
    if ((points < 0) | (points >= lengths["points"])).any():
        raise ValueError('"points" names one that has no position')
    if (arrays["scales"] <= 0).any() or (arrays["camera"][[0, 1, 4]] <= 0).any():
        raise ValueError("a scale, a focal length or the baseline is not positive")


def _assembled(arrays: dict[str, Any]) -> Map:
    whole = Map(arrays["positions"])
    whole.anchored = set(arrays["regions"][arrays["anchored"]].tolist())
    features = Features(
        arrays["pixels"].astype(np.float64),
        arrays["scales"].astype(np.float64),
        arrays["descriptors"],
    )
    for number, end in enumerate(np.cumsum(arrays["counts"])):
        own = np.arange(end - arrays["counts"][number], end)
        keyframe = whole.keyframes[number] = Keyframe(
            number,
            int(arrays["stamps"][number]),
            Pose.from_matrix(arrays["cameras_from_map"][number]),
            features.select(own),
            np.full(len(own), NO_POINT),
            int(arrays["regions"][number]),
            float(arrays["odometer"][number]),
        )
        whole.link(keyframe, Matches(*np.unique(arrays["points"][own], return_index=True)))
    return whole
