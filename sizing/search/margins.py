"""Scaling a whole fleet until it just meets the standard, as for a margin on unseen weather."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...compute.progress import Advance, silent
from ...compute.workers import Workers
from ...envs.model.scenario import Scenario, forecasting
from ...evaluation.intervals import mean_interval
from ...evaluation.simulation.rollouts import Rollout, run_policies
from ...policies.interface import Policy
from ...policies.rules.exponential import Exponential
from ...policies.trained import TrainedPolicy
from ...traces.weather import Weather
from ..costs import sizes_of
from ..problem import Design, NoFleetError, SizingProblem, resized, shortened
from .feasibility import search_failure

_FIRST_STRIDE, _FINEST_STRIDE, _LONGEST_STRIDE = 0.02, 1e-3, 10.0  # in logs
USUAL_TRIALS = 8


def run(problem: SizingProblem, design: Design) -> Rollout:
    """The design on the problem's weather, just as `evaluate` would run it."""
    policies = [design.policy]
    return run_policies(design.fleet, policies, problem.weather, workers=problem.workers)[0]


def scaled(problem: SizingProblem, design: Design, factor: float) -> Design:
    """Every size times `factor`, as far as bounds allow."""
    sizes = shortened(sizes_of(design.fleet) * factor)
    return resized(design, np.clip(sizes, *problem.size_ranges(design.fleet)))


def confirmed(problem: SizingProblem, design: Design) -> Design:
    """The design, or a slightly larger one if `evaluate`'s sums put it a hair over the standard."""
    meets = _mean(run(problem, design)) <= problem.standard
    return design if meets else calibrated(problem, design, _mean)


def _mean(result: Rollout) -> float:
    return result.unserved_gwh_per_year


def upper_limit(result: Rollout) -> float:
    """The top of the 95% interval of unserved GWh a year.

    It allows for no unseen drought, since no fleet could then meet a strict standard.
    """
    estimate = mean_interval(result.yearly_unserved_gwh, result.yearly_hours)
    return estimate.mean if estimate.high is None else estimate.high


def calibrated(
    problem: SizingProblem,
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
    rule = policy.rule if isinstance(policy, TrainedPolicy) else policy
    # The exponential policy is the stores' own lambdas, which are scaled with them.
    design = Design(scenario.fleet, None if isinstance(rule, Exponential) else rule)
    weather = forecasting(scenario, weather)
    problem = SizingProblem(
        scenario.fleet, scenario.reliability_gwh_per_year or 0.0, weather, workers
    )
    try:
        return calibrated(problem, design, _mean).cost
    except NoFleetError:
        return None
