"""A lidar's beams, its sweep and the limits of its receiver."""

import math
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from trailbed.core.calibration import LidarCalibration
from trailbed.core.quantities import Elevation
from trailbed.core.settings import SettingError
from trailbed.sim.sensors.sensor import SensorSettings


class LidarSettings(SensorSettings):
    """The default sweep is Badino's. He names no model, so a SICK LMS291's ranges are assumed."""

    preset_folder = Path(__file__).parent / "presets"

    rate: float = Field(75.0, gt=0.0, le=200.0, description="Hz, turns of the head or mirror")
    latency: float = Field(0.015, ge=0.0, le=60.0, description="s, after mid-sweep (chosen)")
    field_of_view: float = Field(180.0, gt=0.0, le=360.0, description="deg, centred on the x axis")
    angular_step: float = Field(1.0, ge=0.05, le=90.0, description="deg, between firings")
    clockwise: bool = Field(False, description="as seen from the sensor's top")
    elevations: tuple[Elevation, ...] = Field(
        (0.0,), min_length=1, max_length=128, description="deg, of each beam"
    )
    min_range: float = Field(0.1, ge=0.0, le=50.0, description="m, chosen")
    max_range: float = Field(80.0, gt=0.0, le=200.0, description="m")
    dark_range: float = Field(
        30.0, gt=0.0, le=1e6, description="m, at which a target of 10 % reflectance fades out"
    )
    range_noise: float = Field(0.01, ge=0.0, le=1.0, description="m, deviation")
    range_step: float = Field(0.01, ge=0.0, le=1.0, description="m, to which ranges are rounded")
    missed_returns: float = Field(
        0.002, ge=0.0, le=1.0, description="share of the echoes that are lost at random, chosen"
    )

    @model_validator(mode="after")
    def _can_measure(self) -> Self:
        if self.max_range <= self.min_range:
            raise SettingError(f'must exceed "min_range: {self.min_range:g}"', "max_range")
        return self

    @property
    def calibration(self) -> LidarCalibration:
        gaps = math.floor(self.field_of_view / self.angular_step + 1e-9)
        if math.isclose(gaps * self.angular_step, 360.0):
            gaps -= 1  # The last step would be the next sweep's first.
        azimuths = np.radians((np.arange(gaps + 1) - gaps / 2.0) * self.angular_step)
        return LidarCalibration(
            body_from_sensor=self.body_from_mount,
            rate=self.rate,
            elevations=tuple(map(math.radians, self.elevations)),
            azimuths=tuple((-azimuths if self.clockwise else azimuths).tolist()),
            sweep_time=gaps * self.angular_step / 360.0 / self.rate,
            max_range=self.max_range,
        )
