"""`trailbed info`"""

import json
import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from trailbed.core.arrays import Stamps
from trailbed.core.calibration import (
    CameraCalibration,
    LidarCalibration,
    StereoCalibration,
    UncalibratedCamera,
)
from trailbed.core.formats.cross_checks import disagreements
from trailbed.core.formats.overlap import clashes, overlapping
from trailbed.core.formats.recordings import Opened, open_whole
from trailbed.core.formats.rig_file import RigError, read_rig, read_rig_document
from trailbed.core.measurements import Measurement
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.core.recording import Stream, rate_of
from trailbed.core.rotations import rpy_from_rotation
from trailbed.core.time import NANOSECONDS, format_seconds
from trailbed.tools.printable import printable

_FORMAT = 1
_GAP_PERIODS = 3.0


def print_info(path: Path, rig_file: Path | None, as_json: bool) -> None:
    try:
        opened = open_whole(path, None if rig_file is None else read_rig(rig_file))
    except RigError as error:
        raise (
            error
            if rig_file is None
            else read_rig_document(rig_file).error(error.place, error.problem)
        ) from None
    facts = _facts(opened, path)
    print(json.dumps(facts, indent=2) if as_json else printable("\n".join(_lines(path, facts))))


def _facts(opened: Opened, path: Path) -> dict[str, Any]:
    recording, (start, end) = opened.recording, opened.recording.span
    sources = (
        {}
        if opened.rig is None
        else {at[-1]: each.where for at, each in opened.rig.sources.items()}
    )
    warnings = list(clashes(recording))
    notes = recording.notes if warnings or opened.is_export else overlapping(recording, path).notes
    truth, streams = recording.truth, recording.streams.items()
    return {
        "format": _FORMAT,
        "layout": opened.layout,
        "start": format_seconds(start),
        "duration": (end - start) / NANOSECONDS,
        "origin": None if recording.origin is None else recording.origin.model_dump(),
        "streams": {
            name: {"source": sources.get(name), **_timing(each.stamps, start), **_calibration(each)}
            for name, each in streams
            if len(each)
        },
        "truth": truth and {**_timing(truth.stamps, start), "length": float(truth.distances()[-1])},
        "notes": [*notes, *warnings, *disagreements(recording)],
    }


def _timing(stamps: Stamps, start: int) -> dict[str, Any]:
    rate, steps = rate_of(stamps), np.diff(stamps) / NANOSECONDS
    gaps = steps[steps > _GAP_PERIODS / rate]
    return {
        "count": len(stamps),
        "rate": rate,
        "from": (int(stamps[0]) - start) / NANOSECONDS,
        "to": (int(stamps[-1]) - start) / NANOSECONDS,
        "gaps": len(gaps),
        "longest_gap": float(gaps.max(initial=0.0)),
    }


def _calibration(stream: Stream[Measurement]) -> dict[str, Any]:
    """The mount as a rig file gives it. A first measurement is read, to show that it can be."""
    sensor, mount = stream.calibration, stream.calibration.body_from_sensor
    details: dict[str, Any] = {}
    if isinstance(sensor, CameraCalibration):
        mount, lens = mount @ LEVEL_FROM_OPTICAL.inverse(), sensor.camera
        details["size"] = [lens.width, lens.height]
        if not isinstance(sensor, UncalibratedCamera):
            details |= {
                "focal": [lens.fx, lens.fy],
                "centre": [lens.cx, lens.cy],
                "distortion": sensor.distortion,
            }
        if isinstance(sensor, StereoCalibration):
            details["baseline"] = sensor.baseline
    elif isinstance(sensor, LidarCalibration):
        details = {"beams": len(sensor.elevations), "steps": len(sensor.azimuths)}
    else:
        details = {name: getattr(sensor, name) for name in sensor.own_fields()}
    return {
        "kind": type(stream.read(0)).__name__,
        "position": mount.translation.tolist(),
        "orientation": list(rpy_from_rotation(np.array(mount.rotation))),
        "calibration": {key: value for key, value in details.items() if value is not None},
    }


def _lines(path: Path, facts: dict[str, Any]) -> list[str]:
    lines = [
        f"{path} is {facts['layout']}: {facts['duration']:.1f} s from the stamp {facts['start']}"
    ]
    if origin := facts["origin"]:
        lines.append("Origin: {latitude:.7f}, {longitude:.7f}, {altitude:.2f} m".format(**origin))
    timed = facts["streams"] | ({"truth": facts["truth"]} if facts["truth"] else {})
    width = max(len("Stream"), *map(len, timed))
    lines += [
        "",
        f"{'Stream':<{width}}  {'Count':>9}  {'Hz':>7}  {'From (s)':>9}  {'To (s)':>9}  Gaps",
    ]
    for name, each in timed.items():
        gaps = f"{each['gaps']}, up to {each['longest_gap']:.2f} s" if each["gaps"] else "none"
        figures = "{count:>9,}  {rate:>7.2f}  {from:>9.2f}  {to:>9.2f}".format(**each)
        lines.append(f"{name:<{width}}  {figures}  {gaps}")
    lines.append("")
    for name, each in facts["streams"].items():
        angles = _numbers([round(math.degrees(angle), 2) for angle in each["orientation"]])
        mount = f"at {_numbers(np.round(each['position'], 3))} m, turned {angles} deg"
        origin = f" from {each['source']}" if each["source"] else ""
        lines.append(f"{name:<{width}}  {each['kind']}{origin}, {mount}")
        details = ", ".join(
            f"{key} {_numbers(value)}" for key, value in each["calibration"].items()
        )
        lines += _wrapped(details, " " * (width + 2))
    if facts["truth"]:
        lines.append(f"{'truth':<{width}}  {facts['truth']['length']:,.1f} m long")
    return lines + [
        line for each in facts["notes"] for line in ("", *_wrapped(f"Note: {each}", ""))
    ]


def _numbers(value: Any) -> str:
    return f"[{', '.join(map(_numbers, value))}]" if np.ndim(value) else f"{value + 0:.5g}"


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        text, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
