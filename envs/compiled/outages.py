"""Units that fail and are repaired, each a two-state Markov chain that starts in its long run.

A unit's history depends on the seed, the stream, its generator's name and its own number, and on
nothing else. So every policy meets the same outages, and so does a fleet with other members.

Only the changes are drawn. Each unit waits in the slot of a ring for the step of its next one.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Flags, Floats, Ints
from ...compute.draws import uniform
from ...compute.jit import inlined, kernel
from ..model.inputs import InputColumn

_PURPOSE = 3  # apart from the ensemble's draws
_SLOTS_FOR_A_UNIT, _MOST_SLOTS, _NOBODY, _LONGEST_WAIT = 64, 1024, -1, 2.0**61
# The last axis of `Outages.units`.
_NEXT, _DUE, _UP, _STATE, _COLUMN, _LANE = _FIELDS = range(6)
_GAMMA, _MIX_1, _MIX_2 = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


class Outages(NamedTuple):
    """Lanes that always step together share a ring. An env's episode has one of its own."""

    working: Floats  # (columns, lanes): how many units work
    slots: NDArray[np.int32]  # (slots, rings): the first unit that waits in each
    steps: Ints  # that each ring has reached
    units: Ints  # (rings, the units of all its lanes, fields)
    waits: Floats  # for each column, 1 / log(the chance of no change), when down and when up

    def of_lanes(self, lanes: Ints) -> "Outages":
        """A copy of some lanes, each with a ring of its own. They meet the same outages."""
        working, slots = self.working.take(lanes, axis=1), self.slots.take(lanes, axis=1)
        return Outages(working, slots, self.steps[lanes], self.units[lanes], self.waits)

    def put(self, lanes: Ints, other: "Outages") -> None:
        """Let these lanes go on from where the other's lanes are."""
        self.working[:, lanes], self.slots[:, lanes] = other.working, other.slots
        self.steps[lanes], self.units[lanes] = other.steps, other.units

    def redraw(self, ring: int, seed: int) -> None:
        """Its units stay as they are in this step, and have other changes to come."""
        if self.units.size:
            draws = uniform(seed, _PURPOSE, np.arange(self.units.shape[1]))
            self.units[ring, :, _STATE], self.slots[:, ring] = draws * 2.0**53, _NOBODY
            _queue_all(self, ring)


def new_outages(
    columns: Sequence[InputColumn], step_hours: float, seed: int, streams: Ints
) -> Outages:
    """At step 0. `streams` is (rings, the lanes of each)."""
    rings, lanes = streams.shape
    failing = {k: each.owner for k, each in enumerate(columns) if each.owner and each.owner.fails}
    counts = [owner.units for owner in failing.values()]
    units = np.zeros((rings, sum(counts), lanes, len(_FIELDS)), np.int64)
    # A unit is also met on each turn of the ring before its change is due, so rings are long.
    slots = min(2 ** (_SLOTS_FOR_A_UNIT * sum(counts) * lanes).bit_length(), _MOST_SLOTS)
    steady = np.array([each.units * (each.outage_rate == 0) for each in columns], np.float64)
    outages = Outages(
        working=np.repeat(steady[:, None], streams.size, axis=1),
        slots=np.full((slots, rings), _NOBODY, np.int32),
        steps=np.zeros(rings, np.int64),
        units=units.reshape(rings, sum(counts) * lanes, len(_FIELDS)),
        waits=np.zeros((len(columns), 2)),
    )
    if failing:
        names = np.repeat([_digest(owner.name) for owner in failing.values()], counts)
        numbers = np.concatenate([np.arange(count) for count in counts])
        keys = uniform(seed, _PURPOSE, names[:, None], numbers[:, None], streams[:, None])
        units[..., _STATE], units[..., _LANE] = keys * 2.0**53, np.arange(lanes)
        units[..., _COLUMN] = np.repeat(list(failing), counts)[:, None]
        for k, owner in failing.items():
            chances = np.maximum(owner.transition_chances(step_hours)[::-1], 1e-300)
            outages.waits[k] = 1 / np.log1p(-chances)
        _begin(outages, np.array([each.outage_rate for each in columns], np.float64), lanes)
    return outages


def _digest(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:7])


@inlined
def _draw(unit: Ints) -> float:
    """The unit's next number, above 0 and at most 1, by SplitMix64."""
    word = np.uint64(unit[_STATE]) + _GAMMA
    unit[_STATE] = np.int64(word)
    word = (word ^ (word >> np.uint64(30))) * _MIX_1
    word = (word ^ (word >> np.uint64(27))) * _MIX_2
    return float(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11)) + 1) * 2.0**-53


@inlined
def _next_change(unit: Ints, waits: Floats, step: int) -> int:
    wait = math.log(_draw(unit)) * waits[unit[_COLUMN], unit[_UP]]
    return step + 1 + int(min(wait, _LONGEST_WAIT))


@inlined
def _queue(slots: NDArray[np.int32], ring: int, unit: Ints, number: int) -> None:
    slot = unit[_DUE] & (len(slots) - 1)
    unit[_NEXT], slots[slot, ring] = slots[slot, ring], number


@kernel
def _begin(outages: Outages, outage_rates: Floats, lanes: int) -> None:
    for ring in range(len(outages.units)):
        for number in range(outages.units.shape[1]):
            unit = outages.units[ring, number]
            unit[_UP] = _draw(unit) > outage_rates[unit[_COLUMN]]
            outages.working[unit[_COLUMN], ring * lanes + unit[_LANE]] += unit[_UP]
            unit[_DUE] = _next_change(unit, outages.waits, 0)
            _queue(outages.slots, ring, unit, number)


@kernel
def _queue_all(outages: Outages, ring: int) -> None:
    for number in range(outages.units.shape[1]):
        unit = outages.units[ring, number]
        unit[_DUE] = _next_change(unit, outages.waits, outages.steps[ring])
        _queue(outages.slots, ring, unit, number)


@inlined
def turn_ring(outages: Outages, ring: int, first_lane: int) -> None:
    """Let the units of a ring fail or return, for its next step."""
    step = outages.steps[ring] = outages.steps[ring] + 1
    slots, slot = outages.slots, step & (len(outages.slots) - 1)
    number, slots[slot, ring] = slots[slot, ring], _NOBODY
    while number != _NOBODY:
        unit = outages.units[ring, number]
        following = unit[_NEXT]
        if unit[_DUE] == step:
            unit[_UP] = 1 - unit[_UP]
            outages.working[unit[_COLUMN], first_lane + unit[_LANE]] += 2 * unit[_UP] - 1
            unit[_DUE] = _next_change(unit, outages.waits, step)
        _queue(slots, ring, unit, number)
        number = following


@kernel
def turn_live_rings(outages: Outages, live: Flags) -> None:
    """For episodes whose step is otherwise NumPy's."""
    for env in range(len(live)):
        if live[env]:
            turn_ring(outages, env, env)
