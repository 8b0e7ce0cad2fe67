"""The definition of a step: equations (1) to (7) and Propositions 1 and 2.

Every quantity is GWh over one step. The last axis is the store, and any leading axes are a batch;
`surplus`, the paper's re(t), has just those. `compiled/physics.py` is this file, compiled.

It is written against the array API, so the arrays may be NumPy's, JAX's or torch's.
"""

import operator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, in_library, library_of
from .stores import Limits

# Keeps 0 / 0 at 0 where a share of nothing is taken in double precision.
TINY = 1e-300


class Step(NamedTuple):
    """What one step did."""

    levels: Floats  # s(t), after leakage
    rates: Floats  # r(t): deliverable energy added
    unserved: Floats
    spilled: Floats


def headroom(limits: Limits, levels: Floats) -> tuple[Floats, Floats]:
    """The most that each store can deliver, and draw, under (2) and (3)."""
    xp = library_of(levels)
    available = xp.minimum(limits.max_output, levels)
    room = xp.minimum(limits.max_input, (limits.capacity - levels) * (1 / limits.efficiency))
    return available, room


def dispatch(limits: Limits, levels: Floats, surplus: ArrayLike, log_values: Floats) -> Step:
    """The step that maximises (8) for marginal values v_i, given as logs (Proposition 2).

    If any of them is NaN, so are the levels and the rates.

    >>> from tideover.envs import Fleet, Store
    >>> limits = Fleet([Store("a", 10, 4, 4, 1), Store("b", 10, 4, 4, 1)]).limits()
    >>> dispatch(limits, np.array([9.0, 9.0]), -2.0, np.log([0.2, 0.9])).rates
    array([-3.,  1.])
    """
    xp, limits, levels, net, offers = _alike(limits, levels, surplus, log_values)
    bids = offers + xp.log(limits.efficiency)
    unranked = xp.isnan(offers)
    if xp is np and not np.count_nonzero(unranked):
        return merit_order(limits, levels, net, offers, bids, cross_charge=True)
    # Every comparison with NaN is false, so each store would act as if it went first.
    unranked = xp.any(unranked, axis=-1, keepdims=True)
    sound = xp.where(unranked, xp.full_like(offers, np.nan), xp.ones_like(offers))
    limits = limits._replace(retention=limits.retention * sound)
    step = merit_order(limits, levels, net, offers, bids, cross_charge=True)
    return step._replace(rates=step.rates * sound)


def power_floor(max_output: Floats, surplus: Floats) -> Floats:
    """The deficit beyond all the stores' output, which no policy serves, in the units given."""
    floor: Floats = np.maximum(-surplus - max_output.sum(axis=-1), 0)
    return floor


def merit_order(
    limits: Limits,
    levels: Floats,
    surplus: ArrayLike,
    offers: Floats,
    bids: Floats,
    cross_charge: bool = False,
) -> Step:
    """Discharge from the lowest offer up and charge from the highest bid down.

    Ties go to the earlier store. With `cross_charge`, a store also supplies any that bids
    above its offer, which is condition (9).
    """
    xp = library_of(levels)
    available, room = headroom(limits, levels)
    net = np.asarray(surplus, np.float64) if xp is np else in_library(xp, levels, surplus)[1]
    # What is wanted of each store, by demand and by higher bidders; what is on offer to it.
    on_offer = net[..., None] + _zeros_for(xp, available, offers, bids)
    wanted, count = -on_offer, available.shape[-1]

    def against(one: Any, rest: Any, beats: Any) -> tuple[Floats, Floats]:
        taken = wanted[rest] - beats(offers[one], offers[rest]) * available[one]
        left = on_offer[rest] - beats(bids[rest], bids[one]) * room[one]
        if cross_charge:
            taken = taken + (offers[rest] < bids[one]) * room[one]
            left = left + (offers[one] < bids[rest]) * available[one]
        return taken, left

    for k in range(count):
        # Store k loses ties to earlier stores, and wins them against later ones.
        one = (..., slice(k, k + 1))
        earlier = [against(one, (..., slice(k)), operator.lt)] if k else []
        later = [against(one, (..., slice(k + 1, count)), operator.le)] if k + 1 < count else []
        parts = zip(*earlier, (wanted[one], on_offer[one]), *later, strict=True)
        wanted, on_offer = (_joined(xp, side) for side in parts)
    discharge, charge = within(xp, wanted, available), within(xp, on_offer, room)
    return _settle(xp, limits, levels, net, (available, room), (discharge, charge))


def project(limits: Limits, levels: Floats, surplus: ArrayLike, rates: Floats) -> Step:
    """Turn any proposed rates into a feasible, greedy step (Proposition 1).

    The rates are clipped to (2) and (3). An imbalance (4) that remains first shrinks the flows
    that cause it, then grows the opposite ones, each store in proportion. So a feasible greedy
    step stays as it is, and store order plays no part.
    """
    xp, limits, levels, net, rates = _alike(limits, levels, surplus, rates)
    available, room = headroom(limits, levels)
    discharge = within(xp, -rates, available)
    charge = within(xp, rates * (1 / limits.efficiency), room)
    spare, delivered, drawn = net[..., None], _total(discharge), _total(charge)
    discharge = _rescale(xp, discharge, delivered, drawn - spare, available, -spare)
    charge = _rescale(xp, charge, drawn, delivered + spare, room, spare)
    return _settle(xp, limits, levels, net, (available, room), (discharge, charge))


def make_greedy(limits: Limits, levels: Floats, surplus: Floats, rates: Floats) -> Step:
    """Make a feasible schedule greedy; it then serves at least as much to every time.

    `surplus` and `rates`, like the fields of the result, have time as their first axis.
    Projecting each step against the levels actually reached is enough: a store only falls below
    its scheduled level by energy that went to serve demand earlier.
    """
    steps = []
    for surplus_now, rates_now in zip(surplus, rates, strict=True):
        steps.append(project(limits, levels, surplus_now, rates_now))
        levels = steps[-1].levels
    return Step(*map(np.stack, zip(*steps, strict=True)))


def _alike(limits: Limits, *arrays: Any) -> tuple[Any, Limits, Floats, Floats, Floats]:
    """The library that any of them is from, and then all of them in it."""
    xp = library_of(*arrays, *limits)
    levels, surplus, decision, *fleet = in_library(xp, *arrays, *limits)
    return xp, Limits(*fleet), levels, surplus, decision


def _zeros_for(xp: Any, *arrays: Floats) -> Any:
    if xp is np:
        return np.zeros(np.broadcast(*arrays).shape, order="F")
    return xp.zeros_like(sum(arrays))


def _joined(xp: Any, parts: tuple[Floats, ...]) -> Any:
    if xp is np:
        # Laid out a store at a time, which NumPy works on far faster than on short rows.
        return np.concatenate([part.T for part in parts]).T
    return xp.concat(parts, axis=-1)


def _rescale(
    xp: Any, flow: Floats, total: Floats, allowed: Floats, most: Floats, needed: Floats
) -> Any:
    """Shrink one side's flows to the total `allowed`, or grow them toward the total `needed`."""
    kept = _share(xp, allowed, total)
    unused = 1 - _share(xp, needed - total, _total(most) - total)
    return xp.where(needed > total, most - (most - flow) * unused, flow * kept)


def _share(xp: Any, amount: Floats, whole: Floats) -> Any:
    """From 0 to 1, with a finite and true gradient even where the whole is nothing."""
    least, one = float(xp.finfo(whole.dtype).smallest_normal) ** 0.4, xp.ones_like(whole)
    part = positive(xp, amount) / xp.where(whole > least, whole, one)
    return xp.where(amount > whole, one, part)


def _settle(
    xp: Any,
    limits: Limits,
    levels: Floats,
    surplus: Floats,
    most: tuple[Floats, Floats],
    flows: tuple[Floats, Floats],
) -> Step:
    (available, room), (discharge, charge) = most, flows
    rates = limits.efficiency * charge - discharge
    # From the limits and not from the flows, so that a served step gives exactly 0.
    unserved = positive(xp, -surplus - available.sum(axis=-1))
    spilled = positive(xp, surplus - room.sum(axis=-1))
    after = xp.minimum(levels + rates, limits.capacity) * limits.retention
    return Step(after, rates, unserved, spilled)


def positive(xp: Any, amount: Floats) -> Any:
    return xp.maximum(amount, 0.0 if xp is np else xp.zeros_like(amount))


def within(xp: Any, amount: Floats, most: Floats) -> Any:
    return xp.minimum(positive(xp, amount), most)


def _total(flows: Floats) -> Any:
    return flows.sum(axis=-1, keepdims=True)
