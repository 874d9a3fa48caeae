"""Choosing among a drive's sensors those that a localizer or its teacher is to use."""

from collections.abc import Sequence

from trailbed.core.calibration import (
    CameraCalibration,
    SensorCalibration,
    SensorKinds,
    UncalibratedCamera,
)
from trailbed.core.settings import SettingError


def names_of(sensors: SensorKinds, kind: type[SensorCalibration]) -> tuple[str, ...]:
    return tuple(name for name, found in sensors.items() if issubclass(found, kind))


def require(names: Sequence[str], sensors: SensorKinds, kind: type[SensorCalibration]) -> None:
    fitting, what = names_of(sensors, kind), kind.__name__.removesuffix("Calibration").lower()
    for name in names:
        if name not in fitting:
            choice = f"Choose from {', '.join(fitting)}." if fitting else "The drive has none."
            raise SettingError(f'needs a {what}, which "{name}" is not. {choice}')
    if len(set(names)) < len(names):
        raise SettingError(f"names a {what} twice")


def require_calibrated(camera: str, sensors: SensorKinds) -> None:
    require([camera], sensors, CameraCalibration)
    if issubclass(sensors[camera], UncalibratedCamera):
        raise SettingError("needs a calibrated camera, and a folder of images has no calibration")


def first_camera(sensors: SensorKinds) -> str:
    for name in names_of(sensors, CameraCalibration):
        return name
    raise SettingError(f"needs a camera, but the sensors are: {', '.join(sensors) or 'none'}")


def counterparts(names: Sequence[str], others: Sequence[str]) -> tuple[str, ...] | None:
    """Another drive's sensors of one kind that stand for `names`: by name, or else by order."""
    if set(names) <= set(others):
        return tuple(names)
    return tuple(others) if len(others) == len(names) else None


def taught_with(
    names: Sequence[str], sensors: SensorKinds, kind: type[SensorCalibration]
) -> tuple[str, ...]:
    """The teach drive's counterparts of the repeat drive's sensors."""
    found = counterparts(names, names_of(sensors, kind)) or tuple(names)
    require(found, sensors, kind)
    return found


def require_estimator(odometry: str | None, sensors: SensorKinds) -> None:
    if odometry in sensors:
        raise SettingError(f'needs an estimator as its odometry, and "{odometry}" is a sensor')
