"""A scenario's `teach`: the earlier drive from which localizers make their maps."""

from dataclasses import replace
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from trailbed.core.calibration import PoseCalibration, SensorKinds
from trailbed.core.formats.recordings import open_recording
from trailbed.core.formats.rig_file import RecordedRig, RigError
from trailbed.core.measurements import RtkPose
from trailbed.core.pose import Pose
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Recording, Stream, rate_of
from trailbed.core.settings import SettingError, Settings
from trailbed.scenarios.real_drive import RecordingPath, refuse_simulation_keys
from trailbed.sim.conditions import Conditions
from trailbed.sim.injection.injecting import inject
from trailbed.sim.plan import Events, Plan
from trailbed.sim.vehicle.settings import DriveSettings

_SIMULATION_KEYS = {"drive", "conditions"}
_FAULTS_SEED = -1
"""No scenario's. A real teach drive is the same for all seeds, so its map is made only once."""


class TeachSettings(Settings):
    drive: DriveSettings | None = Field(
        None, description="How it is driven. By default one lap, at the speed of `drive`."
    )
    conditions: Conditions = Conditions()
    events: Events = Field((), description="What goes wrong on the teach drive.")
    recording: RecordingPath | None = Field(
        None, description="A real drive, in place of a simulated one."
    )
    rig: RecordedRig | None = Field(None, description="That recording's rig.")

    def plan(self, repeat: Plan) -> Plan:
        """The same world, route and sensor units, with a line and noise of its own."""
        return Plan(
            seed=int(random_stream(repeat.seed, "teach").integers(2**31)),
            world=repeat.world.model_copy(update={"seed": repeat.world_seed}),
            route=repeat.route,
            drive=self.drive or DriveSettings(speed=repeat.drive.speed),
            rig=repeat.rig.with_units_of(repeat.seed),
            conditions=self.conditions,
            events=self.events,
        )

    def opened(self) -> Recording:
        """The real drive, with its events."""
        assert self.recording is not None
        recording = _with_rtk(open_recording(self.recording, self.rig))
        return inject(recording, self.events, _FAULTS_SEED).recording

    def sensors(self, repeat: Plan) -> SensorKinds:
        """It raises `SettingError` if the drive cannot be made."""
        try:
            return self.opened().kinds if self.recording else self.plan(repeat).rig.kinds
        except RigError as error:
            raise SettingError(error.problem, "teach", "rig", *error.place) from None
        except SettingError as error:
            raise SettingError(str(error), "teach", *error.place) from None
        except ValidationError as error:
            cause = error.errors()[0].get("ctx", {}).get("error", error)
            raise SettingError(str(cause), "teach", *getattr(cause, "place", ())) from None

    def content(self) -> dict[str, Any]:
        unused = {"recording", "rig"} if self.recording is None else _SIMULATION_KEYS
        content = self.model_dump(mode="json", exclude=unused)
        if self.rig is not None:
            # Written out, a sensor that is only looked for would be required.
            content["rig"] = self.rig.model_dump(mode="json", exclude_unset=True)
        return content

    @model_validator(mode="after")
    def _is_real_or_simulated(self) -> Self:
        if self.recording is not None:
            refuse_simulation_keys(_SIMULATION_KEYS & self.model_fields_set)
        if self.recording is None and self.rig is not None:
            raise SettingError(
                "describes a recording. A simulated drive has the scenario's.", "rig"
            )
        return self


def _with_rtk(recording: Recording) -> Recording:
    """Without RTK poses, it hands over its true ones."""
    if "rtk" in recording.streams or (truth := recording.truth) is None:
        return recording
    at_body = PoseCalibration(body_from_sensor=Pose.identity(), rate=rate_of(truth.stamps))
    rtk = Stream(at_body, truth.stamps, lambda i: RtkPose(int(truth.stamps[i]), truth.pose(i)))
    return replace(recording, streams={"rtk": rtk, **recording.streams})
