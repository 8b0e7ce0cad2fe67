"""What an agent loses against the optimum, action by action."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import __version__
from ...compute.arrays import Floats, Ints
from ...compute.progress import Advance, progress_bar
from ...compute.workers import SERIAL, Workers
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task, load_task
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_effort
from ...fileio.guard import PLOT_MARK, check_outputs
from ...policies.interface import Policy, as_run, check_supply, program_of, with_climate
from ...policies.trained import TrainedPolicy
from ...traces.ensemble import Ensemble
from ..reports.document import money
from ..reports.plots import largest_stores, new_figure, plain, save_figure, short
from . import visits
from .agents import Agent
from .scores import cost_on, in_gwh, task_in_words
from .scoring import policies_for
from .seeds import margin_of, middle_weights
from .visits import APPROXIMATE, STREAMS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS, _MONTHS, _HOURS = 10, 12, 24
# Of each year, where steps are judged in Python. Those with a forecast take far longer.
_STEPS, _STEPS_WITH_FORECAST = 2048, 256
_DIFFERENT = 0.05  # of the most that a store can move in a step
_FEWEST_SHOWN = 10  # steps in a cell of the picture


@dataclass(frozen=True, eq=False)
class Regret:
    """What an agent leaves unserved beyond the optimum. Figures are in GWh a year.

    Any running costs count too, as the unserved energy that would cost as much. For several
    seeds, figures are interquartile means.

    Attributes:
        task, task_fingerprint: as in a `Score`.
        gwh_per_year: the sum of its actions' disadvantages.
        low, high: its 95% interval, over the weather and any seeds. It leaves out the error of the
            solver's grid, or of the reference's values.
        years: of weather, less the warm-up.
        stores: their names.
        by_level: for each store, the part that arises in each tenth of its range, from empty.
        by_month, by_hour: the same by month from January, and by the hour (UTC) at which the step
            begins. Each of these, and each row of `by_level`, sums to `gwh_per_year`.
        cost_per_year: with running costs, `gwh_per_year` in money; or else None.
        by_seed: each seed's own `gwh_per_year`.
        approximate: whether the values are a learned reference's, for want of a solved optimum.
    """

    task: str
    task_fingerprint: str
    gwh_per_year: float
    low: float
    high: float
    years: float
    stores: list[str]
    by_level: Floats
    by_month: Floats
    by_hour: Floats
    cost_per_year: float | None = None
    by_seed: tuple[float, ...] = ()
    approximate: bool = False

    @property
    def interval(self) -> tuple[float, float]:
        """`low` and `high`."""
        return self.low, self.high

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain data."""
        own = {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}
        return {"format_version": 1, "tideover_version": __version__} | own

    def plot(self, path: PathLike | None = None) -> Figure:
        """Where it arises, as a figure, which is also written to any `path`."""
        figure = _plot(self)
        if path is not None:
            check_outputs(sides={Path(path): PLOT_MARK})
            save_figure(figure, path)
        return figure

    def __str__(self) -> str:
        cost = self.cost_per_year
        seeds = f" over {len(self.by_seed)} seeds" if len(self.by_seed) > 1 else ""
        costs = "" if cost is None else f", which is a cost of {money(cost)} a year"
        return (
            f"{task_in_words(self.task, self.task_fingerprint)}: regret "
            f"{in_gwh(self.gwh_per_year)} GWh a year{seeds} "
            f"(95% interval {in_gwh(self.low)} to {in_gwh(self.high)}){costs}"
        ) + (f". That is {APPROXIMATE}." if self.approximate else "")


def _plot(found: Regret) -> Figure:
    figure, grid = new_figure(1, 3, size=(10, 3.4))
    levels, months, hours = grid[0]
    middles = 100 * (np.arange(found.by_level.shape[1]) + 0.5) / found.by_level.shape[1]
    for name, row in zip(found.stores, found.by_level, strict=True):
        levels.plot(middles, row, ".-", label=short(name, 22))
    levels.legend(frameon=False)
    levels.set(xlabel="Level, % of capacity", ylabel="Regret, GWh a year", xlim=(0, 100))
    months.bar(range(12), found.by_month, color="0.5")
    months.set_xticks(range(12), list("JFMAMJJASOND"))
    months.set_xlabel("Month")
    hours.bar(range(24), found.by_hour, color="0.5")
    hours.set(xlabel="Hour at which the step begins (UTC)", xticks=range(0, 24, 6))
    for axes in grid[0]:
        axes.set_ylim(bottom=0)
    figure.suptitle(plain(str(found)), wrap=True)
    return figure


def regret(
    task: PathLike | Task,
    agent: Agent | Sequence[Agent],
    *,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool = False,
) -> Regret:
    """An agent's loss against the optimum, and where it arises.

    Each action is charged what it loses in the mean over all futures. So the weather's luck plays
    little part, and far fewer years are needed than for `score`. They are not the scoring weather.

    Args:
        task: with one fleet. It is solved once, and kept. If it cannot be solved, the values are
            those of its learned reference, and the result says that it is approximate.
        agent: whatever `score` takes, which may be a list with one for each training seed.
        effort: scales the years of weather, which are 128 by default.
        jobs, progress: as for `score`.
    """
    task, workers = load_task(task), Workers(jobs)
    policies, reference, weather = _prepared(task, agent, effort, jobs, progress)
    fleet, by_seed, total = task.scenario.fleet, [], STREAMS * len(policies)
    with progress_bar(f"Finding the regret on {task.id}", total, progress) as advance:
        for policy in (as_run(each, fleet) for each in policies):
            run = partial(_sums, reference, policy, fleet, weather, advance)
            runs = [partial(run, group) for group in visits.groups_of_streams(policy, fleet)]
            parts = (workers if program_of(policy, fleet) else SERIAL).map(runs)
            by_seed.append([sum(each) for each in zip(*parts, strict=True)])
    years, *sums = map(np.array, zip(*by_seed, strict=True))
    own = (sums[0].sum(axis=1) / years).tolist()
    streams, cells, hours = (np.tensordot(middle_weights(own) / years, x, 1) for x in sums)
    mean = float(streams.sum())
    margin = margin_of(STREAMS * streams.var(ddof=1), STREAMS, own)
    return Regret(
        task.id,
        task.fingerprint,
        mean,
        max(mean - margin, 0.0),
        mean + margin,
        float(years[0]),
        fleet.names,
        by_level=cells.sum(axis=2),
        by_month=cells[0].sum(axis=0),
        by_hour=hours,
        cost_per_year=cost_on(task, mean),
        by_seed=tuple(own),
        approximate=visits.is_approximate(reference),
    )


def _prepared(
    task: Task, agent: Agent, effort: float, jobs: int | None, progress: bool
) -> tuple[list[Policy], TrainedPolicy, Ensemble]:
    """The agent's seeds, the policy whose values judge them, and the weather."""
    check_effort(effort)
    policies = policies_for(task, agent, jobs, progress)
    reference = visits.reference_for(task, jobs, progress)
    weather = visits.weather_apart(task, math.ceil(effort * visits.YEARS))
    return [with_climate(each, weather, task.scenario) for each in policies], reference, weather


def _steps_judged(weather: Ensemble) -> int:
    return _STEPS_WITH_FORECAST if weather.forecaster else _STEPS


def _whole_hours(state: State) -> Ints:
    hours: Ints = np.floor(state.clock_hours + 1e-6).astype(np.int64)
    return hours


def _by_cell(state: State, amounts: Any) -> Any:
    """Sums by (store, tenth of its range, month), of amounts (steps, 1 or stores)."""
    months = _whole_hours(state).astype("datetime64[h]").astype("datetime64[M]").astype(np.int64)
    tenths = (state.levels / state.fleet.deliverable_gwh * _LEVELS).clip(0, _LEVELS - 1)
    rows = np.arange(len(state.fleet)) * _LEVELS + tenths.astype(np.intp)
    cells, shape = rows * _MONTHS + months[:, None] % _MONTHS, (len(state.fleet), _LEVELS, _MONTHS)
    amounts = np.broadcast_to(amounts, cells.shape)
    return np.bincount(cells.ravel(), amounts.ravel(), math.prod(shape)).reshape(shape)


def _sums(
    reference: TrainedPolicy,
    policy: Policy,
    fleet: Fleet,
    weather: Ensemble,
    advance: Advance,
    streams: range,
) -> tuple[float, Floats, Floats, Floats]:
    """The years counted, and the losses by stream, by cell and by hour."""
    most = _steps_judged(weather) if visits.is_approximate(reference) else math.inf
    years, by_stream, by_hour = 0.0, np.zeros(STREAMS), np.zeros(_HOURS)
    cells = np.zeros((len(fleet), _LEVELS, _MONTHS))
    for met in visits.visits(policy, fleet, weather, streams, most, advance):
        lost = met.weight * visits.losses(reference, met.state, met.ended)[0]
        by_stream[met.stream] += lost.sum()
        cells += _by_cell(met.state, lost[:, None])
        by_hour += np.bincount(_whole_hours(met.state) % _HOURS, lost, _HOURS)
        years += met.years
    return years, by_stream, cells, by_hour


def plot_choices(
    task: PathLike | Task,
    agent: Agent,
    other: Agent,
    *,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool = False,
) -> Figure:
    """Where two agents choose differently, by level and month, and what that costs.

    The first runs the system, and the other is asked what it would do in the same states. Both
    choices are charged as `regret` charges them, and the cost is the first's less the other's.

    Args:
        agent, other: each is one of whatever `score` takes. `other` must have no memory.
        task, effort, jobs, progress: as for `regret`.
    """
    task = load_task(task)
    (policy, second), reference, weather = _prepared(task, [agent, other], effort, jobs, progress)
    fleet, hours = task.scenario.fleet, weather.record.step_hours
    policy, limits = as_run(policy, fleet), fleet.store_limits(hours)
    moves = np.maximum(limits.max_output, limits.efficiency * limits.max_input)
    noticed = _DIFFERENT * np.minimum(moves, limits.capacity)
    years, sums = 0.0, np.zeros((4, len(fleet), _LEVELS, _MONTHS))
    check_supply(second, fleet)
    second.reset()
    with progress_bar(f"Comparing choices on {task.id}", STREAMS, progress) as advance:
        for group in visits.groups_of_streams(policy, fleet):
            for met in visits.visits(
                policy, fleet, weather, group, _steps_judged(weather), advance
            ):
                instead = visits.ends_under(second, met.state)
                if not years:
                    _check_no_memory(second, met.state, instead, noticed)
                own, others = visits.losses(reference, met.state, met.ended, instead)
                more, dearer = met.ended - instead, met.weight * (own - others)[:, None]
                amounts = np.ones(1), 100.0 * (np.abs(more) > noticed), more / hours, dearer
                sums += [_by_cell(met.state, each) for each in amounts]
                years += met.years
    given = {"the first": agent, "the second": other}
    a, b = (short(each) if isinstance(each, str) else word for word, each in given.items())
    figure, cost = _plot_cells(fleet, sums, years, a), float(sums[3, 0].sum()) / years
    figure.suptitle(
        f"{plain(task.id)}: in the states that {a} meets, its choices cost {in_gwh(abs(cost))} GWh "
        f"a year {'less' if cost < 0 else 'more'} than those of {b}."
        + (f"\nThe cost is {APPROXIMATE}." if visits.is_approximate(reference) else "")
        + largest_stores(fleet)[1],
        wrap=True,
    )
    return figure


def _check_no_memory(policy: Policy, state: State, ended: Floats, noticed: Floats) -> None:
    """It is asked about scattered steps, so its answers must not depend on what it saw before."""
    parts = {f.name: getattr(state, f.name) for f in fields(state)}
    flipped: Any = {k: v[::-1].copy() for k, v in parts.items() if isinstance(v, np.ndarray)}
    backward = replace(state, **flipped)
    if (np.abs(visits.ends_under(policy, backward)[::-1] - ended) > noticed).mean() > 0.002:
        raise InputError(
            "The other agent gave two answers for one state, so it has a memory or draws at "
            "random. Give it first, so that it runs the system."
        )


def _plot_cells(fleet: Fleet, sums: Floats, years: float, name: str) -> Figure:
    """`sums` holds the count of steps, and then what each column shows."""
    drawn, counts = largest_stores(fleet)[0], sums[0]
    means = sums[1:3] / np.where(counts < _FEWEST_SHOWN, np.nan, counts)
    columns = {
        "Steps in which its flow differs, %": means[0],
        f"Mean extra charge under {name}, GW": means[1],
        f"Extra cost under {name}, GWh a year": np.where(counts, sums[3] / years, np.nan),
    }
    figure, grid = new_figure(len(drawn), 3, (12, 1 + 2.4 * len(drawn)), sharex=True, sharey=True)
    edges = np.arange(_MONTHS + 1) - 0.5, np.linspace(0, 100, _LEVELS + 1)
    for k, (title, cells) in enumerate(columns.items()):
        grid[0, k].set_title(title, fontsize="medium")
        for axes, store in zip(grid[:, k], drawn, strict=True):
            most = np.nanmax(np.abs(cells[store]), initial=1e-3)
            colours = {"cmap": "RdBu_r", "vmin": -most} if k else {"cmap": "Purples", "vmin": 0}
            figure.colorbar(axes.pcolormesh(*edges, cells[store], vmax=most, **colours))
            axes.set(facecolor="0.8", xticks=range(_MONTHS), xticklabels="JFMAMJJASOND")
            axes.grid(False)
    for axes, store in zip(grid[:, 0], drawn, strict=True):
        axes.set_ylabel(f"Level of {short(fleet.names[store], 18)}, %")
    figure.supxlabel("Month. Grey cells are seldom or never met.", fontsize="medium")
    return figure
