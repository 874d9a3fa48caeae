"""What all folders of results share: their files' names, and where they go by default."""

import re
from collections.abc import Iterable
from pathlib import Path

DEFAULT_PARENT = Path("results")
CACHE = ".trailbed-cache"
SUMMARY, SCENARIO, REPORT, JUNIT = "result.json", "scenario.yaml", "report.html", "junit.xml"


def folder_name(name: str) -> str:
    """As much of `name` as a file's name can hold."""
    return re.sub(r"[^\w.-]+", "-", name)[:60].strip(".-") or "scenario"


def distinct_folders(names: Iterable[str], parent: Path) -> list[Path]:
    """One for each name, also where the file system ignores letter case."""
    chosen: list[str] = []
    for stem in map(folder_name, names):
        name, copy = stem, 1
        while name.lower() in map(str.lower, chosen):
            copy += 1
            name = f"{stem}-{copy}"
        chosen.append(name)
    return [parent / name for name in chosen]


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace", newline="\n")
