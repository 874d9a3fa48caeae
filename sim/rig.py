"""The rig: a vehicle, its sensors, and how a preset is merged with changes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from trailbed.core.calibration import (
    CameraCalibration,
    GnssCalibration,
    ImuCalibration,
    LidarCalibration,
    PoseCalibration,
    SensorKinds,
    StereoCalibration,
    WheelCalibration,
)
from trailbed.core.formats.yaml_document import read_yaml, tidy_key
from trailbed.core.settings import SettingError, Settings, by_stream_name, merged
from trailbed.sim.sensors.camera.settings import MonoSettings, StereoSettings
from trailbed.sim.sensors.gnss import GpsSettings, RtkSettings
from trailbed.sim.sensors.imu import ImuSettings
from trailbed.sim.sensors.lidar.settings import LidarSettings
from trailbed.sim.sensors.sensor import SensorSettings
from trailbed.sim.sensors.wheels import WheelSettings
from trailbed.sim.vehicle.settings import VehicleSettings

BUILT_IN_SENSORS: SensorKinds = {
    "imu": ImuCalibration,
    "wheels": WheelCalibration,
    "gps": GnssCalibration,
    "rtk": PoseCalibration,
    "stereo": StereoCalibration,
}

_PRESETS = Path(__file__).parent / "rigs"
_EXTRINSICS = ("position", "orientation", "position_error", "orientation_error")


def _named(other_kind: str) -> BeforeValidator:
    """Validate names, and drop null sensors. Exports use the name `other_kind` themselves."""

    def present(given: Any) -> dict[str, Any]:
        sensors = by_stream_name(given, (*BUILT_IN_SENSORS, "truth", other_kind))
        return {name: sensor for name, sensor in sensors.items() if sensor is not None}

    return BeforeValidator(present)


class RigSettings(Settings):
    """A vehicle and its sensors. A null sensor is absent, and the default preset is `utv`."""

    preset_folder = _PRESETS

    vehicle: VehicleSettings = VehicleSettings()
    imu: ImuSettings | None = None
    wheels: WheelSettings | None = None
    gps: GpsSettings | None = None
    rtk: RtkSettings | None = None
    stereo: StereoSettings | None = None
    cameras: Annotated[dict[str, MonoSettings], _named("lidar")] = Field(default_factory=dict)
    lidars: Annotated[dict[str, LidarSettings], _named("camera")] = Field(default_factory=dict)

    @property
    def sensors(self) -> dict[str, SensorSettings]:
        """The sensors that are present, by stream name."""
        built_in = {name: part for name in BUILT_IN_SENSORS if (part := getattr(self, name))}
        return {**built_in, **self.cameras, **self.lidars}

    @property
    def kinds(self) -> SensorKinds:
        """The calibration type of each stream, as in `Recording.kinds`."""
        built_in = {name: kind for name, kind in BUILT_IN_SENSORS.items() if getattr(self, name)}
        cameras = dict.fromkeys(self.cameras, CameraCalibration)
        return {**built_in, **cameras, **dict.fromkeys(self.lidars, LidarCalibration)}

    @property
    def camera_streams(self) -> tuple[str, ...]:
        return tuple(
            name for name, kind in self.kinds.items() if issubclass(kind, CameraCalibration)
        )

    def with_units_of(self, seed: int) -> Self:
        """Return the rig with the calibration errors that it has under `seed`, on any drive."""
        fixed = {
            name: sensor.model_copy(update={"unit_seed": seed} if sensor.unit_seed is None else {})
            for name, sensor in self.sensors.items()
        }
        named = {
            key: {name: fixed.pop(name) for name in getattr(self, key)}
            for key in ("cameras", "lidars")
        }
        return self.model_copy(update=fixed | named)

    @model_validator(mode="after")
    def _check_unique_names(self) -> Self:
        for name in self.lidars:
            if name in self.cameras:
                raise SettingError(f'a camera is called "{name}" too', "lidars", name)
        return self

    @classmethod
    def _with_preset(cls, given: Any, context: Mapping[str, Any]) -> Any:
        if not isinstance(given, Mapping):
            return super()._with_preset(given, context)
        changes = {key: value for key, value in given.items() if tidy_key(key) != "preset"}
        # The file's bare content, because validating it would lead back here.
        base = utv = read_yaml(_PRESETS / "utv.yaml").content
        if len(changes) < len(given):
            preset = {key: value for key, value in given.items() if key not in changes}
            base = super()._with_preset(preset, context)
            # A sensor that the preset lacks and the changes add goes where the utv has it.
            added = [key for key in map(tidy_key, changes) if key in utv and base[key] is None]
            base |= {key: utv[key] for key in added}
        rig = merged(base, changes)
        return rig | {"imu": _with_former_extrinsics(rig["imu"], base["imu"])}


def _with_former_extrinsics(imu: Any, former: Mapping[str, Any] | None) -> Any:
    """Give a bundled IMU preset, which has no extrinsics, those of the IMU that it replaces."""
    given = {"preset": imu} if isinstance(imu, str) else imu
    if former is None or not isinstance(given, Mapping):
        return imu
    presets = [str(value).lower() for key, value in given.items() if tidy_key(key) == "preset"]
    if not presets or presets[0] not in ImuSettings.preset_names():
        return imu
    return merged({key: former[key] for key in _EXTRINSICS if key in former}, given)
