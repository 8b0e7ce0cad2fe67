"""Series that go with a trace, step for step: a store's inflow, or a generator's availability."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...compute.arrays import Floats
from ...fileio.data_warnings import warn
from ...fileio.errors import InputError
from ..parts import Yearly
from ..trace import EPOCH, HOURS_PER_YEAR, Trace, with_yearly
from .alignment import TimeGrid, calendar_profile, repeat_profile, resample
from .series import Series, SeriesSource, moved

_Months = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=12, max_length=12)]
_ROUNDING = 1e-6


class NamedSeries(SeriesSource):
    """Read from a file, or else given for each month from January."""

    monthly_key: ClassVar[str]
    file: tuple[Annotated[str, Field(min_length=1)], ...] = ()

    @property
    def months(self) -> tuple[float, ...] | None:
        months: tuple[float, ...] | None = getattr(self, self.monthly_key)
        return months

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.months is None and not self.file:
            raise InputError(f"file is missing. Add it, or give 12 numbers as {self.monthly_key}.")
        if self.months is not None and (others := self.model_fields_set - {self.monthly_key}):
            raise InputError(f"{self.monthly_key} takes no other key. Remove {min(others)}.")
        return self

    def checked(self, series: Series, name: str) -> Floats:
        """The values that were read, in this kind's own unit."""
        raise NotImplementedError

    def table(self, folder: Path, new_folder: Path) -> dict[str, Any]:
        """The keys that were set, ready to write as TOML in a file that lies in `new_folder`."""
        table = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        if files := [moved(name, folder, new_folder) for name in self.file]:
            table["file"] = files if len(files) > 1 else files[0]
        return table


class Inflow(NamedSeries):
    """`[stores.inflow]`: deliverable power."""

    monthly_key = "monthly_gw"
    monthly_gw: _Months | None = None
    annual_twh: Annotated[float, Field(gt=0, le=1e9)] | None = None

    def checked(self, series: Series, name: str) -> Floats:
        values = series.values
        if values.min() < 0:
            raise InputError(
                f"{name}: inflow cannot be negative, and is {values.min():g} at "
                f"{_time_of(series, int(values.argmin()))}. Correct it, or mark it as missing."
            )
        if self.annual_twh is not None:
            if not values.any():
                raise InputError(f"{name} is all zeros, so it cannot be scaled to annual_twh.")
            hours = len(values) * series.step_hours
            year = hours if round(hours, 6) in (8760, 8784) else HOURS_PER_YEAR
            return values * (self.annual_twh * 1000 / year / float(values.mean()))
        if series.unit != "GW":
            raise InputError(
                f'{name} states no unit of power or energy. Set unit (such as "MW" or "GWh"), '
                "or annual_twh to scale it."
            )
        return values


class Availability(NamedSeries):
    """`[generators.availability]`: the share of the capacity that can run."""

    monthly_key = "monthly"
    monthly: _Months | None = None

    def checked(self, series: Series, name: str) -> Floats:
        values = series.values
        if series.unit == "GW":
            if series.capacity_gw is None:
                raise InputError(
                    f"{name} holds power, and availability is a share from 0 to 1. Divide it by "
                    'the capacity; or, if it is a share already, set unit = "capacity_factor".'
                )
            values = values / series.capacity_gw
        if (outside := np.abs(values - 0.5) > 0.5 + _ROUNDING).any():
            first = int(outside.argmax())
            raise InputError(
                f"{name}: availability must be from 0 to 1, and is {values[first]:g} at "
                f'{_time_of(series, first)}. If these are percentages, set unit = "%".'
            )
        return values.clip(0, 1)


def with_named_series(trace: Trace, sources: Mapping[str, NamedSeries], folder: Path) -> Trace:
    """The trace with these series on its steps. It is cut to the time that they all cover.

    A series of one whole year is repeated, date by date.
    """
    if not sources:
        return trace
    read = _read({key: source for key, source in sources.items() if source.file}, folder)
    for name, values, grid in read.values():
        if calendar_profile(values, grid) is None:
            trace = _cut(trace, grid, name)
    target = _grid_of(trace)
    series, yearly = {}, dict[str, Yearly]()
    for key, (_, values, grid) in read.items():
        if grid.covers(target):
            series[key] = _within(values, resample(values, grid, target))
        else:
            yearly[key] = _Yearly(sources[key], folder, calendar_profile(values, grid), grid)
    yearly |= {key: _Yearly(source, folder) for key, source in sources.items() if source.months}
    return with_yearly(trace.with_series(series), yearly)


@dataclass(frozen=True, eq=False)
class _Yearly:
    """Twelve monthly values, or else the `calendar_profile` of a file that covers `grid`."""

    source: NamedSeries
    folder: Path
    profile: Floats | None = None
    grid: TimeGrid | None = None

    def values(self, clock_hours: float, steps: int, step_hours: float) -> Floats:
        target = TimeGrid(round(clock_hours * 3600), round(step_hours * 3600), steps)
        if self.profile is not None and self.grid is not None:
            return _within(self.profile, repeat_profile(self.profile, self.grid, target))
        # A step belongs to the month that holds its middle.
        first, last = np.array([target.first, target.end], "datetime64[s]").astype("datetime64[M]")
        months = np.arange(first, last + 2)
        middle = target.first + target.step // 2
        edges = -((middle - months.astype("datetime64[s]").astype(np.int64)) // target.step)
        values = np.array(self.source.months)[months[:-1].astype(np.int64) % 12]
        return np.repeat(values, np.diff(edges.clip(0, steps)))

    def table(self, new_folder: Path) -> dict[str, Any]:
        return self.source.table(self.folder, new_folder)


def _read(
    sources: Mapping[str, NamedSeries], folder: Path
) -> dict[str, tuple[str, Floats, TimeGrid]]:
    """All at once, so that a file with many of them is opened once."""
    if not sources:
        return {}
    from ..reading.reader import read_sources

    found = read_sources(list(sources.values()), folder, [f"Series {key!r}" for key in sources])
    read = {}
    for (key, source), series in zip(sources.items(), found, strict=True):
        name = f"{source.file[0]}, column {series.column!r}"
        read[key] = name, source.checked(series, name), TimeGrid.of(series)
    return read


def _within(values: Floats, laid: Floats) -> Floats:
    return laid.clip(values.min(), values.max())  # which only rounding could pass


def _grid_of(trace: Trace) -> TimeGrid:
    first = round((trace.start - EPOCH).total_seconds())
    return TimeGrid(first, round(trace.step_hours * 3600), len(trace))


def _cut(trace: Trace, grid: TimeGrid, name: str) -> Trace:
    whole = _grid_of(trace)
    if grid.covers(whole):
        return trace
    first = max(0, -((whole.first - grid.first) // whole.step))
    stop = min(whole.count, (grid.end - whole.first) // whole.step)
    if first >= stop:
        raise InputError(
            f"{name} covers {grid}, and the trace covers {whole} (UTC). Use data for the same "
            "period, or one whole year, which is then repeated."
        )
    trace = trace.sliced(first, stop)
    warn(f"The trace is cut to {_grid_of(trace)} (UTC), since {name} covers {grid}.")
    return trace


def _time_of(series: Series, step: int) -> str:
    seconds = round(series.start.timestamp() + step * series.step_hours * 3600)
    return f"{np.datetime64(seconds, 's')} UTC"
