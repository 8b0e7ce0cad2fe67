"""The price duration curve, and the picture of water values."""

import calendar
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...compute.arrays import Floats
from ...envs.model.stores import Fleet
from ...traces.trace import HOURS_PER_YEAR
from ..results import WITH_FORESIGHT, Results
from ..simulation.trajectories import price_columns
from ..water_values import AS_SHARE, IN_MONEY
from .plots import COLOURS, in_full, largest_stores, legend_below, new_figure, plain, short
from .time_plots import years_of

_POINTS = 1500
_USUAL = 0.97  # the quantile of prices to which the linear scale reaches
_DECADES = 2.5  # of water values that colours tell apart


def price_plots(results: Results) -> list[tuple[str, Callable[[Results], Figure], str]]:
    """Those that these results have: each one's caption, function and file."""
    plots: list[tuple[str, Callable[[Results], Figure], str]] = []
    if results._priced_runs:
        plots.append(("Price duration curve", plot_prices, "prices.png"))
    if len(results.scenario.fleet) and (names := _priced_policies(results)):

        def draw(results: Results) -> Figure:
            table, scenario = results.water_values.xs(names[0]), results.scenario
            return plot_water_values(pd.DataFrame(table), scenario.fleet, scenario.currency)

        plots.append((f"Water values under {names[0]}", draw, "water-values.png"))
    return plots


def _priced_policies(results: Results) -> list[str]:
    return [name for name in results.ranking if results.rollouts[name]._earnings]


def _in(currency: str | None) -> str:
    return f", in {plain(currency)}" if currency else ""


def _price_curves(results: Results) -> tuple[list[tuple[str, Floats, str]], str]:
    """Labels, prices and colours: of each run, or of one run's regions. Then words for a title."""
    fleet, bound, runs = results.scenario.fleet, results.foresight, []
    columns = price_columns(fleet)
    for k, name in enumerate(_priced_policies(results)[: 1 if fleet.regions else None]):
        runs.append((name, np.vstack([year[columns] for year in years_of(results, name)]), f"C{k}"))
    if bound and columns[0] in bound.schedule:
        runs.append((WITH_FORESIGHT, bound.schedule[columns].to_numpy(), "0.35"))
    if not fleet.regions:
        return [(short(name), prices[:, 0], colour) for name, prices, colour in runs], ""
    name, prices, _ = runs[0]
    drawn = np.argsort(-prices.mean(axis=0), kind="stable").tolist()
    words = WITH_FORESIGHT.capitalize() if name == WITH_FORESIGHT else f"Under {short(name)}"
    if len(drawn) > len(COLOURS):
        half = len(COLOURS) // 2
        words += f", in the {half} dearest and the {half} cheapest of {len(drawn)} regions"
        drawn = drawn[:half] + drawn[-half:]
    pairs = zip(drawn, COLOURS, strict=False)
    return [(short(fleet.regions[k]), prices[:, k], colour) for k, colour in pairs], words


def plot_prices(results: Results) -> Figure:
    """The first stream's prices from the highest down: as most hours have them, and the peaks."""
    curves, title = _price_curves(results)
    figure, grid = new_figure(1, 2, (10, 4.4))
    usual, peaks = grid[0]
    for label, prices, colour in curves:
        falling, count = np.sort(prices)[::-1], len(prices)
        spaced = np.linspace(1, count, _POINTS), np.geomspace(1, count, _POINTS)
        steps = np.append(0, np.unique(np.rint(spaced).astype(np.int64)))
        style = {"color": colour, "label": label, "drawstyle": "steps-pre"}
        usual.plot(100 * steps / count, falling[np.maximum(steps - 1, 0)], **style)
        peaks.plot(HOURS_PER_YEAR * steps[1:] / count, falling[steps[1:] - 1], **style)
    most = max(prices.max() for _, prices, _ in curves) or 1.0
    top = max(np.quantile(prices, _USUAL) for _, prices, _ in curves) or most
    usual.set(
        xlim=(0, 100), ylim=(-0.02 * top, 1.15 * top), xlabel="Time at or above that price (%)"
    )
    usual.set_ylabel(f"Price of a MWh{_in(results.scenario.currency)}")
    usual.set_title("Most of the time", size=10)
    peaks.set(xscale="log", xlabel="Hours a year (log scale)", ylim=(-0.02 * most, 1.05 * most))
    peaks.set_title("The highest prices", size=10)
    for axis in (usual.yaxis, peaks.yaxis, peaks.xaxis):
        axis.set_major_formatter(in_full)
    if (streams := results.weather.streams) > 1:
        title += f"\nThe first of the {streams:,} runs through the weather"
    if title:
        figure.suptitle(title.strip(), size=11)
    legend_below(figure, min(len(curves), 4))
    return figure


def plot_water_values(table: pd.DataFrame, fleet: Fleet, currency: str | None) -> Figure:
    """One policy's, from a table that is indexed by store, month and level."""
    key = IN_MONEY if IN_MONEY in table else AS_SHARE
    drawn, left_out = largest_stores(fleet)
    columns = min(len(drawn), 2)
    rows = -(-len(drawn) // columns)
    figure, grid = new_figure(rows, columns, (4 + 3.5 * columns, 0.8 + 3.3 * rows))
    most = table[key].max()
    colours = LogNorm(np.clip(table[key].min(), most / 10**_DECADES, most / 2), most, clip=True)
    for axes, name in zip(grid.flat, (fleet.names[i] for i in drawn), strict=False):
        values, met = (table[each][name].unstack("month") for each in (key, "share_of_steps"))
        faint = np.where(met > 0, 0.65, 0.15)
        axes.imshow(values, "YlOrRd", colours, aspect="auto", origin="lower", alpha=faint)
        for (k, month), value in np.ndenumerate(values.to_numpy()):
            ink = "black" if met.to_numpy()[k, month] else "0.5"
            axes.text(month, k, _brief(value), ha="center", va="center", size=7, color=ink)
        axes.set_xticks(range(values.shape[1]), [calendar.month_abbr[m] for m in values.columns])
        axes.set_yticks(range(len(values)), [f"{level:.0%}" for level in values.index])
        axes.tick_params(labelsize=8)
        axes.grid(visible=False)
        axes.set_ylabel("Level at the end of a step", size=9)
        axes.set_title(short(name), size=10)
    for axes in grid.flat[len(drawn) :]:
        axes.set_axis_off()
    unit = _in(currency) if key == IN_MONEY else ", as a share of the value of lost load"
    figure.suptitle(
        f"What a stored MWh is worth{unit}: the mean over each month's states\n"
        f"Pale cells are levels at which the store was not seen in that month{left_out}",
        size=10,
    )
    return figure


def _brief(value: float) -> str:
    """Few enough characters for a cell.

    >>> [_brief(value) for value in (5845.5, 31.4, 2.47, 0.0123, 1e-5)]
    ['5,846', '31', '2.5', '0.012', '0']
    """
    return f"{value:,.0f}" if value >= 10 else f"{round(value, 3):.2g}"
