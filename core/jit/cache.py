"""The disk cache of compiled kernels: where it lies, and when an entry expires."""

import inspect
import os
import pickle
import re
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(r"^from (trailbed\.[\w.]+) import", re.MULTILINE)
_INSTRUCTIONS = sorted(Path(__file__).with_name("simd").glob("*.py"))


def keep_on_disk(compiled: Any) -> None:
    """Cache a kernel. Where nothing can be written, it is compiled in every run."""
    compiled.source_files = _source_files(compiled.py_func)
    if _enable_caching(compiled):
        _expire_with(compiled._cache._cache_file, compiled.source_files)
        _miss_if_unreadable(compiled._cache._cache_file)
        _skip_failed_saves(compiled._cache)


def _enable_caching(compiled: Any) -> bool:
    # numba tries NUMBA_CACHE_DIR, the source's folder and the user's cache, and then raises.
    with suppress(RuntimeError):
        compiled.enable_caching()
        return True
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _private_temporary_folder()
    try:
        compiled.enable_caching()
    except RuntimeError:
        return False
    finally:
        numba.config.CACHE_DIR = before
    return True


@cache
def _private_temporary_folder() -> str:
    """Give "" if there is none. Its content is executed, so nobody else may write to it."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"trailbed-kernels-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
        if stat.S_ISDIR(status.st_mode) and is_private:
            return os.fspath(folder)
    return ""


def _source_files(function: Any) -> set[Path]:
    """Collect a kernel's file, that file's imports, and the files of kernels that it may call."""
    files = set(_with_imports(Path(inspect.getfile(function))))
    for value in list(function.__globals__.values()):
        if numba.extending.is_jitted(value):
            files |= getattr(value, "source_files", set())
    return files


@cache
def _with_imports(file: Path) -> frozenset[Path]:
    """Imported constants and instructions are compiled into a kernel too."""
    names = _IMPORT.findall(file.read_text(encoding="utf-8"))
    loaded = (getattr(sys.modules.get(name), "__file__", None) for name in names)
    return frozenset([file, *map(Path, filter(None, loaded)), *_INSTRUCTIONS])


def _expire_with(cache_file: Any, files: set[Path]) -> None:
    # numba's cache watches only a kernel's own file, so an edit to a kernel imported from another
    # file would leave stale machine code in its callers. There is no public hook for this.
    cache_file._source_stamp = [
        (status.st_mtime, status.st_size) for status in map(Path.stat, sorted(files))
    ]


def _miss_if_unreadable(cache_file: Any) -> None:
    # numba unpickles an index before it sees that it is stale. After an upgrade, an index can name
    # a type that has moved, and a full disk can leave any file cut short.
    def or_else(load: Any, missing: Any) -> Any:
        def load_if_possible(*arguments: Any) -> Any:
            try:
                return load(*arguments)
            except (ImportError, AttributeError, OSError, EOFError, pickle.UnpicklingError):
                return missing()

        return load_if_possible

    cache_file._load_index = or_else(cache_file._load_index, dict)
    cache_file._load_data = or_else(cache_file._load_data, lambda: None)


def _skip_failed_saves(kernel_cache: Any) -> None:
    save = kernel_cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except OSError:
            # The index is written first, and may now name a file of outdated machine code.
            with suppress(OSError):
                Path(kernel_cache._cache_file._index_path).unlink()

    kernel_cache.save_overload = save_if_possible
