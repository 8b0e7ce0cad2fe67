"""Generators and inflow through a run: their constants, their state, and each step's `Supply`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined
from ...compute.simd import Layout, Pack, bank_at, gather, spread
from ...fileio.errors import InputError
from ...traces.parts import Parts
from ...traces.weather import WeatherYear
from ..model.scenario import check_series
from ..model.stores import Fleet
from .outages import Outages, change_units, new_outages
from .supply import Supply, running_cost

# The rows of `Plant.rows`: these for each generator, then these for each store, then the cost.
_WORKING, _UNIT_GWH, _ORDER, _PRICES, _LOG_PRICES, _AVAILABLE, _GENERATED, _OF_GENERATOR = range(8)
_INFLOW_GWH, _INFLOW, _OVERFLOW, _WATER_SPILLED, _OF_STORE = range(5)
_STEADY = -1


class Plant(NamedTuple):
    """Kernels take it with a `Layout` of its generators; for stores alone, both are None."""

    rows: Floats  # (blocks, rows x lanes)
    outages: Outages
    series: Floats  # those that the fleet names, end to end, each step for step with the pool
    sources: Ints  # where each generator's series begins, and then each store's


class SupplyTable(NamedTuple):
    """For steps that are tried, and not run in turn: a row that holds each one's `Supply`."""

    rows: Floats
    generators: Layout


def supply_table(fleet: Fleet, available: Floats, inflow: Floats, width: int = 1) -> Any:
    """From a row of GWh for each step. It is None for stores alone."""
    if fleet.stores_alone:
        return None
    constants, count = _constants(fleet, 1.0), len(fleet.generators)
    rows = Layout(0, width).rows(len(available), len(constants))
    rows[:] = constants[:, None]
    rows[:, _AVAILABLE * count :][:, :count] = available[..., None]
    rows[:, _OF_GENERATOR * count + _INFLOW * len(fleet) :][:, : len(fleet)] = inflow[..., None]
    return SupplyTable(rows.reshape(len(rows), -1), Layout(count, width))


def new_plant(
    fleets: Sequence[Fleet],
    series: Mapping[str, Floats],
    step_hours: float,
    seed: int,
    streams: Ints,
) -> Plant:
    """At step 0. `streams` is (blocks, lanes), and `fleets` has one for each lane or one for all.

    Lanes past the last fleet repeat it. The fleets may differ in sizes and in prices.
    """
    first, (blocks, width) = fleets[0], streams.shape
    distinct = {id(fleet): fleet for fleet in fleets}
    if len({makeup(fleet) for fleet in distinct.values()}) > 1:
        raise InputError(
            "Fleets that run side by side must have the same generators, in the same order of "
            "cost, and the same series. They may differ in size."
        )
    check_series(first, series)
    constants = {key: _constants(fleet, step_hours) for key, fleet in distinct.items()}
    by_lane = np.array([constants[id(fleet)] for fleet in fleets])
    lanes = np.minimum(np.arange(blocks * width), len(fleets) - 1).reshape(blocks, width)
    rows = Layout(0, width).rows(blocks, by_lane.shape[1])
    rows[:] = by_lane[lanes].swapaxes(1, 2)
    rows = rows.reshape(blocks, -1)
    outages = new_outages(first.generators, step_hours, seed, streams, rows)
    return Plant(rows, outages, *_laid(first, series))


def with_series(plant: Plant, fleet: Fleet, series: Mapping[str, Floats]) -> Plant:
    """The same plant, on other weather."""
    return Plant(plant.rows, plant.outages, *_laid(fleet, series))


def _laid(fleet: Fleet, series: Mapping[str, Floats]) -> tuple[Floats, Ints]:
    wanted = _series_names(fleet)
    names = [name for name in dict.fromkeys(wanted) if name is not None]
    sources = [_STEADY if n is None else names.index(n) * len(series[n]) for n in wanted]
    return np.concatenate([np.empty(0), *(series[n] for n in names)]), np.array(sources, np.int64)


def less_yearly(series: Parts) -> dict[str, Floats]:
    """With ones for those that the calendar fixes, which `yearly_factors` then scale."""
    return {**series, **{name: np.ones(len(series[name])) for name in series.yearly}}


def yearly_factors(fleet: Fleet, series: Parts, leg: WeatherYear, step_hours: float) -> Floats:
    """(generators and then stores, steps) on the leg's own dates; or empty, if none is fixed."""
    if not series.yearly:
        return np.empty((0, 0))
    on_dates, ones = series.on_dates(leg.clock_hours, leg.steps, step_hours), np.ones(leg.steps)
    return np.array([on_dates.get(name or "", ones) for name in _series_names(fleet)])


def _series_names(fleet: Fleet) -> tuple[str | None, ...]:
    return (*(each.availability for each in fleet.generators), *(each.inflow for each in fleet))


def makeup(fleet: Fleet) -> tuple[Any, ...]:
    """What fleets must share to run side by side."""
    failures = ((g.name, g.units, g.forced_outage_rate, g.repair_hours) for g in fleet.generators)
    return *failures, tuple(np.argsort(fleet.prices, kind="stable")), _series_names(fleet)


def _constants(fleet: Fleet, step_hours: float) -> Floats:
    of_generator = np.zeros((_OF_GENERATOR, len(fleet.generators)))
    of_generator[_UNIT_GWH] = [g.capacity_gw / g.units * step_hours for g in fleet.generators]
    of_generator[_PRICES], of_generator[_LOG_PRICES] = fleet.prices, fleet.log_prices
    of_generator[_ORDER] = np.argsort(fleet.prices, kind="stable")
    of_store = np.zeros((_OF_STORE, len(fleet)))
    of_store[_INFLOW_GWH] = [(s.inflow_gw if s.inflow is None else 1) * step_hours for s in fleet]
    return np.concatenate([of_generator.ravel(), of_store.ravel(), [0.0]])


def inputs_at(plant: Plant, width: int, places: Ints) -> tuple[Floats, Floats]:
    """What `begin_step` sets, as (lanes, generators) and (lanes, stores), for the first lanes.

    `places` is where each of those is in the pool.
    """
    count, by_block = len(plant.outages.waits), plant.rows.reshape(len(plant.rows), -1, width)
    rows = by_block.swapaxes(1, 2).reshape(-1, by_block.shape[1])[: len(places)]
    working, unit_gwh = (rows[:, k * count :][:, :count] for k in (_WORKING, _UNIT_GWH))
    inflow = rows[:, _OF_GENERATOR * count :][:, : len(plant.sources) - count]
    inputs, varying = np.hstack([working * unit_gwh, inflow]), plant.sources != _STEADY
    inputs[:, varying] *= plant.series[plant.sources[varying] + places[:, None]]
    return inputs[:, :count], inputs[:, count:]


def take_running_cost(plant: Plant, width: int) -> Floats:
    """Each lane's sum of `running_cost` since this was last called."""
    costs = plant.rows[:, -width:].flatten()
    plant.rows[:, -width:] = 0.0
    return costs


@inlined
def read_pool(layout: Any, pool: Any, firsts: Ints, block: int, offset: int) -> Pack:
    """`pool[firsts + offset]`, where `firsts` has a place for every lane, or one for all."""
    if len(firsts) == 1:
        return spread(layout, pool[firsts[0] + offset])
    return gather(layout, pool, firsts, block, offset)


@inlined
def supply_of(plant: Any, layout: Any, generators: Any, block: int) -> Any:
    """A block's `Supply`, or None."""
    if plant is None:
        return None
    rows, count, n = plant.rows[block], len(generators), len(layout)
    return Supply(
        order=bank_at(generators, rows, _ORDER * count),
        prices=bank_at(generators, rows, _PRICES * count),
        log_prices=bank_at(generators, rows, _LOG_PRICES * count),
        available=bank_at(generators, rows, _AVAILABLE * count),
        generated=bank_at(generators, rows, _GENERATED * count),
        inflow=bank_at(layout, rows, _OF_GENERATOR * count + _INFLOW * n),
        overflow=bank_at(layout, rows, _OF_GENERATOR * count + _OVERFLOW * n),
        water_spilled=bank_at(layout, rows, _OF_GENERATOR * count + _WATER_SPILLED * n),
    )


@inlined
def supply_at(table: Any, layout: Any, row: int) -> Any:
    """The same from a `SupplyTable`."""
    if table is None:
        return None
    return supply_of(table, layout, table.generators, row)


@inlined
def begin_step(plant: Any, supply: Any, firsts: Ints, block: int, offset: int) -> None:
    """Set what is available, and the inflow, at this place in the pool."""
    if plant is None:
        return
    rows, available, inflow = plant.rows[block], supply.available, supply.inflow
    count, series, sources = len(available), plant.series, plant.sources
    working = bank_at(available, rows, _WORKING * count)
    unit_gwh = bank_at(available, rows, _UNIT_GWH * count)
    for k in range(count):
        available[k] = working[k] * unit_gwh[k]
        if sources[k] != _STEADY:
            available[k] *= read_pool(available, series, firsts, block, sources[k] + offset)
    inflow_gwh = bank_at(inflow, rows, _OF_GENERATOR * count + _INFLOW_GWH * len(inflow))
    for i in range(len(inflow)):
        inflow[i] = inflow_gwh[i]
        if sources[count + i] != _STEADY:
            inflow[i] *= read_pool(inflow, series, firsts, block, sources[count + i] + offset)


@inlined
def apply_yearly(supply: Any, factors: Floats, step: int) -> None:
    """Scale what `begin_step` set by this step's `yearly_factors`."""
    if supply is None:
        return
    if len(factors):
        count = len(supply.available)
        for k in range(count):
            supply.available[k] *= factors[k, step]
        for i in range(len(supply.inflow)):
            supply.inflow[i] *= factors[count + i, step]


@inlined
def end_step(plant: Any, supply: Any, block: int, step: int) -> None:
    """Add up the cost of step number `step`, and let units fail or return for the next."""
    if plant is None:
        return
    rows = plant.rows[block]
    last = _OF_GENERATOR * len(supply.available) + _OF_STORE * len(supply.inflow)
    cost = bank_at(supply.available, rows, last)
    cost[0] += running_cost(supply)
    change_units(plant.outages, block, step + 1, rows)
