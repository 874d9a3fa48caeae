"""Recognising a recording on disk by its layout."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from trailbed.core.errors import InputError
from trailbed.core.formats.asl.layout import ROOT
from trailbed.core.formats.asl.reading import read_asl, root_of
from trailbed.core.formats.bags.reading import read_bag
from trailbed.core.formats.bags.storage import is_bag
from trailbed.core.formats.description import DESCRIPTION, Description
from trailbed.core.formats.image_folder import POSES, is_image_folder, read_image_folder
from trailbed.core.formats.kitti import odometry, raw
from trailbed.core.formats.overlap import overlapping
from trailbed.core.formats.plausibility import doubts
from trailbed.core.formats.rig_file import (
    RIG_FILE,
    RecordedRig,
    RigError,
    read_rig,
    read_rig_document,
)
from trailbed.core.formats.text_logs.reading import is_text_log, read_text_logs
from trailbed.core.formats.true_velocities import with_checked_velocities
from trailbed.core.recording import Recording

_Reader: TypeAlias = Callable[[Path, RecordedRig | None], tuple[Recording, RecordedRig | None]]


class _Layout(NamedTuple):
    name: str
    sign: str
    matches: Callable[[Path], bool]
    read: _Reader


class Opened(NamedTuple):
    recording: Recording
    """Whole, however its streams overlap."""
    rig: RecordedRig | None
    """With all that the log adds. None if its layout takes no rig."""
    layout: str
    is_export: bool


def _without_rig(read: Callable[[Path], Recording]) -> _Reader:
    def read_alone(path: Path, rig: RecordedRig | None) -> tuple[Recording, None]:
        if rig is not None:
            raise RigError("only a bag or text logs take a rig, and this is neither", path, ())
        return read(path), None

    return read_alone


def _with_rig(read: Callable[[Path, RecordedRig], tuple[Recording, RecordedRig]]) -> _Reader:
    """A rig that is given changes the one in the recording's folder."""

    def read_with_own(path: Path, rig: RecordedRig | None) -> tuple[Recording, RecordedRig]:
        own = path / RIG_FILE if path.is_dir() else path.with_name(RIG_FILE)
        # One that merely lies beside a file may be another recording's.
        if not own.is_file() or (rig is not None and not path.is_dir()):
            return read(path, rig or RecordedRig())
        changed = (rig or RecordedRig()).laid_over(read_rig(own))
        try:
            return read(path, changed)
        except RigError as error:
            if rig is not None:
                raise
            raise read_rig_document(own).error(error.place, error.problem) from None

    return read_with_own


_LAYOUTS = (
    _Layout(
        "a ROS bag",
        "is a .bag, .mcap or .db3 file, or their folder with metadata.yaml",
        is_bag,
        _with_rig(read_bag),
    ),
    _Layout(
        "an ASL folder",
        f"has {ROOT}/",
        lambda path: root_of(path) is not None,
        _without_rig(lambda path: read_asl(root_of(path) or path)),
    ),
    _Layout(
        "a KITTI odometry sequence",
        "has image_0/ or image_2/",
        odometry.is_sequence,
        _without_rig(odometry.read_sequence),
    ),
    _Layout(
        "a KITTI raw drive", "has image_00/ or oxts/", raw.is_drive, _without_rig(raw.read_drive)
    ),
    _Layout(
        "a folder of images",
        f"has {POSES}, or nothing else",
        is_image_folder,
        _without_rig(read_image_folder),
    ),
    _Layout(
        "a text log",
        "is a CSV or NMEA file, or a folder of them",
        is_text_log,
        _with_rig(read_text_logs),
    ),
)
KNOWN_LAYOUTS = "; ".join(f"{layout.name} {layout.sign}" for layout in _LAYOUTS)


def is_recording(path: Path) -> bool:
    return any(layout.matches(path) for layout in _LAYOUTS)


def files_of(path: Path) -> list[Path]:
    """All that reading it may need. KITTI keeps calibrations and poses outside a drive's folder."""
    if path.is_file():
        return [each for each in (path, path.with_name(RIG_FILE)) if each.is_file()]
    beside = [*path.parent.glob("calib_*.txt"), path.parent.parent / "poses" / f"{path.name}.txt"]
    return [each for each in (*path.rglob("*"), *beside) if each.is_file()]


def open_recording(path: Path | str, rig: RecordedRig | None = None) -> Recording:
    """Read a recording's calibration, stamps and truth. Images are read when they are played."""
    return open_with_rig(path, rig)[0]


def open_with_rig(
    path: Path | str, rig: RecordedRig | None
) -> tuple[Recording, RecordedRig | None]:
    """What its streams share of the recording, and the rig as `Opened` has it."""
    recording, rig, _, is_export = open_whole(path, rig)
    # Where a stream of an export ends early, an event was meant to end it.
    return recording if is_export else overlapping(recording, Path(path)), rig


def open_whole(path: Path | str, rig: RecordedRig | None) -> Opened:
    # Readers look at the folder's name and its parents, which "." and ".." would hide.
    path = Path(os.path.normpath(Path(path).absolute()))
    if (layout := next((each for each in _LAYOUTS if each.matches(path)), None)) is None:
        if not path.exists():
            raise InputError("there is no such file or folder", path)
        raise InputError(f"is not a recording ({KNOWN_LAYOUTS})", path)
    places = (folder / DESCRIPTION for folder in (path / ROOT, path))
    description = next((Description(each) for each in places if each.is_file()), None)
    recording, rig = layout.read(path, rig)
    if not any(map(len, recording.streams.values())):
        raise InputError("holds no measurement", path)
    if description is not None:
        recording = description.added_to(recording)
    recording = with_checked_velocities(recording)
    notes = tuple(dict.fromkeys([*recording.notes, *doubts(recording)]))
    return Opened(replace(recording, notes=notes), rig, layout.name, description is not None)
