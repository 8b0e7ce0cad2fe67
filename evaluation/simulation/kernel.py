"""The compiled rollout: one source for every policy, fleet size and lane count.

Lanes come in blocks, each as wide as the layout. Arrays have a block as their first axis and a
lane as their last; where there is one block, or one lane, it serves for all.
"""

import math
from typing import Any, NamedTuple

from ...compute.arrays import Floats, Ints
from ...compute.jit import expanded, inlined, kernel
from ...compute.simd import (
    Bank,
    bank_at,
    fixed_bank,
    lane_of,
    lanes_of,
    spread,
    stack_bank,
)
from ...envs.compiled.observations import update_means
from ...envs.compiled.physics import Work, headroom, new_work, settle, total
from ...envs.compiled.plant import apply_yearly, begin_step, end_step, read_pool, supply_of
from ...envs.compiled.supply import receive
from ...envs.model.observations import CONTEXT_SIZE, MEAN_HOURS, SEASON_HOURS, Observations
from ...policies.program import carry_out, new_context, observe, uses_means
from .accounts import Moment, account, account_supply
from .recording import Recording, record_supply

_MEAN_COUNT = len(MEAN_HOURS)
Point = tuple[float, float]


class Lanes(NamedTuple):
    """The simulations: what is fixed for a run, and then what it updates."""

    step_hours: float
    mean_gains: tuple[float, ...]
    fleet: Floats  # `fleet_rows`
    parameters: Floats
    used_before: Ints
    tables: Any
    levels: Floats
    means: Floats
    unserved: Floats  # in the last period
    scratch: Floats


class Period(NamedTuple):
    """Pieces of weather, end to end."""

    pool: Floats
    states: Ints  # of a Markov chain, at each place in the pool; or empty
    starts: Ints  # (pieces, lanes of all blocks)
    lengths: Ints
    clock_hours: float
    first_step: int
    given: Floats  # (blocks, steps, rows, lanes)
    outlook: Any  # an `Outlook`, or None
    yearly: Floats  # as `yearly_factors` gives them


class Records(NamedTuple):
    """What a run keeps beyond unserved energy. Any of the arrays may be empty."""

    accounts: Floats
    recording: Recording
    supply_accounts: Floats
    supply_steps: Floats  # as `record_supply` fills it
    first_step: int  # the number of the first of those


@inlined
def _on_circle(hours: float, period: float) -> Point:
    angle = 2 * math.pi * (hours % period) / period
    return math.sin(angle), math.cos(angle)


@inlined
def _turned(point: Point, turn: Point) -> Point:
    return point[0] * turn[1] + point[1] * turn[0], point[1] * turn[1] - point[0] * turn[0]


@inlined
def _own(array: Floats, block: int) -> int:
    return block if len(array) > 1 else 0


@inlined
def _copy(source: Bank, target: Bank) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@expanded
def _load(layout: Any, lanes: Lanes, block: int, supply: Any) -> tuple[Work, Bank]:
    work = new_work(layout, lanes.fleet[_own(lanes.fleet, block)], supply)
    means = fixed_bank(layout, _MEAN_COUNT)
    _copy(bank_at(layout, lanes.levels[block], 0), work.levels)
    _copy(bank_at(layout, lanes.means[block], 0), means)
    return work, means


@inlined
def _keep(records: Any, block: int, step: int, work: Work, now: Moment, lost: Any) -> None:
    if records is None:
        return
    like, (unserved, spilled), recording = work.levels, lost, records.recording
    if len(records.accounts):
        account(work, now, bank_at(like, records.accounts[block], 0), unserved, spilled)
        account_supply(work.supply, records.supply_accounts, block)
    if len(recording.levels) and block == 0:
        _copy(work.levels, bank_at(like, recording.levels, step * len(like)))
        _copy(work.rates, bank_at(like, recording.rates, step * len(like)))
        bank_at(like, recording.unserved, step)[0] = unserved
        bank_at(like, recording.spilled, step)[0] = spilled
        record_supply(work.supply, records.supply_steps, now.step - records.first_step)


def _run(
    layout: Any,
    decision: Any,
    lanes: Lanes,
    period: Period,
    records: Any,
    generators: Any,
    plant: Any,
) -> None:
    """Run every lane through the period.

    `records` is `Records`, or None for a leaner loop. `plant` is a `Plant`, or None.
    """
    hours, clock = lanes.step_hours, period.clock_hours
    day_turn, year_turn = _on_circle(hours, 24.0), _on_circle(hours, SEASON_HOURS)
    for block in range(len(lanes.levels)):
        supply = supply_of(plant, layout, generators, block)
        work, means = _load(layout, lanes, block, supply)
        parameters = lanes.parameters[_own(lanes.parameters, block)]
        given, scratch = period.given[_own(period.given, block)], lanes.scratch[block]
        per_power, all_unserved = hours / total(work.max_output), spread(layout, 0.0)
        day, year = _on_circle(clock, 24.0), _on_circle(clock, SEASON_HOURS)
        step = 0
        for piece in range(len(period.lengths)):
            firsts = period.starts[piece]
            for offset in range(period.lengths[piece]):
                residual = read_pool(layout, period.pool, firsts, block, offset)
                state = spread(layout, -1.0)
                if len(period.states):
                    state = read_pool(layout, period.states, firsts, block, offset)
                context = new_context(
                    residual_gw=residual,
                    means_gw=means,
                    calendar=day + year,
                    clock_hours=clock + step * hours,
                    step_hours=hours,
                    per_power=per_power,
                    weather_state=state,
                    step=period.first_step + step,
                    given=given[step],
                    tables=lanes.tables,
                    scratch=scratch,
                    outlook=period.outlook,
                    block=block,
                    offset=step,
                    used_before=lanes.used_before,
                )
                begin_step(plant, supply, firsts, block, offset)
                apply_yearly(supply, period.yearly, step)
                receive(supply, work)
                headroom(work)
                carry_out(decision, work, context, parameters)
                lost = settle(work, context.surplus)
                all_unserved += lost[0]
                now = Moment(context.step, context.clock_hours, context.surplus)
                _keep(records, block, step, work, now, lost)
                end_step(plant, supply, block, context.step)
                if uses_means(decision):
                    update_means(means, lanes.mean_gains, residual)
                day, year = _turned(day, day_turn), _turned(year, year_turn)
                step += 1
        _copy(work.levels, bank_at(layout, lanes.levels[block], 0))
        _copy(means, bank_at(means, lanes.means[block], 0))
        bank_at(layout, lanes.unserved, block)[0] = all_unserved


run_built_in = kernel(_run)
# A user's code may change without notice, and may allocate.
run_users = kernel(_run, cached=False, _nrt=True)


@kernel
def observe_lanes(layout: Any, lanes: Lanes, period: Period, observations: Observations) -> None:
    """Write each lane's observation of the period's first step."""
    hours, clock = lanes.step_hours, period.clock_hours
    day, year = _on_circle(clock, 24.0), _on_circle(clock, SEASON_HOURS)
    features, width = stack_bank(layout, CONTEXT_SIZE), lanes_of(layout)
    for block in range(len(lanes.levels)):
        work, means = _load(layout, lanes, block, None)
        residual = read_pool(layout, period.pool, period.starts[0], block, 0)
        context = new_context(
            residual_gw=residual,
            means_gw=means,
            calendar=day + year,
            clock_hours=clock,
            step_hours=hours,
            per_power=hours / total(work.max_output),
        )
        observe(work, context, features)
        for lane in range(width):
            row = observations[block * width + lane]
            for k in range(len(features)):
                row[k] = lane_of(features, k, lane)
