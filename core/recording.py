"""A drive as its sensors saw it, whether simulated or real."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from trailbed.core.arrays import Floats, Mask, Points, Stamps
from trailbed.core.calibration import (
    Calibration,
    CameraCalibration,
    LidarCalibration,
    Pinhole,
    SensorCalibration,
    SensorKinds,
)
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.core.imu_biases import ImuBiases
from trailbed.core.measurements import Measurement
from trailbed.core.pose import Pose
from trailbed.core.threads import computed_ahead
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory

Sample = TypeVar("Sample", bound=Measurement, covariant=True)


@dataclass(frozen=True, eq=False)
class Stream(Generic[Sample]):
    """One sensor's measurements. Each is made when it is asked for, so images cost no memory."""

    calibration: SensorCalibration
    stamps: Stamps
    read: Callable[[int], Sample]
    """The measurement with that index. It gives the same in any order, from any thread."""
    delays: Stamps | int = 0
    """Nanoseconds from each stamp until the measurement reaches an estimator."""

    def __len__(self) -> int:
        return len(self.stamps)

    def __iter__(self) -> Iterator[Sample]:
        return map(self.read, range(len(self)))

    @property
    def arrivals(self) -> Stamps:
        return self.stamps + self.delays

    def select(self, keep: Mask) -> "Stream[Sample]":
        kept = np.flatnonzero(keep)
        return replace(
            self,
            stamps=self.stamps[kept],
            read=lambda index: self.read(int(kept[index])),
            delays=(self.arrivals - self.stamps)[kept],
        )


@dataclass(frozen=True)
class Episode:
    """A stretch of time during which an event held. For an instant, `end` equals `start`."""

    kind: str
    start: int
    end: int


class TrueView(NamedTuple):
    """What a camera really saw, and from where, whatever its calibration and clock say."""

    depth: Floats
    """m along the optical axis, inf for the sky"""
    camera: Pinhole
    world_from_camera: Pose


@dataclass(frozen=True, eq=False)
class Recording:
    """Estimators get `calibration` and what `play` yields. The rest is for scoring."""

    streams: Mapping[str, Stream[Measurement]]
    origin: GeodeticOrigin | None = None
    truth: Trajectory | None = None
    """The world from the body."""
    true_view: Callable[[int], TrueView] | None = None
    """Of the left camera, by a stereo frame's stamp."""
    episodes: tuple[Episode, ...] = ()
    notes: tuple[str, ...] = ()
    """What the user should know about this recording, a sentence each."""
    true_sweeps: Mapping[str, Callable[[int, float], Points]] = field(default_factory=dict)
    """By lidar. From a scan's stamp and a range, the points in the world that its beams met."""
    true_imu_biases: ImuBiases | None = None
    """Of the stream "imu", on the truth's clock."""

    @property
    def calibration(self) -> Calibration:
        sensors = {name: stream.calibration for name, stream in self.streams.items()}
        return Calibration(sensors, self.origin)

    @property
    def kinds(self) -> SensorKinds:
        return {name: type(stream.calibration) for name, stream in self.streams.items()}

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last stamp."""
        clocks = [stream.stamps for stream in self.streams.values() if len(stream)]
        if self.truth is not None:
            clocks.append(self.truth.stamps)
        return min(int(clock.min()) for clock in clocks), max(int(clock.max()) for clock in clocks)

    def arrivals(self, names: Collection[str]) -> Stamps:
        """The drive's clock at each measurement that `play` yields."""
        clocks = [stream.arrivals for name, stream in self.streams.items() if name in names]
        return np.sort(np.concatenate([np.empty(0, np.int64), *clocks]))

    def play(self, names: Collection[str]) -> Generator[Measurement]:
        """The named streams' measurements in order of arrival; ties go by the order of `streams`.

        Images and scans are made a few ahead, on other threads.
        """
        streams = [stream for name, stream in self.streams.items() if name in names]
        if not streams:
            return
        arrivals = np.concatenate([stream.arrivals for stream in streams])
        sources = np.repeat(np.arange(len(streams)), [len(stream) for stream in streams])
        with ExitStack() as stack:
            readers = [stack.enter_context(closing(_by_arrival(stream))) for stream in streams]
            for source in sources[np.argsort(arrivals, kind="stable")].tolist():
                yield next(readers[source])


def rate_of(stamps: Stamps) -> float:
    """The usual rate in Hz. A single stamp is given 1."""
    distinct: Stamps = np.unique(stamps)
    return NANOSECONDS / float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0


def first_of_many_repeats(stamps: Stamps) -> int | None:
    """The index of the first stamp that came before, if most did."""
    _, firsts = np.unique(stamps, return_index=True)
    if 2 * len(firsts) > len(stamps) - 2:
        return None
    return int(np.setdiff1d(np.arange(len(stamps)), firsts)[0])


def _by_arrival(stream: Stream[Sample]) -> Generator[Sample]:
    order = np.argsort(stream.arrivals, kind="stable").tolist()
    if isinstance(stream.calibration, CameraCalibration | LidarCalibration):
        yield from computed_ahead(stream.read, order)
    else:
        yield from map(stream.read, order)
