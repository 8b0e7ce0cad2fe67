"""What `solve` returns."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...envs.model.actions import not_finite
from ...envs.model.observations import State, supply_in
from ...envs.tasks.orders import MeritOrders
from ...fileio.errors import InputError
from ...policies.trained import TrainedPolicy, reported_provenance
from ...policies.values.solved.policy import ActionValues, Solved, Times, action_values, is_of_chain
from ...traces.markov.chain import MarkovChain

_orders_of = lru_cache(maxsize=8)(MeritOrders)


class Solution(TrainedPolicy):
    """The solved policy, with bounds on the optimum, and the true values.

    It runs wherever a policy does. `save` writes a policy file, and `Solution.load` reads one.
    Every figure in GWh counts any running costs, as the unserved energy that would cost as much.
    """

    rule: Solved

    def __post_init__(self) -> None:
        if not isinstance(self.rule, Solved):
            raise InputError("it was not made by `tideover solve`.")
        super().__post_init__()

    @property
    def lower_gwh_per_year(self) -> float:
        """On the chain, no policy without foresight leaves less unserved energy in the long run."""
        return float(self.provenance["lower_gwh_per_year"])

    @property
    def upper_gwh_per_year(self) -> float:
        """On the chain, this policy leaves no more."""
        return float(self.provenance["upper_gwh_per_year"])

    @property
    def lower_cost_per_year(self) -> float | None:
        """The lower bound as an operating cost, if lost load has a price."""
        return self.provenance.get("lower_cost_per_year")

    @property
    def upper_cost_per_year(self) -> float | None:
        """The upper bound as an operating cost, if lost load has a price."""
        return self.provenance.get("upper_cost_per_year")

    @property
    def chain(self) -> MarkovChain:
        """The weather for which the bounds hold."""
        return self.rule.chain

    def value(
        self, levels: ArrayLike, state: ArrayLike | None = None, time: Times = None
    ) -> Floats:
        """V(s): the GWh of future unserved energy that these levels save, against empty stores.

        Args:
            levels: deliverable GWh in each store at the end of a step. Leading axes are a batch.
            state: the chain's state in that step, or an array of them. By default, the mean
                over its states. It is always the mean over any outages.
            time: when that step began, such as `"2001-01-15 18:00"`; by default 2001-01-01. Or
                an env's `clock_hours`, which may be an array.
        """
        return self.rule.worth(levels, state, time)[0]

    def marginal_values(
        self, levels: ArrayLike, state: ArrayLike | None = None, time: Times = None
    ) -> Floats:
        """v_i(s): what one more GWh in each store would add to `value`, with the same arguments."""
        return self.rule.worth(levels, state, time)[1]

    def action_values(self, state: State, actions: ArrayLike | None = None) -> ActionValues:
        """The true V, and the Q and advantage of each action, in a state or a batch of them.

        Args:
            state: from a task on this fleet and chain, as in `env.unwrapped.state`.
            actions: a task's continuous actions, of shape (actions, stores) or (states, actions,
                stores). By default, each of its discrete actions in turn.
        """
        if not isinstance(state, State):
            raise InputError("Give a State, as in env.unwrapped.state, and not an observation.")
        own, n = self if state.fleet == self.fleet else self.for_fleet(state.fleet), len(self.fleet)
        assert isinstance(own, Solution)
        orders, shape = _orders_of(own.fleet), state.levels.shape[:-1]
        given = orders.table if actions is None else np.asarray(actions, np.float64)
        if given.ndim < 2 or given.shape[:-2] not in [(), shape] or given.shape[-1] != n:
            raise InputError(
                f"actions has shape {given.shape}. Give (actions, {n}), or (states, actions, {n})."
            )
        if not np.isfinite(given).all():
            raise not_finite(given, own.fleet, "An action")
        known = state.clock_hours, state.weather_state, state.residual_gw
        weather = np.column_stack([np.broadcast_to(part, shape).ravel() for part in known])
        if state.step_hours != self.chain.step_hours or not is_of_chain(self.chain, *weather.T):
            raise InputError(
                "This state is not of the chain that was solved. Take it from that task's env."
            )
        values = orders.log_values(given).reshape(math.prod(given.shape[:-2]), -1, n)
        levels, supply = state.levels.reshape(-1, n), supply_in(state)
        found = action_values(own.rule, weather, levels, values, False, supply)
        return ActionValues(*(part.reshape(shape + part.shape[1:])[()] for part in found))

    def linearised(self) -> TrainedPolicy:
        """The policy that holds each true v_i fixed through a step, as the paper's (8) does."""
        made = {key: value for key, value in self.provenance.items() if "_per_year" not in key}
        rule = Solved(self.rule.costs, self.rule.fleet, linear=True, chain=self.chain)
        return TrainedPolicy(rule, self.fleet, made)

    def to_dict(self) -> dict[str, Any]:
        """The bounds and how they were found, as plain data: what `--json` prints."""
        return reported_provenance(self)

    def summary(self) -> list[str]:
        """The result in a few sentences."""
        from ...evaluation.reports.document import figure, money
        from ...traces.weather import weather_in_words

        made, lower, upper = self.provenance, self.lower_gwh_per_year, self.upper_gwh_per_year
        apart = f", {upper / lower - 1:.2%} apart" if 0 < upper < 2 * lower else ""
        ends = [f"{x:,.6g}" if 1 <= x < 1e5 else figure(x) for x in (lower, upper)]
        years = f"{made['simulated_years']:,.0f} generated years"
        least, unit, leaves = "Without foresight, the least unserved energy", "GWh a year", "leaves"
        if made.get("counts_running_costs"):
            least, unit, leaves = "Without foresight, the least operating cost", "a year", "costs"
            ends = [money(made[f"{side}_cost_per_year"]) for side in ("lower", "upper")]
        sentences = [
            f"{least} is from {ends[0]} to {ends[1]} {unit}{apart}.",
            "No policy does better than the first figure, and the solved policy attains the second "
            f"(each with {made['confidence']:.1%} confidence, from {years}).",
        ]
        if made["too_few_events"]:
            sentences = [
                f"{least} is at least {ends[0]} {unit}: "
                "that much lies beyond the stores' power, or the energy that they can take in.",
                f"The solved policy {leaves} about {ends[1]}. That is an estimate and no bound: "
                f"{years} held too few shortfalls to check it.",
            ]
        if made["chain_fitted"]:
            sentences.append(
                f"These bounds hold for the chain alone. It has {self.chain.state_count} states, "
                f"and was fitted to {weather_in_words(made['weather'])}."
            )
        if made["too_few_events"]:
            return sentences
        if made["stopped_by"] in ("effort", "memory_gb"):
            option = made["stopped_by"].replace("_", "-")
            sentences.append(f"To narrow the bounds, raise --{option}.")
        elif made["stopped_by"] == "stall":
            sentences.append("A finer grid did not narrow the bounds, so the search ended there.")
        elif made["stopped_by"] == "finest":
            sentences.append("A finer grid would not be stable, so the search ended there.")
        return sentences
