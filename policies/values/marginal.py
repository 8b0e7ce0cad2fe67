"""One network for all the stores' marginal values, which acts by the exact step."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined
from ...compute.simd import (
    VECTORS,
    Bank,
    Pack,
    fixed_bank,
    maximum,
    minimum,
    single_bank,
    stack_bank,
)
from ...envs.compiled.observations import observe
from ...envs.compiled.physics import Work, dispatch, reached, redispatch
from ...envs.compiled.program import Context, Decision, Program
from ...envs.compiled.supply import column_count, total
from ...envs.model.exact_step import reaches
from ...envs.model.inputs import columns_of
from ...envs.model.observations import CONTEXT_SIZE, FEATURE_NAMES, State, inputs_gw
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError, check_count
from ...traces.forecast import Forecast, as_forecast
from ..dense import SCRATCH_UNITS, Layer, Singles, forward, layer_tables, layers_fit, set_input
from ..interface import check_forecast
from ..trained import Contents, Storable, on_all_features
from .interface import ValuePolicy
from .needs import COLUMNS, NO_NEEDS, needs_in, needs_now, scratch_rows

# Each store gives the network its fraction, its nearness to empty and its nearness to full.
PER_STORE = 3
# Rows of `Marginal.stores`.
NEAR_EMPTY, NEAR_FULL, SLOPE = range(3)
MANY_STEADY_INPUTS = 16


def _supply_inputs(generators: int | None, stores: int) -> int:
    return 0 if generators is None else check_count("generators", generators, least=0) + stores


def generators_seen(fleet: Fleet) -> int | None:
    """The columns of inputs that come before the stores' inflow."""
    return None if fleet.stores_alone else len(columns_of(fleet)) - len(fleet)


def supply_units(fleet: Fleet) -> Floats:
    """What each of a network's last inputs is in proportion to."""
    sizes = [] if fleet.stores_alone else [column.gw for column in columns_of(fleet)]
    units: Floats = np.array(sizes) / fleet.output_gw.sum()
    return units


class Tables(NamedTuple):
    """A `Marginal`, as compiled code reads it."""

    shapes: Ints
    weights: Singles
    weights_alone: Singles
    columns: Ints  # of the inputs, those that the network uses; or empty, for all
    stores: Floats
    reaches: Floats
    needs: Floats
    forecast_hours: Floats


@dataclass(frozen=True, eq=False)
class Marginal(ValuePolicy, Storable):
    """What `train --method marginal` learns: log v_i for the levels at which a step ends.

    The network's inputs are each store's fraction f, its nearness to empty a / (a + f) and to full
    b / (b + 1 - f), the rest of the full observation, and what each store needs under any forecast.
    Last come the step's columns of inputs, such as each store's inflow, over the stores' output.
    Each output has its store's fraction, times a slope, added to it.

    Attributes:
        layers: the network.
        stores: a row each for a, b and the slopes, and a column for each store.
        iterations: of the exact step. With one, `act` gives log values, and otherwise rates.
        trained_forecast, needs: the forecast that it learned with, and the table of needs.
        generators: how many generators, lines and regions it sees, or None for stores alone.
        lost_load_factor: it learned with lost load this many times as dear as its fleet has it,
            as sizing does to meet a standard.
    """

    layers: tuple[Layer, ...]
    stores: Floats
    iterations: int = 1
    trained_forecast: Forecast | None = None
    needs: Floats = field(default_factory=NO_NEEDS.copy)
    generators: int | None = None
    lost_load_factor: float = 1.0

    kind = "marginal"

    def __post_init__(self) -> None:
        forecast, count = self.trained_forecast, self.stores.shape[-1]
        object.__setattr__(self, "action", "rates" if len(reaches(self.iterations)) else "values")
        object.__setattr__(self, "forecast_hours", forecast.hours if forecast else None)
        # Compiled code checks no index, so a file's arrays are checked here.
        inputs = (
            PER_STORE * count
            + CONTEXT_SIZE
            + len(self.needs)
            + _supply_inputs(self.generators, count)
        )
        whole = self.stores.shape == (3, count) and bool((self.stores[:SLOPE] > 0).all())
        whole &= self.needs.shape[1:] == (len(COLUMNS),) and bool(forecast) == bool(len(self.needs))
        whole &= bool(np.isfinite(self.stores).all() and np.isfinite(self.needs).all())
        whole &= 0 < self.lost_load_factor < np.inf
        outputs = len(self.layers[-1].bias) if self.layers else inputs
        if not (layers_fit(self.layers, inputs) and whole and outputs == count):
            raise InputError("The network's layers must be finite, and must fit one another.")

    def inputs(self, observations: NDArray[Any]) -> Singles:
        """From full observations that end with any needs and supply."""
        count, (empty, full, _) = self.stores.shape[1], self.stores.astype(observations.dtype)
        fractions = observations[..., :count].clip(0, 1)
        near = empty / (empty + fractions), full / (full + (1 - fractions))
        parts = fractions, *near, observations[..., count:]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def __call__(self, observations: NDArray[Any]) -> Floats:
        """log v_i, for observations as `inputs` takes them."""
        units = self.inputs(observations)
        straight = self.stores[SLOPE] * units[..., : self.stores.shape[1]]
        for layer in self.layers:
            units = layer(units)
        log_values: Floats = units + straight
        return log_values

    def log_values(self, state: State) -> Floats:
        self._check(state.fleet)
        seen = [state.features()]
        if self.trained_forecast is not None:
            steps = 0 if state.forecast_gw is None else state.forecast_gw.shape[-1]
            reach = Forecast("perfect", (steps + 0.999) * state.step_hours) if steps else None
            check_forecast(self, reach)
            seen.append(needs_in(state, self.needs, self.trained_forecast.hours))
        if self.generators is not None:
            seen.append(inputs_gw(state) / state.fleet.output_gw.sum())
        return self(np.concatenate(seen, axis=-1))

    def _times(self, factor: float) -> Self:
        """With every value multiplied by this, for a fleet whose lost load is that much cheaper."""
        *hidden, last = self.layers
        last = last._replace(bias=last.bias + np.float32(np.log(factor)))
        whole = self.lost_load_factor * factor
        return replace(self, layers=(*hidden, last), lost_load_factor=whole)

    def _resized(self, before: Fleet, after: Fleet) -> Self:
        """For the same system at other sizes, in which a share of a generator means the same."""
        (weights, bias, activation), *rest = self.layers
        old, new, weights = supply_units(before), supply_units(after), weights.copy()
        own = weights[:, weights.shape[1] - len(old) :]
        bias = bias + own @ (old * (new == 0)).astype(np.float32)  # what has gone is never missed
        own *= np.divide(old, new, out=np.zeros(len(new)), where=new > 0)
        return replace(self, layers=(Layer(weights, bias, activation), *rest))

    def _check(self, fleet: Fleet) -> None:
        if self.generators != generators_seen(fleet):
            raise InputError(
                "This network learned with other generators or inflow than this fleet has, or "
                "other regions. Train one for it with `tideover train --method marginal`."
            )
        if (stores := self.stores.shape[1]) != len(fleet):
            raise InputError(
                f"This network is for {stores} store(s), and the fleet has {len(fleet)}. "
                "Train one for this fleet with `tideover train --method marginal`."
            )

    @cached_property
    def tables(self) -> Tables:
        own = self.stores, reaches(self.iterations), self.needs, [self.forecast_hours or 0.0]
        layers, columns = self._without_steady_inputs()
        return Tables(*layer_tables(layers), columns, *(np.array(a, float, order="C") for a in own))

    def _without_steady_inputs(self) -> tuple[tuple[Layer, ...], Ints]:
        """Generators that never change get no weight. A long table of them is worth skipping."""
        first, *rest = self.layers
        others = first.weights.shape[1] - _supply_inputs(self.generators, self.stores.shape[1])
        used = np.count_nonzero(first.weights[:, others:], axis=0) > 0
        if np.count_nonzero(~used) < MANY_STEADY_INPUTS:
            return self.layers, np.empty(0, np.int64)
        used[-1] = True
        weights = first.weights[:, np.append(np.ones(others, np.bool_), used)]
        return (first._replace(weights=weights), *rest), np.flatnonzero(used).copy()

    def compiled_form(self, fleet: Fleet) -> Program | None:
        self._check(fleet)
        if not VECTORS:
            return None
        if self.trained_forecast is None:
            return Program(_MARGINAL, np.zeros(1), self.tables)
        return Program(_FORECAST, np.zeros(1), self.tables, partial(scratch_rows, len(self.needs)))

    def _contents(self, fleet: Fleet) -> Contents:
        arrays: dict[str, Any] = {"stores": self.stores, "needs": self.needs}
        for k, layer in enumerate(self.layers):
            arrays |= {f"weights.{k}": layer.weights, f"bias.{k}": layer.bias}
        settings = {
            "features": FEATURE_NAMES,
            "activations": [layer.activation for layer in self.layers],
            "iterations": self.iterations,
            "generators": self.generators,
            "forecast": str(self.trained_forecast or "none"),
        }
        if self.lost_load_factor != 1:
            settings["lost_load_factor"] = self.lost_load_factor
        return Contents(arrays, settings)

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        arrays, settings = contents
        first, *rest = (
            Layer(arrays[f"weights.{k}"], arrays[f"bias.{k}"], activation)
            for k, activation in enumerate(settings["activations"])
        )
        known = PER_STORE * arrays["stores"].shape[-1] + len(settings["features"])
        seen, others = np.split(first.weights, [known], axis=1)
        weights = np.hstack([on_all_features(seen, settings["features"]), others])
        layers, forecast = (first._replace(weights=weights), *rest), settings["forecast"]
        own = arrays["stores"], settings["iterations"], as_forecast(forecast), arrays["needs"]
        return cls(layers, *own, settings.get("generators"), settings.get("lost_load_factor", 1.0))

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        count, layers = len(order), list(self.layers)
        columns = np.arange(layers[0].weights.shape[1])
        columns[: PER_STORE * count] = (count * np.arange(PER_STORE)[:, None] + order).ravel()
        if self.generators is not None:
            columns[-count:] = columns[-count:][order]
        layers[0] = layers[0]._replace(weights=layers[0].weights[:, columns])
        weights, bias, activation = layers[-1]
        layers[-1] = Layer(weights[order], bias[order], activation)
        return replace(self, layers=tuple(layers), stores=self.stores[:, order])


_COLUMNS, _STORES, _REACHES, _NEEDS, _HOURS = map(Tables._fields.index, Tables._fields[-5:])


@inlined
def _set_supply(supply: Any, work: Work, columns: Ints, source: Bank, first: int) -> None:
    if supply is None:
        return
    per_output = 1.0 / total(work.max_output)
    for k in range(len(columns) or column_count(supply)):
        column = columns[k] if len(columns) else k
        set_input(work.levels, source, first + k, supply.available[column] * per_output)


@inlined
def offer_at(work: Work, levels: Bank, tables: Any, features: Bank, needs: Bank) -> None:
    """Set the offers to log v_i at these levels. `features` are those that follow the levels."""
    n, stores = len(levels), tables[_STORES]
    source, fractions = single_bank(SCRATCH_UNITS), stack_bank(levels, 0)
    for i in range(n):
        fraction = fractions[i] = minimum(maximum(levels[i] * work.per_capacity[i], 0.0), 1.0)
        empty, full = stores[NEAR_EMPTY, i], stores[NEAR_FULL, i]
        set_input(levels, source, i, fraction)
        set_input(levels, source, n + i, empty / (empty + fraction))
        set_input(levels, source, 2 * n + i, full / (full + (1.0 - fraction)))
    for k in range(CONTEXT_SIZE):
        set_input(levels, source, PER_STORE * n + k, features[k])
    for k in range(len(tables[_NEEDS])):
        set_input(levels, source, PER_STORE * n + CONTEXT_SIZE + k, needs[k])
    first = PER_STORE * n + CONTEXT_SIZE + len(tables[_NEEDS])
    _set_supply(work.supply, work, tables[_COLUMNS], source, first)
    forward(work.offers, tables, source)
    for i in range(n):
        work.offers[i] += stores[SLOPE, i] * fractions[i]


@inlined
def take_step(
    work: Work, surplus: Pack, tables: Any, features: Bank, needs: Bank, at_end: bool = False
) -> None:
    """Set the flows by the exact step.

    The offers are left as its last iteration had them, or `at_end` as at the levels reached.
    """
    levels, shares = stack_bank(work.levels, 0), tables[_REACHES]
    for i in range(len(levels)):
        levels[i] = work.levels[i]
    for k in range(len(shares) + 1 + at_end):
        offer_at(work, levels, tables, features, needs)
        if k > len(shares):
            return
        if k == 0:
            dispatch(work, surplus)
        else:
            redispatch(work, surplus, shares[k - 1])
        reached(work, levels)


@inlined
def _step_seeing(work: Work, context: Context, needs: Bank) -> None:
    seen, features = stack_bank(work.levels, CONTEXT_SIZE), fixed_bank(work.levels, CONTEXT_SIZE)
    observe(work, context, seen)
    for k in range(CONTEXT_SIZE):
        features[k] = seen[len(work.levels) + k]
    at_end = context.priced and len(context.tables[_REACHES]) > 0
    take_step(work, context.surplus, context.tables, features, needs, at_end)


@inlined
def _marginal(work: Work, context: Context, parameters: Floats) -> None:
    _step_seeing(work, context, work.levels)  # it has no needs, so any bank will do


@inlined
def _forecast(work: Work, context: Context, parameters: Floats) -> None:
    table, hours = context.tables[_NEEDS], context.tables[_HOURS][0]
    _step_seeing(work, context, needs_now(work.levels, context, table, hours))


_MARGINAL = Decision(_marginal, uses_means=True, takes_supply=True)
_FORECAST = Decision(_forecast, uses_means=True, uses_forecast=True, takes_supply=True)
