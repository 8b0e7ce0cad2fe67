"""A task's discrete and continuous actions. Each picks a merit order: which store goes first."""

from functools import partial
from typing import Any, Literal

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, Ints
from ...fileio.errors import InputError
from ..model.actions import ActionMode, as_numbers, not_finite, to_action
from ..model.observations import State, supply_in
from ..model.physics import supply_map, system_step
from ..model.stores import Fleet

TaskAction = Literal["discrete", "continuous", "rates"]
TASK_ACTIONS = ("discrete", "continuous", "rates")

# Wide enough to hold every useful order, and narrow enough that noise seldom cross-charges.
LOG_VALUE_PER_ACTION = 0.5
_LATTICE, _MOST_LISTED_STORES = 200, 3
_MOST_LISTED_BESIDE_PRICES, _MOST_LISTED_PRICES = 2, 3
_SEARCHED = np.linspace(-1, 1, 9)


class MeritOrders:
    """The actions for a fleet of two or more stores, or of stores beside generators with a cost.

    There the box is stretched, so that 1 puts a store after every generator, and -1 before all.

    Attributes:
        table: the continuous action that each discrete one stands for: (orders, stores). If the
            orders are too many to be `listed`, it holds only GRTEF, for the twins: with all the
            generators first, and then at ever earlier places among them.
        efficient_first: the discrete action that is GRTEF, with any generators first. So is a
            continuous action of all zeros, or of all ones beside generators with a cost.
        reach: how far a continuous action of 1 raises log v.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, n = fleet, len(fleet)
        self._log_costs = fleet._plant_log_prices[len(fleet.generators) :]
        self._prices = prices = np.unique(fleet._plant_log_prices[fleet._plant_prices > 0])
        self._centre, self.reach = 0.0, LOG_VALUE_PER_ACTION
        self.listed = n <= _MOST_LISTED_STORES
        if len(prices):
            # A store with a running cost passes a price at a value that is less by that cost.
            margins = fleet._plant_prices[:, None] - fleet._store_prices
            ends = np.append(prices, np.log(margins[margins > 0]))
            self._centre = float(ends.min() + ends.max()) / 2
            self.reach += float(np.ptp(ends) - np.log(fleet.efficiency.min())) / 2
            self.listed = n <= _MOST_LISTED_BESIDE_PRICES and len(prices) <= _MOST_LISTED_PRICES
        places = np.linspace(min(len(prices), 1), -1, 2 * len(prices) + 1)
        self.table = self._distinct() if self.listed else np.tile(places[:, None], n)
        # Of equally efficient stores, the earlier delivers first.
        grtef = self._order_of(places[0] + np.linspace(0, 1e-9, n)[None])
        self.efficient_first = int((self._order_of(self.table) == grtef).all(axis=1).argmax())

    def _order_of(self, actions: Floats) -> Any:
        """A row of bytes for each action, which are equal where the orders are."""
        offers, compared = self.log_values(actions), self._comparisons(actions).swapaxes(0, 1)
        bids, charges = offers + np.log(self.fleet.efficiency), self.fleet.input_gw > 0
        offers = np.logaddexp(offers, self._log_costs)
        places = np.hstack([offers, bids[:, charges]])[..., None] <= self._prices
        if len(self._prices):  # where orders are many, those that differ in idle bids count as one
            compared[:, 1] &= charges[:, None] & charges
            compared[:, 2] &= charges
        rows = [bits.reshape(len(actions), -1) for bits in (compared, places)]
        return np.packbits(np.hstack(rows), axis=1)

    def _comparisons(self, actions: Floats) -> Any:
        """All that Proposition 2 looks at, for each pair of stores: (3, actions, stores, stores).

        They say whether the first delivers sooner, whether it charges later, and whether it
        supplies the second.
        """
        offers = self.log_values(actions)
        bids = offers + np.log(self.fleet.efficiency)
        offers = np.logaddexp(offers, self._log_costs)
        pairs = (offers, offers), (bids, bids), (offers, bids)
        return np.array([first[:, :, None] < second[:, None, :] for first, second in pairs])

    def _distinct(self) -> Floats:
        """The middle of each region of the box that gives one order, less the wasteful orders."""
        n, efficiency = len(self.fleet), self.fleet.efficiency
        # Only differences matter. Unequal offsets keep the lattice off the regions' edges.
        axes = [np.linspace(-2, 2, _LATTICE) + 1e-3 * i for i in range(1, n)]
        axes = [np.zeros(1), *axes]
        if len(self._prices):  # and then the level matters too
            axes = [np.linspace(-1, 1, 2 * _LATTICE) * (1 - 1e-3 * i) for i in range(n)]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, n)
        points = points[np.ptp(points, axis=1) < 2]
        # What flows in by itself may be worth moving to any store, before it overflows.
        unfed = np.array([not store.has_inflow for store in self.fleet])
        wasteful = (efficiency[:, None] > efficiency) & unfed[:, None] & (self.fleet.input_gw > 0)
        # So may energy be worth moving to another region, while the lines have room.
        wasteful &= np.equal.outer(*[self.fleet._network.store_homes] * 2)
        points = points[~(wasteful & self._comparisons(points)[2]).any(axis=(1, 2))]
        orders = self._order_of(points)
        codes = orders @ 256 ** np.arange(orders.shape[1])
        regions = np.unique(codes, return_inverse=True)[1]
        sums = np.array([np.bincount(regions, column) for column in points.T])
        middles = np.round(sums / np.bincount(regions), 4)
        middles = middles.T[np.lexsort(middles)]
        return self._centred(middles.astype(np.float64))

    def check_listed(self) -> None:
        if not self.listed:
            prices = len(self._prices)
            beside = f" and generators at {prices} price(s)" if prices else ""
            raise InputError(
                f"{len(self.fleet)} stores{beside} have too many merit orders to list as discrete "
                'actions. Use action="continuous", which is a number for each store.'
            )

    def space(self, form: TaskAction) -> Space[Any]:
        if form == "discrete":
            self.check_listed()
            return Discrete(len(self.table))
        return Box(-1.0, 1.0, (len(self.fleet),), np.float32)

    def log_values(self, actions: Any, log_efficiency: Any = None) -> Any:
        """log v_i for continuous actions, in any array library; by default, for its own fleet."""
        if log_efficiency is None:
            log_efficiency = np.log(self.fleet.efficiency)
        return self.reach * actions - (0.5 * log_efficiency - self._centre)

    def continuous(
        self, form: TaskAction, given: ArrayLike, batch: tuple[int, ...], what: str
    ) -> Floats:
        """An agent's actions of either form, checked, as continuous ones."""
        if form == "continuous":
            actions = as_numbers(given, (*batch, len(self.fleet)), what)
            if not np.isfinite(actions).all():
                raise not_finite(actions, self.fleet, what)
            return actions
        return self.table.take(self.picks(given, batch, what), axis=0)

    def picks(self, given: ArrayLike, batch: tuple[int, ...], what: str) -> Ints:
        """An agent's discrete actions, checked."""
        self.check_listed()
        try:
            picks = np.asarray(given)
        except (TypeError, ValueError):
            picks = np.array(None)
        most = len(self.table) - 1
        if picks.shape not in (batch, (*batch, 1)) or picks.dtype.kind not in "iuf":
            raise InputError(
                f"{what} must be whole numbers from 0 to {most}, of shape {batch}; got "
                f"{picks.dtype} of shape {picks.shape}. For a number for each store, make the env "
                'with action="continuous".'
            )
        if picks.dtype == np.int64 and np.maximum.reduce(picks.view(np.uint64), None) <= most:
            return picks.reshape(batch)  # in one pass, since a negative one would read as vast
        valid = (picks >= 0) & (picks <= most)
        if picks.dtype.kind == "f":
            valid &= picks == np.floor(picks)
        if not valid.all():
            raise InputError(f"{what} must be from 0 to {most}, whole; got {picks[~valid][0]}.")
        return picks.reshape(batch).astype(np.int64)

    def nearest(self, form: TaskAction, state: State, mode: ActionMode, decision: Floats) -> Any:
        """The action whose step is closest to that of a policy's decision."""
        limits, hours = state.fleet.store_limits(state.step_hours), state.step_hours
        log_efficiency = np.log(state.fleet.efficiency)
        levels, decision = state.levels[..., None, :], decision[..., None, :]
        surplus, supply = np.asarray(state.residual_gw * hours)[..., None], supply_in(state)
        supply = supply and supply_map(lambda part: part[..., None, :], supply)
        step = partial(system_step, limits, supply, levels, surplus)
        choices = np.broadcast_to(self.table, (*levels.shape[:-2], *self.table.shape))
        if mode == "values":
            wanted = step(mode, decision)
            own = (decision - self.log_values(0.0, log_efficiency)) / self.reach
            own = np.clip(self._centred(own), -1, 1)
        else:
            wanted, own = step(mode, decision * hours), np.zeros_like(decision)

        def misses(actions: Any) -> Any:
            steps = step("values", self.log_values(actions, log_efficiency))
            return np.round(np.abs(steps.rates - wanted.rates).sum(axis=-1), 9)

        def best_of(*actions: Floats) -> Any:
            tried = np.concatenate(actions, axis=-2).astype(np.float32)
            return np.take_along_axis(tried, misses(tried).argmin(-1)[..., None, None], axis=-2)

        if form == "discrete":
            # Many orders give the same step. The plainest of them is the easiest to imitate.
            return (misses(choices) + 1e-10 * np.abs(self.table).sum(axis=-1)).argmin(axis=-1)
        best = best_of(own, choices)
        if mode == "rates" and not self.listed:  # no table holds the order, so it is searched for
            best = best_of(best, to_action(state.fleet, mode, decision))
            for store in np.tile(np.eye(len(self.fleet), dtype=bool), (2, 1)):
                best = best_of(best, np.where(store, _SEARCHED[:, None], best))
        return best[..., 0, :]

    def _centred(self, actions: Floats) -> Floats:
        """The same orders, in the middle of the box. Beside prices, that is as they are."""
        middle = (actions.max(axis=-1, keepdims=True) + actions.min(axis=-1, keepdims=True)) / 2
        return actions if len(self._prices) else actions - middle
