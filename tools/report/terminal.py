"""Terminal output: progress on standard error, and results on standard output."""

import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import rich.table
from rich import box, progress
from rich.console import Console, JustifyMethod
from rich.text import Text

from trailbed.core.jit.kernel import on_first_compilation
from trailbed.scenarios import Result
from trailbed.scenarios.engine.runner.pipeline import Progress
from trailbed.tools.report.run_tables import check_table, metric_tables, missing_values, verdict
from trailbed.tools.report.tables import Cell, Section, Table, printable

_COMPILING = "Compiling kernels for this machine. This takes a minute or two, and happens once."
_MARK_STYLES = {"pass": "green", "FAIL": "bold red", "known": "yellow", "": ""}
_LOG_WIDTH = 160  # Columns, if the output is not a terminal.
_LOG_STEPS = 4  # Progress lines for each stage, likewise.


@contextmanager
def progress_display(name: str) -> Iterator[Progress]:
    """Show progress as a bar on a terminal, and as a few plain lines in a log."""
    console = _Console(stderr=True)
    console.print(_text(f"Running {name}"))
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

    def show(stage: str, fraction: float) -> None:
        bar.update(task, description=stage, completed=fraction)
        step = int(fraction * _LOG_STEPS)
        if bar.disable and step < _LOG_STEPS and (stage, step) not in logged:
            logged.add((stage, step))
            console.print(f"  {stage} {step / _LOG_STEPS:.0%}" if step else f"  {stage}")

    with bar, on_first_compilation(lambda: console.print(_COMPILING)):
        try:
            yield show
        except KeyboardInterrupt:
            console.print("Interrupted. No files were left half written.")
            raise


def print_lines(*lines: str, style: str = "") -> None:
    """Print lines that may hold users' text."""
    for line in lines:
        _Console().print(_text(line, style), soft_wrap=True)


def print_result(result: Result, report: Path) -> None:
    """Print a run's metrics, checks, notes and verdict."""
    for table in metric_tables(result):
        _print_table(table, "right")
    print_lines(*(f"  {sentence}" for sentence in missing_values(result)), style="dim")
    if result.checks:
        _print_table(check_table(result))
    print_lines(*(f"Note: {note}" for note in result.notes))
    print_lines(verdict(result), style=_MARK_STYLES["pass" if result.passed else "FAIL"])
    print_lines(f"Report: {report.absolute()}")


def print_sections(sections: Iterable[Section]) -> None:
    """Print the remarks and tables of an experiment."""
    for section in sections:
        print_lines(f"\n{section.title}", style="bold underline")
        print_lines(*section.remarks)
        for table in section.tables:
            print_lines(f"\n{table.title}", style="bold")
            _print_table(table, is_wide=True)


def print_definitions(groups: Mapping[str, Mapping[str, str]]) -> None:
    """Print names and their descriptions, under a heading for each group."""
    width = max((len(name) for group in groups.values() for name in group), default=0)
    for index, (heading, group) in enumerate(groups.items()):
        print_lines("\n" * bool(index) + heading, style="bold")
        for name, description in group.items():
            start = f"  {name:<{width}}  "
            columns = max(_Console().width, len(start) + 20)
            wrapper = textwrap.TextWrapper(columns, start, " " * len(start))
            print_lines(wrapper.fill(description) or start.rstrip())


def _print_table(table: Table, justify: JustifyMethod = "left", is_wide: bool = False) -> None:
    """A wide table has no margin, and its first column may wrap like the others."""
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=not is_wide)
    grid.add_column(_text(table.headings[0]), overflow="fold", no_wrap=not is_wide)
    for heading in table.headings[1:]:
        grid.add_column(_text(heading), overflow="fold", justify=justify)
    for row in table.rows:
        grid.add_row(*map(_text, row))
    _Console().print(grid)


def _text(content: str | Cell, style: str = "") -> Text:
    """Keep rich from reading users' text as markup."""
    style = _MARK_STYLES[content.mark] if isinstance(content, Cell) else style
    return Text(printable(content), style)


class _Console(Console):
    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, highlight=False)
        if not self.is_terminal:
            self.width = _LOG_WIDTH

    def on_broken_pipe(self) -> None:
        """Discard further output. rich would exit with 1, which here means a failed check."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())
