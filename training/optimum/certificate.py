"""`certify`: how far a policy is from the optimum, for any number of stores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from ... import __version__
from ...compute.draws import check_seed
from ...compute.progress import progress_bar
from ...compute.simd import VECTORS
from ...compute.workers import Workers
from ...envs.model.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike, note_cap_price
from ...envs.tasks.catalogue import Task
from ...envs.tasks.scenarios import scenario_for
from ...fileio.errors import InputError, check_effort
from ...policies.interface import as_run, check_supply, name_of, with_climate
from ...policies.registry import PolicyLike, get_policy
from ...policies.trained import TrainedPolicy
from ...policies.values.marginal import Marginal
from ...policies.values.solved.system_chain import SystemChain, check_markov
from ...traces.ensemble import Ensemble
from ...traces.markov.chain import MarkovChain
from ...traces.splits import Split
from ...traces.trace import HOURS_PER_YEAR, Trace
from ..trainer import train
from ..values.targets import WIDTH
from .gap import CONFIDENCE, Gap
from .problem import Problem
from .segments import PolicyRun, Prices, Process, long_run_mean

FORMAT_VERSION = 1
# At an effort of 1, the products of a weight and a number in the lower bound's networks.
_WORK, _WORK_IN_A_LAYER = 4e12, 1000
_POLICY_YEARS_EACH = 3  # a year of the policy costs far less than one of the prices
_LEAST_YEARS, _MOST_YEARS = 2, 2000


@dataclass(frozen=True)
class Certificate:
    """Bounds on the long-run unserved energy, in GWh a year, on a Markov chain.

    Any running costs count too, as the unserved energy that would cost as much.

    Attributes:
        lower_gwh_per_year: no policy without foresight, or a forecast, leaves less.
        upper_gwh_per_year: the policy leaves no more, and so nor does the optimum.
        policy_gwh_per_year: the best estimate of what the policy leaves.
        confidence: of each bound.
        simulated_years: for the lower bound. The upper has more.
        steered_by: `"policy"` if the policy's own network steered the lower bound's prices, or
            `"marginal"` if one was trained for that.
        too_few_events: whether those years held too few shortfalls. The lower bound is then just
            the demand beyond the stores' power, and the upper is an estimate.
        chain, chain_fitted: the chain's fingerprint, and whether it was fitted to other weather.
        lower_cost_per_year, upper_cost_per_year, policy_cost_per_year: where lost load has a
            price, the first three as operating costs.
        counts_running_costs: whether any generator has one.
    """

    scenario: str
    lower_gwh_per_year: float
    upper_gwh_per_year: float
    policy_gwh_per_year: float
    confidence: float
    simulated_years: int
    steered_by: str
    too_few_events: bool
    chain: str
    chain_fitted: bool
    seed: int
    effort: float
    lower_cost_per_year: float | None = None
    upper_cost_per_year: float | None = None
    policy_cost_per_year: float | None = None
    counts_running_costs: bool = False

    def to_dict(self) -> dict[str, Any]:
        """As plain data: what `--json` prints."""
        own = {key: value for key, value in asdict(self).items() if value is not None}
        return {"format_version": FORMAT_VERSION, "tideover_version": __version__} | own

    def summary(self) -> list[str]:
        """The result in a few sentences."""
        from ...evaluation.reports.document import figure, money

        lower, upper = self.lower_gwh_per_year, self.upper_gwh_per_year
        ends = [f"{x:,.5g}" if 1 <= x < 1e5 else figure(x) for x in (lower, upper)]
        leaves, unit = "leaves", "GWh a year unserved"
        if self.counts_running_costs:
            leaves, unit = "costs", "a year"
            costs = self.lower_cost_per_year, self.upper_cost_per_year
            ends = [money(cost or 0.0) for cost in costs]
        sentences = [
            f"The policy {leaves} at most {ends[1]} {unit}, and no policy without "
            f"foresight or a forecast {leaves} less than {ends[0]} (each with "
            f"{self.confidence:.1%} confidence, from {self.simulated_years:,} generated years or "
            "more)."
        ]
        if self.too_few_events:
            sentences.append(
                "Those years held too few shortfalls. So the first figure is an estimate, and the "
                "second is just the demand beyond the stores' power. Raise --effort."
            )
        elif lower > 0:
            sentences.append(f"So the policy is within {upper / lower - 1:.1%} of the optimum.")
        if self.steered_by != "policy":
            sentences.append("A marginal network was trained to steer the lower bound's prices.")
        if self.chain_fitted:
            sentences.append("These bounds hold only for a Markov chain fitted to the weather.")
        return sentences


def certify(
    scenario: ScenarioLike | Task = DEFAULT_SCENARIO,
    policy: PolicyLike = "marginal",
    *,
    split: Split = None,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> Certificate:
    """Bound what a policy leaves unserved from above, and what any policy must from below.

    With running costs, the bounds are on the operating cost. The lower bound holds for any prices,
    so poor values make it loose, and never false.

    Args:
        scenario: or a task. If its weather is not Markov, a chain is fitted to it first, and the
            bounds hold for that chain alone.
        policy: a `marginal` policy steers the prices itself. For any other, one is trained first.
        split: fit the chain to these years alone. By default, to all.
        effort: scales the years that are run, and any training. 1 takes about two minutes.
        seed: for those years. The result does not depend on `jobs`.
    """
    check_effort(effort)
    given, seed, workers = scenario_for(scenario), check_seed(seed), Workers(jobs)
    check_markov(given.fleet, "certify")
    note_cap_price(given)
    if not VECTORS:
        raise InputError("certify needs the vector kernels. Install a Numba that they work with.")
    chosen, chain = get_policy(policy, given.fleet), given.trace.chain
    if chosen.foresight or chosen.forecast_hours is not None:
        raise InputError(
            f"{name_of(chosen)} sees the future or a forecast of it, and these bounds are for "
            "policies that do not. Use `tideover evaluate --foresight`."
        )
    if chain is None:
        from ...traces.markov.fitting import fit_chain

        chain = fit_chain(given.trace, split)
    elif split is not None:
        raise InputError("This weather is Markov already, so no years are fitted. Drop split.")
    markov = Scenario(given.fleet, Trace.from_chain(chain), given.name)
    system = SystemChain(markov.fleet, chain)
    chosen = as_run(with_climate(chosen, Ensemble(markov.trace, 1), markov), markov.fleet)
    check_supply(chosen, markov.fleet)
    network = own = chosen.rule if isinstance(chosen, TrainedPolicy) else chosen
    if type(network) is not Marginal:
        settings = {"effort": min(effort, 1.0), "jobs": jobs, "progress": progress}
        network = train(markov, "marginal", seed=seed, **settings).rule  # type: ignore[arg-type]
    assert isinstance(network, Marginal)
    turns = 2 * min(network.iterations, 6)
    years = _years_for(network, system.chain, turns, effort)
    sides: dict[Callable[[], Process], int] = {
        partial(Prices, system, network, turns): years,
        partial(PolicyRun, system, network, chosen): _POLICY_YEARS_EACH * years,
    }
    with progress_bar("Certifying", len(sides), progress) as report:
        low, high = workers.map(
            [
                partial(long_run_mean, new, system, count, seed, report)
                for new, count in sides.items()
            ]
        )
    problem = Problem(system)
    gap = Gap.between(low, high, problem, problem.power_floor)
    return Certificate(
        scenario=given.name,
        confidence=CONFIDENCE,
        simulated_years=WIDTH * years,
        steered_by="policy" if network is own else "marginal",
        too_few_events=gap.too_few_events,
        chain=chain.fingerprint,
        chain_fitted=given.trace.chain is None,
        seed=seed,
        effort=effort,
        counts_running_costs=markov.fleet._has_running_costs,
        **gap.figures(markov.fleet),
    )


def _years_for(network: Marginal, chain: MarkovChain, turns: int, effort: float) -> int:
    """In each stream of the lower bound."""
    calls = (network.iterations + 3 * turns + 3) * chain.state_count
    work = WIDTH * calls * sum(layer.weights.size + _WORK_IN_A_LAYER for layer in network.layers)
    years = min(_WORK / work * chain.step_hours / HOURS_PER_YEAR, _MOST_YEARS)
    return max(round(effort * years), _LEAST_YEARS)
