"""`trailbed simulate`"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from trailbed.core.errors import InputError
from trailbed.core.formats.asl.layout import ROOT
from trailbed.core.formats.asl.writing import write_asl
from trailbed.core.formats.bags.writing import METADATA, STORAGE, write_mcap
from trailbed.core.formats.description import DESCRIPTION
from trailbed.core.formats.kitti.odometry import POSES
from trailbed.core.formats.kitti.writing import write_sequence
from trailbed.core.formats.rig_file import RIG_FILE
from trailbed.core.recording import Recording
from trailbed.core.runtime.atomic_output import check_writable, replacing
from trailbed.core.runtime.threads import library_threads
from trailbed.core.time import NANOSECONDS
from trailbed.scenarios.loading import read_scenario, resolve_drive
from trailbed.scenarios.overrides import parse_assignments
from trailbed.sim.simulate import simulate
from trailbed.tools.exit_codes import ExitCode
from trailbed.tools.folders import SCENARIO, write_text
from trailbed.tools.terminal import progress_display


class _Layout(NamedTuple):
    write: Callable[[Recording, Path, Callable[[float], None]], None]
    landmarks: tuple[str, ...]
    """Files by which someone else's recording in the same place is noticed before the work."""


_LAYOUTS = {
    "asl": _Layout(
        write_asl, (f"{ROOT}/{DESCRIPTION}", f"{ROOT}/cam0/data.csv", f"{ROOT}/imu0/data.csv")
    ),
    "kitti": _Layout(write_sequence, ("calib.txt", "times.txt", POSES)),
    "mcap": _Layout(write_mcap, (METADATA, STORAGE, RIG_FILE)),
}


def export(
    source: str, out: Path, layout_name: str, seed: int | None, assignments: Sequence[str]
) -> ExitCode:
    scenario = resolve_drive(read_scenario(source), seed, parse_assignments(assignments))
    layout = _LAYOUTS[layout_name]
    if layout_name == "kitti" and scenario.rig.stereo is None:
        raise InputError("KITTI's format holds only stereo images, and the rig has none", source)
    check_writable(out, [SCENARIO, *layout.landmarks])

    with progress_display(scenario.name) as progress, library_threads():
        simulation = simulate(scenario, partial(progress, "Driving"))
        with replacing(out) as staged:
            write_text(staged / SCENARIO, scenario.to_yaml())
            layout.write(simulation.recording, staged, partial(progress, "Writing"))

    start, end = simulation.recording.span
    for note in simulation.recording.notes:
        print(f"Note: {note}")
    print(f"Wrote {(end - start) / NANOSECONDS:.1f} s to {out.absolute()}")
    if simulation.mishap is None:
        return ExitCode.PASSED
    print(f"The drive ended early: {simulation.mishap}")
    return ExitCode.CHECK_FAILED
