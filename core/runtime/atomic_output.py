"""Writes output files and result folders atomically.

New files are staged in a hidden folder, and renamed into place only when all are complete. A result
folder has a manifest with the digest of each file that Trailbed wrote there. No other file in it is
replaced or removed.
"""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

from trailbed.core.errors import OutputError
from trailbed.core.runtime.interrupts import interrupts_deferred
from trailbed.core.runtime.scratch import scratch_folder

MANIFEST = ".trailbed-files.json"
_FORMAT = 1

Files = Iterable[tuple[str, str | bytes]]  # The relative path and the content of each file
Digests = dict[str, list[str]]  # SHA-256 by relative path. A file has two while it is replaced.


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write files that the user has named. None is replaced until all are written in full."""
    with ExitStack() as stack:
        staged = {}
        try:
            for path, content in contents.items():
                if path.exists() and not path.is_file():
                    raise OutputError(f"{path}: cannot be written: it is not an ordinary file")
                path.parent.mkdir(parents=True, exist_ok=True)
                staged[path] = stack.enter_context(scratch_folder(path.parent)) / path.name
                staged[path].write_bytes(content)
            for path, file in staged.items():
                file.replace(path)
        except OSError as error:
            raise OutputError(f"{path}: cannot be written: {error.strerror}") from None


def write_folder(folder: Path, files: Files) -> None:
    """Replace the earlier results in `folder` by these files, atomically."""
    with replacing(folder) as staged:
        for name, content in files:
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            data = content.encode(errors="replace") if isinstance(content, str) else content
            (staged / name).write_bytes(data)


def check_writable(folder: Path, names: Iterable[str]) -> None:
    """Raise now, before the work is done, what `replacing` would raise for these files."""
    with _as_output_error(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise OutputError(f"{existing}: is a file, but the results need a folder")
        tempfile.TemporaryFile(dir=existing).close()
        _refuse_foreign(folder, names, _read_manifest(folder))


def written_files(folder: Path) -> list[str]:
    """List the files in the manifest, which `replacing` would replace or remove."""
    with _as_output_error(folder):
        return list(_read_manifest(folder)) if folder.is_dir() else []


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yield an empty folder. If the block completes, its files replace the earlier results."""
    with _as_output_error(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder) as scratch:
            staged = scratch / "staged"
            staged.mkdir()
            yield staged
            _commit(staged, folder)


def _commit(staged: Path, folder: Path) -> None:
    files = sorted(path for path in staged.rglob("*") if path.is_file())
    new = {path.relative_to(staged).as_posix(): [_digest(path)] for path in files}
    old = _read_manifest(folder)
    _refuse_foreign(folder, new, old)

    # All that needs disk space comes before the first rename.
    during, after = staged.with_name("during"), staged.with_name("after")
    _write_manifest(during, {name: old.get(name, []) + new.get(name, []) for name in old | new})
    _write_manifest(after, new)
    for name in new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)

    with interrupts_deferred():
        during.replace(folder / MANIFEST)
        for name in new:
            (staged / name).replace(folder / name)
        for name in old.keys() - new.keys():
            _remove_if_ours(folder, name, old)
        after.replace(folder / MANIFEST)


def _refuse_foreign(folder: Path, names: Iterable[str], ours: Digests) -> None:
    for name in names:
        parents = [folder / parent for parent in PurePosixPath(name).parents]
        in_the_way = [path for path in parents if path.exists() and not path.is_dir()]
        path = folder / name
        if (path.exists() or path.is_symlink()) and not _is_ours(folder, name, ours):
            in_the_way.append(path)
        if in_the_way:
            why = "it was changed after Trailbed wrote it"
            raise OutputError(
                f"{in_the_way[0]}: the results would replace this, but "
                f"{why if name in ours else 'Trailbed did not write it'}. "
                "Move it, or choose another folder."
            )


def _is_ours(folder: Path, name: str, ours: Digests) -> bool:
    path = folder / name
    return name in ours and path.is_file() and _digest(path) in ours[name]


def _remove_if_ours(folder: Path, name: str, ours: Digests) -> None:
    if _is_ours(folder, name, ours) and (folder / name).resolve().is_relative_to(folder.resolve()):
        (folder / name).unlink()
        for parent in PurePosixPath(name).parents[:-1]:
            with suppress(OSError):  # It is not empty.
                (folder / parent).rmdir()


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_manifest(folder: Path) -> Digests:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        files = manifest["files"] if manifest["format"] == _FORMAT else {}
        return {name: list(digests) for name, digests in files.items()}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        # Without a valid manifest, every file counts as the user's.
        return {}


def _write_manifest(path: Path, files: Digests) -> None:
    path.write_text(json.dumps({"format": _FORMAT, "files": files}, indent=1), encoding="utf-8")


@contextmanager
def _as_output_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"{folder}: cannot write here: {error.strerror or error}") from None
