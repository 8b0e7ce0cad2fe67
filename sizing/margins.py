"""The last steps of sizing: a margin for unseen weather, and figures short enough to quote."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..envs.scenario import Scenario
from ..envs.stores import Fleet
from ..evaluation.intervals import mean_interval
from ..evaluation.parallel import Workers
from ..evaluation.progress import Advance, silent
from ..evaluation.rollouts import Rollout, run_policies
from ..policies.interface import Policy
from ..policies.network import Learned
from ..policies.trained import TrainedPolicy
from ..traces.trace import Floats
from ..traces.weather import Weather
from .costs import sizes_of
from .feasibility import search_failure
from .problem import Design, NoFleetError, Problem, resized

_FIGURES = 5
_FIRST_STRIDE, _FINEST_STRIDE, _LONGEST_STRIDE = 0.02, 1e-3, 10.0  # in logs
USUAL_TRIALS = 8


def run(problem: Problem, design: Design) -> Rollout:
    """The design on the problem's weather, just as `evaluate` would run it."""
    policies = [design.policy]
    return run_policies(design.fleet, policies, problem.weather, workers=problem.workers)[0]


def scaled(problem: Problem, design: Design, factor: float | Floats) -> Design:
    """Every size times `factor`, as far as bounds allow, rounded up to five figures."""
    sizes = sizes_of(design.fleet) * factor
    places = _FIGURES - 1 - np.floor(np.log10(np.maximum(sizes, 1e-30)))
    rounded = _shortened(np.ceil(sizes * 10**places - 1e-6) / 10**places)
    design = resized(design, np.clip(rounded, *problem.limits(design.fleet)))
    stores = [
        replace(store, lambda_per_hour=float(_shortened(store.lambda_per_hour)))
        for store in design.fleet
    ]
    return replace(design, fleet=Fleet(stores, design.fleet.capacity_basis))


_shortened = np.vectorize(lambda number: float(f"{number:.{_FIGURES}g}"))


def rounded(problem: Problem, design: Design) -> Design:
    """The design in short figures, if that costs next to nothing and still meets the standard."""
    for margin in (0, 2e-5, 1e-4, 5e-4):
        short = scaled(problem, design, 1 + margin)
        unserved = run(problem, short).unserved_gwh_per_year
        if unserved <= problem.standard:
            return replace(short, unserved=unserved)
    return design


def upper_limit(result: Rollout) -> float:
    """The top of the 95% interval of unserved GWh a year."""
    estimate = mean_interval(result.yearly_unserved_gwh, result.yearly_hours)
    return estimate.mean if estimate.high is None else estimate.high


def calibrated(
    problem: Problem,
    design: Design,
    measure: Callable[[Rollout], float] = upper_limit,
    advance: Advance = silent,
) -> Design:
    """The design scaled up or down until `measure` just meets the standard.

    At an optimum, a dollar buys the same reliability in every dimension, so one factor for all
    loses little. With only that to choose, the search cannot fit itself to this weather.
    """

    def trial(log_factor: float) -> Design:
        candidate = scaled(problem, design, math.exp(log_factor))
        advance(1)
        return replace(candidate, unserved=measure(run(problem, candidate)))

    # The logs of factors that are known to miss, and to meet, the standard.
    misses, meets, best, place, stride = -math.inf, math.inf, design, 0.0, _FIRST_STRIDE
    while meets - misses > _FINEST_STRIDE and stride < _LONGEST_STRIDE:
        candidate = trial(place)
        if candidate.unserved <= problem.standard:
            meets, best = place, candidate
        else:
            misses = place
        if math.isfinite(meets - misses):
            place = (meets + misses) / 2
        else:
            place, stride = place + (stride if meets == math.inf else -stride), stride * 2
    if meets == math.inf:
        raise search_failure(problem, candidate)
    return best


def cost_at_standard(
    scenario: Scenario, policy: Policy, weather: Weather, workers: Workers
) -> float | None:
    """The cost of a sized fleet once scaled to just meet the standard here; None if it cannot.

    Two fleets then compare at equal reliability. On held-out weather this measures a fleet, and
    must not be used to choose one.
    """
    rule = policy.rule if isinstance(policy, TrainedPolicy) else None
    design = Design(scenario.fleet, rule if isinstance(rule, Learned) else None)
    problem = Problem(scenario.fleet, scenario.reliability_gwh_per_year or 0.0, weather, workers)
    try:
        return calibrated(problem, design, lambda result: result.unserved_gwh_per_year).cost
    except NoFleetError:
        return None
