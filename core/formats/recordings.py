"""Recognising a recording on disk by its layout."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

from trailbed.core.errors import InputError
from trailbed.core.formats.bags.reading import read_bag
from trailbed.core.formats.bags.storage import is_bag
from trailbed.core.formats.image_folder import POSES, is_image_folder, read_image_folder
from trailbed.core.formats.kitti import odometry, raw
from trailbed.core.formats.rig_file import RecordedRig, RigError
from trailbed.core.recording import Recording

_Reader: TypeAlias = Callable[[Path, RecordedRig | None], tuple[Recording, RecordedRig | None]]


class _Layout(NamedTuple):
    description: str
    matches: Callable[[Path], bool]
    read: _Reader


def _without_rig(read: Callable[[Path], Recording]) -> _Reader:
    def read_alone(path: Path, rig: RecordedRig | None) -> tuple[Recording, None]:
        if rig is not None:
            raise RigError("only a bag takes a rig, and this is none", path, ())
        return read(path), None

    return read_alone


_LAYOUTS = (
    _Layout(
        "a ROS bag is a .bag, .mcap or .db3 file, or their folder with metadata.yaml",
        is_bag,
        lambda path, rig: read_bag(path, rig or RecordedRig()),
    ),
    _Layout(
        "a KITTI odometry sequence has image_0/",
        odometry.is_sequence,
        _without_rig(odometry.read_sequence),
    ),
    _Layout("a KITTI raw drive has image_00/ or oxts/", raw.is_drive, _without_rig(raw.read_drive)),
    _Layout(
        f"a folder of images has {POSES}, or nothing else",
        is_image_folder,
        _without_rig(read_image_folder),
    ),
)
KNOWN_LAYOUTS = "; ".join(layout.description for layout in _LAYOUTS)


def is_recording(path: Path) -> bool:
    return any(layout.matches(path) for layout in _LAYOUTS)


def files_of(path: Path) -> list[Path]:
    """All that reading it may need. KITTI keeps calibrations and poses outside a drive's folder."""
    if path.is_file():
        return [path]
    beside = [*path.parent.glob("calib_*.txt"), path.parent.parent / "poses" / f"{path.name}.txt"]
    return [each for each in (*path.rglob("*"), *beside) if each.is_file()]


def open_recording(path: Path | str, rig: RecordedRig | None = None) -> Recording:
    """Read a recording's calibration, stamps and truth. Images are read when they are played."""
    return open_with_rig(path, rig)[0]


def open_with_rig(
    path: Path | str, rig: RecordedRig | None
) -> tuple[Recording, RecordedRig | None]:
    """The recording, and `rig` with all that the log adds. None if its layout takes no rig."""
    # Readers look at the folder's name and its parents, which "." and ".." would hide.
    path = Path(os.path.normpath(Path(path).absolute()))
    for layout in _LAYOUTS:
        if layout.matches(path):
            return layout.read(path, rig)
    if not path.exists():
        raise InputError("there is no such file or folder", path)
    raise InputError(f"is not a recording ({KNOWN_LAYOUTS})", path)
