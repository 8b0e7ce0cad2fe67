"""Generators and inflow in JAX. The units are part of an episode's state, and follow its keys."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...compute.arrays import Floats
from ..model.stores import Fleet
from ..model.supply import Supply
from .tables import look_up


class JaxSupply:
    """`series` has the weather's series at each position."""

    def __init__(self, fleet: Fleet, step_hours: float, series: Mapping[str, Floats]) -> None:
        generators, self._log_prices = fleet.generators, fleet.log_prices
        self._owners = np.repeat(np.arange(len(generators)), [each.units for each in generators])
        rows = [(g.forced_outage_rate, *g.transition_chances(step_hours)) for g in generators]
        self._out, self._failing, self._returning = np.reshape(rows, (-1, 3))[self._owners].T
        self._unit_gwh = np.array([g.capacity_gw / g.units * step_hours for g in generators])
        steady = [store.inflow_gw if store.inflow is None else 1.0 for store in fleet]
        self._inflow_gwh = np.array(steady) * step_hours
        names = [*(each.availability for each in generators), *(store.inflow for store in fleet)]
        self._varying = [k for k, name in enumerate(names) if name is not None]
        self._series = np.transpose([series[name] for name in names if name is not None])

    def first_units(self, key: jax.Array) -> jax.Array:
        """Whether each works, in the long run."""
        return jnp.greater_equal(self._draws(key), self._out)

    def next_units(self, key: jax.Array, units: jax.Array) -> jax.Array:
        draws = self._draws(key)
        return jnp.where(units, draws >= self._failing, draws < self._returning)

    def _draws(self, key: jax.Array) -> jax.Array:
        """Apart from the weather's, which takes the key itself."""
        return jax.random.uniform(jax.random.fold_in(key, 1), self._owners.shape)

    def at(self, position: jax.Array, units: jax.Array, kind: Any) -> Supply:
        count = len(self._unit_gwh)
        working = jnp.zeros(count, kind).at[self._owners].add(units.astype(kind))
        both = jnp.concat([working * self._unit_gwh, jnp.asarray(self._inflow_gwh)]).astype(kind)
        if self._varying:
            factors = look_up(self._series, position).astype(kind)
            both = both.at[np.array(self._varying)].multiply(factors)
        parts: Any = both[:count], jnp.asarray(self._log_prices, kind), both[count:]
        return Supply(*parts)
