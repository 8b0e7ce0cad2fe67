"""The definition of a step. `compiled/physics.py` is this file, compiled.

The stores' own step is the paper's: merit-order dispatch (its Proposition 2), or the projection of
proposed rates (Proposition 1). In a larger system, inflow arrives first, and what would overflow
joins the surplus. Then the generators' output is found, and joins it too. What is left is the
stores' own step.

Must-run output and a least release join the surplus as well. A store with a running cost offers at
its value plus that cost, and offers its overflow at the cost alone, as a generator would.
Where lines join regions, `regional.py` shares out the flows, and each region has a price.

Every quantity is GWh over one step. The last axis is the store, and any leading axes are a batch;
`surplus`, the paper's re(t), has just those. The arrays may be NumPy's, JAX's or torch's.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, in_library, library_of, positive, share_of, within
from .actions import ActionMode
from .regional import Grid, cover, flows_as_proposed, flows_by_price, shortfall
from .stores import Limits

# Keeps 0 / 0 at 0 where a share of nothing is taken in double precision.
TINY = 1e-300
# Less than this share of a step's flows is rounding, and starts no generator.
ROUNDING_SHARE = 1e-12
# A flow or a level is at a limit if it is this close, as a share of what its asset can give.
AT_LIMIT = 1e-9
# In place of a fixed price, where the marginal stores set it.
BY_STORES = -1.0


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
    return _dispatch(xp, limits, levels, net, offers, offers + xp.log(limits.efficiency))


def _dispatch(
    xp: Any, limits: Limits, levels: Floats, net: Floats, offers: Floats, bids: Floats
) -> Step:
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
    kept = share_of(xp, allowed, total)
    unused = 1 - share_of(xp, needed - total, _total(most) - total)
    return xp.where(needed > total, most - (most - flow) * unused, flow * kept)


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


def _total(flows: Floats) -> Any:
    return flows.sum(axis=-1, keepdims=True)


class Supply(NamedTuple):
    """What a step has beside its stores and its residual, in GWh."""

    available: Floats  # from each generator
    log_prices: Floats  # `Fleet.log_prices`
    inflow: Floats  # to each store, as deliverable energy


class TermedSupply(NamedTuple):
    """A `Supply`, for a fleet that has regions, any minimum, or a store with a running cost."""

    available: Floats
    log_prices: Floats
    inflow: Floats
    must_run: Floats  # of each generator, if it is available
    least_release: Floats  # of each store, as are the rest
    burns: Floats  # 1 if its overflow is an offer, and 0 if that is free
    store_prices: Floats
    log_store_prices: Floats
    grid: Grid | None = None


AnySupply = Supply | TermedSupply


def grid_in(supply: AnySupply | None) -> Grid | None:
    return supply.grid if isinstance(supply, TermedSupply) else None


def supply_map(change: Callable[[Any], Any], supply: AnySupply) -> AnySupply:
    """The supply with each of its arrays changed."""
    if isinstance(supply, Supply):
        return Supply(*map(change, supply))
    grid = supply.grid and Grid(supply.grid.network, *map(change, supply.grid[1:]))
    return TermedSupply(*map(change, supply[:-1]))._replace(grid=grid)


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
    overflow: Floats  # the excess, as far as the store's output can deliver it
    excess: Floats  # all that must leave: what does not fit, or the least release if that is more


def receive(limits: Limits, levels: Floats, supply: AnySupply | None) -> Arrival:
    xp, filled = library_of(levels), levels if supply is None else levels + supply.inflow
    excess, kept = positive(xp, filled - limits.capacity), xp.minimum(filled, limits.capacity)
    if isinstance(supply, TermedSupply):
        released = xp.minimum(filled, supply.least_release)
        excess, kept = xp.maximum(excess, released), xp.minimum(kept, filled - released)
    overflow = xp.minimum(excess, limits.max_output)
    return Arrival(limits._replace(max_output=limits.max_output - overflow), kept, overflow, excess)


def _offers(xp: Any, supply: TermedSupply, overflow: Floats) -> tuple[Supply, Floats]:
    """What is on offer at fixed prices, and what runs regardless: by generator, then by store."""
    must_run = xp.minimum(supply.available, supply.must_run)
    forced = supply.burns * xp.minimum(overflow, supply.least_release)
    batch = xp.zeros_like(must_run.sum(axis=-1) + forced.sum(axis=-1))[..., None]
    must_run, forced = must_run + batch, forced + batch
    sizes = _joined(xp, (supply.available - must_run, supply.burns * overflow - forced))
    prices = _joined(xp, (supply.log_prices, supply.log_store_prices))
    return Supply(sizes, prices, supply.inflow), _joined(xp, (must_run, forced))


def _asks(xp: Any, supply: AnySupply | None, log_values: Floats) -> Any:
    """The log of the price at which each store delivers: its value and its running cost."""
    if isinstance(supply, TermedSupply):
        with np.errstate(invalid="ignore"):  # a NaN passes through
            return xp.logaddexp(log_values, supply.log_store_prices)
    return log_values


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
    return system_step(limits, supply, levels, surplus, "values", log_values)


def project_system(
    limits: Limits, supply: Supply, levels: Floats, surplus: ArrayLike, rates: Floats
) -> SystemStep:
    """As `project`, after the generators have made up what the proposed rates leave short.

    The rates are for what the stores hold once the inflow has arrived. Overflow comes on top.
    """
    return system_step(limits, supply, levels, surplus, "rates", rates)


def system_step(
    limits: Limits,
    supply: AnySupply | None,
    levels: Floats,
    surplus: ArrayLike,
    mode: ActionMode,
    decision: Floats,
) -> SystemStep:
    """The step of any system, for log values or for proposed rates.

    Stores alone have no supply. With regions, the supply has each one's surplus.
    """
    if supply is None:
        step = (dispatch if mode == "values" else project)(limits, levels, surplus, decision)
        return SystemStep(*step, step.rates[..., :0], library_of(step.rates).zeros_like(step.rates))
    xp = library_of(levels, surplus, decision, *supply[:3], *limits)
    levels, net, decision, *rest = in_library(xp, levels, surplus, decision, *supply[:3], *limits)
    supply, limits = supply_map(lambda a: in_library(xp, levels, a)[1], supply), Limits(*rest[3:])
    if grid := grid_in(supply):
        net = grid.residuals
    return _arrived_step(xp, supply, receive(limits, levels, supply), net, mode, decision)


def beside(supply: AnySupply) -> Callable[[Limits, Floats, Any, Floats], SystemStep]:
    """`dispatch` in NumPy, for stores that have let go of their overflow, which is `supply.inflow`.

    The rates are the stores' own, and leave the overflow out. With regions, each has a surplus.
    """

    def step(limits: Limits, levels: Floats, surplus: Any, log_values: Floats) -> SystemStep:
        stores = Arrival(limits, levels, supply.inflow, supply.inflow)
        done = _arrived_step(np, supply, stores, np.asarray(surplus), "values", log_values)
        return done._replace(rates=done.rates + (supply.inflow - done.water_spilled))

    return step


def _arrived_step(
    xp: Any, supply: AnySupply, stores: Arrival, net: Floats, mode: ActionMode, decision: Floats
) -> SystemStep:
    asks = _asks(xp, supply, decision) if mode == "values" else None
    if not isinstance(supply, TermedSupply):
        return _clear(xp, supply, stores, net, decision, asks)
    (offers, firm), count = _offers(xp, supply, stores.overflow), supply.available.shape[-1]
    stores = stores._replace(overflow=stores.overflow * (1 - supply.burns))
    if (grid := supply.grid) is None:
        done = _clear(xp, offers, stores, net + firm.sum(axis=-1), decision, asks)
    else:
        done = _clear_regions(grid, offers, stores, net + grid.by_region(firm), decision, asks)
    made = done.generated + firm
    rates, wasted = done.rates - made[..., count:], done.water_spilled - made[..., count:]
    return done._replace(rates=rates, generated=made[..., :count], water_spilled=wasted)


def _clear(
    xp: Any, supply: Supply, stores: Arrival, net: Floats, decision: Floats, asks: Floats | None
) -> SystemStep:
    """The decision is log values, from which the `asks` follow; or, with none, proposed rates."""
    limits, levels = stores.limits, stores.levels
    free, cheaper = net + stores.overflow.sum(axis=-1), _cheaper(xp, supply)
    available, room = headroom(limits, levels)
    if asks is not None:
        bids, prices = decision + xp.log(limits.efficiency), supply.log_prices[..., None]
        taken = (prices < bids[..., None, :]) * room[..., None, :]
        taken = taken - (asks[..., None, :] <= prices) * available[..., None, :]
        wanted = taken.sum(axis=-1) - free[..., None] - cheaper
        generation = within(xp, wanted, supply.available).sum(axis=-1)
        step = _dispatch(xp, limits, levels, free + generation, asks, bids)
    else:
        drawn = within(xp, decision / limits.efficiency, room) - within(xp, -decision, available)
        generation = within(xp, drawn.sum(axis=-1) - free, supply.available.sum(axis=-1))
        step = project(limits, levels, free + generation, decision)
    return _with_generators(xp, supply, cheaper, stores, free, step)


def _clear_regions(
    grid: Grid, supply: Supply, stores: Arrival, net: Floats, decision: Floats, asks: Floats | None
) -> SystemStep:
    """As `_clear`, with a `net` for each region."""
    xp, limits, overflow = library_of(net), stores.limits, grid.by_region(stores.overflow)
    free, backing = net + overflow, grid.by_region(supply.available)
    most = available, room = headroom(limits, stores.levels)
    if asks is not None:
        quotes, plants = (asks, decision + xp.log(limits.efficiency)), supply[:2]
        discharge, charge = flows_by_price(grid, free, most, quotes, plants)
    else:
        proposed = within(xp, -decision, available), within(xp, decision / limits.efficiency, room)
        discharge, charge = flows_as_proposed(grid, free, most, proposed, backing)
    unsound = xp.any(xp.isnan(decision), axis=-1, keepdims=True)
    rates = limits.efficiency * charge - discharge
    rates = xp.where(unsound, xp.full_like(rates, np.nan), rates)
    rounding = ROUNDING_SHARE * (_total(xp.abs(free)) + _total(charge + discharge))
    covered = cover(grid, free + grid.by_region(discharge - charge), supply.available)
    generated, spilled = (each * (each > rounding) for each in covered)
    unused = xp.minimum(spilled, overflow)
    delivered = stores.overflow * (1 - grid.at_stores(share_of(xp, unused, overflow)))
    return SystemStep(
        levels=xp.minimum(stores.levels + rates, limits.capacity) * limits.retention,
        rates=rates - delivered,
        unserved=shortfall(grid, free + backing + grid.by_region(available)),
        spilled=(spilled - unused).sum(axis=-1),
        generated=generated,
        water_spilled=stores.excess - delivered,
    )


def ranked_rates(
    limits: Limits, supply: TermedSupply, levels: Floats, ranks: Any, generators_first: bool
) -> Floats:
    """As `merit_order` with no cross-charging, across regions. `supply` is as for `beside`."""
    grid, (offers, bids), count = supply.grid, ranks, supply.available.shape[-1]
    assert grid is not None
    (sizes, *_), firm = _offers(np, supply, supply.inflow)
    free = grid.by_region(firm) + grid.by_region(supply.inflow * (1 - supply.burns))
    bids = bids - (bids.max(axis=-1, keepdims=True) - offers.min(axis=-1, keepdims=True) + 1)
    last = (np.arange(sizes.shape[-1]) < count) & (not generators_first)
    plants, most = (sizes, np.where(last, np.inf, -np.inf)), headroom(limits, levels)
    discharge, charge = flows_by_price(grid, grid.residuals + free, most, (offers, bids), plants)
    return limits.efficiency * charge - discharge


def cost_of(step: SystemStep, prices: Floats, supply: AnySupply | None) -> Floats:
    """Unserved energy, and running costs at these `Fleet.prices`: the objective, in GWh."""
    cost = step.unserved + step.generated @ prices if len(prices) else step.unserved
    if isinstance(supply, TermedSupply):
        delivered = positive(library_of(step.rates), -step.rates)
        cost = cost + (delivered * supply.store_prices).sum(axis=-1)
    return cost


def _cheaper(xp: Any, supply: Supply) -> Any:
    """For each generator, what those before it in the merit order can give.

    Ties go to the earlier.
    """
    available, prices = xp.broadcast_arrays(supply.available, supply.log_prices)
    order = np.argsort(prices, kind="stable") if xp is np else xp.argsort(prices, stable=True)
    ranked = xp.take_along_axis(available, order, axis=-1)
    before = _joined(xp, (xp.zeros_like(ranked[..., :1]), ranked[..., :-1].cumsum(-1)))
    return xp.take_along_axis(before, xp.argsort(order), axis=-1)


def _with_generators(
    xp: Any, supply: Supply, cheaper: Floats, stores: Arrival, free: Floats, step: Step
) -> SystemStep:
    """The generators cover what the stores' flows leave, from the cheapest up."""
    available, room = headroom(stores.limits, stores.levels)
    drawn = xp.where(step.rates > 0, step.rates / stores.limits.efficiency, step.rates)
    rounding = ROUNDING_SHARE * (xp.abs(drawn).sum(axis=-1) + xp.abs(free))
    wanted = (drawn.sum(axis=-1) - free)[..., None] - cheaper
    generated = (wanted > rounding[..., None]) * within(xp, wanted, supply.available)
    unserved = positive(xp, -(free + supply.available.sum(axis=-1)) - available.sum(axis=-1))
    # Water is let go before any of the surplus is.
    spilled, offered = positive(xp, free - room.sum(axis=-1)), stores.overflow.sum(axis=-1)
    unused = xp.minimum(spilled, offered)
    share = unused / xp.where(offered > 0, offered, xp.ones_like(offered))
    delivered = stores.overflow * (1 - share[..., None])
    rates, wasted = step.rates - delivered, stores.excess - delivered
    return SystemStep(step.levels, rates, unserved, spilled - unused, generated, wasted)
