"""A problem's size: the work and the memory that each grid would take."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...envs.model.stores import Fleet, Limits
from ...fileio.errors import InputError
from ...policies.values.solved.system_chain import SystemChain
from ...policies.values.solved.timetable import make_timetable, short_cycle
from ...traces.markov.chain import MarkovChain
from ...traces.trace import HOURS_PER_YEAR
from .spacing import most_points, share_out

MOST_STORES = 3
# By number of stores. Work is counted in backups of one point with two stores, about 80 ns each.
_FIRST_POINTS = (16, 64, 216)
_BACKUP_WORK = (0.5, 1.0, 2.0)
_SIMULATION_WORK, _STEP_WORK, _GENERATOR_WORK = 11.0, 200.0, 0.5
# A large store's costs change a great deal within a month, and blending snapshots that far apart
# widens the bounds more than a coarse grid does. So fewer than the first are a last resort.
_FEWEST_SNAPSHOTS = (48, 24, 12)
_MOST_SNAPSHOTS, _COSTS_WANTED = 96, 3e7
_BASE_GB = 0.5
_POINTS_EACH = 16


def in_gb(size: float) -> str:
    return f"{size:,.{int(size < 100)}f} GB" if size < 1e15 else f"{size:.1e} GB"


@dataclass(frozen=True)
class Problem:
    """A fleet on Markov weather. `counts`, everywhere, is the grid's points for each store."""

    system: SystemChain
    fewest_snapshots: int = _FEWEST_SNAPSHOTS[0]

    @classmethod
    def of(cls, fleet: Fleet, weather: MarkovChain) -> Problem:
        return cls(SystemChain(fleet, weather))

    @property
    def chain(self) -> MarkovChain:
        """Of the weather and the outages together."""
        return self.system.chain

    @cached_property
    def limits(self) -> Limits:
        return self.system.fleet.store_limits(self.chain.step_hours)

    def fitted_into(self, memory_gb: float, counts: list[int] | None) -> Problem:
        """With fewer snapshots, if this grid, or one finer than the first, needs that to fit."""
        counts = counts or share_out(self.limits, 3 * math.prod(self.first_counts))
        choices = [replace(self, fewest_snapshots=count) for count in _FEWEST_SNAPSHOTS]
        return next((each for each in choices if each.memory_gb(counts) <= memory_gb), choices[-1])

    @property
    def stores(self) -> int:
        return len(self.limits.capacity)

    @property
    def first_counts(self) -> list[int]:
        return share_out(self.limits, _FIRST_POINTS[self.stores - 1])

    @property
    def filling_periods(self) -> int:
        """The periods that the slowest store takes to fill or to empty."""
        limits = self.limits
        rates = np.minimum(limits.max_output, limits.max_input * limits.efficiency)
        steps = float((limits.capacity / np.where(rates > 0, rates, limits.max_output)).max())
        return math.ceil(min(max(steps, 24), 10_000) / self.chain.period_steps)

    def snapshots(self, counts: list[int]) -> int:
        chain, steps = self.chain, short_cycle(self.chain)
        rows = _COSTS_WANTED / (chain.state_count * math.prod(map(float, counts)))
        if chain.seasons == 1 and chain.cycle_steps <= max(rows, self.fewest_snapshots * steps):
            return 1
        count = int(np.clip(rows / steps, self.fewest_snapshots, _MOST_SNAPSHOTS))
        # Costs bend where a season ends, so that is where snapshots should fall.
        count -= count % chain.seasons if count > chain.seasons else 0
        return min(chain.period_steps // steps, count)

    @cached_property
    def _moves(self) -> float:
        """The mean number of states that can follow one."""
        return float(np.count_nonzero(self.chain.matrices, axis=-1).mean())

    @property
    def _backup_work(self) -> float:
        generators = len(self.system.fleet.generators)
        return _BACKUP_WORK[self.stores - 1] * (1 + _GENERATOR_WORK * generators)

    def period_work(self, counts: list[int]) -> float:
        each = self._backup_work + self._moves / 400
        step = _STEP_WORK + each * self.chain.state_count * math.prod(counts)
        return step * self.chain.period_steps

    def simulation_work(self, steps: float) -> float:
        return steps * _SIMULATION_WORK * self._backup_work

    def memory_gb(self, counts: list[int]) -> float:
        chain, snapshots = self.chain, self.snapshots(counts)
        steps = make_timetable(chain, snapshots).steps
        rows = snapshots * steps
        # The bounds need a row's mean under each matrix that is used near it.
        seasons, cycle = chain.transitions.shape[:2]
        matrices = seasons if cycle <= steps else cycle // steps
        extra = 0 if matrices == 1 else rows + 2 * (matrices + snapshots) * steps
        numbers = 2 * rows + (self.stores + 1) * (2 * rows + 2 * extra) + 16
        return _BASE_GB + 4e-9 * numbers * chain.state_count * math.prod(map(float, counts))

    def check_stores(self) -> None:
        if self.stores > MOST_STORES:
            # Past a hundred stores the figure would overflow, and says enough already.
            needed = self.memory_gb([_POINTS_EACH] * min(self.stores, 100))
            raise InputError(
                f"solve takes 1 to {MOST_STORES} stores, and this fleet has {self.stores:,}. Each "
                f"store multiplies the time and the memory: just {_POINTS_EACH} levels of each "
                f"would need {in_gb(needed)}. Merge like stores, or use "
                "`tideover train --method marginal`."
            )

    def check_memory(self, counts: list[int], memory_gb: float) -> None:
        if (needed := self.memory_gb(counts)) > memory_gb:
            raise InputError(
                f"A grid of {' x '.join(map(str, counts))} levels in {self.chain.state_count:,} "
                f"weather states needs {in_gb(needed)} of memory, and {memory_gb:g} GB is "
                "allowed. Use fewer points or states, or raise --memory-gb."
            )

    def check_fineness(self, counts: list[int]) -> None:
        if (counts > (most := most_points(self.limits))).any():
            raise InputError(
                f"A grid of {' x '.join(map(str, counts))} levels is too fine to be stable, since "
                "a store would cross so many in one step. Give points of at most "
                f"{' x '.join(f'{count:.0f}' for count in most)}."
            )

    def _yearly_beyond(self, power: float) -> float:
        """The cost in GWh of the deficit beyond this power, with any generators to meet it."""
        chain, system = self.chain, self.system
        beyond, running = np.maximum(-chain.period_gw - power, 0.0), 0.0
        for k in np.argsort(system.fleet.prices):
            given = np.minimum(beyond, system.available_gw[:, k])
            beyond, running = beyond - given, running + system.fleet.prices[k] * given
        return float(
            (chain.shares * (beyond + running)).sum() / chain.period_steps * HOURS_PER_YEAR
        )

    @cached_property
    def power_floor(self) -> float:
        """GWh a year of deficit beyond all the stores' output."""
        return self._yearly_beyond(self.limits.max_output.sum() / self.chain.step_hours)

    @cached_property
    def deficit(self) -> float:
        """GWh a year with no stores."""
        return self._yearly_beyond(0.0)

    @property
    def ceiling(self) -> float:
        """No policy does worse than no stores, unless it can burn fuel to fill them."""
        return math.inf if self.system.fleet.prices.any() else self.deficit

    @cached_property
    def energy_floor(self) -> float:
        """GWh a year of deficit beyond all that the stores could return, were they endless."""
        if not self.system.fleet.stores_alone:  # it has more ways to fill them
            return 0.0
        chain, limits = self.chain, self.limits
        surplus, returned = np.maximum(chain.period_gw, 0.0), 0.0
        for store in np.argsort(-limits.efficiency):
            drawn = np.minimum(surplus, limits.max_input[store] / chain.step_hours)
            returned += limits.efficiency[store] * float((chain.shares * drawn).sum())
            surplus = surplus - drawn
        return max(self.deficit - returned / chain.period_steps * HOURS_PER_YEAR, 0.0)
