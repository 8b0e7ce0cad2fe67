"""The command tree, and the one place where errors become messages and exit codes."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..fileio.atomic import write_text
from ..fileio.errors import DataWarning, InputError
from ..fileio.inputs import one_run
from . import comparing, console, sizing, trace_commands, training

_TEMPLATE = Path(__file__).with_name("scenario.toml")


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented scenario that runs as it is, to edit for your own data and fleet."""
    if os.path.lexists(file) and not file.is_dir() and not force:
        raise InputError(f"{file} exists. Give another name, or --force to replace it.")
    write_text(file, _TEMPLATE.read_text(encoding="utf-8"))
    console.say(f"Wrote {file}. It runs on generated weather until you name your own data in it.")
    console.say(f"Next: tideover evaluate {file}")


def _group(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


app = _group("Run, learn and size fleets of energy stores against decades of weather.")
trace = _group("Inspect, export and model weather traces.")


def _show_version(asked: bool) -> None:
    if asked:
        console.say(f"tideover {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


app.command()(comparing.evaluate)
app.command()(comparing.outlook)
app.command()(comparing.credit)
app.command()(training.train)
app.command()(comparing.benchmark)
app.command()(training.solve)
app.command()(training.certify)
app.command()(sizing.size)
app.command("import")(sizing.import_network)
app.command()(sizing.study)
app.command()(training.sweep)
app.command()(init)
app.add_typer(trace, name="trace")
trace.command("inspect")(trace_commands.inspect)
trace.command("export")(trace_commands.export)
trace.command("fit")(trace_commands.fit)
trace.command("fit-chain")(trace_commands.fit_chain)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        console.note(record.getMessage())


_NOTES = _Notes()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. A user's mistake exits 2 with one message."""
    if arguments is None:
        atexit.register(gc.freeze)  # or Python spends up to a second on freeing all, as it ends
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")  # as for a name that cp1252 lacks
    log = logging.getLogger("tideover")
    log.setLevel(logging.INFO)
    log.addHandler(_NOTES)
    with warnings.catch_warnings(), one_run():
        warnings.simplefilter("default", DataWarning)
        warnings.showwarning = lambda message, *_, **__: console.note(f"Warning: {message}")
        try:
            app(arguments, prog_name="tideover")
        except InputError as error:
            console.note(f"Error: {error}")
            sys.exit(2)
