"""Rolling-horizon policies: plan over the forecast, and value what is left at its end.

`ExactLookahead` solves a linear programme. `Lookahead` needs none, and so runs compiled.

Dispatch depends only on where a store's value lies among a few price breakpoints that the others'
values set: against each other store, the values at which the two change places in discharging and
in charging, and those at which either starts to charge the other. If the others' values hold
still, the level at which the store's value equals a breakpoint follows backward along the forecast:

    level(t) = clip(level(t + 1) - rate(t), 0, capacity)

where `rate` is what the store would do at that value. At the horizon it is the level at which the
terminal values cross the breakpoint. Below that level the store's value is above the breakpoint.
The largest store keeps its terminal value, and each other is planned against those larger than it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import (
    Bank,
    Layout,
    Pack,
    bank_at,
    double,
    fixed_bank,
    maximum,
    minimum,
    multiply_add,
    single,
    singles_at,
    spread,
    stack_bank,
    where,
)
from ...envs.compiled.physics import Work, dispatch, fleet_rows, new_work
from ...envs.compiled.program import Context, Decision, Program, new_context
from ...envs.compiled.supply import total, within
from ...envs.model.observations import (
    CALENDAR,
    CONTEXT_SIZE,
    POWER_BOUND,
    SEASON_HOURS,
    State,
    calendar,
)
from ...envs.model.stores import Fleet, Limits
from ...fileio.errors import InputError
from ...traces.forecast import Forecast, as_forecast, steps_between_issues
from ..interface import Policy, check_forecast
from ..outlook import ForecastArrays, age_of, forecast_at
from ..planning.programmes import Builder, StorageBlocks, add_stores
from ..rules.exponential import Exponential
from ..trained import Contents, Storable, TrainedPolicy
from .learned import Learned, log_value, network_parameters

BREAKS_PER_PAIR = 4
# What can be tuned for each breakpoint; `Lookahead` says what each means.
MIX, CAUTION, KEPT, MARGIN = range(4)
TUNED_PER_BREAK = 4
# The scratch rows: two of their own, then each breakpoint's, and then the forecast.
_PLANNED, _LARGEST_VALUE, _BREAKS = range(3)
_FOR_CHARGING, _FOR_DISCHARGING, _CROSSING, _LEVELS = range(4)
_ROWS_PER_LEAD = 8  # for 16 single-precision numbers, even if there is one lane
# Against the largest store alone, the crossings move slowly, and are dear to find.
_CROSSING_HOURS = 24.0
_HALVINGS = 11
_NUDGE = 1e-3
# A level often equals the planned one, as when both are full. Single precision must not part them.
_NEARLY = 1 - 1e-6


def terminal_values(values: Policy | None, fleet: Fleet) -> Learned:
    """A value policy as a network. None is the same value for all energy, wherever it is."""
    rule = values.for_fleet(fleet).rule if isinstance(values, TrainedPolicy) else values
    if isinstance(rule, Learned):
        rule._check(fleet)
        return rule
    if rule is None or isinstance(rule, Exponential):
        # Not quite flat, so that like stores are not tied.
        nearly_flat = 1e-6 * fleet.output_gw / fleet.deliverable_gwh
        return Learned.start(fleet, rule.lambdas_for(fleet) if rule else nearly_flat, units=0)
    raise InputError(f"Terminal values must be an exponential or a learned policy; got {values!r}.")


def _checked_hours(hours: float | None) -> float | None:
    if hours is not None and not (isinstance(hours, int | float) and 0 < hours < math.inf):
        raise InputError(f"hours must be a positive number, or None; got {hours!r}.")
    return hours


def _by_size(fleet: Fleet) -> Ints:
    return np.argsort(-fleet.deliverable_gwh, kind="stable")


class Lookahead(Storable):
    """Plans over the forecast each time one is issued, at compiled speed.

    Args:
        values: prices what is left in the stores at the forecast's end: an `Exponential`, a
            `Learned` or a trained policy. With None all energy is worth the same, so that the
            plan only avoids shortfall, and then losses, within the horizon.
        caution: plan for a residual this many typical errors below the forecast.
        hours: plan no further ahead than this. A plan takes the forecast for the truth, and so
            holds no reserve against its errors. `Forecast.skilful_hours` is a good limit.

    `train` with a forecast returns one of these with its terminal values learned, and four more
    numbers learned for each price breakpoint: where between two equally good flows it plans, its
    caution, the share of the end level that is kept whatever the forecast, and a margin.
    """

    kind = "lookahead"
    forecast_hours = 0.0
    trained_forecast: Forecast | None = None

    def __init__(
        self, values: Policy | None, caution: float = 0.0, hours: float | None = None
    ) -> None:
        if not math.isfinite(caution):
            raise InputError(f"caution must be a finite number; got {caution}.")
        self.values, self.caution, self.hours = values, caution, _checked_hours(hours)
        self._trained: tuple[Floats, Ints] | None = None
        self.reset()

    @classmethod
    def _of(
        cls,
        values: Learned,
        tuning: Floats,
        order: Ints,
        forecast: Forecast | None,
        hours: float | None = None,
    ) -> Self:
        """A trained one. `tuning` has a row for each breakpoint. `order` ranks stores by size."""
        policy = cls(values, hours=hours)
        policy._trained, policy.trained_forecast = (tuning, order), forecast
        policy.forecast_hours = forecast.hours if forecast else 0.0
        return policy

    def _tuning_and_order(self, fleet: Fleet) -> tuple[Floats, Ints]:
        if self._trained is not None:
            return self._trained
        tuning = np.zeros((break_count(len(fleet)), TUNED_PER_BREAK))
        tuning[:, MIX], tuning[:, CAUTION] = 0.5, self.caution
        return tuning, _by_size(fleet)

    def _described_as(self) -> str:
        if self.trained_forecast:
            return f"plans over the forecast, as it was trained to for {self.trained_forecast}"
        if self.values is None:
            return "plans over the forecast, with no thought for what comes after"
        return ""

    def reset(self) -> None:
        self._last: tuple[Any, Floats] = None, np.zeros(0)

    def act(self, state: State) -> Floats:
        hours, path = state.step_hours, state.forecast_gw
        reach = None if path is None else Forecast("perfect", (len(path) + 0.999) * hours)
        check_forecast(self, reach)
        stores, every = len(state.fleet), steps_between_issues(len(path), hours)
        step, age = int(state.step), int(state.step) % every
        program, (expected, scratch) = self.compiled_form(state.fleet), self._last
        # The plan holds until the next issue, if this is the step after the last one asked about.
        if expected != (step, len(path), state.fleet):
            scratch = np.zeros(scratch_rows(stores, len(path), every))
        self._last = (step + 1, len(path), state.fleet), scratch
        errors = np.concatenate([np.zeros(age + 1), state.forecast_error_gw])
        flat = np.zeros(len(errors), np.int64)
        outlook = ForecastArrays(
            np.append(0.0, path), flat[:1], flat, errors, len(path), every, step
        )
        now = float(state.residual_gw), float(state.clock_hours), float(hours)
        decision, rows = state.levels.astype(float), fleet_rows(state.fleet.limits(hours))
        numbers = program.parameters[:, None], program.tables, scratch
        _decide_once(Layout(stores, 1), rows, numbers, outlook, now, decision)
        return decision

    def compiled_form(self, fleet: Fleet) -> Program:
        network, (tuning, order) = (
            terminal_values(self.values, fleet),
            self._tuning_and_order(fleet),
        )
        parameters = np.concatenate([tuning.ravel(), network_parameters(network.weights())])
        tables = order, np.array([float(self.hours or self.forecast_hours or math.inf)])
        return Program(_LOOKAHEAD, parameters, tables, partial(scratch_rows, len(fleet)))

    def _contents(self, fleet: Fleet) -> Contents:
        arrays, settings = terminal_values(self.values, fleet)._contents(fleet)
        tuning, order = self._tuning_and_order(fleet)
        own = {"forecast": str(self.trained_forecast or "none"), "hours": self.hours}
        return Contents(arrays | {"tuning": tuning, "order": order}, settings | own)

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        arrays, n = dict(contents.arrays), len(fleet)
        tuning, order = arrays.pop("tuning"), arrays.pop("order").astype(np.int64)
        whole = tuning.shape == (break_count(n), TUNED_PER_BREAK) and np.isfinite(tuning).all()
        if not whole or sorted(order.tolist()) != list(range(n)):
            raise ValueError("its plan is for another number of stores")
        network = Learned._from_contents(Contents(arrays, contents.settings), fleet)
        forecast, hours = as_forecast(contents.settings["forecast"]), contents.settings.get("hours")
        return cls._of(network, tuning, order, forecast, hours)

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        network = terminal_values(self.values, fleet)._reordered(fleet, order)
        tuning, ranked = self._tuning_and_order(fleet)
        return self._of(
            network, tuning, np.argsort(order)[ranked], self.trained_forecast, self.hours
        )


def break_count(stores: int) -> int:
    return BREAKS_PER_PAIR * stores * (stores - 1) // 2


def scratch_rows(stores: int, horizon: int, issue_steps: int) -> int:
    return _BREAKS + break_count(stores) * (_LEVELS + issue_steps) + _ROWS_PER_LEAD * horizon


_break_count = inlined(break_count)


@inlined
def _rows_of(like: Bank, context: Context, number: int) -> Bank:
    return bank_at(
        like, context.scratch, _BREAKS + number * (_LEVELS + context.outlook.issue_steps)
    )


@inlined
def _path(like: Bank, context: Context) -> Bank:
    """The forecast in GWh. Single precision makes the plan twice as quick."""
    return singles_at(_rows_of(like, context, _break_count(len(like))))


@inlined
def _breakpoint(work: Work, store: int, other: int, kind: int) -> Pack:
    """One of the four log prices that `other` sets for `store`: `kind` counts up from the lowest.

    That order holds when `store` is the more efficient of the two.
    """
    value = work.offers[other]
    if kind < 2:  # against what `other` bids for energy, and not what it asks
        value += work.log_efficiency[other]
    if kind % 2:  # against what `store` bids
        value -= work.log_efficiency[store]
    return value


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
def _terminal_value(work: Work, features: Bank, parameters: Floats, i: int) -> Pack:
    first = TUNED_PER_BREAK * _break_count(len(work.levels))
    rows = (len(parameters) - first) // len(work.levels)
    return log_value(features, parameters, None, first + i * rows, rows // (len(features) + 2), i)


@inlined
def _crossing(work: Work, features: Bank, parameters: Floats, i: int, threshold: Pack) -> Pack:
    """The level at which store i's terminal value falls to the breakpoint."""
    own, low, half = features[i], spread(work.levels, 0.0), 0.5
    for _ in range(_HALVINGS):
        features[i] = low + half
        low = where(threshold < _terminal_value(work, features, parameters, i), low + half, low)
        half /= 2
    features[i] = own
    return low * work.capacity[i] / (1 - 2 * half)


@inlined
def _plan(work: Work, context: Context, rows: Bank, tuned: Bank, place: Any) -> None:
    """Follow a breakpoint's level back from the horizon. Keep the steps up to the next issue."""
    rank, threshold, age, horizon = place
    order, outlook, like = context.tables[0], context.outlook, work.levels
    i, path = order[rank], _path(like, context)
    for row in (_FOR_CHARGING, _FOR_DISCHARGING):
        price = threshold + work.log_efficiency[i] if row == _FOR_CHARGING else threshold
        # At the breakpoint, any flow between those just below and just above it is as good.
        below = _supply(work, order, rank, price - 1e-9)
        rows[row] = below + tuned[MIX] * (_supply(work, order, rank, price + 1e-9) - below)
    fixed = tuned[KEPT] * rows[_CROSSING] + tuned[MARGIN] * work.capacity[i]
    store = _in_singles(work, i)
    others = single(rows[_FOR_CHARGING]), single(rows[_FOR_DISCHARGING])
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
def _planned_values(work: Work, context: Context, parameters: Floats) -> None:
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
        own[_PLANNED] = 1.0
        own[_LARGEST_VALUE] = _terminal_value(work, features, parameters, order[0])
        issues = max(int(_CROSSING_HOURS / (outlook.issue_steps * context.step_hours)), 1)
        crosses |= (outlook.first_step + context.offset) % (issues * outlook.issue_steps) == 0
    work.offers[order[0]] = own[_LARGEST_VALUE]
    number, nudge = 0, _NUDGE
    for rank in range(1, len(like)):
        i, value, lowest = order[rank], spread(like, -math.inf), spread(like, math.inf)
        store = work.max_input[i], work.max_output[i], work.efficiency[i]
        for pairing in range(rank * BREAKS_PER_PAIR):
            rows = _rows_of(like, context, number)
            other = order[pairing // BREAKS_PER_PAIR]
            threshold = _breakpoint(work, i, other, pairing % BREAKS_PER_PAIR)
            if plans:
                if crosses or rank > 1:
                    rows[_CROSSING] = _crossing(work, features, parameters, i, threshold)
                tuned = bank_at(like, parameters, TUNED_PER_BREAK * number)
                _plan(work, context, rows, tuned, (rank, threshold, age, horizon))
            rate = _rate(store, context.surplus, rows[_FOR_CHARGING], rows[_FOR_DISCHARGING])
            short = within(work.levels[i] + rate, work.capacity[i]) < _NEARLY * rows[_LEVELS + age]
            value = where(short, maximum(value, threshold + nudge), value)
            lowest, number = minimum(lowest, threshold - nudge), number + 1
        work.offers[i], nudge = maximum(value, lowest), nudge / 2.3


@inlined
def _lookahead(work: Work, context: Context, parameters: Floats) -> None:
    _planned_values(work, context, parameters)
    dispatch(work, context.surplus)


_LOOKAHEAD = Decision(_lookahead, uses_forecast=True)


@kernel
def _decide_once(
    layout: Any, fleet: Floats, numbers: Any, outlook: ForecastArrays, now: Any, levels: Floats
) -> None:
    """Replace the levels with log v_i."""
    (parameters, tables, scratch), (residual, clock, hours) = numbers, now
    work = new_work(layout, fleet)
    for i in range(len(layout)):
        work.levels[i] = levels[i]
    context = new_context(
        residual_gw=residual,
        means_gw=fixed_bank(layout, 2),
        calendar=(0.0, 0.0, 0.0, 0.0),
        clock_hours=clock,
        step_hours=hours,
        per_power=hours / total(work.max_output),
        tables=tables,
        scratch=scratch,
        outlook=outlook,
    )
    _planned_values(work, context, parameters)
    for i in range(len(layout)):
        levels[i] = work.offers[i]


# Each store's terminal values are a staircase of this many steps.
_STAIRS = 64
# Only their ratios matter, so terminal values are scaled to lie well below that of unserved energy.
_USUAL_VALUE, _MOST_VALUE = 0.01, 0.5
_AS_PLANNED = 1e-6  # of a step's output


class ExactLookahead(Policy):
    """Solves for the best schedule over the forecast, and follows it.

    It solves again when a forecast is issued, and whenever the residual or the levels are not as
    planned, which with a simulated forecast is at every step. So it is far slower than `Lookahead`.

    Args:
        values, hours: as for `Lookahead`.
    """

    action = "rates"
    forecast_hours = 0.0

    def __init__(self, values: Policy | None, hours: float | None = None) -> None:
        self.values, self.hours = values, _checked_hours(hours)
        self.reset()

    def reset(self) -> None:
        self._solver: tuple[Any, Any] = None, None
        self._planned: dict[int, tuple[Floats, Floats]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The solver cannot be copied, and is built again when it is needed."""
        return vars(self) | {"_solver": (None, None)}

    def act(self, state: State) -> Floats:
        if state.forecast_gw is None:
            check_forecast(self, None)
        hours, step = state.step_hours, int(state.step)
        seen = np.append(state.levels, state.residual_gw * hours)
        expected, rates = self._planned.get(step, (np.inf + seen, seen))
        if np.abs(seen - expected).max() > _AS_PLANNED * state.fleet.output_gw.sum() * hours:
            every = steps_between_issues(len(state.forecast_gw), hours)
            reach = max(int(self.hours / hours + 1e-9), every) if self.hours else None
            state = replace(state, forecast_gw=state.forecast_gw[:reach])
            surplus = np.append(state.residual_gw, state.forecast_gw) * hours
            levels, planned = self._solve(state, surplus)
            rates = planned[0]
            self._planned = {
                step + k: (np.append(levels[k - 1], surplus[k]), planned[k])
                for k in range(1, every - step % every)
            }
        return rates / hours

    def _solve(self, state: State, surplus: Floats) -> tuple[Floats, Floats]:
        fleet, steps = state.fleet, len(surplus)
        limits, key = fleet.limits(state.step_hours), (fleet, steps, state.step_hours)
        if self._solver[0] != key:
            self._solver = key, _programme(limits, steps)
        highs, blocks, stairs = self._solver[1]
        blocks.start_from(highs, state.levels)
        blocks.set_surplus(highs, surplus)
        highs.changeColsCost(len(stairs), stairs, -self._stairs(state, surplus).ravel())
        highs.run()
        if (status := highs.getModelStatus().name) != "kOptimal":
            raise InputError(f"The solver ended with {status} at step {state.step:,}.")
        levels, rates, _ = blocks.read(highs, limits)
        return levels, rates

    def _stairs(self, state: State, surplus: Floats) -> Floats:
        """Each store's terminal value at each stair, with the others at their expected levels."""
        fleet, n, hours = state.fleet, len(state.fleet), state.step_hours
        network, largest = terminal_values(self.values, fleet), _by_size(fleet)[0]
        mean = np.clip(state.forecast_gw.mean() / fleet.output_gw.sum(), -POWER_BOUND, POWER_BOUND)
        season = calendar(state.clock_hours + len(state.forecast_gw) * hours) * [0, 0, 1, 1]
        expected = np.concatenate(
            [_end_fractions(fleet, state, surplus), [mean] * CALENDAR, season]
        )
        expected = np.pad(expected, (0, n + CONTEXT_SIZE - len(expected)))  # any later feature is 0
        features, stores = np.tile(expected, (n, _STAIRS, 1)), np.arange(n)
        features[stores, :, stores] = (np.arange(_STAIRS) + 0.5) / _STAIRS
        logs = (
            network.log_values(features)[stores, :, stores] - network.log_values(expected)[largest]
        )
        values: Floats = _USUAL_VALUE * np.exp(np.minimum(logs, np.log(_MOST_VALUE / _USUAL_VALUE)))
        return values


def _end_fractions(fleet: Fleet, state: State, surplus: Floats) -> Floats:
    """As now, but with the largest store where it would be if it acted alone."""
    limits, levels, k = fleet.limits(state.step_hours), state.levels.copy(), _by_size(fleet)[0]
    flows = np.clip(surplus[1:], -limits.max_output[k], limits.max_input[k])
    levels[k] += np.where(flows > 0, limits.efficiency[k] * flows, flows).sum()
    fractions: Floats = np.clip(levels / limits.capacity, 0, 1)
    return fractions


def _programme(limits: Limits, steps: int) -> tuple[Any, StorageBlocks, Any]:
    """The solver, and the columns of the stairs that each store's last level climbs."""
    lp, unit = Builder(), float(limits.max_output.sum())
    # Of two equal shortfalls the later is preferred, since the forecast may yet change.
    urgency = 1 - 1e-3 * np.arange(steps) / steps
    blocks = add_stores(lp, limits, np.zeros(steps), unit, urgency)
    stairs = lp.columns(np.repeat(limits.capacity[:, None] / _STAIRS, _STAIRS, axis=1) / unit)
    climbed = lp.rows(np.zeros(len(stairs)), 0.0)
    lp.add(climbed[:, None], stairs)
    lp.add(climbed, blocks.flows[-1, -1], -1.0)
    return lp.solver(), blocks, stairs.ravel().astype(np.int32)
