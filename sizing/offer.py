"""All that a scenario offers to build, as one vector of sizes with prices and bounds."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compute.arrays import Floats, Ints
from ..envs.model.costs import CAPACITY_GW, DIMENSIONS, Cost, annuity
from ..envs.model.generators import Generation, Generator, capacity_factors
from ..envs.model.lines import Line
from ..envs.model.scenario import Scenario, charging, with_cap_price
from ..envs.model.stores import Fleet, Store
from ..fileio.errors import InputError, check_choice
from ..traces.splits import Split
from ..traces.trace import region_series
from ..traces.weather import Record

# Prices are for a kW or a kWh, and sizes are in GW or GWh.
_KILO_TO_GIGA = 1e6
_BILLIONS = 1e-3  # dollars a kW times GW are millions
# A store's capacity and output must be positive. This share of the system's power is as none.
_NEXT_TO_NOTHING = 1e-9
# A search drops a store that has shrunk below this share.
NOT_WORTH_BUILDING = 0.004
# A line with unlike capacities is left this many GW, since two zeros would lose their proportion.
TOKEN_LINE_GW = 1e-9

Owner = Generation | Generator | Store | Line


def capital_bn(fleet: Fleet) -> Floats:
    """The cost of each store's capacity, output and input, in $ bn: (stores, 3)."""
    prices = [[(store.cost or Cost()).capital(key) for key in DIMENSIONS] for store in fleet]
    sizes = [[getattr(store, key) for key in DIMENSIONS] for store in fleet]
    costs: Floats = np.multiply(prices, _BILLIONS) * sizes
    return costs.reshape(-1, 3)


def cost_bn(fleet: Fleet) -> float:
    """The fleet's capital cost. A store with no `cost` adds nothing.

    >>> from tideover.envs import Store
    >>> cost_bn(Fleet([Store("a", 500, 2, 2, 0.9, cost=Cost(100, 0, 250))]))
    50.5
    """
    return float(capital_bn(fleet).sum())


class Size(NamedTuple):
    """One dimension of something on offer."""

    owner: Owner
    key: str

    @property
    def cost(self) -> Cost:
        return self.owner.cost or Cost()

    @property
    def kind(self) -> str:
        return type(self.owner).__name__


def sizes_in(scenario: Scenario) -> list[Size]:
    """The sources of generation, the generators, each store's three dimensions, and the lines."""
    plants: list[Generation | Generator] = [*scenario.generation, *scenario.fleet.generators]
    stores = [Size(store, key) for store in scenario.fleet for key in DIMENSIONS]
    lines = [Size(line, CAPACITY_GW) for line in scenario.fleet.lines]
    return [Size(plant, CAPACITY_GW) for plant in plants] + stores + lines


def is_yearly(scenario: Scenario) -> bool:
    """Whether costs are to be compared by the year. If not, all are capital, paid once."""
    sizes = sizes_in(scenario)
    terms = scenario.discount_rate, scenario.lifetime_years
    return (
        any(term is not None for term in terms)
        or any(size.cost.upkeep(size.key) or size.cost.lifetime_years for size in sizes)
        or bool(scenario.fleet._has_running_costs)
        or not scenario.standards
    )


def prices_in(scenario: Scenario) -> Floats:
    """For each GW or GWh, a row of capital (or of its yearly repayment), and a row of upkeep."""
    yearly, prices = is_yearly(scenario), []
    for size in sizes_in(scenario):
        capital, rate = size.cost.capital(size.key), scenario.discount_rate
        if yearly and capital:
            years = size.cost.lifetime(size.key) or scenario.lifetime_years
            if rate is None or years is None:
                lacking = {"discount_rate = 0.07": rate, "lifetime_years = 25": years}
                keys = " and ".join(key for key, value in lacking.items() if value is None)
                raise InputError(
                    f"{size.kind} {size.owner.name!r} has a capital cost, which must be made "
                    f"yearly. Add keys such as {keys} at the top of the file. If it is yearly "
                    "already, end its key with _year."
                )
            capital *= annuity(rate, years)
        prices.append((capital, size.cost.upkeep(size.key)))
    return np.multiply(_KILO_TO_GIGA, prices).T


def cyclic_stores(scenario: Scenario) -> NDArray[np.bool_]:
    """For each store, whether it must end as it starts."""
    chosen, names = scenario.cyclic_levels, scenario.fleet.names
    if isinstance(chosen, bool):
        return np.full(len(names), chosen)
    for name in chosen:
        check_choice("store in cyclic_levels", name, names)
    return np.isin(names, chosen)


def starting_at(scenario: Scenario, levels: Floats) -> Scenario:
    """With each cyclic store's initial_fraction set to give it its level."""
    fleet = scenario.fleet
    fractions = (levels / fleet.deliverable_gwh).clip(0, 1).round(9).tolist()
    stores = [
        replace(store, initial_fraction=fraction) if cyclic else store
        for store, fraction, cyclic in zip(fleet, fractions, cyclic_stores(scenario), strict=True)
    ]
    return replace(scenario, fleet=fleet.with_stores(stores))


def residuals_in(fleet: Fleet, record: Record) -> Floats:
    """In GW, (steps, regions). One node is one region."""
    own = [record.series[region_series(name)] for name in fleet.regions]
    return np.column_stack(own or [record.pool])


class Offer:
    """A scenario's sizes. Those that sizing may change follow from a shorter vector of choices.

    Attributes:
        scenario: at its true running costs.
        years: those that the system's scale is taken from, so that held-out years play no part.
        sizes, given, prices: as `sizes_in` lists them, their values, and the cost of a unit.
        shares: (sizes, choices). Sizes are `kept + shares @ choices`.
        least, most: the bounds on each choice.
    """

    def __init__(self, scenario: Scenario, years: Split = None) -> None:
        self.years = years
        self.scenario = scenario = with_cap_price(scenario, 0.0)
        self.sizes, self.prices = sizes_in(scenario), prices_in(scenario).sum(axis=0)
        self.given = np.array([getattr(owner, key) for owner, key in self.sizes])
        self.kept, shares, ranges, self._leads = self.given.copy(), [], [], list[int]()
        for place, size in enumerate(self.sizes):
            least, most = size.owner.sizing_range(size.key)
            tied = size.owner.tied if isinstance(size.owner, Store) else {}
            if size.owner.cost is None and least < most:
                _check_may_be_kept(size)
            elif least >= most:
                self.kept[place] = most
            else:
                self.kept[place] = 0.0
                if size.key not in tied or size.key == "output_gw":
                    group = tied if size.key in tied else {size.key: 1.0}
                    keys = [key if owner is size.owner else "" for owner, key in self.sizes]
                    shares.append([group.get(key, 0.0) for key in keys])
                    ranges.append((least, most))
                    self._leads.append(place)
        self.shares = np.reshape(shares, (-1, len(self.sizes))).T.astype(float)
        self.least, self.most = np.reshape(ranges, (-1, 2)).T.astype(float)
        self.choice_prices: Floats = self.prices @ self.shares

    @property
    def choices(self) -> Floats:
        """The choices that give the scenario's own sizes, as nearly as its bounds allow."""
        return self._within_bounds(self.given[self._leads])

    @property
    def chosen_sizes(self) -> list[Size]:
        """The size that each choice is. Any others that it sets are tied to that."""
        return [self.sizes[place] for place in self._leads]

    def sizes_for(self, choices: Floats) -> Floats:
        sizes: Floats = self.kept + self.shares @ choices
        return sizes

    def _within_bounds(self, choices: ArrayLike) -> Floats:
        clipped: Floats = np.clip(choices, self.least, self.most)
        return clipped

    def split(self, by_size: Any) -> tuple[Any, Any, Any, Any]:
        """Rows for the sources, the generators, the stores as (stores, 3), and the lines."""
        fleet = self.scenario.fleet
        counts = len(self.scenario.generation), len(fleet.generators), 3 * len(fleet)
        sources, generators, stores, lines = np.split(by_size, np.cumsum(counts))
        return sources, generators, stores.reshape(len(fleet), 3, *by_size.shape[1:]), lines

    @cached_property
    def source_homes(self) -> Ints:
        """The place of each source's region."""
        regions = self.scenario.fleet.regions or (None,)
        return np.array([regions.index(each.region) for each in self.scenario.generation], np.int64)

    @cached_property
    def factors(self) -> dict[str, Floats]:
        """Each source's capacity factors."""
        trace = self.scenario.trace
        return {each.name: capacity_factors(trace, each) for each in self.scenario.generation}

    @cached_property
    def record(self) -> Record:
        """The weather of `years`, with `factors` among its series."""
        return Record(self.scenario.trace.with_series(self.factors), self.years)

    @cached_property
    def power_gw(self) -> float:
        """The scale of the system: its regions' deepest joint deficit with the least generation."""
        least = self.split(self.sizes_for(self.least) - self.given)[0]
        residuals = residuals_in(self.scenario.fleet, self.record)
        change = np.zeros_like(residuals)
        for gw, name, home in zip(least, self.factors, self.source_homes, strict=True):
            change[:, home] += gw * self.record.series[name]
        residuals += change
        return float(np.maximum(-residuals, 0).sum(axis=1).max() or residuals.max()) or 1.0

    @cached_property
    def per_deliverable(self) -> Floats:
        """The deliverable energy in a GWh of each store's capacity."""
        fleet = self.scenario.fleet
        shares: Floats = fleet.deliverable_gwh / [store.capacity_gwh for store in fleet]
        return shares

    @property
    def dearest_cap_price(self) -> float:
        """The highest price on emissions that keeps running costs between 0 and lost load's."""
        fleet = self.scenario.fleet
        lost_load = fleet.lost_load_per_mwh or 0.0
        return min(
            (
                ((lost_load if rate > 0 else 0.0) - each.marginal_cost_per_mwh) / rate
                for each in fleet._plants
                if (rate := each.emissions_t_per_mwh)
            ),
            default=0.0,
        )

    @property
    def fuel_per_t(self) -> float:
        """The least running cost for each tonne emitted, and a little more so that it is not 0."""
        emitters = [each for each in self.scenario.fleet._plants if each.emissions_t_per_mwh > 0]
        costs = (each.marginal_cost_per_mwh / each.emissions_t_per_mwh for each in emitters)
        return min(costs, default=0.0) + 1e-3 * self.dearest_cap_price

    def choices_like(self, sized: Scenario) -> Floats:
        """The choices that give a scenario made by `built`. A store left out gets its least."""
        known = {
            (type(owner), owner.name, key): getattr(owner, key) for owner, key in sizes_in(sized)
        }
        found = [known.get((type(owner), owner.name, key), 0.0) for owner, key in self.chosen_sizes]
        return self._within_bounds(found)

    def small_choices(self, choices: Floats) -> Floats:
        """For each choice, an amount that is small beside a system of about these sizes."""
        is_energy = np.array([key == "capacity_gwh" for _, key in self.chosen_sizes], np.bool_)
        powers = 0.05 * self.power_gw * np.where(is_energy, 1000.0, 1.0)
        with np.errstate(divide="ignore"):
            costing = 0.01 * (float(self.choice_prices @ choices) or np.inf) / self.choice_prices
        return np.minimum(costing, powers)

    def built_fleet(
        self, choices: Floats, cap_price: float = 0.0, without: Collection[str] = ()
    ) -> Fleet:
        """The stores, generators and lines at these sizes, less the stores that are named."""
        fleet, sizes = self.scenario.fleet, self.sizes_for(self._within_bounds(choices))
        _, generators, stores, lines = (each.tolist() for each in self.split(sizes))
        tiny = max(_NEXT_TO_NOTHING * self.power_gw, 1e-12)
        built = [
            replace(
                store,
                capacity_gwh=capacity or tiny,
                output_gw=output or tiny,
                input_gw=(output or tiny) if store.equal_power else intake,
            )
            for store, (capacity, output, intake) in zip(fleet, stores, strict=True)
            if store.name not in without
        ]
        plants = [
            replace(g, capacity_gw=gw) for g, gw in zip(fleet.generators, generators, strict=True)
        ]
        links = tuple(map(_line_at, fleet.lines, lines))
        fleet = replace(fleet, stores=tuple(built), generators=tuple(plants), lines=links)
        return charging(fleet, cap_price)

    def built(
        self, choices: Floats, cap_price: float = 0.0, without: Collection[str] = ()
    ) -> Scenario:
        """The scenario with `built_fleet`, and with its generation at these sizes too."""
        fleet = self.built_fleet(choices, cap_price, without)
        scenario = replace(self.scenario, fleet=fleet, cap_price_per_t=cap_price or None)
        sources = self.split(self.sizes_for(self._within_bounds(choices)))[0].tolist()
        if not isinstance(cyclic := scenario.cyclic_levels, bool):
            scenario = replace(scenario, cyclic_levels=[n for n in cyclic if n not in without])
        pairs = zip(scenario.generation, sources, strict=True)
        return scenario.with_generation(replace(each, capacity_gw=gw) for each, gw in pairs)

    @property
    def optional_stores(self) -> list[str]:
        """Those that no bound keeps from shrinking to nothing."""
        least = self.split(self.sizes_for(self.least))[2]
        pairs = zip(self.scenario.fleet.names, least, strict=True)
        return [name for name, sizes in pairs if not sizes.any()]

    def needless_stores(self, choices: Floats, share: float) -> list[str]:
        """The optional stores that could give less than this share of `power_gw` for a step."""
        fleet, hours = self.scenario.fleet, self.scenario.trace.step_hours
        sizes, optional = self.split(self.sizes_for(choices))[2], self.optional_stores
        names = [
            store.name
            for store, (capacity, output, _) in zip(fleet, sizes, strict=True)
            if min(output, np.inf if store.has_inflow else capacity / hours) < share * self.power_gw
            and store.name in optional
        ]
        if len(names) == len(fleet) and not fleet.generators:
            return names[1:]  # a fleet must have something in it
        return names


def _line_at(line: Line, gw: float) -> Line:
    if gw or not line._reverse_share:
        return line._resized(gw)
    if line._reverse_share == 1:
        return replace(line, capacity_gw=0.0, reverse_gw=None)
    return line._resized(TOKEN_LINE_GW)


def unpriced_store(name: str) -> InputError:
    return InputError(
        f"Store {name!r} has no cost, so it cannot be sized. Add one, such as "
        "cost = { capacity_per_kwh = 9, output_per_kw = 200, input_per_kw = 200 }; or "
        'keep it as it is with fixed = ["capacity_gwh", "output_gw", "input_gw"].'
    )


def _check_may_be_kept(size: Size) -> None:
    """With no cost, a generator, a source or a line stays as it is. A store must say so."""
    owner = size.owner
    if isinstance(owner, Store):
        raise unpriced_store(owner.name)
    if owner.at_least or owner.at_most:
        raise InputError(
            f"{size.kind} {owner.name!r} has bounds but no cost, so it cannot be sized. Add one, "
            "such as cost = { capacity_per_kw = 1000 }; or remove the bounds to keep it as it is."
        )
