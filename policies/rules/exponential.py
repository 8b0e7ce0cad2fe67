"""The paper's main proposal (section 3.3): stored energy is worth less as a store fills."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import bank_at
from ...envs.compiled.physics import Work, dispatch
from ...envs.compiled.program import Context, Decision, Program
from ...envs.model.actions import LOG_VALUE_PER_ACTION
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ..trained import Contents, Storable


def on_grid(numbers: Floats, size: float) -> Floats:
    """Round to the precision of a float near `size`.

    Log values are rounded as an action would round them, so that the environment and the compiled
    rollout see the same ties.
    """
    return (numbers + size) - size


pack_on_grid = inlined(on_grid)


def default_lambdas(fleet: Fleet) -> Floats:
    """Each store's `lambda_per_hour`, or else 2 eta_i P_i / E_i.

    That default makes log v_i fall to -2 eta_i over the store's range, so that efficient stores
    cycle first and still keep a reserve.
    """
    fallback = 2 * fleet.efficiency * fleet.output_gw / fleet.deliverable_gwh
    own = [store.lambda_per_hour for store in fleet]
    return np.array([fallback[i] if given is None else given for i, given in enumerate(own)])


class Exponential(Storable):
    """v_i = exp(-lambda_i s_i / P_i), equation (10).

    Args:
        lambdas: per hour, one for each store; by default `default_lambdas` of the fleet.
        values_when_empty: a factor on each v_i; by default 1. Beside generators it matters, since
            it sets where each store stands among their prices.
    """

    kind = "exponential"
    batched = True

    def __init__(
        self,
        lambdas: Sequence[float] | Floats | None = None,
        values_when_empty: Sequence[float] | Floats | None = None,
    ) -> None:
        tops = self.values_when_empty = (
            None if values_when_empty is None else np.array(values_when_empty, np.float64)
        )
        if tops is not None and not ((tops > 0) & (tops < np.inf)).all():
            raise InputError(f"values_when_empty must be positive and finite; got {tops}.")
        self.lambdas = None if lambdas is None else np.array(lambdas, np.float64)
        if self.lambdas is not None and not ((self.lambdas >= 0) & (self.lambdas < np.inf)).all():
            raise InputError(f"lambdas must be finite, and zero or more; got {lambdas}.")

    def lambdas_for(self, fleet: Fleet) -> Floats:
        lambdas = default_lambdas(fleet) if self.lambdas is None else self.lambdas
        if lambdas.shape != (len(fleet),):
            raise InputError(f"Give {len(fleet)} lambdas, one for each store; got {lambdas}.")
        return lambdas

    def log_values_when_empty(self, fleet: Fleet) -> Floats:
        tops = np.ones(len(fleet)) if self.values_when_empty is None else self.values_when_empty
        if tops.shape != (len(fleet),):
            raise InputError(f"Give {len(fleet)} values_when_empty, one a store; got {tops}.")
        return np.log(tops)

    def _slopes(self, fleet: Fleet) -> Floats:
        return -self.lambdas_for(fleet) / fleet.output_gw

    def act(self, state: State) -> Floats:
        falls = on_grid(self._slopes(state.fleet) * state.levels, LOG_VALUE_PER_ACTION)
        return falls + self.log_values_when_empty(state.fleet)

    def compiled_form(self, fleet: Fleet) -> Program:
        if self.values_when_empty is None:
            return Program(_EXPONENTIAL, self._slopes(fleet))
        return Program(_SCALED, np.append(self._slopes(fleet), self.log_values_when_empty(fleet)))

    def _contents(self, fleet: Fleet) -> Contents:
        arrays = {"lambda_per_hour": self.lambdas_for(fleet)}
        if self.values_when_empty is not None:
            arrays["value_when_empty"] = self.values_when_empty
        return Contents(arrays, {})

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        return cls(contents.arrays["lambda_per_hour"], contents.arrays.get("value_when_empty"))

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        tops = self.values_when_empty
        return type(self)(self.lambdas_for(fleet)[order], None if tops is None else tops[order])


@inlined
def _offer_by_level(work: Work, parameters: Floats) -> None:
    slopes = bank_at(work.levels, parameters, 0)
    for i in range(len(slopes)):
        work.offers[i] = pack_on_grid(slopes[i] * work.levels[i], LOG_VALUE_PER_ACTION)


@inlined
def _exponential(work: Work, context: Context, parameters: Floats) -> None:
    _offer_by_level(work, parameters)
    dispatch(work, context.surplus)


@inlined
def _scaled_exponential(work: Work, context: Context, parameters: Floats) -> None:
    _offer_by_level(work, parameters)
    when_empty = bank_at(work.levels, parameters, len(work.levels))
    for i in range(len(when_empty)):
        work.offers[i] += when_empty[i]
    dispatch(work, context.surplus)


_EXPONENTIAL = Decision(_exponential, takes_supply=True)
_SCALED = Decision(_scaled_exponential, takes_supply=True)
