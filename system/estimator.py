"""The one interface behind which every algorithm runs, built in or not."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Protocol

from trailbed.core.calibration import Calibration, SensorKinds
from trailbed.core.innovations import Innovations
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.settings import Settings
from trailbed.core.trajectory import Trajectory
from trailbed.system.recognition import Recognition
from trailbed.system.sparse_map import SparseMap


class Frame(StrEnum):
    """The frame that an estimator claims for its poses, which decides how it is scored."""

    WORLD = "world"
    """East-north-up at the calibration's origin. Scored as it is."""
    ODOMETRY = "odometry"
    """Any fixed frame. Scored after its first pose is laid on the truth."""


class Stack(Protocol):
    """What else a scenario runs, for an estimator that chooses its inputs."""

    @property
    def sensors(self) -> SensorKinds: ...

    @property
    def localizers(self) -> tuple[str, ...]:
        """Labels of the listed world-frame localizers, or else of those that can be taught."""


class Estimator(ABC):
    """Takes measurements in order of arrival and says where the body is. It does no I/O."""

    needs: ClassVar[tuple[str, ...]] = ()
    """The streams that it gets: sensors by their names, and other estimators' poses by theirs."""
    frame: ClassVar[Frame] = Frame.ODOMETRY
    settings_type: ClassVar[type[Settings]] = Settings
    """What a scenario may set. The constructor gets an instance."""
    map_file: ClassVar[str | None] = None
    """The name under which a run stores its map, if it has one."""

    def __init__(self, calibration: Calibration, settings: Any) -> None:
        self.calibration = calibration
        self.settings = settings

    @classmethod
    def connected(cls, settings: Any, stack: Stack) -> Any:
        """Choose among the scenario's other estimators the inputs that the settings leave open."""
        return settings

    @classmethod
    def fitted(cls, settings: Any, sensors: SensorKinds) -> Any:
        """The settings, with whatever they leave open chosen to suit a drive's sensors.

        It raises `SettingError` if they cannot suit.
        """
        return settings

    @classmethod
    def inputs(cls, settings: Any) -> tuple[str, ...]:
        """`needs`. Override this if the streams depend on the settings."""
        return cls.needs

    @classmethod
    def world_inputs(cls, settings: Any) -> tuple[str, ...]:
        """Those of its inputs that must claim the world frame, if they are estimators."""
        return ()

    @classmethod
    def frame_of(cls, settings: Any) -> Frame:
        """`frame`. Override this if it depends on the settings."""
        return cls.frame

    @abstractmethod
    def update(self, measurement: Measurement) -> Estimate | None:
        """Take one measurement. Whatever is returned goes on record as the online estimate."""

    def finish(self) -> Trajectory | None:
        """The final trajectory, after the last measurement, or None if it is the online one."""
        return None

    def innovations(self) -> Mapping[str, Innovations]:
        """By stream, for the NIS metrics and plots. It is asked after `finish`."""
        return {}

    def sparse_map(self) -> SparseMap | None:
        """For the closure metrics and the report. It is asked after `finish`."""
        return None

    def recognition(self) -> Recognition | None:
        """For the metrics of place recognition and the report. It is asked after `finish`."""
        return None

    def save_map(self, path: Path) -> None:
        """It is asked after `finish`, if there is a `map_file`."""
        raise NotImplementedError(f"{type(self).__name__} has a map_file, but no save_map")

    @cached_property
    def warnings(self) -> list[str]:
        return []

    def warn(self, sentence: str) -> None:
        """Tell the user something about the input. The same sentence is shown only once."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)
