"""What a run shows in the terminal: progress on standard error, findings on standard output."""

import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rich import box, progress
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from trailbed.core.jit.kernel import on_first_compilation
from trailbed.scenarios import Result
from trailbed.scenarios.runner import Progress
from trailbed.tools.metric_table import metric_tables, missing_values, verdict
from trailbed.tools.printable import printable
from trailbed.tools.tables import Section

_COMPILING = "Compiling kernels for this machine. This takes a minute or two, and happens once."
_STYLES = {"pass": "green", "FAIL": "bold red", "known": "yellow", "": ""}
_LOG_WIDTH = 160
_LOG_STEPS = 4


@contextmanager
def progress_display(name: str) -> Iterator[Progress]:
    """A bar on a terminal, and a few plain lines in a log."""
    console = _console(stderr=True)
    console.print(Text(f"Running {printable(name)}"))
    bar = progress.Progress(
        progress.TextColumn("{task.description:<10}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("Starting", total=1.0)
    logged: set[tuple[str, int]] = set()

    def show(stage: str, share: float) -> None:
        bar.update(task, description=stage, completed=share)
        step = int(share * _LOG_STEPS)
        if bar.disable and step < _LOG_STEPS and (stage, step) not in logged:
            logged.add((stage, step))
            console.print(f"  {stage} {step / _LOG_STEPS:.0%}" if step else f"  {stage}")

    with bar, on_first_compilation(lambda: console.print(_COMPILING)):
        try:
            yield show
        except KeyboardInterrupt:
            console.print("Interrupted. No files were left half written.")
            raise


def print_result(result: Result, report: Path) -> None:
    console = _console(stderr=False)
    for labels, rows in metric_tables(result):
        headings = [Column(label, justify="right", overflow="fold") for label in labels]
        metrics = Table(Column("Metric", no_wrap=True), *headings, box=box.SIMPLE_HEAD)
        for metric, cells in rows.items():
            metrics.add_row(metric, *(Text(cell.text, _STYLES[cell.mark]) for cell in cells))
        console.print(metrics)
    for sentence in missing_values(result):
        console.print(Text(f"  {sentence}", "dim"), soft_wrap=True)

    if result.checks:
        columns = [Column(name, overflow="fold") for name in ("Check", "Expected", "Found")]
        checks = Table(Column("", no_wrap=True), *columns, box=box.SIMPLE_HEAD)
        for check in result.checks:
            mark = Text(check.mark, _STYLES[check.mark])
            checks.add_row(mark, *map(Text, (check.name, check.expected, printable(check.finding))))
        console.print(checks)

    for note in result.notes:
        console.print(Text(f"Note: {printable(note)}"), soft_wrap=True)
    console.print(Text(verdict(result), _STYLES["pass" if result.passed else "FAIL"]))
    console.print(Text(f"Report: {printable(str(report.absolute()))}"), soft_wrap=True)


def print_sections(sections: Iterable[Section]) -> None:
    console = _console(stderr=False)
    for section in sections:
        console.print(Text(f"\n{printable(section.title)}", "bold underline"))
        for remark in section.remarks:
            console.print(Text(printable(remark)), soft_wrap=True)
        for table in section.tables:
            console.print(Text(f"\n{printable(table.title)}", "bold"))
            columns = [Column(Text(printable(text)), overflow="fold") for text in table.headings]
            grid = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False)
            for row in table.rows:
                grid.add_row(*(Text(printable(cell)) for cell in row))
            console.print(grid)


def print_lines(*lines: str) -> None:
    for line in lines:
        _console(stderr=False).print(Text(printable(line)), soft_wrap=True)


def print_definitions(sections: Mapping[str, Mapping[str, str]]) -> None:
    """Under each heading, names and what they mean."""
    console = _console(stderr=False)
    width = max((len(name) for section in sections.values() for name in section), default=0)
    for index, (heading, section) in enumerate(sections.items()):
        console.print(Text("\n" * bool(index) + printable(heading), "bold"))
        for name, meaning in section.items():
            start = f"  {printable(name):<{width}}  "
            room = max(console.width, len(start) + 20)
            lines = textwrap.TextWrapper(room, start, " " * len(start)).fill(printable(meaning))
            console.print(Text(lines or start.rstrip()), soft_wrap=True)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Fall silent. rich would exit with 1, which here means that a check failed."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


def _console(stderr: bool) -> Console:
    console = _Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console
