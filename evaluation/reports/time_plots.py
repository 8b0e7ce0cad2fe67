"""A comparison's steps, and their plots against time.

Steps are read a year at a time, so that long weather fits in memory. The axis shows dates for real
weather, and time elapsed for any other.
"""

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...compute.arrays import Floats, Ints
from ...envs.model.physics import power_floor
from ...envs.model.stores import Fleet
from ...traces.trace import HOURS_PER_YEAR
from ...traces.weather import weather_in_words
from ..results import Results
from ..simulation.trajectories import recorded_years
from .document import figure as in_figures
from .document import listed
from .names import meaning
from .plots import (
    COLOURS,
    SHORTFALL,
    in_full,
    largest_stores,
    legend_below,
    new_figure,
    short,
    show_dates,
)
from .summary import floor_in_words

_MOST_STREAMS_SEARCHED = 8
_HOURS_AROUND_EVENT, _STEPS_AROUND_EVENT = 72, (6, 72)  # least and most
_ROUNDING = 1e-6
_MOST_GENERATORS_DRAWN = 5
_POINTS, _BANDS = 4000, 500
_MOST_YEARS_BY_STEP = 100
_LONGEST_MEANING = 76


def stream_of_each_year(results: Results) -> Ints:
    streams = results.weather.streams
    counts = np.sum([leg.counted for leg in results.weather.legs(range(streams))], axis=0)
    return np.repeat(np.arange(streams), counts)


def years_of(results: Results, name: str, stream: int = 0) -> Iterator[pd.DataFrame]:
    """Tables like `Rollout.trajectory`: cut from it if it was recorded, or else simulated again."""
    rollout, weather = results.rollouts[name], results.weather
    if rollout.trajectory is not None and stream == 0:
        yield from by_year(rollout.trajectory, results)
        return
    totals = rollout.yearly_unserved_gwh[stream_of_each_year(results) == stream]
    years = recorded_years(results.scenario.fleet, results.policies[name], weather, stream)
    slack, same = _ROUNDING * float(results.scenario.fleet.deliverable_gwh.sum()), True
    for total, year in zip(totals, years, strict=True):
        if same and not math.isclose(
            year["unserved_gwh"].sum(), total, rel_tol=1e-3, abs_tol=slack
        ):
            same = False
            warnings.warn(
                f"{name} decided differently when it was run again, so its plots and steps are not "
                "those of the tables. Seed it in reset(), or evaluate with record=True.",
                stacklevel=2,
            )
        yield year


def by_year(steps: pd.DataFrame, results: Results) -> Iterator[pd.DataFrame]:
    """A table of the first stream's steps, cut at each 1 July."""
    ends = itertools.accumulate((leg.steps for leg in results.weather.counted_legs(0)), initial=0)
    return (steps.iloc[first:stop] for first, stop in itertools.pairwise(ends))


def hours_since_1970(steps: pd.DataFrame) -> Floats:
    hours: Floats = steps.index.to_numpy("datetime64[ms]").astype(np.int64) / 3.6e6
    return hours


class Event(NamedTuple):
    """A run of steps with unserved energy, `steps.iloc[during]`, and a few days on either side.

    With no shortfall at all, it is the step with the deepest deficit.
    """

    steps: pd.DataFrame
    during: slice
    unserved_gwh: float
    deficit_gw: float


def worst_event(results: Results, name: str) -> tuple[Event, bool]:
    """The worst event found, and whether it is the worst of all the weather.

    Of an ensemble, only the streams with the worst years are searched.
    """
    rollout, step_hours = results.rollouts[name], results.scenario.trace.step_hours
    order = stream_of_each_year(results)[np.argsort(-rollout.yearly_unserved_gwh, kind="stable")]
    compiled = results._is_compiled(name)
    streams = list(dict.fromkeys(order.tolist()))[: _MOST_STREAMS_SEARCHED if compiled else 1]
    noise = 1e-9 * rollout.worst_event_gwh or math.inf

    def badness(event: Event) -> tuple[float, float, int]:
        return event.unserved_gwh, event.deficit_gw, len(event.steps)

    found: list[Event] = []
    for stream in streams:
        # In pairs of years, so that an event at the end of June stays whole.
        years = itertools.chain([None], years_of(results, name, stream))
        pairs = (pd.concat([*pair]) for pair in itertools.pairwise(years))
        found.append(max((_worst_in(pair, noise, step_hours) for pair in pairs), key=badness))
        if found[-1].unserved_gwh >= rollout.worst_event_gwh * (1 - _ROUNDING):
            return found[-1], True
    return max(found, key=badness), False


def _worst_in(steps: pd.DataFrame, noise: float, step_hours: float) -> Event:
    unserved, residual = steps["unserved_gwh"].to_numpy(), steps["residual_gw"].to_numpy()
    edges = np.flatnonzero(np.diff(unserved > noise, prepend=False, append=False))
    if len(edges):
        sizes = np.diff(np.append(0.0, np.cumsum(unserved))[edges])[::2]
        first, stop = edges.reshape(-1, 2)[sizes.argmax()].tolist()
    else:
        first = int(residual.argmin())
        stop = first + 1
    usual = int(np.clip(_HOURS_AROUND_EVENT / step_hours, *_STEPS_AROUND_EVENT))
    margin = max(usual, (stop - first) // 2)
    # The years of a split need not follow one another.
    jumps = 1 + np.flatnonzero(np.diff(hours_since_1970(steps)) > 1.5 * step_hours)
    left = max([first - margin, 0, *jumps[jumps <= first].tolist()])
    right = min([stop + margin, *jumps[jumps >= stop].tolist()])
    size = float(unserved[first:stop].sum()) if len(edges) else 0.0
    during = slice(first - left, stop - left)
    return Event(steps.iloc[left:right].copy(), during, size, -float(residual[first:stop].min()))


class _Clock:
    """Places times, given in hours since 1970, on an axis."""

    def __init__(self, results: Results) -> None:
        description = results.weather.describe()
        self.dated = not (description["generated"] or description["ensemble"])
        self.step_hours = results.scenario.trace.step_hours
        self.legs = list(results.weather.counted_legs(0))
        self._starts = np.array([leg.clock_hours for leg in self.legs])
        lengths = np.array([leg.steps * self.step_hours for leg in self.legs])
        self._elapsed = np.cumsum(lengths) - lengths

    def places(self, hours: Floats) -> Any:
        if self.dated:
            return hours / 24 + dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]
        year = np.maximum(np.searchsorted(self._starts, hours + 1e-3) - 1, 0)
        return (self._elapsed[year] + hours - self._starts[year]) / HOURS_PER_YEAR

    def label(self, axes: Axes, otherwise: str = "Years elapsed") -> None:
        if self.dated:
            show_dates(axes)
        axes.set_xlabel("Date (UTC)" if self.dated else otherwise)

    def running_total(self, years: Iterable[Floats]) -> tuple[Floats, Floats]:
        """Places and totals, from each year's steps, or from its total alone."""
        hours, totals, before = [], [], 0.0
        most = max(1, _POINTS // len(self.legs))
        for leg, values in zip(self.legs, years, strict=True):
            kept = np.linspace(0, len(values), min(len(values), most) + 1).astype(int)
            hours.append(leg.clock_hours + kept / len(values) * leg.steps * self.step_hours)
            totals.append(before + np.append(0.0, np.cumsum(values))[kept])
            before = totals[-1][-1]
        return self.places(np.concatenate(hours)), np.concatenate(totals)


def _unserved_curves(results: Results, clock: _Clock) -> list[tuple[Floats, Floats]]:
    """Running totals: each ranked policy's, the power floor's, and any with foresight."""
    weather, bound = results.weather, results.foresight
    first = results.rollouts[results.ranking[0]]
    yearly = [results.rollouts[name].yearly_unserved_gwh for name in results.ranking]
    yearly.append(first.yearly_floor_gwh)
    if bound:
        yearly.append(bound.yearly_unserved_gwh)
    if weather.streams > 1:
        kept = np.unique(np.linspace(0, len(first.yearly_hours), _POINTS).astype(int))
        years = np.append(0.0, np.cumsum(first.yearly_hours))[kept] / HOURS_PER_YEAR
        return [(years, np.append(0.0, np.cumsum(values))[kept]) for values in yearly]

    def unserved(years: Iterable[pd.DataFrame]) -> Iterable[Floats]:
        return (year["unserved_gwh"].to_numpy() for year in years)

    series: list[Iterable[Floats]] = [values[:, None] for values in yearly]
    if results.years <= _MOST_YEARS_BY_STEP:
        output, count = results.scenario.fleet.output_gw, len(results.ranking)
        for place, name in enumerate(results.ranking):
            recorded = results.rollouts[name].trajectory is not None
            if recorded or results._is_compiled(name) or results.years < 10:  # then it is quick
                series[place] = unserved(years_of(results, name))
        residuals: Iterable[Floats] = (weather.values_in([leg]) for leg in clock.legs)
        if results.scenario.fleet.generators:
            residuals = map(_with_generators, years_of(results, results.ranking[0]))
        if not results.scenario.fleet.regions:  # whose floor is known only by the year
            series[count] = (power_floor(output, each) * clock.step_hours for each in residuals)
        if bound:
            series[-1] = unserved(by_year(bound.schedule, results))
    return [clock.running_total(years) for years in series]


def _with_generators(steps: pd.DataFrame) -> Floats:
    """The residual plus all that the generators could give, in GW."""
    available = [column for column in steps if str(column).startswith("available_gw:")]
    return steps[["residual_gw", *available]].to_numpy().sum(axis=1)  # type: ignore[no-any-return]


def plot_unserved(results: Results) -> Figure:
    """Cumulative unserved energy of each policy, against the power floor."""
    clock, names = _Clock(results), results.ranking
    curves = _unserved_curves(results, clock)
    figure, grid = new_figure(size=(9, 4.4 + 0.2 * len(curves)))
    axes = grid[0, 0]
    for name, curve in zip(names, curves, strict=False):
        axes.plot(*curve, label=spelt_out(results, name), linewidth=1.6)
    floor, *foreseen = curves[len(names) :]
    for curve in foreseen:
        axes.plot(*curve, color="0.45", label="with foresight", linewidth=3.5, alpha=0.5)
    axes.plot(*floor, "k--", label=f"power floor: {floor_in_words(results.scenario.fleet)}", lw=1.1)
    ends = [totals[-1] for _, totals in curves[: len(names)]]
    least, scale = min((end for end in ends if end > 0), default=0), ""
    if max(ends) > 20 * least:
        axes.set_yscale(
            "symlog", linthresh=10 ** np.floor(np.log10(max(least / 5, max(ends) / 1e7)))
        )
        scale = ", log scale"
    axes.yaxis.set_major_formatter(in_full)
    axes.set(ylabel=f"Cumulative unserved energy (GWh{scale})", ylim=(0, None))
    axes.set_xlim(floor[0][0], floor[0][-1])
    clock.dated &= results.weather.streams == 1  # samples lie end to end
    clock.label(axes)
    titled(figure, results)
    legend_below(figure, 1)
    return figure


def plot_levels(results: Results) -> Figure:
    """Store levels under the best policy: all of them, and the worst drought."""
    policy, clock, fleet = results.ranking[0], _Clock(results), results.scenario.fleet
    drawn, left_out = largest_stores(fleet)
    drawn.sort()
    per_band = sum(leg.steps for leg in clock.legs) // _BANDS
    overview: list[Floats] = []
    close_up: list[Floats] = []
    last_year: list[Floats] = []
    least, lowest_hour = np.inf, 0.0
    for year in years_of(results, policy):
        hours = hours_since_1970(year) + clock.step_hours
        levels = year[[f"level_gwh:{name}" for name in fleet.names]].to_numpy()
        rows = np.column_stack([hours, 100 * (levels / fleet.deliverable_gwh)[:, drawn]])
        overview.append(_bands(rows, per_band))
        stored = levels.sum(axis=1)
        if stored.min() < least:
            least, lowest_hour, close_up = stored.min(), hours[stored.argmin()], [*last_year]
        if hours[0] < lowest_hour + HOURS_PER_YEAR:
            close_up.append(rows)
        last_year = [rows]
    near = [rows[np.abs(rows[:, 0] - lowest_hour) <= HOURS_PER_YEAR] for rows in close_up]
    per_band = sum(map(len, near)) // _BANDS
    close_up = [_bands(rows, per_band) for rows in near if len(rows)]

    size = (10, 1.7 + 1.8 * len(drawn))
    figure, grid = new_figure(len(drawn), 2, size, sharex="col", sharey=True)
    shaded = clock.places(np.array([close_up[0][0, 0, 0], close_up[-1][1, -1, 0]]))
    for column, years in enumerate([overview, close_up]):
        for low, high, mean in _unbroken(years, clock):
            places = clock.places(mean[:, 0])
            for k, (axes, i) in enumerate(zip(grid[:, column], drawn, strict=True), 1):
                axes.fill_between(places, low[:, k], high[:, k], color=f"C{i}", alpha=0.3, lw=0)
                axes.plot(places, mean[:, k], color=f"C{i}", linewidth=0.9)
        clock.label(grid[-1, column])
    for axes, i in zip(grid[:, 0], drawn, strict=True):
        axes.axvspan(*shaded, color="0.88", zorder=0)
        axes.set(ylabel=f"{short(fleet.names[i], 17)}\n(% full)", ylim=(-2, 102))
    grid[0, 0].set_title(
        "The first stream" if results.weather.streams > 1 else "All the weather", size=10
    )
    grid[0, 1].set_title("Around the least stored energy", size=10)
    key = {
        "mean level": Line2D([], [], color="0.25", linewidth=0.9),
        "lowest to highest level around that time": Patch(color="0.25", alpha=0.45, lw=0),
        "the period enlarged on the right": Patch(color="0.88"),
    }
    figure.legend(key.values(), key, loc="outside lower center", ncols=3, frameon=False)
    titled(figure, results, f"Levels under {spelt_out(results, policy)}{left_out}")
    return figure


def _bands(rows: Floats, size: int) -> Floats:
    """The least, greatest and mean of each column, over about `size` rows at a time."""
    edges = np.linspace(0, len(rows), max(1, len(rows) // max(size, 1)), endpoint=False).astype(int)
    means = np.add.reduceat(rows, edges) / np.diff(edges, append=len(rows))[:, None]
    return np.array([np.minimum.reduceat(rows, edges), np.maximum.reduceat(rows, edges), means])


def _unbroken(years: list[Floats], clock: _Clock) -> list[Floats]:
    """Years of bands joined, except where a split leaves a gap between their dates."""
    bands = np.concatenate(years, axis=1)
    gaps = bands[0, 1:, 0] - bands[1, :-1, 0] > 1.5 * clock.step_hours
    return np.split(bands, 1 + np.flatnonzero(gaps & clock.dated), axis=1)


def plot_worst_event(results: Results) -> Figure:
    """The days around the best policy's worst event: the residual, who met it, and levels."""
    policy, clock, fleet = results.ranking[0], _Clock(results), results.scenario.fleet
    event, is_worst = worst_event(results, policy)
    steps, drawn, step_hours = event.steps, sorted(largest_stores(fleet)[0]), clock.step_hours
    hours = hours_since_1970(steps)
    hours = np.append(hours, hours[-1] + step_hours)
    edges = clock.places(hours) if clock.dated else (hours - hours[event.during.start]) / 24
    # A store's rate is the deliverable energy added. The grid sees more than that go in.
    rates = steps[[f"rate_gw:{name}" for name in fleet.names]].to_numpy()
    flows = -np.where(rates > 0, rates / fleet.efficiency, rates)
    layers = [(short(fleet.names[i]), flows[:, i], COLOURS[k]) for k, i in enumerate(drawn)]
    if len(drawn) < len(fleet):
        layers.append(("other stores", np.delete(flows, drawn, axis=1).sum(axis=1), "C9"))
    colours = [colour for _, _, colour in layers]
    layers = _generator_layers(fleet, steps) + layers
    layers.append(("shortfall", steps["unserved_gwh"].to_numpy() / step_hours, SHORTFALL))

    heights = (2.2, 1) if drawn else (1,)
    figure, grid = new_figure(len(heights), 1, (9, 6.2), sharex=True, height_ratios=heights)
    power, fullness = grid[0, 0], grid[-1, 0]
    above, below = np.zeros((2, len(steps)))
    for label, flow, colour in layers:
        given, taken = np.maximum(flow, 0), np.minimum(flow, 0)
        style = {"color": colour, "fill": True, "linewidth": 0}
        power.stairs(above + given, edges, baseline=above, label=label, **style)
        power.stairs(below + taken, edges, baseline=below, alpha=0.55, **style)
        above, below = above + given, below + taken
    deficit = -steps["residual_gw"].to_numpy()
    power.stairs(deficit, edges, baseline=None, color="k", label="demand minus\ngeneration")
    if fleet.generators:
        available = _with_generators(steps) + deficit
        power.stairs(
            available, edges, baseline=None, color="k", ls=":", label="generators\navailable"
        )
    power.axvspan(edges[event.during.start], edges[event.during.stop], color="0.88", zorder=0)
    power.set_ylabel("GW (stores charge below zero)" if drawn else "GW")
    power.use_sticky_edges = False
    power.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    for i, colour in zip(drawn, colours, strict=False):
        levels = steps[f"level_gwh:{fleet.names[i]}"].to_numpy()
        fullness.plot(edges[1:], 100 * levels / fleet.deliverable_gwh[i], color=colour)
    if drawn:
        whose = f"\nof the {len(drawn)} largest" if len(drawn) < len(fleet) else ""
        fullness.set(ylabel=f"Level (% full){whose}", ylim=(-2, 102))
    fullness.set_xlim(edges[0], edges[-1])
    start = steps.index[event.during.start]
    clock.label(fullness, f"Days from its start, in {start.month_name()}")

    what = "No shortfall; the deepest deficit"
    if event.unserved_gwh:
        length = (event.during.stop - event.during.start) * step_hours
        what = "The worst event" if is_worst else "One of the worst events"
        what += f": {in_figures(event.unserved_gwh)} GWh unserved in {length:,g} h"
    if clock.dated:
        what += f", from {start.day} {start.month_name()} {start.year}"
    if fleet.regions:
        lost = steps.iloc[event.during][[f"unserved_gwh:{name}" for name in fleet.regions]].sum()
        worst = sorted(zip(-lost, fleet.regions, strict=True))
        named = listed([short(name) for gwh, name in worst if gwh < 0])
        what += "\nAll the regions together" + f"; the shortfall is in {named}" * bool(named)
    power.set_title(what, size=10)
    titled(figure, results, f"Under {spelt_out(results, policy)}")
    return figure


def _generator_layers(fleet: Fleet, steps: pd.DataFrame) -> list[tuple[str, Floats, Any]]:
    """Labels, GW and colours, from the cheapest up. Past the largest few, they are one layer."""
    output = steps[[f"generation_gw:{name}" for name in fleet.generator_names]].to_numpy()
    largest = np.argsort(-output.sum(axis=0), kind="stable")[:_MOST_GENERATORS_DRAWN]
    drawn = sorted(largest.tolist(), key=lambda k: (fleet.prices[k], k))
    parts = [(short(fleet.generator_names[k]), output[:, k]) for k in drawn]
    if len(drawn) < len(fleet.generators):
        parts.append(("other generators", np.delete(output, drawn, axis=1).sum(axis=1)))
    shades = colormaps["Greys"](np.linspace(0.32, 0.72, len(parts)))
    return [(*part, shade) for part, shade in zip(parts, shades, strict=True)]


def spelt_out(results: Results, name: str) -> str:
    return f"{short(name)}: {short(meaning(name, results.policies[name]), _LONGEST_MEANING)}"


def titled(figure: Figure, results: Results, *more: str) -> None:
    weather = weather_in_words(results.weather.describe())
    lines = [f"{short(results.scenario.name, _LONGEST_MEANING)}: {weather}", *more]
    figure.suptitle("\n".join(lines), size=11, wrap=True)
