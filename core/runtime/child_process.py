"""Starts child processes, exchanges messages with them, and leaves no orphans."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from trailbed.core.runtime.interrupts import interrupts_deferred
from trailbed.core.runtime.scratch import remove_abandoned

_MAX_LOG_BYTES = 200_000  # A longer log is cut in the middle.


class Child:
    """Runs a program in a process group of its own, and logs its output.

    The group is killed when the program exits. If this process dies first, even by SIGKILL, a
    watchdog kills it.
    """

    _signal_when_orphaned = "KILL"

    @interrupts_deferred()  # Until the watchdog runs, nothing would end the program.
    def __init__(
        self,
        command: Sequence[str],
        folder: Path | None = None,
        environment: Mapping[str, str] | None = None,
        piped: bool = False,
    ) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)
        try:
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                env={**os.environ, **(environment or {})},
                stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else self._log,
                stderr=self._log,
                start_new_session=True,
            )
        except BaseException:
            self._log.close()
            raise
        # The shell's read returns when this process is gone, since only that holds its pipe.
        script = f"read _; kill -s {self._signal_when_orphaned} -- -{self._process.pid}"
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._reaper = threading.Thread(target=self._reap, daemon=True)
        self._reaper.start()

    def wait(self, seconds: float) -> bool:
        """Wait for the program to exit, and return False on a timeout."""
        self._reaper.join(seconds)
        return not self._reaper.is_alive()

    @property
    def exit_description(self) -> str | None:
        """Describe an abnormal exit, as in "exited with code 3". Otherwise return None."""
        code = self._process.returncode
        if not code:
            return None
        if code > 0:
            return f"exited with code {code}"
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"

    def interrupt(self) -> None:
        """Send SIGINT, as Ctrl-C does."""
        self._process.send_signal(signal.SIGINT)

    def kill(self) -> None:
        """Kill the process group, and wait until the program has exited."""
        if self._reaper.is_alive():
            self._kill_group()
        self._reaper.join()

    def close(self) -> str:
        """Kill the program if it still runs, and return its log."""
        self.kill()
        remove_abandoned()  # It may have been killed with a scratch folder of its own.
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        with self._log:
            return _read_truncated(self._log).decode(errors="replace")

    def _reap(self) -> None:
        self._process.wait()
        # Its own children would hold the pipes open, and a reader would wait for ever.
        self._kill_group()
        with self._watchdog:
            self._watchdog.kill()

    def _kill_group(self) -> None:
        with suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)


class ChildEnded(Exception):
    """The child process exited before it replied."""


class PythonChild(Child):
    """Runs a Python module that serves pickled requests through a `Parent`."""

    _signal_when_orphaned = "TERM"  # So that it removes its scratch folders.

    def __init__(self, module: str, environment: Mapping[str, str] | None = None) -> None:
        # It finds modules where this process does, and not in the working folder.
        search_path = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command = [sys.executable, "-P", "-u", "-X", "faulthandler", "-m", module]
        super().__init__(command, None, search_path | dict(environment or {}), piped=True)

    def ask(self, request: object) -> Any:
        """Send a request and wait for the reply. Raises `ChildEnded` if none comes."""
        to_child, from_child = self._process.stdin, self._process.stdout
        assert to_child is not None
        assert from_child is not None
        try:
            to_child.write(pickle.dumps(request, pickle.HIGHEST_PROTOCOL))
            to_child.flush()
            return pickle.load(from_child)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.wait(5.0)
            raise ChildEnded(self.exit_description or "exited") from None


class Parent:
    """The child's end of the pipes of a `PythonChild`. It redirects stdout to the log."""

    def __init__(self) -> None:
        self._requests, self._replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def receive(self) -> Any:
        """Wait for the next request, and exit the process if the parent is gone."""
        try:
            return pickle.load(self._requests)
        except EOFError:
            os._exit(0)

    def reply(self, reply: object) -> None:
        """Send the reply to the latest request."""
        self._replies.write(pickle.dumps(reply, pickle.HIGHEST_PROTOCOL))
        self._replies.flush()


def _read_truncated(log: IO[bytes]) -> bytes:
    size, half = log.seek(0, os.SEEK_END), _MAX_LOG_BYTES // 2
    log.seek(0)
    if size <= _MAX_LOG_BYTES:
        return log.read()
    start = log.read(half)
    log.seek(size - half)
    return start + f"\n[{size - _MAX_LOG_BYTES:,} bytes left out]\n".encode() + log.read(half)
