"""Reading and writing a SLAM map as an .npz file. docs/formats.md describes its arrays."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.formats.images import MAX_SIDE
from trailbed.core.formats.map_format import (
    ArrayLayout,
    Arrays,
    MapFormat,
    origin_of,
    origin_rows,
    require_counts,
    require_indices,
    require_rotations,
)
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import Pose
from trailbed.system.estimator import Frame
from trailbed.system.slam.map import Keyframe, Map
from trailbed.system.vision.camera import StereoCamera
from trailbed.system.vision.features import Features
from trailbed.system.vision.matching import Matches

_ARRAYS: ArrayLayout = {
    "in_world": ("?", ()),
    "origin": ("<f8", ("origins", 3)),
    "calibration": ("<f8", (7,)),
    "stamps": ("<i8", ("keyframes",)),
    "cameras_from_map": ("<f8", ("keyframes", 3, 4)),
    "regions": ("<i4", ("keyframes",)),
    "anchored": ("?", ("keyframes",)),
    "odometer": ("<f8", ("keyframes",)),
    "counts": ("<i4", ("keyframes",)),
    "pixels": ("<f4", ("features", 3)),
    "scales": ("<f4", ("features",)),
    "descriptors": ("<u8", ("features", 4)),
    "point_indices": ("<i4", ("features",)),
    "points": ("<f8", ("points", 3)),
}
FORMAT = MapFormat("stereo-slam", 1, _ARRAYS, nan_allowed=("pixels",), compressed=False)


class StoredMap(NamedTuple):
    """Holds a map with the camera that built it, and the frame that it is in."""

    map: Map
    camera: StereoCamera
    frame: Frame
    origin: GeodeticOrigin | None


def write_map(path: Path, stored: StoredMap) -> None:
    keyframes, origin = list(stored.map.keyframes.values()), stored.origin
    matches = [keyframe.matches for keyframe in keyframes]
    features = [each.features.select(each.matches.features) for each in keyframes]
    observed = _joined([seen.points for seen in matches]).astype(np.int64)
    used, points = np.unique(observed, return_inverse=True)
    submaps = [keyframe.submap for keyframe in keyframes]
    content: dict[str, Any] = {
        "in_world": stored.frame == Frame.WORLD,
        "origin": origin_rows(origin),
        "calibration": stored.camera,
        "stamps": [keyframe.stamp for keyframe in keyframes],
        "cameras_from_map": [keyframe.camera_from_map.matrix()[:3] for keyframe in keyframes],
        "regions": [submaps.index(submap) for submap in submaps],
        "anchored": [submap in stored.map.anchored for submap in submaps],
        "odometer": [keyframe.odometer for keyframe in keyframes],
        "counts": [len(seen.points) for seen in matches],
        **{name: _joined([getattr(each, name) for each in features]) for name in Features._fields},
        "point_indices": points,
        "points": stored.map.positions[used],
    }
    FORMAT.write(path, content)


def frame_of_map(path: Path) -> Frame:
    """Read only the frame that a stored map is in."""
    with FORMAT.reading(path, "in_world") as arrays:
        return Frame.WORLD if arrays["in_world"].item() else Frame.ODOMETRY


def read_map(path: Path) -> StoredMap:
    with FORMAT.reading(path) as arrays:
        _check(arrays)
        origin = origin_of(arrays["origin"])
    fx, fy, cx, cy, baseline, width, height = arrays["calibration"].tolist()
    camera = StereoCamera(fx, fy, cx, cy, baseline, int(width), int(height))
    return StoredMap(_assemble(arrays), camera, frame_of_map(path), origin)


def _joined(parts: list[Any]) -> Any:
    return np.concatenate(parts) if parts else np.empty(0)


def _check(arrays: Arrays) -> None:
    # Matching allocates a grid that reaches to the furthest feature.
    if not (np.abs(arrays["pixels"][:, :2]) < MAX_SIDE).all():
        raise ValueError('"pixels" is not finite, or lies outside any image')
    require_rotations("cameras_from_map", arrays["cameras_from_map"][:, :, :3])
    submaps = arrays["regions"]
    if ((submaps < 0) | (submaps > np.arange(len(submaps)))).any():
        raise ValueError('"regions" names no earlier keyframe')
    require_counts(arrays["counts"], len(arrays["point_indices"]), "features")
    require_indices("point_indices", arrays["point_indices"], len(arrays["points"]))
    if (arrays["scales"] <= 0).any() or (arrays["calibration"][[0, 1, 4]] <= 0).any():
        raise ValueError("a scale, a focal length or the baseline is not positive")


def _assemble(arrays: Arrays) -> Map:
    slam_map = Map(arrays["points"])
    slam_map.anchored = set(arrays["regions"][arrays["anchored"]].tolist())
    pixels, scales = (arrays[name].astype(np.float64) for name in ("pixels", "scales"))
    features = Features(pixels, scales, arrays["descriptors"])
    for number, end in enumerate(np.cumsum(arrays["counts"])):
        own = np.arange(end - arrays["counts"][number], end)
        keyframe = slam_map.keyframes[number] = Keyframe(
            number,
            int(arrays["stamps"][number]),
            Pose.from_matrix(arrays["cameras_from_map"][number]),
            features.select(own),
            int(arrays["regions"][number]),
            float(arrays["odometer"][number]),
        )
        matches = Matches(*np.unique(arrays["point_indices"][own], return_index=True))
        slam_map.link(keyframe, matches)
    return slam_map
