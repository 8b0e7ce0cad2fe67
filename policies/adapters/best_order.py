"""A network trained on a task, copied into the compiled rollout."""

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import VECTORS, Bank, bank_at, maximum, minimum, stack_bank, where
from ...envs.compiled.physics import Work, dispatch
from ...envs.model.observations import CONTEXT_SIZE, POWER_BOUND, State, forecast_spans
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...envs.tasks.orders import LOG_VALUE_PER_ACTION
from ...traces.forecasts.forecast import REALISTIC_HOURS
from ..dense import MOST_UNITS, Layer, layer_tables
from ..interface import Policy
from ..outlook import age_of, forecast_at
from ..program import Context, Decision, Program, observe
from .lifting import Chain, agrees, lift
from .perceptron import _forward, network_outputs, no_scaling

# Where each of the realistic forecast's means ends, in hourly steps.
_STOPS = tuple(span.stop for span in forecast_spans(round(REALISTIC_HOURS), 1.0).values())
_FEATURES_WITH_FORECAST = CONTEXT_SIZE + len(_STOPS)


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


# By the numbers of stores, inputs and orders, and the hours of forecast.
_DECISIONS = {
    (2, 2 + CONTEXT_SIZE, 4, None): Decision(_best_of_4, uses_means=True),
    (3, 3 + CONTEXT_SIZE, 29, None): Decision(_best_of_29, uses_means=True),
    (2, 2 + _FEATURES_WITH_FORECAST, 4, REALISTIC_HOURS): Decision(
        _best_of_4_with_forecast, uses_means=True, uses_forecast=True, step_hours=1.0
    ),
}


class _BestOrder(Policy):
    """Follows the merit order to which a network gives the highest logit or Q-value."""

    batched = True

    def __init__(self, chain: Chain, log_values: Floats, forecast_hours: float | None) -> None:
        self._layers, self._table, self.forecast_hours = chain.layers, log_values, forecast_hours
        inputs, outputs = chain.layers[0].weights.shape[1], len(chain.layers[-1].bias)
        self._scaling = no_scaling(inputs) if chain.scaling is None else chain.scaling
        self.key = log_values.shape[1], inputs, outputs, forecast_hours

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
        return Program(_DECISIONS[self.key], self._table.ravel(), tables)


def lift_for_task(chain: Chain, task: Task, original: Policy, fleet: Fleet) -> Policy | None:
    """The chain as a compiled policy, provided that it decides as the `original` does."""
    orders, layers, stores = task.orders, chain.layers, len(fleet)
    if not chain.picks:
        if len(layers[-1].bias) != stores:
            return None
        weights = LOG_VALUE_PER_ACTION * np.eye(stores, dtype=np.float32)
        centre = orders.log_values(np.zeros(stores)).astype(np.float32)
        with_meaning = chain._replace(layers=[*layers, Layer(weights, centre)])
        return lift(with_meaning, "log_values", original, fleet)
    sound = all(
        max(layer.weights.shape) <= MOST_UNITS and np.isfinite(layer.weights).all()
        for layer in layers
    )
    lifted = _BestOrder(chain, orders.log_values(orders.table), original.forecast_hours)
    usable = VECTORS and sound and lifted.key in _DECISIONS
    return lifted if usable and agrees(lifted, original, fleet) else None
