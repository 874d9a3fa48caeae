"""The course of a route that follows a GPX file."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyproj import Geod
from scipy.spatial import KDTree

from trailbed.core.arrays import Floats
from trailbed.core.formats.file_versions import Versions, versions_of
from trailbed.core.formats.gpx_reading import GpxTrack, read_gpx
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.polyline import lengths_so_far, points_at
from trailbed.core.settings import SettingError
from trailbed.worlds.route import MAX_LENGTH
from trailbed.worlds.sites.cleaning import cleaned
from trailbed.worlds.sites.pursuit import STEP, steerable
from trailbed.worlds.sites.rows import refuse_close_rows

_MIN_LENGTHS = {False: 10.0, True: 60.0}
"""m, by whether it is closed"""
_LONGEST_GAP = 100.0
"""m between two tracks that are one drive"""
_OVERLAP = 50.0
"""m by which a loop's recording may run on past its start"""
_MOST_TRACKS_LISTED = 10
_EARTH = Geod(ellps="WGS84")


class Track(NamedTuple):
    start: GeodeticOrigin
    """At the file's first elevation, if it has any."""
    places: Floats
    """(N, 2) latitudes and longitudes, along a line that can be steered"""
    stray: float
    """m by which that line leaves the file's at most"""
    stray_station: float
    """m from the line's start, at which it does"""
    elevation_span: float
    """m, from the file's lowest to its highest point"""

    def points(self, origin: GeodeticOrigin, altitudes: Floats | None = None) -> Floats:
        """(N, 2), in the world frame. By default they are all at the origin's altitude."""
        above = np.full(len(self.places), origin.altitude) if altitudes is None else altitudes
        return origin.to_world(np.column_stack([self.places, above]))[:, :2]


def track_of(path: Path, number: int | None, closed: bool, length: float | None) -> Track:
    """`number` counts the file's tracks from 1, and `length` keeps only the first metres."""
    return _track_of(path, number, closed, length, versions_of([path]))


@lru_cache(maxsize=8)
def _track_of(
    path: Path, number: int | None, closed: bool, length: float | None, _: Versions
) -> Track:
    places = _chosen(read_gpx(path), number, path)
    points = cleaned(_flattened(places))
    points = _without_overlap(points) if closed else _first_metres(points, length)
    _check_length(points, closed, length, path)
    refuse_close_rows(points, length, path.name)
    line = steerable(points, closed)
    if length is not None:
        if round(length / STEP) >= len(line):
            problem = f"the route along {path.name} is only {(len(line) - 1) * STEP:.0f} m long"
            raise SettingError(problem, "length")
        line = line[: round(length / STEP) + 1]
    course = _on_earth(line, places[0])
    elevations = places[np.abs(places[:, 2]) < 1e4, 2]
    latitude, longitude = course[0].round(8).tolist()
    altitude = round(float(elevations[0]), 3) if len(elevations) else 0.0
    return Track(
        GeodeticOrigin(latitude=latitude, longitude=longitude, altitude=altitude),
        course,
        *_stray(line, np.vstack([points, points[:1]]) if closed else points),
        float(np.ptp(elevations)) if len(elevations) else 0.0,
    )


def _chosen(tracks: Sequence[GpxTrack], number: int | None, path: Path) -> Floats:
    if number is not None and number <= len(tracks):
        return tracks[number - 1].places
    ends = ((a.places[-1, 1::-1], b.places[0, 1::-1]) for a, b in pairwise(tracks))
    if number is None and all(_EARTH.inv(*a, *b)[2] <= _LONGEST_GAP for a, b in ends):
        return np.concatenate([track.places for track in tracks])
    names = [f"{i} ({track.name[:40] or 'no name'})" for i, track in enumerate(tracks, 1)]
    listed = ", ".join(names[:_MOST_TRACKS_LISTED]) + ", ..." * (len(names) > _MOST_TRACKS_LISTED)
    if number is None:
        problem = f'the tracks in {path.name} do not join. Give "track" as one of {listed}.'
        raise SettingError(problem, "gpx")
    raise SettingError(f"{path.name} has no track {number}. Choose from {listed}.", "track")


def _flattened(places: Floats) -> Floats:
    """By bearing and distance from the first, which unlike a tangent plane holds any track."""
    from_latitude, from_longitude = np.tile(places[0, :2], (len(places), 1)).T
    bearings, _, distances = _EARTH.inv(from_longitude, from_latitude, places[:, 1], places[:, 0])
    return (distances * [np.sin(np.radians(bearings)), np.cos(np.radians(bearings))]).T


def _on_earth(points: Floats, first: Floats) -> Floats:
    """Inverse of `_flattened`."""
    (from_latitude, from_longitude), (east, north) = (
        np.tile(first[:2], (len(points), 1)).T,
        points.T,
    )
    bearings, distances = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    longitudes, latitudes, _ = _EARTH.fwd(from_longitude, from_latitude, bearings, distances)
    return np.column_stack([latitudes, longitudes])


def _first_metres(points: Floats, length: float | None) -> Floats:
    """With enough to spare for the corners that will be cut."""
    travelled = lengths_so_far(points)
    if length is None or travelled[-1] <= (enough := 2.0 * length + 100.0):
        return points
    end = [np.interp(enough, travelled, axis) for axis in points.T]
    return np.vstack([points[travelled < enough], end])


def _without_overlap(points: Floats) -> Floats:
    """Up to where the track's last stretch comes nearest to its start."""
    travelled = lengths_so_far(points)
    last = np.flatnonzero(travelled >= travelled[-1] - min(_OVERLAP, travelled[-1] / 3.0))
    gaps = np.linalg.norm(points[last] - points[0], axis=1)
    return points[: last[gaps.argmin()] + (gaps.min() > 5.0)]


def _check_length(points: Floats, closed: bool, length: float | None, path: Path) -> None:
    whole = lengths_so_far(np.vstack([points, points[:1]]) if closed else points)[-1]
    if whole < _MIN_LENGTHS[closed]:
        problem = f"{path.name} moves {whole:.0f} m, but this needs {_MIN_LENGTHS[closed]:g} m"
        raise SettingError(problem, "gpx")
    if length is None and whole > MAX_LENGTH:
        raise SettingError(
            f"{path.name} is {whole / 1000.0:.1f} km long, and the limit is "
            f'{MAX_LENGTH / 1000.0:g} km. Give "length" to drive its first part.',
            "gpx",
        )


def _stray(line: Floats, points: Floats) -> tuple[float, float]:
    """Return the line's greatest distance from the track, and the station at which that is."""
    dense = points_at(points, np.arange(0.0, lengths_so_far(points)[-1] + STEP, STEP))
    distances = KDTree(dense).query(line)[0]
    return float(distances.max()), STEP * int(distances.argmax())
