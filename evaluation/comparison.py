"""Policies side by side on the same weather."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ..compute.draws import check_seed
from ..compute.progress import progress_bar
from ..compute.workers import Workers
from ..envs.model.scenario import (
    DEFAULT_SCENARIO,
    ScenarioLike,
    at_true_costs,
    forecasting,
    load_scenario,
)
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError
from ..fileio.guard import PLOT_MARK, csv_mark, has_mark, json_mark
from ..fileio.inputs import one_run, sources_of, with_sources
from ..policies.interface import (
    UnfamiliarFleetWarning,
    check_supply,
    warn_if_unfamiliar,
    with_climate,
)
from ..policies.registry import PolicyLike, default_policies, get_policy
from ..traces.forecast import ForecastLike
from ..traces.splits import Split
from .choosing import labelled
from .foresight.bound import bound_on, check_time_limit
from .reports.prices import price_parts
from .reports.saving import Printed, report_marks, save_files
from .reports.summary import Summary
from .results import TITLE, Results, initial_fraction_note
from .simulation.rollouts import compile_rollouts, run_policies
from .simulation.weather import weather_for
from .verdicts import CHECK_YEARS, longer_weather

# Past this, the follow-up would take minutes that nobody asked for.
_MOST_STORE_STEPS_AN_HOUR = 50
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Comparison(Results):
    """What `evaluate` found. `policies` and `rollouts` are keyed by the names given."""

    _workers: Workers = field(default=Workers(), kw_only=True, repr=False)
    _progress: bool = field(default=False, kw_only=True, repr=False)

    @cached_property
    def follow_up(self) -> Comparison | None:
        """The policies whose verdict is "cannot tell", run on 10,000 resampled years.

        This may take minutes, once. Policies that run in Python are left out, since they could
        take hours. It is None if no policy is left, or if the weather cannot be resampled or is
        that long already, or if there are very many assets, or very short steps.
        """
        policies = {
            name: policy
            for name, policy in self.policies.items()
            if self.verdict(name) == "cannot tell" and self._is_compiled(name)
        }
        longer = longer_weather(self.scenario.trace, self.weather.describe(), self.seed)
        if not policies or longer is None or longer["ensemble"] > CHECK_YEARS:
            return None
        members = len(self.scenario.fleet) + len(self.scenario.fleet._in_units)
        if members / self.scenario.trace.step_hours > _MOST_STORE_STEPS_AN_HOUR:
            return None
        _log.info(
            "Checking %s on %s years. It is safe to stop this, and --no-follow-up leaves it out.",
            ", ".join(policies),
            f"{CHECK_YEARS:,}",
        )
        longer |= {"jobs": self._workers.jobs, "cluster": self._workers.cluster}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnfamiliarFleetWarning)  # it has been said
            return evaluate(self.scenario, policies, **longer, progress=self._progress)

    def save(self, folder: PathLike, trajectories: bool = False, *, follow_up: bool = True) -> None:
        """Write `report.html`, JSON, tables and plots; with `trajectories`, every step too.

        Once all is written, the report gains the `follow_up`, unless that is declined. Steps that
        were not recorded are simulated again, a year at a time.
        """
        from .reports.outputs import add_follow_up, comparison_files

        kinds = self.foresight is not None, self._priced_runs, self.scenario.fleet.regions
        marks = comparison_marks(trajectories, *map(bool, kinds))
        save_files(folder, marks, comparison_files(self, trajectories), sources_of(self))
        for name, mark in comparison_marks(trajectories=True, foresight=True, regions=True).items():
            if name not in marks and has_mark(Path(folder, name), mark):
                _log.warning("%s is from an earlier run.", Path(folder, name))
        if follow_up and self.follow_up:
            add_follow_up(self, self.follow_up, folder)

    def _printed(self, details: bool = False) -> Printed:
        return [*Summary(self).printed(details), *price_parts(self, details)]


def comparison_marks(
    trajectories: bool, foresight: bool, prices: bool = True, regions: bool = False
) -> dict[str, bytes]:
    """The files that a comparison may be saved as."""
    plots = "unserved.png", "levels.png", "worst-event.png"
    marks = report_marks(TITLE, json_mark("capacity_basis"), *plots, "balance.png") | {
        "balance.csv": csv_mark("month", "hours"),
        "policies.csv": csv_mark("policy", "unserved_gwh"),
        "stores.csv": csv_mark("policy", "store"),
        "generators.csv": csv_mark("policy", "generator"),
        "years.csv": csv_mark("year_from_july", "hours"),
        "differences.csv": csv_mark("policy", "minus"),
    }
    if prices:
        marks |= dict.fromkeys(["prices.png", "water-values.png"], PLOT_MARK)
        marks["earnings.csv"] = csv_mark("policy", "kind", "asset")
        marks["water_values.csv"] = csv_mark("policy", "store", "month")
    if regions:
        marks["regions.csv"] = csv_mark("policy", "region")
        marks["lines.csv"] = csv_mark("policy", "line")
        marks["network.png"] = PLOT_MARK
    if trajectories:
        marks["trajectories.csv"] = csv_mark("policy", "time", "residual_gw")
    if trajectories and foresight:
        marks["foresight_schedule.csv"] = csv_mark("time", "residual_gw", "unserved_gwh")
    return marks


def evaluate(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policies: PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike] | None = None,
    *,
    forecast: ForecastLike = None,
    foresight: bool = False,
    time_limit: float | None = None,
    split: Split = None,
    ensemble: int | None = None,
    seed: int = 0,
    block_days: int | None = None,
    streams: int | None = None,
    samples: int | None = None,
    record: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Comparison:
    """Run policies on the same weather, and compare them.

    Args:
        scenario: a built-in name, a TOML file or a `Scenario`.
        policies: names, files, `Policy` objects or functions of observations, optionally keyed by
            label. By default, every built-in policy that suits the fleet.
        forecast: what policies are told of the future: `"perfect:48"`, `"realistic"` (which is
            simulated) or a `Forecast`. By default, the scenario's own, if it has one.
        foresight: also find the least unserved energy with all the weather known, taking at most
            about `time_limit` seconds.
        split: use only these years, such as `"test"`.
        ensemble: run on this many resampled years, in blocks of `block_days`; see `Ensemble`.
        streams: cut the ensemble into this many independent runs. A batched Python policy is
            asked about all of them in one call, so 1,024 make it far quicker. Each costs five
            more years of warm-up, and another number gives another sample of weather.
        samples: replay the trace, or its `split`, under this many draws of outages.
        seed: for the ensemble, outages, a simulated forecast and the random policy.
        record: keep each step (of an ensemble's first stream) in `rollouts[name].trajectory`.
        jobs, cluster: local cores (all by default), or a Dask scheduler's address.
        progress: show it on stderr.
    """
    seed, workers = check_seed(seed), Workers(jobs, cluster)
    check_time_limit(time_limit)
    if time_limit is not None and not foresight:
        raise InputError("The time limit is for the foresight bound. Ask for foresight too.")
    if streams is not None and ensemble is None:
        raise InputError("streams divides an ensemble. Give the ensemble's years too.")
    with one_run() as files:
        scenario = load_scenario(scenario).with_forecast(forecast)
        fleet, ahead = scenario.fleet, scenario.forecast
        named = labelled(default_policies(fleet, ahead) if policies is None else policies)
        chosen = {name: get_policy(policy, fleet, seed, ahead) for name, policy in named.items()}
    weather = weather_for(scenario, split, ensemble, seed, block_days, streams, samples)
    weather = forecasting(scenario, weather, seed)
    if note := initial_fraction_note(fleet, weather):
        _log.warning(note)
    chosen = {name: with_climate(policy, weather, scenario) for name, policy in chosen.items()}
    if policies is not None:  # otherwise nobody asked for it, and a note in the results is enough
        for policy in chosen.values():
            check_supply(policy, fleet)
            warn_if_unfamiliar(policy, fleet)
    priced = fleet.lost_load_per_mwh is not None
    running, paid = list(chosen.values()), at_true_costs(scenario)
    if cluster is None and len(chosen) > 2:
        compile_rollouts(fleet, running, weather, workers.local_jobs)
    with progress_bar("Evaluating", len(chosen), progress) as advance:
        results = run_policies(
            fleet, running, weather, record, workers, advance, paid._plant_prices, priced
        )
    bound = None
    if foresight:
        # A policy that was made for the cap's price is no guide to the least cost without it.
        guides = running if paid is fleet else []
        bound = bound_on(paid, weather, guides, time_limit, workers, progress)
    rollouts = dict(zip(chosen, results, strict=True))
    found = Comparison(
        scenario, weather, seed, chosen, rollouts, bound, _workers=workers, _progress=progress
    )
    return with_sources(found, files)
