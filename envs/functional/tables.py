"""Weather and inputs as tables that JAX can index, and where episodes start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...compute.arrays import Floats, Ints
from ...traces.forecast import Forecaster
from ...traces.markov.chain import MarkovChain
from ...traces.trace import chain_series
from ..episodes.forecasts import EpisodeForecasts, Truth
from ..model.inputs import columns_of, supply_from
from ..model.physics import AnySupply
from ..model.random_fleets import FleetSizes
from ..model.stores import Fleet

_ISSUES_AT_ONCE = 4096


class EpisodeStarts(NamedTuple):
    """Where an episode may begin. A None is the same for all of them."""

    means_gw: Floats
    positions: Ints | None = None  # by default, every position in turn
    weather_states: Ints | None = None
    fractions: Floats | None = None  # how full each store is; by default, as the parameters say


class WeatherTables(NamedTuple):
    """All episodes share its calendar. Each has a position on it, and a weather state.

    That is the state of a chain, or the number of a system with weather of its own, or -1.
    """

    pool: Floats  # residuals in GW
    shown: Floats  # for each position, the calendar and then any means of the forecast in GW
    starts: EpisodeStarts
    stride: int = 0  # in the pool, from one weather state to the next
    # For a chain, drawn at each step: each position's place in the pool and its matrix; and
    # the matrices' cumulative chances.
    chain: tuple[Ints, Ints, Floats] | None = None
    # For systems: their fleets, and the figures that describe them.
    systems: tuple[FleetSizes, Floats] | None = None
    series: Mapping[str, Floats] | None = None  # the weather's own, place for place with the pool

    def drawn_from(self, chain: MarkovChain, clock_hours: float) -> WeatherTables:
        """The same calendar and starts, with weather that never repeats."""
        rows, matrices = chain.rows(clock_hours, len(self.shown))
        tables = rows * chain.state_count, matrices, np.cumsum(chain.matrices, axis=-1)[..., :-1]
        pool, series = chain.residual_gw.ravel(), chain_series(chain)
        return self._replace(pool=pool, stride=1, chain=tables, series=series)

    def place(self, position: jax.Array, weather_state: jax.Array) -> jax.Array:
        """In the pool."""
        first = position if self.chain is None else look_up(self.chain[0], position)
        return first + self.stride * weather_state

    def residual_gw(self, position: jax.Array, weather_state: jax.Array) -> jax.Array:
        return look_up(self.pool, self.place(position, weather_state))

    def following(self, key: jax.Array, position: jax.Array, weather_state: jax.Array) -> Any:
        """The weather's state in the step after this one."""
        if self.chain is None:
            return weather_state
        below = look_up(self.chain[2], look_up(self.chain[1], position), weather_state)
        return (below <= jax.random.uniform(key)).sum(dtype=weather_state.dtype)


def look_up(table: Any, *places: jax.Array) -> jax.Array:
    """Places are always in range, and saying so spares a test of each."""
    return jnp.asarray(table).at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def with_forecasts(calendar: Any, forecaster: Forecaster | None, truth: Truth) -> Any:
    """Beside each step's calendar, what the Gymnasium environments show of any forecast."""
    if forecaster is None:
        return calendar.astype(np.float32)
    every, steps, parts = forecaster.issue_steps, len(calendar), []
    for first in range(0, steps, every * _ISSUES_AT_ONCE):
        issues = np.arange(first, min(first + every * _ISSUES_AT_ONCE, steps), every)
        forecasts = EpisodeForecasts(forecaster, truth, len(issues))
        by_age = [forecasts.means_gw(slice(None), issues + age) for age in range(every)]
        parts.append(np.stack(by_age, axis=1).reshape(len(issues) * every, -1))
    return np.hstack([calendar, np.concatenate(parts)[:steps]], dtype=np.float32)


class JaxInputs:
    """The row of `model/inputs.py`. Units are part of an episode's state, and follow its keys.

    `series` has the weather's series at each place in its pool.
    """

    def __init__(self, fleet: Fleet, step_hours: float, series: Mapping[str, Floats]) -> None:
        self._fleet, self._step_hours, columns = fleet, step_hours, columns_of(fleet)
        units = [(k, c.owner) for k, c in enumerate(columns) if c.owner for _ in range(c.units)]
        self._columns = np.array([k for k, _ in units], np.int64)
        rows = [(g.forced_outage_rate, *g.transition_chances(step_hours)) for _, g in units]
        self._out, self._failing, self._returning = np.reshape(rows, (-1, 3)).T
        self._unit_gwh = np.array([each.gw / each.units * step_hours for each in columns])
        self._always_working = np.array([each.owner is None for each in columns])
        self._varying = [k for k, each in enumerate(columns) if each.series is not None]
        self._series = np.transpose(
            [series[each.series] for each in columns if each.series is not None]
        )

    def first_units(self, key: jax.Array) -> jax.Array:
        """Whether each works, in the long run."""
        return jnp.greater_equal(self._draws(key), self._out)

    def next_units(self, key: jax.Array, units: jax.Array) -> jax.Array:
        draws = self._draws(key)
        return jnp.where(units, draws >= self._failing, draws < self._returning)

    def _draws(self, key: jax.Array) -> jax.Array:
        """Apart from the weather's, which takes the key itself."""
        return jax.random.uniform(jax.random.fold_in(key, 1), self._columns.shape)

    def at(self, place: jax.Array, units: jax.Array, kind: Any) -> AnySupply:
        working = jnp.asarray(self._always_working, kind).at[self._columns].add(units.astype(kind))
        row = (working * self._unit_gwh).astype(kind)
        if self._varying:
            factors = look_up(self._series, place).astype(kind)
            row = row.at[np.array(self._varying)].multiply(factors)
        return supply_from(self._fleet, row, self._step_hours)
