"""From the series that a scenario names to aligned power in GW."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...compute.arrays import Floats
from ...fileio.data_warnings import about, warn
from ...fileio.errors import InputError
from ..parts import DEMAND
from ..trace import HOURS_PER_YEAR, Trace
from . import plausibility
from .alignment import (
    TimeGrid,
    calendar_profile,
    check_values,
    common_grid,
    repeat_profile,
    resample,
)
from .series import Series, SeriesSource


class Demand(SeriesSource):
    """`[trace.demand]`."""

    annual_twh: Annotated[float, Field(gt=0, le=1e9)] | None = None


class Generation(SeriesSource):
    """`[[trace.generation]]`: scaled by `share` or by `capacity_gw`, or else taken as it is.

    With `constant_gw` it is a steady output, and has no file.
    """

    file: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    name: Annotated[str, Field(min_length=1)] | None = None
    constant_gw: Annotated[float, Field(ge=0, le=1e9)] | None = None
    share: Annotated[float, Field(ge=0)] | None = None
    capacity_gw: Annotated[float, Field(ge=0, le=1e9)] | None = None

    @property
    def sizing_keys(self) -> set[str]:
        """Those given beyond the keys of this class: a scenario's, for costs and bounds."""
        return self.model_fields_set - set(Generation.model_fields)

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.constant_gw is None and not self.file:
            raise InputError("file is missing. Add it; or, for a steady output, set constant_gw.")
        others = self.model_fields_set - {"constant_gw", "name"} - self.sizing_keys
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


@dataclass(frozen=True, eq=False)
class Assembly:
    """Demand and generation in GW on one grid; generation is listed with its name."""

    demand: Floats
    generation: list[tuple[str, Floats]]
    start: datetime
    step_hours: float
    demand_repeated: bool
    per_gw: dict[str, Floats] = field(default_factory=dict)  # of the sources with `sizing_keys`


def read_residual(
    source: SeriesSource, folder: Path, positive: str | None, step_hours: float | None
) -> Trace:
    """The trace in one ready series, averaged to `step_hours` if that is given."""
    [series] = _read([source], folder)
    name = _name(source, series)
    values, grid = _in_gw(series, name, ""), TimeGrid.of(series)
    if positive is None:
        plausibility.check_residual_name(series.column, name)
    target = _target([grid], [name], step_hours or series.step_hours)
    values = resample(values, grid, target)
    return Trace(-values if positive == "deficit" else values, target.start, target.step / 3600)


def assemble(
    demand: Demand,
    generation: Sequence[Generation],
    folder: Path,
    overcapacity: float,
    step_hours: float | None,
) -> Assembly:
    """Read, align and scale the parts of a trace."""
    from_files = [source for source in generation if source.file]
    sources = [demand, *from_files]
    roles = ["Demand", *_roles(generation)]
    found = _read(sources, folder, roles)
    names = [_name(source, series) for source, series in zip(sources, found, strict=True)]
    grids = [TimeGrid.of(series) for series in found]
    step_hours = step_hours or max(series.step_hours for series in found)

    load = _scaled_demand(demand, found[0], names[0])
    target = _target(grids[1:] or grids, names[1:] or names, step_hours)
    check_values(1 + len(generation), target.count)
    profile = None if grids[0].covers(target) else calendar_profile(load, grids[0])
    if profile is None:
        target = _target(grids, names, step_hours)
        load = resample(load, grids[0], target)
    else:
        load = repeat_profile(profile, grids[0], target)
    first_cut = 0 if profile is None else 1
    _report_cuts(grids[first_cut:], names[first_cut:], target)

    _check_shares(generation)
    supply_gw = (1 + overcapacity) * float(load.mean())
    scaled, per_gw = [], {}
    each = zip(from_files, found[1:], names[1:], grids[1:], roles[1:], strict=True)
    for source, series, name, grid, role in each:
        values = resample(series.values, grid, target)
        with about(role):
            scaled.append((series.column, values * _scale(source, series, name, values, supply_gw)))
            if source.name and source.sizing_keys:
                per_gw[source.name] = values * _per_gw(source, series, name)
    steady = [source for source in generation if not source.file]
    scaled += [("constant", np.full(target.count, source.constant_gw)) for source in steady]
    named = _named([*from_files, *steady], scaled)
    per_gw |= {s.name: np.ones(target.count) for s in steady if s.name and s.sizing_keys}
    return Assembly(load, named, target.start, target.step / 3600, profile is not None, per_gw)


def _named(sources: list[Generation], found: list[tuple[str, Floats]]) -> list[tuple[str, Floats]]:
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


def _roles(generation: Sequence[Generation]) -> list[str]:
    """What warnings call each that has a file: its place in the scenario, and any name."""
    names = [source.name or " + ".join(source.columns) for source in generation]
    return [
        f"Generation {k}" + f" ({name})" * bool(name)
        for k, (source, name) in enumerate(zip(generation, names, strict=True), 1)
        if source.file
    ]


def _read(sources: Sequence[SeriesSource], folder: Path, roles: Sequence[str] = ()) -> list[Series]:
    from ..reading.reader import read_sources

    return read_sources(sources, folder, roles)


def _name(source: SeriesSource, series: Series) -> str:
    return f"{source.file[0]}, column {series.column!r}"


def _target(grids: list[TimeGrid], names: list[str], step_hours: float) -> TimeGrid:
    target = common_grid(grids, round(step_hours * 3600))
    if target.count == 0:
        spans = "; ".join(f"{name} covers {grid}" for name, grid in zip(names, grids, strict=True))
        raise InputError(
            f"No whole step of {step_hours:g} h lies in every series: {spans} (UTC). Use data for "
            "the same period. Demand alone may be of another year, if it is one whole year."
        )
    return target


def _report_cuts(grids: list[TimeGrid], names: list[str], target: TimeGrid) -> None:
    cut = [
        f"{name} covers {grid}"
        for name, grid in zip(names, grids, strict=True)
        if not target.covers(grid)
    ]
    if cut:
        message = f"The trace is cut to {target} (UTC), which all series share; {'; '.join(cut)}."
        warn(message)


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
    plausibility.check_demand(series, name)
    if source.annual_twh is None:
        return _in_gw(series, name, ", or annual_twh to scale it")
    hours = len(series.values) * series.step_hours
    year = hours if round(hours, 6) in (8760, 8784) else HOURS_PER_YEAR
    return series.values * (source.annual_twh * 1000 / year / mean)


def _scale(
    source: Generation, series: Series, name: str, values: Floats, supply_gw: float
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
        plausibility.check_capacity_factors(series.values, name)
    if series.unit != "GW":
        return source.capacity_gw
    if series.capacity_gw is None:
        raise InputError(
            f"{name} holds power, but capacity_gw multiplies capacity factors. Use share instead; "
            "or remove capacity_gw to take the power as it is; or, if it is the output of a plant "
            'of size 1, set unit = "capacity_factor".'
        )
    plausibility.check_capacity_factors(series.values / series.capacity_gw, name)
    return source.capacity_gw / series.capacity_gw


def _per_gw(source: Generation, series: Series, name: str) -> float:
    """What to multiply a generation series by, to have capacity factors."""
    if series.unit == "GW" and series.capacity_gw is None:
        raise InputError(
            f"{name} holds power, and a cost or a bound is for its capacity. Give capacity "
            'factors; or, if it is the output of a plant of size 1, set unit = "capacity_factor".'
        )
    one = source.model_copy(update={"share": None, "capacity_gw": 1.0})
    return _scale(one, series, name, series.values, 0.0)


def _check_shares(generation: Sequence[Generation]) -> None:
    shares = [source.share for source in generation if source.share is not None]
    if 0 < len(shares) == len(generation) and not math.isclose(sum(shares), 1, abs_tol=0.011):
        warn(
            f"The generation shares add up to {sum(shares):g}, not 1, so mean generation is "
            f"{sum(shares):g} x (1 + overcapacity) x mean demand."
        )
