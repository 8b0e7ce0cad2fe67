"""A stock Stable-Baselines3 network trained on a task, copied into the compiled rollout."""

import sys
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import VECTORS, Bank, bank_at, maximum, minimum, stack_bank, where
from ...envs.compiled.physics import Work, dispatch
from ...envs.model.observations import CONTEXT_SIZE, POWER_BOUND, State, forecast_spans
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...envs.tasks.interfaces import TaskVectorEnv
from ...envs.tasks.orders import LOG_VALUE_PER_ACTION, MeritOrders
from ...policies.adapters.agents import actor_layers, is_stock, scaling_of
from ...policies.adapters.lifting import NotAChainError, layers_of, lift
from ...policies.adapters.perceptron import _forward, network_outputs, no_scaling
from ...policies.dense import MOST_UNITS, Layer, layer_tables
from ...policies.interface import Policy
from ...policies.outlook import age_of, forecast_at
from ...policies.program import Context, Decision, Program, observe
from ...traces.forecasts.forecast import REALISTIC_HOURS

# Where each of the realistic forecast's means ends, in hourly steps.
_STOPS = tuple(span.stop for span in forecast_spans(round(REALISTIC_HOURS), 1.0).values())
_FEATURES_WITH_FORECAST = CONTEXT_SIZE + len(_STOPS)
_PROBES = 16


@inlined
def _follow_best(work: Work, context: Context, parameters: Floats, merits: Bank) -> None:
    n, table, best = len(work.offers), bank_at(work.levels, parameters, 0), merits[0]
    for i in range(n):
        work.offers[i] = table[i]
    for k in range(1, len(merits)):
        for i in range(n):
            work.offers[i] = where(merits[k] > best, table[k * n + i], work.offers[i])
        best = where(merits[k] > best, merits[k], best)
    dispatch(work, context.surplus)


# A bank's length is fixed when it is compiled, as the number of stores and so many more.
@inlined
def _best_of_4(work: Work, context: Context, parameters: Floats) -> None:
    merits = stack_bank(work.levels, 2)
    network_outputs(work, context, merits)
    _follow_best(work, context, parameters, merits)


@inlined
def _best_of_29(work: Work, context: Context, parameters: Floats) -> None:
    merits = stack_bank(work.levels, 26)
    network_outputs(work, context, merits)
    _follow_best(work, context, parameters, merits)


@inlined
def _best_of_4_with_forecast(work: Work, context: Context, parameters: Floats) -> None:
    features, merits = stack_bank(work.levels, _FEATURES_WITH_FORECAST), stack_bank(work.levels, 2)
    observe(work, context, features)
    first, age, scaling = len(work.levels) + CONTEXT_SIZE, age_of(context), context.tables[0]
    for k in range(len(_STOPS)):
        start, total = _STOPS[k - 1] if k else 0, features[first + k]
        for lead in range(start, _STOPS[k]):
            total = total + forecast_at(work.levels, context, age, lead + 1)
        mean = total * context.per_power / (_STOPS[k] - start)
        features[first + k] = minimum(maximum(mean, -POWER_BOUND), POWER_BOUND)
    for k in range(len(features)):
        bound = scaling[2, k]
        features[k] = minimum(maximum((features[k] - scaling[0, k]) * scaling[1, k], -bound), bound)
    _forward(features, context.tables, merits)
    _follow_best(work, context, parameters, merits)


# By the numbers of observations and of orders.
_DECISIONS = {
    (2 + CONTEXT_SIZE, 4): Decision(_best_of_4, uses_means=True),
    (3 + CONTEXT_SIZE, 29): Decision(_best_of_29, uses_means=True),
    (2 + _FEATURES_WITH_FORECAST, 4): Decision(
        _best_of_4_with_forecast, uses_means=True, uses_forecast=True
    ),
}


class _BestOrder(Policy):
    """Follows the merit order to which a network gives the highest logit or Q-value."""

    batched = True

    def __init__(self, layers: list[Layer], scaling: Floats, orders: MeritOrders) -> None:
        self._layers, self._scaling = layers, scaling
        self._table = orders.log_values(orders.table)

    def act(self, state: State) -> Floats:
        centre, factor, bound = self._scaling
        seen = state.observation()[..., : len(centre)]
        units = np.clip((seen - centre) * factor, -bound, bound).astype(np.float32)
        for layer in self._layers:
            units = layer(units)
        values: Floats = self._table[units.argmax(axis=-1)]
        return values

    def compiled_form(self, fleet: Fleet) -> Program:
        tables = np.ascontiguousarray(self._scaling), *layer_tables(self._layers)
        decision = _DECISIONS[self._scaling.shape[1], len(self._table)]
        return Program(decision, self._table.ravel(), tables)


def lifted_model(model: Any, normalize: Any, task: Task, original: Policy) -> Policy | None:
    """The model as a compiled policy, provided that it decides as the `original` does."""
    if not VECTORS:
        return None
    orders, fleet = task.orders, task.scenario.fleet
    try:
        layers, scaling = _layers(model), scaling_of(normalize)
    except NotAChainError:
        return None
    inputs, outputs = layers[0].weights.shape[1], len(layers[-1].bias)
    state = _some_states(task)
    if inputs not in (state.features().shape[1], state.observation().shape[1]):
        return None
    if not isinstance(model.action_space, Discrete):
        weights = LOG_VALUE_PER_ACTION * np.eye(len(fleet), outputs, dtype=np.float32)
        centre = orders.log_values(np.zeros(len(fleet))).astype(np.float32)
        return lift([*layers, Layer(weights, centre)], scaling, "log_values", original, fleet)
    sound = all(
        max(layer.weights.shape) <= MOST_UNITS and np.isfinite(layer.weights).all()
        for layer in layers
    )
    if not sound or outputs != len(orders.table) or (inputs, outputs) not in _DECISIONS:
        return None
    layers[-1] = layers[-1]._replace(activation="none")  # logits are not clipped to the box
    lifted = _BestOrder(layers, no_scaling(inputs) if scaling is None else scaling, orders)
    return lifted if np.array_equal(lifted.act(state), original.act(state)) else None


def _some_states(task: Task) -> State:
    envs = TaskVectorEnv(_PROBES, task.id, reward="plain")
    envs.reset(seed=0, options={"initial_fraction": np.linspace(0, 1, _PROBES)[:, None]})
    return envs.state


def _layers(model: Any) -> list[Layer]:
    q_net = getattr(getattr(model, "policy", None), "q_net", None)
    if q_net is None or not (is_stock(model) and is_stock(model.policy) and is_stock(q_net)):
        return actor_layers(model)
    return layers_of(sys.modules["torch"].nn.Sequential(q_net.features_extractor, q_net.q_net))
