"""Selects the streams that a localizer or a map builder uses, and the image of a stereo pair."""

from collections.abc import Callable, Hashable, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from trailbed.core.arrays import Image
from trailbed.core.calibration import (
    Calibration,
    CameraCalibration,
    SensorCalibration,
    SensorKinds,
    StereoCalibration,
    UncalibratedCamera,
)
from trailbed.core.formats.images import to_grey
from trailbed.core.measurements import Derived, ImageFrame, Measurement
from trailbed.core.pose import Pose
from trailbed.core.settings import SettingError


class Side(StrEnum):
    LEFT = "left"
    RIGHT = "right"


class CameraSelector(NamedTuple):
    """Selects one camera: a monocular stream, or one side of a stereo stream."""

    stream: str
    side: Side = Side.LEFT  # ignored for a monocular stream

    def image(self, frame: Measurement) -> Image:
        assert isinstance(frame, ImageFrame)
        return _image_on(self.side, frame.images)

    def grey(self, frame: Measurement) -> Image:
        return to_grey(self.image(frame))

    def shared(
        self, frame: Measurement, derive: Callable[..., Derived], *arguments: Hashable
    ) -> Derived:
        """Return `derive(grey image, *arguments)`, computed once however many estimators ask."""
        assert isinstance(frame, ImageFrame)
        return frame.shared(_derive_on_side, self.side, derive, arguments)

    def body_from_camera(self, calibration: Calibration) -> Pose:
        camera = calibration.sensor(self.stream, CameraCalibration)
        if isinstance(camera, StereoCalibration) and self.side == Side.RIGHT:
            return camera.body_from_sensor @ Pose(np.eye(3), np.array([camera.baseline, 0.0, 0.0]))
        return camera.body_from_sensor


def _image_on(side: Side, images: Sequence[Image]) -> Image:
    return images[0 if side == Side.LEFT else -1]  # A monocular frame's one image is on both.


def _derive_on_side(*given: Any) -> Any:
    *images, side, derive, arguments = given  # `ImageFrame.shared` passes the images first.
    return derive(to_grey(_image_on(side, images)), *arguments)


def is_image_folder(calibration: Calibration, stream: str) -> bool:
    """Test for a plain folder of images, whose poses and stamps may be in any unit."""
    return isinstance(calibration.sensors[stream], UncalibratedCamera)


def streams_of(sensors: SensorKinds, kind: type[SensorCalibration]) -> tuple[str, ...]:
    return tuple(name for name, found in sensors.items() if issubclass(found, kind))


def require_kind(names: Sequence[str], sensors: SensorKinds, kind: type[SensorCalibration]) -> None:
    """Raise `SettingError` unless the names are distinct streams of that kind."""
    fitting, what = streams_of(sensors, kind), kind.__name__.removesuffix("Calibration").lower()
    for name in names:
        if name not in fitting:
            choice = f"Choose from {', '.join(fitting)}." if fitting else "The drive has none."
            raise SettingError(f'needs a {what}, which "{name}" is not. {choice}')
    if len(set(names)) < len(names):
        raise SettingError(f"names a {what} twice")


def require_estimator(odometry: str | None, sensors: SensorKinds) -> None:
    if odometry in sensors:
        raise SettingError(f'needs an estimator as its odometry, and "{odometry}" is a sensor')


def select_camera(name: str | None, sensors: SensorKinds, *, calibrated: bool) -> str:
    """Check the named camera, or else the drive's first, and return its stream."""
    name = name or next(iter(streams_of(sensors, CameraCalibration)), None)
    if name is None:
        raise SettingError(f"needs a camera, but the sensors are: {', '.join(sensors) or 'none'}")
    require_kind([name], sensors, CameraCalibration)
    if calibrated and issubclass(sensors[name], UncalibratedCamera):
        raise SettingError("needs a calibrated camera, and a folder of images has no calibration")
    return name


def counterparts(names: Sequence[str], others: Sequence[str]) -> tuple[str, ...] | None:
    """Pair streams with another drive's streams of their kind: by name, or else by order."""
    if set(names) <= set(others):
        return tuple(names)
    return tuple(others) if len(others) == len(names) else None


def teach_streams(
    names: Sequence[str], sensors: SensorKinds, kind: type[SensorCalibration]
) -> tuple[str, ...]:
    """Find the teach drive's counterparts of the repeat drive's streams, and check them."""
    found = counterparts(names, streams_of(sensors, kind)) or tuple(names)
    require_kind(found, sensors, kind)
    return found
