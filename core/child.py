"""Other processes: starting them, talking to them, and leaving none behind."""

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

from trailbed.core.interrupts import interrupts_deferred
from trailbed.core.scratch import remove_abandoned

_LONGEST_LOG = 200_000
"""Bytes. Of more, the start and the end are kept."""


class Child:
    """A program whose output is logged. When it ends, so does whatever it has started.

    If this process dies first, even by SIGKILL, a watchdog ends them all.
    """

    _signal_when_orphaned = "KILL"

    @interrupts_deferred()  # Until the watchdog runs, nothing would end the program.
    def __init__(
        self,
        command: Sequence[str],
        folder: Path | None = None,
        environment: Mapping[str, str] | None = None,
        talks: bool = False,
    ) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)
        try:
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                env={**os.environ, **(environment or {})},
                stdin=subprocess.PIPE if talks else subprocess.DEVNULL,
                stdout=subprocess.PIPE if talks else self._log,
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
        self._undertaker = threading.Thread(target=self._outlive, daemon=True)
        self._undertaker.start()

    def wait(self, seconds: float) -> bool:
        """Whether it ended in that time."""
        self._undertaker.join(seconds)
        return not self._undertaker.is_alive()

    @property
    def fault(self) -> str | None:
        """How it ended, as in "exited with code 3". None while it runs, or if all went well."""
        code = self._process.returncode
        if not code:
            return None
        if code > 0:
            return f"exited with code {code}"
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"

    def interrupt(self) -> None:
        """As Ctrl-C would."""
        self._process.send_signal(signal.SIGINT)

    def kill(self) -> None:
        if self._undertaker.is_alive():
            self._kill_group()
        self._undertaker.join()

    def close(self) -> str:
        """End it if it still runs, and return its log."""
        self.kill()
        remove_abandoned()  # It may have been killed with a scratch folder of its own.
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        with self._log:
            return _abridged(self._log).decode(errors="replace")

    def _outlive(self) -> None:
        self._process.wait()
        # Its own children would hold the pipes open, and a reader would wait for ever.
        self._kill_group()
        with self._watchdog:
            self._watchdog.kill()

    def _kill_group(self) -> None:
        with suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)


class ChildEnded(Exception):
    """It ended before it had answered."""


class PythonChild(Child):
    """A module of ours that runs in a process of its own, and answers through a `Parent`."""

    _signal_when_orphaned = "TERM"  # So that it removes its scratch folders.

    def __init__(self, module: str, environment: Mapping[str, str] | None = None) -> None:
        # It finds modules where this process does, and not in the working folder.
        search_path = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command = [sys.executable, "-P", "-u", "-X", "faulthandler", "-m", module]
        super().__init__(command, None, search_path | dict(environment or {}), talks=True)

    def ask(self, question: object) -> Any:
        to_child, from_child = self._process.stdin, self._process.stdout
        assert to_child is not None
        assert from_child is not None
        try:
            to_child.write(pickle.dumps(question, pickle.HIGHEST_PROTOCOL))
            to_child.flush()
            return pickle.load(from_child)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.wait(5.0)
            raise ChildEnded(self.fault or "exited") from None


class Parent:
    """The other end of a `PythonChild`. From now on, whatever is printed goes to the log."""

    def __init__(self) -> None:
        self._questions, self._answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def question(self) -> Any:
        """Exits once the parent is gone."""
        try:
            return pickle.load(self._questions)
        except EOFError:
            os._exit(0)

    def answer(self, answer: object) -> None:
        self._answers.write(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
        self._answers.flush()


def _abridged(log: IO[bytes]) -> bytes:
    size, half = log.seek(0, os.SEEK_END), _LONGEST_LOG // 2
    log.seek(0)
    if size <= _LONGEST_LOG:
        return log.read()
    start = log.read(half)
    log.seek(size - half)
    return start + f"\n[{size - _LONGEST_LOG:,} bytes left out]\n".encode() + log.read(half)
