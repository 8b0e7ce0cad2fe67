"""Sizing a whole system for a real operator: a start, a search under the policy, and a margin."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ... import __version__
from ...compute.progress import progress_bar
from ...envs.model.cap_price import with_cap_price
from ...envs.model.scenario import Scenario
from ...evaluation.intervals import mean_interval
from ...evaluation.simulation.rollouts import Rollout
from ...policies.interface import Policy
from ...policies.rules.exponential import Exponential
from ...policies.rules.heuristics import StoresFirst
from ...policies.storable import Storable
from ...policies.trained import TrainedPolicy, series_provenance
from ..job import OUTAGE_YEARS, OUTAGE_YEARS_TO_SEARCH, Job
from ..problem import NoFleetError
from ..search.margins import USUAL_TRIALS, upper_limit
from ..search.stores_alone import ON_ENSEMBLE
from .offer import NOT_WORTH_BUILDING, Offer
from .outcomes import LIMITS, Yearly
from .running import Design, Margin, Tried, settled, with_margin
from .with_foresight import Optimum, least_cost
from .with_rules import FINE, POLICY_ONLY, ROUGH, searched
from .with_values import learned_for, learned_with_sizes

_OVER_FORESIGHT = 1.05
# Trials on a long ensemble are dear, so a short one finds about the place, and less is asked.
_SHORT_SHARE, _NEAR_ON_ENSEMBLE = 1 / 16, 0.9


def size_system(scenario: Scenario, job: Job) -> tuple[Design, Rollout]:
    """The design, and how it fared on the weather that its margin was set on."""
    offer, in_the_long_run = Offer(scenario), job.policy == "marginal" or job.ensemble
    cyclic = Offer(replace(scenario, cyclic_levels=True)) if in_the_long_run else offer
    with progress_bar("Finding a start", 1, job.progress) as advance:
        start = least_cost(cyclic, job.split, job.seed, job.workers.deadline, advance, rough=True)
    found: Design | Scenario = _above(offer, start)
    if job.policy == "marginal" and len(scenario.fleet):
        with progress_bar("Learning sizes and values", 1, job.progress) as advance:
            found = learned_with_sizes(offer, start, job, advance)
    design = found if isinstance(found, Design) else _under_rules(found, job)

    margin, near = Margin(), 0.99
    with progress_bar("Setting the margin", USUAL_TRIALS, job.progress) as advance:
        if job.ensemble is not None:
            short = job.with_ensemble(math.ceil(job.ensemble * _SHORT_SHARE))
            near = _NEAR_ON_ENSEMBLE
            margin = with_margin(design, partial(_tried, short, 0.25), margin, near)[1]
        best, _ = with_margin(design, partial(_tried, job, 1.0), margin, near, advance)
    return _finished(best.design, job), best.result


def _above(offer: Offer, start: Optimum) -> Scenario:
    """A little larger than what foresight needs, and with some of everything."""
    choices = offer.choices_like(start.scenario)
    choices = np.maximum(_OVER_FORESIGHT * choices, offer.small_choices(choices))
    return offer.built(choices, min(start.cap_price_per_t, offer.dearest_cap_price))


def made_to_work(offer: Offer, start: Optimum, job: Job) -> Optimum:
    """An unfinished optimum, scaled until a fixed rule meets the limits. That takes a few runs."""
    scenario, found = _by_default_rule(_above(offer, start)).scenario, []
    fleet, rules = scenario.fleet, list[Policy]([Exponential()])
    # That one burns fuel to keep the stores full. The next burns less, and the last the least.
    if len(fleet) and (dearest := fleet.prices.max(initial=0)):
        rules.append(Exponential(None, np.full(len(fleet), 4 * dearest)))
    rules += [StoresFirst()] * bool(len(fleet) and fleet.generators)
    trial = partial(_tried, job, 1.0, outage_years=0)  # one draw, as the programme has
    for rule in rules:
        with suppress(NoFleetError):
            found.append(with_margin(Design(scenario, rule), trial, Margin(), _NEAR_ON_ENSEMBLE)[0])
    if not found:
        raise NoFleetError("No system was found to work within the time limit. Allow more time.")
    best = min(found, key=lambda each: each.cost)
    sized = with_cap_price(best.design.scenario, 0.0)
    return start._replace(scenario=sized, yearly=Yearly.of(best.result))


def operated(scenario: Scenario, job: Job) -> Design:
    """A system that stays as it is, with the policy tuned or learned for it."""
    with progress_bar("Running it without foresight", 1, job.progress) as advance:
        if job.policy == "marginal" and len(scenario.fleet):
            design = learned_for(scenario, job, advance)
        else:
            record = job.weathers(scenario, OUTAGE_YEARS_TO_SEARCH).record
            design = searched(_by_default_rule(scenario), record, POLICY_ONLY, job)
    return _finished(_settled(design, job), job)


def _by_default_rule(scenario: Scenario) -> Design:
    stores = [replace(store, lambda_per_hour=None) for store in scenario.fleet]
    return Design(replace(scenario, fleet=scenario.fleet.with_stores(stores)), Exponential())


def _under_rules(scenario: Scenario, job: Job) -> Design:
    design = _by_default_rule(scenario)
    stages = [(ROUGH, "record"), (FINE, "record"), *[(ON_ENSEMBLE, "search")] * bool(job.ensemble)]
    with progress_bar("Sizing", sum(b.generations for b, _ in stages), job.progress) as advance:
        for budget, kind in stages:
            weather = getattr(job.weathers(design.scenario, OUTAGE_YEARS_TO_SEARCH), kind)
            design = searched(design, weather, budget, job, advance)
            if budget is ROUGH:
                design = _pruned(design)
    return design


def _pruned(design: Design) -> Design:
    offer, (scenario, policy) = Offer(design.scenario), design
    needless = offer.needless_stores(offer.choices, NOT_WORTH_BUILDING)
    if (tops := getattr(policy, "values_when_empty", None)) is not None:
        policy = Exponential(None, tops[~np.isin(scenario.fleet.names, needless)])
    return Design(offer.built(offer.choices, scenario.cap_price_per_t or 0.0, needless), policy)


def _settled(design: Design, job: Job) -> Design:
    record = job.weathers(design.scenario, OUTAGE_YEARS_TO_SEARCH).record
    return settled(design, record, job.local)


def _tried(job: Job, caution: float, design: Design, outage_years: float = OUTAGE_YEARS) -> Tried:
    """On an ensemble, shortfalls count this far toward the top of their 95% interval."""
    design = _settled(design, job)
    weathers = job.weathers(design.scenario, outage_years)
    if weathers.calibration is None:
        result = design.run(weathers.record, job.local)
    else:
        result = design.run(weathers.calibration, job.workers)
    limits = Yearly.of(result).against_limits(design.scenario)
    if weathers.calibration is not None:
        hours = mean_interval(result.yearly_unserved_hours, result.yearly_hours)
        tops = dict(zip(LIMITS, (upper_limit(result), hours.high), strict=False))
        for key, (mean, most) in limits.items():
            limits[key] = mean + caution * ((tops.get(key) or mean) - mean), most
    return Tried(design, result, limits)


def _finished(design: Design, job: Job) -> Design:
    """A policy that the scenario cannot describe becomes one that has a file."""
    scenario, rule = design
    plain = isinstance(rule, Exponential) and rule.values_when_empty is None
    if plain or not isinstance(rule, Storable):
        return design
    record = job.weathers(scenario, 0).record
    provenance = {
        "method": job.policy,
        "seed": job.seed,
        "scenario": scenario.name,
        "weather": record.describe(),
        "year_signatures": record.signatures,
        **series_provenance(record),
        "tideover_version": __version__,
    }
    return Design(scenario, TrainedPolicy(rule, scenario.fleet, provenance))
