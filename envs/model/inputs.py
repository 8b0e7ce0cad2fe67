"""The inputs of a step: all that happens to a system, whatever its policy does.

Beside the residual, a step has a row of *columns*: what each generator can give, what each line can
carry, each region's own residual, and each store's inflow. No action changes an outage, so outages
are inputs too. Envs, rollouts, learners, linear programmes and JAX all build the row from
`columns_of`, and split it with `supply_from`.
"""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...fileio.errors import InputError
from ...traces.trace import region_series
from ...traces.weather import Record
from .generators import Generator
from .lines import Line
from .physics import AnySupply, Supply, TermedSupply, grid_in
from .regional import Grid
from .stores import Fleet


class InputColumn(NamedTuple):
    """One input: a power, times any series, times the share of any units that work."""

    name: str  # in an observation
    key: str  # in a message
    gw: float
    series: str | None = None
    owner: Generator | Line | None = None  # whose units may fail
    is_share: bool = False  # whether its series, and its observation, are shares of `gw`
    is_signed: bool = False  # whether it may be negative

    @property
    def is_observed(self) -> bool:
        return self.is_share or self.gw > 0

    @property
    def units(self) -> int:
        return self.owner.units if self.owner else 1

    @property
    def outage_rate(self) -> float:
        return self.owner.forced_outage_rate if self.owner else 0.0


def columns_of(fleet: Fleet) -> list[InputColumn]:
    columns = []
    for each in fleet.generators:
        names = f"available:{each.name}", f"Generator {each.name!r}: availability"
        columns.append(
            InputColumn(*names, each.capacity_gw, each.availability, each, is_share=True)
        )
    for line in fleet.lines:
        names = f"available:{line.name}", f"Line {line.name!r}: availability"
        gw = max(line._both_ways_gw)
        columns.append(InputColumn(*names, gw, line.availability, line, is_share=True))
    for region in fleet.regions:
        names = f"residual:{region}", f"The residual of region {region!r}"
        columns.append(InputColumn(*names, 1.0, region_series(region), is_signed=True))
    for store in fleet:
        names = f"inflow:{store.name}", f"Store {store.name!r}: inflow"
        gw = store.inflow_gw if store.inflow is None else 1.0
        columns.append(InputColumn(*names, gw, store.inflow))
    return columns


def check_series(fleet: Fleet, series: Mapping[str, Floats]) -> None:
    """Refuse a fleet that names a series which is not there, or is out of its range."""
    for column in columns_of(fleet):
        if (name := column.series) is None:
            continue
        if column.is_signed and name not in series:
            raise InputError(
                f"{column.key} is not in the weather. Give every region's, as in "
                'Trace.from_regions({"north": values, ...}), with 0 for a junction.'
            )
        if name not in series:
            raise InputError(
                f"{column.key} is the series {name!r}, and the weather has no such series. Add it, "
                f"as in trace.with_series({{{name!r}: values}})."
            )
        if column.is_signed:
            continue
        low, high = series[name].min(), series[name].max()
        if low < 0 or (column.is_share and high > 1):
            rule = "from 0 to 1" if column.is_share else "zero or more"
            raise InputError(f"{column.key} must be {rule}, and runs from {low:g} to {high:g}.")


def check_regions_add_up(fleet: Fleet, total_gw: Floats, series: Mapping[str, Floats]) -> None:
    """A step reads each region's residual, and all else reads the total, so the two must agree."""
    own = [series[region_series(region)] for region in fleet.regions]
    if own and np.any(np.abs(sum(own) - total_gw) > 1e-9 * (1 + sum(map(np.abs, own)))):
        raise InputError(
            f"The residuals of the regions {', '.join(map(repr, fleet.regions))} do not add up to "
            "the trace. Build it with Trace.from_regions, from just the fleet's regions."
        )


def split_row(fleet: Fleet, row: Any) -> tuple[Any, Any, Any, Any]:
    """The columns of the generators, the lines, the regions and the stores."""
    a, b, c = accumulate(map(len, (fleet.generators, fleet.lines, fleet.regions)))
    return row[..., :a], row[..., a:b], row[..., b:c], row[..., c:]


def supply_from(fleet: Fleet, row: Any, step_hours: float) -> AnySupply:
    """From columns in GWh, on the last axis of an array of any library."""
    available, lines, residuals, inflow = split_row(fleet, row)
    return supply_with(fleet, available, inflow, step_hours, lines, residuals)


def supply_with(
    fleet: Fleet, available: Any, inflow: Any, step_hours: float, *of_regions: Any
) -> AnySupply:
    """From the parts of such a row. Only regions need the lines' part, and then their own."""
    if not fleet._has_terms and not fleet.regions:
        return Supply(available, fleet.log_prices, inflow)
    count, grid = (
        len(fleet.generators),
        Grid(fleet._network, *of_regions) if fleet.regions else None,
    )
    least, prices = fleet._minimums_gw * step_hours, fleet._plant_prices[count:]
    of_stores = least[count:], fleet._burning, prices, fleet._plant_log_prices[count:]
    return TermedSupply(available, fleet.log_prices, inflow, least[:count], *of_stores, grid)


def row_of(supply: AnySupply, batch: tuple[int, ...]) -> Floats:
    """Undoes `supply_from`, with a row for each of a batch of steps."""
    grid = grid_in(supply)
    parts = supply.available, *((grid.lines, grid.residuals) if grid else ()), supply.inflow
    return np.concatenate([np.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)


class InputTable(NamedTuple):
    """The inputs of many steps, in GWh, with time as the first axis."""

    surplus: Floats
    available: Floats  # from each generator
    inflow: Floats  # to each store
    lines: Floats  # times `Network.shares`, what each can carry forward and back
    residuals: Floats  # of each region, which add up to the surplus

    @classmethod
    def of(cls, fleet: Fleet, surplus: Floats, rows: Floats) -> "InputTable":
        """For stores alone, the rows need no columns."""
        rows = np.zeros((len(rows), len(fleet))) if fleet.stores_alone else rows
        available, lines, residuals, inflow = split_row(fleet, rows)
        return cls(surplus, available, inflow, lines, residuals)

    def supply(self, fleet: Fleet, step_hours: float) -> AnySupply:
        of_regions = self.lines, self.residuals
        return supply_with(fleet, self.available, self.inflow, step_hours, *of_regions)

    @property
    def margin(self) -> Floats:
        """The surplus, and all that can be had beside the stores."""
        margin: Floats = self.surplus + self.available.sum(axis=1)
        return margin


def series_factors(columns: list[InputColumn], series: Mapping[str, Floats], steps: int) -> Floats:
    """(steps, columns): the value of each column's series, or 1 if it has none among these."""
    factors = np.ones((steps, len(columns)))
    for k, column in enumerate(columns):
        if column.series is not None and column.series in series:
            factors[:, k] = series[column.series]
    return factors


def mean_inputs(fleet: Fleet, record: Record) -> InputTable:
    """The record, with each generator at its capacity less its mean outage."""
    check_series(fleet, record.series)
    columns, hours = columns_of(fleet), record.step_hours
    means_gw = np.array([column.gw * (1 - column.outage_rate) for column in columns])
    rows = means_gw * series_factors(columns, record.series, len(record.pool)) * hours
    return InputTable.of(fleet, record.pool * hours, rows)
