"""Long-run means from short runs, with no assumption that the stores forget how they began.

Think of endless weather cut into equal segments. Each is run by a process of its own, which starts
from scratch a little earlier, and takes over from the one before. Any jump at the handover is
charged for in full. So the mean over one segment, with that charge, is a true bound in the long
run. If the warm-up is too short, the jump is large and the bound is loose.

Each stream runs one segment, and the start of the next. The two processes are equally old when
they take over, so the difference of their costs-to-go has mean zero. Adding it removes the luck
of how the segment began and ended.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from ...compute.arrays import Floats
from ...compute.progress import Advance
from ...compute.simd import Layout
from ...envs.compiled.inputs import InputStreams, in_blocks
from ...envs.compiled.physics import fleet_rows
from ...envs.model.observations import calendar, mean_gains
from ...evaluation.simulation.batch import Batch, lanes_for
from ...policies.interface import Policy
from ...policies.values.marginal import Marginal
from ...policies.values.solved.system_chain import SystemChain
from ...traces.ensemble import Ensemble
from ...traces.markov.chain import ORIGIN_HOURS, YEAR_HOURS
from ...traces.markov.sampling import Walkers
from ...traces.trace import HOURS_PER_YEAR, Trace
from ...traces.weather import WeatherYear
from ..values.targets import WIDTH
from .gap import Side, too_few_events
from .steering import ChainSteps, StreamStates, advance

_PURPOSE = 0x63657274696679  # keeps these draws apart from any ensemble's
_WARM_UP_SHARE = 0.1


class Process(ABC):
    """Something that runs on every stream, with a network to take off its noise."""

    def __init__(self, system: SystemChain, network: Marginal) -> None:
        self._limits = system.fleet.store_limits(system.chain.step_hours)
        self._layout = Layout(len(system.fleet), WIDTH)
        self._fleet = in_blocks(self._layout, fleet_rows(self._limits)[None])[0]
        self._tables, self._reader = tuple(network.tables), system.reader(WIDTH)
        self.streams = StreamStates.blank(self._layout, system.chain.state_count)

    def _advance(self, steps: ChainSteps, followed: Floats, turns: int) -> None:
        fixed = self._layout, self._fleet, self._tables
        advance(*fixed, steps, self.streams, followed, turns, *self._reader)

    @abstractmethod
    def run(self, year: WeatherYear, steps: ChainSteps) -> None:
        """Add to the streams' `terms` and `unserved`."""

    @abstractmethod
    def handover(self, successor: Self) -> Floats:
        """What to add to each stream's terms, if the successor takes over now."""


class Prices(Process):
    """The lower bound."""

    def __init__(self, system: SystemChain, network: Marginal, turns: int) -> None:
        super().__init__(system, network)
        self.streams.levels[:], self._turns = self._limits.capacity[:, None], turns

    def run(self, year: WeatherYear, steps: ChainSteps) -> None:
        self._advance(steps, np.zeros((0, *self.streams.levels.shape)), self._turns)

    def handover(self, successor: Self) -> Floats:
        """A rise in a price could profit a policy by as much as a full store."""
        rises = np.maximum(successor.streams.asked - self.streams.asked, 0)
        charge: Floats = -self._limits.capacity @ rises
        return charge


def _following(system: SystemChain, width: int) -> InputStreams:
    """Inputs whose outages are those of the chain's states, as series along its table."""
    fleet, chain = system.fleet, system.chain
    steady = [replace(g, forced_outage_rate=0.0, availability=g.name) for g in fleet.generators]
    places = np.arange(chain.residual_gw.size) % chain.state_count
    most = np.array([each.capacity_gw or 1.0 for each in steady])
    series = dict(zip(fleet.generator_names, (system.available_gw[places] / most).T, strict=True))
    fleets, streams = [replace(fleet, generators=tuple(steady))], np.zeros((1, width), np.int64)
    return InputStreams(fleets, width, chain.step_hours, series, 0, streams)


class PolicyRun(Process):
    """The upper bound. The stores start empty."""

    def __init__(self, system: SystemChain, network: Marginal, policy: Policy) -> None:
        # The cost-to-go hardly depends on how exact the step is.
        super().__init__(system, replace(network, iterations=min(network.iterations, 2)))
        self._weather = weather = Ensemble(Trace.from_chain(system.chain), 1)
        assert weather.states is not None
        weather.states = weather.states // system.outages  # a policy is told of the weather's alone
        fleet = system.fleet
        width, self._batches = lanes_for(policy, fleet), []
        for _ in range(WIDTH // width):
            own = policy if type(policy) is Marginal else copy.deepcopy(policy)  # it may remember
            batch = Batch([fleet], [own], width, system.chain.step_hours, weather=weather)
            batch.use_inputs(_following(system, width))
            batch.restart(np.zeros(len(fleet)), np.zeros(len(batch.means)))
            self._batches.append(batch)

    @property
    def _levels(self) -> Floats:
        return np.hstack([batch.levels for batch in self._batches])

    def run(self, year: WeatherYear, steps: ChainSteps) -> None:
        first, streams, alone = self._levels, self.streams, len(self._batches) > 1
        runs = [
            batch.record(self._weather, year.of_stream(place) if alone else year)
            for place, batch in enumerate(self._batches)
        ]
        levels = np.concatenate([first[None], np.dstack([run.levels[:-1] for run in runs])])
        unserved = np.hstack([run.unserved for run in runs])
        fleet = self._batches[0].fleet
        unserved += np.hstack([run.running_cost(fleet) for run in runs])
        self._advance(steps, levels, 0)
        streams.terms[:] += unserved.sum(axis=0)
        streams.unserved[:] = unserved.sum(axis=0)
        streams.pending[:] -= unserved[-1]

    def handover(self, successor: Self) -> Floats:
        """A GWh that the successor has, and this has not, can serve no more than a GWh."""
        charge: Floats = np.maximum(successor._levels - self._levels, 0).sum(axis=0)
        return charge


def long_run_mean(
    new: Callable[[], Process], system: SystemChain, years: int, seed: int, report: Advance
) -> Side:
    """From a segment of this many years in each stream. `report` is told of 1 in all."""
    warm_up, own, successor = math.ceil(_WARM_UP_SHARE * years), new(), new()
    streams, hours, unserved = own.streams, 0.0, list[Floats]()
    for number, (year, steps) in enumerate(_years(system, warm_up, years, seed)):
        if number == warm_up:
            streams.terms[:], hours, unserved = -streams.pending, 0.0, []
        own.run(year, steps)
        if number >= years:
            successor.run(year, steps)
        hours += year.steps * system.chain.step_hours
        unserved.append(streams.unserved[0].copy())
        streams.unserved[:] = 0.0
        report(1 / (warm_up + years))
    totals = streams.terms[0] + successor.streams.pending[0] + own.handover(successor)
    return Side.of(totals * HOURS_PER_YEAR / hours, too_few_events(np.ravel(unserved), totals))


def _years(
    system: SystemChain, warm_up: int, years: int, seed: int
) -> Iterator[tuple[WeatherYear, ChainSteps]]:
    """Each is whole cycles, and the last few repeat the seasons and lengths of the first."""
    chain = system.chain
    hours, states = chain.step_hours, chain.state_count
    cycles = np.arange(years + 1) * max(1, YEAR_HOURS / hours / chain.cycle_steps)
    lengths = np.diff(cycles.round().astype(int)) * chain.cycle_steps
    walkers = Walkers(chain, (_PURPOSE, seed), np.arange(WIDTH), ORIGIN_HOURS)
    matrices = (chain.matrices / chain.matrices.sum(axis=-1, keepdims=True)).reshape(-1, states**2)
    last = walkers.draw(1) % states
    for length in [*lengths.tolist(), *lengths[:warm_up].tolist()]:
        year = drawn_year(walkers, length)
        clock, now = year.clock_hours, year.starts % states
        rows, matrix = chain.rows(clock - hours, length + 1)
        steps = ChainSteps(
            places=np.vstack([last, now]),
            rows=np.vstack([last, now[:-1]]) * states,
            states=now.astype(float),
            residual_gw=chain.residual_gw.reshape(-1, states)[rows[1:]],
            matrices=matrices,
            matrix=matrix[:-1],
            calendar=calendar(clock + hours * np.arange(length)),
            step_hours=hours,
            mean_gains=tuple(mean_gains(hours).tolist()),
        )
        last = now[-1:]
        yield year, steps


def drawn_year(walkers: Walkers, steps: int) -> WeatherYear:
    """The next steps, however few, for a `Batch` to run with an `Ensemble` of the same chain."""
    clock, counted = walkers.clock_hours, np.ones(len(walkers.states), np.bool_)
    return WeatherYear(0, clock, np.ones(steps, np.int64), walkers.draw(steps), counted)
