"""A policy through every season from given levels, and through the present step."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.progress import Advance, silent
from ...compute.workers import Workers
from ...envs.model.inputs import InputColumn, columns_of, supply_from
from ...envs.model.observations import State, calendar, with_supply
from ...envs.model.physics import AnySupply, system_step
from ...envs.model.stores import Fleet
from ...policies.interface import Policy, decide, program_of
from ...policies.values.interface import log_values_in
from ..simulation import accounts
from ..simulation.batch import WIDTH, Batch
from .weather import Seasons

_MOST_AT_ONCE, _MOST_NUMBERS = 1024, 8_000_000
_SEASONS_CONSULTED = 256


class SeasonRuns(NamedTuple):
    """What happened in each season. The last axis is the season."""

    unserved_gwh: Floats
    hours_short: Floats
    delivered_gwh: Floats  # (generators and then stores, seasons)
    lowest_gwh: Floats  # (stores, seasons)
    levels_gwh: Floats  # (edges, stores, seasons)
    uses: Floats  # (years of the record, seasons)
    region_unserved_gwh: Floats  # (regions, seasons), as is the next
    region_hours_short: Floats
    line_hours_at_limit: Floats


def one_at_a_time(policy: Policy, fleet: Fleet) -> bool:
    """Whether it runs in Python and may remember, so that each season needs a run of its own."""
    return not policy.batched and program_of(policy, fleet) is None


def run_seasons(
    fleet: Fleet,
    policy: Policy,
    seasons: Seasons,
    levels_gwh: Floats,
    edges: Ints,
    workers: Workers,
    advance: Advance = silent,
) -> SeasonRuns:
    """Run every season from these levels, and record the levels as each step in `edges` begins."""
    numbers = seasons.numbers + 6 * sum(each.units for each in fleet._in_units)
    if forecaster := seasons.forecaster:
        numbers += (forecaster.stages[-1] + 1) * (seasons.period.steps + forecaster.horizon)
    size = int(np.clip(_MOST_NUMBERS // numbers // WIDTH * WIDTH, WIDTH, _MOST_AT_ONCE))
    size = 1 if one_at_a_time(policy, fleet) else size
    groups = [range(seasons.streams)[k : k + size] for k in range(0, seasons.streams, size)]
    tasks = [partial(_run, fleet, policy, seasons, levels_gwh, edges, group) for group in groups]
    parts = {}
    compiled = program_of(policy, fleet) is not None
    for index, part in workers.completed_apart(tasks, [compiled] * len(tasks)):
        parts[index] = part
        advance(len(groups[index]) / seasons.streams)
    columns = zip(*(parts[index] for index in range(len(tasks))), strict=True)
    return SeasonRuns(*(np.concatenate(column, axis=-1) for column in columns))


def _run(
    fleet: Fleet, policy: Policy, seasons: Seasons, start: Floats, edges: Ints, streams: range
) -> SeasonRuns:
    drawn, count, hours = seasons.draw(streams), len(streams), seasons.period.step_hours
    batch = Batch([fleet], [policy], count, hours, detailed=True, weather=seasons, streams=streams)
    batch.restart(start, drawn.means_gw)
    batch.clear_accounts(np.arange(count))
    unserved, levels = np.zeros(count), [batch.levels]
    for part in batch.run_in_parts(seasons, drawn.leg, edges):
        unserved = unserved + part
        levels.append(batch.levels)
    short = batch.account(accounts.UNSERVED_STEPS) * hours
    unserved = np.where(short > 0, unserved, 0.0)  # the rest is rounding
    books = batch.accounts
    stores = books.delivered, books.stores[accounts.LOWEST], np.array(levels)
    lost, steps = books.regions.swapaxes(0, 1)
    network = np.where(steps > 0, lost, 0.0), steps * hours, books.lines[:, -1] * hours
    return SeasonRuns(unserved, short, *stores, drawn.uses.T, *network)


def present_step(fleet: Fleet, policy: Policy, seasons: Seasons, levels: Floats) -> dict[str, Any]:
    """What each store and generator should do now, and what stored energy is worth.

    Every unit is taken to be working, and all else that is unknown to be typical.
    """
    state, supply = _state(fleet, seasons, levels)
    hours, limits = state.step_hours, fleet.store_limits(state.step_hours)
    policy.reset()
    decision = decide(policy, state) if len(fleet) else np.zeros(0)
    if policy.action == "rates":
        decision = decision * hours
    step = system_step(limits, supply, levels, state.residual_gw * hours, policy.action, decision)
    values: list[Any] = [None] * len(fleet)
    if len(fleet) and policy.values_are_prices:
        ended = replace(state, levels=step.levels / limits.retention)
        values = np.exp(np.minimum(log_values_in(policy, ended), 0.0)).tolist()
    price = fleet.lost_load_per_mwh
    # A rate is the deliverable energy added, and the grid sees more than that go in.
    drawn, delivered = np.maximum(step.rates, 0) / fleet.efficiency, np.maximum(-step.rates, 0)
    own = state.region_residual_gw.tolist() if state.region_residual_gw is not None else []
    regions = {name: {"residual_gw": gw} for name, gw in zip(fleet.regions, own, strict=True)}
    return {
        "residual_gw": state.residual_gw,
        **({"regions": regions} if regions else {}),
        "unserved_gw": float(step.unserved) / hours,
        "spilled_gw": float(step.spilled) / hours,
        "stores": {
            name: {
                "discharge_gw": float(delivered[i]) / hours + 0.0,
                "charge_gw": float(drawn[i]) / hours + 0.0,
                "inflow_gw": float(supply.inflow[i]) / hours,
                "marginal_value": values[i],
                "worth_per_mwh": None if price is None or values[i] is None else price * values[i],
            }
            for i, name in enumerate(fleet.names)
        },
        "generators": {
            name: {
                "output_gw": float(step.generated[k]) / hours,
                "available_gw": float(supply.available[k]) / hours,
            }
            for k, name in enumerate(fleet.generator_names)
        },
    }


def _state(fleet: Fleet, seasons: Seasons, levels: Floats) -> tuple[State, AnySupply]:
    assert seasons.present is not None
    (clock, _, hours), drawn = seasons.period, seasons.draw(range(_SEASONS_CONSULTED))
    places, series = drawn.leg.starts[0], seasons._pool_series
    values = {name: each[places] for name, each in series.items()}
    values |= series.on_dates(clock, 1, hours)

    def typical_gw(column: InputColumn) -> float:
        middle = np.mean if column.is_signed else np.median  # since regions must add up
        factor = float(middle(values[column.series])) if column.series else 1.0
        return column.gw * factor if column.outage_rate < 1 else 0.0

    supply = supply_from(
        fleet, hours * np.array([typical_gw(each) for each in columns_of(fleet)]), hours
    )
    known = seasons.present.residual_gw, drawn.means_gw.mean(axis=0), calendar(clock), clock
    state = State(fleet, hours, 0, levels.copy(), *known)
    if seasons.states is not None:
        state.weather_state = int(np.bincount(seasons.states[places]).argmax())
    if (forecaster := seasons.forecaster) and drawn.leg.ahead and drawn.leg.ahead.following:
        ahead = slice(1, forecaster.horizon + 1)
        parts = [leg.positions(ahead.stop) for leg in (drawn.leg, drawn.leg.ahead.following)]
        paths = seasons.pool[np.concatenate(parts)[ahead]]
        state.forecast_gw, state.forecast_error_gw = paths.mean(axis=1), paths.std(axis=1)
    return with_supply(state, None if fleet.stores_alone else supply), supply
