"""What the settings of all teachers share, and how open ones are chosen to suit a drive."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from trailbed.core.calibration import (
    CameraCalibration,
    SensorCalibration,
    Sensors,
    UncalibratedCamera,
)
from trailbed.core.settings import SettingError, Settings
from trailbed.system.views import Side


class TeachPoseSettings(Settings):
    teach_poses: Literal["rtk", "gps"] | None = Field(
        None, description="by default RTK, or without it GPS, IMU and wheels"
    )
    gps_window: float = Field(
        100.0, ge=10.0, le=10_000.0, description="m each way, of odometry laid on the GPS (chosen)"
    )
    teach_side: Side = Field(Side.LEFT, description="which image of a stereo pair is taught")


class RepeatSettings(Settings):
    side: Side = Field(Side.LEFT, description="which image of a stereo pair is localized")


def names_of(sensors: Sensors, kind: type[SensorCalibration]) -> tuple[str, ...]:
    return tuple(name for name, found in sensors.items() if issubclass(found, kind))


def require(names: Sequence[str], sensors: Sensors, kind: type[SensorCalibration]) -> None:
    fitting, what = names_of(sensors, kind), kind.__name__.removesuffix("Calibration").lower()
    for name in names:
        if name not in fitting:
            choice = f"Choose from {', '.join(fitting)}." if fitting else "The drive has none."
            raise SettingError(f'needs a {what}, which "{name}" is not. {choice}')
    if len(set(names)) < len(names):
        raise SettingError(f"names a {what} twice")


def require_calibrated(camera: str, sensors: Sensors) -> None:
    require([camera], sensors, CameraCalibration)
    if issubclass(sensors[camera], UncalibratedCamera):
        raise SettingError("needs a calibrated camera, and a folder of images has no calibration")


def first_camera(sensors: Sensors) -> str:
    for name in names_of(sensors, CameraCalibration):
        return name
    raise SettingError(f"needs a camera, but the sensors are: {', '.join(sensors) or 'none'}")


def counterparts(names: Sequence[str], others: Sequence[str]) -> tuple[str, ...] | None:
    """Another drive's sensors of one kind that stand for `names`: by name, or else by order."""
    if set(names) <= set(others):
        return tuple(names)
    return tuple(others) if len(others) == len(names) else None


def taught_with(
    names: Sequence[str], sensors: Sensors, kind: type[SensorCalibration]
) -> tuple[str, ...]:
    """The teach drive's counterparts of the repeat drive's sensors."""
    found = counterparts(names, names_of(sensors, kind)) or tuple(names)
    require(found, sensors, kind)
    return found
