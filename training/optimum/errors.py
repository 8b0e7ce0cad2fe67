"""How far a policy's marginal values are from the true ones, where that policy spends its time."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...compute.arrays import Floats
from ...compute.draws import check_seed
from ...envs.model.observations import State, calendar, running_means
from ...evaluation.simulation.batch import Batch
from ...fileio.errors import check_count
from ...policies.interface import Policy, as_run, check_forecast, with_climate
from ...policies.registry import PolicyLike, get_policy
from ...policies.values.interface import log_values_in
from ...traces.ensemble import Ensemble
from ...traces.trace import HOURS_PER_YEAR, Trace
from .solution import Solution

_PURPOSE = 0x6572726F7273
_MOST_SAMPLES, _STEPS = 50_000, 300_000


@dataclass(frozen=True)
class ValueErrors:
    """Means over the levels at which a policy's steps end. Each array has a number for each store.

    Attributes:
        absolute: of |v - true v|, in GWh unserved for each GWh stored.
        relative: that, over the mean true value.
        of_ratios: the same once, in each state, all the policy's values are scaled by one factor to
            the true total. Only ratios decide a step, and some methods learn nothing else.
        true_mean: of the true values.
    """

    absolute: Floats
    relative: Floats
    of_ratios: Floats
    true_mean: Floats


def value_errors(
    solution: Solution, policy: PolicyLike, *, years: int | None = None, seed: int = 0
) -> ValueErrors:
    """Run a policy on the solved chain, and compare its values with the true ones along the way.

    Args:
        solution: what `solve` returned.
        policy: any that has values.
        years: how long to run it; by default about 300,000 steps, and at least ten years.
    """
    fleet, hours = solution.fleet, solution.chain.step_hours
    usual = max(10, round(_STEPS * hours / HOURS_PER_YEAR))
    years = usual if years is None else check_count("years", years)
    trace = Trace.from_chain(solution.chain)
    weather = Ensemble(trace, years, seed=(_PURPOSE + check_seed(seed)) % 2**63, streams=1)
    chosen: Policy = as_run(with_climate(get_policy(policy, fleet), weather), fleet)
    check_forecast(chosen, None)
    lane = Batch([fleet], [chosen], 1, hours)
    rng, earlier, found, true = np.random.default_rng(seed), np.zeros(0), [], []
    for year in weather.legs(range(1)):
        first_step = lane.steps
        levels = lane.record(weather, year).levels[..., 0] / fleet.limits(hours).retention
        if not year.counted[0]:
            earlier = weather.pool[year.positions()[:, 0]]
            continue
        places = year.positions()[:, 0]
        residuals = weather.pool[places]
        means = running_means(np.concatenate([earlier, residuals]), hours)[len(earlier) :]
        steps = rng.permutation(year.steps)[: max(1, _MOST_SAMPLES // years)]
        clock, earlier = year.clock_hours + hours * steps, residuals
        known = (
            residuals[steps],
            means[steps],
            calendar(clock),
            clock,
            places[steps] % solution.chain.state_count,
        )
        ended = np.minimum(levels[steps], fleet.deliverable_gwh)
        state = State(fleet, hours, first_step + steps, ended, *known)
        found.append(log_values_in(chosen, state))
        true.append(log_values_in(solution, state))
    logs, wanted = np.vstack(found), np.exp(np.vstack(true))
    shares = special.softmax(logs, axis=1) * wanted.sum(axis=1, keepdims=True)
    absolute, of_ratios = (np.abs(v - wanted).mean(axis=0) for v in (np.exp(logs), shares))
    mean = wanted.mean(axis=0)
    return ValueErrors(absolute, absolute / mean, of_ratios / mean, mean)
