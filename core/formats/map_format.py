"""The file format of all localizers' maps: versioned, typed arrays in NumPy's zip format."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.lib import format as npy

from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin

# Each array's dtype and shape. Axes with the same name have the same length.
ArrayLayout: TypeAlias = Mapping[str, tuple[str, tuple[int | str, ...]]]
Arrays: TypeAlias = dict[str, Any]

_MAX_BYTES = 2_000_000_000
_MAX_VALUE = 1e15
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, MemoryError)


@dataclass(frozen=True)
class MapFormat:
    """The schema of one estimator's map file."""

    kind: str  # the estimator's name
    version: int
    layout: ArrayLayout
    nan_allowed: tuple[str, ...] = ()  # the arrays that may hold NaN
    compressed: bool = True

    def write(self, path: Path, content: Mapping[str, Any]) -> None:
        arrays = {"kind": np.array(self.kind), "format": np.array(self.version, "<i4")}
        for name, (dtype, shape) in self.layout.items():
            array = np.asarray(content[name], dtype)
            if array.ndim != len(shape):
                array = array.reshape([-1 if isinstance(axis, str) else axis for axis in shape])
            arrays[name] = array
        save = np.savez_compressed if self.compressed else np.savez
        with path.open("wb") as file:  # Given a path, NumPy would append ".npz" to it.
            save(file, allow_pickle=False, **arrays)

    def recognize(self, path: Path) -> None:
        """Refuse a file of another kind or version, without reading all of it."""
        with self.reading(path, next(iter(self.layout))):
            pass

    @contextmanager
    def reading(self, path: Path, *names: str) -> Iterator[Arrays]:
        """Yield the named arrays, or all. A `ValueError` in the block is reported as damage."""
        try:
            with zipfile.ZipFile(path) as archive:
                self._check_header(archive, path)
                arrays = {name: _read(archive, name) for name in names or self.layout}
            self._check_arrays(arrays)
            yield arrays
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from None
        except _DAMAGE as error:
            raise InputError(f"is damaged, or is no map of {self.kind}: {error}", path) from None

    def _check_header(self, archive: zipfile.ZipFile, path: Path) -> None:
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise InputError(f"is larger than a map may be: {_MAX_BYTES / 1e9:g} GB", path)
        if (kind := _read(archive, "kind").item()) != self.kind:
            raise InputError(f"is a map of {str(kind)[:40]}, not of {self.kind}", path)
        if (version := _read(archive, "format").item()) != self.version:
            problem = f"is a map of format {version}, and this Trailbed reads {self.version}"
            raise InputError(problem, path)

    def _check_arrays(self, arrays: Arrays) -> None:
        lengths: dict[str, int] = {}
        for name, array in arrays.items():
            dtype, shape = self.layout[name]
            expected = tuple(
                lengths.setdefault(axis, found) if isinstance(axis, str) else axis
                for axis, found in zip(shape, array.shape, strict=False)
            )
            has_dtype = array.dtype.kind == "U" if dtype == "U" else array.dtype == dtype
            if not has_dtype or array.ndim != len(shape) or array.shape != expected:
                raise ValueError(f'"{name}" is {array.dtype} of shape {array.shape}')
            if array.dtype.kind == "f":
                values = array[~np.isnan(array)] if name in self.nan_allowed else array
                if not (np.abs(values) < np.float64(_MAX_VALUE)).all():
                    raise ValueError(f'"{name}" is not finite, or exceeds {_MAX_VALUE:g}')


def origin_rows(origin: GeodeticOrigin | None) -> list[list[float]]:
    """Encode an optional origin as an array of no rows or one."""
    return [] if origin is None else [[origin.latitude, origin.longitude, origin.altitude]]


def origin_of(rows: Any) -> GeodeticOrigin | None:
    for latitude, longitude, altitude in rows.tolist():
        return GeodeticOrigin(latitude=latitude, longitude=longitude, altitude=altitude)
    return None


def require_rotations(name: str, rotations: Any) -> None:
    if not np.allclose(rotations @ rotations.mT, np.eye(3), atol=1e-5):
        raise ValueError(f'"{name}" holds a rotation that is not orthonormal')


def require_indices(name: str, indices: Any, count: int) -> None:
    if ((indices < 0) | (indices >= count)).any():
        raise ValueError(f'"{name}" holds an index outside 0 to {count - 1}')


def require_counts(counts: Any, total: int, what: str) -> None:
    if (counts < 0).any() or counts.sum() != total:
        raise ValueError(f'"counts" does not add up to the number of {what}')


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    if f"{name}.npy" not in archive.namelist():
        raise ValueError(f'it has no "{name}"')
    with archive.open(f"{name}.npy") as file:
        return npy.read_array(file, allow_pickle=False)
