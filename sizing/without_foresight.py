"""The stages of sizing without foresight: a start, a search under the policy, and a margin."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .. import __version__
from ..compute.arrays import Floats
from ..compute.progress import progress_bar
from ..envs.model.scenario import Scenario, with_cap_price
from ..fileio.errors import InputError
from ..policies.interface import Policy, with_given_climate
from ..policies.registry import as_network, get_policy
from ..policies.rules.exponential import Exponential, default_lambdas
from ..policies.rules.heuristics import StoresFirst
from ..policies.trained import Storable, TrainedPolicy, series_provenance
from ..traces.summary import ClimateSummary
from ..training.trainer import train
from .by_search import Budget, searched
from .earnings import Takings
from .feasibility import NoFleetError, check_solvable
from .job import OUTAGE_YEARS_TO_SEARCH, Job
from .margin import (
    NEAR,
    Design,
    Tried,
    scaled,
    settled,
    tried_for,
    with_least_cap_price,
    with_margin,
)
from .offer import NOT_WORTH_BUILDING, Offer
from .outcomes import Yearly
from .with_foresight import Optimum, least_cost
from .with_values import learned_for

_ROUGH = Budget(spread=0.2, generations=60, tolerance=1e-3)
_FINE = Budget(spread=0.05, generations=260, tolerance=2e-5)
_ON_ENSEMBLE = Budget(spread=0.08, generations=50, tolerance=1e-3)
_POLICY_ONLY = Budget(spread=0.3, generations=30, tolerance=1e-3, sizes_stay=True)
_FOR_NETWORK = Budget(spread=0.05, generations=100, tolerance=1e-4)
_FOR_VALUES = Budget(spread=0.03, generations=40, tolerance=1e-3)
_FOR_NETWORK_ON_ENSEMBLE = Budget(spread=0.04, generations=20, tolerance=1e-3)

_OVER_FORESIGHT = 1.05
# After each budget, a search that costs this share more than a rival design is given up.
_HOPELESS = {_ROUGH: 0.04, _FINE: 0.01}
# A store with less than the first share of the cost is built only if it saves the second.
_MINOR_SHARE, _WORTHWHILE = 0.1, 1e-4
# The user's own sizes are worth a search if they come within this multiple of the limits.
_NEAR_MISS = 1.5
# Each round's share of the work of `tideover train`. A plan over a forecast is good from the
# start, and is dearer to run.
_TRAINING_EFFORTS, _WITH_FORECAST = (0.5, 1.0), (0.2, 0.2)
# A network learns most on a fleet about as tight as the one it will run.
_EXPECTED_SHRINKAGE = 0.98
# Trials on a long ensemble are dear, so one of this share of the length finds about the place.
_SHORT_SHARE = 1 / 16
# Under `marginal` they are dearer still, so a margin need come only this near to its limit.
_ROUGHLY = 0.9
_USUAL_TRIALS = 8


def judge_for(job: Job) -> Callable[[Design], Tried]:
    """Trials on the record; or on a short ensemble, which finds about the place for a margin."""
    if job.ensemble is None:
        return partial(tried_for, job)
    short = replace(job, ensemble=math.ceil(job.ensemble * _SHORT_SHARE))
    return partial(tried_for, short, caution=0.25)


def with_last_margin(design: Design, job: Job) -> Tried:
    """One factor on all sizes meets the limits. A cap that is then slack has its price lowered."""
    near = _ROUGHLY if job.ensemble and job.policy == "marginal" else NEAR
    trial, margin = partial(tried_for, job), None
    with progress_bar("Setting the margin", _USUAL_TRIALS, job.progress) as advance:
        if job.ensemble is not None:
            _, margin = with_margin(design, judge_for(job), _ROUGHLY)
        best, _ = with_margin(design, trial, near, margin, advance)
        eased = with_least_cap_price(best, trial)
        return eased if eased.ratio <= 1 else with_margin(eased.design, trial, near)[0]


def made_to_work(offer: Offer, start: Optimum, job: Job) -> Optimum:
    """An unfinished optimum, scaled until a fixed rule meets the limits. That takes a few runs."""
    scenario, found = _with_default_lambdas(_above(offer, start)), []
    fleet, rules = scenario.fleet, list[Policy]([Exponential()])
    # That one burns fuel to keep the stores full. The next burns less, and the last the least.
    if len(fleet) and (dearest := fleet._plant_prices.max(initial=0)):
        rules.append(Exponential(None, np.full(len(fleet), 4 * dearest)))
    if len(fleet) and fleet.generators:
        rules.append(StoresFirst())
    trial = partial(tried_for, job, outage_years=0)  # one draw, as the programme has
    for rule in rules:
        with suppress(NoFleetError):
            found.append(with_margin(Design(scenario, rule), trial, _ROUGHLY)[0])
    if not found:
        raise NoFleetError("No system was found to work within the time limit. Allow more time.")
    best = min(found, key=lambda each: each.cost)
    sized = with_cap_price(best.design.scenario, 0.0)
    yearly, why = Yearly.of(best.result), "The search was cut short before it had its prices."
    return start._replace(scenario=sized, yearly=yearly, takings=Takings.unknown(yearly, why))


def operated(scenario: Scenario, job: Job) -> Design:
    """A system that stays as it is, with the policy tuned or learned for it."""
    with progress_bar("Running it without foresight", 1, job.progress) as advance:
        if job.policy == "marginal" and len(scenario.fleet):
            design = learned_for(scenario, job, advance)
        else:
            start = Design(_with_default_lambdas(scenario), Exponential())
            design = searched(start, job.search(scenario), _POLICY_ONLY, job)
    return finished(settled(design, job), job)


def rough_start(offer: Offer, job: Job) -> Optimum:
    """A rough optimum with foresight. For the long run, its stores end as they start."""
    if job.policy == "marginal" or job.ensemble:
        offer = Offer(replace(offer.scenario, cyclic_levels=True), offer.years)
    with progress_bar("Finding a start", 1, job.progress) as advance:
        return least_cost(offer, job.split, job.seed, job.workers.deadline, advance, rough=True)


def _above(offer: Offer, start: Optimum) -> Scenario:
    """A little larger than what foresight needs, and with some of everything."""
    choices = offer.choices_like(start.scenario)
    choices = np.maximum(_OVER_FORESIGHT * choices, offer.small_choices(choices))
    return offer.built(choices, min(start.cap_price_per_t, offer.dearest_cap_price))


def _with_default_lambdas(scenario: Scenario) -> Scenario:
    stores = [replace(store, lambda_per_hour=None) for store in scenario.fleet]
    return replace(scenario, fleet=scenario.fleet.with_stores(stores))


def by_search(
    scenario: Scenario, job: Job, start: Optimum | None = None, to_beat: float = math.inf
) -> Design:
    """On the record; then on any ensemble; and then under a network, if one is to be trained.

    `start` is the `rough_start`, if that is known. It gives up if it is far from `to_beat`.
    """
    policy: Policy = Exponential()
    if job.policy == "general":
        climate = partial(ClimateSummary.of, job.record(scenario))
        policy = with_given_climate(get_policy("general", scenario.fleet), climate)
    if job.own:  # it learned at the given sizes, and needs every store
        best, _ = with_margin(Design(scenario, job.own), partial(_on_record, job), _ROUGHLY)
        for budget in (_ROUGH, _FOR_NETWORK):
            best = _fitted(best.design, budget, job)
    else:
        best = _afresh(scenario, policy, job, start, to_beat)
        given = _on_record(job, scaled(Design(scenario, policy), 1.0))
        if given.rank < best.rank or (given.cost < best.cost and given.ratio <= _NEAR_MISS):
            polished = _fitted(given.design, _FINE, job)
            best = min(best, polished, key=lambda each: each.rank)
    design = best.design
    if job.ensemble is not None and best.cost < to_beat * (1 + _HOPELESS[_ROUGH]):
        design = _searched("Sizing on the ensemble", design, _ON_ENSEMBLE, job)
    return _with_training(design, job) if job.policy == "learned" else design


def _afresh(
    scenario: Scenario, policy: Policy, job: Job, start: Optimum | None, to_beat: float
) -> Tried:
    """The best design on the record, from a start that owes nothing to the scenario's own sizes.

    If stores shrink to next to nothing, the search begins again without them. So it does for a
    minor store, which stays only if it saves money. A store that is left out therefore leaves the
    answer just as it would be had it never been offered.
    """
    offer, doubted = Offer(scenario, job.split), list[str]()
    design = Design(_with_default_lambdas(_above(offer, start or rough_start(offer, job))), policy)
    for budget in (_ROUGH, _FINE):
        found = _fitted(design, budget, job)
        if found.ratio <= 1 and found.cost > to_beat * (1 + _HOPELESS[budget]):
            break
        design, choices = found.design, offer.choices_like(found.design.scenario)
        spare, dearest = offer.needless_stores(choices, NOT_WORTH_BUILDING), math.inf
        if budget is _FINE and not spare:
            spare, dearest = _minor_store(offer, choices), found.cost * (1 + _WORTHWHILE)
        if spare and spare != doubted:
            doubted, rest = spare, offer.built(offer.choices, without=spare)
            with suppress(InputError):  # the rest may be no problem that can be solved
                check_solvable(rest, job.record(rest), job.ensemble is not None)
                fewer = _afresh(rest, policy, job, None, to_beat)
                if fewer.rank <= (found.rank[0], dearest):
                    return fewer
    return found


def _minor_store(offer: Offer, choices: Floats) -> list[str]:
    """The optional store that costs least, if that is little of the whole; or else none."""
    fleet, costs = offer.scenario.fleet, offer.prices * offer.sizes_for(choices)
    if len(fleet) == 1 and not fleet.generators:
        return []
    by_name = dict(zip(fleet.names, offer.split(costs)[2].sum(axis=1), strict=True))
    minor = [name for name in offer.optional_stores if by_name[name] < _MINOR_SHARE * costs.sum()]
    return sorted(minor, key=by_name.__getitem__)[:1]


def _searched(label: str, design: Design, budget: Budget, job: Job) -> Design:
    with progress_bar(label, budget.generations, job.progress) as advance:
        return searched(design, job.search(design.scenario), budget, job, advance)


def _fitted(design: Design, budget: Budget, job: Job) -> Tried:
    """A search on the record. If it ends over a limit, it is scaled up so that costs compare."""
    design = _searched("Sizing", design, budget, replace(job, ensemble=None))
    found = _on_record(job, design)
    if found.ratio > 1:
        with suppress(NoFleetError):
            found, _ = with_margin(design, partial(_on_record, job))
    return found


def fitted_to_record(design: Design, job: Job) -> Tried:
    """A network's design, searched on the trace itself."""
    return with_last_margin(_fitted(design, _FOR_VALUES, job).design, job)


def _with_training(design: Design, job: Job) -> Design:
    """Train a network for the fleet, size the fleet for the network, and repeat."""
    budget = _FOR_NETWORK if job.ensemble is None else _FOR_NETWORK_ON_ENSEMBLE
    scenario = scaled(design, _EXPECTED_SHRINKAGE).scenario
    trained = TrainedPolicy(Exponential(default_lambdas(scenario.fleet)), scenario.fleet, {})
    for number, effort in enumerate(_WITH_FORECAST if scenario.forecast else _TRAINING_EFFORTS):
        trained = train(
            scenario,
            "evolve",
            split=job.split or "all",
            seed=(job.seed + number) % 2**63,
            effort=effort * job.effort,
            start=trained,
            block_days=job.block_days,
            jobs=job.workers.jobs,
            progress=job.progress,
        )
        # Training hands back the lambdas if it finds nothing better.
        trained = replace(trained, rule=as_network(trained.rule, scenario.fleet))
        design = _searched("Sizing for the network", Design(scenario, trained), budget, job)
        scenario = design.scenario
    return design


def _on_record(job: Job, design: Design) -> Tried:
    return tried_for(replace(job, ensemble=None), design, outage_years=OUTAGE_YEARS_TO_SEARCH)


def finished(design: Design, job: Job) -> Design:
    """A policy that the scenario cannot describe becomes one that has a file."""
    scenario, rule = design
    fleet = scenario.fleet
    if isinstance(rule, TrainedPolicy):
        return Design(scenario, replace(rule, fleet=fleet))
    if job.policy == "general":
        # Kept as this fleet's own network, so that it runs the same whatever years are scored.
        network = as_network(rule, fleet)
        return Design(scenario, TrainedPolicy(network, fleet, {"method": "general"}))
    plain = isinstance(rule, Exponential) and rule.values_when_empty is None
    # Whoever asks for `marginal` counts on a file, whichever design is chosen.
    if (plain and job.policy != "marginal") or not isinstance(rule, Storable):
        return design
    record = job.record(scenario, 0)
    provenance = {
        "method": "exponential" if isinstance(rule, Exponential) else job.policy,
        "seed": job.seed,
        "scenario": scenario.name,
        "weather": record.describe(),
        "year_signatures": record.signatures,
        **series_provenance(record),
        "tideover_version": __version__,
    }
    return Design(scenario, TrainedPolicy(rule, fleet, provenance))
