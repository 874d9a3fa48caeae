"""Running a localizer by hand, for the experiments that no scenario describes."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from trailbed.core.compiled import clock_without_compilation
from trailbed.core.errors import TrailbedError
from trailbed.core.measurements import Measurement
from trailbed.core.recording import Recording
from trailbed.scenarios.entries import Entry
from trailbed.system.estimator import Estimator
from trailbed.system.localizer import with_map


def built(entry: Entry, recording: Recording, saved_map: bytes | None) -> Estimator:
    if entry.kind is None or saved_map is None:
        raise TrailbedError(f"{entry.label} could not be taught")
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "map")).write_bytes(saved_map)
        return with_map(entry.kind, recording.calibration, entry.settings, path)


def answers_per_second(
    entry: Entry, recording: Recording, saved_map: bytes | None, measurements: Sequence[Measurement]
) -> float:
    localizer, inputs = built(entry, recording, saved_map), entry.inputs
    started = clock_without_compilation()
    answers = sum(
        localizer.update(each) is not None for each in measurements if each.stream in inputs
    )
    return answers / (clock_without_compilation() - started)
