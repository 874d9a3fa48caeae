"""Finds the files of a user's Python code, for cache keys and for sending to a cluster."""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from trailbed.core.formats.files import is_file

_CODE = (".py", ".so", ".pyd")
_INSTALLED = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


class Sources(NamedTuple):
    files: frozenset[Path]
    roots: frozenset[Path]
    """The folders that must be on the search path for those files to be imported."""


def sources_of(start: Path | str, beside: Path) -> Sources:
    """Collect a file or a top-level module, and all that it imports and pip did not install.

    A package counts with all its code. Data files, and imports by computed names, are not found.
    """
    pending = [start] if isinstance(start, Path) else list(_locations(start, beside))
    files: set[Path] = set()
    roots: set[Path] = set()
    while pending:
        roots.add((location := pending.pop()).parent)
        for file in {*_code_in(location)} - files:
            files.add(file)
            found = (each for name in _imports(file) for each in _locations(name, beside))
            pending += [each for each in found if not _is_installed(each)]
    return Sources(frozenset(files), frozenset(roots))


def is_source_file(path: Path) -> bool:
    """Say whether it is a file, and not compiled bytecode."""
    return "__pycache__" not in path.parts and is_file(path)


def _code_in(location: Path) -> Iterator[Path]:
    paths = location.rglob("*") if location.is_dir() else [location]
    return (path for path in paths if path.suffix in _CODE and path.is_file())


def _imports(file: Path) -> set[str]:
    names = set()
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes())) if file.suffix == ".py" else ():
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0 and node.module:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - {"trailbed", *sys.stdlib_module_names}


def _locations(name: str, beside: Path) -> Iterator[Path]:
    """Yield a top-level module's file, or a package's folders."""
    spec = PathFinder.find_spec(name, [str(beside), *sys.path])
    with suppress(ImportError, ValueError):
        spec = spec or find_spec(name)
    if spec is not None and spec.submodule_search_locations:
        yield from map(Path, spec.submodule_search_locations)
    elif spec is not None and spec.has_location and spec.origin:
        yield Path(spec.origin)


def _is_installed(location: Path) -> bool:
    is_in_a_site = not {"site-packages", "dist-packages"}.isdisjoint(location.parts)
    return is_in_a_site or any(location.is_relative_to(folder) for folder in _INSTALLED)
