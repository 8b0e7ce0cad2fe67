"""Markov weather and the generators' outages together, which are one larger Markov chain."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, final

import numpy as np

from ....compute.arrays import Floats, Ints
from ....envs.compiled.inputs import table_reader
from ....envs.model.capabilities import require
from ....envs.model.generators import Generator
from ....envs.model.inputs import columns_of, supply_from
from ....envs.model.stores import Fleet
from ....fileio.errors import InputError
from ....traces.markov.chain import MarkovChain, long_run_shares

_MOST_STATES = 1024


def check_markov(fleet: Fleet, what: str) -> None:
    """Refuse, on behalf of `what`, a fleet that has nothing to decide or that follows a series."""
    if not len(fleet):
        raise InputError(f"With no store, {what} has nothing to decide. Use `tideover evaluate`.")
    require(what, fleet)


def _unit_moves(generator: Generator, step_hours: float) -> Floats:
    """The chance of going from each number of working units to each."""
    failing, returning = generator.transition_chances(step_hours)
    works, is_out, count = [failing, 1 - failing], [1 - returning, returning], generator.units
    each: Any = ([works] * up + [is_out] * (count - up) for up in range(count + 1))
    return np.array([reduce(np.convolve, units) for units in each])


@final
@dataclass(frozen=True, eq=False)
class SystemChain:
    """A state is `weather's state x outages + the outages' state`.

    That counts the working units of each generator that fails, with the last changing fastest.
    """

    fleet: Fleet
    weather: MarkovChain

    def __post_init__(self) -> None:
        if self.outages > 1 and self.outages * self.weather.state_count > _MOST_STATES:
            raise InputError(
                f"The generators' units have {self.outages:,} states of repair, and the weather "
                f"has {self.weather.state_count:,}. The product may be at most {_MOST_STATES:,}. "
                "Give fewer and larger units, or use `tideover train --method marginal`."
            )

    @property
    def counts(self) -> list[int]:
        """How many states each generator has."""
        return [each.units + 1 if each.fails else 1 for each in self.fleet.generators]

    @property
    def outages(self) -> int:
        return math.prod(self.counts)

    @cached_property
    def _moves(self) -> Any:
        failing = (each for each in self.fleet.generators if each.fails)
        moves: list[Any] = [np.eye(1), *(_unit_moves(g, self.weather.step_hours) for g in failing)]
        return reduce(np.kron, moves)

    @cached_property
    def outage_shares(self) -> Floats:
        return long_run_shares(self._moves)

    @cached_property
    def chain(self) -> MarkovChain:
        if self.outages == 1:
            return self.weather
        residuals = self.weather.residual_gw.repeat(self.outages, axis=-1)
        moves = np.kron(self.weather.transitions, self._moves)
        return MarkovChain(residuals, moves, self.weather.step_hours)

    @cached_property
    def rows_gw(self) -> Floats:
        """The row of inputs in each state."""
        columns = columns_of(self.fleet)
        counts = [c.units + 1 if c.owner and c.owner.fails else 1 for c in columns]
        working: Ints = np.array(list(itertools.product(*map(range, counts))))
        found = np.empty(working.shape)
        for k, (column, count) in enumerate(zip(columns, counts, strict=True)):
            share = working[:, k] / column.units if count > 1 else 1 - column.outage_rate
            found[:, k] = column.gw * share
        return np.tile(found, (self.weather.state_count, 1))

    @property
    def available_gw(self) -> Floats:
        """(states, generators)."""
        return supply_from(self.fleet, self.rows_gw, 1.0).available

    def reader(self, width: int = 1, states: Any = slice(None)) -> tuple[Any, Any]:
        """A new `table_reader`, with a place for each of these states."""
        hours = self.weather.step_hours
        return table_reader(self.fleet, self.rows_gw[states] * hours, hours, width)
