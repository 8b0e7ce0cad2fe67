"""Where the command line writes: results to stdout, all else to stderr."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from ..fileio.text import one_line, printable

if TYPE_CHECKING:
    from ..evaluation.reports.document import Table
    from ..evaluation.reports.saving import CommandResult

# Markup, emoji codes and highlighting are off, so that names users typed stay text.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object; all else goes to stderr.")
]


def shown(text: str, on: Console = out) -> str:
    """`text` with anything that the console cannot show, or should not obey, spelt out."""
    return printable(text).encode(on.encoding, "backslashreplace").decode(on.encoding)


def note(text: str) -> None:
    err.print(shown(text, err), soft_wrap=True)


def say(text: str) -> None:
    out.print(shown(text), soft_wrap=True)


def tell(parts: Iterable[str | Table]) -> None:
    """Tables, and a line for each sentence.

    In a terminal, sentences fold between words, unless they hold a command to copy.
    """
    for part in parts:
        if isinstance(part, str):
            out.print(shown(part), soft_wrap=not out.is_terminal or "tideover " in part)
            continue
        if part.caption:
            say(f"\n{part.caption}:")
        print_table(part.headers, part.rows, part.names)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> None:
    """The first `names` columns are text, and the rest are numbers. No cell is cut short."""
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(shown(header), justify="left" if place < names else "right")
    for row in rows:
        table.add_row(*(shown(one_line(cell)) for cell in row))
    table.width = out.measure(table, options=out.options.update_width(100_000)).maximum
    out.print()
    out.print(table, crop=False)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def present(
    result: CommandResult,
    as_json: bool,
    path: Path | None = None,
    save: Callable[[Path], list[Path] | None] | None = None,
    **options: Any,
) -> None:
    """End a command: `save` its result at any `path`, and print it with these `options`.

    The files come first, so that a closed pipe loses nothing.
    """
    if path is not None and save is not None:
        note(f"Wrote {', '.join(map(str, save(path) or [path]))}")
    if as_json:
        print_json(result.to_dict())
    else:
        tell(result._printed(**options))
