"""The arrays in which a map keeps its places, and the view from which it was taught."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats
from trailbed.core.formats.map_format import Arrays, Layout, origin_of, origin_rows, require_indices
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.metrics.places import Places
from trailbed.core.pose import Pose
from trailbed.core.trajectory import Trajectory
from trailbed.system.views import Side, View

ROUTE_LAYOUT: Layout = {
    "origin": ("<f8", ("origins", 3)),
    "stamps": ("<i8", ("places",)),
    "positions": ("<f8", ("places", 3)),
    "quaternions": ("<f4", ("places", 4)),
    "deviations": ("<f4", ("places", 3)),
    "links": ("<i4", ("links", 2)),
}
VIEW_LAYOUT: Layout = {"camera": ("U", ()), "side": ("U", ())}


def route_arrays(
    places: Places, deviations: Floats, origin: GeodeticOrigin | None
) -> dict[str, Any]:
    """`deviations` are those of the places' positions, in metres."""
    return {
        "origin": origin_rows(origin),
        "stamps": places.poses.stamps,
        "positions": places.poses.positions,
        "quaternions": Rotation.from_matrix(places.poses.rotations).as_quat(canonical=True),
        "deviations": deviations,
        "links": places.links,
    }


def world_from_map(arrays: Arrays, origin: GeodeticOrigin | None) -> Pose:
    """Two real drives have world frames of their own."""
    taught = origin_of(arrays["origin"])
    if origin is None or taught is None or origin == taught:
        return Pose.identity()
    return origin.world_from(taught)


def read_places(arrays: Arrays, origin: GeodeticOrigin | None) -> Places:
    """In the world frame of that origin. It raises `ValueError` if the arrays are wrong."""
    if not len(arrays["stamps"]):
        raise ValueError("it has no place")
    require_indices("links", arrays["links"], len(arrays["stamps"]))
    rotations = Rotation.from_quat(arrays["quaternions"].astype(np.float64)).as_matrix()
    poses = Trajectory(arrays["stamps"], arrays["positions"], rotations)
    return Places(poses.moved(world_from_map(arrays, origin)), arrays["links"].astype(np.int64))


def view_arrays(view: View) -> dict[str, Any]:
    return {"camera": view.stream, "side": view.side.value}


def read_view(arrays: Arrays) -> View:
    return View(arrays["camera"].item(), Side(arrays["side"].item()))
