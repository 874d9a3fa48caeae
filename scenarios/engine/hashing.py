"""Digests of code and files, from which cache keys are made."""

import hashlib
import json
import os
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from importlib.metadata import packages_distributions, version
from pathlib import Path

from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import files_of

_PACKAGES = ("core", "worlds", "sim", "system", "scenarios")
_LIBRARIES = (
    "cv2",
    "gtsam",
    "noise",
    "numba",
    "numpy",
    "PIL",
    "pybullet",
    "pyproj",
    "rasterio",
    "rosbags",
    "scipy",
    "trimesh",
)


@cache
def code_version() -> str:
    """Digest the code and the libraries that determine a result. Every edit changes it."""
    # Presets do not count, since a resolved scenario spells them out.
    sources = [package_digests(name, ".py") for name in _PACKAGES]
    owners = packages_distributions()
    libraries = {owner: version(owner) for name in _LIBRARIES for owner in owners.get(name, ())}
    return digest([libraries, *sources])


def package_digests(name: str, *suffixes: str) -> dict[str, str]:
    """Digest the files with these suffixes in the package `trailbed.NAME`."""
    folder = Path(next(iter(import_module(f"trailbed.{name}").__path__)))
    return file_digests((path for each in suffixes for path in folder.rglob(f"*{each}")), folder)


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def file_digests(files: Iterable[Path], folder: Path) -> dict[str, str]:
    digests = {}
    for path in files:
        try:
            with path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from None
        digests[os.path.relpath(path, folder)] = content
    return digests


def sizes_and_times(recordings: Iterable[Path]) -> dict[str, tuple[int, int] | None]:
    """Identify recordings by their files' sizes and times, as they may be too large to hash."""
    return {str(path): size_and_time(path) for each in recordings for path in files_of(each)}


def size_and_time(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
