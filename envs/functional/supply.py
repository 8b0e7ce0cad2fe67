"""Generators and inflow in JAX. The units are part of an episode's state, and follow its keys."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...compute.arrays import Floats
from ..model.inputs import columns_of, supply_from
from ..model.physics import Supply
from ..model.stores import Fleet
from .tables import look_up


class JaxInputs:
    """The row of `model/inputs.py`. Units are part of an episode's state, and follow its keys.

    `series` has the weather's series at each position.
    """

    def __init__(self, fleet: Fleet, step_hours: float, series: Mapping[str, Floats]) -> None:
        self._fleet, columns = fleet, columns_of(fleet)
        units = [(k, c.owner) for k, c in enumerate(columns) if c.owner for _ in range(c.units)]
        self._columns = np.array([k for k, _ in units], np.int64)
        rows = [(g.forced_outage_rate, *g.transition_chances(step_hours)) for _, g in units]
        self._out, self._failing, self._returning = np.reshape(rows, (-1, 3)).T
        self._unit_gwh = np.array([each.gw / each.units * step_hours for each in columns])
        self._always_working = np.array([each.owner is None for each in columns])
        self._varying = [k for k, each in enumerate(columns) if each.series]
        self._series = np.transpose([series[each.series] for each in columns if each.series])

    def first_units(self, key: jax.Array) -> jax.Array:
        """Whether each works, in the long run."""
        return jnp.greater_equal(self._draws(key), self._out)

    def next_units(self, key: jax.Array, units: jax.Array) -> jax.Array:
        draws = self._draws(key)
        return jnp.where(units, draws >= self._failing, draws < self._returning)

    def _draws(self, key: jax.Array) -> jax.Array:
        """Apart from the weather's, which takes the key itself."""
        return jax.random.uniform(jax.random.fold_in(key, 1), self._columns.shape)

    def at(self, position: jax.Array, units: jax.Array, kind: Any) -> Supply:
        working = jnp.asarray(self._always_working, kind).at[self._columns].add(units.astype(kind))
        row = (working * self._unit_gwh).astype(kind)
        if self._varying:
            factors = look_up(self._series, position).astype(kind)
            row = row.at[np.array(self._varying)].multiply(factors)
        return supply_from(self._fleet, row)
