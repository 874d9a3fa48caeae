"""A site's files, written by the tests, and damaged copies of them."""

import warnings

import numpy as np
import rasterio
import trimesh
from hypothesis import strategies as st
from pyproj import Geod

from trailbed.core.errors import InputError

EARTH = Geod(ellps="WGS84")


def write_tiff(path, values, corner=(500_000, 5_100_000), cell=2.0, crs="EPSG:32633", **options):
    """`corner` is the north-west one."""
    bands = values.reshape(-1, *values.shape[-2:])
    unit, scale = options.pop("unit", None), options.pop("scale", None)
    if cell is not None:
        options["transform"] = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])
    count, height, width = bands.shape
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(
            path, "w", "GTiff", width, height, count, crs, dtype=bands.dtype, **options
        ) as file,
    ):
        if unit:
            file.units = [unit]
        if scale:
            file.scales = [scale]
        file.write(bands)
    return path


def ascii_grid(values, west=500_000, south=5_100_000, cell=2.5):
    header = f"ncols {values.shape[1]}\nnrows {len(values)}\nxllcorner {west}\nyllcorner {south}\n"
    rows = "".join(" ".join(f"{value:.2f}" for value in row) + "\n" for row in values)
    return f"{header}cellsize {cell}\nNODATA_value -9999\n{rows}"


def places_of(points, latitude=46.0, longitude=15.0):
    """The latitudes and longitudes of points in metres east and north of a place."""
    east, north = np.array(points, float).T
    start = np.full((len(east), 2), [longitude, latitude]).T
    found = EARTH.fwd(*start, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return np.column_stack([found[1], found[0]])


def gpx(*tracks):
    """Each track is a list of latitudes and longitudes."""
    text = '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1">\n'
    for number, places in enumerate(tracks, 1):
        text += f"<trk><name>day {number}</name><trkseg>\n"
        text += "".join(f'<trkpt lat="{a:.9f}" lon="{b:.9f}"/>\n' for a, b in places)
        text += "</trkseg></trk>\n"
    return text + "</gpx>\n"


def box(sides, centre=(0, 0, 0)):
    return trimesh.creation.box(sides).apply_translation(centre)


@st.composite
def damaged(draw, content):
    """Cut off, or with a few bytes changed, lost or added."""
    at = draw(st.integers(0, len(content) - 1))
    if draw(st.booleans()):
        return content[:at]
    return content[:at] + draw(st.binary(max_size=4)) + content[at + draw(st.integers(1, 4)) :]


def read_or_refused(read, path):
    """None if it is refused, which must be in one line that starts with the file."""
    try:
        return read(path)
    except InputError as error:
        message = str(error)
    assert message.startswith(str(path.parent))
    assert "\n" not in message
    return None
