"""Plots of a training run, and of what a value function has learned."""

import calendar as months
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..compute.arrays import Floats
from ..envs.model.inputs import columns_of, split_row, supply_from
from ..envs.model.observations import SEASON_HOURS, State, calendar, show_inputs
from ..envs.model.scenario import Scenario, ScenarioLike, forecasting
from ..envs.model.stores import Fleet
from ..envs.tasks.catalogue import Task
from ..envs.tasks.scenarios import scenario_for
from ..evaluation.benchmark.seeds import each_seed
from ..evaluation.intervals import interquartile_mean
from ..evaluation.reports.plots import largest_stores, new_figure, plain
from ..evaluation.reports.price_plots import plot_water_values
from ..evaluation.simulation.weather import weather_for
from ..evaluation.water_values import KEYS, water_values
from ..fileio.errors import InputError
from ..policies.interface import Policy, check_supply, with_climate
from ..policies.registry import get_policy
from ..policies.values.interface import has_values, log_values_in
from ..traces.forecast import Forecast
from ..traces.trace import region_series
from ..traces.weather import Record

_OTHER_LEVELS = (0.9, 0.5, 0.2)
_HOUR = 18
_DEFICIT = 0.2  # of total output
_FADING_HOURS = 24.0  # of that deficit, in a forecast

# From shares of each store's capacity, and a day of the year.
_LogValues = Callable[[Floats, int], Floats]


def plot_learning(policy: Policy | Sequence[Policy]) -> Figure:
    """Unserved energy on validation weather after each round.

    Args:
        policy: what `train` or `learn_values` returned, or a list with one for each seed.
    """
    seeds = each_seed(policy)
    made = [getattr(each, "provenance", None) or {} for each in seeds]
    if not all(each.get("history") for each in made):
        raise InputError("This policy has no history. Give one from train or learn_values.")
    if len({(each["scenario"], each["method"]) for each in made}) > 1:
        raise InputError(
            "A list holds the seeds of one method, on one scenario. Plot others apart."
        )
    curves = [np.array([x["validation_gwh_per_year"] for x in each["history"]]) for each in made]
    figure, grid = new_figure(size=(7, 4))
    axes, scores = grid[0, 0], np.concatenate(curves)
    if len(seeds) > 1:
        draw_seeds(axes, [(np.arange(len(each)), each) for each in curves], "C0", None)
        axes.plot([], "C0", alpha=0.35, label=f"each of {len(seeds)} seeds, on its own weather")
        if len(set(map(len, curves))) == 1:
            axes.plot([], "C0", linewidth=2, label="their interquartile mean")
    else:
        stages = np.array([entry["stage"] for entry in made[0]["history"]])
        axes.plot(scores, color="0.75", zorder=1)
        for stage in dict.fromkeys(stages):
            axes.scatter(np.flatnonzero(stages == stage), scores[stages == stage], label=stage)
        kept = np.abs(scores - made[0].get("validation_gwh_per_year", scores[-1]))[::-1].argmin()
        kept = len(scores) - 1 - kept
        axes.scatter(kept, scores[kept], 160, "none", edgecolors="black", label="kept")
    if scores.max() > 10 * scores.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.1 * scores.max() or 1)
    label = "Unserved on validation weather (GWh a year)"
    if seeds[0].fleet._has_running_costs:
        label += ",\nplus running costs over the price of lost load"
    axes.set(xlabel="Round", ylabel=label)
    axes.locator_params("x", integer=True)
    axes.set_title(f"Training for {plain(made[0]['scenario'])}")
    axes.legend(frameon=False)
    return figure


def draw_seeds(axes: Axes, curves: Sequence[Any], colour: str, label: str | None) -> None:
    """Each seed's (x, y), and their interquartile mean if they have as many points."""
    has_mean = len({len(x) for x, _ in curves}) == 1
    for x, y in curves:
        axes.plot(x, y, "-" if has_mean else ".-", color=colour, alpha=0.35, linewidth=1)
    middle: Any = np.apply_along_axis(interquartile_mean, 0, curves) if has_mean else ([], [])
    axes.plot(*middle, ".-", color=colour, linewidth=2, label=label)


def plot_values(policy: Policy, fleet: Fleet | ScenarioLike | Task) -> Figure:
    """What a policy makes of each store's energy. Of more than six, the six largest are drawn.

    Where its values are prices, and there is weather to run it on, these are its water values by
    month and level. Otherwise they are v_i against the level in one deficit, and each store's
    reserve through the year: the level below which the largest store discharges before it.

    Args:
        fleet: or its scenario or task, which also gives the weather and any forecast. With a fleet
            alone, the step's length and the mean of any series are as in the policy's training.
    """
    made = getattr(policy, "provenance", None) or {}
    hours, means = made.get("weather", {}).get("step_hours", 1.0), made.get("series_means", {})
    offered = None
    if not isinstance(fleet, Fleet):
        scenario = scenario_for(fleet)
        fleet, hours, offered = scenario.fleet, scenario.trace.step_hours, scenario.forecast
        means = {name: float(values.mean()) for name, values in scenario.trace.series.items()}
        policy = get_policy(policy, fleet, forecast=offered)
        policy = with_climate(policy, Record(scenario.trace), scenario)
        if policy.values_are_prices and (offered or policy.forecast_hours is None):
            table = water_values_on(scenario, policy)
            return plot_water_values(table, fleet, scenario.currency)
    if not has_values(policy):
        raise InputError("This policy gives rates, so it has no values to plot.")
    check_supply(policy, fleet)
    leads = hours * (
        1 + np.arange(offered.steps(hours) if offered else forecast_steps(policy, hours))
    )
    residual = -_DEFICIT * fleet.output_gw.sum()
    path = residual * np.exp(-leads / _FADING_HOURS)

    def values(shares: Floats, day: int) -> Floats:
        weather = residual, np.array([residual / 2, 0.0]), np.empty(0), 24.0 * day + _HOUR
        state = State(fleet, hours, 0, shares * fleet.deliverable_gwh, *weather)
        return log_values_in(policy, filled_in(state, path, means))

    (largest, *others), left_out = largest_stores(fleet)
    figure, grid = new_figure(1 + len(others), 2, (10, 0.8 + 2.7 * (1 + len(others))))
    for row, store in zip(grid, [largest, *others], strict=True):
        _draw_values(row[0], values, fleet, store)
        if store != largest:
            _draw_reserve(row[1], values, fleet, store, largest)
    grid[0, 1].set_axis_off()
    lines = [line for axes in [grid[0, 0], *grid[1:2, 1]] for line in axes.get_lines()]
    opening = f"At {_HOUR}:00 UTC, in" if hours <= 24 else "In"
    title = f"{opening} a deficit of {_DEFICIT:.0%} of total output"
    title += shown_in_words(fleet, "the deficit fades in about a day" * bool(len(path)), means)
    grid[0, 1].legend(handles=lines, loc="center", frameon=False, title=title + left_out)
    return figure


def water_values_on(scenario: Scenario, policy: Policy) -> pd.DataFrame:
    """As `Comparison.water_values`, for one policy on the scenario's whole trace."""
    rows = water_values(policy, scenario.fleet, forecasting(scenario, weather_for(scenario)))
    return pd.DataFrame(rows).set_index(list(KEYS))


def forecast_steps(policy: Policy, step_hours: float) -> int:
    """How many it must be shown."""
    if policy.forecast_hours is None:
        return 0
    return max(Forecast("perfect", policy.forecast_hours or 48).steps(step_hours), 1)


def filled_in(one: State, path_gw: Floats, series_means: Mapping[str, float]) -> State:
    """A whole state for each row of levels, from one moment's weather, as `shown_in_words` says."""
    fleet, hours = one.fleet, one.step_hours

    def rows(part: Any) -> Any:
        return np.repeat([part], len(one.levels), axis=0)

    weather = one.residual_gw, one.means_gw, calendar(one.clock_hours), one.clock_hours
    state = State(fleet, hours, 0, one.levels, *map(rows, (*weather, one.weather_state)))
    if len(path_gw):
        state.forecast_gw, state.forecast_error_gw = rows(path_gw), rows(0 * path_gw)
    if not fleet.stores_alone:
        columns = columns_of(fleet)
        means = {c.series: 0.0 for c in columns if c.is_signed} | dict(series_means)
        if unknown := [c.series for c in columns if c.series and c.series not in means]:
            raise InputError(
                f"The mean of the series {unknown[0]!r} is not known. Give the scenario or the "
                "task in place of the fleet."
            )
        inputs_gw = np.array([c.gw * (means[c.series] if c.series else 1) for c in columns])
        output_gw = np.bincount(fleet._network.store_homes, fleet.output_gw, fleet._network.size)
        split_row(fleet, inputs_gw)[2][:] = one.residual_gw * output_gw / output_gw.sum()
        show_inputs(state, supply_from(fleet, rows(hours * inputs_gw), hours))
        state.overflow_gw = np.zeros_like(state.levels)
    return state


def shown_in_words(fleet: Fleet, forecast: str, series_means: Mapping[str, float]) -> str:
    """Lines for a legend's title."""
    lines = {
        "Each region's is that share of its own stores' output": bool(fleet.regions),
        "No generator is out": any(each.fails for each in fleet.generators),
        "No line is out": any(each.fails for each in fleet.lines),
        "Each series is at its mean": bool(
            series_means.keys() - {*map(region_series, fleet.regions)}
        ),
        f"A sure forecast says that {forecast}": bool(forecast),
    }
    return "".join(f"\n{line}" for line, applies in lines.items() if applies)


def _levels(fleet: Fleet, store: int, others: float) -> Floats:
    fractions = np.full((201, len(fleet)), others)
    fractions[:, store] = np.linspace(0, 1, len(fractions))
    return fractions


def _draw_values(axes: Axes, log_values: _LogValues, fleet: Fleet, store: int) -> None:
    fractions = _levels(fleet, store, 0.5)
    for month, day, style in [("January", 14, "k-"), ("July", 195, "k--")]:
        values = np.exp(log_values(fractions, day)[:, store])
        axes.plot(100 * fractions[:, store], values, style, label=f"{month}, others half full")
    name = plain(fleet.names[store])
    axes.set(xlabel=f"Level of {name} (%)", ylabel="Marginal value v", yscale="log", xlim=(0, 100))
    low, high = axes.get_ylim()
    if high < 10 * low:
        # Within a decade, the usual log ticks can leave most of the axis bare.
        axes.minorticks_off()
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
        axes.yaxis.set_major_formatter("{x:g}")


def _draw_reserve(
    axes: Axes, log_values: _LogValues, fleet: Fleet, store: int, largest: int
) -> None:
    days = range(0, 366, 3)
    for others in _OTHER_LEVELS:
        fractions = _levels(fleet, store, others)
        values = np.array([log_values(fractions, day) for day in days])
        reserve = (values[..., store] > values[..., largest]).mean(axis=1)
        axes.plot(days, 100 * reserve, label=f"Reserve with the others {others:.0%} full")
    ticks = np.arange(0, 12, 2)
    axes.set_xticks(
        ticks * SEASON_HOURS / 24 / 12, [months.month_abbr[k + 1] for k in ticks.tolist()]
    )
    axes.set(ylabel=f"Reserve in {plain(fleet.names[store])} (%)", ylim=(-2, 102), xlim=(0, 365))
