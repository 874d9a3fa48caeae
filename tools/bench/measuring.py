"""Measuring with a stated number of threads."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from trailbed.core.threads import library_threads

_VARIABLE = "TRAILBED_THREADS"


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    before, os.environ[_VARIABLE] = os.environ.get(_VARIABLE, ""), str(count)
    try:
        with library_threads():
            yield
    finally:
        os.environ[_VARIABLE] = before
