"""The files that a comparison is saved as."""

import logging
from collections.abc import Iterable
from pathlib import Path

from ...fileio.atomic import PathLike
from ...fileio.guard import PLOT_MARK, check_outputs, csv_mark, has_mark, json_mark, report_mark

TITLE = "Storage dispatch: "
_ALWAYS = {
    "result.json": json_mark("capacity_basis"),
    "report.html": report_mark(TITLE),
    "policies.csv": csv_mark("policy", "unserved_gwh"),
    "stores.csv": csv_mark("policy", "store"),
    "generators.csv": csv_mark("policy", "generator"),
    "years.csv": csv_mark("year_from_july", "hours"),
    "differences.csv": csv_mark("policy", "minus"),
    **dict.fromkeys(["unserved.png", "levels.png", "worst-event.png"], PLOT_MARK),
}
_STEPS = {"trajectories.csv": csv_mark("policy", "time", "residual_gw")}
_SCHEDULE = {"foresight_schedule.csv": csv_mark("time", "residual_gw", "unserved_gwh")}


def check_folder(
    folder: PathLike, trajectories: bool, foresight: bool, reads: Iterable[Path] = ()
) -> None:
    """Raise unless a comparison can be saved in `folder` with nothing lost."""
    marks = _ALWAYS | (_STEPS if trajectories else {})
    marks |= _SCHEDULE if trajectories and foresight else {}
    check_outputs(sides={Path(folder, name): mark for name, mark in marks.items()}, reads=reads)


def note_leftovers(folder: Path, trajectories: bool, foresight: bool) -> None:
    """Name the steps of an earlier comparison, which this one did not replace."""
    left = _STEPS | _SCHEDULE if not trajectories else {} if foresight else _SCHEDULE
    for name, mark in left.items():
        if has_mark(folder / name, mark):
            logging.getLogger("tideover").warning("%s is from an earlier run.", folder / name)
