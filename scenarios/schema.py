"""The scenario file: a drive, the estimators that it is fed to, and what is expected of them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from trailbed.core.calibration import SensorKinds, UncalibratedCamera
from trailbed.core.errors import unknown
from trailbed.core.formats.image_folder import POSES
from trailbed.core.formats.recordings import (
    open_recording,
    open_with_rig,
)
from trailbed.core.formats.rig_file import RecordedRig, RigError
from trailbed.core.formats.yaml_document import format_yaml, tidy_key
from trailbed.core.settings import SettingError, Settings, Unit
from trailbed.scenarios.checks import (
    tidy_expectations,
    tidy_known_failures,
    without_removed_failures,
)
from trailbed.scenarios.entries import Entry, EntrySetting
from trailbed.scenarios.lineup import complete_lineup
from trailbed.scenarios.real_drive import RealDrive, refuse_simulation_keys
from trailbed.scenarios.teach_settings import TeachSettings
from trailbed.sim.injection.injecting import inject
from trailbed.sim.plan import Plan
from trailbed.sim.rig import RigSettings

FORMAT = 1
_SIMULATION_KEYS = Plan.model_fields.keys() - {"seed", "events"}
_HEADING_KEYS = ("format", "name", "description")


class ScoringSettings(Settings):
    max_latency: Annotated[float | None, Unit("s")] = Field(
        None,
        ge=0.0,
        le=3600.0,
        description="Latency beyond which a pose is not online. By default 0.5, or 0.25 more than "
        "the slowest sensor's.",
    )
    startup: Annotated[float | None, Unit("s")] = Field(
        None,
        ge=0.0,
        le=1e6,
        description="Time allowed for the first pose. By default the first 25 m and at least 5 s, "
        "but at most a third of the drive.",
    )
    misleading_distance: Annotated[float, Unit("m")] = Field(
        2.0, gt=0.0, le=1e6, description="Position error below which no pose is misleading."
    )
    rpe_distance: Annotated[float, Unit("m")] = Field(
        10.0, gt=0.0, le=1e6, description="Travel over which the relative pose error is taken."
    )
    recovery_radius: Annotated[float, Unit("m")] = Field(
        5.0, gt=0.0, description="Position error within which a kidnapped estimator has recovered."
    )
    recovery_hold: Annotated[float, Unit("s")] = Field(
        2.0, ge=0.0, le=3600.0, description="Time for which it must stay within that radius."
    )


class Scenario(Plan):
    format: int = Field(FORMAT, ge=1, description="Version of the scenario format.")
    name: str = Field(
        "scenario",
        min_length=1,
        max_length=200,
        description="Name of the scenario. By default the file's.",
    )
    description: str = Field("", description="What it probes, for lists and the report.")
    recording: Path | None = Field(None, description="A real drive, in place of a simulated one.")
    recorded_rig: RecordedRig | None = Field(
        None, exclude=True, description="The recording's rig, with all that was found in the log."
    )
    teach: TeachSettings | None = Field(
        None, description="An earlier drive, for localizers to map."
    )
    scoring: ScoringSettings = ScoringSettings()
    estimators: tuple[EntrySetting, ...] = Field(
        (),
        validate_default=True,
        description="Estimators to run. By default those that suit the sensors.",
    )
    expect: dict[str, str] = Field(
        default_factory=dict, description='Limits by ESTIMATOR.METRIC, such as "< 3".'
    )
    known_failures: dict[str, str] = Field(
        default_factory=dict,
        description="Why a check fails, by its name. These do not fail the run.",
    )

    @property
    def sensors(self) -> list[str]:
        """The names of the drive's streams."""
        return list(_sensors(self.recording, self.recorded_rig, self.rig))

    @property
    def recordings(self) -> list[Path]:
        """The real drives that it reads."""
        return list(filter(None, [self.recording, self.teach.recording if self.teach else None]))

    @property
    def depends_on_seed(self) -> bool:
        """A recording is the same with every seed, unless one of its events is random."""
        return self.recording is None or any(event.is_random for event in self.events)

    def to_yaml(self) -> str:
        """With every preset and default written out, so that it gives the same numbers later."""
        return format_yaml(self.content())

    def content(self) -> dict[str, Any]:
        """What `to_yaml` writes, as plain values."""
        unused = {"recording"} if self.recording is None else set(_SIMULATION_KEYS)
        content = self.model_dump(mode="json", exclude=unused)
        if self.teach is not None:
            content["teach"] = self.teach.content()
        if self.recorded_rig is not None:
            rig = self.recorded_rig.model_dump(mode="json")
            content = {"rig": rig} | content
        if self.recording is not None:
            content = {"recording": content["recording"]} | content
        return {key: content[key] for key in _HEADING_KEYS} | content

    @model_validator(mode="before")
    @classmethod
    def _fit_rig_to_recording(cls, given: Any, info: ValidationInfo) -> Any:
        """With a recording, the key `rig` describes that, and fills `recorded_rig`."""
        if not isinstance(given, Mapping):
            return given
        by_key = {tidy_key(key): value for key, value in given.items()}
        if "recorded_rig" in by_key:
            raise SettingError(unknown("key", "recorded_rig", ["rig"]), "recorded_rig")
        if by_key.get("recording") is None:
            return given
        keys = RealDrive.model_fields.keys() & by_key.keys()
        drive = RealDrive.model_validate({key: by_key[key] for key in keys}, context=info.context)
        try:
            _, rig = open_with_rig(drive.recording, drive.rig)
        except RigError as error:
            raise SettingError(error.problem, "rig", *error.place) from None
        others = {key: value for key, value in given.items() if tidy_key(key) not in keys}
        return others | {"recording": drive.recording, "recorded_rig": rig}

    @model_validator(mode="before")
    @classmethod
    def _a_removed_check_is_no_known_failure(cls, given: Any) -> Any:
        return without_removed_failures(given) if isinstance(given, Mapping) else given

    @field_validator("events", "estimators", mode="before")
    @classmethod
    def _blank_means_none(cls, given: Any) -> Any:
        return () if given is None else given

    @field_validator("expect", "known_failures", mode="before")
    @classmethod
    def _null_removes_a_check(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {key: limit for key, limit in given.items() if limit is not None}
        return {} if given is None else given

    @field_validator("teach")
    @classmethod
    def _at_the_same_speed(
        cls, teach: TeachSettings | None, info: ValidationInfo
    ) -> TeachSettings | None:
        """Here and not in its plan, so that a resolved scenario states the speed."""
        drive, repeat = teach and teach.drive, info.data.get("drive")
        if not (teach and drive and repeat) or "speed" in drive.model_fields_set:
            return teach
        return teach.model_copy(update={"drive": drive.model_copy(update={"speed": repeat.speed})})

    @field_validator("estimators")
    @classmethod
    def _complete(cls, listed: tuple[Entry, ...], info: ValidationInfo) -> tuple[Entry, ...]:
        if not {"recording", "rig"} <= info.data.keys():
            return listed  # The mistake in one of those is reported first.
        sensors = _sensors(info.data["recording"], info.data["recorded_rig"], info.data["rig"])
        only, is_taught = (info.context or {}).get("only"), info.data.get("teach") is not None
        return complete_lineup(listed, sensors, only, is_taught)

    @field_validator("expect")
    @classmethod
    def _tidy_expectations(cls, written: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        return tidy_expectations(written, info.data.get("estimators", ()))

    @field_validator("known_failures")
    @classmethod
    def _name_checks(cls, written: dict[str, str], info: ValidationInfo) -> dict[str, str]:
        expectations, lineup = info.data.get("expect", {}), info.data.get("estimators", ())
        return tidy_known_failures(written, expectations, lineup)

    # These two take the place of the plan's own, which know only the simulated route and rig.
    @model_validator(mode="after")
    def _can_be_driven(self) -> Self:
        if self.recording is None:
            super()._can_be_driven()  # type: ignore[operator]
        return self

    @model_validator(mode="after")
    def _events_befall_the_rigs_sensors(self) -> Self:
        if self.recording is None:
            super()._events_befall_the_rigs_sensors()  # type: ignore[operator]
        elif self.events:
            inject(open_recording(self.recording, self.recorded_rig), self.events, self.seed)
        return self

    @model_validator(mode="after")
    def _is_real_or_simulated(self) -> Self:
        if self.recording is not None:
            refuse_simulation_keys(_SIMULATION_KEYS & self.model_fields_set)
        return self

    @model_validator(mode="after")
    def _teaches_what_is_needed(self) -> Self:
        teach = self.teach
        if teach is not None and teach.recording is None and self.recording is not None:
            raise SettingError('needs a "recording", since the drive itself is one', "teach")
        sensors = {} if teach is None else teach.sensors(self)
        for entry in self.estimators:
            if entry.teacher is not None and teach is None:
                users = [each.label for each in self.estimators if entry.label in each.inputs]
                who = f"{entry.label}, which gives {users[0]} poses," if users else entry.label
                problem = f'{who} needs a map. Give it a "map", or the scenario a "teach".'
                raise SettingError(problem, "estimators")
            if entry.teacher is not None:
                _require_teachable(entry, sensors)
        return self


def _sensors(recording: Path | None, recorded: RecordedRig | None, rig: RigSettings) -> SensorKinds:
    return open_recording(recording, recorded).kinds if recording else rig.kinds


def _require_teachable(entry: Entry, sensors: SensorKinds) -> None:
    assert entry.teacher is not None
    if entry.teacher.map_file is None:
        raise SettingError(f'the teacher of {entry.label} needs a "map_file"', "estimators")
    try:
        needed = entry.teacher.inputs(entry.teacher_settings(sensors))
    except SettingError as error:
        raise SettingError(f"to be taught, {entry.label} {error}", "teach") from None
    for stream in needed:
        if stream not in sensors:
            problem = f'{entry.label} needs "{stream}" to be taught, but the sensors are'
            advice = f". A folder of images needs a {POSES}." * (
                UncalibratedCamera in sensors.values()
            )
            raise SettingError(f"{problem}: {', '.join(sensors) or 'none'}{advice}", "teach")
