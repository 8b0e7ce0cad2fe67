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

from ...compute.arrays import Floats, Ints
from ...compute.draws import uniform
from ...compute.jit import inlined, kernel
from ..model.generators import Generator

_PURPOSE = 3  # apart from the ensemble's draws
_SLOTS, _NOBODY, _LONGEST_WAIT = 1024, -1, 2.0**61
# The columns of `Outages.units`.
_NEXT, _DUE, _UP, _STATE, _GENERATOR, _PLACE = _COLUMNS = range(6)
_GAMMA, _MIX_1, _MIX_2 = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


class Outages(NamedTuple):
    """The first axis of `slots` and `units` is the block of lanes."""

    slots: NDArray[np.int32]  # the first unit that waits in each
    units: Ints  # a row for each unit of each lane
    waits: Floats  # for each generator, 1 / log(the chance of no change), when down and when up


def new_outages(
    generators: Sequence[Generator], step_hours: float, seed: int, streams: Ints, working: Floats
) -> Outages:
    """Outages for `streams`, of shape (blocks, lanes).

    `working` counts the units that work: (blocks, generators x lanes, and anything after). It is
    set here for step 0, and by `change_units` for each later step.
    """
    blocks, width = streams.shape
    failing = [k for k, generator in enumerate(generators) if generator.fails]
    counts = [generators[k].units for k in failing]
    owners = np.repeat(np.array(failing, np.int64), counts)
    numbers = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts).astype(int)
    names = np.array([_digest(generator.name) for generator in generators], np.int64)
    keys = uniform(seed, _PURPOSE, names[owners, None], numbers[:, None], streams[:, None])
    units = np.zeros((blocks, len(owners), width, len(_COLUMNS)), np.int64)
    units[..., _STATE] = keys * 2.0**53
    units[..., _GENERATOR] = owners[:, None]
    units[..., _PLACE] = owners[:, None] * width + np.arange(width)

    waits = np.zeros((len(generators), 2))
    for k in failing:
        chances = np.maximum(generators[k].transition_chances(step_hours)[::-1], 1e-300)
        waits[k] = 1 / np.log1p(-chances)
    steady = [generator.units * (generator.forced_outage_rate == 0) for generator in generators]
    working[:, : len(generators) * width] = np.repeat(steady, width)
    slots = np.full((blocks, _SLOTS), _NOBODY, np.int32)
    outages = Outages(slots, units.reshape(blocks, len(owners) * width, len(_COLUMNS)), waits)
    if failing:
        _begin(outages, np.array([each.forced_outage_rate for each in generators]), working)
    return outages


def redraw_outages(outages: Outages, block: int, step: int, seed: int) -> None:
    """A block's units stay as they are at this step, and have other changes to come."""
    units = outages.units[block]
    units[:, _STATE] = uniform(seed, _PURPOSE, np.arange(len(units))) * 2.0**53
    outages.slots[block] = _NOBODY
    _queue_all(outages, block, step)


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
    wait = math.log(_draw(unit)) * waits[unit[_GENERATOR], unit[_UP]]
    return step + 1 + int(min(wait, _LONGEST_WAIT))


@inlined
def _queue(slots: NDArray[np.int32], unit: Ints, number: int) -> None:
    slot = unit[_DUE] & (_SLOTS - 1)
    unit[_NEXT], slots[slot] = slots[slot], number


@kernel
def _begin(outages: Outages, outage_rates: Floats, working: Floats) -> None:
    for block in range(len(outages.units)):
        for number in range(outages.units.shape[1]):
            unit = outages.units[block, number]
            unit[_UP] = _draw(unit) > outage_rates[unit[_GENERATOR]]
            working[block, unit[_PLACE]] += unit[_UP]
            unit[_DUE] = _next_change(unit, outages.waits, 0)
            _queue(outages.slots[block], unit, number)


@kernel
def _queue_all(outages: Outages, block: int, step: int) -> None:
    for number in range(outages.units.shape[1]):
        unit = outages.units[block, number]
        unit[_DUE] = _next_change(unit, outages.waits, step)
        _queue(outages.slots[block], unit, number)


@inlined
def change_units(outages: Outages, block: int, step: int, working: Floats) -> None:
    """Move on to this step from the one before. `working` is the block's own row."""
    slots, slot = outages.slots[block], step & (_SLOTS - 1)
    number, slots[slot] = slots[slot], _NOBODY
    while number != _NOBODY:
        unit = outages.units[block, number]
        following = unit[_NEXT]
        if unit[_DUE] == step:
            unit[_UP] = 1 - unit[_UP]
            working[unit[_PLACE]] += 2 * unit[_UP] - 1
            unit[_DUE] = _next_change(unit, outages.waits, step)
        _queue(slots, unit, number)
        number = following
