"""Reads files within size limits, decodes text, and identifies file versions for caches."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from trailbed.core.errors import InputError

MEGABYTE = 1_000_000
# Latin-1 fits any bytes, so the library never resorts to a statistical guess, which misreads short
# files: "5°" in Windows-1252 passes for UTF-16.
_ENCODINGS = ("utf-8", "windows-1252", "latin-1")

# Without a handler, it prints a warning for a file that holds only a byte-order mark.
logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())


class FileVersion(NamedTuple):
    """A cache key that changes whenever the file does."""

    path: Path
    inode: int
    size: int
    modified: int


FileVersions = tuple[FileVersion, ...]


def versions_of(files: Iterable[Path]) -> FileVersions:
    try:
        stats = [(path, path.stat()) for path in files]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", error.filename) from None
    return tuple(FileVersion(path, s.st_ino, s.st_size, s.st_mtime_ns) for path, s in stats)


def read_start(path: Path, count: int) -> bytes:
    """Return at most the first `count` bytes of a file."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError("there is no such file", path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    # A pipe has no size, so what was read is checked too.
    is_too_large = is_file(path) and path.stat().st_size > max_bytes
    if is_too_large or len(content := read_start(path, max_bytes + 1)) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes / MEGABYTE:g} MB", path)
    return content


def decode_text(content: bytes, encodings: Sequence[str] = _ENCODINGS) -> str:
    """Decode by the byte-order mark, or the first of `encodings` that fits, or as XML declares."""
    from bs4 import UnicodeDammit  # `trailbed --help` is spared the import.

    return UnicodeDammit(content, user_encodings=encodings).unicode_markup or ""


def read_text(path: Path, max_bytes: int, encodings: Sequence[str] = _ENCODINGS) -> str:
    """Return a file's text, with "\\n" for every kind of line end."""
    if "\0" in (text := decode_text(read_bytes(path, max_bytes), encodings)):
        raise InputError("is a binary file, not text. If it is text, save it as UTF-8.", path)
    return re.sub(r"\r+\n?", "\n", text).removesuffix("\x1a")


def is_file(path: Path) -> bool:
    """Test for a file. Unlike `Path.is_file`, this does not raise for a lack of permission."""
    return os.path.isfile(path)  # noqa: PTH113


def list_folder(folder: Path) -> list[Path]:
    """Return a folder's entries in order, or none if it cannot be listed."""
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def in_any_case(path: Path) -> list[Path]:
    """Return the file, or else those that differ from it only in letter case."""
    if is_file(path):
        return [path]
    alike = (each for each in list_folder(path.parent) if each.name.lower() == path.name.lower())
    return list(filter(is_file, alike))
