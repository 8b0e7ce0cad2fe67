"""A policy through every season, from given levels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.progress import Advance, silent
from ...compute.workers import Workers
from ...envs.model.stores import Fleet
from ...policies.interface import Policy, program_of
from ..simulation import accounts
from ..simulation.batch import WIDTH, Batch
from .weather import Seasons

_MOST_AT_ONCE, _MOST_NUMBERS = 1024, 8_000_000


class Runs(NamedTuple):
    """The last axis is the season."""

    unserved_gwh: Floats
    hours_short: Floats
    generated_gwh: Floats  # (generators, seasons)
    lowest_gwh: Floats  # (stores, seasons)
    levels_gwh: Floats  # (edges, stores, seasons)
    uses: Floats  # (years of the record, seasons)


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
) -> Runs:
    """`edges` are the steps, from 0 to the last, before which the levels are kept."""
    numbers = seasons.numbers + 6 * sum(generator.units for generator in fleet.generators)
    if forecaster := seasons.forecaster:
        numbers += (forecaster.stages[-1] + 1) * (seasons.period.steps + forecaster.horizon)
    size = int(np.clip(_MOST_NUMBERS // numbers // WIDTH * WIDTH, WIDTH, _MOST_AT_ONCE))
    size = 1 if one_at_a_time(policy, fleet) else size
    groups = [range(seasons.streams)[k : k + size] for k in range(0, seasons.streams, size)]
    tasks = [partial(_run, fleet, policy, seasons, levels_gwh, edges, group) for group in groups]
    parts = {}
    for index, part in workers.completed_apart(
        tasks, [program_of(policy, fleet) is not None] * len(tasks)
    ):
        parts[index] = part
        advance(len(groups[index]) / seasons.streams)
    columns = zip(*(parts[index] for index in range(len(tasks))), strict=True)
    return Runs(*(np.concatenate(column, axis=-1) for column in columns))


def _run(
    fleet: Fleet, policy: Policy, seasons: Seasons, start: Floats, edges: Ints, streams: range
) -> Runs:
    drawn, count, hours = seasons.draw(streams), len(streams), seasons.period.step_hours
    batch = Batch([fleet], [policy], count, hours, detailed=True, weather=seasons, streams=streams)
    batch.restart(start, drawn.means_gw)
    batch.clear_accounts(np.arange(count))
    unserved, levels = np.zeros(count), [batch.levels]
    for part in batch.run_in_parts(seasons, drawn.leg, edges):
        unserved = unserved + part
        levels.append(batch.levels)
    short = batch.account(accounts.UNSERVED_STEPS) * hours
    by_store = batch.accounts[accounts.PER_STORE :].reshape(accounts.STORE_ACCOUNTS, -1, count)
    lowest, generated = by_store[accounts.LOWEST], batch.supply_accounts[: len(fleet.generators)]
    return Runs(unserved * (short > 0), short, generated, lowest, np.array(levels), drawn.uses.T)
