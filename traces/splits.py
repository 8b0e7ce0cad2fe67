"""Weather years, July to June, and their division into training and test years."""

import re
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..compute.arrays import Floats
from ..fileio.errors import InputError, check_count, suggestion
from .calendars import HOURS_PER_YEAR, steps_a_year
from .trace import Trace

Split = str | Iterable[int] | None

_ROUNDING_STEPS = 1e-6
_NAMES = ["train", "test", "all", "train-stretch", "test-stretch"]


class Year(NamedTuple):
    """The steps of a trace that start in one weather year, named by the July it begins in."""

    label: int
    first: int
    stop: int
    complete: bool


def settled(split: Split) -> Split:
    """The split in a form that can be used again, as an iterator of years cannot."""
    return list(split) if isinstance(split, Iterator) else split


def july_hours(years: ArrayLike, step_hours: float = 1.0) -> Floats:
    """1 July of each calendar year, in hours since 1970.

    In months or weeks it is half a mean year after 1 January, so that no clock drifts.
    """
    month, later = (0, HOURS_PER_YEAR / 2) if steps_a_year(step_hours) else (6, 0.0)
    months = (np.asarray(years, np.int64) - 1970) * 12 + month
    return months.astype("datetime64[M]").astype("datetime64[h]").astype(np.float64) + later


def days_of(step_hours: float) -> tuple[int, int]:
    """The steps in a day, and the days in a common year. A month or a week counts as a day."""
    return max(1, round(24 / step_hours)), steps_a_year(step_hours) or 365


def weather_years(trace: Trace) -> list[Year]:
    """Every weather year that the trace touches; the first and last may be parts."""
    labels = np.arange(trace.start.year - 1, trace.start.year + int(trace.years * 1.001) + 4)
    offsets = (july_hours(labels, trace.step_hours) - trace.start_hours) / trace.step_hours
    if count := steps_a_year(trace.step_hours):
        offsets = np.rint(offsets[1]) + count * (labels - labels[1])
    edges = np.ceil(offsets - _ROUNDING_STEPS).astype(np.int64).tolist()
    return [
        Year(label, max(first, 0), min(stop, len(trace)), first >= 0 and stop <= len(trace))
        for label, first, stop in zip(labels.tolist(), edges, edges[1:], strict=False)
        if max(first, 0) < min(stop, len(trace))
    ]


def complete_years(trace: Trace, needed: int, purpose: str) -> list[int]:
    """The labels of the trace's complete weather years, if there are enough."""
    labels = [year.label for year in weather_years(trace) if year.complete]
    if len(labels) < needed:
        raise InputError(
            f"To {purpose}, a trace needs at least {needed} complete July-to-June year(s), which "
            f"takes {needed + 1} calendar years of data. This one has {len(labels)}: it runs for "
            f"{trace.years:.2f} years from {trace.start:%Y-%m-%d}. Give a longer trace."
        )
    return labels


def split_years(trace: Trace, split: str | Iterable[int]) -> list[int]:
    """The weather years that `split` names, in order.

    Args:
        split: `"train"` (the 1st, 3rd, ... complete year), `"test"` (the 2nd, 4th, ...),
            `"all"`, `"test:2/5"` (fold 2 of 5: the 2nd, 7th, ...), `"train:2/5"` (the rest),
            years as text (`"1990,1995-1999"`), or a list of years. `"train-stretch"` is the
            first half, `"test-stretch"` the second, and `"test-stretch:2/5"` the second fifth.

    >>> trace = Trace(np.zeros(6 * 366), "2000-01-01", step_hours=24)
    >>> split_years(trace, "train"), split_years(trace, "test:2/3")
    ([2000, 2002, 2004], [2001, 2004])
    >>> split_years(trace, "train-stretch"), split_years(trace, "test-stretch")
    ([2000, 2001, 2002], [2003, 2004])
    """
    if not isinstance(split, str):
        listed = split if isinstance(split, Iterable) else [split]
        return _own_years(trace, [check_count("A year in split", year) for year in listed])
    text = split.strip().lower()
    if text == "all":
        return complete_years(trace, 1, "use whole years")
    if side := re.fullmatch(r"(train|test)(-stretch)?(?::(\d{1,6})/(\d{1,6}))?", text):
        folds = check_count("The number of folds", int(side[4] or 2), least=2)
        fold = check_count("The fold", int(side[3] or 2), most=folds)
        labels = complete_years(trace, folds, f"split it {folds} ways")
        places = np.arange(len(labels))
        held_out = (places * folds // len(labels) if side[2] else places % folds) == fold - 1
        return list(compress(labels, held_out == (side[1] == "test")))
    spans = [re.fullmatch(r"\s*(\d{1,5})(?:-(\d{1,5}))?\s*", part) for part in text.split(",")]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) for span in spans if span]
    if not all(spans) or not all(ranges):
        raise InputError(
            f"Unknown split {split!r}. {suggestion(split, _NAMES)} "
            "Or give a fold (test:2/5, train:2/5) or years (1990,1995-1999)."
        )
    return _own_years(trace, [year for span in ranges for year in span])


def _own_years(trace: Trace, wanted: list[int]) -> list[int]:
    labels = complete_years(trace, 1, "pick years")
    missing = sorted(set(wanted) - set(labels))
    if missing or not wanted:
        problem = f"has no complete year from July {missing[0]}" if missing else "needs a year"
        raise InputError(f"The split {problem}. Choose years from {labels[0]} to {labels[-1]}.")
    return sorted(set(wanted))
