"""Tables of numbers, whichever separator, decimal mark and header they were saved with."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.text import MEGABYTE, read_text

MAX_BYTES = 200 * MEGABYTE
_MAX_TITLE_LINES = 20
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
# A spreadsheet's error, such as #N/A or #DIV/0!, must not pass for a comment and hide its row.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_NOISE = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", '"': None, "'": None})


@dataclass(frozen=True)
class Table:
    path: Path
    rows: list[list[str]]
    """As they were written, because stamps have more digits than a float keeps."""
    lines: list[int]
    """Each row's line in the file."""
    headers: list[list[str]]
    """Each line above the rows that could name the columns, in lower case, the last one first."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def numbers(self, columns: Iterable[int]) -> Floats:
        """(rows, columns), all finite."""
        wanted = list(columns)
        values = self.numbers_or_nan(wanted)
        for row, at in np.argwhere(~np.isfinite(values))[:1].tolist():
            cell = self.rows[row][wanted[at]]
            raise self.error(row, f'column {wanted[at] + 1}: "{cell}" is not a finite number')
        return values

    def numbers_or_nan(self, columns: Sequence[int]) -> Floats:
        """Give (rows, columns), with NaN where a cell holds no number."""
        return np.array([[_number(row[column]) for column in columns] for row in self.rows])

    def error(self, row: int, problem: str) -> InputError:
        return InputError(problem, self.path, self.lines[row])


def read_table(path: Path) -> Table:
    """Blank lines, `#` comments and lines of text above the first row are passed over."""
    rows: list[list[str]] = []
    lines: list[int] = []
    titles: list[str] = []
    for number, line in enumerate(read_text(path, MAX_BYTES).translate(_NOISE).split("\n"), 1):
        cells = _split(_COMMENT.sub("", line))
        if not rows and _is_title(cells):
            if re.search(r"\w", line):
                titles.append(line)
            if cells and len(titles) > _MAX_TITLE_LINES:
                raise InputError("expected rows of numbers, but found only text", path, number)
        elif cells:
            if rows and len(cells) != len(rows[0]):
                problem = f"has {len(cells)} columns, but line {lines[0]} has {len(rows[0])}"
                raise InputError(problem, path, number)
            rows.append(cells)
            lines.append(number)
    if not rows:
        raise InputError("holds no rows of numbers", path)
    headers = [_column_names(title, len(rows[0])) for title in reversed(titles)]
    return Table(path, rows, lines, [names for names in headers if names])


def _is_title(cells: list[str]) -> bool:
    # A first row with one mistyped number is still a row, to be refused rather than skipped.
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) <= len(cells)


def _column_names(header: str, width: int) -> list[str]:
    header = header.lower().lstrip("#% ")
    names = re.split(r"\s*[,;|\t]\s*", header.rstrip(",;| \t"))
    if len(names) != width:
        names = re.findall(r"[^\s\[(]+(?:\s*[\[(].*?[\])])?", header)
    return names if len(names) == width else []


def _split(line: str) -> list[str]:
    """Cells with "." as their decimal mark. A comma separates only where nothing else does."""
    line = line.strip().rstrip(",;| \t")
    for separator in ";|":
        if separator in line:
            return [cell.strip().replace(",", ".") for cell in line.split(separator)]
    cells = line.split()
    if "," in line and any(cell.count(",") > 1 or cell.strip(",") != cell for cell in cells):
        return [cell.strip() for cell in line.split(",")]
    return [cell.replace(",", ".") for cell in cells]


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
