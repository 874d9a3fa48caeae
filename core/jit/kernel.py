"""The one way in which inner loops are compiled."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, overload

import numba
from numba.core import event

from trailbed.core.jit.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])
IS_JIT_DISABLED = bool(numba.config.DISABLE_JIT)
"""Whether `NUMBA_DISABLE_JIT=1` runs kernels as plain Python, for a debugger or for coverage."""


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, fastmath: bool = ..., inline: bool = ...) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, fastmath: bool = False, inline: bool = False) -> Any:
    """Compile a function on first use, keep it on disk, and let it run without the GIL.

    Division by zero gives inf or NaN, as in NumPy. Kernels are single-threaded: callers spread
    them with `trailbed.core.runtime.threads.parallel_map`.
    """

    def compile_lazily(python_function: Function) -> Function:
        compiled = numba.njit(
            nogil=True,
            error_model="numpy",
            fastmath=fastmath,
            forceinline=inline,
            no_cfunc_wrapper=True,  # No kernel is called from C.
        )(python_function)
        if not IS_JIT_DISABLED:
            keep_on_disk(compiled)
        return compiled

    return compile_lazily if function is None else compile_lazily(function)


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if, inside the block, a kernel is not found on disk."""
    pending = [announce]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def clock_without_compilation() -> float:
    """Seconds from some origin, which stand still while this thread compiles or loads a kernel."""
    return time.perf_counter() - _compiler_time.seconds


class _CompilerTime(threading.local, event.Listener):  # type: ignore[misc]
    seconds, _depth = 0.0, 0

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._started = time.perf_counter()

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._started


_compiler_time = _CompilerTime()
event.register("numba:compiler_lock", _compiler_time)
