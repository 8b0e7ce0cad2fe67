"""The cheapest system that meets a reliability standard, or that pays for its lost load."""

import logging
import math
import time
from dataclasses import replace
from typing import Any

from ..compute.draws import check_seed
from ..compute.progress import progress_bar
from ..compute.workers import OutOfTimeError, Workers
from ..envs.model.scenario import (
    DEFAULT_SCENARIO,
    Scenario,
    ScenarioLike,
    load_scenario,
    with_cap_price,
)
from ..evaluation.foresight.bound import check_time_limit
from ..evaluation.results import initial_fraction_note
from ..evaluation.simulation.rollouts import Rollout
from ..fileio.errors import InputError, Unstated, check_choice, check_effort
from ..policies.adapters.value_modules import ValueModule
from ..policies.graphs.policy import GraphValues, traced_policy
from ..policies.interface import check_forecast, name_of
from ..policies.registry import PolicyLike, get_policy
from ..policies.rules.exponential import Exponential
from ..policies.trained import TrainedPolicy
from ..policies.values.marginal import Marginal
from ..traces.ensemble import can_resample
from ..traces.forecast import ForecastLike, as_forecast
from ..traces.splits import Split
from ..traces.weather import Record
from .candidates import size_system
from .earnings import earnings_of
from .feasibility import NoFleetError, check_solvable, is_the_papers_problem, runs_down
from .job import OWN, Job
from .margin import Design
from .offer import Offer, cyclic_stores
from .outcomes import Check, Yearly, figures_of, sizes_compared, total_cost
from .result import Sizing
from .with_foresight import Optimum, UnfinishedError, least_cost
from .without_foresight import made_to_work, operated

POLICIES = ("exponential", "general", "learned", "marginal")
_FOR_ANY_SYSTEM = ("exponential", "marginal")
_USUAL_POLICY = Unstated("exponential")
_log = logging.getLogger("tideover")


def size(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policy: PolicyLike = _USUAL_POLICY,
    *,
    foresight: bool = False,
    time_limit: float | None = None,
    compare: bool = True,
    split: Split = None,
    ensemble: int | None = None,
    block_days: int | None = None,
    forecast: ForecastLike = None,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Sizing:
    """Find the cheapest generation, generators, stores and lines, and a policy to run them.

    Args:
        scenario: all that has a `cost` is on offer, within any `fixed`, `at_least` and `at_most`.
            Its other sizes need not be good guesses.
        policy: `"exponential"`; `"marginal"`, whose values are learned with the sizes, and which
            is used where there are running costs and no policy is named, unless `"exponential"`
            then gives the cheaper design; or, for stores alone, `"general"` or `"learned"`. Or it
            is your own `ValueModule`, or its file. That is not trained again, and the search
            begins from the scenario's own sizes.
        foresight: find the optimum if all the weather were known in advance. After about
            `time_limit` seconds all work ends, with the best system that is known to work and
            as much of the comparison as was done.
        compare: with foresight, also run that system without it, and size one without it.
        split: use only these years; the others are reported on as held out.
        ensemble: search on this many resampled years, then add the margin that meets the
            standard, with 97.5% confidence, on 50 times as many others.
        forecast: size for an operator who has this forecast, or by default the scenario's own.
            Only `"learned"` and `"marginal"` can use one, so one of them is then the policy.
        effort: scales the length of every search.
        block_days, seed, jobs, cluster, progress: as for `evaluate`.

    Raises:
        NoFleetError: if no system within the bounds meets the standard.
    """
    name = _name_of(policy)
    check_effort(effort)
    _check_foresight(foresight, time_limit, compare, name, ensemble)
    deadline = time.time() + (math.inf if time_limit is None else time_limit)
    seed, workers, scenario = check_seed(seed), Workers(jobs, cluster), load_scenario(scenario)
    if foresight and as_forecast(forecast):
        raise InputError("With foresight a forecast adds nothing. Leave out one or the other.")
    scenario = scenario.with_forecast("none" if foresight else forecast)
    _check_aim(scenario)
    own = _own_policy(policy, scenario) if name == OWN else None
    name = policy_for(scenario, policy)
    if not isinstance(split, str | None):
        split = ",".join(map(str, Record(scenario.trace, split).labels))
    job = Job(name, split, ensemble, block_days, seed, effort, workers, progress, own)
    job = replace(job, any_policy=isinstance(policy, Unstated))
    if scenario.forecast and split:
        scenario = scenario.with_forecast(replace(scenario.forecast, climate_split=split))
    _check_job(scenario.with_forecast("none"), job)

    compared, checks, cut_short = None, dict[str, Check](), False
    offer, candidates = Offer(scenario, job.split), list[dict[str, Any]]()
    if foresight:
        optimum, cut_short = _with_foresight(offer, job, deadline)
        sized, yearly = optimum.scenario, optimum.yearly
        design, cost = Design(sized, Exponential()), total_cost(sized, yearly)
        lower = min(optimum.lower, cost)
        compared = {"cost": cost, "lower_cost": lower, "gap": 1 - lower / cost if cost else 0.0}
        priced = with_cap_price(sized, min(optimum.cap_price_per_t, offer.dearest_cap_price))
        earnings = earnings_of(offer, priced, optimum.takings)
        if compare:
            timed = replace(job, workers=replace(workers, deadline=deadline))
            design, checks, rival = _comparison(offer, priced, timed)
            compared |= rival
    else:
        design, fitted, takings, candidates = size_system(scenario, job)
        sized, yearly = design.scenario, Yearly.of(fitted)
        earnings = earnings_of(offer, sized, takings)
        checks = _checks(design, job, fitted)
    settings = {
        "policy": name if len(sized.fleet) else "generators-first",
        "foresight": bool(foresight),
        "time_limit": time_limit,
        "split": split,
        "ensemble": ensemble and int(ensemble),
        "block_days": block_days and int(block_days),
        "seed": seed,
        "effort": float(effort),
        "forecast": scenario.forecast and str(scenario.forecast),
    }
    record, allowed = job.record(sized), scenario.reliability_gwh_per_year or yearly.unserved
    return Sizing(
        scenario=design.scenario,
        policy=design.policy,
        given=scenario,
        settings=settings,
        unserved_gwh_per_year=yearly.unserved,
        checks=checks,
        cost_without_foresight_bn=(compared or {}).get("cost_bn_without"),
        cut_short=cut_short,
        runs_down=sized.fleet.stores_alone and runs_down(sized.fleet, record, allowed),
        figures=figures_of(sized, yearly, record) | earnings | {"candidates": candidates},
        foresight=compared,
    )


def _name_of(policy: PolicyLike) -> str:
    """One of `POLICIES`; or `OWN`, for an object, a file or a `module:name`."""
    if not isinstance(policy, str) or set(policy) & set(".:"):
        return OWN
    check_choice("policy for sizing", policy, POLICIES)
    return policy


def policy_for(scenario: Scenario, given: PolicyLike) -> str:
    """The policy that sizing uses, when this one is given."""
    if (named := _name_of(given)) == OWN:
        return OWN
    is_papers = is_the_papers_problem(scenario)
    if not is_papers and named not in _FOR_ANY_SYSTEM:
        raise InputError(
            f"The {named} policy sizes only stores on one node, beside given generation, for a "
            "standard in GWh. For this system use marginal or exponential."
        )
    if scenario.forecast and named != "marginal":
        return "learned" if is_papers else "marginal"
    costs_to_run = (
        scenario.fleet._has_running_costs or scenario.emissions_cap_t_per_year is not None
    )
    resamples = can_resample(scenario.trace.step_hours)  # which learning values needs
    if isinstance(named, Unstated) and resamples and (costs_to_run or not scenario.standards):
        return "marginal"
    return named[:]


def _own_policy(given: PolicyLike, scenario: Scenario) -> TrainedPolicy:
    found = get_policy(given, scenario.fleet, forecast=scenario.forecast)
    if isinstance(found, ValueModule):
        found = traced_policy(found, scenario, found.provenance, "run at other sizes")
    if not isinstance(found, TrainedPolicy) or not isinstance(found.rule, GraphValues | Marginal):
        raise InputError(
            f"Cannot size under {name_of(found)}. Give a ValueModule, the file of one or of a "
            f"marginal policy, or one of these names: {', '.join(POLICIES)}."
        )
    check_forecast(found, scenario.forecast)
    return found


def _checks(design: Design, job: Job, fitted: Rollout | None = None) -> dict[str, Check]:
    """The design on each weather that is reported. `fitted` is the run that set its margin."""
    known = {"record" if job.ensemble is None else "calibration": fitted}
    return {
        name: Check.of(each, known.get(name) or design.run(each, job.workers), design.scenario)
        for name, each in job.for_checks(design.scenario).items()
    }


def _with_foresight(offer: Offer, job: Job, deadline: float) -> tuple[Optimum, bool]:
    """The best system that is known to work, and whether time ran out."""
    try:
        with progress_bar("Sizing with foresight", 1, job.progress) as advance:
            optimum = least_cost(offer, job.split, job.seed, deadline, advance)
    except UnfinishedError as error:
        optimum = made_to_work(offer, error.latest, job)
    if cut_short := time.time() >= deadline:
        _log.warning("The search with foresight was cut short. A cheaper system may exist.")
    return optimum, cut_short


def _comparison(
    offer: Offer, priced: Scenario, job: Job
) -> tuple[Design, dict[str, Check], dict[str, Any]]:
    """The optimum under a real policy, how it fares, and its rival: as far as time allows."""
    design, checks = Design(priced, Exponential()), {}
    try:
        job.workers.check_time()
        design = operated(priced, job)
        checks = _checks(design, job)
        rival, fitted, *_ = size_system(offer.scenario, job)
    except NoFleetError as error:
        return design, checks, {"why_none_without": str(error)}
    except OutOfTimeError:
        work = "size a system" if checks else "run it, or to size a system,"
        why = f"The time limit left no time to {work} without foresight."
        return design, checks, {"why_none_without": why}
    return design, checks, sizes_compared(offer, priced, rival.scenario, Yearly.of(fitted))


def _check_foresight(
    foresight: bool, time_limit: float | None, compare: bool, policy: str, ensemble: int | None
) -> None:
    check_time_limit(time_limit)
    if time_limit is not None and not foresight:
        raise InputError("The time limit is for sizing with foresight. Ask for foresight too.")
    if not compare and not foresight:
        raise InputError("Only sizing with foresight has a comparison. Ask for foresight too.")
    named = not isinstance(policy, Unstated)
    if foresight and named and not (compare and policy in _FOR_ANY_SYSTEM):
        raise InputError(
            "With foresight no policy is needed, but for the comparison, which takes exponential "
            "or marginal. Leave the policy out."
        )
    if foresight and ensemble is not None:
        raise InputError(
            "Sizing with foresight works on one trace. Leave out the ensemble, or write resampled "
            "years with `tideover trace export --years N` and size on that file."
        )


def _check_job(scenario: Scenario, job: Job) -> None:
    """Refuse weather that cannot be made, or a standard out of reach, before any search."""
    if note := initial_fraction_note(scenario.fleet, job.search(scenario)):
        _log.warning(note)
    job.for_checks(scenario)
    check_solvable(scenario, job.record(scenario), job.ensemble is not None)


def _check_aim(scenario: Scenario) -> None:
    cyclic_stores(scenario)  # which checks their names
    is_priced = scenario.fleet.lost_load_per_mwh is not None
    if not scenario.standards and not is_priced:
        raise InputError(
            f"Scenario {scenario.name!r} has no standard to size for. Add, at the top of the "
            "file, the most unserved energy allowed, such as reliability_gwh_per_year = 24; or "
            "its price, such as lost_load_per_mwh = 10000."
        )
    if scenario.emissions_cap_t_per_year is not None and not is_priced:
        raise InputError(
            "A cap on emissions acts as a running cost, so unserved energy needs a price too. "
            "Add one, such as lost_load_per_mwh = 10000 at the top of the file."
        )
