"""The inputs of a step: all that happens to a system, whatever its policy does.

Beside the residual, a step has a row of *columns*: what each generator can give, and then each
store's inflow. No action changes an outage, so outages are inputs too. Envs, rollouts, learners,
linear programmes and JAX all build the row from `columns_of`, and split it with `supply_from`. So
another kind of input, such as a line's capacity or a second region's residual, is more columns.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...fileio.errors import InputError
from ...traces.weather import Record
from .generators import Generator
from .physics import AnySupply, Supply, TermedSupply
from .stores import Fleet


class InputColumn(NamedTuple):
    """One input: a power, times any series, times the share of any units that work."""

    name: str  # in an observation
    key: str  # in a message
    gw: float
    series: str | None = None
    owner: Generator | None = None  # whose units may fail
    is_share: bool = False  # whether its series, and its observation, are shares of `gw`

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
        if name not in series:
            raise InputError(
                f"{column.key} is the series {name!r}, and the weather has no such series. Add it, "
                f"as in trace.with_series({{{name!r}: values}})."
            )
        low, high = series[name].min(), series[name].max()
        if low < 0 or (column.is_share and high > 1):
            rule = "from 0 to 1" if column.is_share else "zero or more"
            raise InputError(f"{column.key} must be {rule}, and runs from {low:g} to {high:g}.")


def supply_from(fleet: Fleet, row: Any, step_hours: float) -> AnySupply:
    """From columns in GWh, on the last axis of an array of any library."""
    count = len(fleet.generators)
    return supply_with(fleet, row[..., :count], row[..., count:], step_hours)


def supply_with(fleet: Fleet, available: Any, inflow: Any, step_hours: float) -> AnySupply:
    """From the two parts of such a row."""
    if not fleet._has_terms:
        return Supply(available, fleet.log_prices, inflow)
    count = len(fleet.generators)
    least, prices = fleet._minimums_gw * step_hours, fleet._plant_prices[count:]
    of_stores = least[count:], fleet._burning, prices, fleet._plant_log_prices[count:]
    return TermedSupply(available, fleet.log_prices, inflow, least[:count], *of_stores)


def row_of(supply: AnySupply, batch: tuple[int, ...]) -> Floats:
    """Undoes `supply_from`, with a row for each of a batch of steps."""
    parts = supply.available, supply.inflow
    return np.concatenate([np.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)


class InputTable(NamedTuple):
    """The inputs of many steps, in GWh, with time as the first axis."""

    surplus: Floats
    available: Floats  # from each generator
    inflow: Floats  # to each store

    @classmethod
    def of(cls, fleet: Fleet, surplus: Floats, rows: Floats) -> "InputTable":
        """For stores alone, the rows need no columns."""
        rows = np.zeros((len(rows), len(fleet))) if fleet.stores_alone else rows
        return cls(surplus, *np.split(rows, [len(fleet.generators)], axis=1))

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
