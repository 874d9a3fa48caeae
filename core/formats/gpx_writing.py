"""A trajectory as a GPX 1.1 track."""

import numpy as np

from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.trajectory import Trajectory

_START = """<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" creator="Trailbed" xmlns="http://www.topografix.com/GPX/1/1">
<trk><trkseg>
"""
_END = "</trkseg></trk>\n</gpx>\n"


def format_gpx(trajectory: Trajectory, origin: GeodeticOrigin) -> str:
    """Stamps count from 1970, and heights from the ellipsoid."""
    times = np.datetime_as_string(trajectory.stamps.astype("datetime64[ns]"), "us", "UTC")
    points = (
        f'<trkpt lat="{latitude:.9f}" lon="{longitude:.9f}">'
        f"<ele>{altitude:.4f}</ele><time>{time}</time></trkpt>\n"
        for (latitude, longitude, altitude), time in zip(
            origin.to_geodetic(trajectory.positions).tolist(), times, strict=True
        )
    )
    return _START + "".join(points) + _END
