"""One column of a user's data: where to find it, and what was found there.

The checks warn of data that can be used, but is probably not what its owner thinks.
"""

import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from ...compute.arrays import Flags, Floats, Ints
from ...fileio.errors import InputError, suggestion, warn
from ...fileio.toml_tables import SettingsTable
from ..trace import Trace

_MAX_FILES = 10_000

# A slip of one prefix is a factor of 1,000 on a residual that is typically a third of the
# fleet's power, so the alarm must sound well short of 1,000.
_SCALE_ALARM = 100.0
_LOAD_NAME = re.compile(r"(resid\w*|net)[\W_]*(load|demand|last)|deficit|shortfall", re.IGNORECASE)


class SeriesSource(SettingsTable):
    """The keys that say where a series is and how to read it; docs/data.md explains each."""

    file: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]
    column: str | tuple[str, ...] | None = None
    unit: str | None = None
    timezone: str | None = None
    fill: Literal["interpolate", "climatology"] | None = None
    max_gap_hours: Annotated[float, Field(gt=0)] | None = None
    missing: tuple[str, ...] = ()
    where: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)
    time_column: tuple[str, ...] = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    start: str | None = None
    step_hours: Annotated[float, Field(ge=1 / 3600, le=8784)] | None = None
    step: Literal["month", "week", "iso_week"] | None = None
    years: tuple[str, ...] = ()
    cumulative: bool | None = None
    first_row: Annotated[int, Field(ge=1, lt=500)] | None = None

    @field_validator("column", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return _text_or_texts(value)

    @field_validator("sheet", "start", mode="before")
    @classmethod
    def _one_text(cls, value: object) -> object:
        return _as_text(value)

    @field_validator("file", "missing", "time_column", "years", mode="before")
    @classmethod
    def _texts(cls, value: object) -> object:
        return [_as_text(item) for item in (value if isinstance(value, list | tuple) else [value])]

    @field_validator("where", mode="before")
    @classmethod
    def _table_of_texts(cls, value: object) -> object:
        if isinstance(value, Mapping):
            return {key: _text_or_texts(item) for key, item in value.items()}
        return value

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column or ()

    def each_column(self) -> list[Self]:
        """The keys for each of the columns that are added up."""
        return [self.model_copy(update={"column": name}) for name in self.columns] or [self]

    def paths(self, folder: Path) -> list[Path]:
        """The files, with patterns such as `load_*.csv` expanded."""
        found = [path for name in self.file for path in _matches(name, folder)]
        if len(found) > _MAX_FILES:
            raise InputError(
                f"{self.file[0]} names {len(found):,} files; the limit is {_MAX_FILES:,}. "
                "Join them into fewer."
            )
        return list(dict.fromkeys(found))


@dataclass(frozen=True, eq=False)
class Series:
    """Evenly spaced values read from a file, each the mean over its step.

    Attributes:
        values: in `unit`, or as the file has them where that is None.
        start: when the first step begins, in UTC.
        step_hours: the length of a step.
        unit: "GW" for any power or energy, "capacity_factor", or None if nothing states it.
        column: the column's name in the file.
        capacity_gw: the size of the plant, if the notes above the header give it.
        read_as: what the reader decided, by topic, for people to check.
        period: "month" or "week" if the file has a value for each of the calendar's months or
            weeks. They are unequal, so the steps are then days.
    """

    values: Floats
    start: datetime
    step_hours: float
    unit: str | None = None
    column: str = ""
    capacity_gw: float | None = None
    read_as: dict[str, str] = field(default_factory=dict)
    period: str | None = None


def _text_or_texts(value: object) -> object:
    if not isinstance(value, list | tuple):
        return _as_text(value)
    names = tuple(map(_as_text, value))
    return names if len(names) > 1 else next(iter(names), None)


def _as_text(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def locate(name: str, folder: Path) -> Path:
    """The path that `name` means from `folder`, with either kind of slash."""
    if os.path.exists(folder / name):  # noqa: PTH110 (Path.exists raises on an overlong name)
        return folder / name
    portable = name.replace("\\", "/")
    return Path.home() / portable[2:] if portable.startswith("~/") else folder / portable


def moved(name: str, folder: Path, new_folder: Path) -> str:
    """How a file in `new_folder` would name what `name` means from `folder`."""
    if locate(name, Path()).is_absolute():
        return name
    path = locate(name, folder)
    # Links among the folders are followed, as `..` would follow them.
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, new_folder.resolve())).as_posix()
    except ValueError:  # another drive
        return path.as_posix()


def move_files(table: dict[str, Any], folder: Path, new_folder: Path) -> None:
    """Rewrite the key `file` of a series' table, for a scenario file in `new_folder`."""
    if files := [moved(name, folder, new_folder) for name in table.get("file", ())]:
        table["file"] = files if len(files) > 1 else files[0]


def _matches(name: str, folder: Path) -> list[Path]:
    path = locate(name, folder)
    if os.path.exists(path):  # noqa: PTH110
        return [path]
    if re.match(r"\w{2,}://", name):
        raise InputError(f"{name} is a web address. Download the file, and give its path.")
    pattern = str(locate(name, Path()))
    found = [] if "\0" in name else glob.glob(pattern, root_dir=folder)  # noqa: PTH207
    if found:
        return sorted(folder / match for match in found)
    try:
        neighbours = sorted(entry.name for entry in path.parent.iterdir())
    except (OSError, ValueError):
        neighbours = []
    mend = suggestion(path.name, neighbours) if neighbours else "Check the folder's name."
    raise InputError(f"Cannot find {path}. {mend}")


def time_of(series: Series, step: int) -> str:
    seconds = round(series.start.timestamp() + step * series.step_hours * 3600)
    return f"{np.datetime64(seconds, 's')} UTC"


def runs(flags: Flags) -> tuple[Ints, Ints]:
    """Where each run of true values begins, and its length."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def check_capacity_factors(values: Floats, name: str) -> None:
    if values.max() > 1.001 or values.min() < -0.05:
        warn(
            f"{name}: a capacity factor should lie between 0 and 1, but these run from "
            f'{values.min():g} to {values.max():g}. If they are percentages, set unit = "%".'
        )


def check_sentinels(values: Floats, name: str) -> None:
    """Warn of a value such as -999 that stands far from all the others."""
    for sentinel in (-999, -9999, -99999, 9999, 99999, 999999):
        marked = values == sentinel
        if marked.any():
            others = values[~marked & ~np.isnan(values)]
            if others.size and np.abs(others - sentinel).min() > abs(sentinel) / 2:
                warn(
                    f"{name}: {sentinel} stands far from the other values, {marked.sum():,} "
                    f"time(s). If it marks a gap, set missing = {sentinel}."
                )


def check_demand(series: Series, name: str) -> None:
    starts, lengths = runs(series.values == 0)
    if starts.size:
        fill = 'If zero marks a gap, set missing = 0 and fill = "interpolate".'
        mend = fill if 2 * lengths.sum() <= len(series.values) else "Check the column."
        warn(
            f"{name}: demand is zero in {lengths.sum():,} step(s); the longest run is "
            f"{lengths.max():,}, from {time_of(series, starts[lengths.argmax()])}. {mend}"
        )
    if series.values.min() < 0:
        warn(f"{name}: demand is negative in {(series.values < 0).sum():,} step(s). Check them.")


def check_residual_name(column: str, name: str) -> None:
    if _LOAD_NAME.search(column):
        warn(
            f"{name}: the name suggests demand minus generation, so the sign looks reversed. "
            'Set positive = "deficit" if so, or positive = "surplus" if not.'
        )


def warn_if_implausible(trace: Trace, output_gw: float, supply_gw: float = 0.0) -> None:
    """Warn if the trace's scale or sign does not suit a fleet with this total output power.

    `supply_gw` is the most that its generators and inflow can add, on average.
    """
    typical = float(np.abs(trace.values).mean())
    if typical > 0 and output_gw > 0:
        ratio = typical / output_gw
        if not 0.2 / _SCALE_ALARM < ratio < _SCALE_ALARM:
            warn(
                f"The residual is typically {typical:.4g} GW, {ratio:.4g} times the fleet's "
                f"output power of {output_gw:g} GW. Check the unit of each series (kW, MW or GW)."
            )
    # Days may well be in deficit, and a season mildly so; over a year, no fleet can make it up.
    mean = float(trace.values.mean())
    tolerated = 0.1 if trace.hours >= 8760 else 0.3
    if trace.hours >= 14 * 24 and mean + supply_gw < -tolerated * typical:
        warn(
            f"The residual averages {mean:.4g} GW, a lasting deficit: the sign looks reversed, "
            "or generation is too small. Positive must mean surplus; for demand "
            'minus generation, set positive = "deficit" in [trace.residual].'
        )
