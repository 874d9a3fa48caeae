"""The `sensor.yaml` beside each stream's data. The keys that EuRoC has are named as it has them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.calibration import (
    CameraCalibration,
    ImuCalibration,
    LidarCalibration,
    Pinhole,
    SensorCalibration,
    UncalibratedCamera,
    WheelCalibration,
)
from trailbed.core.errors import unknown
from trailbed.core.formats.text import read_text
from trailbed.core.formats.yaml_document import (
    MAX_BYTES,
    YamlDocument,
    format_yaml,
    parse_yaml,
    value_of,
)
from trailbed.core.lens import Lens
from trailbed.core.pose import LEVEL_FROM_OPTICAL, Pose
from trailbed.core.recording import rate_of

_EUROC_NAMES = {
    "gyro_noise": "gyroscope_noise_density",
    "gyro_bias_walk": "gyroscope_random_walk",
    "accelerometer_noise": "accelerometer_noise_density",
    "accelerometer_bias_walk": "accelerometer_random_walk",
}
_IS_FISHEYE = {
    "radial-tangential": False,
    "radtan": False,
    "plumb_bob": False,
    "none": False,
    "equidistant": True,
}
_CAMERA_CHAIN = "dso/camchain.yaml"
"""Kalibr's result, which TUM-VI has in place of these files."""
_LARGEST_VALUE, _MOST_DIRECTIONS = 1e9, 10_000_000


class SensorFile:
    def __init__(self, folder: Path, kind: str, notes: list[str]) -> None:
        self.path = folder / "sensor.yaml"
        self._document = YamlDocument({}, self.path)
        self.body_from_sensor = LEVEL_FROM_OPTICAL if kind == "cam" else Pose.identity()
        if self.path.exists():
            self._document = _read(self.path)
            self.body_from_sensor = self._mount("T_BS")
        elif kind == "cam" and (chain := folder.parent.parent / _CAMERA_CHAIN).is_file():
            whole = _read(chain)
            if not isinstance(own := value_of(whole.content, folder.name), dict):
                raise whole.error((), f'has no "{folder.name}"')
            own["distortion_coefficients"] = value_of(own, "distortion_coeffs")
            self._document = YamlDocument(own, chain)
            self.body_from_sensor = self._mount("T_cam_imu").inverse()
        else:
            notes.append(
                f"{folder.name} has no sensor.yaml, so its mount and calibration are unknown."
            )
        self.stream = str(self._value("stream") or "").lower()
        """Its name, if Trailbed wrote the file."""
        self.has_imu_biases = self._value("has_imu_biases") is True
        """Whether a ground truth's bias columns are true even if they are all zero."""

    def with_rate(self, sensor: SensorCalibration, stamps: Stamps) -> SensorCalibration:
        """Other programs' stated rates are not relied on."""
        stated = self._numbers("rate_hz", 1)[0] if self.stream else 0.0
        return replace(sensor, rate=float(stated) if stated > 0.0 else rate_of(stamps))

    def imu(self) -> ImuCalibration:
        keys = {name: _EUROC_NAMES.get(name, name) for name in ImuCalibration.own_fields()}
        stated = {name: key for name, key in keys.items() if self._value(key) is not None}
        noise = {name: abs(float(self._numbers(key, 1)[0])) for name, key in stated.items()}
        return ImuCalibration(body_from_sensor=self.body_from_sensor, rate=1.0, **noise)

    def wheels(self) -> WheelCalibration:
        wheelbase = float(self._numbers("wheelbase", 1)[0]) if self._value("wheelbase") else None
        return WheelCalibration(
            body_from_sensor=self.body_from_sensor, rate=1.0, wheelbase=wheelbase
        )

    def lidar(self) -> LidarCalibration:
        elevations, azimuths = (self._numbers(key).tolist() for key in ("elevations", "azimuths"))
        if not 0 < len(elevations) * len(azimuths) <= _MOST_DIRECTIONS:
            raise self._document.error(
                ("azimuths",), f"gives no directions, or over {_MOST_DIRECTIONS:,}"
            )
        return LidarCalibration(
            body_from_sensor=self.body_from_sensor,
            rate=1.0,
            elevations=tuple(elevations),
            azimuths=tuple(azimuths),
            sweep_time=float(self._numbers("sweep_time", 1)[0]),
            max_range=float(self._numbers("max_range", 1)[0]),
        )

    def lens(self) -> Lens | None:
        if self._value("intrinsics") is None:
            return None
        model = str(self._value("distortion_model") or "none").lower()
        if (kind := str(self._value("camera_model") or "pinhole").lower()) != "pinhole":
            raise self._document.error(("camera_model",), unknown("model", kind, ["pinhole"]))
        if model not in _IS_FISHEYE:
            raise self._document.error(("distortion_model",), unknown("model", model, _IS_FISHEYE))
        width, height = self._numbers("resolution", 2).astype(np.int64).tolist()
        camera = Pinhole(width, height, *self._numbers("intrinsics", 4).tolist())
        distortion = [] if model == "none" else self._numbers("distortion_coefficients").tolist()
        if not (lens := Lens(camera, tuple(distortion), _IS_FISHEYE[model])).is_sound:
            raise self._document.error(("intrinsics",), "are not those of a camera")
        return lens

    def _mount(self, key: str) -> Pose:
        matrix = self._numbers(key, 16).reshape(4, 4)
        rotation = matrix[:3, :3].copy()
        if (skew := np.abs(rotation @ rotation.T - np.eye(3)).max()) > 0.01 or np.linalg.det(
            rotation
        ) < 0:
            raise self._document.error((key,), "is not the matrix of a pose")
        return Pose(
            rotation if skew < 1e-12 else Rotation.from_matrix(rotation).as_matrix(), matrix[:3, 3]
        )

    def _value(self, key: str) -> Any:
        return value_of(self._document.content, key)

    def _numbers(self, key: str, count: int | None = None) -> Floats:
        value = self._value(key)
        try:
            numbers = np.ravel(
                value_of(value, "data") if isinstance(value, dict) else value
            ).astype(np.float64)
            if (np.abs(numbers) < _LARGEST_VALUE).all() and count in (None, len(numbers)):
                return numbers
        except (TypeError, ValueError, OverflowError):
            pass
        wanted = "a number" if count == 1 else f"{count or 'a list of'} numbers"
        raise self._document.error((key,), f"must be {wanted}")


def _read(path: Path) -> YamlDocument:
    # OpenCV's first line is no valid YAML.
    text = re.sub(r"^%YAML.*", "", read_text(path, MAX_BYTES), flags=re.IGNORECASE)
    if not isinstance((document := parse_yaml(text, path)).content, dict):
        raise document.error((), 'expected keys such as "intrinsics:"')
    return document


def write_sensor_file(
    folder: Path, kind: str, stream: str, sensor: SensorCalibration, **further: object
) -> None:
    content = {
        "sensor_type": kind,
        "stream": stream,
        "T_BS": {"cols": 4, "rows": 4, "data": sensor.body_from_sensor.matrix().ravel().tolist()},
        "rate_hz": float(sensor.rate),
    }
    details = _of_camera(sensor) if isinstance(sensor, CameraCalibration) else _own_values(sensor)
    (folder / "sensor.yaml").write_text(format_yaml(content | details | further), encoding="utf-8")


def _of_camera(sensor: CameraCalibration) -> dict[str, Any]:
    camera = sensor.camera
    if isinstance(sensor, UncalibratedCamera):
        return {"resolution": [int(camera.width), int(camera.height)]}
    return {
        "resolution": [int(camera.width), int(camera.height)],
        "camera_model": "pinhole",
        "intrinsics": list(map(float, (camera.fx, camera.fy, camera.cx, camera.cy))),
        "distortion_model": "radial-tangential",
        "distortion_coefficients": list(map(float, sensor.distortion)),
    }


def _own_values(sensor: SensorCalibration) -> dict[str, Any]:
    return {
        _EUROC_NAMES.get(name, name): np.asarray(getattr(sensor, name)).tolist()
        for name in sensor.own_fields()
    }
