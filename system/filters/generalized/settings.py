"""Settings of `ekf-local` and `ekf-global`, with their defaults for each type of input."""

from collections.abc import Mapping
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from trailbed.core.errors import unknown
from trailbed.core.formats.yaml_document import tidy_key
from trailbed.core.measurements import Estimate, GpsFix, ImuSample, Measurement, WheelSample
from trailbed.core.settings import SettingError, Settings, Unit, merged, tidy_name
from trailbed.system.estimation.oosm_buffer import MaxDelay
from trailbed.system.filters.generalized.state import GNSS, IMU, POSES, VARIABLES, WHEELS

Variance = Annotated[float, Field(ge=0.0, le=1e12)]  # in SI units

_PRESETS = Path(__file__).parent / "presets"
_NAMES_IN_ROS = {"vroll": "wx", "vpitch": "wy", "vyaw": "wz"}
_WITHOUT_GYROS = {"wx": 1e-6, "wy": 1e-6, "wz": 0.01}  # Larger ones would let the attitude tumble.
_POSITION, _ATTITUDE, _VELOCITY, _RATES = (VARIABLES[first : first + 3] for first in (0, 3, 6, 9))


class InputMode(StrEnum):
    """How an input's poses are tied to the filter's frame."""

    ABSOLUTE = "absolute"  # The input's frame is the filter's.
    RELATIVE = "relative"  # Its first pose is aligned with the filter's; for an IMU, only in yaw.
    DIFFERENTIAL = "differential"  # The step from each pose to the next is fused as a velocity.


class InputType(NamedTuple):
    """A type of measurement that can be fused, with its defaults (Chou, table 3.1)."""

    code: int
    label: str
    measurement: type[Measurement]
    offers: tuple[str, ...]
    variables: tuple[str, ...]  # fused unless the settings name others
    variances: Mapping[str, float]  # where neither the settings nor the measurement state any
    modes: tuple[InputMode, ...]  # The first is the default.


IMU_INPUT = InputType(
    IMU,
    "an IMU",
    ImuSample,
    offers=(*_ATTITUDE, *_RATES),
    variables=("roll", "pitch", *_RATES),
    # The attitude's are large, because its error is correlated from sample to sample.
    variances={"roll": 0.01, "pitch": 0.01, "yaw": 0.05} | dict.fromkeys(_RATES, 1e-5),
    modes=(InputMode.RELATIVE, InputMode.ABSOLUTE, InputMode.DIFFERENTIAL),
)
WHEEL_INPUT = InputType(
    WHEELS,
    "wheel odometry",
    WheelSample,
    offers=(*_VELOCITY, "wz"),
    variables=_VELOCITY,
    variances=dict.fromkeys((*_VELOCITY, "wz"), 0.01),
    modes=(InputMode.ABSOLUTE,),
)
GNSS_INPUT = InputType(
    GNSS, "a GPS receiver", GpsFix, _POSITION, _POSITION, {}, (InputMode.ABSOLUTE,)
)
POSE_INPUT = InputType(
    POSES,
    "a source of poses",
    Estimate,
    offers=(*_POSITION, *_ATTITUDE),
    variables=(*_POSITION, *_ATTITUDE),
    variances=dict.fromkeys(_POSITION, 1e-3) | dict.fromkeys(_ATTITUDE, 1e-5),
    modes=(InputMode.DIFFERENTIAL, InputMode.RELATIVE, InputMode.ABSOLUTE),
)
# These names are reserved, so a scenario can be checked before any calibration is known.
_RESERVED = {"imu": IMU_INPUT, "wheels": WHEEL_INPUT, "gps": GNSS_INPUT, "rtk": POSE_INPUT}


def _variable(spelling: object, *key_path: str | int) -> str:
    name = _NAMES_IN_ROS.get(tidy_key(spelling), tidy_key(spelling))
    if name not in VARIABLES:
        raise SettingError(unknown("variable", spelling, VARIABLES), *key_path)
    return name


def _by_variable(given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise SettingError("expected a number for each variable to change, as in {yaw: 0.01}")
    for name, value in given.items():
        if isinstance(value, bool):
            raise SettingError(f"expected a number, not {str(value).lower()}", name)
    return {_variable(name, name): value for name, value in given.items()}


def _per_state(*groups: tuple[float, float, float]) -> dict[str, float]:
    """Name the values of position, attitude, velocity and rates."""
    return dict(zip(VARIABLES, chain(*groups), strict=True))


_INITIAL_VARIANCES = _per_state((1e-9,) * 3, (0.01, 0.01, 1e-9), (1.0,) * 3, (1.0,) * 3)
_PROCESS_NOISE = _per_state((0.05, 0.05, 0.02), (1e-4, 1e-4, 1e-3), (1.0, 0.1, 0.1), (1.0,) * 3)


class InputSettings(Settings):
    """Settings of one input. A null takes the default of the input's type."""

    variables: tuple[str, ...] | None = Field(
        None, min_length=1, description="State variables that are fused."
    )
    variances: dict[str, Variance | None] = Field(
        default_factory=dict,
        description="Variances by variable, in key_path of the reported or default ones.",
    )
    mode: InputMode | None = Field(
        None, description="How its poses are tied to the filter's frame."
    )
    gate: float | None = Field(
        None, gt=0.0, description="Mahalanobis distance beyond which a measurement is rejected."
    )

    def check_against(self, kind: InputType, *key_path: str) -> None:
        """Raise a `SettingError` if an input of this type cannot give what is asked for."""
        for key, names in (("variables", self.variables or ()), ("variances", self.variances)):
            for name in names:
                if name not in kind.offers:
                    problem = f'{kind.label} cannot measure "{name}", only {", ".join(kind.offers)}'
                    raise SettingError(problem, *key_path, key)
        if self.mode is not None and self.mode not in kind.modes:
            raise SettingError(f"{kind.label} cannot be {self.mode}", *key_path, "mode")

    @field_validator("variables", mode="before")
    @classmethod
    def _tidy_variables(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return given
        if any(isinstance(name, bool) for name in given):
            raise SettingError("expected the names of those that are fused, as in [vx, vy, wz]")
        named = {_variable(name, index) for index, name in enumerate(given)}
        return sorted(named, key=VARIABLES.index)

    @field_validator("variances", mode="before")
    @classmethod
    def _tidy_variances(cls, given: Any) -> Any:
        return _by_variable(given)


def _defaults(kind: InputType) -> dict[str, Any]:
    return {"variables": kind.variables, "variances": kind.variances, "mode": kind.modes[0]}


class EkfSettings(Settings):
    """Settings of `ekf-local`. The defaults were tuned in simulation, on seeds 0 to 9."""

    preset_folder = _PRESETS / "local"
    default_inputs: ClassVar[Mapping[str, Any]] = {
        "imu": _defaults(IMU_INPUT) | {"variables": IMU_INPUT.offers},
        "wheels": _defaults(WHEEL_INPUT),
    }
    default_variances: ClassVar[Mapping[str, dict[str, float]]] = {
        "initial_variances": _INITIAL_VARIANCES,
        "process_noise": _PROCESS_NOISE,
    }

    inputs: dict[str, InputSettings | None] = Field(
        default_factory=dict,
        validate_default=True,
        description="Inputs by stream, as changes to the defaults. Null leaves one out.",
    )
    rate: Annotated[float | None, Unit("Hz")] = Field(
        50.0, ge=1e-3, le=1e4, description="Output rate. Null: a pose for every measurement."
    )
    two_d: bool = Field(False, description="Whether z, roll and pitch are held at zero.")
    initial_variances: dict[str, Variance] = Field(
        default_factory=dict,
        validate_default=True,
        description="Variance of each variable until its first measurement.",
    )
    process_noise: dict[str, Variance] = Field(
        default_factory=dict,
        validate_default=True,
        description="Variance that each variable gains per second.",
    )
    max_delay: MaxDelay = Field(2.0, le=60.0)
    search_heading: bool = Field(
        True, description="Whether the initial yaw is estimated. The paper starts facing east."
    )
    restart_after: Annotated[float | None, Unit("s")] = Field(
        1.5,
        ge=0.0,
        le=1e6,
        description="Duration of rejections after which the filter reinitializes on the sensor. "
        "Null: never.",
    )

    @property
    def fused(self) -> dict[str, InputSettings]:
        return {stream: given for stream, given in self.inputs.items() if given is not None}

    @property
    def absolute_positions(self) -> list[str]:
        """List the streams that are certain to put the filter in their own frame."""
        return [
            stream
            for stream, given in self.fused.items()
            if given.mode == InputMode.ABSOLUTE or (given.mode is None and stream in ("gps", "rtk"))
            if _may_give_position(stream, given)
        ]

    @field_validator("initial_variances", "process_noise", mode="before")
    @classmethod
    def _over_the_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        streams = {name for name, fused in info.data.get("inputs", {}).items() if fused}
        rates = _WITHOUT_GYROS if streams <= {"gps", "wheels"} else {}
        return cls.default_variances[str(info.field_name)] | rates | _by_variable(given)

    @field_validator("inputs", mode="before")
    @classmethod
    def _over_the_default_inputs(cls, given: Any) -> Any:
        if given is None:
            return cls.default_inputs
        if not isinstance(given, Mapping):
            raise SettingError("expected the changes by stream, as in {rtk: {}, wheels: null}")
        names = [tidy_name(stream) for stream in given]
        for stream in given:
            if names.count(tidy_name(stream)) > 1:
                raise SettingError(f'"{tidy_name(stream)}" is given twice', stream)
        return merged(cls.default_inputs, dict(zip(names, given.values(), strict=True)))

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        if not self.fused:
            raise SettingError("at least one must be left", "inputs")
        if "stereo" in self.fused:
            problem = 'images cannot be fused. Did you mean "stereo-odometry"?'
            raise SettingError(problem, "inputs", "stereo")
        for stream, given in self.fused.items():
            if stream in _RESERVED:
                given.check_against(_RESERVED[stream], "inputs", stream)
        return self


class GlobalEkfSettings(EkfSettings):
    """Settings of `ekf-global`."""

    preset_folder = _PRESETS / "global"
    default_inputs: ClassVar[Mapping[str, Any]] = {
        "imu": _defaults(IMU_INPUT),
        "wheels": _defaults(WHEEL_INPUT),
        "gps": _defaults(GNSS_INPUT) | {"gate": 4.5},
    }
    default_variances: ClassVar[Mapping[str, dict[str, float]]] = {
        "initial_variances": _INITIAL_VARIANCES | {"yaw": 3.3},
        "process_noise": _PROCESS_NOISE | {"x": 0.2, "y": 0.2, "z": 0.05, "yaw": 5e-4},
    }

    @model_validator(mode="after")
    def _check_absolute_position(self) -> Self:
        if not any(
            given.mode in (None, InputMode.ABSOLUTE) and _may_give_position(stream, given)
            for stream, given in self.fused.items()
        ):
            problem = "none gives an absolute x and y. Add one, or use ekf-local."
            raise SettingError(problem, "inputs")
        return self


def _may_give_position(stream: str, given: InputSettings) -> bool:
    return {"x", "y"} <= {*(given.variables or _RESERVED.get(stream, GNSS_INPUT).variables)}
