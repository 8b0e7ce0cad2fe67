"""Short runs from many levels and times, under a value function's own exact step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import VECTORS, bank_at, fixed_bank, gather, lanes_of, stack_bank
from ...envs.compiled.exact_step import reached
from ...envs.compiled.physics import headroom, new_work, settle
from ...envs.model.actions import as_numbers
from ...envs.model.exact_step import exact_step
from ...envs.model.observations import CONTEXT_SIZE
from ...envs.model.physics import Step
from ...envs.model.stores import Limits
from ...fileio.errors import InputError
from ...policies.dense import MOST_UNITS, Singles
from ...policies.values.marginal import Marginal, offer_at, take_step
from .targets import back_up, lanes_for_runs
from .weather import WeatherTable

LogValues = Callable[[NDArray[np.float32]], Any]


@dataclass(frozen=True, eq=False)
class Runs:
    """What `RunSampler.sample` returns. Time is the first axis, then the runs, then any stores.

    Attributes:
        observations: at each sample, the step's observation, but with the levels at which it ended.
        log_values: what the value function gave for those.
        steps: what every step did. Its levels are those before any leakage.
    """

    observations: NDArray[np.float32]
    log_values: Floats
    steps: Step
    _offers: Floats
    _limits: Limits

    def targets(self, keep: float = 0.75) -> Floats:
        """For each sample, what one more GWh in each store turned out to be worth: v_i, not a log.

        The last sample has no future, so its targets are just its own values.

        Args:
            keep: TD(lambda)'s lambda, from one sample to the next. At 0 a target rests on the next
                sample's own values, and at 1 on the rest of the run.
        """
        if not 0 <= keep <= 1:
            raise InputError(f"keep must be from 0 to 1; got {keep!r}.")
        own = np.exp(np.minimum(self.log_values, 0.0))
        offers, own, *steps = (_swapped(array) for array in (self._offers, own, *self.steps))
        return _swapped(back_up(self._limits, Step(*steps), offers, own, float(keep)))


def _swapped(array: Floats) -> Floats:
    """Compiled code has the runs last."""
    return array.swapaxes(1, -1)


def sample_runs(
    values: LogValues,
    limits: Limits,
    weather: WeatherTable,
    levels: Floats,
    shape: tuple[int, int],
    iterations: int | None,
    rng: np.random.Generator,
) -> Runs:
    """A run from each row of `levels`. `shape` is its samples, and the steps to a sample."""
    (samples, every), (count, n), (streams, length) = shape, levels.shape, weather.surplus.shape
    if (total := samples * every) > length:
        raise InputError(f"A run may have up to {length:,} steps; got {total:,}.")
    starts = rng.integers(streams, size=count) * length + rng.integers(
        length - total + 1, size=count
    )
    surplus, features = weather.surplus.ravel(), weather.features.reshape(streams * length, -1)
    by_store, by_run = np.empty((3, total, n, count)), np.empty((2, total, count))
    if type(values) is Marginal and VECTORS and iterations is None:
        layout, fleet = lanes_for_runs(limits, count)
        known = surplus, features.ravel(), starts, starts * features.shape[1], every
        _run(layout, fleet, tuple(values.tables), *known, levels.T.copy(), by_store, by_run)
    else:
        for t in range(total):
            seen = features[starts + t]

            def at(levels: Floats, seen: Singles = seen) -> Any:
                given = values(np.hstack([levels / limits.capacity, seen], dtype=np.float32))
                found = as_numbers(given, (count, n), "What log_values gives")
                if not np.isfinite(found).all():
                    raise InputError(
                        "log_values must give finite numbers. Is the learning rate too high?"
                    )
                return found

            step = exact_step(limits, levels, surplus[starts + t], at, iterations)
            ended = np.minimum(levels + step.rates, limits.capacity)
            by_store[:, t], by_run[:, t] = (
                (ended.T, step.rates.T, np.transpose(at(ended))),
                step[2:],
            )
            levels = step.levels
    ended, rates, offers = map(_swapped, by_store)
    times = np.arange(every - 1, total, every)
    parts = ended[times] / limits.capacity, features[starts + times[:, None]]
    observations = np.concatenate(parts, axis=-1, dtype=np.float32)
    return Runs(observations, offers[times], Step(ended, rates, *by_run), offers, limits)


@kernel
def _run(
    layout: Any,
    fleet: Floats,
    tables: Any,
    surplus: Floats,
    features: Singles,
    starts: Ints,
    feature_starts: Ints,
    every: int,
    first_levels: Floats,
    by_store: Floats,
    by_run: Floats,
) -> None:
    """The loop above, for a `Marginal`. Between samples, offers are those of the last iteration."""
    n, total, blocks = len(layout), by_run.shape[1], len(starts) // lanes_of(layout)
    size, work, ended = (
        len(features) // len(surplus),
        new_work(layout, fleet),
        stack_bank(layout, 0),
    )
    seen, needs = fixed_bank(layout, CONTEXT_SIZE), fixed_bank(layout, MOST_UNITS)
    for block in range(blocks):
        for i in range(n):
            work.levels[i] = bank_at(layout, first_levels, i * blocks + block)[0]
        for t in range(total):
            for k in range(CONTEXT_SIZE):
                seen[k] = gather(layout, features, feature_starts, block, t * size + k)
            for k in range(CONTEXT_SIZE, size):
                needs[k - CONTEXT_SIZE] = gather(
                    layout, features, feature_starts, block, t * size + k
                )
            net = gather(layout, surplus, starts, block, t)
            headroom(work)
            take_step(work, net, tables, seen, needs)
            reached(work, ended)
            if (t + 1) % every == 0:
                offer_at(work, ended, tables, seen, needs)
            lost = settle(work, net)
            for i in range(n):
                place = (t * n + i) * blocks + block
                bank_at(layout, by_store[0], place)[0] = ended[i]
                bank_at(layout, by_store[1], place)[0] = work.rates[i]
                bank_at(layout, by_store[2], place)[0] = work.offers[i]
            for k in range(2):
                bank_at(layout, by_run[k], t * blocks + block)[0] = lost[k]
