"""A logger's table. Unlike a `Table`, it may have blank cells and text, and millions of rows."""

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.errors import InputError
from trailbed.core.formats.logs.units import UNITS, tidy_unit
from trailbed.core.formats.text import MEGABYTE, read_text

MAX_BYTES = 500 * MEGABYTE
_MAX_TITLE_LINES, _SAMPLED_LINES, _LONGEST_LINE = 200, 9, 100_000
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_UNITS = {"", "-"}.union(*UNITS.values())
_BLANKS = ("", "n/a", "na", "null", "none", "-")


class Heading(NamedTuple):
    path: Path
    header: list[str]
    """In small letters. Empty if there is none."""
    width: int


class LogTable:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._text = read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-").replace("\xa0", " ")
        self.is_cut_short = False
        """Whether its last row was left out, as a logger that loses power leaves half of one."""
        tail = self._text[-_LONGEST_LINE:].split("\n")[len(self._text) > _LONGEST_LINE :]
        samples = [line for line in tail if re.search(r"\d", line) and not _COMMENT.match(line)]
        if not samples:
            raise InputError("holds no rows of numbers", path)
        self._separator = _separator_of(samples[-2:][0])
        self.header, self._first_line, self.width = self._beginning(samples[-_SAMPLED_LINES:])

    @property
    def heading(self) -> Heading:
        return Heading(self.path, self.header, self.width)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each with its line. A header that is repeated, as after a restart, is passed over."""
        short: InputError | None = None
        for number, line in self._lines():
            cells = self._cells(line, number)
            if number < self._first_line or _COMMENT.match(line) or not any(cells):
                continue
            if short is not None:
                raise short
            if len(cells) < self.width or any(cells[self.width :]):
                problem = f"has {len(cells)} columns, but line {self._first_line} has {self.width}"
                short = InputError(problem, self.path, number)
                if len(cells) > self.width:
                    raise short
            elif not (self.header and _names(cells)[: self.width] == self.header):
                yield number, cells
        self.is_cut_short = short is not None

    def read(self, texts: Sequence[int], numbers: Sequence[int]) -> "Columns":
        """Rows in which all of `numbers` are blank are another sensor's, and are left out."""
        lines, values, words = array("q"), array("d"), list[list[str]]([] for _ in texts)
        for line, cells in self.rows():
            if not numbers or any(cells[column] for column in numbers):
                lines.append(line)
                values.extend([self._number(cells[column], column, line) for column in numbers])
                for column, found in zip(texts, words, strict=True):
                    found.append(cells[column])
        if not lines:
            raise InputError("holds no rows with values in the columns that are read", self.path)
        return Columns(self.path, lines, words, np.reshape(values, (len(lines), len(numbers))))

    def _beginning(self, samples: Sequence[str]) -> tuple[list[str], int, int]:
        """The header, which may be empty, the line of the first row, and the number of columns."""
        rows = [self._cells(line, None) for line in samples]
        width = sorted(map(len, rows))[len(rows) // 2]
        titles: list[str] = []
        for number, line in self._lines():
            cells = self._cells(line, number)
            if not _COMMENT.match(line) and _is_row(cells, width):
                header = self._header(titles, width)
                return header, number, len(header) or width
            if any(cells):
                titles.append(line)
            if len(titles) > _MAX_TITLE_LINES:
                break
        raise InputError("expected rows of numbers, but found only text", self.path)

    def _header(self, titles: Sequence[str], width: int) -> list[str]:
        """The last line that names the columns. One that gives only their units is joined to it."""
        fitting = []
        for title in titles:
            bare = title.lstrip("#%/ ")
            spaced = re.findall(r"[^\s\[(]+(?:\s*[\[(].*?[\])])?", bare)
            names = _names(spaced if self._separator == " " else self._cells(bare, None))
            while names and not names[-1]:
                names.pop()
            if width - 1 <= len(names) <= width and len(names) > 1:
                fitting.append(names)
        units = [name.strip("[]()") for name in fitting[-1]] if len(fitting) > 1 else []
        if units and 2 * sum(tidy_unit(unit) in _UNITS for unit in units) > len(units):
            both = zip_longest(fitting[-2], units, fillvalue="")
            return [f"{name} [{unit}]" for name, unit in both]
        return fitting[-1] if fitting else []

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, found in enumerate(re.finditer(r"^.*$", self._text, re.MULTILINE), 1):
            if found.end() - found.start() > _LONGEST_LINE:
                raise InputError(f"is longer than {_LONGEST_LINE:,} characters", self.path, number)
            yield number, found[0]

    def _cells(self, line: str, number: int | None) -> list[str]:
        if self._separator == " ":
            return line.replace('"', " ").split()
        if '"' not in line:
            return [cell.strip() for cell in line.split(self._separator)]
        try:
            cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"is no row of a table: {error}", self.path, number) from None
        return [cell.strip() for cell in cells]

    def _number(self, cell: str, column: int, line: int) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            if cell.lower() in _BLANKS:
                return math.nan
        raise InputError(f'column {column + 1}: "{cell[:40]}" is not a number', self.path, line)


class Columns:
    def __init__(
        self, path: Path, lines: Sequence[int], texts: list[list[str]], numbers: Floats
    ) -> None:
        self._path, self._lines, self.texts, self.numbers = path, lines, texts, numbers

    def error(self, row: int, problem: str) -> InputError:
        return InputError(problem, self._path, self._lines[row])


def _is_row(cells: Sequence[str], width: int) -> bool:
    """A title such as "Run 2 of 3" holds numbers too, and a row may hold a date or a name."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    is_mostly_numbers = numbers > max(len(cells) // 2, 1)
    starts_as_one = bool(cells) and bool(re.match(r"[-+.]?\d", cells[0]))
    return is_mostly_numbers or (numbers > 0 and len(cells) >= width and starts_as_one)


def _separator_of(row: str) -> str:
    """A comma separates only where nothing else does."""
    for separator in ";\t|":
        if separator in row.strip():
            return separator
    words = row.replace('"', " ").split()
    return " " if len(words) > 1 and not any(_lists(word) for word in words) else ","


def _lists(word: str) -> bool:
    return ("," in word and not _NUMBER.fullmatch(word)) or word.endswith(",")


def _names(cells: Sequence[str]) -> list[str]:
    return [cell.lower().lstrip("#% ") for cell in cells]
