"""The one builder of linear programmes on HiGHS, and the blocks that describe stores in them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, Ints
from ...envs.model.inputs import InputTable
from ...envs.model.stores import Fleet, Limits

_ROOM_TO_SHED = 1e-4  # of a programme's unit


class Builder:
    """Columns and rows are added in blocks of any shape, and are known by arrays of their places.

    >>> lp = Builder()
    >>> lp.add(lp.rows(1, np.inf), lp.columns([0.25, 5], cost=[1, 2]))
    >>> highs = lp.solver()
    >>> _ = highs.run()
    >>> highs.getSolution().col_value
    [0.25, 0.75]
    """

    def __init__(self) -> None:
        # Each column's most and its cost, and each row's least and most.
        self.column_data, self.row_data = np.empty((2, 0)), np.empty((2, 0))
        self._terms: list[list[Any]] = []
        self._floors: list[tuple[Ints, Floats]] = []
        self._growth: list[list[Any]] = [[np.empty(0, np.int64)] * 3]

    def columns(self, most: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """Variables from 0 to `most`."""
        self.column_data, places = _extended(self.column_data, most, cost)
        return places

    def raise_least(self, columns: Ints, least: Floats) -> None:
        """These columns begin here, and not at 0."""
        self._floors.append((columns, least))

    def least(self) -> Floats:
        """Of each column."""
        found = np.zeros(self.column_data.shape[1])
        for columns, least in self._floors:
            found[columns] = least
        return found

    def rows(self, least: ArrayLike, most: ArrayLike) -> Ints:
        """Sums that must lie from `least` to `most`."""
        self.row_data, places = _extended(self.row_data, least, most)
        return places

    def add(self, rows: Ints, columns: Ints, factors: ArrayLike = 1.0) -> None:
        """Put factor x column in each row's sum. The three are broadcast together."""
        self._terms.append([each.ravel() for each in np.broadcast_arrays(rows, columns, factors)])

    def grow(self, columns: Ints, wide: Ints, factors: ArrayLike = 1.0) -> None:
        """Add factor x wide column to each column's most, once. Only `banded.py` solves this."""
        self._growth.append([each.ravel() for each in np.broadcast_arrays(columns, wide, factors)])

    def matrix(self) -> Any:
        """The factors, as a sparse matrix."""
        return _sparse(self._terms, self.row_data.shape[1], self.column_data.shape[1])

    def growth(self) -> Any:
        """The factors given to `grow`, as a sparse matrix."""
        return _sparse(self._growth, *[self.column_data.shape[1]] * 2)

    def solver(self) -> Any:
        """A silent solver, ready to minimise the cost."""
        import highspy

        model, matrix = highspy.HighsLp(), self.matrix()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_lower_ = self.least()
        model.col_upper_, model.col_cost_ = self.column_data
        model.row_lower_, model.row_upper_ = self.row_data
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(model)
        return highs


def _sparse(terms: list[list[Any]], *shape: int) -> Any:
    from scipy import sparse

    rows, columns, factors = map(np.concatenate, zip(*terms, strict=True))
    return sparse.csc_matrix((factors, (rows, columns)), (shape[0], shape[1]))


def _extended(pairs: Floats, one: ArrayLike, other: ArrayLike) -> tuple[Floats, Ints]:
    new = np.array(np.broadcast_arrays(one, other), np.float64)
    places = pairs.shape[1] + np.arange(new[0].size).reshape(new.shape[1:])
    return np.hstack([pairs, new.reshape(2, -1)]), places


class StorageBlocks(NamedTuple):
    """Where equations (1) to (7) lie in a programme. Energy in it is in multiples of `unit` GWh.

    A store may charge and discharge at once. That never helps, and `read` gives the net flow.

    Attributes:
        flows: the columns of charge, discharge and the level that is kept: (3, steps, stores).
        unserved: its columns, in the shape of the residual: by step, and by region if it has them.
        carried: the rows that carry levels on, (steps, stores). The first step's hold the start.
        balance: in the same shape, the rows that hold what is drawn to the residual.
    """

    flows: Ints
    unserved: Ints
    carried: Ints
    balance: Ints
    unit: float

    def by_step(self, *more: Ints) -> Ints:
        """Its rows in the order of time, with any others that come step by step."""
        return np.column_stack([self.carried, self.balance, *more]).ravel()

    def start_from(self, highs: Any, levels: Floats) -> None:
        for row, level in zip(self.carried[0].tolist(), (levels / self.unit).tolist(), strict=True):
            highs.changeRowBounds(row, level, level)

    def set_surplus(self, highs: Any, surplus: Floats) -> None:
        spare = surplus / self.unit
        for row, most in zip(self.balance.tolist(), spare.tolist(), strict=True):
            highs.changeRowBounds(row, -np.inf, most)
        _limit(highs, self.unserved, np.maximum(-spare, 0))

    def read(self, highs: Any, limits: Limits) -> tuple[Floats, Floats, Floats]:
        """The solution's levels, net flows and unserved energy, in GWh."""
        values = np.array(highs.getSolution().col_value) * self.unit
        charge, discharge, levels = values[self.flows]
        return levels, limits.efficiency * charge - discharge, values[self.unserved]


def add_stores(
    lp: Builder,
    limits: Limits,
    surplus: Floats,
    unit: float,
    unserved_cost: ArrayLike = 1.0,
    homes: Ints | None = None,
) -> StorageBlocks:
    """Stores that start empty, and meet `surplus`: the residual GWh of each step.

    With `homes`, the region of each store, `surplus` has a column for each region.
    """
    flows = lp.columns(_most(limits, len(surplus)) / unit)
    unserved = lp.columns(np.maximum(-surplus, 0) / unit, unserved_cost)
    charge, discharge, levels = flows
    carried, balance = lp.rows(np.zeros(levels.shape), 0.0), lp.rows(-np.inf, surplus / unit)
    lp.add(carried, charge, -limits.efficiency)
    lp.add(carried, discharge)
    lp.add(carried, levels, 1 / limits.retention)
    lp.add(carried[1:], levels[:-1], -1.0)
    at_home = balance[:, None] if homes is None else balance[:, homes]
    lp.add(at_home, charge)
    lp.add(at_home, discharge, -1.0)
    lp.add(balance, unserved, -1.0)
    return StorageBlocks(flows, unserved, carried, balance, unit)


def add_supply(
    lp: Builder,
    blocks: StorageBlocks,
    inputs: InputTable,
    fleet: Fleet,
    hours: float,
    per_price: float,
) -> Ints:
    """Generators, inflow and running costs, which are `per_price` times the fleet's prices.

    A least release is held only as far as the step's own inflow covers it; `least_release.py` does
    the rest. Returns the columns of what each generator, and then each store, delivers.
    """
    generated = lp.columns(inputs.available / blocks.unit)
    delivered = np.hstack([generated, blocks.flows[1]])
    lp.column_data[1, delivered] = per_price * fleet._plant_prices
    if fleet._minimums_gw.any():
        most = np.hstack([inputs.available, inputs.inflow])
        lp.raise_least(delivered, np.minimum(fleet._minimums_gw * hours, most) / blocks.unit)
    taken = lp.columns(inputs.inflow / blocks.unit)
    lp.add(blocks.balance[:, fleet._network.homes[: len(fleet.generators)]], generated, -1.0)
    lp.add(blocks.carried, taken, -1.0)
    return delivered


def add_lines(lp: Builder, blocks: StorageBlocks, fleet: Fleet, room: Floats) -> Ints:
    """Columns of what each line carries forward and back, up to `room`: (steps, lines, 2)."""
    if fleet.regions:
        # A region that is cut off must shed just its deficit, and with no room beyond that the
        # solver's prices would grow without end. Shedding more never pays.
        lp.column_data[0, blocks.unserved] += _ROOM_TO_SHED
    flows, ends = lp.columns(room / blocks.unit), fleet._network.ends
    lp.add(blocks.balance[:, ends], flows)
    lp.add(blocks.balance[:, ends[:, ::-1]], flows, -1.0)
    return flows


def by_region(inputs: InputTable) -> Floats:
    """The residuals, (steps, regions). One node is one region."""
    return inputs.residuals if inputs.residuals.shape[1] else inputs.surplus[:, None]


def _most(limits: Limits, steps: int) -> Floats:
    most = np.array([limits.max_input, limits.max_output, limits.capacity * limits.retention])
    return np.repeat(most[:, None], steps, axis=1)


def _limit(highs: Any, columns: Ints, most: Floats) -> None:
    places = columns.ravel().astype(np.int32)
    highs.changeColsBounds(len(places), places, np.zeros(len(places)), most.ravel())
