"""The keys of a scenario that name a real drive."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from trailbed.core.formats.recordings import KNOWN_LAYOUTS, is_recording
from trailbed.core.formats.rig_file import RecordedRig
from trailbed.core.settings import ExistingPath, SettingError, Settings


def _must_be_a_recording(path: Path) -> Path:
    if not is_recording(path):
        raise SettingError(f'"{path}" is not a recording ({KNOWN_LAYOUTS})')
    return path


RecordingPath = Annotated[ExistingPath, AfterValidator(_must_be_a_recording)]


class RealDrive(Settings):
    recording: RecordingPath
    rig: RecordedRig | None = None


def refuse_simulation_keys(given: set[str]) -> None:
    if given:
        raise SettingError("applies to a simulated drive, not to a recording", min(given))
