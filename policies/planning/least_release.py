"""A store's least release, in a linear programme.

A store that has run dry owes nothing, so the rule is not convex. Once the steps in which it is dry
are chosen, the rest is linear. Leaving that choice open gives a bound.
"""

import math
import time

import numpy as np

from ...compute.arrays import Flags, Floats, Ints
from ...envs.model.stores import Limits
from .programmes import Builder, StorageBlocks

# Branching is tried only on programmes this small, and for so many nodes.
_MOST_CHOICES, _MOST_COLUMNS, _MOST_NODES = 1000, 50_000, 2000


def levels_before(limits: Limits, start: Floats, changes: Floats, charged: Floats) -> Floats:
    """The levels before each step and after the last, for stores that spill only when full.

    Each step first brings one of `changes`, as far as there is water, and then `charged`.
    """
    levels = np.empty((len(changes) + 1, len(start)))
    for i, (level, capacity, kept) in enumerate(
        zip(start.tolist(), limits.capacity.tolist(), limits.retention.tolist(), strict=True)
    ):
        own, added = [level], float(charged[i])
        for change in changes[:, i].tolist():
            own.append(min(max(own[-1] + change, 0.0) + added, capacity) * kept)
        levels[:, i] = own
    return levels


def dry_choices(limits: Limits, start: Floats, inflow: Floats, least: Floats) -> list[Flags]:
    """The steps in which a store that gives only its least release cannot make it.

    First it is never charged, and then, if that differs, it always is. Only the first is sure to
    be possible.
    """
    never, always = (
        levels_before(limits, start, inflow - least, charged)[:-1] + inflow < least
        for charged in (0 * least, limits.efficiency * limits.max_input)
    )
    return [never] if np.array_equal(never, always) else [never, always]


def add_when_dry(
    lp: Builder, blocks: StorageBlocks, inflow: Floats, least: Floats, dry: Flags
) -> Ints:
    """Each store gives all that it has where it is `dry`, and elsewhere at least its least.

    Returns the new rows, by step.
    """
    own, (_, discharge, levels) = least > 0, blocks.flows
    rows = lp.rows(-np.inf, -np.where(dry, inflow, least)[:, own] / blocks.unit)
    lp.add(rows, discharge[:, own], -1.0)
    later = dry[1:, own]
    lp.add(rows[1:][later], levels[:-1, own][later])
    return rows


def add_choice_of_dry(
    lp: Builder, blocks: StorageBlocks, limits: Limits, start: Floats, inflow: Floats, least: Floats
) -> tuple[Ints, Ints]:
    """The same, with a column that is 1 for dry. Returns the rows by step, and those columns."""
    own, unit, (_, discharge, levels) = least > 0, blocks.unit, blocks.flows
    highest = levels_before(limits, start, inflow - least, limits.efficiency * limits.max_input)
    lacking, spare = np.maximum([least - inflow, highest[:-1] + inflow - least], 0)[..., own] / unit
    arriving = inflow[:, own] / unit
    arriving[0] += start[own] / unit
    dry = lp.columns(lacking > 0)
    enough = lp.rows(-np.inf, np.broadcast_to(-least[own] / unit, dry.shape))
    emptied = lp.rows(-np.inf, spare - arriving)
    lp.add(np.array([enough, emptied]), discharge[:, own], -1.0)
    lp.add(enough, dry, -lacking)
    lp.add(emptied, dry, spare)
    lp.add(emptied[1:], levels[:-1, own])
    return np.hstack([enough, emptied]), dry


def branch(lp: Builder, choices: Ints, gap: float, deadline: float) -> tuple[float, Flags | None]:
    """A bound with each of these columns at 0 or 1, and the best such choice that was found."""
    if lp.column_data[0, choices].sum() > _MOST_CHOICES or lp.column_data.shape[1] > _MOST_COLUMNS:
        return 0.0, None
    highs, places = lp.solver(), choices.ravel().astype(np.int32)
    highs.changeColsIntegrality(len(places), places, np.ones(len(places), np.uint8))
    options = {"mip_rel_gap": gap, "mip_abs_gap": 0.0, "mip_max_nodes": _MOST_NODES}
    for key, value in (options | {"time_limit": max(deadline - time.time(), 0.0)}).items():
        highs.setOptionValue(key, value)
    highs.run()
    lower, found = highs.getInfo().mip_dual_bound, highs.getSolution()
    chosen = np.array(found.col_value)[choices] > 0.5 if found.value_valid else None
    return lower if math.isfinite(lower) else 0.0, chosen
