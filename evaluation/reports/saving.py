"""What every command's result provides, and the one way in which results are saved.

A kind of result lists all the files that it may be saved as, each with the mark by which an earlier
file of the same kind is known. So a folder can be checked before any work is done.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from ...fileio.atomic import PathLike, replacing, together
from ...fileio.guard import PLOT_MARK, check_outputs, report_mark
from ...fileio.tables import write_csv, write_csv_in_parts, write_json
from . import html
from .document import Document, Plot, Table

# By path from the folder. None is for a file whose kind is checked as it is read: a checkpoint.
Marks = Mapping[str, bytes | None]
# Each file's path from the folder, and its content: a dict for JSON; a `Document` for a page and
# its plots; a DataFrame, or an iterator of them, for CSV; or anything else that has `save(path)`.
Files = Iterable[tuple[str, Any]]
Printed = Sequence[str | Table]


class CommandResult(Protocol):
    """What the command line asks of a result."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""

    def _printed(self) -> Printed:
        """What is printed otherwise: a line for each sentence, and tables under any captions."""


def report_marks(title: str, json_mark: bytes, *plots: str) -> dict[str, bytes]:
    """The marks of `result.json`, of a `report.html` whose title begins so, and of its plots."""
    page = {"result.json": json_mark, "report.html": report_mark(title)}
    return page | dict.fromkeys(plots, PLOT_MARK)


def check_files(folder: PathLike, marks: Marks, reads: Iterable[Path] = ()) -> None:
    """Raise unless all these files can be written, with nothing lost and none of `reads` hit."""
    unmarked = [Path(folder, name) for name, mark in marks.items() if mark is None]
    marked = {Path(folder, name): mark for name, mark in marks.items() if mark is not None}
    check_outputs(*unmarked, sides=marked, reads=reads)


@together()
def save_files(folder: PathLike, marks: Marks, files: Files, reads: Iterable[Path] = ()) -> None:
    """Check the folder, and then write all of the files or none.

    If `files` is a generator, nothing is drawn or run for a folder that is refused.
    """
    check_files(folder, marks, reads)
    for name, content in files:
        plots = content.plot_files() if isinstance(content, Document) else []
        for file, each in [*plots, (name, content)]:
            assert file in marks, f"{file} has no mark, so the check left it out"
            _write(each, Path(folder, file))


def _write(content: Any, path: Path) -> None:
    if isinstance(content, dict):
        write_json(content, path)
    elif isinstance(content, Document):
        html.write_report(content, path)
    elif isinstance(content, Plot):
        with replacing(path) as draft:
            draft.write_bytes(content.png)
    elif isinstance(content, Iterator):
        write_csv_in_parts(content, path)
    elif path.suffix == ".csv":
        write_csv(content, path)
    else:
        content.save(path)
