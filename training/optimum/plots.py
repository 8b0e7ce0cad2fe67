"""The true marginal values, beside those that other policies use."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...compute.arrays import Floats
from ...envs.model.observations import MEAN_HOURS, State
from ...evaluation.reports.plots import new_figure, plain, short
from ...fileio.errors import InputError, check_count
from ...policies.interface import Policy, check_supply
from ...policies.registry import PolicyLike, get_policy
from ...policies.values.interface import has_values, log_values_in
from ...policies.values.solved.decisions import mean_moments
from ...policies.values.solved.policy import Time
from ...traces.markov.chain import MarkovChain
from ...traces.trace import EPOCH, Trace
from ..plots import filled_in, forecast_steps, shown_in_words
from .solution import Solution

_OTHER_LEVELS = {0.1: ":", 0.5: "-", 0.9: "--"}
_FRACTIONS = np.linspace(0, 1, 201)
_DEFICIT_SHARE = 0.15


def plot_true_values(
    solution: Solution,
    policies: Mapping[str, PolicyLike] | None = None,
    *,
    state: int | None = None,
    time: Time = "2001-01-15 18:00",
) -> Figure:
    """The true v_i against each store's level, with those of other policies.

    Only ratios of values decide a step. So on the left, all of a policy's values are scaled by one
    factor, to match the truth for the largest store when every store is half full. On the right is
    each store's value over the largest store's, which no scaling changes. Beside generators that
    have a price, the values' own size decides too, and they are not scaled.

    Args:
        solution: what `solve` returned.
        policies: by label, any that give log values. By default, the exponential policy. One that
            needs a forecast is shown the chain's mean path, which the true values take no note of.
        state: the chain's state. By default, a common one with a deficit.
        time: when the step begins.
    """
    fleet = solution.fleet
    given = {"exponential": "exponential"} if policies is None else policies
    others = {label: get_policy(policy, fleet) for label, policy in given.items()}
    if rates := [label for label, policy in others.items() if not has_values(policy)]:
        raise InputError(f"{rates[0]!r} gives rates, so it has no values to plot. Leave it out.")
    for policy in others.values():
        check_supply(policy, fleet)
    moment = _Moment(solution, state, time)
    order = np.argsort(-fleet.deliverable_gwh, kind="stable").tolist()
    figure, grid = new_figure(len(fleet), 2, (10.5, 0.6 + 3.1 * len(fleet)))
    for row, store in zip(grid, order, strict=True):
        _draw(row, moment, others, store, order[0])
    grid[0, 1].set_axis_off()
    title = f"{moment.when:%d %B, %H:%M} UTC, state {moment.state}: {moment.residual_gw:,.3g} GW"
    has_forecast = any(policy.forecast_hours is not None for policy in others.values())
    title += shown_in_words(fleet, "the weather takes its mean path" * has_forecast, {})
    grid[0, 1].legend(handles=grid[0, 0].get_lines(), loc="center", frameon=False, title=title)
    return figure


def common_deficit(chain: MarkovChain, clock_hours: float) -> int:
    """The likeliest of the states that make up the worst residuals at this time."""
    shares, values = chain.shares_at(clock_hours), chain.residuals_at(clock_hours)
    order = np.argsort(values, kind="stable")
    worst = order[: np.searchsorted(np.cumsum(shares[order]), _DEFICIT_SHARE) + 1]
    return int(worst[shares[worst].argmax()])


class _Moment:
    """One time and weather state, with the running means that are usual for it."""

    def __init__(self, solution: Solution, state: int | None, time: Time) -> None:
        self.solution, chain = solution, solution.chain
        self.clock = Trace([0], time or "2001-01-01").start_hours
        self.when = EPOCH + timedelta(hours=self.clock)
        state = common_deficit(chain, self.clock) if state is None else state
        self.state = check_count("state", state, 0, chain.state_count - 1)
        self.residual_gw = chain.residuals_at(self.clock)[self.state]
        steps = np.array([chain.step_at(self.clock)])
        self.means_gw = [mean_moments(chain, steps, h)[0, 0, self.state] for h in MEAN_HOURS]

    def _mean_path(self, steps: int) -> Floats:
        chain = self.solution.chain
        shares, path = np.eye(chain.state_count)[self.state], []
        rows, matrices = chain.rows(self.clock, steps + 1)
        for row, matrix in zip(rows[1:], matrices, strict=False):
            shares = shares @ chain.matrices[matrix]
            path.append(shares @ chain.residual_gw.reshape(-1, chain.state_count)[row])
        return np.array(path)

    def values(self, policy: Policy, store: int, others: float) -> Floats:
        """A policy's values, as one store fills."""
        fleet, hours = self.solution.fleet, self.solution.chain.step_hours
        levels = np.tile(others * fleet.deliverable_gwh, (len(_FRACTIONS), 1))
        levels[:, store] = _FRACTIONS * fleet.deliverable_gwh[store]
        weather = self.residual_gw, np.array(self.means_gw), np.empty(0), self.clock, self.state
        path = self._mean_path(forecast_steps(policy, hours))
        state = filled_in(State(fleet, hours, 0, levels, *weather), path, {})
        return np.exp(log_values_in(policy, state))


def _draw(
    row: list[Axes], moment: _Moment, policies: Mapping[str, Policy], store: int, largest: int
) -> None:
    true, half = moment.solution, len(_FRACTIONS) // 2
    names = true.fleet.names
    curves = [
        (f"true, other stores {level:.0%} full", moment.values(true, store, level), "k" + style)
        for level, style in _OTHER_LEVELS.items()
        if len(names) > 1 or level == 0.5
    ]
    anchor = moment.values(true, store, 0.5)[half, largest]
    for k, (label, policy) in enumerate(policies.items()):
        values = moment.values(policy, store, 0.5)
        scaled = (
            values if true.fleet._has_running_costs else values * anchor / values[half, largest]
        )
        curves.append((f"{short(label)}, other stores 50% full", scaled, f"C{k % 10}-"))
    for label, values, style in curves:
        row[0].plot(100 * _FRACTIONS, values[:, store], style, label=label)
        if store != largest:
            row[1].plot(100 * _FRACTIONS, values[:, store] / values[:, largest], style)
    name = plain(names[store])
    labels = [f"Value of a GWh in {name}", f"Its ratio to that in {plain(names[largest])}"]
    for axes, label in zip(row[: 1 + (store != largest)], labels, strict=False):
        axes.set(xlabel=f"Level of {name} (%)", ylabel=label, yscale="log", xlim=(0, 100))
    if store != largest:
        row[1].axhline(1, color="0.6", lw=0.8, zorder=0)
