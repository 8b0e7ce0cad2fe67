"""The one place where errors become messages and exit codes."""

import atexit
import gc
import io
import logging
import sys
import warnings
from collections.abc import Sequence

from ..fileio.errors import DataWarning, InputError
from ..fileio.inputs import one_run
from . import console
from .commands import app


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
