"""How far a policy's marginal values are from the true ones, where that policy spends its time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...compute.arrays import Floats
from ...compute.draws import check_seed
from ...envs.model.capabilities import require
from ...envs.model.observations import State, calendar
from ...evaluation.simulation.batch import Batch, lanes_for
from ...fileio.errors import check_count
from ...policies.interface import as_run, check_forecast, with_climate
from ...policies.registry import PolicyLike, get_policy
from ...policies.values.interface import log_values_in
from ...traces.ensemble import Ensemble
from ...traces.markov.chain import ORIGIN_HOURS
from ...traces.markov.sampling import Walkers
from ...traces.trace import Trace
from .problem import Problem
from .segments import drawn_year
from .solution import Solution

_MOST_SAMPLES = 10_000_000
_PURPOSE = 0x6572726F7273
_STREAMS, _LEAST_MOMENTS = 256, 50
_WARM_UP_FILLS = 5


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
    solution: Solution, policy: PolicyLike, *, samples: int = 20_000, seed: int = 0
) -> ValueErrors:
    """Run a policy on the solved chain, and compare its values with the true ones along the way.

    Args:
        solution: what `solve` returned.
        policy: any that has values.
        samples: about how many states to compare. They are spread over the chain's whole period.
    """
    fleet, chain, hours = solution.fleet, solution.chain, solution.chain.step_hours
    require("value_errors", fleet)
    weather, limits = Ensemble(Trace.from_chain(chain), 1), fleet.limits(hours)
    chosen = as_run(with_climate(get_policy(policy, fleet), weather), fleet)
    check_forecast(chosen, None)
    streams = _STREAMS if lanes_for(chosen, fleet) > 1 else 1
    moments = max(check_count("samples", samples, most=_MOST_SAMPLES) // streams, _LEAST_MOMENTS)
    walkers = Walkers(chain, (_PURPOSE, check_seed(seed)), np.arange(streams), ORIGIN_HOURS)
    lanes, period = Batch([fleet], [chosen], streams, hours), chain.period_steps
    for _ in range(_WARM_UP_FILLS * Problem.of(fleet, chain).filling_periods):
        lanes.run(weather, drawn_year(walkers, period))
    span = period * math.ceil(4 * moments / period)
    times = np.sort(np.random.default_rng(seed).choice(span, moments, replace=False))
    found, true = [], []
    for wait in np.diff(times, prepend=-1) - 1:
        if wait:
            lanes.run(weather, drawn_year(walkers, int(wait)))
        step, means, number = drawn_year(walkers, 1), lanes.means.T, lanes.steps
        lanes.run(weather, step)
        ended = np.minimum(lanes.levels.T / limits.retention, limits.capacity)
        places, clock = step.starts[0], np.full(streams, step.clock_hours)
        known = weather.pool[places], means, calendar(clock), clock, places % chain.state_count
        state = State(fleet, hours, number, ended, *known)
        found.append(log_values_in(chosen, state))
        true.append(log_values_in(solution, state))
    logs, wanted = np.vstack(found), np.exp(np.vstack(true))
    shares = special.softmax(logs, axis=1) * wanted.sum(axis=1, keepdims=True)
    absolute, of_ratios = (np.abs(v - wanted).mean(axis=0) for v in (np.exp(logs), shares))
    mean = wanted.mean(axis=0)
    return ValueErrors(absolute, absolute / mean, of_ratios / mean, mean)
