"""A key under which what was read from files is kept, until they change."""

from collections.abc import Iterable
from pathlib import Path

from trailbed.core.errors import InputError

Versions = tuple[tuple[Path, int, int], ...]


def versions_of(files: Iterable[Path]) -> Versions:
    try:
        return tuple((path, (now := path.stat()).st_size, now.st_mtime_ns) for path in files)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", error.filename) from None
