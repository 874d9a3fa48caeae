"""An OBJ in the one spelling that trimesh reads right.

trimesh skips a line that is indented or has a tab after its keyword, and counts negative indices
back from the file's end rather than from their own line. Either gives a wrong mesh in silence.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from trailbed.core.errors import InputError

_VERTEX = re.compile(r"^[ \t]*v[ \t]", re.IGNORECASE | re.MULTILINE)
_NAMES = ("mtllib", "usemtl", "o", "g")


def plain_obj(text: str, path: Path) -> str:
    """Only vertices, texture coordinates, faces and names are kept."""
    lines, so_far, total = [], {"v": 0, "vt": 0}, len(_VERTEX.findall(text))
    for number, key, rest in _statements(text):
        try:
            if key in so_far:
                so_far[key] += 1
                rest = _coordinates(_words(rest), 3 if key == "v" else 1)
            elif key == "f":
                rest = " ".join([_corner(word, so_far, total) for word in _words(rest)])
            elif key not in _NAMES:
                continue
        except ValueError as error:
            raise InputError(str(error), path, number) from None
        lines.append(f"{key} {rest}\n")
    return "".join(lines)


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """The line, the keyword and the rest of each. A backslash continues one."""
    start = ""
    for number, line in enumerate(text.replace("\t", " ").split("\n"), 1):
        line, start = start + line.strip(), ""
        if line.endswith("\\") and not line.startswith("#"):
            start = f"{line[:-1]} "
        else:
            key, _, rest = line.partition(" ")
            yield number, key.lower(), rest.lstrip()


def _words(text: str) -> list[str]:
    return text.partition(" #")[0].split()


def _coordinates(words: list[str], least: int) -> str:
    if len(words) < least:
        raise ValueError(f"a vertex needs {least} numbers, but this has {len(words)}")
    for word in words:
        try:
            float(word.replace(",", "."))
        except ValueError:
            raise ValueError(f'"{word[:40]}" is not a number') from None
    return " ".join(words).replace(",", ".")


def _corner(word: str, so_far: dict[str, int], total: int) -> str:
    """Counted from the file's start, and without its normal."""
    vertex, texture, *_ = f"{word}/".split("/")
    try:
        index, texture_index = int(vertex), int(texture or 0)
    except ValueError:
        raise ValueError(f'"{word[:40]}" is not the number of a vertex') from None
    index += so_far["v"] + 1 if index < 0 else 0
    texture_index += so_far["vt"] + 1 if texture_index < 0 else 0
    if not 1 <= index <= total:
        raise ValueError(f"there is no vertex {vertex[:40]}: the file has 1 to {total}")
    return f"{index}/{texture_index}" if texture_index > 0 else str(index)
