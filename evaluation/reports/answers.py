"""The folder that holds one answer: its page, its JSON, and its plots and tables."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ...fileio.atomic import PathLike
from ...fileio.guard import PLOT_MARK, check_outputs, csv_mark, json_mark, report_mark


class AnswerFolder(NamedTuple):
    title: str  # how the page's begins
    key: str  # in the JSON, the one that follows the scenario's name
    plots: tuple[str, ...]
    tables: Mapping[str, tuple[str, ...]]  # each file's first columns

    def check(self, folder: PathLike, reads: Iterable[Path] = ()) -> None:
        """Raise unless it can be written with nothing lost."""
        marks = {"report.html": report_mark(self.title), "result.json": json_mark(self.key)}
        marks |= dict.fromkeys(self.plots, PLOT_MARK)
        marks |= {name: csv_mark(*columns) for name, columns in self.tables.items()}
        check_outputs(sides={Path(folder, name): mark for name, mark in marks.items()}, reads=reads)


OUTLOOK = AnswerFolder(
    "Outlook: ",
    "date",
    ("fan.png", "risk.png"),
    {"fan.csv": ("time",), "risk.csv": ("store", "fraction")},
)
CREDIT = AnswerFolder("Capacity credit: ", "of", ("credit.png", "durations.png"), {})
