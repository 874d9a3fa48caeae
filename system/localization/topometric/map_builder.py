"""Builds the map of `topometric` (section III-A)."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from trailbed.core.arrays import Ints
from trailbed.core.calibration import Calibration, CameraCalibration, LidarCalibration, SensorKinds
from trailbed.core.errors import InputError
from trailbed.core.measurements import LidarScan, Measurement
from trailbed.core.metrics.place_recognition import Places
from trailbed.core.recording import median_rate
from trailbed.core.settings import StreamChoice, Unit
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory
from trailbed.system.localization.map_builder import MapBuilder, TeachSideSettings, has_pose
from trailbed.system.localization.route_map import median_step, nearest_in_time, sample_places
from trailbed.system.localization.sensor_selection import (
    CameraSelector,
    is_image_folder,
    teach_streams,
)
from trailbed.system.localization.topometric import descriptors
from trailbed.system.localization.topometric.map_file import TopometricMap, write_map
from trailbed.system.localization.topometric.observation_models import (
    DescriptorLayer,
    LidarLayer,
    NeighbourStatistics,
)
from trailbed.system.localization.topometric.similarity import (
    IMAGE_INDICES,
    DescriptorKind,
    PlaceIndex,
    RangeProfileIndex,
)

_DEFAULT_SPACING = 1.0  # m
_FEW_PLACES = 50
_FOLDER_PLACES = 300  # that a short image folder gets at most
_SAMPLED_LINKS = 300  # pairs of neighbours from which the likelihoods are initialized
_SAMPLED_PLACES = 20  # other places for each pair


class TopometricMapSettings(TeachSideSettings):
    cameras: StreamChoice = Field("auto", description="A list of cameras, or null. By default all.")
    lidars: StreamChoice = Field("auto", description="A list of lidars, or null. By default all.")
    descriptor: DescriptorKind = Field(DescriptorKind.EDGES, description="The image descriptor.")
    spacing: Annotated[float | None, Unit("m")] = Field(
        None, ge=0.01, le=100.0, description="Distance between places. By default 1 (Badino)."
    )

    @property
    def camera_streams(self) -> tuple[str, ...]:
        return () if isinstance(self.cameras, str) else self.cameras

    @property
    def lidar_streams(self) -> tuple[str, ...]:
        return () if isinstance(self.lidars, str) else self.lidars


class TopometricMapBuilder(MapBuilder):
    """Describes every image and scan, and then assigns the descriptors to places."""

    settings_type = TopometricMapSettings
    settings: TopometricMapSettings
    write_map = write_map

    def __init__(self, calibration: Calibration, settings: TopometricMapSettings) -> None:
        super().__init__(calibration, settings)
        self._image_index = IMAGE_INDICES[settings.descriptor]
        self._descriptors: dict[str, dict[int, NDArray[Any]]] = defaultdict(dict)

    @classmethod
    def fitted(cls, settings: TopometricMapSettings, sensors: SensorKinds) -> Any:
        cameras = teach_streams(settings.camera_streams, sensors, CameraCalibration)
        lidars = teach_streams(settings.lidar_streams, sensors, LidarCalibration)
        chosen = settings.model_copy(update={"cameras": cameras, "lidars": lidars})
        return super().fitted(chosen, sensors)

    @classmethod
    def inputs(cls, settings: TopometricMapSettings) -> tuple[str, ...]:
        return (*super().inputs(settings), *settings.camera_streams, *settings.lidar_streams)

    def add_frame(self, frame: Measurement) -> None:
        by_stamp = self._descriptors[frame.stream]
        if isinstance(frame, LidarScan):
            by_stamp[frame.stamp] = descriptors.range_sums(frame).astype(np.float32)
        else:
            image = CameraSelector(frame.stream, self.settings.teach_side).grey(frame)
            by_stamp[frame.stamp] = self._image_index.teach_descriptor(image)

    def build_map(self, poses: Trajectory) -> TopometricMap:
        cameras, lidars = self.settings.camera_streams, self.settings.lidar_streams
        frames = {name: self._frame_poses(name, poses) for name in (*cameras, *lidars)}
        spacing = self._spacing(list(frames.values()))
        places = sample_places(poses, spacing)
        if len(places.poses) < _FEW_PLACES:
            self.warn(
                f"Its map has only {len(places.poses)} places. With fewer than {_FEW_PLACES}, a "
                "match hardly stands out, and it may never start to track."
            )
        seconds = np.diff(places.poses.stamps)[np.diff(places.poses.legs()) == 0] / NANOSECONDS
        return TopometricMap(
            places,
            self.position_sigmas(places.poses.stamps),
            spacing,
            speed=spacing / float(np.median(seconds)),
            period=1.0 / median_rate(next(iter(frames.values())).stamps),
            descriptor=self.settings.descriptor,
            side=self.settings.teach_side,
            cameras={name: self._camera(name, frames[name], places, spacing) for name in cameras},
            lidars={name: self._lidar(name, frames[name], places, spacing) for name in lidars},
        )

    def _frame_poses(self, name: str, poses: Trajectory) -> Trajectory:
        stamps = np.array(sorted(self._descriptors[name]), np.int64)
        if not (is_posed := has_pose(poses, stamps)).any():
            raise InputError(f'"{name}" measured nothing while the teach drive had poses')
        return poses.at(stamps[is_posed])

    def _spacing(self, frames: Sequence[Trajectory]) -> float:
        """Choose the spacing, which is never less than the travel between two frames."""
        wanted, cameras = self.settings.spacing, self.settings.camera_streams
        if wanted is None and any(is_image_folder(self.calibration, name) for name in cameras):
            wanted = min(_DEFAULT_SPACING, max(frames[0].distances()[-1] / _FOLDER_PLACES, 1e-4))
        return max(wanted or _DEFAULT_SPACING, *map(median_step, frames))

    def _camera(
        self, name: str, frames: Trajectory, places: Places, spacing: float
    ) -> DescriptorLayer:
        """Give each place the nearest image's descriptor, or zeros if the camera was out."""
        nearest = nearest_in_time(frames.stamps, places.poses.stamps)
        gaps = np.linalg.norm(frames.positions[nearest] - places.poses.positions, axis=1)
        pairs = zip(frames.stamps[nearest].tolist(), gaps <= spacing, strict=True)
        taught = [self._descriptors[name][stamp] * is_near for stamp, is_near in pairs]
        return _layer(self._image_index, taught, places)

    def _lidar(self, name: str, scans: Trajectory, places: Places, spacing: float) -> LidarLayer:
        """Give each place the sum of the scans that are nearest to it."""
        nearest = nearest_in_time(places.poses.stamps, scans.stamps)
        gaps = np.linalg.norm(scans.positions - places.poses.positions[nearest], axis=1)
        sums = np.array([self._descriptors[name][stamp] for stamp in scans.stamps.tolist()])
        totals = np.zeros((len(places.poses), descriptors.RANGE_SUMS_LENGTH))
        np.add.at(totals, nearest[gaps <= spacing], sums[gaps <= spacing])
        statistics, (links, others) = descriptors.range_statistics(totals), _sample_links(places)
        neighbours = tuple(
            NeighbourStatistics.from_samples(
                np.abs(np.diff(each[links])), np.abs(each[links[:, :1]] - each[others])
            )
            for each in statistics.T
        )
        profiles = [RangeProfileIndex.teach_descriptor(each) for each in totals]
        return LidarLayer(_layer(RangeProfileIndex, profiles, places), statistics, neighbours)


def _layer(kind: type[PlaceIndex], taught: list[NDArray[Any]], places: Places) -> DescriptorLayer:
    codes, (links, others) = kind.compress(taught), _sample_links(places)
    index = kind(codes)
    queries = [(index.place_query(place), np.append(after, others)) for place, after in links]
    rows = np.array([index.dissimilarities(*each) for each in queries])
    return DescriptorLayer(kind, codes, NeighbourStatistics.from_samples(rows[:, 0], rows[:, 1:]))


def _sample_links(places: Places) -> tuple[Ints, Ints]:
    """Return some links and some places, both spread over the route."""
    count, links = len(places.poses), places.links[:: len(places.links) // _SAMPLED_LINKS + 1]
    return links, np.arange(0, count, count // _SAMPLED_PLACES + 1)
