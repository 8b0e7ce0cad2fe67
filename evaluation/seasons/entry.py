"""`outlook`: thousands of possible seasons, from the stores' present levels."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...compute.arrays import Ints
from ...compute.draws import check_seed
from ...compute.progress import progress_bar
from ...compute.workers import Workers
from ...envs.model.capabilities import require
from ...envs.model.scenario import DEFAULT_SCENARIO, ScenarioLike, forecasting, load_scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError, check_choice, check_count, kept_warnings
from ...fileio.inputs import one_run, with_sources
from ...policies.interface import (
    as_run,
    check_forecast,
    check_supply,
    warn_if_unfamiliar,
    with_climate,
)
from ...policies.registry import PolicyLike, get_policy
from ...traces.forecast import ForecastLike
from ...traces.splits import Split, settled
from ...traces.trace import regions_in
from ...traces.weather import Record
from ..choosing import best_at_hand, labelled
from .period import SeasonPeriod, Time, as_recent, period_of, present_of
from .results import Outlook
from .runs import one_at_a_time, present_step, run_seasons
from .weather import seasons_of

_SEASONS, _SEASONS_ONE_AT_A_TIME, _MOST_SEASONS = 4000, 100, 1_000_000
_MOST_TIMES, _MOST_LEVELS_KEPT = 400, 20_000_000


def outlook(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    *,
    date: Time | None = None,
    until: Time | None = None,
    levels: Mapping[str, float] | None = None,
    policy: PolicyLike | None = None,
    residual_gw: float | Mapping[str, float] | None = None,
    recent: Any = None,
    seasons: int | None = None,
    forecast: ForecastLike = None,
    split: Split = None,
    block_days: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Outlook:
    """Run a policy through many possible seasons, from given levels and with no warm-up.

    Args:
        scenario: a built-in name, a TOML file or a `Scenario`.
        date: when they begin, in any year; UTC unless it has a zone. By default, the last step of
            `recent`, or else now.
        until: when they end; by default 91 days later.
        levels: how full stores are, from 0 to 1, by name. Others start at their `initial_fraction`.
        policy: any that `evaluate` takes. By default, the best one at hand.
        residual_gw: generation minus demand in the first step. With it or `recent`, the seasons
            start from weather like the present; otherwise from any that is usual for the date.
            With regions, give each one's by name, or else their total.
        recent: the residuals up to `date`: a file, a dict with the keys of `[trace.residual]`, a
            `Trace` or a pandas Series on times. Bare numbers are GW in the scenario's steps, and
            end with the first step, or just before it if `residual_gw` is given.
        seasons: how many to run: 4,000, or 100 for a Python policy that is not batched.
        forecast: what the policy is told of each season's future; by default the scenario's own.
        split, block_days: the years that seasons are pieced from, and the pieces, as for
            `evaluate`.
        seed: for the seasons, outages, a simulated forecast and the random policy.
        jobs, cluster: local cores (all by default), or a Dask scheduler's address.
        progress: show it on stderr.
    """
    seed, workers, split = check_seed(seed), Workers(jobs, cluster), settled(split)
    if seasons is not None:
        seasons = check_count("seasons", seasons, most=_MOST_SEASONS)
    with one_run(recent) as files, kept_warnings() as warnings:
        scenario = load_scenario(scenario).with_forecast(forecast)
        require("outlook", scenario, "An outlook")
        fleet, ahead, recent = scenario.fleet, scenario.forecast, as_recent(recent)
        fractions, record = _fractions(fleet, levels), Record(scenario.trace, split)
        period = period_of(scenario.trace, date, until, recent)
        regions = regions_in(record.series) if fleet.regions else {}
        present = present_of(period, residual_gw, recent, regions)
        beyond = ahead.steps(period.step_hours) if ahead else 0
        weather = seasons_of(record, period, seed, present, beyond, block_days)
        named = labelled([best_at_hand(scenario, split) if policy is None else policy])
        ((name, given),) = named.items()
        chosen = with_climate(get_policy(given, fleet, seed, ahead), record, scenario)
    check_forecast(chosen, ahead)
    check_supply(chosen, fleet)
    warn_if_unfamiliar(chosen, fleet)
    running, start = as_run(chosen, fleet), list(fractions.values()) * fleet.deliverable_gwh
    usual = _SEASONS_ONE_AT_A_TIME if one_at_a_time(running, fleet) else _SEASONS
    weather.streams = seasons or usual
    weather = forecasting(scenario, weather, seed)
    edges = _edges(period, _MOST_LEVELS_KEPT // (weather.streams * max(len(fleet), 1)))
    with progress_bar("Running seasons", 1, progress) as advance:
        runs = run_seasons(fleet, running, weather, start, edges, workers, advance)
    now = present and present_step(fleet, chosen, weather, start)
    said = tuple(dict.fromkeys([*scenario.data_warnings, *warnings]))
    inner = weather, runs, edges, tuple(levels or ()), workers, progress
    return with_sources(Outlook(scenario, name, chosen, fractions, now, said, *inner), files)


def _fractions(fleet: Fleet, levels: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(levels, Mapping | None):
        raise InputError(f'Give levels by name, as in {{"hydrogen": 0.6}}; got {levels!r}.')
    fractions = {store.name: store.initial_fraction for store in fleet}
    for name, fraction in (levels or {}).items():
        if not fractions:
            raise InputError(f"This scenario has no store, so {name!r} has no level. Leave it out.")
        check_choice("store", name, fractions)
        if not (isinstance(fraction, numbers.Real) and 0 <= float(fraction) <= 1):
            raise InputError(
                f"The level of {name!r} is a fraction of its capacity, from 0 to 1, such as 0.6 "
                f"for 60%; got {fraction!r}."
            )
        fractions[name] = float(fraction)
    return fractions


def _edges(period: SeasonPeriod, most: int) -> Ints:
    """The steps at whose start the levels are recorded: every one, or else whole days apart."""
    day = max(1, round(24 / period.step_hours))
    stride = math.ceil(period.steps / min(max(most, 1), _MOST_TIMES))
    # A few days would make a poor plot, so they keep their hours.
    if stride > 1 and period.steps > 16 * day:
        stride = day * math.ceil(stride / day)
    return np.append(np.arange(0, period.steps, stride), period.steps)
