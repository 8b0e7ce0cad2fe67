"""A task's two forms of action. Each picks a merit order: which store goes first, in and out."""

from typing import Any, Literal

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...fileio.errors import InputError
from ..model.actions import ActionMode, as_numbers, not_finite
from ..model.observations import State
from ..model.physics import dispatch, project
from ..model.stores import Fleet

TaskAction = Literal["discrete", "continuous"]
TASK_ACTIONS = ("discrete", "continuous")

# Wide enough to hold every useful order, and narrow enough that noise seldom cross-charges.
LOG_VALUE_PER_ACTION = 0.5
_LATTICE, _MOST_LISTED_STORES = 200, 3


def log_values_for(actions: Any, log_efficiency: Any) -> Any:
    """What continuous actions mean, in any array library."""
    return LOG_VALUE_PER_ACTION * actions - 0.5 * log_efficiency


class MeritOrders:
    """The actions for a fleet of two or more stores.

    Attributes:
        table: the continuous action that each discrete one stands for: (orders, stores). With over
            three stores there are no discrete actions, and it holds GRTEF alone, for the twins.
        efficient_first: the discrete action that is GRTEF, as a continuous zero is.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.listed = len(fleet) <= _MOST_LISTED_STORES
        self.table = self._distinct() if self.listed else np.zeros((1, len(fleet)))
        # Of equally efficient stores, the earlier delivers first.
        grtef = self._comparisons(np.linspace(0, 1e-9, len(fleet))[None])
        self.efficient_first = int((self._comparisons(self.table) == grtef).all((0, 2, 3)).argmax())

    def _comparisons(self, actions: Floats) -> Any:
        """All that Proposition 2 looks at, for each pair of stores: (3, actions, stores, stores).

        They say whether the first delivers sooner, whether it charges later, and whether it
        supplies the second.
        """
        offers = self.log_values(actions)
        bids = offers + np.log(self.fleet.efficiency)
        pairs = (offers, offers), (bids, bids), (offers, bids)
        return np.array([first[:, :, None] < second[:, None, :] for first, second in pairs])

    def _distinct(self) -> Floats:
        """The middle of each region of the box that gives one order, less the wasteful orders."""
        n, efficiency = len(self.fleet), self.fleet.efficiency
        # Only differences matter. Unequal offsets keep the lattice off the regions' edges.
        axes = [np.linspace(-2, 2, _LATTICE) + 1e-3 * i for i in range(1, n)]
        points = np.stack(np.meshgrid([0.0], *axes), axis=-1).reshape(-1, n)
        points = points[np.ptp(points, axis=1) < 2]
        compared = self._comparisons(points)
        useful = ~(compared[2] & (efficiency[:, None] > efficiency)).any(axis=(1, 2))
        bits = compared.swapaxes(0, 1).reshape(len(points), -1)
        _, regions = np.unique((bits @ 2 ** np.arange(bits.shape[1]))[useful], return_inverse=True)
        sums = np.array([np.bincount(regions, column) for column in points[useful].T])
        middles = np.round(sums / np.bincount(regions), 4)
        middles = middles.T[np.lexsort(middles)]
        return _centred(middles.astype(np.float64))

    def check_listed(self) -> None:
        if not self.listed:
            raise InputError(
                f"{len(self.fleet)} stores have too many merit orders to list as discrete actions. "
                'Use action="continuous", which is a number for each store.'
            )

    def space(self, form: TaskAction) -> Space[Any]:
        if form == "discrete":
            self.check_listed()
            return Discrete(len(self.table))
        return Box(-1.0, 1.0, (len(self.fleet),), np.float32)

    def log_values(self, actions: Floats) -> Floats:
        """log v_i for continuous actions."""
        values: Floats = log_values_for(actions, np.log(self.fleet.efficiency))
        return values

    def continuous(
        self, form: TaskAction, given: ArrayLike, batch: tuple[int, ...], what: str
    ) -> Floats:
        """An agent's actions of either form, checked, as continuous ones."""
        if form == "continuous":
            actions = as_numbers(given, (*batch, len(self.fleet)), what)
            if not np.isfinite(actions).all():
                raise not_finite(actions, self.fleet, what)
            return actions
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
        valid = (picks >= 0) & (picks <= most)
        if picks.dtype.kind == "f":
            valid &= picks == np.floor(picks)
        if not valid.all():
            raise InputError(f"{what} must be from 0 to {most}, whole; got {picks[~valid][0]}.")
        return self.table[picks.reshape(batch).astype(np.intp)]

    def nearest(self, form: TaskAction, state: State, mode: ActionMode, decision: Floats) -> Any:
        """The action whose step is closest to that of a policy's decision."""
        limits, hours = state.fleet.limits(state.step_hours), state.step_hours
        log_efficiency = np.log(state.fleet.efficiency)
        levels, decision = state.levels[..., None, :], decision[..., None, :]
        surplus = np.asarray(state.residual_gw * hours)[..., None]
        choices = np.broadcast_to(self.table, (*levels.shape[:-2], *self.table.shape))
        if mode == "values":
            wanted = dispatch(limits, levels, surplus, decision)
            own = np.clip(_centred((decision + 0.5 * log_efficiency) / LOG_VALUE_PER_ACTION), -1, 1)
        else:
            wanted = project(limits, levels, surplus, decision * hours)
            own = np.zeros_like(decision)
        if form == "continuous":
            choices = np.concatenate([own, choices], axis=-2).astype(np.float32)
        steps = dispatch(limits, levels, surplus, log_values_for(choices, log_efficiency))
        misses = np.round(np.abs(steps.rates - wanted.rates).sum(axis=-1), 9)
        if form == "discrete":
            # Many orders give the same step. The plainest of them is the easiest to imitate.
            return (misses + 1e-10 * np.abs(self.table).sum(axis=-1)).argmin(axis=-1)
        best = misses.argmin(axis=-1)[..., None, None]
        return np.take_along_axis(choices, best, axis=-2)[..., 0, :]


def _centred(actions: Floats) -> Floats:
    middle = (actions.max(axis=-1, keepdims=True) + actions.min(axis=-1, keepdims=True)) / 2
    centred: Floats = actions - middle
    return centred
