"""What a scenario may set for `ekf-local` and `ekf-global`. Variances are in SI units."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from trailbed.core.errors import unknown
from trailbed.core.formats.yaml_document import tidy_key
from trailbed.core.settings import SettingError, Settings, Unit, merged, tidy_name
from trailbed.system.filters.generalized.kinds import (
    GPS,
    IMU,
    KIND_BY_STREAM,
    VARIABLES,
    WHEELS,
    Kind,
    Mode,
)

Variance = Annotated[float, Field(ge=0.0, le=1e12)]

_PRESETS = Path(__file__).parent / "presets"
_NAMES_IN_ROS = {"vroll": "wx", "vpitch": "wy", "vyaw": "wz"}
_WITHOUT_GYROS = {"wx": 1e-6, "wy": 1e-6, "wz": 0.01}
"""Rates that are as free as measured ones would let the filter tumble."""


def _variable(spelling: object, *place: str | int) -> str:
    name = _NAMES_IN_ROS.get(tidy_key(spelling), tidy_key(spelling))
    if name not in VARIABLES:
        raise SettingError(unknown("variable", spelling, VARIABLES), *place)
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
    """From position, attitude, velocity and rates."""
    return dict(zip(VARIABLES, chain(*groups), strict=True))


_INITIAL_VARIANCES = _per_state((1e-9,) * 3, (0.01, 0.01, 1e-9), (1.0,) * 3, (1.0,) * 3)
_PROCESS_NOISE = _per_state((0.05, 0.05, 0.02), (1e-4, 1e-4, 1e-3), (1.0, 0.1, 0.1), (1.0,) * 3)


class InputSettings(Settings):
    """What is left as null follows from the kind of measurement."""

    variables: tuple[str, ...] | None = Field(
        None, min_length=1, description="State variables that are fused."
    )
    variances: dict[str, Variance | None] = Field(
        default_factory=dict,
        description="Variances by variable, in place of the reported or usual ones.",
    )
    mode: Mode | None = Field(None, description="How its poses are tied to the filter's frame.")
    gate: float | None = Field(
        None, gt=0.0, description="Mahalanobis distance beyond which a measurement is rejected."
    )

    def check_against(self, kind: Kind, *place: str) -> None:
        for key, names in (("variables", self.variables or ()), ("variances", self.variances)):
            for name in names:
                if name not in kind.offers:
                    problem = f'{kind.label} cannot measure "{name}", only {", ".join(kind.offers)}'
                    raise SettingError(problem, *place, key)
        if self.mode is not None and self.mode not in kind.modes:
            raise SettingError(f"{kind.label} cannot be {self.mode}", *place, "mode")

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


def _usual(kind: Kind, **changes: Any) -> dict[str, Any]:
    usual = {"variables": kind.variables, "variances": kind.variances, "mode": kind.modes[0]}
    return usual | changes


class EkfSettings(Settings):
    """The defaults are those of `ekf-local`. All were tuned in simulation, on seeds 0 to 9."""

    preset_folder = _PRESETS / "local"
    usual_inputs: ClassVar[Mapping[str, Any]] = {
        "imu": _usual(IMU, variables=IMU.offers),
        "wheels": _usual(WHEELS),
    }
    usual_variances: ClassVar[Mapping[str, dict[str, float]]] = {
        "initial_variances": _INITIAL_VARIANCES,
        "process_noise": _PROCESS_NOISE,
    }

    inputs: dict[str, InputSettings | None] = Field(
        default_factory=dict,
        validate_default=True,
        description="Inputs by stream, as changes to the usual ones. Null leaves one out.",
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
    max_delay: Annotated[float, Unit("s")] = Field(
        2.0,
        ge=0.0,
        le=60.0,
        description="Longest delay at which an out-of-sequence measurement is still fused.",
    )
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
        """The streams that are sure to put the filter in their own frame."""
        return [
            stream
            for stream, given in self.fused.items()
            if given.mode == Mode.ABSOLUTE or (given.mode is None and stream in ("gps", "rtk"))
            if _may_give_position(stream, given)
        ]

    @field_validator("initial_variances", "process_noise", mode="before")
    @classmethod
    def _over_the_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        streams = {name for name, fused in info.data.get("inputs", {}).items() if fused}
        calmer = _WITHOUT_GYROS if streams <= {"gps", "wheels"} else {}
        return cls.usual_variances[str(info.field_name)] | calmer | _by_variable(given)

    @field_validator("inputs", mode="before")
    @classmethod
    def _over_the_usual_inputs(cls, given: Any) -> Any:
        if given is None:
            return cls.usual_inputs
        if not isinstance(given, Mapping):
            raise SettingError("expected the changes by stream, as in {rtk: {}, wheels: null}")
        names = [tidy_name(stream) for stream in given]
        for stream in given:
            if names.count(tidy_name(stream)) > 1:
                raise SettingError(f'"{tidy_name(stream)}" is given twice', stream)
        return merged(cls.usual_inputs, dict(zip(names, given.values(), strict=True)))

    @model_validator(mode="after")
    def _inputs_make_sense(self) -> Self:
        if not self.fused:
            raise SettingError("at least one must be left", "inputs")
        if "stereo" in self.fused:
            problem = 'images cannot be fused. Did you mean "stereo-odometry"?'
            raise SettingError(problem, "inputs", "stereo")
        for stream, given in self.fused.items():
            if stream in KIND_BY_STREAM:
                given.check_against(KIND_BY_STREAM[stream], "inputs", stream)
        return self


class GlobalEkfSettings(EkfSettings):
    preset_folder = _PRESETS / "global"
    usual_inputs: ClassVar[Mapping[str, Any]] = {
        "imu": _usual(IMU),
        "wheels": _usual(WHEELS),
        "gps": _usual(GPS, gate=4.5),
    }
    usual_variances: ClassVar[Mapping[str, dict[str, float]]] = {
        "initial_variances": _INITIAL_VARIANCES | {"yaw": 3.3},
        "process_noise": _PROCESS_NOISE | {"x": 0.2, "y": 0.2, "z": 0.05, "yaw": 5e-4},
    }

    @model_validator(mode="after")
    def _is_tied_to_the_world(self) -> Self:
        if not any(
            given.mode in (None, Mode.ABSOLUTE) and _may_give_position(stream, given)
            for stream, given in self.fused.items()
        ):
            problem = "none gives an absolute x and y. Add one, or use ekf-local."
            raise SettingError(problem, "inputs")
        return self


def _may_give_position(stream: str, given: InputSettings) -> bool:
    usual = KIND_BY_STREAM.get(stream, GPS).variables
    return {"x", "y"} <= {*(given.variables or usual)}
