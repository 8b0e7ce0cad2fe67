"""The compiled form of `envs/model/exact_step.py`. The caller supplies the values in between."""

from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, maximum, minimum, stack_bank
from .physics import Work, dispatch, headroom


@inlined
def reached(work: Work, levels: Bank) -> None:
    """The levels that the flows lead to, before any leakage."""
    for i in range(len(levels)):
        levels[i] = work.levels[i] + work.efficiency[i] * work.charge[i] - work.discharge[i]


@inlined
def redispatch(work: Work, surplus: Pack, share: float) -> None:
    """Set the flows anew from the offers. Each stays within this share of its range of the last."""
    forced, left = stack_bank(work.levels, 0), surplus
    for i in range(len(forced)):
        rate = work.efficiency[i] * work.charge[i] - work.discharge[i]
        least, most = 0.0 - work.available[i], work.efficiency[i] * work.room[i]
        reach = share * (most - least)
        low, high = maximum(rate - reach, least), minimum(rate + reach, most)
        forced[i] = minimum(maximum(low, 0.0), high)
        left -= maximum(forced[i], 0.0) * work.per_efficiency[i] + minimum(forced[i], 0.0)
        work.available[i] = forced[i] - low
        work.room[i] = (high - forced[i]) * work.per_efficiency[i]
    dispatch(work, left)
    headroom(work)
    for i in range(len(forced)):
        charge = work.charge[i] + maximum(forced[i], 0.0) * work.per_efficiency[i]
        work.charge[i] = minimum(charge, work.room[i])
        work.discharge[i] = minimum(work.discharge[i] - minimum(forced[i], 0.0), work.available[i])
