"""Long runs of a system under `marginal`, and what each size earns along them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Floats
from ..compute.workers import SERIAL
from ..envs.model.scenario import Scenario
from ..evaluation.simulation.weather import can_fail
from ..policies.values.marginal import Marginal
from ..traces.splits import weather_years
from ..traces.trace import HOURS_PER_YEAR
from ..training.settings import MarginalSettings
from ..training.stage import TrainingConfig
from ..training.transfer import looped
from ..training.values.rents import rents_along
from ..training.values.runs import sample_runs
from ..training.values.weather import WeatherTable, weather_table
from .earnings import Takings, owners_in
from .job import Job
from .margin import Design
from .offer import Offer, is_yearly
from .outcomes import Yearly

_STEPS_AT_A_TIME = 12_000
_TRIAL_YEARS = 400
# On a trace that only repeats, capacity saves nothing once this share of it is never drawn on.
_MOST_UNUSED = 0.4
_TRIALS_FOR_TAKINGS = 6


class Trial(NamedTuple):
    """Means for a year. Money is in GWh of lost load."""

    yearly: Yearly
    savings: Floats  # from a unit more of each choice
    revenue: Floats  # of the sources, generators, stores and lines: a column for each stream
    scarcity: float  # the share of the mean price that lies above every running cost
    emitters: float  # of the prices that generators set, the share that is set by those that emit
    fractions: Floats  # how full the stores ended: (streams, stores)
    years: float


def learning_config(scenario: Scenario, job: Job, sweeps: float, rounds: int) -> TrainingConfig:
    """A trace with too few years to resample is run over and over."""
    if is_short(scenario, job):
        scenario = replace(scenario, trace=looped(scenario.trace), generation=())
    inner = SERIAL if job.local.local_jobs <= 2 else job.local
    settings = MarginalSettings(rounds, max(rounds, round(sweeps * job.effort)))
    split = job.split or "all"
    config = TrainingConfig(scenario, split, job.seed, 1.0, "weather", inner, (settings,))
    return replace(config, block_days=job.block_days)


def is_short(scenario: Scenario, job: Job) -> bool:
    return job.split is None and sum(year.complete for year in weather_years(scenario.trace)) < 2


def with_factors(offer: Offer, scenario: Scenario) -> Scenario:
    """With each source's capacity factors as a series, so that they are resampled too."""
    factors = {f"per GW:{name}": each for name, each in offer.factors.items()}
    return replace(scenario, trace=scenario.trace.with_series(factors))


def with_dearer_lost_load(scenario: Scenario, factor: float) -> Scenario:
    """A standard acts as a higher price of lost load."""
    price = scenario.fleet.lost_load_per_mwh
    if factor == 1 or not price:
        return scenario
    return scenario.with_generators(scenario.fleet.generators, factor * price)


def trial_steps(scenario: Scenario, job: Job) -> int:
    """A trace that is run over and over shows nothing new, unless its generators can fail."""
    if is_short(scenario, job) and not can_fail(scenario):
        return 1
    years = _TRIAL_YEARS * math.sqrt(min(job.effort, 1))
    return int(years * HOURS_PER_YEAR / scenario.trace.step_hours)


def trial_weather(
    offer: Offer,
    config: TrainingConfig,
    policy: Marginal,
    job: Job,
    number: int,
    purpose: str = "trial",
) -> WeatherTable:
    """Weather like that which is learned from; or a short trace itself, with its own dates."""
    steps, rng = trial_steps(offer.scenario, job), config.rng(purpose, number)
    if not is_short(offer.scenario, job):
        return weather_table(config, steps, rng, policy.needs)
    return weather_table(replace(config, block_days=365), steps, rng, policy.needs, true_dates=True)


def trial_of(
    offer: Offer,
    choices: Floats,
    policy: Marginal,
    weather: WeatherTable,
    fractions: Floats,
    repeats: bool = False,
) -> Trial:
    """`weather` is for these `choices`, `with_factors`. The stores start so full."""
    fleet, hours, (streams, length) = weather.fleet, weather.step_hours, weather.surplus.shape
    limits, sizes = fleet.store_limits(hours), offer.sizes_for(choices)
    levels = np.broadcast_to(fractions, (streams, len(fleet))) * limits.capacity
    savings, delivered = np.zeros(len(sizes)), np.zeros(len(fleet._plants))
    (sources, generators, stores, lines), count = offer.split(savings), len(offer.factors)
    revenue, totals = np.zeros((count + len(delivered) + len(lines), streams)), np.zeros(4)
    setting, lowest = np.zeros(len(fleet.generators)), limits.capacity
    for steps in np.array_split(np.arange(length), math.ceil(length / _STEPS_AT_A_TIME)):
        starts = np.arange(streams) * length + steps[0]
        runs = sample_runs(policy, limits, weather, levels, (1, len(steps)), None, starts)
        levels = runs.steps.levels[-1].clip(0, limits.capacity)
        lowest = np.minimum(lowest, runs.steps.levels.min(axis=(0, 1)))
        rents, places = rents_along(runs), weather.places[:, steps[0] : steps[-1] + 1]
        for k, name in enumerate(offer.factors):
            factors = weather.series[f"per GW:{name}"][places]
            earned = hours * np.einsum("st,ts->s", factors, rents.prices[:, offer.source_homes[k]])
            sources[k] += earned.sum()
            revenue[k] += sizes[k] * earned
        revenue[count:] += rents.revenue
        generators += rents.generators
        stores += rents.stores
        lines += rents.lines
        delivered += rents.delivered
        setting += [price * np.isclose(rents.prices, price).sum() for price in fleet.prices]
        short = np.count_nonzero(runs.steps.unserved > 1e-9 * offer.power_gw * hours)
        above = np.maximum(rents.prices - fleet._plant_prices.max(), 0)
        totals += runs.steps.unserved.sum(), hours * short, above.sum(), rents.prices.sum()
    if repeats:
        # The network keeps a reserve for weather that never comes, and would credit it with a rent.
        stores[:, 0] *= np.maximum(1 - lowest / limits.capacity / _MOST_UNUSED, 0)
    savings[count:] /= np.maximum(sizes[count:], 1e-300)
    years = streams * length * hours / HOURS_PER_YEAR
    unserved, short_hours, above_all, whole = (totals / years).tolist()
    emits = [each.emissions_t_per_mwh > 0 for each in fleet.generators]
    return Trial(
        Yearly(unserved, short_hours, delivered / years, 0.0),
        savings @ offer.shares / years,
        revenue * streams / years,
        above_all / whole if whole else 1.0,
        float(setting @ emits / setting.sum()) if setting.any() else 1.0,
        levels / limits.capacity,
        years,
    )


def takings_of(design: Design, job: Job, standard_binds: bool) -> Takings:
    """What a design earns under its network, on weather that it did not learn from."""
    (scenario, network), offer = design, Offer(design.scenario, job.split)
    assert isinstance(network, Marginal)
    factor, fleet = network.lost_load_factor, scenario.fleet
    priced = with_factors(offer, with_dearer_lost_load(scenario, factor))
    config, policy = learning_config(priced, job, 1, 1), network._times(1 / factor)
    fractions, trials = fleet.initial_levels / fleet.deliverable_gwh, []
    for number in range(1 + _TRIALS_FOR_TAKINGS):
        job.workers.check_time()
        weather = trial_weather(offer, config, policy, job, number, "takings")
        trials.append(trial_of(offer, offer.choices, policy, weather, fractions))
        fractions = trials[-1].fractions
    trials = trials[1:]  # the first only lets the levels settle

    lost_load = factor * (fleet.lost_load_per_mwh or 0.0) * is_yearly(scenario)
    if standard_binds and not fleet._has_running_costs:
        # Every price is in proportion to this one, which is what it costs to serve the last MWh.
        free = offer.choices * (offer.least < offer.choices) * (offer.choices < offer.most)
        saved = 1e3 * float(np.mean([each.savings for each in trials], axis=0) @ free)
        lost_load = max(lost_load, float(offer.choice_prices @ free) / saved if saved > 0 else 0)
    revenue = 1e3 * lost_load * np.hstack([each.revenue for each in trials])
    errors = revenue.std(axis=1, ddof=1) / math.sqrt(revenue.shape[1])
    names, is_drawn = [owner.name for owner in owners_in(scenario)], trial_steps(scenario, job) > 1
    return Takings(
        revenue=dict(zip(names, revenue.mean(axis=1).tolist(), strict=True)),
        delivered=np.mean([each.yearly.delivered for each in trials], axis=0),
        lost_load_per_mwh=lost_load,
        paybacks={},
        errors=dict(zip(names, errors.tolist(), strict=True)) if is_drawn else {},
        generated_years=round(sum(each.years for each in trials)) if is_drawn else None,
    )
