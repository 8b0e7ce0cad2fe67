"""What a value network is shown of a forecast: the energy that each store will need.

A need is found backward from the forecast's end, as the level that a store must have now to play
some part until then. The parts run from a last resort, which gives only what the others cannot, to
a store that gives first and takes last. With no limits, the same sum is a fading mean.
"""

from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, bank_at, maximum, minimum, spread
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...traces.forecast import steps_between_issues
from ..outlook import age_of, forecast_at

# The columns of a table of needs. Powers are in GW, and energies in GWh.
COLUMNS = (
    _FOR_CHARGING,  # added to the residual before the store charges from it
    _FOR_DISCHARGING,
    _CAUTION,  # typical errors taken off the forecast
    _INPUT,
    _OUTPUT,
    _EFFICIENCY,
    _FADING,  # per hour
    _LEAST,
    _MOST,
    _AT_END,
) = range(10)
NO_NEEDS = np.zeros((0, len(COLUMNS)))
_MEAN_HOURS = (4.0, 16.0, 64.0, 256.0)
_NO_LIMIT = 1e30
# The scratch rows: one of their own, each need's until the next issue, and then the forecast.
_READY, _NEEDS = range(2)


def needs_of(fleet: Fleet) -> Floats:
    """The table for a fleet: the fading means, and then each store's parts."""
    big = _NO_LIMIT
    rows = [(0, 0, 0, big, big, 1, 1 / hours, -big, big, 0) for hours in _MEAN_HOURS]
    for i, capacity in enumerate(fleet.deliverable_gwh):
        giving, taking = (np.delete(power, i).sum() for power in (fleet.output_gw, fleet.input_gw))
        store = fleet.input_gw[i], fleet.output_gw[i], fleet.efficiency[i], 0, 0, capacity
        parts = [(giving, giving, 1, 0), (0, giving, 1, 0), (0, giving, 0, 0)]
        parts += [(0, 0, 0, capacity / 2), (-taking, 0, 0, capacity)]
        rows += [(*part[:3], *store, part[3]) for part in parts]
    return np.array(rows, np.float64)


def need_sizes(table: Floats) -> Floats:
    """The capacity of each need's store, or 0 for a fading mean."""
    return np.where(table[:, _MOST] < _NO_LIMIT, table[:, _MOST], 0.0)


def _last_lead(hours: float, step_hours: float, horizon: int, issue_steps: int) -> int:
    """The last step that is read, counted from the issue."""
    return max(min(int(hours / step_hours + 1e-9), horizon), issue_steps)


def needs_in(state: State, table: Floats, hours: float) -> Floats:
    """Each need at the end of this step, from a forecast of up to `hours`."""
    column, step_hours, horizon = table.T, state.step_hours, state.forecast_gw.shape[-1]
    every = steps_between_issues(horizon, step_hours)
    leads = (
        _last_lead(hours, step_hours, horizon, every) - np.asarray(state.step)[..., None] % every
    )
    needs = column[_AT_END] + np.zeros((*state.forecast_gw.shape[:-1], 1))
    kept = np.exp(-column[_FADING] * step_hours)
    for lead in range(leads.max() - 1, -1, -1):
        path, error = state.forecast_gw[..., lead, None], state.forecast_error_gw[..., lead, None]
        residual = path - column[_CAUTION] * error
        rate = np.clip(residual + column[_FOR_CHARGING], 0, column[_INPUT]) * column[_EFFICIENCY]
        rate += np.clip(residual + column[_FOR_DISCHARGING], -column[_OUTPUT], 0)
        earlier = np.clip(kept * needs - rate * step_hours, column[_LEAST], column[_MOST])
        needs = np.where(lead < leads, earlier, needs)
    found: Floats = needs
    return found


def scratch_rows(needs: int, horizon: int, issue_steps: int) -> int:
    return _NEEDS + needs * issue_steps + horizon


_last_lead_compiled = inlined(_last_lead)


@inlined
def _within(amount: Pack, least: float, most: float) -> Pack:
    return minimum(maximum(amount, least), most)


@inlined
def needs_now(like: Bank, context: Any, table: Floats, hours: float) -> Bank:
    """The compiled form of `needs_in`. One pass serves every step until the next issue."""
    outlook, step_hours, age = context.outlook, context.step_hours, age_of(context)
    count, every = len(table), outlook.issue_steps
    kept = bank_at(like, context.scratch, _NEEDS)
    if age == 0 or context.scratch[_READY] == 0:
        context.scratch[_READY] = 1.0
        path = bank_at(like, context.scratch, _NEEDS + count * every)
        leads = _last_lead_compiled(hours, step_hours, outlook.horizon, every) - age
        for lead in range(leads):
            path[lead] = forecast_at(like, context, age, lead + 1)
        for k in range(count):
            row = table[k]
            need, fading = spread(like, row[_AT_END]), np.exp(-row[_FADING] * step_hours)
            for lead in range(leads - 1, -1, -1):
                residual = path[lead] - row[_CAUTION] * outlook.errors_gw[age + lead + 1]
                rate = _within(residual + row[_FOR_CHARGING], 0.0, row[_INPUT]) * row[_EFFICIENCY]
                rate += _within(residual + row[_FOR_DISCHARGING], -row[_OUTPUT], 0.0)
                need = _within(fading * need - rate * step_hours, row[_LEAST], row[_MOST])
                if age + lead < every:
                    kept[(age + lead) * count + k] = need
    return bank_at(like, context.scratch, _NEEDS + age * count)
