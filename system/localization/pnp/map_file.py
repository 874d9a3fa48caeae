"""The map of `keyframe-pnp` and its file. docs/formats.md describes the arrays."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats, Points
from trailbed.core.formats.map_format import MapFormat, require_counts, require_rotations
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.pose import Pose
from trailbed.system.localization.pnp.features import FREAK_WORDS
from trailbed.system.localization.route_map import ROUTE_LAYOUT, RouteMap, read_route
from trailbed.system.localization.sensor_selection import CameraSelector, Side
from trailbed.system.vision.features import Descriptors

FORMAT = MapFormat(
    "keyframe-pnp",
    1,
    {
        **ROUTE_LAYOUT,
        "camera": ("U", ()),
        "side": ("U", ()),
        "body_from_camera": ("<f8", (3, 4)),
        "upright": ("?", ()),
        "even_light": ("?", ()),
        "counts": ("<i4", ("places",)),
        "points": ("<f4", ("points", 3)),
        "angles": ("<f2", ("points",)),
        "descriptors": ("<u8", ("points", FREAK_WORDS)),
    },
)


class KeyframePoints(NamedTuple):
    points: Points  # in the keyframe's camera frame, each on the ray of its feature
    angles: Floats  # rad per pixel of each feature's level, which holds for another camera too
    descriptors: Descriptors


@dataclass(frozen=True, eq=False)
class KeyframeMap(RouteMap):
    """A chain of keyframes, each of which is a place."""

    keyframes: list[KeyframePoints]
    camera: CameraSelector
    body_from_camera: Pose
    upright: bool
    even_light: bool


def write_map(path: Path, route: KeyframeMap, origin: GeodeticOrigin | None) -> None:
    columns = map(np.concatenate, zip(*route.keyframes, strict=True))
    content = route.arrays(origin) | {
        "camera": route.camera.stream,
        "side": route.camera.side.value,
        "body_from_camera": route.body_from_camera.matrix()[:3],
        "counts": [len(keyframe.points) for keyframe in route.keyframes],
        **dict(zip(KeyframePoints._fields, columns, strict=True)),
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> KeyframeMap:
    """Read a map into the world frame of `origin`."""
    with FORMAT.reading(path) as arrays:
        counts, points, angles = arrays["counts"], arrays["points"], arrays["angles"]
        require_counts(counts, len(points), "points")
        if (points[:, 2] <= 0.0).any() or (angles <= 0.0).any():
            raise ValueError("a depth or an angle is not positive")
        require_rotations("body_from_camera", arrays["body_from_camera"][:, :3])
        camera = CameraSelector(arrays["camera"].item(), Side(arrays["side"].item()))
        route = read_route(arrays, origin)
    columns = points.astype(np.float64), angles.astype(np.float64), arrays["descriptors"]
    keyframes = map(KeyframePoints, *(np.split(each, np.cumsum(counts)[:-1]) for each in columns))
    extrinsics = Pose.from_matrix(arrays["body_from_camera"])
    upright, even_light = arrays["upright"].item(), arrays["even_light"].item()
    return KeyframeMap(*route, list(keyframes), camera, extrinsics, upright, even_light)
