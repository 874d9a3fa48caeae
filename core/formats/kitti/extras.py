"""The colour cameras and the lidar, which a download may or may not have."""

from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats, Points, Stamps
from trailbed.core.errors import InputError
from trailbed.core.formats.cameras import Images, camera_stream
from trailbed.core.formats.images import read_image
from trailbed.core.formats.kitti.common import at_its_centre, pinhole_of
from trailbed.core.formats.point_clouds import lidar_stream, with_directions
from trailbed.core.formats.rig_sources import LidarSource
from trailbed.core.formats.text import MEGABYTE, read_bytes
from trailbed.core.lens import Lens
from trailbed.core.measurements import CameraFrame, LidarScan
from trailbed.core.pose import Pose
from trailbed.core.recording import Stream

COLOUR_STREAMS, LIDAR_STREAM = ("colour-left", "colour-right"), "lidar"
_POINT_BYTES, _MAX_BYTES = 16, 200 * MEGABYTE
_VELODYNE = LidarSource(max_range=120.0)


def colour_stream(
    name: str, files: list[Path], stamps: Stamps, projection: Floats, body_from_first: Pose
) -> Stream[CameraFrame]:
    """`body_from_first` is the mount of camera 0, from which every projection counts."""
    images = Images(
        stamps,
        np.zeros_like(stamps),
        lambda index: read_image(files[index]),
        lambda index: str(files[index]),
        at_its_centre(projection, body_from_first),
        Lens(pinhole_of(projection, read_image(files[0]).shape)),
    )
    return camera_stream(name, images)


def velodyne_stream(files: list[Path], stamps: Stamps, body_from_lidar: Pose) -> Stream[LidarScan]:
    def read(index: int) -> Points:
        content = read_bytes(files[index], _MAX_BYTES)
        if len(content) % _POINT_BYTES:
            raise InputError("is cut short: it does not end with a whole point", files[index])
        return np.frombuffer(content, "<f4").reshape(-1, 4)[:, :3]

    source = with_directions(_VELODYNE, len(files), read)
    return lidar_stream(LIDAR_STREAM, source, body_from_lidar, stamps, read)
