"""Plots of a training run, and of what a value function has learned."""

import calendar as months

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..compute.arrays import Floats
from ..envs.model.observations import SEASON_HOURS, State, calendar
from ..envs.model.stores import Fleet
from ..evaluation.reports.plots import largest_stores, new_figure, plain
from ..fileio.errors import InputError
from ..policies.interface import Policy
from ..policies.trained import TrainedPolicy
from ..policies.values.interface import has_values, log_values_in

_OTHER_LEVELS = (0.9, 0.5, 0.2)
_HOUR = 18
_DEFICIT = 0.2  # of total output


def plot_learning(policy: TrainedPolicy) -> Figure:
    """Unserved energy on validation weather after each round."""
    history = policy.provenance["history"]
    scores = np.array([entry["validation_gwh_per_year"] for entry in history])
    stages = np.array([entry["stage"] for entry in history])
    figure, grid = new_figure(size=(7, 4))
    axes = grid[0, 0]
    axes.plot(scores, color="0.75", zorder=1)
    for stage in dict.fromkeys(stages):
        axes.scatter(np.flatnonzero(stages == stage), scores[stages == stage], label=stage)
    kept = len(scores) - 1 if policy.provenance.get("method") == "marginal" else scores.argmin()
    axes.scatter(kept, scores[kept], 160, "none", edgecolors="black", label="kept")
    if scores.max() > 10 * scores.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.1 * scores.max() or 1)
    label = "Unserved on validation weather (GWh a year)"
    if policy.fleet.prices.any():
        label += ",\nplus running costs over the price of lost load"
    axes.set(xlabel="Round", ylabel=label)
    axes.locator_params("x", integer=True)
    axes.set_title(f"Training for {plain(policy.provenance['scenario'])}")
    axes.legend(frameon=False)
    return figure


def plot_values(policy: Policy, fleet: Fleet) -> Figure:
    """v_i against each store's level, and the reserve that it holds through the year.

    A store's reserve is the level below which the largest store discharges before it. Of more
    than six stores, the six largest are drawn, and the plot says so.
    """
    if not has_values(policy):
        raise InputError("This policy gives rates, so it has no values to plot.")
    (largest, *others), left_out = largest_stores(fleet)
    figure, grid = new_figure(1 + len(others), 2, (10, 0.8 + 2.7 * (1 + len(others))))
    for row, store in zip(grid, [largest, *others], strict=True):
        _draw_values(row[0], policy, fleet, store)
        if store != largest:
            _draw_reserve(row[1], policy, fleet, store, largest)
    grid[0, 1].set_axis_off()
    lines = [line for axes in [grid[0, 0], *grid[1:2, 1]] for line in axes.get_lines()]
    title = f"At {_HOUR}:00 UTC, in a deficit of {_DEFICIT:.0%} of total output{left_out}"
    grid[0, 1].legend(handles=lines, loc="center", frameon=False, title=title)
    return figure


def _log_values(policy: Policy, fleet: Fleet, fractions: Floats, day: int) -> Floats:
    count, residual = len(fractions), -_DEFICIT * fleet.output_gw.sum()
    state = State(
        fleet,
        1.0,
        0,
        fractions * fleet.deliverable_gwh,
        np.full(count, residual),
        np.tile([residual / 2, 0.0], (count, 1)),
        calendar(np.full(count, 24 * day + _HOUR)),
    )
    if not fleet.stores_alone:
        state.available_gw = np.tile([each.capacity_gw for each in fleet.generators], (count, 1))
        state.inflow_gw = state.overflow_gw = np.zeros_like(fractions)
    return log_values_in(policy, state)


def _levels(fleet: Fleet, store: int, others: float) -> Floats:
    fractions = np.full((201, len(fleet)), others)
    fractions[:, store] = np.linspace(0, 1, len(fractions))
    return fractions


def _draw_values(axes: Axes, policy: Policy, fleet: Fleet, store: int) -> None:
    fractions = _levels(fleet, store, 0.5)
    for month, day, style in [("January", 14, "k-"), ("July", 195, "k--")]:
        values = np.exp(_log_values(policy, fleet, fractions, day)[:, store])
        axes.plot(100 * fractions[:, store], values, style, label=f"{month}, others half full")
    name = plain(fleet.names[store])
    axes.set(xlabel=f"Level of {name} (%)", ylabel="Marginal value v", yscale="log", xlim=(0, 100))
    low, high = axes.get_ylim()
    if high < 10 * low:
        # Within a decade, the usual log ticks can leave most of the axis bare.
        axes.minorticks_off()
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
        axes.yaxis.set_major_formatter("{x:g}")


def _draw_reserve(axes: Axes, policy: Policy, fleet: Fleet, store: int, largest: int) -> None:
    days = range(0, 366, 3)
    for others in _OTHER_LEVELS:
        fractions = _levels(fleet, store, others)
        values = np.array([_log_values(policy, fleet, fractions, day) for day in days])
        reserve = (values[..., store] > values[..., largest]).mean(axis=1)
        axes.plot(days, 100 * reserve, label=f"Reserve with the others {others:.0%} full")
    ticks = np.arange(0, 12, 2)
    axes.set_xticks(
        ticks * SEASON_HOURS / 24 / 12, [months.month_abbr[k + 1] for k in ticks.tolist()]
    )
    axes.set(ylabel=f"Reserve in {plain(fleet.names[store])} (%)", ylim=(-2, 102), xlim=(0, 365))
