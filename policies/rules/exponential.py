"""The paper's main proposal (section 3.3): stored energy is worth less as a store fills."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import bank_at
from ...envs.compiled.physics import Work, dispatch
from ...envs.model.actions import LOG_VALUE_PER_ACTION
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ..program import Context, Decision, Program
from ..rounding import on_grid, pack_on_grid
from ..storable import Contents, Storable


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
    """

    kind = "exponential"
    batched = True

    def __init__(self, lambdas: Sequence[float] | Floats | None = None) -> None:
        self.lambdas = None if lambdas is None else np.array(lambdas, np.float64)
        if self.lambdas is not None and not ((self.lambdas >= 0) & (self.lambdas < np.inf)).all():
            raise InputError(f"lambdas must be finite, and zero or more; got {lambdas}.")

    def lambdas_for(self, fleet: Fleet) -> Floats:
        lambdas = default_lambdas(fleet) if self.lambdas is None else self.lambdas
        if lambdas.shape != (len(fleet),):
            raise InputError(f"Give {len(fleet)} lambdas, one for each store; got {lambdas}.")
        return lambdas

    def _slopes(self, fleet: Fleet) -> Floats:
        return -self.lambdas_for(fleet) / fleet.output_gw

    def act(self, state: State) -> Floats:
        return on_grid(self._slopes(state.fleet) * state.levels, LOG_VALUE_PER_ACTION)

    def compiled_form(self, fleet: Fleet) -> Program:
        return Program(_EXPONENTIAL, self._slopes(fleet))

    def _contents(self, fleet: Fleet) -> Contents:
        return Contents({"lambda_per_hour": self.lambdas_for(fleet)}, {})

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        return cls(contents.arrays["lambda_per_hour"])

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        return type(self)(self.lambdas_for(fleet)[order])


@inlined
def _exponential(work: Work, context: Context, parameters: Floats) -> None:
    slopes = bank_at(work.levels, parameters, 0)
    for i in range(len(slopes)):
        work.offers[i] = pack_on_grid(slopes[i] * work.levels[i], LOG_VALUE_PER_ACTION)
    dispatch(work, context.surplus)


_EXPONENTIAL = Decision(_exponential)
