"""The drive from above: each estimator's track so far, over the part of the map that was seen."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from trailbed.core.arrays import Image, Ints, Points, Stamps
from trailbed.core.metrics.sampling import gaps_after
from trailbed.core.polyline import step_lengths
from trailbed.core.trajectory import Trajectory
from trailbed.scenarios import Result
from trailbed.system.mapper import MapperSettings
from trailbed.tools.preview.lettering import INK, PAPER
from trailbed.tools.report.figures import online_in_world

Colour = tuple[int, ...]
_MARGIN = 12.0
"""m, round the drive"""
_JUMP = 3.0
"""m. No line is drawn across a longer step."""
_HEIGHTS = (0.0, 0.8, 3.0)
_SHADES = np.array([(226, 219, 204), (160, 190, 140), (52, 104, 62)])
"""Of a voxel that is so many metres above the body: ground, bushes and trees."""
_STANDPOINTS = 400
_SUBPIXEL_BITS = 4


class _Track(NamedTuple):
    label: str
    colour: Colour
    poses: Trajectory


class Overview:
    def __init__(self, result: Result, side: int) -> None:
        """It is `side` pixels wide and high."""
        self._tracks, self._ground = _tracks(result), np.full((side, side, 3), PAPER, np.uint8)
        drive = self._tracks[0].poses.positions[:, :2] if self._tracks else np.zeros((1, 2))
        self._middle = (drive.min(axis=0) + drive.max(axis=0)) / 2.0
        self._scale = side / (np.ptp(drive, axis=0).max() + 2.0 * _MARGIN)
        self._seen_at = np.zeros((side, side), np.int64)
        for entry in result.scenario.estimators:
            maps = result.estimators[entry.label].scored_maps
            if maps and self._tracks and isinstance(entry.settings, MapperSettings):
                self._paint(maps[-1].occupied, entry.settings)
                break

    def picture(self, stamp: int) -> Image:
        picture = self._ground.copy()
        picture[self._seen_at > stamp] = PAPER
        for row, (label, colour, poses) in enumerate(self._tracks):
            self._draw(picture, poses.select(poses.stamps <= stamp), colour)
            place = 8, 16 + 14 * row
            cv2.putText(
                picture, label, place, cv2.FONT_HERSHEY_SIMPLEX, 0.4, colour, 1, cv2.LINE_AA
            )
        return picture

    def _paint(self, voxels: Points, settings: MapperSettings) -> None:
        """The finished map. Each voxel appears once it has lain ahead and in range."""
        drive = self._tracks[0].poses
        drive = drive.select(slice(None, None, len(drive) // _STANDPOINTS + 1))
        closest = KDTree(drive.positions).query(voxels)[1]
        heights = voxels[:, 2] - drive.positions[closest, 2]
        order = np.argsort(heights)
        shades = np.transpose([np.interp(heights[order], _HEIGHTS, each) for each in _SHADES.T])
        stamps = _first_seen(voxels, closest, drive, settings.max_range)[order]
        width = int(np.ceil(settings.resolution * self._scale))
        corners = self._pixels(voxels[order]).astype(np.int64) - width // 2
        for offset in np.ndindex(width, width):
            pixels = corners + offset
            inside = ((pixels >= 0) & (pixels < len(self._ground))).all(axis=1)
            columns, rows = pixels[inside].T
            self._ground[rows, columns] = shades[inside]
            self._seen_at[rows, columns] = stamps[inside]

    def _draw(self, picture: Image, poses: Trajectory, colour: Colour) -> None:
        if not len(poses):
            return
        steps = step_lengths(poses.positions)
        breaks = np.flatnonzero((steps > _JUMP) | gaps_after(poses.stamps)) + 1
        pixels = self._pixels(poses.positions).clip(-1e6, 1e6) * 2**_SUBPIXEL_BITS
        points: Ints = pixels.astype(np.int32)
        lines, style = np.split(points, breaks), (cv2.LINE_AA, _SUBPIXEL_BITS)
        cv2.polylines(picture, lines, False, colour, 1, *style)
        cv2.circle(picture, points[-1].tolist(), 3 << _SUBPIXEL_BITS, colour, cv2.FILLED, *style)

    def _pixels(self, points: Points) -> Points:
        """Columns and rows, with north up."""
        return (points[:, :2] - self._middle) * [self._scale, -self._scale] + len(self._ground) / 2


def _tracks(result: Result) -> list[_Track]:
    """The truth first, and each estimator in the colour that the report gives it."""
    truth = result.recording.truth
    tracks = [] if truth is None else [_Track("truth", INK, truth)]
    for label, colour, poses in online_in_world(result):
        tracks.append(_Track(label, tuple(bytes.fromhex(colour[1:])), poses))
    return tracks


def _first_seen(voxels: Points, closest: Ints, drive: Trajectory, reach: float) -> Stamps:
    """Those that never lay ahead appear at their `closest` pose of the drive."""
    stamps, tree = drive.stamps[closest], KDTree(voxels)
    for index in reversed(range(len(drive))):
        ahead = drive.pose(index).apply(np.array([0.6 * reach, 0.0, 0.0]))
        near = tree.query_ball_point(ahead, 0.6 * reach)
        stamps[near] = np.minimum(stamps[near], drive.stamps[index])
    return stamps
