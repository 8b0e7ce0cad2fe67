"""A Markov chain of residuals, whose values and transitions may follow the hour and the season."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats, Ints
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError
from ...fileio.guard import check_outputs
from ...fileio.inputs import sources_of
from ..calendars import steps_a_year

# Cycles are counted from 2001-01-01 00:00 UTC, a Monday, given here in hours since 1970.
ORIGIN_HOURS = 271_752.0
# The Gregorian mean, so that seasons keep to the calendar.
YEAR_HOURS = 365.2425 * 24
# Only a chain with regions is written as version 2, which earlier releases refuse.
_KIND, _FORMAT_VERSION = "chain", 2

MOST_STATES = 4096
LARGEST_GW = 1e12
# Thirds typed to six places still pass.
_SUM_TOLERANCE = 1e-5


class MarkovChain:
    """Weather whose future depends only on its present state, the hour and the season.

    Either table may have one leading axis, for the steps of a cycle (24 for a day of hourly
    steps), or two: for seasons, and then for the steps of a cycle. Seasons are equal parts of the
    calendar year, from 1 January. An axis of length 1 holds for every season, or every step.

    Args:
        residual_gw: the residual in each state. States may share one, and so differ only in what
            comes next. With regions, it holds such a table under each one's name, or one number
            for every state (0 for a junction).
        transitions: row i holds the chance of each state in the next step, from state i in this.
        step_hours: the length of a step.

    Attributes:
        residual_gw: as (seasons, steps, states). With regions, it is their total.
        regions: each region's own table by its name, in that same shape. It is empty on one node.
        transitions: as (seasons, steps, states, states).

    >>> chain = MarkovChain([-3, 4], [[0.8, 0.2], [0.15, 0.85]])
    >>> chain.state_count, round(chain.mean_gw, 6)
    (2, 1.0)
    """

    def __init__(
        self,
        residual_gw: ArrayLike | Mapping[str, ArrayLike],
        transitions: ArrayLike,
        step_hours: float = 1.0,
    ) -> None:
        if not isinstance(step_hours, int | float) or not 1 / 3600 <= step_hours <= 8784:
            raise InputError(f"step_hours must be from a second to a year; got {step_hours!r}.")
        self.step_hours = float(step_hours)
        self.regions: dict[str, Floats] = {}
        if isinstance(residual_gw, Mapping):
            self.regions = _checked_regions(residual_gw, transitions)
            residual_gw = np.sum(list(self.regions.values()), axis=0)
        self.residual_gw, self.transitions = _checked_tables(residual_gw, transitions)
        self.state_count: int = self.residual_gw.shape[-1]
        self.seasons: int = max(self.residual_gw.shape[0], self.transitions.shape[0])
        self.cycle_steps: int = max(self.residual_gw.shape[1], self.transitions.shape[1])
        if self.seasons > 1 and self.seasons * self.cycle_steps * self.step_hours > 8784:
            raise InputError(
                f"A year cannot hold {self.seasons:,} seasons with a cycle of "
                f"{self.cycle_steps:,} steps in each. Give fewer seasons, or a shorter cycle."
            )
        self._first_shares = long_run_shares(self._passage(self.period_steps))

    def __repr__(self) -> str:
        shape = f"{self.state_count} states, {self.seasons} season(s)"
        return f"<MarkovChain: {shape}, a cycle of {self.cycle_steps} step(s)>"

    def __reduce__(self) -> tuple[type[MarkovChain], tuple[object, ...]]:
        return MarkovChain, (self.regions or self.residual_gw, self.transitions, self.step_hours)

    @property
    def period_steps(self) -> int:
        """The steps after which the tables repeat: with seasons, the whole cycles of a year."""
        if self.seasons == 1:
            return self.cycle_steps
        return self.cycle_steps * round(YEAR_HOURS / self.step_hours / self.cycle_steps)

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the chain in results and policy files."""
        shapes = self.residual_gw.shape, self.transitions.shape, self.step_hours
        digest = hashlib.sha256(repr(shapes).encode())
        for table in (self.residual_gw, self.transitions):
            digest.update(table.astype("<f8").tobytes())
        for name in sorted(self.regions):
            digest.update(f"{name!r}".encode() + self.regions[name].astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def rows(self, clock_hours: float, steps: int) -> tuple[Ints, Ints]:
        """Which row of residuals, and which matrix, holds at each of `steps` steps from a time.

        Both count through the seasons and the cycle together.
        """
        return self.rows_at(clock_hours + np.arange(steps) * self.step_hours)

    def rows_at(self, since: Floats) -> tuple[Ints, Ints]:
        """The same at each of these times, in hours since 1970."""
        step = _steps_in(since - ORIGIN_HOURS, self.step_hours)
        season = season_at(since, self.seasons, self.step_hours)
        values, matrices = (
            season % table.shape[0] * table.shape[1] + step % table.shape[1]
            for table in (self.residual_gw, self.transitions)
        )
        return values, matrices

    @property
    def matrices(self) -> Floats:
        """The transitions as (matrices, states, states), as `rows` numbers them."""
        return self.transitions.reshape(-1, self.state_count, self.state_count)

    def _passage(self, steps: int) -> Floats:
        """The chance of going from each state at the origin to each, `steps` later."""
        product = np.eye(self.state_count)
        for matrix, run in itertools.groupby(self.rows(ORIGIN_HOURS, steps)[1].tolist()):
            product = product @ np.linalg.matrix_power(self.matrices[matrix], len(list(run)))
        return product

    def step_at(self, clock_hours: float) -> int:
        """The step of the period that begins at this time, in hours since 1970."""
        return int(self.steps_at(clock_hours))

    def steps_at(self, clock_hours: ArrayLike) -> Ints:
        """The same for many times."""
        since = np.subtract(clock_hours, ORIGIN_HOURS)
        if self.seasons > 1 and not steps_a_year(self.step_hours):
            since = since % YEAR_HOURS
        return _steps_in(since, self.step_hours) % self.period_steps

    def shares_at(self, clock_hours: float) -> Floats:
        """The long-run chance of each state at this time."""
        return self._first_shares @ self._passage(self.step_at(clock_hours))

    def residuals_at(self, clock_hours: float) -> Floats:
        """The residual in each state at this time."""
        row = self.rows(clock_hours, 1)[0][0]
        residuals: Floats = self.residual_gw.reshape(-1, self.state_count)[row]
        return residuals

    @cached_property
    def shares(self) -> Floats:
        """The long-run chance of each state at each step of a period: (steps, states)."""
        matrices = self.matrices
        shares = [self._first_shares]
        for matrix in self.rows(ORIGIN_HOURS, self.period_steps - 1)[1]:
            shares.append(shares[-1] @ matrices[matrix])
        return np.array(shares)

    @property
    def period_gw(self) -> Floats:
        """The residual in each state at each step of a period: (steps, states)."""
        rows = self.rows(ORIGIN_HOURS, self.period_steps)[0]
        return self.residual_gw.reshape(-1, self.state_count)[rows]

    @property
    def mean_gw(self) -> float:
        """The long-run mean residual."""
        return float((self.shares * self.period_gw).sum() / self.period_steps)

    def save(self, path: PathLike) -> None:
        """Write a versioned safetensors file, atomically."""
        from ...fileio.tensor_files import write_tensors

        arrays = {"residual_gw": self.residual_gw, "transitions": self.transitions}
        header: dict[str, object] = {"step_hours": self.step_hours}
        if self.regions:
            header["regions"] = list(self.regions)
            arrays["residual_gw"] = np.array(list(self.regions.values()))
        check_outputs(path, reads=sources_of(self))
        write_tensors(path, _KIND, _FORMAT_VERSION if self.regions else 1, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> MarkovChain:
        """Read a file that `save` wrote."""
        from ...fileio.tensor_files import read_tensors

        header, arrays = read_tensors(path, _KIND, _FORMAT_VERSION, "trace fit-chain")
        try:
            tables, names = arrays["residual_gw"], header.get("regions")
            residuals = dict(zip(names, tables, strict=True)) if names else tables
            return cls(residuals, arrays["transitions"], header["step_hours"])
        except KeyError as error:
            raise InputError(f"{path} lacks the chain's {error}. Save the chain again.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def _steps_in(hours: Floats, step_hours: float) -> Ints:
    """A month or a week begins some hours to either side of its even place."""
    steps: Ints = np.floor(hours / step_hours + (0.5 if steps_a_year(step_hours) else 1e-3)).astype(
        np.int64
    )
    return steps


def season_at(clock_hours: Floats, seasons: int, step_hours: float) -> Ints:
    """Of the steps that begin at these times. A month or a week is in the season of its middle."""
    if a_year := steps_a_year(step_hours):
        middles = 2 * (_steps_in(clock_hours - ORIGIN_HOURS, step_hours) % a_year) + 1
        return middles * seasons // (2 * a_year)
    return (clock_hours % YEAR_HOURS * (seasons / YEAR_HOURS)).astype(np.int64)


def _checked_regions(given: Mapping[str, ArrayLike], transitions: ArrayLike) -> dict[str, Floats]:
    """Read-only tables of one shape. One that lacks seasons or a cycle holds throughout them."""
    if not given or not all(isinstance(name, str) for name in given):
        raise InputError('Give residual_gw by each region\'s name, as in {"north": [-3, 4]}.')
    tables, states = {}, _numbers("transitions", transitions).shape[-1:]
    _checked_tables(np.zeros(states or 1), transitions)  # whose faults are no region's
    for name, table in given.items():
        try:
            values = _numbers("residual_gw", table)
            values = values if values.ndim else np.full(states, values)
            tables[name] = _checked_tables(values, transitions)[0]
        except InputError as error:
            raise InputError(f"Region {name!r}: {error}") from None
    try:
        shape = np.broadcast_shapes(*(table.shape for table in tables.values()))
    except ValueError:
        shapes = ", ".join(f"{name!r} has {table.shape[:2]}" for name, table in tables.items())
        raise InputError(
            f"The regions differ in their seasons, or the steps of their cycle: {shapes}. Give "
            "each the same number, or just 1."
        ) from None
    return {name: np.broadcast_to(table, shape) for name, table in tables.items()}


def _checked_tables(residual_gw: ArrayLike, transitions: ArrayLike) -> tuple[Floats, Floats]:
    """Read-only tables with both leading axes, whose rows of chances sum to 1."""
    values, chances = _numbers("residual_gw", residual_gw), _numbers("transitions", transitions)
    if not 1 <= values.ndim <= 3 or not values.size:
        raise InputError(
            f"residual_gw has shape {values.shape}. Give one value for each state; or such a list "
            "for each step of a cycle; or such a cycle for each season."
        )
    count = values.shape[-1]
    if count > MOST_STATES:
        raise InputError(f"A chain may have {MOST_STATES:,} states; got {count:,}. Merge some.")
    if chances.ndim > 4 or chances.shape[-2:] != (count, count) or not chances.size:
        raise InputError(
            f"transitions has shape {chances.shape}, and residual_gw has {count} state(s). "
            f"Give {count} row(s) of {count} chance(s): one row for each state."
        )
    if (huge := np.argwhere(~(np.abs(values) < LARGEST_GW))).size:
        raise InputError(
            f"{_place('residual_gw', huge[0])} is {values[tuple(huge[0])]}. Give a number in GW."
        )
    if (wrong := np.argwhere(~((chances >= 0) & (chances <= 1 + _SUM_TOLERANCE)))).size:
        raise InputError(
            f"{_place('transitions', wrong[0])} is {chances[tuple(wrong[0])]:g}. "
            "A chance must lie from 0 to 1."
        )
    sums = chances.sum(axis=-1)
    if (uneven := np.argwhere(np.abs(sums - 1) > _SUM_TOLERANCE)).size:
        by_column = (np.abs(chances.sum(axis=-2) - 1) <= _SUM_TOLERANCE).all()
        mend = "Its columns do, so swap rows and columns." if by_column else "Mend that row."
        raise InputError(
            f"The row {_place('transitions', uneven[0])} sums to {sums[tuple(uneven[0])]:.7g}. "
            f"Each row holds the chances of the next state, and must sum to 1. {mend}"
        )
    # Rows that are right but for rounding stay as they are, so that saving changes nothing.
    chances /= np.where(np.abs(sums - 1) > 1e-12, sums, 1.0)[..., None]
    values = values.reshape((1,) * (3 - values.ndim) + values.shape)
    chances = chances.reshape((1,) * (4 - chances.ndim) + chances.shape)
    for axis, what in enumerate(["seasons", "steps in its cycle"]):
        lengths = values.shape[axis], chances.shape[axis]
        if min(lengths) > 1 and lengths[0] != lengths[1]:
            raise InputError(
                f"residual_gw has {lengths[0]} {what}, and transitions has {lengths[1]}. "
                "Give both the same number, or give one of them just 1."
            )
    values.flags.writeable = chances.flags.writeable = False
    return values, chances


def _numbers(name: str, given: ArrayLike) -> Floats:
    try:
        return np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length.") from None


def _place(name: str, index: np.ndarray) -> str:
    return name + "".join(f"[{i}]" for i in index) + " (counting from 0)"


def long_run_shares(passage: Floats) -> Floats:
    """The one distribution that this matrix keeps. Several closed classes would give many."""
    from scipy.sparse.csgraph import connected_components

    reaches = passage > 0
    count, labels = connected_components(reaches, connection="strong")
    left = labels[(reaches & (labels[:, None] != labels)).any(axis=1)]
    closed = [np.flatnonzero(labels == label) for label in np.setdiff1d(np.arange(count), left)]
    if len(closed) > 1:
        first, second = sorted(states[:8].tolist() for states in closed)[:2]
        raise InputError(
            f"The chain has {len(closed)} closed classes: it never passes between states {first} "
            f"and states {second} (counting from 0, at the start of a cycle), so its long run "
            "depends on where it starts. Give some chance of passing between them."
        )
    states = closed[0]
    balance = passage[np.ix_(states, states)].T - np.eye(len(states))
    balance[0] = 1.0
    shares = np.zeros(len(passage))
    shares[states] = np.maximum(np.linalg.solve(balance, np.eye(len(states))[0]), 0.0)
    shares /= shares.sum()
    return shares
