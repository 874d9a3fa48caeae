"""Temporary folders that are cleaned up even after SIGKILL.

The owning process holds a lock on a file in each folder. The system releases the lock when that
process dies, which tells a later process that it may remove the folder.
"""

import fcntl
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from trailbed.core.runtime.interrupts import interrupts_deferred, unwinding_on_termination

_PREFIX = ".trailbed-scratch-"
_LOCK = "lock"
_FILES = "files"


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yield an empty folder, by default among the temporary files, and remove it afterwards."""
    remove_abandoned(parent)
    with unwinding_on_termination(), ExitStack() as stack:
        with interrupts_deferred():
            folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
            stack.callback(_remove, folder)
            lock = stack.enter_context((folder / _LOCK).open("wb", buffering=0))
        _lock_and_sign(lock)
        (folder / _FILES).mkdir()
        yield folder / _FILES


def remove_abandoned(parent: Path | None = None) -> None:
    """Remove this user's scratch folders whose processes on this machine are gone."""
    with suppress(OSError):
        for folder in (parent or Path(tempfile.gettempdir())).glob(f"{_PREFIX}*"):
            with suppress(OSError):  # It is in use, or not ours.
                _remove_if_abandoned(folder)


def _lock_and_sign(lock: IO[bytes]) -> None:
    # Where a file system has no locks, the folder stays unsigned and no other process removes it.
    with suppress(OSError):
        fcntl.flock(lock, fcntl.LOCK_EX)
        lock.write(_signature())


def _remove_if_abandoned(folder: Path) -> None:
    if folder.is_symlink() or folder.stat().st_uid != os.getuid():
        return
    with (folder / _LOCK).open("r+b") as lock:
        if lock.read(len(_signature()) + 1) != _signature():
            return
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    _remove(folder)


def _signature() -> bytes:
    """Name the machine, because a network file system may not share its locks."""
    return f"Trailbed's scratch folder on {socket.gethostname()}\n".encode()


def _remove(folder: Path) -> None:
    with interrupts_deferred():
        # The lock goes last, so that a later process can finish a removal that was cut short.
        shutil.rmtree(folder / _FILES, ignore_errors=True)
        shutil.rmtree(folder, ignore_errors=True)
