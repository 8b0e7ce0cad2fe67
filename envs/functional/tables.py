"""Weather as tables that JAX can index: a row for each step, and where episodes start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...compute.arrays import Floats, Ints
from ...traces.forecast import Forecaster
from ...traces.markov.chain import MarkovChain
from ..episodes.forecasts import EpisodeForecasts, Truth
from ..fleets.drawing import FleetSizes

_ISSUES_AT_ONCE = 4096


class Starts(NamedTuple):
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
    starts: Starts
    stride: int = 0  # in the pool, from one weather state to the next
    # For a chain, drawn at each step: each position's place in the pool and its matrix; and
    # the matrices' cumulative chances.
    chain: tuple[Ints, Ints, Floats] | None = None
    # For systems: their fleets, and the figures that describe them.
    systems: tuple[FleetSizes, Floats] | None = None
    series: Mapping[str, Floats] | None = None  # the weather's own, at each position

    def drawn_from(self, chain: MarkovChain, clock_hours: float) -> WeatherTables:
        """The same calendar and starts, with weather that never repeats."""
        rows, matrices = chain.rows(clock_hours, len(self.shown))
        tables = rows * chain.state_count, matrices, np.cumsum(chain.matrices, axis=-1)[..., :-1]
        return self._replace(pool=chain.residual_gw.ravel(), stride=1, chain=tables)

    def residual_gw(self, position: jax.Array, weather_state: jax.Array) -> jax.Array:
        place = position if self.chain is None else look_up(self.chain[0], position)
        return look_up(self.pool, place + self.stride * weather_state)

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
