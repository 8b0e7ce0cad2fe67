"""Sizing for a real operator. Under `marginal`, several designs are judged on the same weather."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ..compute.progress import progress_bar
from ..envs.model.scenario import Scenario
from ..evaluation.simulation.rollouts import Rollout
from ..policies.values.marginal import Marginal
from .earnings import AGREEMENT, Takings, built_in, earnings_of, imbalance, takings_without_stores
from .feasibility import NoFleetError, is_the_papers_problem
from .job import Job
from .margin import Design, Tried, within_limits
from .offer import Offer, cyclic_stores
from .outcomes import Yearly
from .trials import takings_of
from .with_foresight import Optimum
from .with_values import JointLearning, learned_for
from .without_foresight import (
    by_search,
    finished,
    fitted_to_record,
    judge_for,
    rough_start,
    with_last_margin,
)

_MOST_PASSES = 3
# With less effort than this, a design that is out of balance is reported and left.
_EFFORT_TO_GO_ON = 0.25


class Sized(NamedTuple):
    """A design, and the run that set its margin."""

    design: Design
    result: Rollout
    takings: Takings
    candidates: list[dict[str, Any]]


def size_system(scenario: Scenario, job: Job) -> Sized:
    """The cheapest design that is found."""
    if job.policy == "marginal" and len(scenario.fleet):
        return _cheapest_of_several(scenario, job)
    best = with_last_margin(by_search(scenario, job), job)
    why = f"The {job.policy} policy only ranks the stores, so it sets no prices."
    if job.own:
        why = "Your network was not trained at these sizes, so its values are not their prices."
    takings = Takings.unknown(Yearly.of(best.result), why)
    if not len(best.design.scenario.fleet):
        takings = takings_without_stores(best.design.scenario, job)
    return Sized(finished(best.design, job), best.result, takings, [])


def _cheapest_of_several(scenario: Scenario, job: Job) -> Sized:
    offer, judge, found = Offer(scenario, job.split), judge_for(job), dict[str, Tried]()
    start = rough_start(offer, job)
    learning, takings = JointLearning(offer, start, job), None
    with suppress(NoFleetError):
        found["learned with the values"], takings = _balanced(learning, offer, job)
    own, binds = next(iter(found.values()), None), learning.prices.standard_binds
    if own and len(own.design.scenario.fleet):
        foreseen = learning.design(learning.offer.choices_like(start.scenario))
        with suppress(NoFleetError):
            found["from foresight"] = within_limits(foreseen, judge, binds)
        if is_the_papers_problem(scenario) and job.ensemble is None:
            # One drought then sets the sizes, and not the long run that the prices describe.
            found["fitted to the trace"] = fitted_to_record(own.design, job)

    try:
        found["from the rule"] = rule = _by_rule(scenario, job, start, found.values())
    except NoFleetError:
        if not found:
            raise
    else:
        if rule is min(found.values(), key=_cost) and len(rule.design.scenario.fleet):
            with progress_bar("Learning values for the rule's sizes", 1, job.progress) as advance:
                valued = learned_for(rule.design.scenario, job, advance, learning.lost_load_factor)
            with suppress(NoFleetError):
                found["from the rule, with values"] = within_limits(valued, judge, binds)

    allowed = [each for each in found.values() if job.any_policy or not _needs_rule(each.design)]
    chosen = min(allowed or found.values(), key=_cost)
    candidates = [
        {
            "design": name,
            "policy": policy_of(each.design),
            "cost": each.cost,
            "chosen": each is chosen,
        }
        for name, each in found.items()
    ]
    best = chosen if job.ensemble is None else with_last_margin(chosen.design, job)
    design = best.design
    if not len(design.scenario.fleet):
        takings = takings_without_stores(design.scenario, job)
    elif takings is None or best is not own:
        priced = design._replace(policy=valued.policy) if _needs_rule(design) else design
        takings = takings_of(priced, job, binds)
    # Learning saw what a token of a thing would earn only if it, too, left that out.
    unbuilt = learning.paybacks.keys() - built_in(own.design.scenario) if own else set()
    paybacks = {name: learning.paybacks[name] for name in unbuilt} | dict(takings.paybacks)
    takings = takings._replace(paybacks=paybacks)
    return Sized(finished(design, job), best.result, takings, candidates)


def _cost(tried: Tried) -> float:
    return tried.cost


def policy_of(design: Design) -> str:
    if not len(design.scenario.fleet):
        return "generators-first"
    return "marginal" if isinstance(design.policy, Marginal) else "exponential"


def _needs_rule(design: Design) -> bool:
    return policy_of(design) == "exponential"


def _by_rule(
    scenario: Scenario, job: Job, start: Optimum | None = None, rivals: Iterable[Tried] = ()
) -> Tried:
    """What sizing under `exponential` finds, unless that is far behind. It uses no forecast."""
    job, to_beat = replace(job, policy="exponential"), min(map(_cost, rivals), default=math.inf)
    if scenario.forecast or not (job.ensemble or cyclic_stores(scenario).all()):
        start = None  # the rule's own would be another
    sized, rule = by_search(scenario.with_forecast("none"), job, start, to_beat)
    design = Design(sized.with_forecast(scenario.forecast or "none"), rule)
    if job.ensemble is None:
        return with_last_margin(design, job)
    return within_limits(design, judge_for(job), shrink=True)


def _balanced(learning: JointLearning, offer: Offer, job: Job) -> tuple[Tried, Takings | None]:
    """Learning goes on until revenues meet costs. If they never do, it is the cheapest so far."""
    passes = []
    for _ in range(_MOST_PASSES if job.effort >= _EFFORT_TO_GO_ON else 1):
        with progress_bar("Learning sizes and values", 1, job.progress) as advance:
            design = learning.run(advance)
        if isinstance(design, Scenario):
            return _by_rule(design, job), None
        binds = learning.prices.standard_binds
        tried = within_limits(design, judge_for(job), binds)
        passes.append((tried, takings := takings_of(tried.design, job, binds)))
        if imbalance(earnings_of(offer, tried.design.scenario, takings)) <= AGREEMENT:
            return passes[-1]
    return min(passes, key=lambda each: each[0].cost)
