"""The interface of estimators that give an occupancy map, and no poses."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from trailbed.core.measurements import Measurement
from trailbed.core.settings import Settings, StreamName, Unit
from trailbed.core.trajectory import Trajectory
from trailbed.system.estimator import Estimator
from trailbed.system.mapping.octree import Octree


class MapperSettings(Settings):
    poses: StreamName | None = Field(
        None, description='Source of the poses: an estimator or "rtk". By default its own.'
    )
    sensor: StreamName = Field(
        "stereo", description='The range sensor: "stereo", or the name of a lidar.'
    )
    resolution: Annotated[float, Unit("m")] = Field(
        0.2, ge=0.02, le=10.0, description="Voxel size (Chou, table 5.1)."
    )
    max_range: Annotated[float, Unit("m")] = Field(
        10.0,
        gt=0.0,
        le=200.0,
        description="Range beyond which nothing is mapped (Chou, table 5.1).",
    )


@dataclass(frozen=True, slots=True, eq=False)
class FinalPoses(Measurement):
    """The last word of a mapper's source of poses, if that has second thoughts."""

    trajectory: Trajectory


class Maps(NamedTuple):
    final: Octree
    online: Octree | None
    """As it was built on the poses given at the time, if it was then rebuilt."""


class Mapper(Estimator):
    """Builds a map on poses from elsewhere, in their frame. It is scored on that map alone."""

    settings_type: ClassVar[type[MapperSettings]] = MapperSettings

    @classmethod
    def inputs(cls, settings: MapperSettings) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, (settings.sensor, settings.poses, *cls.needs))))

    @abstractmethod
    def maps(self) -> Maps:
        """It is asked after `finish`."""
