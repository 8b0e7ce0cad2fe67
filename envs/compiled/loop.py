"""The one loop: read the inputs, decide, step and record.

Rollouts, a task's twins and training runs all go through it. They differ in their `Decision`, and
in their *recorder*: a named tuple of arrays, whose `record` method is a piece of the kernel.

Lanes come in blocks, each as wide as the layout. Arrays have a block as their first axis and a
lane as their last; where there is one block, or one lane, it serves for all.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...compute.jit import expanded, inlined, kernel, specialise
from ...compute.simd import Bank, Layout, Pack, bank_at, fixed_bank, lanes_of, spread
from ..model.observations import MEAN_HOURS, SEASON_HOURS, mean_gains
from ..model.stores import Fleet
from .inputs import (
    NO_FACTORS,
    SupplyFlows,
    in_blocks,
    next_outages,
    own_block,
    read_inputs,
    read_pool,
    scale_inputs,
    supply_of,
)
from .observations import update_means
from .physics import Settled, Work, new_work, open_step, settle
from .program import Program, carry_out, new_context, uses_means
from .supply import total

_MEAN_COUNT = len(MEAN_HOURS)
Point = tuple[float, float]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Numba would compile afresh for arrays that may be written."""
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array


class Lanes(NamedTuple):
    """The simulations: what is fixed for a run, and then what it updates."""

    step_hours: float
    mean_gains: tuple[float, ...]
    fleet: Floats  # `fleet_rows`
    parameters: Floats
    used_before: Ints
    tables: Any
    levels: Floats
    means: Floats
    totals: Floats  # unserved energy and running cost, in the last period
    scratch: Floats
    priced: bool = False  # as in a `Context`
    traced: bool = False  # as `settle` takes it


class Period(NamedTuple):
    """Pieces of weather, end to end. Its pool and its states are read-only."""

    pool: Floats
    starts: Ints  # (pieces, lanes of all blocks)
    lengths: Ints
    states: Ints = read_only(np.empty(0, np.int64))  # of a Markov chain, at each place in the pool
    clock_hours: float = 0.0
    first_step: int = 0
    given: Floats = np.empty((1, 0, 0, 0))  # (blocks, steps, rows, lanes)
    outlook: Any = None
    yearly: Floats = NO_FACTORS

    @classmethod
    def along(cls, pool: Floats, starts: Ints, steps: int) -> Period:
        """So many steps from each lane's start, for a decision that reads no clock."""
        return cls(read_only(pool), np.array([starts], np.int64), np.array([steps], np.int64))


class Moment(NamedTuple):
    """What a recorder knows of a step. Unlike a `Context`, it has one type for every policy."""

    block: int
    offset: int  # steps since the start of the period
    step: int
    clock_hours: float
    surplus: Pack
    stored: Pack  # in all the stores, before the step
    firsts: Ints  # these two give each lane's place in the pool, as `read_pool` takes it
    into_piece: int


class Simulations:
    """Fleets that go through the loop side by side, one in each lane.

    Args:
        fleets, programs: `fleet_rows` and a `Program`, for every lane or for all. The programs
            differ only in their parameters.
        inputs: `InputStreams.compiled`, or a `table_reader`.
    """

    def __init__(
        self,
        layout: Layout,
        count: int,
        step_hours: float,
        fleets: Floats,
        programs: Sequence[Program],
        inputs: tuple[Any, Any] = (None, None),
    ) -> None:
        self.layout, self.count, self.step_hours = layout, count, step_hours
        self.decision, self.reader, blocks = programs[0].decision, inputs, -(-count // layout.width)
        parameters = np.array([program.parameters for program in programs])
        self.lanes = Lanes(
            float(step_hours),
            tuple(mean_gains(step_hours).tolist()),
            in_blocks(layout, fleets),
            in_blocks(layout, parameters),
            _used_before(parameters),
            tuple(map(read_only, programs[0].tables)),
            layout.rows(blocks, layout.stores),
            layout.rows(blocks, _MEAN_COUNT),
            layout.rows(blocks, 2),
            np.zeros((blocks, 0)),
        )

    @property
    def all_lanes(self) -> int:
        """With the spare ones that fill the last block."""
        return len(self.lanes.levels) * self.layout.width

    def by_lane(self, blocks: Floats) -> Floats:
        """A copy of (blocks, rows, width) as (rows, lanes)."""
        shape = blocks.shape[1], len(blocks) * self.layout.width
        return blocks.swapaxes(0, 1).copy().reshape(shape)[:, : self.count]

    @property
    def levels(self) -> Floats:
        """(stores, lanes)."""
        return self.by_lane(self.lanes.levels)

    @property
    def means(self) -> Floats:
        """(running means, lanes)."""
        return self.by_lane(self.lanes.means)

    def set_parameters(self, by_lane: Floats) -> None:
        """Give each lane new `Program.parameters`, from one row for each."""
        blocks = in_blocks(self.layout, by_lane)
        self.lanes = self.lanes._replace(parameters=blocks, used_before=_used_before(by_lane))

    def keep_scratch(self, rows: int) -> None:
        """Give each lane so many numbers of `Context.scratch`."""
        blocks = len(self.lanes.levels)
        scratch = self.layout.rows(blocks, rows).reshape(blocks, rows * self.layout.width)
        self.lanes = self.lanes._replace(scratch=scratch)

    def restart(self, levels: Floats, means: Floats) -> None:
        """Go on from these: each is one row for all lanes, or a row for every lane."""
        for kept, given in ((self.lanes.levels, levels), (self.lanes.means, means)):
            kept[:] = given[:, None] if given.ndim == 1 else in_blocks(self.layout, given)
        self.lanes.scratch[:] = 0.0

    def advance(self, period: Period, recorder: Any = None) -> Floats:
        """Run every lane through the period. Returns `Lanes.totals`, until the next call."""
        run = _run_built_in if self.decision.built_in else _run_users
        run(self.layout, self.decision, self.lanes, period, recorder, *self.reader)
        return self.lanes.totals


def _used_before(parameters: Floats) -> Ints:
    """`Context.used_before`, from a row of parameters for each lane."""
    counts = np.zeros(parameters.shape[1] + 1, np.int64)
    np.cumsum(parameters.any(axis=0), out=counts[1:])
    return counts


@inlined
def on_circle(hours: float, period: float) -> Point:
    angle = 2 * math.pi * (hours % period) / period
    return math.sin(angle), math.cos(angle)


@inlined
def _turned(point: Point, turn: Point) -> Point:
    return point[0] * turn[1] + point[1] * turn[0], point[1] * turn[1] - point[0] * turn[0]


@inlined
def _copy(source: Bank, target: Bank) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@expanded
def load_block(layout: Any, lanes: Lanes, block: int, supply: Any) -> tuple[Work, Bank]:
    work = new_work(layout, lanes.fleet[own_block(lanes.fleet, block)], supply)
    means = fixed_bank(layout, _MEAN_COUNT)
    _copy(bank_at(layout, lanes.levels[block], 0), work.levels)
    _copy(bank_at(layout, lanes.means[block], 0), means)
    return work, means


def record(recorder: Any, work: Work, now: Moment, settled: Settled) -> None:
    """Call the recorder's own `record`, unless it is None."""
    raise TypeError("record runs only inside kernels")


def _choose_recorder(recorder, work, now, settled):  # type: ignore[no-untyped-def]
    if isinstance(recorder, types.NoneType):
        return lambda recorder, work, now, settled: None
    piece = recorder.instance_class.record
    return lambda recorder, work, now, settled: piece(recorder, work, now, settled)


specialise(record, _choose_recorder)


def _run(
    layout: Any,
    decision: Any,
    lanes: Lanes,
    period: Period,
    recorder: Any,
    generators: Any,
    reader: Any,
) -> None:
    hours, clock = lanes.step_hours, period.clock_hours
    day_turn, year_turn = on_circle(hours, 24.0), on_circle(hours, SEASON_HOURS)
    for block in range(len(lanes.levels)):
        supply = supply_of(layout, generators, reader, block)
        work, means = load_block(layout, lanes, block, supply)
        parameters = lanes.parameters[own_block(lanes.parameters, block)]
        given = period.given[own_block(period.given, block)]
        per_power, scratch = hours / total(work.max_output), lanes.scratch[block]
        day, year = on_circle(clock, 24.0), on_circle(clock, SEASON_HOURS)
        unserved = running_cost = spread(layout, 0.0)
        step = 0
        for piece in range(len(period.lengths)):
            firsts = period.starts[piece]
            for offset in range(period.lengths[piece]):
                residual = read_pool(layout, period.pool, firsts, block, offset)
                read_inputs(reader, supply, firsts, block, offset)
                scale_inputs(supply, period.yearly, step)
                state = spread(layout, -1.0)
                if len(period.states):
                    state = read_pool(layout, period.states, firsts, block, offset)
                context = new_context(
                    residual_gw=residual,
                    means_gw=means,
                    calendar=day + year,
                    clock_hours=clock + step * hours,
                    step_hours=hours,
                    per_power=per_power,
                    weather_state=state,
                    step=period.first_step + step,
                    given=given[step],
                    tables=lanes.tables,
                    scratch=scratch,
                    outlook=period.outlook,
                    block=block,
                    offset=step,
                    used_before=lanes.used_before,
                    priced=lanes.priced,
                )
                stored, surplus = total(work.levels), context.surplus
                open_step(work)
                carry_out(decision, work, context, parameters)
                settled = settle(work, surplus, lanes.traced, lanes.priced)
                unserved += settled.unserved
                running_cost += settled.running_cost
                when = block, step, context.step, context.clock_hours
                now = Moment(*when, surplus, stored, firsts, offset)
                record(recorder, work, now, settled)
                next_outages(layout, reader, block)
                if uses_means(decision):
                    update_means(means, lanes.mean_gains, residual)
                day, year = _turned(day, day_turn), _turned(year, year_turn)
                step += 1
        _copy(work.levels, bank_at(layout, lanes.levels[block], 0))
        _copy(means, bank_at(means, lanes.means[block], 0))
        totals = bank_at(layout, lanes.totals[block], 0)
        totals[0], totals[1] = unserved, running_cost


_run_built_in = kernel(_run)
# A user's code may change without notice, and may allocate.
_run_users = kernel(_run, cached=False, _nrt=True)


@inlined
def at_step(like: Any, array: Floats, step: int, row: int, block: int) -> Bank:
    """A bank that begins with one block's lanes, in a row of (steps, rows, lanes)."""
    blocks = array.shape[-1] // lanes_of(like)
    return bank_at(like, array[step], row * blocks + block)


@inlined
def keep_rows(array: Floats, now: Moment, bank: Bank, rows: int) -> None:
    """Write the bank's first rows to this step of (steps, rows, lanes)."""
    for row in range(rows):
        at_step(bank, array, now.offset, row, now.block)[0] = bank[row]


@inlined
def _keep_supply(supply: Any, array: Floats, now: Moment) -> None:
    if supply is not None:
        keep_rows(array, now, supply.available, array.shape[1])


class Recording(NamedTuple):
    """A recorder of every step, in GWh. Time is the first axis, and any lanes are the last."""

    levels: Floats  # at the end of each step
    rates: Floats
    unserved: Floats
    spilled: Floats
    supply: Floats  # the `SupplyFlows`, end to end

    @classmethod
    def empty(cls, steps: int, fleet: Fleet, lanes: int) -> Recording:
        """For the first `lanes` lanes, which are whole blocks."""
        rows = 0 if fleet.stores_alone else sum(SupplyFlows.sizes(fleet))
        levels, rates = np.empty((2, steps, len(fleet), lanes))
        unserved, spilled = np.empty((2, steps, lanes))
        return cls(levels, rates, unserved, spilled, np.empty((steps, rows, lanes)))

    @classmethod
    def joined(cls, parts: Iterable[Recording]) -> Recording:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def during(self, steps: slice) -> Recording:
        return Recording(*(array[steps] for array in self))

    def of_lanes(self, lanes: int | slice) -> Recording:
        return Recording(*(array[..., lanes].copy() for array in self))

    def flows(self, fleet: Fleet) -> SupplyFlows:
        """For stores alone, each has no columns."""
        return SupplyFlows(*np.split(self.supply, np.cumsum(SupplyFlows.sizes(fleet))[:-1], axis=1))

    def running_cost(self, fleet: Fleet) -> Floats:
        """At each step of each lane, over the value of lost load."""
        of_stores = fleet._store_prices @ np.maximum(-self.rates, 0)
        cost: Floats = fleet.prices @ self.flows(fleet).generated + of_stores
        return cost

    @inlined
    def record(self, work: Work, now: Moment, settled: Settled) -> None:
        like = work.levels
        if len(self.levels) and now.block * lanes_of(like) < self.levels.shape[-1]:
            keep_rows(self.levels, now, work.levels, len(like))
            keep_rows(self.rates, now, work.rates, len(like))
            at_step(like, self.unserved, now.offset, 0, now.block)[0] = settled.unserved
            at_step(like, self.spilled, now.offset, 0, now.block)[0] = settled.spilled
            _keep_supply(work.supply, self.supply, now)
