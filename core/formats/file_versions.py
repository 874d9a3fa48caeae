"""A key under which what was read from files is kept, until they change."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from trailbed.core.errors import InputError


class Version(NamedTuple):
    path: Path
    inode: int
    size: int
    changed: int


Versions = tuple[Version, ...]


def versions_of(files: Iterable[Path]) -> Versions:
    try:
        return tuple(
            Version(path, (now := path.stat()).st_ino, now.st_size, now.st_mtime_ns)
            for path in files
        )
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", error.filename) from None
