"""What a user's compiled function is given, in Python and inside the rollout."""

import math
from collections import namedtuple
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numba.core import types

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import (
    READ_ONLY,
    WRITABLE,
    any_positive,
    bank_at,
    fixed_bank,
    frozen,
    lane_array,
    lane_of,
    lanes_of,
    maximum,
    set_lane,
    stack_bank,
    unpacker,
    where,
)
from ...envs.compiled.observations import observe
from ...envs.compiled.physics import Work, dispatch, project
from ...envs.compiled.program import Context
from ...envs.model.actions import ActionMode
from ...envs.model.observations import (
    CALENDAR,
    CALENDAR_SIZE,
    CONTEXT_SIZE,
    FEATURE_NAMES,
    MEAN_HOURS,
    State,
)
from ...envs.model.stores import Fleet
from ..outlook import age_of

_PER_STORE = ("levels", "deliverable_gwh", "efficiency", "output_gw", "input_gw")
_OF_SUPPLY = ("available_gw", "log_prices", "inflow_gw", "overflow_gw")
_OF_REGIONS = ("region_residual_gw", "line_shares")
_ARRAYS = (
    *_PER_STORE,
    "means_gw",
    "features",
    "calendar",
    "forecast_gw",
    *_OF_SUPPLY,
    *_OF_REGIONS,
)
_NUMBERS = (*FEATURE_NAMES, "residual_gw", "step_hours", "clock_hours")
_COUNTS = ("step", "weather_state")
FIELDS = _ARRAYS + _NUMBERS + _COUNTS
StepState = cast(Any, namedtuple)("StepState", FIELDS)
Sizes = Sequence[int | None]  # of the function's own parameters; None is a plain number


def read_only(numbers: Any) -> Floats:
    array = np.array(numbers, np.float64)
    array.flags.writeable = False
    return array


def step_state(state: State) -> Any:
    """A single state, as the function sees it."""
    fleet, features = state.fleet, state.features()
    per_store = [state.levels, *(getattr(fleet, name) for name in _PER_STORE[1:])]
    path = [] if state.forecast_gw is None else state.forecast_gw
    supply = [state.available_gw, fleet.log_prices, state.inflow_gw, state.overflow_gw]
    if state.available_gw is None:
        supply = [[], [], *np.zeros((2, len(fleet)))]
    supply += [state.region_residual_gw, state.line_shares] if fleet.regions else [[], []]
    arrays = map(read_only, [*per_store, state.means_gw, features, state.calendar, path, *supply])
    numbers = [*features[len(fleet) :], state.residual_gw, state.step_hours, state.clock_hours]
    counts = int(state.step), int(state.weather_state)
    return StepState(*arrays, *map(np.float64, numbers), *counts)


def signature(sizes: Sizes) -> tuple[Any, ...]:
    fields = [READ_ONLY] * len(_ARRAYS) + [types.float64] * len(_NUMBERS)
    state = types.NamedTuple(fields + [types.int64] * len(_COUNTS), StepState)
    return state, WRITABLE, *(types.float64 if size is None else READ_ONLY for size in sizes)


def program_parameters(fleet: Fleet, own: Sequence[Any]) -> Floats:
    return np.concatenate([fleet.output_gw, fleet.input_gw, *map(np.ravel, own)])


def lane_by_lane(function: Any, fleet: Fleet, sizes: Sizes, action: ActionMode) -> Any:
    """The decision that calls a compiled function for each lane, and then acts on them all."""
    stores, generators = len(fleet), len(fleet.generators)
    per_store, powers = unpacker([stores]), unpacker([stores, stores])
    own, means = unpacker(sizes, 2 * stores), unpacker([len(MEAN_HOURS)])
    whole = unpacker([stores + CONTEXT_SIZE])
    calendar = unpacker([CALENDAR_SIZE], stores + CALENDAR)
    by_name, by_values = unpacker([None] * CONTEXT_SIZE, stores), action == "values"
    lengths = [generators, generators, stores, stores, len(fleet.regions), len(fleet.lines)]
    of_supply, supply_rows = unpacker(lengths), sum(lengths)

    def piece(work: Work, context: Context, parameters: Floats) -> None:
        features, weather = stack_bank(work.levels, CONTEXT_SIZE), fixed_bank(work.levels, 2)
        observe(work, context, features)
        weather[0], weather[1] = context.residual_gw, context.weather_state
        numbers, chosen = bank_at(work.levels, parameters, 0), stack_bank(work.levels, 0)
        supply = fixed_bank(work.levels, supply_rows)
        _show_supply(work.supply, context.step_hours, supply)
        for lane in range(lanes_of(work.levels)):
            fixed = per_store(work.capacity, lane) + per_store(work.efficiency, lane)
            arrays = per_store(work.levels, lane) + fixed + powers(numbers, lane)
            seen = means(context.means_gw, lane) + whole(features, lane) + calendar(features, lane)
            own_lane = context.block * lanes_of(work.levels) + lane
            ahead = (frozen(context.scratch, _copy_path(context, context.outlook, own_lane)),)
            now = lane_of(weather, 0, lane), context.step_hours, context.clock_hours
            counts = context.step, int(lane_of(weather, 1, lane))
            given = arrays + seen + ahead + of_supply(supply, lane)
            state = StepState(*(given + by_name(features, lane) + now + counts))
            result = lane_array(chosen, lane)
            for i in range(stores):
                result[i] = 0.0
            function(state, result, *own(numbers, lane))
            for i in range(stores):
                set_lane(chosen, i, lane, result[i])
        _carry_out(work, context, chosen, by_values)

    return inlined(piece, _nrt=function.targetoptions["_nrt"])


@inlined
def _show_supply(supply: Any, step_hours: float, shown: Any) -> None:
    """Fill `shown`, which holds zeros, with each of `_OF_SUPPLY` in turn."""
    if supply is None:
        return
    count, stores = len(supply.available), len(supply.inflow)
    for k in range(count):
        shown[k], shown[count + k] = supply.available[k] / step_hours, supply.log_prices[k]
    for i in range(stores):
        shown[2 * count + i] = supply.inflow[i] / step_hours
        shown[2 * count + stores + i] = supply.overflow[i] / step_hours
    _show_grid(supply.grid, supply, step_hours, shown, 2 * (count + stores))


@inlined
def _show_grid(grid: Any, supply: Any, step_hours: float, shown: Any, first: int) -> None:
    if grid is None:
        return
    for region in range(len(grid.residuals)):
        shown[first + region] = grid.residuals[region] / step_hours
    for line in range(len(grid.wiring.routes)):
        per_gw = supply.per_gw[len(supply.available) + line]
        shown[first + len(grid.residuals) + line] = grid.lines[line] / step_hours * per_gw


@inlined
def _copy_path(context: Context, outlook: Any, lane: int) -> int:
    """Put one lane's forecast in the scratch space, and return its length."""
    if outlook is None:
        return 0
    age, start = age_of(context), outlook.starts[lane if len(outlook.starts) > 1 else 0]
    for lead in range(1, outlook.horizon + 1):
        place = start + outlook.rows[age + lead] + context.offset + lead
        context.scratch[lead - 1] = outlook.values[place]
    return int(outlook.horizon)


@inlined
def _carry_out(work: Work, context: Context, chosen: Any, by_values: bool) -> None:
    for i in range(len(chosen)):
        if any_positive(where(maximum(chosen[i], 0.0 - chosen[i]) < math.inf, 0.0, 1.0)):
            raise FloatingPointError("its decision is not finite")
        work.offers[i], work.rates[i] = chosen[i], chosen[i] * context.step_hours
    if by_values:
        dispatch(work, context.surplus)
    else:
        project(work, context.surplus)
