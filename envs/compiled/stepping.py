"""One step of many environments: the twin of `Episodes._step_numpy`."""

import math
from typing import Any

from ...traces.trace import Floats, Ints
from ..actions import LOG_VALUE_PER_ACTION
from ..observations import POWER_BOUND, Observations
from .jit import inlined, kernel
from .physics import bid_by_value, headroom, merit_order, new_work, project, settle
from .simd import maximum, minimum, where

# Rows of the cursors.
STEP, STOP, POSITION, PIECE, PIECE_STOP = range(5)
CURSOR_ROWS = 5
# Rows of the outcomes; a rate for each store follows.
REWARD, UNSERVED, SPILLED, RATES = range(4)
NOT_FINITE = -1


@inlined
def scaled_power(power: Any, per_output: Any) -> Any:
    return minimum(maximum(power * per_output, -POWER_BOUND), POWER_BOUND)


@kernel
def step_episodes(
    layout: Any,
    by_values: bool,
    fleet: Floats,
    scales: Floats,
    pool: Floats,
    calendar: Observations,
    pieces: Ints,
    cursors: Ints,
    memory: Floats,
    actions: Floats,
    observations: Observations,
    outcomes: Floats,
) -> int:
    """Step each episode that has not ended. Returns how many have ended, or `NOT_FINITE`."""
    n = len(layout)
    finite = True
    for action in actions.flat:
        finite &= math.isfinite(action)
    if not finite:
        return NOT_FINITE

    work = new_work(layout, fleet)
    step_hours, reward_scale, per_output = scales[0], scales[1], scales[2]
    fast_gain, slow_gain = scales[3], scales[4]
    per_hour = 1 / step_hours
    ended = 0
    for env in range(len(actions)):
        position = cursors[POSITION, env]
        fast, slow = memory[n, env], memory[n + 1, env]
        for i in range(n):
            work.levels[i] = memory[i, env]
            work.rates[i] = 0.0
        unserved = spilled = 0.0

        if cursors[STEP, env] < cursors[STOP, env]:
            residual = pool[position]
            surplus = residual * step_hours
            headroom(work)
            if by_values:
                for i in range(n):
                    work.offers[i] = (actions[env, i] - 1) * LOG_VALUE_PER_ACTION
                bid_by_value(work)
                merit_order(work, surplus, True)
            else:
                for i in range(n):
                    full_charge = work.efficiency[i] * work.max_input[i]
                    action = actions[env, i]
                    work.rates[i] = action * where(action < 0, work.max_output[i], full_charge)
                project(work, surplus)
            unserved, spilled = settle(work, surplus)
            fast += fast_gain * (residual - fast)
            slow += slow_gain * (residual - slow)
            position += 1
            if position == cursors[PIECE_STOP, env]:
                cursors[PIECE, env] += 1
                position = pieces[cursors[PIECE, env], 0]
                cursors[PIECE_STOP, env] = pieces[cursors[PIECE, env], 1]
            cursors[POSITION, env] = position
            cursors[STEP, env] += 1
        ended += cursors[STEP, env] == cursors[STOP, env]

        memory[n, env], memory[n + 1, env] = fast, slow
        outcomes[REWARD, env] = 0.0 - unserved * reward_scale
        outcomes[UNSERVED, env], outcomes[SPILLED, env] = unserved, spilled
        for i in range(n):
            memory[i, env] = work.levels[i]
            outcomes[RATES + i, env] = work.rates[i] * per_hour
            observations[env, i] = work.levels[i] * work.per_capacity[i]
        observations[env, n] = scaled_power(pool[position], per_output)
        if observations.shape[1] > n + 1:
            observations[env, n + 1] = scaled_power(fast, per_output)
            observations[env, n + 2] = scaled_power(slow, per_output)
            for k in range(4):
                observations[env, n + 3 + k] = calendar[position, k]
    return ended
