"""A content-addressed disk store, which the caches of runs and of taught maps are built on.

diskcache is not used: it pickles by default, and its SQLite index is unsafe on network drives.
"""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path

from trailbed.core.runtime.scratch import scratch_folder

_MAGIC = b"trailbed-store 1 "  # The number is the version of the format.
_KEY = re.compile("[0-9a-f]+")
_HEADROOM = 0.1  # The fraction of the capacity that eviction leaves free.
_STAGING = ".staging"


class Store:
    """Keeps bytes under hexadecimal keys, as files named `KEY.KIND` in `folder`.

    A file is a header line with a SHA-256 checksum, followed by the data. Writes are atomic, so
    processes may share a store. An entry that is damaged or could not be written is a miss.

    The least recently used entries are evicted to keep this `kind` within `max_bytes`. Each further
    process that writes at the same time can exceed that by a tenth. Eviction deletes only files
    that have both an entry's name and its header.
    """

    def __init__(self, folder: Path, kind: str, max_bytes: int) -> None:
        self._folder, self._suffix, self._max_bytes = folder, f".{kind}", max_bytes
        self._bytes_until_eviction = 0

    def get(self, key: str) -> bytes | None:
        """Return the data stored under `key`, or None on a miss."""
        path = self._path(key)
        try:
            header, _, data = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if header != _header(key, data):
            return None
        with suppress(OSError):  # A read-only store still serves hits.
            os.utime(path)
        return data

    def put(self, key: str, data: bytes) -> None:
        """Store `data` under `key`, unless the disk refuses it or it exceeds the capacity."""
        path, content = self._path(key), _header(key, data) + b"\n" + data
        if len(content) > self._max_bytes * (1 - _HEADROOM):
            return
        with suppress(OSError):
            # Making a scratch folder lists its parent, so that must not hold the entries.
            (staging := self._folder / _STAGING).mkdir(parents=True, exist_ok=True)
            with scratch_folder(staging) as scratch:
                (scratch / path.name).write_bytes(content)
                (scratch / path.name).replace(path)
            self._bytes_until_eviction -= len(content)
            if self._bytes_until_eviction < 0:
                self._evict()

    def _path(self, key: str) -> Path:
        if not _KEY.fullmatch(key):
            raise ValueError(f'a key must be lower-case hexadecimal, not "{key}"')
        return self._folder / f"{key}{self._suffix}"

    def _evict(self) -> None:
        """Free the headroom, so that the folder is listed again only when that has been used up."""
        entries = []
        for path in self._folder.glob(f"*{self._suffix}"):
            with suppress(OSError):  # Another process has evicted it.
                if _KEY.fullmatch(path.name.removesuffix(self._suffix)):
                    status = path.lstat()
                    entries.append((status.st_mtime_ns, status.st_size, path))
        total = self._bytes_until_eviction = int(self._max_bytes * _HEADROOM)
        if total + sum(size for _, size, _ in entries) <= self._max_bytes:
            return  # Most of the cost is in reading the headers.
        for _, size, path in sorted(entries, reverse=True):
            with suppress(OSError):  # It is gone, or another user's.
                if _has_header(path) and (total := total + size) > self._max_bytes:
                    path.unlink()


def _header(key: str, data: bytes) -> bytes:
    checksum = hashlib.sha256(f"{key}\n".encode())
    checksum.update(data)
    return _MAGIC + checksum.hexdigest().encode()


def _has_header(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC
