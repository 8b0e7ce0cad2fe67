"""Stores and fleets (section 2 of the paper)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...fileio.ceilings import MAX_FAILING_UNITS, MAX_GENERATORS, MAX_STORES
from ...fileio.errors import InputError, check_choice, check_count
from .capabilities import require
from .checks import (
    HUGE_SIZE,
    TINY_SIZE,
    check_above_zero,
    check_amount,
    check_fraction,
    check_minimum,
    check_name,
    check_number,
    check_series_name,
)
from .costs import DIMENSIONS, Cost, Sizes, check_offer, own_range
from .generators import Generator
from .lines import Line, own_names
from .network import Network, check_network

__all__ = ["DIMENSIONS", "CapacityBasis", "Cost", "Fleet", "Limits", "Sizes", "Store", "limits_of"]

CapacityBasis = Literal["stored", "deliverable"]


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
        inflow_gw: deliverable power that flows in by itself, as a river does into a lake.
        inflow: in its place, the name of a series of the trace, in GW.
        duration_hours: sizing keeps capacity_gwh at this many hours of output_gw.
        input_per_output: sizing keeps input_gw at this multiple of output_gw.
        minimum_output_gw: released whenever there is water, and spilled if nobody wants it.
        marginal_cost_per_mwh, emissions_t_per_mwh: for what it delivers. With these and inflow, it
            is a plant with a limited fuel.
        region: where it stands, in a fleet that has regions.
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
    inflow_gw: float = 0.0
    inflow: str | None = None
    duration_hours: float | None = None
    input_per_output: float | None = None
    _: KW_ONLY
    minimum_output_gw: float = 0.0
    marginal_cost_per_mwh: float = 0.0
    emissions_t_per_mwh: float = 0.0
    region: str | None = None

    def __post_init__(self) -> None:
        check_name(self.name, "store")
        try:
            check_above_zero(self, "capacity_gwh")
            check_above_zero(self, "output_gw")
            check_amount(self, "input_gw")
            check_number(self, "efficiency", TINY_SIZE, 1, "above 0 and at most 1")
            check_fraction(self, "initial_fraction")
            check_number(self, "leakage_per_hour", 0, 1 - TINY_SIZE, "at least 0 and below 1")
            check_amount(self, "lambda_per_hour")
            if self.equal_power and self.input_gw != self.output_gw:
                raise InputError("equal_power is set, so give input_gw the value of output_gw.")
            check_above_zero(self, "duration_hours")
            check_above_zero(self, "input_per_output")
            if self.equal_power and self.input_per_output is not None:
                raise InputError("equal_power and input_per_output both tie its input. Remove one.")
            check_minimum(self, "minimum_output_gw", "output_gw")
            check_amount(self, "marginal_cost_per_mwh")
            check_number(self, "emissions_t_per_mwh", -HUGE_SIZE, HUGE_SIZE, "finite")
            if self._burns and self.minimum_output_gw and self.input_gw:
                raise InputError(
                    "with a running cost or emissions, it cannot both have minimum_output_gw and "
                    "charge, since it would burn fuel to refill itself. Set one of the two to 0."
                )
            check_offer(self, DIMENSIONS)
            check_amount(self, "inflow_gw")
            check_series_name(self, "inflow")
            if self.inflow_gw and self.inflow is not None:
                raise InputError("inflow_gw and inflow both give its inflow. Remove one.")
        except InputError as error:
            raise InputError(f"Store {self.name!r}: {error}") from None

    @property
    def has_inflow(self) -> bool:
        return self.inflow_gw > 0 or self.inflow is not None

    @property
    def _burns(self) -> bool:
        """Whether delivering has a cost or emits, so that even its overflow is not free."""
        return bool(self.marginal_cost_per_mwh or self.emissions_t_per_mwh)

    @property
    def tied(self) -> dict[str, float]:
        """The dimensions that sizing keeps in proportion, each as a multiple of output_gw."""
        multiples = self.duration_hours, 1.0, 1.0 if self.equal_power else self.input_per_output
        return {key: each for key, each in zip(DIMENSIONS, multiples, strict=True) if each}

    def sizing_range(self, dimension: str) -> tuple[float, float]:
        """The least and the most that sizing may give a dimension."""
        tied = self.tied if dimension in self.tied else {dimension: 1.0}
        ends = [np.multiply(own_range(self, key), tied[dimension] / tied[key]) for key in tied]
        return float(max(low for low, _ in ends)), float(min(high for _, high in ends))


class Limits(NamedTuple):
    """A fleet over one step, in GWh of deliverable energy; the last axis is the store."""

    capacity: Floats  # E
    max_output: Floats  # P dt
    max_input: Floats  # Q dt
    efficiency: Floats  # eta
    retention: Floats  # the fraction that does not leak


def limits_of(fleet: Any, step_hours: float) -> Limits:
    """For a `Fleet`, or anything with the same arrays, in any library and with any leading axes.

    A `Fleet` with generators or inflow is refused, since these limits would leave them out.
    """
    if isinstance(fleet, Fleet):
        fleet.require_stores_alone("Fleet.limits")
    return _store_limits(fleet, step_hours)


def _store_limits(fleet: Any, step_hours: float) -> Limits:
    return Limits(
        capacity=fleet.deliverable_gwh,
        max_output=fleet.output_gw * step_hours,
        max_input=fleet.input_gw * step_hours,
        efficiency=fleet.efficiency,
        retention=(1 - fleet.leakage_per_hour) ** step_hours,
    )


@dataclass(frozen=True, init=False)
class Fleet:
    """Stores in a fixed order, which breaks ties, and any generators that run beside them.

    Its length, its iteration and its arrays are those of the stores. With generators it may have
    no store. `lost_load_per_mwh` is the price of unserved energy, which any running cost needs.

    With `regions`, a list of names, each store and generator stands in one of them, and power
    passes between them only by `lines`.

    `capacity_basis` says what the stores' `capacity_gwh` measures: `"stored"` energy (section 4)
    or `"deliverable"` energy (section 2), which is stored x sqrt(efficiency). Levels are always
    deliverable.

    >>> Fleet([Store("a", 100, 5, 5, 0.64)]).deliverable_gwh
    array([80.])
    """

    stores: tuple[Store, ...]
    capacity_basis: CapacityBasis
    generators: tuple[Generator, ...]
    lost_load_per_mwh: float | None
    regions: tuple[str, ...]
    lines: tuple[Line, ...]

    def __init__(
        self,
        stores: Iterable[Store],
        capacity_basis: CapacityBasis = "stored",
        *,
        generators: Iterable[Generator] = (),
        lost_load_per_mwh: float | None = None,
        regions: Iterable[str] = (),
        lines: Iterable[Line] = (),
    ) -> None:
        if isinstance(regions, str):
            raise InputError(f"regions is a list of names, such as [{regions!r}].")
        object.__setattr__(self, "regions", tuple(regions))
        object.__setattr__(self, "lines", tuple(lines))
        object.__setattr__(self, "generators", tuple(generators))
        object.__setattr__(self, "lost_load_per_mwh", lost_load_per_mwh)
        object.__setattr__(self, "stores", tuple(stores))
        object.__setattr__(self, "capacity_basis", capacity_basis)
        check_choice("capacity_basis", capacity_basis, ["stored", "deliverable"])
        if not self.stores and not self.generators:
            raise InputError("The number of stores is 0, with no generator. Give one or the other.")
        check_count("The number of stores", len(self.stores), least=0, most=MAX_STORES)
        check_count("The number of generators", len(self.generators), least=0, most=MAX_GENERATORS)
        if not all(isinstance(store, Store) for store in self.stores):
            raise InputError("A fleet is a list of Store objects. Give generators as generators=.")
        if not all(isinstance(generator, Generator) for generator in self.generators):
            raise InputError("generators is a list of Generator objects.")
        check_network(self)
        if (units := sum(each.units for each in self._in_units if each.fails)) > MAX_FAILING_UNITS:
            raise InputError(
                f"The generators have {units:,} units that can fail; the limit is "
                f"{MAX_FAILING_UNITS:,}. Give fewer and larger units."
            )
        line_names = own_names(self.lines)
        named = zip(self.lines, line_names, strict=True)
        object.__setattr__(self, "lines", tuple(replace(line, name=name) for line, name in named))
        name, uses = Counter(self.names + self.generator_names + line_names).most_common(1)[0]
        if uses > 1:
            kinds = {"stores": self.names, "generators": self.generator_names, "lines": line_names}
            kind = " and ".join(kind for kind, names in kinds.items() if name in names)
            raise InputError(f"{uses} {kind} are named {name!r}. Give each its own name.")
        self._check_prices()

    def _check_prices(self) -> None:
        if self.lost_load_per_mwh is not None:
            check_above_zero(self, "lost_load_per_mwh")
        for each in self._plants:
            cost, price = each.marginal_cost_per_mwh, self.lost_load_per_mwh
            if cost and price is None:
                raise InputError(
                    f"{type(each).__name__} {each.name!r} has a running cost, so unserved energy "
                    "needs a price too. Add one, such as lost_load_per_mwh = 10000 at the top of "
                    "the file."
                )
            if price is not None and cost > price:
                raise InputError(
                    f"{type(each).__name__} {each.name!r}: marginal_cost_per_mwh is {cost:g}, "
                    f"above lost_load_per_mwh at {price:g}, so it would never be worth running. "
                    "Lower the one or raise the other."
                )

    @cached_property
    def stores_alone(self) -> bool:
        """Whether it is the paper's model: one node, with no generator, inflow or other terms."""
        fed = any(store.has_inflow for store in self.stores)
        return not (self.generators or fed or self._has_terms or self.regions)

    @property
    def _in_units(self) -> tuple[Generator | Line, ...]:
        """All that is made of units, which may fail."""
        return *self.generators, *self.lines

    @cached_property
    def _network(self) -> Network:
        return Network.of(self)

    def _on_one_node(self) -> Fleet:
        """The same stores and generators, as if lines had no limits."""
        stores = tuple(replace(each, region=None) for each in self.stores)
        generators = tuple(replace(each, region=None) for each in self.generators)
        return replace(self, stores=stores, generators=generators, regions=(), lines=())

    @property
    def _plants(self) -> tuple[Generator | Store, ...]:
        """The generators and then the stores. Arrays of what each delivers have this order."""
        return *self.generators, *self.stores

    @cached_property
    def _has_terms(self) -> bool:
        """Whether anything has a minimum, or a store burns. Steps leave that out otherwise."""
        return bool(self._minimums_gw.any()) or bool(self._burning.any())

    @cached_property
    def _minimums_gw(self) -> Floats:
        """Of each of `_plants`."""
        must_run = [generator.minimum_gw for generator in self.generators]
        return _read_only(np.append(must_run, self._least_release_gw))

    @cached_property
    def _least_release_gw(self) -> Floats:
        return self._column("minimum_output_gw")

    @property
    def _store_prices(self) -> Floats:
        """As `prices`, for each store."""
        return self._plant_prices[len(self.generators) :]

    @cached_property
    def _plant_prices(self) -> Floats:
        """As `prices`, for each of `_plants`."""
        costs = np.array([each.marginal_cost_per_mwh for each in self._plants])
        return _read_only(costs / (self.lost_load_per_mwh or 1.0))

    @cached_property
    def _plant_log_prices(self) -> Floats:
        with np.errstate(divide="ignore"):
            return _read_only(np.log(self._plant_prices))

    @cached_property
    def _burning(self) -> Floats:
        """1 for each store that has a running cost or emits, and 0 for the rest."""
        return _read_only(self._column("_burns").astype(float))

    @property
    def _has_running_costs(self) -> bool:
        return bool(self._plant_prices.any())

    def require_stores_alone(self, what: str = "This") -> None:
        """Refuse generators and inflow, on behalf of something that would leave them out."""
        require("Fleet.limits", self, what)

    def with_stores(self, stores: Iterable[Store]) -> Fleet:
        """Other stores, on the same basis and beside the same generators and lines."""
        return replace(self, stores=tuple(stores))

    def __len__(self) -> int:
        return len(self.stores)

    def __iter__(self) -> Iterator[Store]:
        return iter(self.stores)

    @property
    def names(self) -> list[str]:
        return [store.name for store in self.stores]

    @property
    def generator_names(self) -> list[str]:
        return [generator.name for generator in self.generators]

    @property
    def lost_load_per_gwh(self) -> float:
        """What turns the objective, which is in GWh, into money. With no price it is 0."""
        return 1000 * (self.lost_load_per_mwh or 0.0)

    @cached_property
    def prices(self) -> Floats:
        """Each generator's running cost over the price of lost load: on the scale of v_i."""
        return self._plant_prices[: len(self.generators)]

    @cached_property
    def log_prices(self) -> Floats:
        """The logs of `prices`, which are minus infinity for generators that cost nothing."""
        return self._plant_log_prices[: len(self.generators)]

    def _emissions_t(self, delivered_gwh: Floats) -> float:
        """The tonnes that are emitted when each of `_plants` gives this much."""
        return 1000 * float(delivered_gwh @ [each.emissions_t_per_mwh for each in self._plants])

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
        """The constraints (2) and (3), and the leakage, for steps of this length.

        They describe the whole fleet, so one with generators or inflow is refused.
        """
        return limits_of(self, step_hours)

    def store_limits(self, step_hours: float = 1.0) -> Limits:
        """The same, for a caller that allows for any generators and inflow itself."""
        return _store_limits(self, step_hours)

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
        return self.with_stores(map(_joined, groups))


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _alike(first: Store, second: Store) -> bool:
    def shape(store: Store) -> tuple[float, ...]:
        powers = store.output_gw, store.input_gw, store.inflow_gw, store.minimum_output_gw
        per_capacity = (power / store.capacity_gwh for power in powers)
        others = store.efficiency, store.initial_fraction, store.leakage_per_hour
        return *per_capacity, *others, store.marginal_cost_per_mwh, store.emissions_t_per_mwh

    steady = first.inflow is None and second.inflow is None
    return (
        steady
        and first.region == second.region
        and all(map(math.isclose, shape(first), shape(second)))
    )


def _joined(group: list[Store]) -> Store:
    """One store for a like group. Costs are averaged by size; the first lambda stands.

    Sizing bounds on the parts say nothing of the whole, so they are dropped.
    """
    if len(group) == 1:
        return group[0]
    sizes = [store.capacity_gwh for store in group]
    costs = [[s.cost.capital(key) for key in DIMENSIONS] for s in group if s.cost]
    # Yearly terms do not average, so a group that has any keeps only a cost that all share.
    shared = group[0].cost if len({store.cost for store in group}) == 1 else None
    priced = [store.cost for store in group] == [Cost(*each) for each in costs]
    return replace(
        group[0],
        name="+".join(store.name for store in group),
        capacity_gwh=sum(sizes),
        output_gw=sum(store.output_gw for store in group),
        input_gw=sum(store.input_gw for store in group),
        inflow_gw=sum(store.inflow_gw for store in group),
        minimum_output_gw=sum(store.minimum_output_gw for store in group),
        cost=Cost(*np.array(sizes) / sum(sizes) @ np.array(costs)) if priced else shared,
        equal_power=all(store.equal_power for store in group),
        fixed=(),
        at_least=None,
        at_most=None,
    )
