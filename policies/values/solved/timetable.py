"""The times at which a cost-to-go is kept: every step of a day, at some points of the year."""

import math
from typing import NamedTuple

import numpy as np

from ....compute.arrays import Floats, Ints
from ....compute.jit import inlined, kernel
from ....traces.markov.chain import ORIGIN_HOURS, YEAR_HOURS, MarkovChain


class Timetable(NamedTuple):
    """Row `snapshot * steps + step` is for that step of the short cycle, near that snapshot.

    The snapshots are evenly spread over `outer_hours`, and times between two blend them.
    """

    snapshots: int
    steps: int
    step_hours: float
    outer_hours: float


def short_cycle(chain: MarkovChain) -> int:
    """The number of steps in a snapshot. A long cycle with no seasons is cut into days."""
    if chain.seasons > 1:
        return chain.cycle_steps
    return math.gcd(chain.cycle_steps, max(round(24 / chain.step_hours), 1))


def make_timetable(chain: MarkovChain, snapshots: int) -> Timetable:
    """With one snapshot, it holds every step of the cycle."""
    steps = chain.cycle_steps if snapshots == 1 else short_cycle(chain)
    outer_hours = YEAR_HOURS if chain.seasons > 1 else chain.cycle_steps * chain.step_hours
    return Timetable(int(snapshots), steps, chain.step_hours, outer_hours)


def steps_of_rows(chain: MarkovChain, timetable: Timetable) -> Ints:
    """The step of the chain's period that each row stands for."""
    period, steps = chain.period_steps, timetable.steps
    firsts = np.arange(timetable.snapshots) * period // timetable.snapshots - steps // 2
    found: Ints = (firsts[:, None] + (np.arange(steps) - firsts[:, None]) % steps) % period
    return found.ravel()


@inlined
def rows_at(timetable: Timetable, clock_hours: float) -> tuple[int, int, float]:
    """The two rows that hold at a time, and the share of the second."""
    snapshots, steps, since = timetable.snapshots, timetable.steps, clock_hours - ORIGIN_HOURS
    step = math.floor(since / timetable.step_hours + 1e-3) % steps
    if snapshots == 1:
        return step, step, 0.0
    turns = since / timetable.outer_hours
    place = (turns - math.floor(turns)) * snapshots
    first = min(int(place), snapshots - 1)
    return first * steps + step, (first + 1) % snapshots * steps + step, place - first


@kernel
def _fill_rows(timetable: Timetable, clock_hours: Floats, rows: Ints, shares: Floats) -> None:
    for k in range(len(clock_hours)):
        rows[k, 0], rows[k, 1], shares[k] = rows_at(timetable, clock_hours[k])


def rows_through(timetable: Timetable, clock_hours: Floats) -> tuple[Ints, Floats]:
    """`rows_at` for many times: (times, 2) and (times,)."""
    rows, shares = np.empty((len(clock_hours), 2), np.int64), np.empty(len(clock_hours))
    _fill_rows(timetable, np.array(clock_hours, np.float64), rows, shares)
    return rows, shares
