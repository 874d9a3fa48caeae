"""The names of result folders and of the files that they have in common, and writing a folder."""

import re
from collections.abc import Iterable
from pathlib import Path

from trailbed.core.runtime.atomic_output import replacing

DEFAULT_PARENT = Path("results")
CACHE = ".trailbed-cache"
SUMMARY = "result.json"
SCENARIO = "scenario.yaml"
REPORT = "report.html"
JUNIT = "junit.xml"

Files = Iterable[tuple[str, str | bytes]]
"""The relative path and the content of each file of a folder."""


def folder_name(name: str) -> str:
    """Reduce `name` to a safe file name."""
    return re.sub(r"[^\w.-]+", "-", name)[:60].strip(".-") or "scenario"


def distinct_folders(names: Iterable[str], parent: Path) -> list[Path]:
    """Give each name a folder of its own, also where the file system ignores letter case."""
    chosen: list[str] = []
    for stem in map(folder_name, names):
        name, copy = stem, 1
        while name.lower() in map(str.lower, chosen):
            copy += 1
            name = f"{stem}-{copy}"
        chosen.append(name)
    return [parent / name for name in chosen]


def write_folder(folder: Path, files: Files) -> None:
    """Replace the earlier results in `folder` by these files, atomically."""
    with replacing(folder) as staged:
        for name, content in files:
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            data = content.encode(errors="replace") if isinstance(content, str) else content
            (staged / name).write_bytes(data)
