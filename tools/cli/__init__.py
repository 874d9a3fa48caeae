"""The `trailbed` command. Each command imports its own code, so that `--help` is quick."""

import io
import sys
from typing import Annotated

import typer

from trailbed.core.errors import TrailbedError
from trailbed.core.runtime.scratch import remove_abandoned
from trailbed.tools.cli import experiments, mapping, recordings, utilities
from trailbed.tools.exit_codes import ExitCode

app = typer.Typer(
    help="A testbed for off-road localization and mapping.",
    epilog="Exit codes: 0 all checks hold, 1 a check failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(experiments.run)
app.command()(experiments.compare)
app.command()(experiments.search)
app.command()(experiments.baseline)
app.command()(utilities.new)
app.command("list")(utilities.list_names)
app.command()(recordings.simulate)
app.command()(recordings.info)
app.command()(utilities.preview)
app.command()(utilities.bench)
app.command("eval")(utilities.evaluate)
app.command()(mapping.disparity)
app.add_typer(mapping.map_app, name="map")
app.add_typer(recordings.trajectory_app, name="trajectory")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"trailbed {version('trailbed')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # A name must not stop a run because the terminal's encoding lacks one of its letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    remove_abandoned()
    try:
        app(prog_name="trailbed")
    except TrailbedError as error:
        print(error, file=sys.stderr)
        sys.exit(ExitCode.BAD_INPUT)
