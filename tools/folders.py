"""The names of result folders and of the files that they have in common."""

import re
from collections.abc import Iterable
from pathlib import Path

DEFAULT_PARENT = Path("results")
CACHE = ".trailbed-cache"
SUMMARY = "result.json"
SCENARIO = "scenario.yaml"
REPORT = "report.html"
JUNIT = "junit.xml"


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
