"""From the series that a scenario names to values on one grid of steps.

Demand and generation, or a ready residual, make the trace. Named series then go with it, step for
step: a store's inflow, or a generator's availability.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...compute.arrays import Floats
from ...fileio.errors import InputError, about, warn
from ...fileio.toml_tables import SettingsTable
from ..calendars import DAY, STEPS_A_YEAR, steps_a_year
from ..trace import DEMAND, HOURS_PER_YEAR, CalendarSeries, Trace, with_yearly
from .alignment import TimeGrid, YearProfile, check_values, common_grid, resample
from .series import (
    Series,
    SeriesSource,
    check_capacity_factors,
    check_demand,
    check_residual_name,
    move_files,
    time_of,
)

_Months = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=12, max_length=12)]
_ROUNDING = 1e-6
_WEEK_HOURS = 168
# Published systems often number their regions.
RegionName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class Demand(SeriesSource):
    """`[trace.demand]`."""

    annual_twh: Annotated[float, Field(gt=0, le=1e9)] | None = None


class Residual(SeriesSource):
    """`[trace.residual]`: a ready series. Residual *load* has `positive = "deficit"`."""

    positive: Literal["surplus", "deficit"] | None = None


class Region(SettingsTable):
    """`[[regions]]`. With neither series it is a junction, or has generation alone."""

    hints = (
        ("load", "Give it as demand = { file = ... }."),
        ("file|column|unit|twh", "That goes inside demand = { ... } or residual = { ... }."),
        ("stor|gen|wind|solar", "List that outside [[regions]], and give it the key region."),
    )

    name: RegionName
    demand: Demand | None = None
    residual: Residual | None = None

    @model_validator(mode="after")
    def _one_series(self) -> Self:
        if self.demand and self.residual:
            raise InputError("a residual already holds the demand. Remove one or the other.")
        return self


class GenerationSource(SeriesSource):
    """`[[trace.generation]]`: scaled by `share` or by `capacity_gw`, or else taken as it is.

    With `constant_gw` it is a steady output, and has no file.
    """

    file: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    name: Annotated[str, Field(min_length=1)] | None = None
    constant_gw: Annotated[float, Field(ge=0, le=1e9)] | None = None
    share: Annotated[float, Field(ge=0)] | None = None
    capacity_gw: Annotated[float, Field(ge=0, le=1e9)] | None = None
    region: RegionName | None = None

    @property
    def sizing_keys(self) -> set[str]:
        """Those given beyond the keys of this class: a scenario's, for costs and bounds."""
        return self.model_fields_set - set(GenerationSource.model_fields)

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.constant_gw is None and not self.file:
            raise InputError("file is missing. Add it; or, for a steady output, set constant_gw.")
        others = self.model_fields_set - {"constant_gw", "name", "region"} - self.sizing_keys
        if self.constant_gw is not None and others:
            raise InputError(
                f"constant_gw is a steady output, and takes no other key. Remove {min(others)}."
            )
        if self.share is not None and self.capacity_gw is not None:
            raise InputError("share and capacity_gw both set the scale. Remove one.")
        if self.sizing_keys and self.name is None:
            raise InputError('generation with a cost or bounds needs a name. Add name = "wind".')
        if self.share is not None and self.share > 10:
            raise InputError(f"share is a fraction, such as 0.8 for 80%; got {self.share:g}.")
        return self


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
        move_files(table, folder, new_folder)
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
                f"{time_of(series, int(values.argmin()))}. Correct it, or mark it as missing."
            )
        if self.annual_twh is not None:
            if not values.any():
                raise InputError(f"{name} is all zeros, so it cannot be scaled to annual_twh.")
            return _with_annual_energy(series, self.annual_twh)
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
    scale: Literal["peak"] | None = None

    def checked(self, series: Series, name: str) -> Floats:
        values = series.values
        if self.scale:
            if not values.max() > 0:
                raise InputError(f"{name} is never above zero, so it has no peak. Remove scale.")
            values = values / values.max()
        elif series.unit == "GW":
            if series.capacity_gw is None:
                raise InputError(
                    f"{name} holds power, and availability is a share from 0 to 1. Divide it by "
                    'the capacity, or by its peak with scale = "peak"; or, if it is a share '
                    'already, set unit = "capacity_factor".'
                )
            values = values / series.capacity_gw
        if (outside := np.abs(values - 0.5) > 0.5 + _ROUNDING).any():
            first = int(outside.argmax())
            raise InputError(
                f"{name}: availability must be from 0 to 1, and is {values[first]:g} at "
                f'{time_of(series, first)}. If these are percentages, set unit = "%".'
            )
        return values.clip(0, 1)


@dataclass(frozen=True, eq=False)
class Assembly:
    """Demand and generation in GW on one grid; generation is listed with its name."""

    demand: Floats
    generation: list[tuple[str, Floats]]
    start: datetime
    step_hours: float
    demand_repeated: bool
    per_gw: dict[str, Floats] = field(default_factory=dict)  # of the sources with `sizing_keys`
    homes: dict[str, str] = field(default_factory=dict)  # each source's region, if it has one
    by_region: dict[str, Floats] = field(default_factory=dict)  # its demand, or else its residual


@dataclass(frozen=True, eq=False)
class Input:
    """A series as it was read, with its name in messages.

    One year of weather is that year's alone, unless it is in weeks or months. One year of anything
    else stands for every year.
    """

    series: Series
    name: str
    is_weather: bool

    @cached_property
    def grid(self) -> TimeGrid:
        return TimeGrid.of(self.series)

    @property
    def step_hours(self) -> float:
        """Of the file's own rows."""
        period = self.series.period
        return HOURS_PER_YEAR / STEPS_A_YEAR[period] if period else self.series.step_hours

    @property
    def is_coarse(self) -> bool:
        return self.step_hours >= _WEEK_HOURS

    @cached_property
    def year(self) -> YearProfile | None:
        """None unless it is one year that may be repeated."""
        if self.is_weather and not self.is_coarse:
            return None
        return YearProfile.of(self.series.values, self.grid, self.series.period == "week")

    @property
    def coverage(self) -> str:
        return f"{self.name} covers {self.grid}"

    def with_values(self, values: Floats) -> Self:
        return replace(self, series=replace(self.series, values=values))

    def repeats(self, target: TimeGrid) -> bool:
        return not self.grid.covers(target) and self.year is not None

    def on(self, target: TimeGrid) -> Floats:
        if self.repeats(target) and self.year:
            return self.year.on(target)
        return resample(self.series.values, self.grid, target)


def _read(
    sources: Sequence[SeriesSource],
    folder: Path,
    roles: Sequence[str] = (),
    regions: Sequence[str | None] = (),
) -> list[Input]:
    """All at once, so that a file with many of them is opened once."""
    from ..reading.reader import read_sources

    return [
        Input(
            series,
            f"{source.file[0]}, column {series.column!r}"
            + (f" (region {region!r})" if region else ""),
            not isinstance(source, Demand | NamedSeries),
        )
        for source, series, region in itertools.zip_longest(
            sources, read_sources(sources, folder, roles), regions
        )
    ]


def _steps(own: list[Input], beside: Collection[Input], step_hours: float | None) -> TimeGrid:
    """The steps of a trace that is made from its `own` series, with named ones `beside` it."""
    if step_hours is None:
        fine = ([each.step_hours for each in some if not each.is_coarse] for some in (own, beside))
        step_hours = max(next(filter(None, fine), [min(e.step_hours for e in (*own, *beside))]))
    # Series of one year are repeated, so the others give the span.
    weather = [each for each in own if each.is_weather and not each.year]
    longer = [each for each in beside if each.grid.end - each.grid.first > 371 * DAY]
    dated = [each for each in own if not each.year] or longer or own[-1:]

    def shared(inputs: Iterable[Input]) -> TimeGrid:
        # The days of a month or a week do not set the phase.
        grids = [each.grid.span if each.series.period else each.grid for each in inputs]
        return common_grid(grids, step_hours)

    target = shared(weather or dated)
    dated = [
        each
        for each in (*own, *longer)
        if each in dated or (each in own and each.grid.covers(target))
    ]
    target = shared(dated)
    if target.count == 0:
        spans = "; ".join(each.coverage for each in dated)
        raise InputError(
            f"No whole step of {step_hours:g} h lies in every series: {spans} (UTC). Use data for "
            "the same period. Demand, or a series of weeks or months, may be of another year if "
            "it is one whole year."
        )
    return target


def step_keys(step_hours: float) -> dict[str, Any]:
    """For `[trace]` and each series of a written trace, whose times may not tell its step."""
    if named := [name for name, n in STEPS_A_YEAR.items() if n == steps_a_year(step_hours)]:
        return {"step": named[0]}
    return {"step_hours": step_hours} if step_hours >= _WEEK_HOURS else {}


def _warn_of_cuts(inputs: list[Input], target: TimeGrid) -> None:
    dated = [each for each in inputs if not each.repeats(target)]
    if cuts := [each.coverage for each in dated if not target.covers(each.grid)]:
        warn(f"The trace is cut to {target} (UTC), which all series share; {'; '.join(cuts)}.")


def read_residual(
    source: SeriesSource,
    folder: Path,
    positive: str | None,
    step_hours: float | None,
    beside: Collection[Input] = (),
) -> Trace:
    """The trace in one ready series, averaged to `step_hours` if that is given."""
    [read] = _read([source], folder)
    read = _as_surplus(read, positive)
    target = _steps([read], beside, step_hours)
    values = read.on(target)
    if target.a_year:
        _warn_of_cuts([read], target)
    return Trace(values, target.start, target.step_hours)


def _as_surplus(read: Input, positive: str | None) -> Input:
    values = _in_gw(read.series, read.name, "")
    if positive is None:
        check_residual_name(read.series.column, read.name)
    return read.with_values(-values) if positive == "deficit" else read


def assemble(
    regions: Sequence[Region],
    generation: Sequence[GenerationSource],
    folder: Path,
    overcapacity: float,
    step_hours: float | None,
    beside: Collection[Input] = (),
) -> Assembly:
    """Read, align and scale the parts of a trace, which the named series `beside` go with.

    One node is one region with no name. Shares are of all the regions' demand together.
    """
    own = {each.name: given for each in regions if (given := each.demand or each.residual)}
    from_files = [source for source in generation if source.file]
    roles = _roles(generation)
    read = _read(
        [*own.values(), *from_files],
        folder,
        [*(f"Region {name!r}" if name else "Demand" for name in own), *roles],
        [*own, *(source.region for source in from_files)],
    )
    wanted = {
        name: each.with_values(_scaled_demand(source, each.series, each.name))
        if isinstance(source, Demand)
        else _as_surplus(each, source.positive)
        for (name, source), each in zip(own.items(), read, strict=False)
    }
    supplies = read[len(own) :]
    target = _steps([*wanted.values(), *supplies], beside, step_hours)
    check_values(len(regions) + len(generation), target.count)
    by_region = {name: each.on(target) for name, each in wanted.items()}
    load = sum((by_region[each.name] for each in regions if each.demand), np.zeros(target.count))
    _warn_of_cuts([*wanted.values(), *supplies], target)
    _warn_of_other_years(list(wanted.values()))

    _check_shares(generation)
    supply_gw = (1 + overcapacity) * float(load.mean())
    scaled, per_gw = [], {}
    for source, supply, role in zip(from_files, supplies, roles, strict=True):
        series, name, values = supply.series, supply.name, supply.on(target)
        with about(role):
            scaled.append((series.column, values * _scale(source, series, name, values, supply_gw)))
            if source.name and source.sizing_keys:
                per_gw[source.name] = values * _per_gw(source, series, name)
    steady = [source for source in generation if not source.file]
    scaled += [("constant", np.full(target.count, source.constant_gw)) for source in steady]
    named = _named([*from_files, *steady], scaled)
    per_gw |= {s.name: np.ones(target.count) for s in steady if s.name and s.sizing_keys}
    pairs = zip(named, [*from_files, *steady], strict=True)
    homes = {name: source.region for (name, _), source in pairs if source.region}
    repeated = any(each.repeats(target) for each in wanted.values())
    return Assembly(
        load, named, target.start, target.step_hours, repeated, per_gw, homes, by_region
    )


def _warn_of_other_years(regions: list[Input]) -> None:
    first, last = min(regions, key=lambda e: e.grid.end), max(regions, key=lambda e: e.grid.first)
    # Time zones can make two different years overlap by some hours.
    if first is not last and (first.year or last.year) and first.grid.end - last.grid.first < DAY:
        warn(
            f"The regions' data are of different years: {first.coverage}, and {last.coverage} "
            "(UTC). They are matched by date, so their peaks do not coincide as they really did."
        )


def _named(
    sources: list[GenerationSource], found: list[tuple[str, Floats]]
) -> list[tuple[str, Floats]]:
    """Each series under its `name`, or else its column's, with a number if that is taken."""
    taken = Counter([DEMAND, *(source.name for source in sources if source.name)])
    if twice := [name for name, count in taken.items() if count > 1]:
        raise InputError(f"Two series have the name {twice[0]!r}. Give each generation its own.")
    named = []
    for source, (column, values) in zip(sources, found, strict=True):
        numbered = (f"{column} {k}" if k > 1 else column for k in itertools.count(1))
        name = source.name or next(name for name in numbered if name not in taken)
        taken[name] = 1
        named.append((name, values))
    return named


def _roles(generation: Sequence[GenerationSource]) -> list[str]:
    """What warnings call each source that has a file: its place in the scenario, and any name."""
    names = [source.name or " + ".join(source.columns) for source in generation]
    return [
        f"Generation {k} ({name})" if name else f"Generation {k}"
        for k, (source, name) in enumerate(zip(generation, names, strict=True), 1)
        if source.file
    ]


def _in_gw(series: Series, name: str, other_mend: str) -> Floats:
    if series.unit != "GW":
        fault = "holds capacity factors" if series.unit else "states no unit"
        raise InputError(
            f'{name} {fault}, and power is needed. Set unit (such as "MW" or "MWh"){other_mend}.'
        )
    return series.values


def _scaled_demand(source: Demand, series: Series, name: str) -> Floats:
    mean = float(series.values.mean())
    if not mean > 1e-100:
        raise InputError(f"{name}: demand must be positive on average, but its mean is {mean:g}.")
    check_demand(series, name)
    if source.annual_twh is None:
        return _in_gw(series, name, ", or annual_twh to scale it")
    return _with_annual_energy(series, source.annual_twh)


def _with_annual_energy(series: Series, annual_twh: float) -> Floats:
    hours = len(series.values) * series.step_hours
    year = hours if round(hours, 6) in (8760, 8784) else HOURS_PER_YEAR
    return series.values * (annual_twh * 1000 / year / float(series.values.mean()))


def _scale(
    source: GenerationSource, series: Series, name: str, values: Floats, supply_gw: float
) -> float:
    """What to multiply a generation series by, to have GW."""
    if source.share is not None:
        mean = float(np.mean(values))
        if not mean > 1e-100:
            raise InputError(
                f"{name} has a mean of {mean:g}, so it cannot be scaled to a share. "
                "Choose another column, or remove this entry."
            )
        return source.share * supply_gw / mean
    if source.capacity_gw is None:
        _in_gw(series, name, ", or scale it with share or capacity_gw")
        return 1.0
    if series.unit is None:
        check_capacity_factors(series.values, name)
    if series.unit != "GW":
        return source.capacity_gw
    if series.capacity_gw is None:
        raise InputError(
            f"{name} holds power, but capacity_gw multiplies capacity factors. Use share instead; "
            "or remove capacity_gw to take the power as it is; or, if it is the output of a plant "
            'of size 1, set unit = "capacity_factor".'
        )
    check_capacity_factors(series.values / series.capacity_gw, name)
    return source.capacity_gw / series.capacity_gw


def _per_gw(source: GenerationSource, series: Series, name: str) -> float:
    """What to multiply a generation series by, to have capacity factors."""
    if series.unit == "GW" and series.capacity_gw is None:
        raise InputError(
            f"{name} holds power, and a cost or a bound is for its capacity. Give capacity "
            'factors; or, if it is the output of a plant of size 1, set unit = "capacity_factor".'
        )
    one = source.model_copy(update={"share": None, "capacity_gw": 1.0})
    return _scale(one, series, name, series.values, 0.0)


def _check_shares(generation: Sequence[GenerationSource]) -> None:
    shares = [source.share for source in generation if source.share is not None]
    if 0 < len(shares) == len(generation) and not math.isclose(sum(shares), 1, abs_tol=0.011):
        warn(
            f"The generation shares add up to {sum(shares):g}, not 1, so mean generation is "
            f"{sum(shares):g} x (1 + overcapacity) x mean demand."
        )


def read_named(sources: Mapping[str, NamedSeries], folder: Path) -> dict[str, Input]:
    """Those that have a file, each in its kind's own unit."""
    filed = {key: source for key, source in sources.items() if source.file}
    roles = [f"Series {key!r}" for key in filed]
    inputs = _read(list(filed.values()), folder, roles) if filed else []
    return {
        key: each.with_values(filed[key].checked(each.series, each.name))
        for key, each in zip(filed, inputs, strict=True)
    }


def with_named_series(
    trace: Trace,
    sources: Mapping[str, NamedSeries],
    folder: Path,
    read: Mapping[str, Input] | None = None,
) -> Trace:
    """The trace with these series on its steps. It is cut to the time that they all cover.

    A series of one whole year is repeated, date by date. `read` is from `read_named`.
    """
    if not sources:
        return trace
    check_values(len(sources), len(trace))
    read = read or read_named(sources, folder)
    for each in read.values():
        if each.year is None:
            trace = _cut(trace, each.grid, each.name)
    target = TimeGrid.of(trace)
    series, yearly = {}, dict[str, CalendarSeries]()
    for key, each in read.items():
        if each.repeats(target) and each.year:
            yearly[key] = _RepeatedYear(sources[key], folder, each.year)
        else:
            series[key] = _within(each.series.values, each.on(target))
    for key, source in sources.items():
        if source.months:
            yearly[key] = _RepeatedYear(source, folder, YearProfile.of_months(source.months))
    return with_yearly(trace.with_series(series), yearly)


@dataclass(frozen=True, eq=False)
class _RepeatedYear:
    """Twelve monthly values, or one year from a file."""

    source: NamedSeries
    folder: Path
    year: YearProfile

    def values(self, clock_hours: float, steps: int, step_hours: float) -> Floats:
        target = TimeGrid.at(clock_hours, steps, step_hours)
        if self.source.file or target.step > DAY:
            return _within(self.year.values, self.year.on(target))
        # A step belongs to the month that holds its middle.
        first, last = np.array([target.first, target.end], "datetime64[s]").astype("datetime64[M]")
        months = np.arange(first, last + 2)
        middle = target.first + target.step // 2
        edges = -((middle - months.astype("datetime64[s]").astype(np.int64)) // target.step)
        values = np.array(self.source.months)[months[:-1].astype(np.int64) % 12]
        return np.repeat(values, np.diff(edges.clip(0, steps)))

    def table(self, new_folder: Path) -> dict[str, Any]:
        return self.source.table(self.folder, new_folder)


def _within(values: Floats, laid: Floats) -> Floats:
    return laid.clip(values.min(), values.max())  # which only rounding could pass


def _cut(trace: Trace, grid: TimeGrid, name: str) -> Trace:
    whole = TimeGrid.of(trace)
    if grid.covers(whole):
        return trace
    if not (kept := whole.inside(grid)):
        raise InputError(
            f"{name} covers {grid}, and the trace covers {whole} (UTC). Use data for the same "
            "period, or one whole year, which is then repeated."
        )
    trace = trace.sliced(kept.start, kept.stop)
    warn(f"The trace is cut to {TimeGrid.of(trace)} (UTC), since {name} covers {grid}.")
    return trace
