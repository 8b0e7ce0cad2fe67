"""A problem to solve: where its grid's points go, the work and memory they take, and its floors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.stores import Fleet, Limits
from ...fileio.errors import InputError
from ...policies.values.solved.cost_to_go import make_timetable, short_cycle
from ...policies.values.solved.system_chain import SystemChain
from ...traces.markov.chain import MarkovChain
from ...traces.trace import HOURS_PER_YEAR

_FEWEST_POINTS = 4
# The shares of the points that crowd toward empty and toward full.
_NEAR_EMPTY, _NEAR_FULL = 0.27, 0.3
_DURATION_POWER = 0.15
# Trades between stores follow the slopes between points, and a trade's small error bends those
# slopes. From about a hundred points within a step's flow, such errors grow instead of fading.
_MOST_POINTS_IN_A_MOVE = 40


def _move(limits: Limits) -> Floats:
    """The most that a level changes in a step, as a share of the capacity."""
    most = np.maximum(limits.max_output, limits.max_input * limits.efficiency)
    return np.clip(most / limits.capacity, 1e-6, 1.0)


def most_points(limits: Limits) -> Floats:
    """For each store, the most at which the iteration is stable. One store makes no trades."""
    most: Floats = np.floor(_MOST_POINTS_IN_A_MOVE / _move(limits))
    return most if len(most) > 1 else np.array([np.inf])


def share_out(limits: Limits, points: float) -> list[int]:
    """A count for each store, with about this product. Stores that last longer get more."""
    wanted = _move(limits) ** -_DURATION_POWER
    most, counts, free = most_points(limits), wanted.copy(), np.ones(len(wanted), bool)
    # What one store cannot take goes to the others.
    while free.any():
        counts[free] *= (points / counts.prod()) ** (1 / free.sum())
        if (counts <= most).all():
            break
        counts, free = np.minimum(counts, most), counts < most
    return [max(_FEWEST_POINTS, round(count)) for count in counts]


def make_axes(limits: Limits, counts: list[int]) -> list[Floats]:
    """Levels that crowd toward each end, where prices change within a few steps' flow."""
    axes = []
    for capacity, move, count in zip(limits.capacity, _move(limits), counts, strict=True):
        fine = (1 - np.cos(np.linspace(0, np.pi, 4001))) / 2
        low, high = np.log1p(fine / move), -np.log1p((1 - fine) / move)
        reach = (1 - _NEAR_EMPTY - _NEAR_FULL) * fine + _NEAR_EMPTY * low / low[-1]
        reach += _NEAR_FULL * (1 - high / high[0])
        axis = np.interp(np.linspace(0, reach[-1], count), reach, fine) * capacity
        axis[0], axis[-1] = 0.0, capacity
        axes.append(axis)
    return axes


def regridded(costs: Floats, old: list[Floats], new: list[Floats]) -> Floats:
    """Costs (states, points) on another grid, as a first guess."""
    from scipy.interpolate import PchipInterpolator

    shaped = costs.reshape(len(costs), *map(len, old))
    for i, (given, wanted) in enumerate(zip(old, new, strict=True)):
        shaped = PchipInterpolator(given, shaped, axis=i + 1)(wanted)
    return np.ascontiguousarray(shaped.reshape(len(costs), -1))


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
        return math.inf if self.system.fleet._has_running_costs else self.deficit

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
