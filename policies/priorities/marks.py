"""Planning over a forecast with no linear programme, as a piece of the compiled rollout.

Dispatch depends only on where a store's value lies among a few marks that the others' values set:
against each other store, the values at which the two change places in discharging and in charging,
and those at which either starts to charge the other. If the others' values hold still, the level
at which the store's value equals a mark follows backward along the forecast:

    level(t) = clip(level(t + 1) - rate(t), 0, capacity)

where `rate` is what the store would do at that value. At the horizon it is the level at which the
end values cross the mark. Below that level the store's value is above the mark. The largest store
keeps its end value, and each other is planned against those larger than itself.
"""

import math
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import (
    Bank,
    Pack,
    bank_at,
    double,
    maximum,
    minimum,
    multiply_add,
    single,
    singles_at,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled.physics import Work, dispatch, within
from ...envs.model.observations import CALENDAR, CONTEXT_SIZE, POWER_BOUND, SEASON_HOURS
from ..outlook import age_of, forecast_at
from ..program import Context, Decision
from .learned import log_value

MARKS_PER_PAIR = 4
# What can be tuned for each mark; `Lookahead` says what each means.
MIX, CAUTION, KEPT, MARGIN = range(4)
TUNED_PER_MARK = 4
# The scratch rows: two of their own, then each mark's, and then the forecast.
_PLANNED, _LARGEST_VALUE, _MARKS = range(3)
_FOR_CHARGING, _FOR_DISCHARGING, _CROSSING, _LEVELS = range(4)
_ROWS_PER_LEAD = 8  # for 16 single-precision numbers, even if there is one lane
# Against the largest store alone, the crossings move slowly, and are dear to find.
_CROSSING_HOURS = 24.0
_HALVINGS = 11
_NUDGE = 1e-3
# A level often equals the planned one, as when both are full. Single precision must not part them.
_NEARLY = 1 - 1e-6


def mark_count(stores: int) -> int:
    return MARKS_PER_PAIR * stores * (stores - 1) // 2


def scratch_rows(stores: int, horizon: int, issue_steps: int) -> int:
    return _MARKS + mark_count(stores) * (_LEVELS + issue_steps) + _ROWS_PER_LEAD * horizon


_mark_count = inlined(mark_count)


@inlined
def _rows_of(like: Bank, context: Context, mark: int) -> Bank:
    return bank_at(like, context.scratch, _MARKS + mark * (_LEVELS + context.outlook.issue_steps))


@inlined
def _path(like: Bank, context: Context) -> Bank:
    """The forecast in GWh. Single precision makes the plan twice as quick."""
    return singles_at(_rows_of(like, context, _mark_count(len(like))))


@inlined
def _mark(work: Work, store: int, other: int, kind: int) -> Pack:
    """From the lowest up, when the store is the more efficient of the two."""
    value = work.offers[other]
    value += work.log_efficiency[other] * (kind < 2)
    return value - work.log_efficiency[store] * (kind % 2)


@inlined
def _supply(work: Work, order: Any, rank: int, price: Pack) -> Pack:
    """What the larger stores would give at this log price, less what they would take."""
    net = spread(work.levels, 0.0)
    for k in order[:rank]:
        net += where(work.offers[k] < price, work.max_output[k], 0.0)
        net -= where(price < work.offers[k] + work.log_efficiency[k], work.max_input[k], 0.0)
    return net


@inlined
def _rate(store: Any, surplus: Pack, for_charging: Pack, for_discharging: Pack) -> Pack:
    max_input, max_output, efficiency = store
    net = minimum(maximum(surplus + for_discharging, 0.0 - max_output), 0.0)
    return multiply_add(within(surplus + for_charging, max_input), efficiency, net)


@inlined
def _in_singles(work: Work, i: int) -> Any:
    return single(work.max_input[i]), single(work.max_output[i]), single(work.efficiency[i])


@inlined
def _see_the_end(work: Work, context: Context, age: int, horizon: int, features: Bank) -> None:
    """Keep the forecast, and fill in the features as they are expected at its end."""
    n, largest, like = len(work.levels), context.tables[0][0], work.levels
    path, store, nothing = _path(like, context), _in_singles(work, largest), single(0.0)
    total = gain = nothing
    for lead in range(horizon):
        surplus = path[lead] = (
            single(forecast_at(like, context, age, lead + 1)) * context.step_hours
        )
        total, gain = total + surplus, gain + _rate(store, surplus, nothing, nothing)
    level = work.levels[largest] + double(like, gain)
    for i in range(n):
        features[i] = work.levels[i] * work.per_capacity[i]
    features[largest] = within(level * work.per_capacity[largest], 1.0)
    mean = double(like, total) * context.per_power / (horizon * context.step_hours)
    for k in range(CALENDAR):
        features[n + k] = minimum(maximum(mean, -POWER_BOUND), POWER_BOUND)
    angle = 2 * math.pi * (context.clock_hours + horizon * context.step_hours) / SEASON_HOURS
    features[n + CALENDAR] = features[n + CALENDAR + 1] = 0.0
    features[n + CALENDAR + 2], features[n + CALENDAR + 3] = math.sin(angle), math.cos(angle)


@inlined
def _end_value(work: Work, features: Bank, parameters: Floats, i: int) -> Pack:
    first = TUNED_PER_MARK * _mark_count(len(work.levels))
    blocks = (len(parameters) - first) // (len(work.levels) * (len(features) + 2))
    return log_value(
        features, parameters, None, first + i * blocks * (len(features) + 2), blocks, i
    )


@inlined
def _crossing(work: Work, features: Bank, parameters: Floats, i: int, mark: Pack) -> Pack:
    """The level at which store i's end value falls to the mark."""
    own, low, half = features[i], spread(work.levels, 0.0), 0.5
    for _ in range(_HALVINGS):
        features[i] = low + half
        low = where(mark < _end_value(work, features, parameters, i), low + half, low)
        half /= 2
    features[i] = own
    return low * work.capacity[i] / (1 - 2 * half)


@inlined
def _plan(work: Work, context: Context, rows: Bank, tuned: Bank, place: Any) -> None:
    """Follow a mark's level back from the horizon, and keep it for each step to the next issue."""
    rank, mark, age, horizon = place
    order, outlook, like = context.tables[0], context.outlook, work.levels
    i, path = order[rank], _path(like, context)
    for row in (_FOR_CHARGING, _FOR_DISCHARGING):
        price = mark + work.log_efficiency[i] * (row == _FOR_CHARGING)
        # At the mark itself, any flow between those just below and just above it is as good.
        below = _supply(work, order, rank, price - 1e-9)
        rows[row] = below + tuned[MIX] * (_supply(work, order, rank, price + 1e-9) - below)
    fixed = tuned[KEPT] * rows[_CROSSING] + tuned[MARGIN] * work.capacity[i]
    store, others = (
        _in_singles(work, i),
        (single(rows[_FOR_CHARGING]), single(rows[_FOR_DISCHARGING])),
    )
    capacity, per_retention = single(work.capacity[i]), single(1.0 / work.retention[i])
    level, shading = single(rows[_CROSSING]), single(tuned[CAUTION] * -context.step_hours)
    for lead in range(horizon, -1, -1):
        level = minimum(level * per_retention, capacity)
        if age + lead < outlook.issue_steps:
            rows[_LEVELS + age + lead] = double(like, level) * (1.0 - tuned[KEPT]) + fixed
        if lead:
            surplus = multiply_add(
                shading, outlook.errors_gw[np.uint64(age + lead)], path[lead - 1]
            )
            level = maximum(level - _rate(store, surplus, others[0], others[1]), 0.0)


@inlined
def planned_values(work: Work, context: Context, parameters: Floats) -> None:
    """Set the offers to log v_i. The tables are the stores by size, and the most hours to use."""
    order, outlook, like = context.tables[0], context.outlook, work.levels
    own, age = bank_at(like, context.scratch, 0), age_of(context)
    features, horizon = stack_bank(like, CONTEXT_SIZE), 0
    begins = context.scratch[_PLANNED] == 0
    plans, crosses = begins or age == 0, begins
    if plans:
        wanted = min(context.tables[1][0] / context.step_hours + 1e-9, outlook.horizon)
        horizon = max(int(wanted), outlook.issue_steps)
        _see_the_end(work, context, age, horizon, features)
        own[_PLANNED], own[_LARGEST_VALUE] = 1.0, _end_value(work, features, parameters, order[0])
        issues = max(int(_CROSSING_HOURS / (outlook.issue_steps * context.step_hours)), 1)
        crosses |= (outlook.first_step + context.offset) % (issues * outlook.issue_steps) == 0
    work.offers[order[0]] = own[_LARGEST_VALUE]
    number, nudge = 0, _NUDGE
    for rank in range(1, len(like)):
        i, value, lowest = order[rank], spread(like, -math.inf), spread(like, math.inf)
        store = work.max_input[i], work.max_output[i], work.efficiency[i]
        for pairing in range(rank * MARKS_PER_PAIR):
            rows = _rows_of(like, context, number)
            mark = _mark(work, i, order[pairing // MARKS_PER_PAIR], pairing % MARKS_PER_PAIR)
            if plans:
                if crosses or rank > 1:
                    rows[_CROSSING] = _crossing(work, features, parameters, i, mark)
                tuned = bank_at(like, parameters, TUNED_PER_MARK * number)
                _plan(work, context, rows, tuned, (rank, mark, age, horizon))
            rate = _rate(store, context.surplus, rows[_FOR_CHARGING], rows[_FOR_DISCHARGING])
            short = within(work.levels[i] + rate, work.capacity[i]) < _NEARLY * rows[_LEVELS + age]
            value = where(short, maximum(value, mark + nudge), value)
            lowest, number = minimum(lowest, mark - nudge), number + 1
        work.offers[i], nudge = maximum(value, lowest), nudge / 2.3


@inlined
def _lookahead(work: Work, context: Context, parameters: Floats) -> None:
    planned_values(work, context, parameters)
    dispatch(work, context.surplus)


LOOKAHEAD = Decision(_lookahead, uses_forecast=True)
