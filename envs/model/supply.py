"""The step with generators and inflow. `compiled/supply.py` is this file, compiled.

Inflow arrives first, and what would overflow joins the surplus. Then the generators' output is
found, and joins it too. What is left is the stores' own step, from `physics.py`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, in_library, library_of
from .physics import Step, dispatch, headroom, positive, project, within
from .stores import Limits

# Less than this share of a step's flows is rounding, and starts no generator.
ROUNDING_SHARE = 1e-12


class Supply(NamedTuple):
    """What a step has beside its stores and its residual, in GWh."""

    available: Floats  # from each generator
    log_prices: Floats  # `Fleet.log_prices`
    inflow: Floats  # to each store, as deliverable energy


class SystemStep(NamedTuple):
    """What one step did. Each level rises by its inflow and its rate, less its water spilled."""

    levels: Floats  # after leakage
    rates: Floats  # deliverable energy added; overflow that is delivered counts against it
    unserved: Floats
    spilled: Floats  # of the surplus
    generated: Floats  # by each generator
    water_spilled: Floats  # from each store


class Arrival(NamedTuple):
    """The stores once the inflow has arrived."""

    limits: Limits  # less the output that the overflow takes up
    levels: Floats
    overflow: Floats  # what does not fit, as far as the store's output can deliver it
    excess: Floats  # all that does not fit


def receive(limits: Limits, levels: Floats, inflow: Floats) -> Arrival:
    xp, filled = library_of(levels), levels + inflow
    excess = positive(xp, filled - limits.capacity)
    overflow = xp.minimum(excess, limits.max_output)
    left = limits._replace(max_output=limits.max_output - overflow)
    return Arrival(left, xp.minimum(filled, limits.capacity), overflow, excess)


def dispatch_system(
    limits: Limits, supply: Supply, levels: Floats, surplus: ArrayLike, log_values: Floats
) -> SystemStep:
    """As `dispatch`, with each generator as one more offer, at its price.

    It serves demand before any store whose v_i is higher, and charges any whose eta_i v_i is.

    >>> from tideover.envs import Fleet, Store
    >>> limits = Fleet([Store("a", 10, 4, 4, 1)]).limits()
    >>> gas = Supply(available=np.array([3.0]), log_prices=np.log([0.1]), inflow=np.zeros(1))
    >>> step = dispatch_system(limits, gas, np.array([5.0]), -2.0, np.log([0.5]))
    >>> step.generated, step.rates
    (array([3.]), array([1.]))
    """
    xp, supply, stores, free, offers = _arrived(limits, supply, levels, surplus, log_values)
    available, room = (each[..., None, :] for each in headroom(stores.limits, stores.levels))
    prices, bids = supply.log_prices[..., None], offers + xp.log(stores.limits.efficiency)
    taken = (prices < bids[..., None, :]) * room - (offers[..., None, :] <= prices) * available
    wanted = taken.sum(axis=-1) - free[..., None] - _cheaper(xp, supply)
    generation = within(xp, wanted, supply.available).sum(axis=-1)
    step = dispatch(stores.limits, stores.levels, free + generation, offers)
    return _settle(xp, supply, stores, free, step)


def project_system(
    limits: Limits, supply: Supply, levels: Floats, surplus: ArrayLike, rates: Floats
) -> SystemStep:
    """As `project`, after the generators have made up what the proposed rates leave short.

    The rates are for what the stores hold once the inflow has arrived. Overflow comes on top.
    """
    xp, supply, stores, free, rates = _arrived(limits, supply, levels, surplus, rates)
    available, room = headroom(stores.limits, stores.levels)
    drawn = within(xp, rates / stores.limits.efficiency, room) - within(xp, -rates, available)
    generation = within(xp, drawn.sum(axis=-1) - free, supply.available.sum(axis=-1))
    step = project(stores.limits, stores.levels, free + generation, rates)
    return _settle(xp, supply, stores, free, step)


def _arrived(
    limits: Limits, supply: Supply, *arrays: Any
) -> tuple[Any, Supply, Arrival, Floats, Floats]:
    """The arrays' library, the supply, the stores, all that costs nothing, and the decision."""
    xp = library_of(*arrays, *supply, *limits)
    levels, surplus, decision, *rest = in_library(xp, *arrays, *supply, *limits)
    supply, limits = Supply(*rest[: len(supply)]), Limits(*rest[len(supply) :])
    stores = receive(limits, levels, supply.inflow)
    return xp, supply, stores, surplus + stores.overflow.sum(axis=-1), decision


def _cheaper(xp: Any, supply: Supply) -> Any:
    """For each generator, what those before it can give. Ties go to the earlier."""
    own, other = supply.log_prices[..., None], supply.log_prices[..., None, :]
    earlier = in_library(xp, own, np.tri(own.shape[-2], k=-1))[1] > 0
    before = (other < own) | ((other == own) & earlier)
    return (before * supply.available[..., None, :]).sum(axis=-1)


def _settle(xp: Any, supply: Supply, stores: Arrival, free: Floats, step: Step) -> SystemStep:
    """The generators cover what the stores' flows leave, from the cheapest up."""
    available, room = headroom(stores.limits, stores.levels)
    drawn = xp.where(step.rates > 0, step.rates / stores.limits.efficiency, step.rates)
    rounding = ROUNDING_SHARE * (xp.abs(drawn).sum(axis=-1) + xp.abs(free))
    wanted = (drawn.sum(axis=-1) - free)[..., None] - _cheaper(xp, supply)
    generated = (wanted > rounding[..., None]) * within(xp, wanted, supply.available)
    unserved = positive(xp, -(free + supply.available.sum(axis=-1)) - available.sum(axis=-1))
    # Water is let go before any of the surplus is.
    spilled, offered = positive(xp, free - room.sum(axis=-1)), stores.overflow.sum(axis=-1)
    unused = xp.minimum(spilled, offered)
    share = unused / xp.where(offered > 0, offered, xp.ones_like(offered))
    delivered = stores.overflow * (1 - share[..., None])
    rates, wasted = step.rates - delivered, stores.excess - delivered
    return SystemStep(step.levels, rates, unserved, spilled - unused, generated, wasted)
