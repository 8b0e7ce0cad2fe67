"""Stores and fleets (section 2 of the paper)."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...fileio.ceilings import MAX_STORES
from ...fileio.errors import InputError, check_choice, check_count

CapacityBasis = Literal["stored", "deliverable"]

DIMENSIONS = ("capacity_gwh", "output_gw", "input_gw")

_SIZE_RANGE = (1e-12, 1e15)  # ratios of sizes then stay finite


def _check_number(owner: object, key: str, least: float, most: float, rule: str) -> None:
    value = getattr(owner, key)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{key} must be a number; got {value!r}.")
    if not least <= float(value) <= most:
        fraction = most <= 1 < float(value) <= 100
        mend = f" For {float(value):g}%, write {float(value) / 100:g}." if fraction else ""
        raise InputError(f"{key} must be {rule}; got {value}.{mend}")
    object.__setattr__(owner, key, float(value))


@dataclass(frozen=True)
class Cost:
    """Capital costs in dollars: per kWh of capacity, on the fleet's basis, and per kW."""

    capacity_per_kwh: float = 0.0
    output_per_kw: float = 0.0
    input_per_kw: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            _check_number(self, field.name, 0, _SIZE_RANGE[1], "finite, and zero or more")


@dataclass(frozen=True)
class Sizes:
    """Limits that sizing puts on a store's dimensions; None sets none."""

    capacity_gwh: float | None = None
    output_gw: float | None = None
    input_gw: float | None = None

    def __post_init__(self) -> None:
        for key in DIMENSIONS:
            if getattr(self, key) is not None:
                _check_number(self, key, 0, _SIZE_RANGE[1], "finite, and zero or more")


@dataclass(frozen=True)
class Store:
    """One store, as users describe it.

    Args:
        name: unique in its fleet.
        capacity_gwh: E, as stored or deliverable energy; the fleet says which.
        output_gw: P, the most it delivers.
        input_gw: Q, the most it draws.
        efficiency: eta, for the round trip.
        lambda_per_hour: lambda of the exponential policy (equation 10).
        initial_fraction: how full it starts.
        leakage_per_hour: the fraction of its content lost in an hour.
        cost: for sizing.
        equal_power: whether sizing ties input to output.
        fixed: the dimensions that sizing leaves as they are, such as `["output_gw"]`.
        at_least, at_most: bounds for sizing on the others.
    """

    name: str
    capacity_gwh: float
    output_gw: float
    input_gw: float
    efficiency: float
    lambda_per_hour: float | None = None
    initial_fraction: float = 1.0
    leakage_per_hour: float = 0.0
    cost: Cost | None = None
    equal_power: bool = False
    fixed: Sequence[str] = ()
    at_least: Sizes | None = None
    at_most: Sizes | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A store's name must be text, and not empty; got {self.name!r}.")
        tiny, huge = _SIZE_RANGE
        try:
            _check_number(self, "capacity_gwh", tiny, huge, "positive and finite")
            _check_number(self, "output_gw", tiny, huge, "positive and finite")
            _check_number(self, "input_gw", 0, huge, "finite, and zero or more")
            _check_number(self, "efficiency", tiny, 1, "above 0 and at most 1")
            _check_number(self, "initial_fraction", 0, 1, "from 0 to 1")
            _check_number(self, "leakage_per_hour", 0, 1 - tiny, "at least 0 and below 1")
            if self.lambda_per_hour is not None:
                _check_number(self, "lambda_per_hour", 0, huge, "finite, and zero or more")
            if self.equal_power and self.input_gw != self.output_gw:
                raise InputError("equal_power is set, so give input_gw the value of output_gw.")
            self._check_sizing_range()
        except InputError as error:
            raise InputError(f"Store {self.name!r}: {error}") from None

    def _check_sizing_range(self) -> None:
        fixed = (self.fixed,) if isinstance(self.fixed, str) else tuple(self.fixed)
        object.__setattr__(self, "fixed", fixed)
        for key in fixed:
            check_choice("fixed dimension", key, DIMENSIONS)
        if not all(isinstance(bound, Sizes | None) for bound in (self.at_least, self.at_most)):
            raise InputError("Give at_least and at_most as Sizes, such as Sizes(output_gw=5).")
        for key in DIMENSIONS if self.at_least or self.at_most else ():
            least, most = self.sizing_range(key)
            if least > most:
                raise InputError(
                    f"sizing must keep {key} at least {least:g} and at most {most:g}. Make fixed, "
                    f"at_least{', equal_power' if self.equal_power else ''} and at_most agree."
                )

    def sizing_range(self, dimension: str) -> tuple[float, float]:
        """The least and the most that sizing may give a dimension."""
        least, most = 0.0, math.inf
        tied = self.equal_power and dimension != "capacity_gwh"
        for key in ("output_gw", "input_gw") if tied else (dimension,):
            given = getattr(self, key) if key in self.fixed else None
            for low in (given, getattr(self.at_least, key, None)):
                least = least if low is None else max(least, low)
            for high in (given, getattr(self.at_most, key, None)):
                most = most if high is None else min(most, high)
        return least, most


class Limits(NamedTuple):
    """A fleet over one step, in GWh of deliverable energy; the last axis is the store."""

    capacity: Floats  # E
    max_output: Floats  # P dt
    max_input: Floats  # Q dt
    efficiency: Floats  # eta
    retention: Floats  # the fraction that does not leak


def limits_of(fleet: Any, step_hours: float) -> Limits:
    """For a `Fleet`, or anything with the same arrays, in any library and with any leading axes."""
    return Limits(
        capacity=fleet.deliverable_gwh,
        max_output=fleet.output_gw * step_hours,
        max_input=fleet.input_gw * step_hours,
        efficiency=fleet.efficiency,
        retention=(1 - fleet.leakage_per_hour) ** step_hours,
    )


@dataclass(frozen=True, init=False)
class Fleet:
    """Stores in a fixed order, which breaks ties.

    `capacity_basis` says what the stores' `capacity_gwh` measures: `"stored"` energy (section 4)
    or `"deliverable"` energy (section 2), which is stored x sqrt(efficiency). Levels are always
    deliverable.

    >>> Fleet([Store("a", 100, 5, 5, 0.64)]).deliverable_gwh
    array([80.])
    """

    stores: tuple[Store, ...]
    capacity_basis: CapacityBasis

    def __init__(self, stores: Iterable[Store], capacity_basis: CapacityBasis = "stored") -> None:
        object.__setattr__(self, "stores", tuple(stores))
        object.__setattr__(self, "capacity_basis", capacity_basis)
        check_choice("capacity_basis", capacity_basis, ["stored", "deliverable"])
        check_count("The number of stores", len(self.stores), most=MAX_STORES)
        if not all(isinstance(store, Store) for store in self.stores):
            raise InputError("A fleet is a list of Store objects.")
        name, uses = Counter(self.names).most_common(1)[0]
        if uses > 1:
            raise InputError(f"{uses} stores are named {name!r}. Give each its own name.")

    def __len__(self) -> int:
        return len(self.stores)

    def __iter__(self) -> Iterator[Store]:
        return iter(self.stores)

    @property
    def names(self) -> list[str]:
        return [store.name for store in self.stores]

    def _column(self, key: str) -> Floats:
        return _read_only(np.array([getattr(store, key) for store in self.stores]))

    @cached_property
    def deliverable_gwh(self) -> Floats:
        """E of each store."""
        factor = np.sqrt(self.efficiency) if self.capacity_basis == "stored" else 1.0
        return _read_only(self._column("capacity_gwh") * factor)

    @cached_property
    def output_gw(self) -> Floats:
        """P of each store."""
        return self._column("output_gw")

    @cached_property
    def input_gw(self) -> Floats:
        """Q of each store."""
        return self._column("input_gw")

    @cached_property
    def efficiency(self) -> Floats:
        """eta of each store."""
        return self._column("efficiency")

    @cached_property
    def leakage_per_hour(self) -> Floats:
        """The fraction of its content that each store loses in an hour."""
        return self._column("leakage_per_hour")

    @cached_property
    def initial_levels(self) -> Floats:
        """s(0), in GWh."""
        return _read_only(self.deliverable_gwh * self._column("initial_fraction"))

    def limits(self, step_hours: float = 1.0) -> Limits:
        """The constraints (2) and (3), and the leakage, for steps of this length."""
        return limits_of(self, step_hours)

    def merged(self) -> Fleet:
        """The fleet with like stores joined into one, which loses nothing (end of section 2).

        Stores are alike when they differ only in name and scale.
        """
        groups: list[list[Store]] = []
        for store in self.stores:
            group = next((group for group in groups if _alike(group[0], store)), None)
            if group is None:
                groups.append([store])
            else:
                group.append(store)
        return Fleet(map(_joined, groups), self.capacity_basis)


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _alike(first: Store, second: Store) -> bool:
    def shape(store: Store) -> tuple[float, ...]:
        per_capacity = (store.output_gw / store.capacity_gwh, store.input_gw / store.capacity_gwh)
        return (*per_capacity, store.efficiency, store.initial_fraction, store.leakage_per_hour)

    return all(map(math.isclose, shape(first), shape(second)))


def _joined(group: list[Store]) -> Store:
    """One store for a like group. Costs are averaged by size; the first lambda stands.

    Sizing bounds on the parts say nothing of the whole, so they are dropped.
    """
    if len(group) == 1:
        return group[0]
    sizes = [store.capacity_gwh for store in group]
    costs = [astuple(store.cost) for store in group if store.cost]
    priced = len(costs) == len(group)
    return replace(
        group[0],
        name="+".join(store.name for store in group),
        capacity_gwh=sum(sizes),
        output_gw=sum(store.output_gw for store in group),
        input_gw=sum(store.input_gw for store in group),
        cost=Cost(*np.array(sizes) / sum(sizes) @ np.array(costs)) if priced else None,
        equal_power=all(store.equal_power for store in group),
        fixed=(),
        at_least=None,
        at_most=None,
    )
