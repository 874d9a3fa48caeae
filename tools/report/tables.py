"""Tables of results and their export as CSV, Markdown and LaTeX, with users' text escaped."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FORMULA_STARTS = ("=", "+", "-", "@")
_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # After \\, these would be options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Cell(NamedTuple):
    """A table cell with the mark of its check ("pass", "FAIL" or "known") and a tooltip."""

    text: str
    mark: str = ""
    tooltip: str | None = None

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Table:
    """A table of text, which the terminal, the HTML report and the exports all render."""

    title: str
    note: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]

    @classmethod
    def from_records(cls, title: str, note: str, records: Sequence[Mapping[str, str]]) -> "Table":
        """Build a table from rows keyed by heading, omitting the columns that are empty."""
        headings = dict.fromkeys(heading for row in records for heading in row)
        used = [heading for heading in headings if any(row.get(heading) for row in records)]
        return cls(title, note, used, [[row.get(each, "") for each in used] for row in records])


@dataclass(frozen=True)
class Section:
    """The findings of an experiment on one scenario. Only the HTML report shows the plots."""

    title: str
    remarks: Sequence[str]
    tables: Sequence[Table]
    plots: Sequence["Figure"] = field(repr=False)


def printable(text: object) -> str:
    """Replace terminal control characters, and those that XML forbids."""
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", str(text))


def format_seeds(seeds: Sequence[int]) -> str:
    """Format seeds as `--seeds` reads them."""
    is_range = len(seeds) > 1 and list(seeds) == list(range(seeds[0], seeds[0] + len(seeds)))
    return f"{seeds[0]}-{seeds[-1]}" if is_range else ",".join(map(str, seeds))


def format_setting(setting: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={format_setting_value(value)}" for key, value in setting.items())


def format_setting_value(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def format_csv(records: Sequence[Mapping[str, object]], columns: Sequence[str]) -> str:
    """Format records as CSV, with text quoted so that no spreadsheet runs it as a formula."""
    rows = [columns, *([record.get(column) for column in columns] for record in records)]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue()


def format_markdown(sections: Iterable[Section]) -> str:
    """Format the sections' remarks and tables as Markdown."""
    blocks = []
    for section in sections:
        blocks += [f"## {_markdown(section.title)}", *map(_markdown, section.remarks)]
        for table in section.tables:
            rows = [table.headings, ["---"] * len(table.headings), *table.rows]
            grid = "\n".join(f"| {' | '.join(map(_markdown, row))} |" for row in rows)
            blocks += [f"### {_markdown(table.title)}", _markdown(table.note), grid]
    return "\n\n".join(filter(None, blocks)) + "\n"


def format_latex(sections: Iterable[Section]) -> str:
    """Format the sections' tables as LaTeX, in the style of booktabs."""
    lines = [r"% Needs \usepackage{booktabs}."]
    for section in sections:
        for table in section.tables:
            heading, *rows = (
                "    " + " & ".join(map(_latex, row)) + r" \\"
                for row in (table.headings, *table.rows)
            )
            caption = _latex(f"{section.title}: {table.title}. {table.note}")
            lines += [
                "",
                r"\begin{table}",
                r"  \centering\footnotesize",
                rf"  \caption{{{caption}}}",
                rf"  \begin{{tabular}}{{{'l' * len(table.headings)}}}",
                *(r"    \toprule", heading, r"    \midrule", *rows, r"    \bottomrule"),
                r"  \end{tabular}",
                r"\end{table}",
            ]
    return "\n".join(lines) + "\n"


def _csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    text = _one_line(value)
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def _markdown(text: str | Cell) -> str:
    # An underscore between letters needs no escape.
    special = r"[\\`*\[\]|~$#]|(?<![a-z0-9])_|_(?![a-z0-9])"
    escaped = re.sub(special, r"\\\g<0>", _one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str | Cell) -> str:
    return _one_line(text).translate(str.maketrans(_LATEX_ESCAPES))


def _one_line(text: str | Cell) -> str:
    return " ".join(printable(text).split())
