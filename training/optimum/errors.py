"""How far a policy's values are from the true ones, in states that are fixed for the task."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy import special

from ...compute.arrays import Floats
from ...compute.draws import check_seed
from ...compute.progress import progress_bar
from ...envs.model.observations import State
from ...envs.model.scenario import Scenario
from ...envs.tasks.catalogue import Task, load_task
from ...evaluation.benchmark import visits
from ...evaluation.benchmark.scoring import policies_for
from ...evaluation.benchmark.seeds import each_seed
from ...evaluation.benchmark.visits import APPROXIMATE, STREAMS
from ...evaluation.intervals import interquartile_mean
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_count
from ...policies.interface import Policy, check_forecast, check_supply, with_climate
from ...policies.registry import PolicyLike, get_policy
from ...policies.trained import TrainedPolicy
from ...policies.values.interface import log_values_in
from ...traces.ensemble import Ensemble
from ...traces.trace import HOURS_PER_YEAR, Trace
from .problem import Problem
from .solution import Solution

_MOST_SAMPLES = 10_000_000
_WARM_UP_FILLS = 5
_POINTS = 6  # on the line along which V is integrated


@dataclass(frozen=True)
class ValueErrors:
    """Means over the levels at which the optimum's steps end. Arrays have a number for each store.

    For several seeds, figures are interquartile means.

    Attributes:
        absolute: of |v - true v|, in GWh unserved for each GWh stored.
        relative: that, over the mean true value.
        of_ratios: the same once, in each state, all the policy's values are scaled by one factor to
            the true total. Among stores alone only ratios decide a step, and some methods learn
            nothing else.
        true_mean: of the true values.
        value_gwh: of the error in V(s) - V(s'), where s' is the state with the levels of another
            stream of weather at that time of year. V's arbitrary constant cancels in it.
        value_relative: that, over the mean size of the true difference.
        approximate: whether a learned reference stands in for the optimum, for want of a solution.
        by_seed: for a list of policies, each one's own errors.
    """

    absolute: Floats
    relative: Floats
    of_ratios: Floats
    true_mean: Floats
    value_gwh: float = math.nan
    value_relative: float = math.nan
    approximate: bool = False
    by_seed: tuple[ValueErrors, ...] = field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain data."""
        own = {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}
        return own | {"by_seed": [each.to_dict() for each in self.by_seed]}

    def __str__(self) -> str:
        own, ratios = (", ".join(f"{x:.1%}" for x in e) for e in (self.relative, self.of_ratios))
        seeds = f", over {len(self.by_seed)} seeds" if len(self.by_seed) > 1 else ""
        return (
            f"Each store's marginal value is out by {own} (once scaled, by {ratios}), and V by "
            f"{self.value_relative:.1%}{seeds}."
        ) + (f" That is {APPROXIMATE}." if self.approximate else "")


def value_errors(
    solution: Solution | Task | PathLike,
    policy: PolicyLike | Sequence[PolicyLike],
    *,
    samples: int = 20_000,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> ValueErrors:
    """Compare a policy's values with the true ones, in the states that the optimum meets.

    Those states do not depend on the policy, so any two policies' errors can be compared.

    Args:
        solution: a task, its id or its file; or what `solve` returned. If a task cannot be solved,
            its learned reference stands in, and the result says that it is approximate.
        policy: any that has values, or a list with one for each training seed.
        samples: about how many states to compare. They are spread over the year.
        seed: another gives other states.
        jobs, progress: as for `score`.
    """
    samples = check_count("samples", samples, most=_MOST_SAMPLES)
    policies, reference, weather = _prepared(solution, policy, samples, seed, jobs, progress)
    fleet, most = reference.fleet, math.ceil(samples / weather.years)
    sums, count, before = np.zeros((1 + len(policies), 2 * len(fleet) + 1)), np.zeros(2), None
    with progress_bar("Comparing values", STREAMS, progress) as advance:
        for met in visits.visits(reference, fleet, weather, range(STREAMS), most, advance):
            state = replace(met.state, levels=met.ended)
            # The first stream has none before it, so it adds nothing to the error of V.
            other = met.ended if before is None else np.resize(before, met.ended.shape)
            sums += _sums(reference, policies, state, other)
            count, before = count + len(other) * np.array([1, before is not None]), met.ended
    true, *errors = sums / count.repeat([2 * len(fleet), 1])
    approximate = visits.is_approximate(reference)
    middle = _from_means(np.apply_along_axis(interquartile_mean, 0, errors), true, approximate)
    if not isinstance(policy, list | tuple):
        return middle
    return replace(middle, by_seed=tuple(_from_means(each, true, approximate) for each in errors))


def _prepared(
    given: Any, policy: Any, samples: int, seed: int, jobs: int | None, progress: bool
) -> tuple[list[Policy], TrainedPolicy, Ensemble]:
    """The policy's seeds, the policy whose values are true, and the weather."""
    seed = check_seed(seed) ^ visits.SEED
    reference: TrainedPolicy
    if isinstance(given, Solution):
        scenario, chain = Scenario(given.fleet, Trace.from_chain(given.chain)), given.chain
        policies = [get_policy(each, given.fleet) for each in each_seed(policy)]
        periods = _WARM_UP_FILLS * Problem.of(given.fleet, chain).filling_periods
        warm_up = math.ceil(periods * chain.period_steps * chain.step_hours / HOURS_PER_YEAR)
        shape = {"seed": seed, "streams": STREAMS, "warm_up_years": min(warm_up, 1000)}
        years = STREAMS * _years(samples, scenario)
        reference, weather = given, Ensemble(scenario.trace, years, split=None, **shape)
    elif isinstance(given, Scenario | TrainedPolicy):
        raise InputError("value_errors takes a task, as from make_task, or what solve returned.")
    else:
        task = load_task(given)
        scenario, policies = task.scenario, policies_for(task, policy, jobs, progress)
        if any(getattr(each, "_task", None) for each in policies):
            raise InputError(
                "That agent is read as giving the task's actions, so it has no values. If it is a "
                "network of values, wrap it in tideover.policies.ValueModule."
            )
        reference = visits.reference_for(task, jobs, progress).for_fleet(scenario.fleet)
        weather = visits.weather_apart(task, _years(samples, scenario), seed)
    for each in policies:
        check_forecast(each, scenario.forecast)
        check_supply(each, scenario.fleet)
    return [with_climate(each, weather, scenario) for each in policies], reference, weather


def _years(samples: int, scenario: Scenario) -> int:
    needed = samples * scenario.trace.step_hours / (STREAMS * HOURS_PER_YEAR)
    return max(min(math.ceil(samples / 1000), visits.YEARS), math.ceil(needed))


def _sums(reference: Policy, policies: list[Policy], state: State, other: Floats) -> Floats:
    """A row for the truth's sizes, and one for each policy's errors: in v, in scaled v and in V."""
    everyone = [reference, *policies]
    logs = np.array([log_values_in(each, state) for each in everyone])
    scaled = special.softmax(logs, axis=-1) * np.exp(logs[0]).sum(axis=-1, keepdims=True)
    worths = [visits.worth_between(each, state, other, state.levels, _POINTS) for each in everyone]
    found = np.dstack([np.exp(logs), scaled, worths])
    found[1:] -= found[0]
    sums: Floats = np.abs(found).sum(axis=1)
    return sums


def _from_means(errors: Floats, true: Floats, approximate: bool) -> ValueErrors:
    with np.errstate(invalid="ignore"):  # if the levels never differ, V has no relative error
        shares, n = errors / true, len(true) // 2
    of_value = float(errors[-1]), float(shares[-1])
    return ValueErrors(errors[:n], shares[:n], shares[n:-1], true[:n], *of_value, approximate)
