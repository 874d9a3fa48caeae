"""Making the map of `topometric` (section III-A)."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trailbed.core.arrays import Floats, Ints, Stamps
from trailbed.core.calibration import (
    Calibration,
    CameraCalibration,
    LidarCalibration,
    SensorKinds,
    UncalibratedCamera,
)
from trailbed.core.errors import InputError
from trailbed.core.measurements import LidarScan, Measurement
from trailbed.core.metrics.places import Places
from trailbed.core.recording import rate_of
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.route import lay_places, nearest_in_time, usual_step
from trailbed.system.localization.sensors import taught_with
from trailbed.system.localization.teacher import RouteTeacher, has_pose
from trailbed.system.localization.topometric.appearance import APPEARANCES, Appearance, RangeProfile
from trailbed.system.localization.topometric.likelihood import Taught
from trailbed.system.localization.topometric.map_file import (
    LidarRecord,
    SensorRecord,
    TopometricMap,
    write_map,
)
from trailbed.system.localization.topometric.ranges import SUMS, mean_and_deviation, sums_of
from trailbed.system.localization.topometric.settings import TopometricMapSettings
from trailbed.system.views import View

_SPACING = 1.0
"""m"""
_FEW_PLACES, _PLACES_OF_A_FOLDER = 50, 300
_SAMPLED_LINKS, _SAMPLED_PLACES = 300, 20
"""From which the likelihoods are first learned: pairs of neighbours, and other places for each."""


class TopometricTeacher(RouteTeacher):
    settings_type = TopometricMapSettings
    settings: TopometricMapSettings

    def __init__(self, calibration: Calibration, settings: TopometricMapSettings) -> None:
        super().__init__(calibration, settings)
        self._appearance = APPEARANCES[settings.descriptor]
        self._images: dict[str, dict[int, NDArray[Any]]] = {
            name: {} for name in settings.camera_streams
        }
        self._scans: dict[str, dict[int, Floats]] = {name: {} for name in settings.lidar_streams}

    @classmethod
    def fitted(cls, settings: TopometricMapSettings, sensors: SensorKinds) -> TopometricMapSettings:
        cameras = taught_with(settings.camera_streams, sensors, CameraCalibration)
        lidars = taught_with(settings.lidar_streams, sensors, LidarCalibration)
        return (
            super()
            .fitted(settings, sensors)
            .model_copy(update={"cameras": cameras, "lidars": lidars})
        )

    @classmethod
    def inputs(cls, settings: TopometricMapSettings) -> tuple[str, ...]:
        return (*super().inputs(settings), *settings.camera_streams, *settings.lidar_streams)

    def look(self, measurement: Measurement) -> None:
        stream, stamp = measurement.stream, measurement.stamp
        if isinstance(measurement, LidarScan):
            self._scans[stream][stamp] = sums_of(measurement).astype(np.float32)
        else:
            image = View(stream, self.settings.teach_side).grey(measurement)
            self._images[stream][stamp] = self._appearance.noted(image)

    def make_map(self, poses: Trajectory) -> None:
        stamps = {
            name: _with_poses(name, seen, poses)
            for name, seen in (self._images | self._scans).items()
        }
        spacing = self._spacing([poses.at(each) for each in stamps.values()])
        places = lay_places(poses, spacing)
        if len(places.poses) < _FEW_PLACES:
            self.warn(
                f"Its map has only {len(places.poses)} places. With fewer than {_FEW_PLACES}, a "
                "match hardly stands out, and it may never be sure of one."
            )
        seconds = np.diff(places.poses.stamps)[np.diff(places.poses.legs()) == 0] / NANOSECONDS
        self._map = TopometricMap(
            places,
            self.deviations(places.poses.stamps),
            spacing,
            spacing / float(np.median(seconds)),
            1.0 / rate_of(next(iter(stamps.values()))),
            self.settings.descriptor,
            self.settings.teach_side,
            {
                name: self._camera(name, stamps[name], poses, places, spacing)
                for name in self._images
            },
            {name: self._lidar(name, stamps[name], poses, places, spacing) for name in self._scans},
        )

    def save_map(self, path: Path) -> None:
        write_map(path, self._map, self.calibration.origin)

    def _spacing(self, seen_from: Sequence[Trajectory]) -> float:
        """Never less than from one measurement to the next."""
        wanted = self.settings.spacing or _SPACING
        is_folder = any(
            isinstance(self.calibration.sensors[name], UncalibratedCamera) for name in self._images
        )
        if is_folder and self.settings.spacing is None:
            # Its poses may be in any unit.
            wanted = min(wanted, max(seen_from[0].distances()[-1] / _PLACES_OF_A_FOLDER, 1e-4))
        return max(wanted, *map(usual_step, seen_from))

    def _camera(
        self, name: str, stamps: Stamps, poses: Trajectory, places: Places, spacing: float
    ) -> SensorRecord:
        """Each place takes the nearest image, or none if the camera was out."""
        nearest = nearest_in_time(stamps, places.poses.stamps)
        gaps = np.linalg.norm(poses.at(stamps).positions[nearest] - places.poses.positions, axis=1)
        notes = [self._images[name][stamp] for stamp in stamps[nearest].tolist()]
        near = zip(notes, gaps <= spacing, strict=True)
        return _record(self._appearance, [note * is_near for note, is_near in near], places)

    def _lidar(
        self, name: str, stamps: Stamps, poses: Trajectory, places: Places, spacing: float
    ) -> LidarRecord:
        """Each place takes the scans that are nearer to it than to the next."""
        nearest = nearest_in_time(places.poses.stamps, stamps)
        gaps = np.linalg.norm(poses.at(stamps).positions - places.poses.positions[nearest], axis=1)
        sums = np.array([self._scans[name][stamp] for stamp in stamps.tolist()])
        totals = np.zeros((len(places.poses), SUMS))
        np.add.at(totals, nearest[gaps <= spacing], sums[gaps <= spacing])
        statistics, (links, others) = mean_and_deviation(totals), _samples(places)
        taught = tuple(
            Taught.from_samples(
                np.abs(np.diff(each[links])), np.abs(each[links[:, :1]] - each[others])
            )
            for each in statistics.T
        )
        profiles = _record(RangeProfile, list(map(RangeProfile.noted, totals)), places)
        return LidarRecord(profiles, statistics, taught)


def _record(kind: type[Appearance], notes: Sequence[NDArray[Any]], places: Places) -> SensorRecord:
    looks, (links, others) = kind.memorised(notes), _samples(places)
    appearance = kind(looks)
    rows = np.array(
        [
            appearance.dissimilarities(appearance.of_place(place), np.append(following, others))
            for place, following in links
        ]
    )
    return SensorRecord(looks, Taught.from_samples(rows[:, 0], rows[:, 1:]))


def _with_poses(name: str, seen: Iterable[int], poses: Trajectory) -> Stamps:
    stamps = np.array(sorted(seen), np.int64)
    if not (posed := has_pose(poses, stamps)).any():
        raise InputError(f'"{name}" measured nothing while the teach drive had poses')
    return stamps[posed]


def _samples(places: Places) -> tuple[Ints, Ints]:
    """Some links, and some places, both spread over the route."""
    links, count = places.links, len(places.poses)
    return links[:: len(links) // _SAMPLED_LINKS + 1], np.arange(
        0, count, count // _SAMPLED_PLACES + 1
    )
