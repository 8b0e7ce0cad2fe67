"""What an agent loses against the optimum, action by action."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ... import __version__
from ...compute.arrays import Floats
from ...compute.progress import Advance, progress_bar
from ...compute.workers import Workers
from ...envs.compiled.inputs import SupplyFlows
from ...envs.compiled.loop import Recording
from ...envs.model.physics import Supply, receive
from ...envs.model.stores import Fleet, Limits
from ...envs.tasks.catalogue import Task, load_task
from ...fileio.atomic import PathLike
from ...fileio.errors import check_effort
from ...fileio.guard import PLOT_MARK, check_outputs
from ...policies.interface import Policy, as_run, program_of, with_climate
from ...policies.values.solved.policy import Solved, action_values
from ...traces.ensemble import Ensemble
from ...traces.trace import HOURS_PER_YEAR
from ..reports.document import money
from ..reports.plots import new_figure, plain, save_figure, short
from ..simulation.batch import Batch, lanes_for
from .agents import Agent, best_for, policy_for
from .scores import cost_on, in_gwh, task_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STREAMS, _YEARS, _SEED = 32, 4, 0x726567726574
_LEVELS, _MONTHS, _HOURS = 10, 12, 24


@dataclass(frozen=True, eq=False)
class Regret:
    """What an agent leaves unserved beyond the optimum. Figures are in GWh a year.

    Any running costs count too, as the unserved energy that would cost as much.

    Attributes:
        task, task_fingerprint: as in a `Score`.
        gwh_per_year: the sum of its actions' disadvantages.
        low, high: its 95% interval, over the weather. It leaves out the error of the solver's grid.
        years: of weather, less the warm-up.
        stores: their names.
        by_level: for each store, the part that arises in each tenth of its range, from empty.
        by_month, by_hour: the same by month from January, and by the hour (UTC) at which the step
            begins. Each of these, and each row of `by_level`, sums to `gwh_per_year`.
        cost_per_year: with running costs, `gwh_per_year` in money; or else None.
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
        return (
            f"{task_in_words(self.task, self.task_fingerprint)}: regret "
            f"{in_gwh(self.gwh_per_year)} GWh a year "
            f"(95% interval {in_gwh(self.low)} to {in_gwh(self.high)})"
        ) + ("" if cost is None else f", which is a cost of {money(cost)} a year")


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
    figure.suptitle(plain(str(found)))
    return figure


def regret(
    task: PathLike | Task,
    agent: Agent,
    *,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool = False,
) -> Regret:
    """An agent's loss against the optimum, and where it arises, on a task that can be solved.

    Each action is charged what it loses in the mean over all futures. So the weather's luck plays
    little part, and far fewer years are needed than for `score`. They are not the scoring weather.

    Args:
        task: with Markov weather, up to three stores and no forecast. It is solved once, and kept.
        agent: one of whatever `score` takes.
        effort: scales the years of weather, which are 128 by default.
        jobs, progress: as for `score`.
    """
    check_effort(effort)
    task, workers = load_task(task), Workers(jobs)
    policy, solved = policy_for(task, agent), best_for(task, jobs, progress, "optimum").rule
    assert isinstance(solved, Solved)
    fleet, years = task.scenario.fleet, _STREAMS * math.ceil(effort * _YEARS)
    shape = {"streams": _STREAMS, "warm_up_years": max(1, task.scoring.warm_up_years)}
    weather = Ensemble(task.scenario.trace, years, split=None, seed=_SEED, **shape)
    policy = as_run(with_climate(policy, weather, task.scenario), fleet)
    width = lanes_for(policy, fleet)
    groups = [range(first, first + width) for first in range(0, _STREAMS, width)]
    with progress_bar(f"Finding the regret on {task.id}", _STREAMS, progress) as advance:
        runs = [partial(_sums, solved, policy, weather, group, advance) for group in groups]
        parts = workers.map(runs) if program_of(policy, fleet) else [run() for run in runs]
    by_stream, hours, *places = zip(*parts, strict=True)
    counted = sum(hours) / HOURS_PER_YEAR
    rates = np.concatenate(by_stream) * (_STREAMS / counted)
    margin = special.stdtrit(_STREAMS - 1, 0.975) * rates.std(ddof=1) / math.sqrt(_STREAMS)
    mean = float(rates.mean())
    ends = max(mean - float(margin), 0.0), mean + float(margin)
    levels, months, times = (np.sum(each, axis=0) / counted for each in places)
    cost = cost_on(task, mean)
    return Regret(
        task.id, task.fingerprint, mean, *ends, counted, fleet.names, levels, months, times, cost
    )


def _in_rows(recorded: Floats) -> Floats:
    """A row for each step of each lane."""
    steps, columns, lanes = recorded.shape
    return recorded.swapaxes(1, 2).reshape(steps * lanes, columns)


def _once_arrived(
    fleet: Fleet, limits: Limits, levels: Floats, steps: Recording
) -> tuple[Floats, Floats, Supply | None]:
    """Recorded steps, as a policy met them and decided them: levels, rates and supply."""
    if fleet.stores_alone:
        return levels, _in_rows(steps.rates), None
    flows = SupplyFlows(*map(_in_rows, steps.flows(fleet)))
    stores = receive(limits, levels, flows.inflow)
    rates = _in_rows(steps.rates) + stores.excess - flows.water_spilled
    return stores.levels, rates, Supply(flows.available, fleet.log_prices, flows.overflow)


def _sums(
    solved: Solved, policy: Policy, weather: Ensemble, streams: range, advance: Advance
) -> tuple[Floats, float, Floats, Floats, Floats]:
    """The losses in each stream, the hours counted, and the losses by level, month and hour."""
    fleet, step_hours, count = solved.fleet, weather.record.step_hours, len(streams)
    assert weather.states is not None
    lanes = Batch([fleet], [policy], count, step_hours, weather=weather, streams=streams)
    n, hours = len(fleet), 0.0
    by_stream, by_level = np.zeros(count), np.zeros((n, _LEVELS))
    by_month, by_hour = np.zeros(_MONTHS), np.zeros(_HOURS)
    for leg in weather.legs(streams):
        advance(count / weather.leg_count)
        if not leg.counted[0]:
            lanes.run(weather, leg)
            continue
        first, steps = lanes.levels, lanes.record(weather, leg)
        before = _in_rows(np.concatenate([first[None], steps.levels[:-1]]))
        clocks, places = (
            leg.clock_hours + step_hours * np.arange(leg.steps),
            leg.positions().ravel(),
        )
        known = np.column_stack(
            [clocks.repeat(count), weather.states[places], weather.pool[places]]
        )
        before, taken, supply = _once_arrived(fleet, fleet.store_limits(step_hours), before, steps)
        losses = -action_values(solved, known, before, taken[:, None], True, supply).advantage[:, 0]
        tenths = np.clip(before / fleet.deliverable_gwh * _LEVELS, 0, _LEVELS - 1).astype(np.intp)
        by_level += [np.bincount(column, losses, _LEVELS) for column in tenths.T]
        losses, whole = losses.reshape(-1, count), np.floor(clocks + 1e-6).astype(np.int64)
        months = whole.astype("datetime64[h]").astype("datetime64[M]").astype(np.int64)
        by_month += np.bincount(months % _MONTHS, losses.sum(axis=1), _MONTHS)
        by_hour += np.bincount(whole % _HOURS, losses.sum(axis=1), _HOURS)
        by_stream, hours = by_stream + losses.sum(axis=0), hours + count * leg.steps * step_hours
    return by_stream, hours, by_level, by_month, by_hour
