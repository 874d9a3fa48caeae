"""The map of `keyframe-pnp` on disk. docs/formats.md describes its arrays."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Points
from trailbed.core.formats.map_format import MapFormat, require_counts, require_rotations
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.metrics.places import Places
from trailbed.core.pose import Pose
from trailbed.system.localization.pnp.keypoints import WORDS
from trailbed.system.localization.route_file import (
    ROUTE_LAYOUT,
    VIEW_LAYOUT,
    read_places,
    read_view,
    route_arrays,
    view_arrays,
)
from trailbed.system.views import View

FORMAT = MapFormat(
    "keyframe-pnp",
    1,
    {
        **ROUTE_LAYOUT,
        **VIEW_LAYOUT,
        "body_from_camera": ("<f8", (3, 4)),
        "upright": ("?", ()),
        "even_light": ("?", ()),
        "counts": ("<i4", ("places",)),
        "points": ("<f4", ("points", 3)),
        "angles": ("<f2", ("points",)),
        "descriptors": ("<u8", ("points", WORDS)),
    },
)


class Keyframe(NamedTuple):
    points: Points
    """In its camera's frame. Each lies on its keypoint's ray, so it says where that was."""
    angles: Floats
    """rad, that a pixel of each keypoint's level spans. Another camera can use these too."""
    descriptors: NDArray[np.uint64]


class KeyframeMap(NamedTuple):
    places: Places
    keyframes: list[Keyframe]
    view: View
    body_from_camera: Pose
    upright: bool
    even_light: bool
    deviations: Floats
    """(N, 3), in metres, of the teach positions."""


def write_map(path: Path, whole: KeyframeMap, origin: GeodeticOrigin | None) -> None:
    columns = map(np.concatenate, zip(*whole.keyframes, strict=True))
    content = route_arrays(whole.places, whole.deviations, origin) | {
        **view_arrays(whole.view),
        "body_from_camera": whole.body_from_camera.matrix()[:3],
        "upright": whole.upright,
        "even_light": whole.even_light,
        "counts": [len(keyframe.points) for keyframe in whole.keyframes],
        **dict(zip(Keyframe._fields, columns, strict=True)),
    }
    FORMAT.write(path, content)


def read_map(path: Path, origin: GeodeticOrigin | None) -> KeyframeMap:
    """In the world frame of that origin."""
    with FORMAT.reading(path) as arrays:
        counts, points, angles = arrays["counts"], arrays["points"], arrays["angles"]
        require_counts(counts, len(points), "points")
        if (points[:, 2] <= 0.0).any() or (angles <= 0.0).any():
            raise ValueError("a depth or an angle is not positive")
        require_rotations("body_from_camera", arrays["body_from_camera"][:, :3])
        view, places = read_view(arrays), read_places(arrays, origin)
    columns = points.astype(np.float64), angles.astype(np.float64), arrays["descriptors"]
    parts = (np.split(column, np.cumsum(counts)[:-1]) for column in columns)
    keyframes = list(map(Keyframe._make, zip(*parts, strict=True)))
    mount = Pose.from_matrix(arrays["body_from_camera"])
    looking = arrays["upright"].item(), arrays["even_light"].item()
    return KeyframeMap(places, keyframes, view, mount, *looking, arrays["deviations"])
