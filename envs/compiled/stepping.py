"""One step of many environments: `transition` compiled, and the moves along the tape."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import (
    Bank,
    Layout,
    Pack,
    bank_at,
    fixed_bank,
    gather,
    lane_of,
    lanes_of,
    prefetch,
    set_lane,
    spread,
    stack_bank,
    where,
)
from ..model.actions import LOG_VALUE_PER_ACTION
from ..model.dynamics import EnvParams
from ..model.observations import (
    CALENDAR_SIZE,
    CONTEXT_SIZE,
    MEAN_HOURS,
    MEANS,
    Observations,
    mean_gains,
)
from .inputs import own_block, read_inputs, supply_of
from .observations import Observable, observe, observe_supply, update_means
from .outages import turn_ring
from .physics import Settled, Work, dispatch, new_work, open_step, project, settle
from .prices import price_in
from .regional import grid_of, region_count
from .supply import receive

# An episode's cursor.
STEP, STOP, POSITION, PIECE, PIECE_STOP = range(5)
CURSOR_SIZE = 5
# Rows of the outcomes; a rate for each store follows, and then any prices.
REWARD, UNSERVED, SPILLED, RATES = range(4)
NOT_FINITE = -1
_STEPS_AHEAD = 2
_MEAN_COUNT = len(MEAN_HOURS)


class StepSettings(NamedTuple):
    """`EnvParams` but for the fleet, as the kernel reads them."""

    by_values: bool
    step_hours: float
    reward_scale: float
    mean_gains: tuple[float, ...]
    bare: bool  # whether the observation ends after the residual
    price: float  # of stored energy, where the reward is shaped
    lost_load_per_mwh: Any  # None where steps have no price, which then costs no time

    @classmethod
    def of(
        cls, params: EnvParams, bare: bool, price: float, lost_load: float | None
    ) -> StepSettings:
        _, hours, action, reward_scale = params
        gains = tuple(mean_gains(hours).tolist())
        prices = float(price), lost_load and float(lost_load)
        return cls(action == "values", float(hours), float(reward_scale), gains, bare, *prices)


class Tape(NamedTuple):
    """The weather. An episode moves along a piece, and from its end to the start of the next."""

    pool: Floats  # the residual in GW at each position
    calendar: Observations  # the calendar features at each position
    pieces: Ints  # the first and the stop position of each piece


class Progress(NamedTuple):
    """A column for each episode, which the kernel updates. Spare ones fill the last block."""

    cursors: Ints
    memory: Floats  # the levels, then the running means
    inputs: Floats  # the step's actions, and 1 if the episode takes it

    @classmethod
    def zeros(cls, layout: Layout, count: int) -> Progress:
        # One block more, or rows a power of two apart would fight over the same lines of the cache.
        n, blocks = layout.stores, -(-count // layout.width) + 1
        memory, inputs = (layout.rows(k, blocks).reshape(k, -1) for k in (n + _MEAN_COUNT, n + 1))
        return cls(np.zeros((CURSOR_SIZE, memory.shape[1]), np.int64), memory, inputs)


@kernel
def look_up(table: Floats, picks: Ints, actions: Floats) -> bool:
    """Fill `actions` with these rows of the table, unless it lacks one."""
    for env in range(len(picks)):
        row = np.uint64(picks[env])  # so a negative one is vast
        if row >= len(table):
            return False
        for i in range(table.shape[1]):
            actions[env, i] = table[row, i]
    return True


@inlined
def _act(work: Work, by_values: bool, action: Bank, surplus: Pack) -> None:
    open_step(work)
    if by_values:
        for i in range(len(action)):
            work.offers[i] = (action[i] - 1.0) * LOG_VALUE_PER_ACTION
        dispatch(work, surplus)
    else:
        for i in range(len(action)):
            full_charge = work.efficiency[i] * work.max_input[i]
            work.rates[i] = action[i] * where(action[i] < 0.0, work.max_output[i], full_charge)
        project(work, surplus)


@inlined
def _count_step(layout: Any, progress: Progress, count: int) -> int:
    """Note which episodes take this step. Returns how many will then have ended."""
    steps, stops = progress.cursors[STEP], progress.cursors[STOP]
    taking, ended = progress.inputs[len(layout)], 0
    for env in range(count):
        left = stops[env] - steps[env]
        taking[env] = left > 0
        steps[env] += left > 0
        ended += left <= 1
    return ended


@inlined
def _move_on(layout: Any, tape: Tape, gains: Floats, progress: Progress, count: int) -> None:
    """Move along the tape. Simple loops become vector code."""
    (pool, _, pieces), (cursors, _, inputs) = tape, progress
    positions, stops, taking, joins = cursors[POSITION], cursors[PIECE_STOP], inputs[len(layout)], 0
    # Each episode reads its own part of the weather: too many for the processor to foresee.
    for env in range(count):
        prefetch(pool, positions[env] + _STEPS_AHEAD)
    for env in range(count if len(gains) else 0):
        prefetch(gains, positions[env] + _STEPS_AHEAD)
    for env in range(count):
        positions[env] += taking[env] > 0.0
        joins += positions[env] == stops[env]
    for env in range(count if joins else 0):
        if positions[env] == stops[env]:
            cursors[PIECE, env] += 1
            piece = cursors[PIECE, env]
            positions[env], stops[env] = pieces[piece, 0], pieces[piece, 1]


@inlined
def _row(layout: Any, array: Floats, row: int, block: int) -> Bank:
    return bank_at(layout, array, row * (array.shape[1] // lanes_of(layout)) + block)


@inlined
def _observe_block(
    layout: Any,
    settings: StepSettings,
    work: Work,
    per_power: Pack,
    tape: Tape,
    progress: Progress,
    reader: Any,
    block: int,
    seen: Any,
    bare: bool,
) -> None:
    n, (cursors, memory, _) = len(layout), progress
    first, lanes = np.uint64(block * lanes_of(layout)), lanes_of(layout)
    residual, means = fixed_bank(layout, 1), fixed_bank(layout, _MEAN_COUNT)
    times, features = fixed_bank(layout, CALENDAR_SIZE), stack_bank(layout, CONTEXT_SIZE)
    for i in range(n):
        work.levels[i] = _row(layout, memory, i, block)[0]
    for k in range(_MEAN_COUNT):
        means[k] = _row(layout, memory, n + k, block)[0]
    for lane in range(lanes):
        here = np.uint64(cursors[POSITION, first + np.uint64(lane)])
        set_lane(residual, 0, lane, tape.pool[here])
        if not bare:
            prefetch(tape.calendar, CALENDAR_SIZE * (np.int64(here) + _STEPS_AHEAD))
            for k in range(CALENDAR_SIZE):
                set_lane(times, k, lane, np.float64(tape.calendar[here, k]))
    now = Observable(residual[0], means, times, per_power)
    receive(work.supply, work)
    observe(work, now, features)
    observe_supply(work.supply, now, settings.step_hours)
    for lane in range(lanes):
        for k in range(n + MEANS if bare else len(features)):
            seen[first + np.uint64(lane), k] = lane_of(features, k, lane)
    _show_supply(reader, work.supply, first, seen)


@inlined
def _show_supply(reader: Any, supply: Any, first: Any, seen: Observations) -> None:
    """In the last columns of a block's observations."""
    if reader is None:
        return
    for k in range(len(reader.observed)):
        column, row = np.uint64(seen.shape[1] - len(reader.observed) + k), reader.observed[k]
        for lane in range(lanes_of(supply.features)):
            seen[first + np.uint64(lane), column] = lane_of(supply.features, row, lane)


@inlined
def _next_outages(reader: Any, taking: Floats, count: int) -> None:
    """Let the units fail or return, in each episode that has taken the step."""
    if reader is None:
        return
    if reader.outages.units.size:
        for env in range(count):
            if taking[env] > 0.0:
                turn_ring(reader.outages, env, env)


@inlined
def _keep_price(
    lost_load: Any, work: Work, settled: Settled, live: Pack, outcomes: Floats, block: int
) -> None:
    if lost_load is not None:
        for region in range(region_count(grid_of(work.supply))):
            price = where(live, lost_load * price_in(work, settled, region), 0.0)
            _row(work.levels, outcomes, RATES + len(work.levels) + region, block)[0] = price


@inlined
def _is_set(setting: Any) -> bool:
    return setting is not None


@inlined
def _step_block(
    layout: Any,
    settings: StepSettings,
    fleet: Floats,
    pool: Floats,
    gains: Floats,
    progress: Progress,
    supply: Any,
    block: int,
    outcomes: Floats,
) -> None:
    n, (cursors, memory, inputs), action = len(layout), progress, stack_bank(layout, 0)
    work = new_work(layout, fleet, supply)
    for i in range(n):
        action[i] = _row(layout, inputs, i, block)[0]
        work.levels[i] = _row(layout, memory, i, block)[0]
    residual = gather(layout, pool, cursors[POSITION], block, 0)
    live, rise = _row(layout, inputs, n, block)[0] > 0.0, spread(layout, 0.0)
    _act(work, settings.by_values, action, residual * settings.step_hours)
    settled = settle(
        work, residual * settings.step_hours, False, _is_set(settings.lost_load_per_mwh)
    )

    for i in range(n):
        level, rate = _row(layout, memory, i, block), _row(layout, outcomes, RATES + i, block)
        rise += work.levels[i] - level[0]
        level[0] = where(live, work.levels[i], level[0])
        rate[0] = where(live, work.rates[i] * (1 / settings.step_hours), 0.0)
    reward = 0.0 - (settled.unserved + settled.running_cost) * settings.reward_scale
    if len(gains):
        reward += settings.price * rise - gather(layout, gains, cursors[POSITION], block, 0)
    _row(layout, outcomes, REWARD, block)[0] = where(live, reward, 0.0)
    _row(layout, outcomes, UNSERVED, block)[0] = where(live, settled.unserved, 0.0)
    _row(layout, outcomes, SPILLED, block)[0] = where(live, settled.spilled, 0.0)
    _keep_price(settings.lost_load_per_mwh, work, settled, live, outcomes, block)
    means = fixed_bank(layout, _MEAN_COUNT)
    for k in range(_MEAN_COUNT):
        means[k] = _row(layout, memory, n + k, block)[0]
    update_means(means, settings.mean_gains, residual)
    for k in range(_MEAN_COUNT):
        mean = _row(layout, memory, n + k, block)
        mean[0] = where(live, means[k], mean[0])


@kernel
def step_episodes(
    layout: Any,
    settings: StepSettings,
    fleets: Floats,
    tape: Tape,
    gains: Floats,
    progress: Progress,
    generators: Any,
    reader: Any,
    actions: Any,
    seen: Observations,
    outcomes: Floats,
) -> int:
    """Step each episode that has not ended. Returns how many have ended, or `NOT_FINITE`.

    `fleets` is `EpisodeFleets.blocks`. `seen` and `outcomes` fill whole blocks. Any `gains` are
    the twins', at each position on the tape, and shape the reward.
    """
    finite = True
    for index in range(actions.size):
        finite &= abs(actions.flat[np.uint64(index)]) < math.inf
    if not finite:
        return NOT_FINITE
    count = len(actions)
    for env in range(count):
        for i in range(len(layout)):
            progress.inputs[i, env] = actions[env, i]
    ended = _count_step(layout, progress, count)
    # The constants of the generators are the same for every block.
    supply, positions = supply_of(layout, generators, reader, 0), progress.cursors[POSITION]
    for block in range(len(seen) // lanes_of(layout)):
        fleet = fleets[own_block(fleets, block)]
        read_inputs(reader, supply, positions, block, 0)
        _step_block(layout, settings, fleet, tape.pool, gains, progress, supply, block, outcomes)
    _next_outages(reader, progress.inputs[len(layout)], count)
    _move_on(layout, tape, gains, progress, count)
    for block in range(len(seen) // lanes_of(layout)):
        fleet = fleets[own_block(fleets, block)]
        read_inputs(reader, supply, positions, block, 0)
        work, per_power = new_work(layout, fleet, supply), bank_at(layout, fleet, len(fleet) - 1)[0]
        given = layout, settings, work, per_power, tape, progress, reader, block, seen
        if settings.bare:  # a constant in each call, so that its loops unroll
            _observe_block(*given, True)
        else:
            _observe_block(*given, False)
    return ended


_ENTRIES: dict[tuple[Any, ...], Any] = {}


def entry_for(layout: Layout, *arguments: Any) -> Any:
    """`step_episodes` for these types, without Numba's look at them, which takes a step's time."""
    generators, reader, actions = arguments[-5:-2]
    supply = generators and (
        generators.stores,
        reader.has_terms,
        reader.wiring and reader.wiring.regions.stores,
    )
    key = layout.stores, layout.width, actions.dtype, supply, arguments[0].lost_load_per_mwh is None
    if key not in _ENTRIES:
        dispatcher: Any = step_episodes
        _ENTRIES[key] = dispatcher.compile(tuple(map(numba.typeof, (layout, *arguments))))
    return _ENTRIES[key]
