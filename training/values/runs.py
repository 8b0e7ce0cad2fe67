"""Short runs from many levels and times, under a value function's own exact step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import VECTORS, Layout, Pack, bank_at, fixed_bank, gather, lanes_of, stack_bank
from ...envs.compiled.exact_step import reached
from ...envs.compiled.physics import Work, headroom, new_work, settle
from ...envs.compiled.plant import supply_of
from ...envs.compiled.supply import receive
from ...envs.model.actions import as_numbers
from ...envs.model.exact_step import exact_step
from ...envs.model.observations import CONTEXT_SIZE
from ...envs.model.physics import Step
from ...envs.model.stores import Limits
from ...fileio.errors import InputError
from ...policies.dense import MOST_UNITS, Singles
from ...policies.values.marginal import Marginal, offer_at, take_step
from .targets import SupplyRows, back_up, lanes_for_runs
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
    _supplied: SupplyRows | None = None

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
        found = back_up(self._limits, Step(*steps), offers, own, float(keep), self._supplied)
        return _swapped(found)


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
    starts: np.random.Generator | Ints,
) -> Runs:
    """A run from each row of `levels`. `shape` is its samples, and the steps to a sample.

    `starts` is where each begins, in the streams laid end to end; or it draws those places.
    """
    (samples, every), (count, n), (streams, length) = shape, levels.shape, weather.surplus.shape
    if (total := samples * every) > length:
        raise InputError(f"A run may have up to {length:,} steps; got {total:,}.")
    if isinstance(starts, np.random.Generator):
        chosen = starts.integers(streams, size=count)
        starts = chosen * length + starts.integers(length - total + 1, size=count)
    surplus, features = weather.surplus.ravel(), weather.features.reshape(streams * length, -1)
    by_store, by_run, supplied = np.empty((3, total, n, count)), np.empty((2, total, count)), None
    if type(values) is Marginal and VECTORS and iterations is None:
        (layout, fleet), generators = lanes_for_runs(limits, count), None
        if plant := weather.plant:
            supplied = plant._replace(rows=plant.rows.repeat(total * count // layout.width, axis=0))
            generators = Layout(plant.generators, layout.width)
        arrays: tuple[NDArray[Any], ...] = surplus, features.ravel(), weather.supply.ravel()
        widths = (1, features.shape[1], weather.supply.shape[-1])
        table = _Table(*map(_Columns, arrays, (starts * each for each in widths), widths))
        found = levels.T.copy(), by_store, by_run
        _run(layout, fleet, tuple(values.tables), table, every, *found, generators, supplied)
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
            by_store[:, t], by_run[:, t] = (ended.T, step.rates.T, at(ended).T), step[2:]
            levels = step.levels
    ended, rates, offers = map(_swapped, by_store)
    times = np.arange(every - 1, total, every)
    parts = ended[times] / limits.capacity, features[starts + times[:, None]]
    observations = np.concatenate(parts, axis=-1, dtype=np.float32)
    return Runs(observations, offers[times], Step(ended, rates, *by_run), offers, limits, supplied)


class _Columns(NamedTuple):
    """Numbers of a `WeatherTable` laid flat, where each run begins, and how many a step has."""

    numbers: NDArray[Any]
    starts: Ints
    width: int


class _Table(NamedTuple):
    surplus: _Columns
    features: _Columns
    supply: _Columns


@inlined
def _read(like: Any, columns: _Columns, block: int, t: int, k: int) -> Pack:
    return gather(like, columns.numbers, columns.starts, block, t * columns.width + k)


@inlined
def _arrive(supply: Any, work: Work, columns: _Columns, block: int, t: int) -> None:
    if supply is None:
        return
    count = len(supply.available)
    for k in range(count):
        supply.available[k] = _read(work.levels, columns, block, t, k)
    for i in range(len(work.levels)):
        supply.inflow[i] = _read(work.levels, columns, block, t, count + i)
    receive(supply, work)


@kernel
def _run(
    layout: Any,
    fleet: Floats,
    tables: Any,
    table: _Table,
    every: int,
    levels: Floats,
    by_store: Floats,
    by_run: Floats,
    generators: Any,
    supplied: Any,
) -> None:
    """The loop above, for a `Marginal`. Between samples, offers are those of the last iteration."""
    n, blocks, ended = len(layout), levels.shape[1] // lanes_of(layout), stack_bank(layout, 0)
    seen, needs = fixed_bank(layout, CONTEXT_SIZE), fixed_bank(layout, MOST_UNITS)
    for block in range(blocks):
        for t in range(by_run.shape[1]):
            supply = supply_of(supplied, layout, generators, t * blocks + block)
            work = new_work(layout, fleet, supply)
            for i in range(n):
                work.levels[i] = bank_at(layout, levels, i * blocks + block)[0]
            for k in range(CONTEXT_SIZE):
                seen[k] = _read(layout, table.features, block, t, k)
            for k in range(table.features.width - table.supply.width - CONTEXT_SIZE):
                needs[k] = _read(layout, table.features, block, t, CONTEXT_SIZE + k)
            surplus = _read(layout, table.surplus, block, t, 0)
            _arrive(supply, work, table.supply, block, t)
            headroom(work)
            take_step(work, surplus, tables, seen, needs)
            reached(work, ended)
            if (t + 1) % every == 0:
                offer_at(work, ended, tables, seen, needs)
            lost = settle(work, surplus)
            for i in range(n):
                place = (t * n + i) * blocks + block
                bank_at(layout, levels, i * blocks + block)[0] = work.levels[i]
                bank_at(layout, by_store[0], place)[0] = ended[i]
                bank_at(layout, by_store[1], place)[0] = work.rates[i]
                bank_at(layout, by_store[2], place)[0] = work.offers[i]
            for k in range(2):
                bank_at(layout, by_run[k], t * blocks + block)[0] = lost[k]
