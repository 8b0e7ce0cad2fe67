"""A PyPSA network as a scenario: with one node, or with a region for each electricity bus."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.checks import HUGE_SIZE
from ...envs.model.costs import CAPACITY_GW
from ...envs.model.generators import Generation, Generator, with_output
from ...envs.model.lines import Line
from ...envs.model.scenario import Scenario
from ...envs.model.stores import Fleet, Store
from ...evaluation.reports.document import money_per
from ...fileio.atomic import PathLike
from ...fileio.ceilings import MAX_REGIONS
from ...fileio.errors import InputError, suggestion, warn
from ...fileio.inputs import one_run, with_sources
from ...traces.trace import DEMAND, HOURS_PER_YEAR, Trace
from . import storage
from .components import Component, Components, Extent
from .grid import lines_from
from .network_files import read_network, timeline_of

_ELECTRIC = re.compile(r"ac|dc|el|elec|electric|electricity|power|(low|high) voltage", re.I)
_SHEDDING = re.compile(r"^load$|shed|voll|lost.?load|unserved", re.I)
_ON_BUSES = "loads", "generators", "storage_units", "stores"
_GRID = "lines", "transformers"
# Wind and solar are often given a running cost below this, just to say which is curtailed first.
_TOKEN_COST = 0.05
_USUAL_LOST_LOAD = 10_000.0
_ABOUT_A_YEAR = 0.005
# Load shedding often has a slightly different price at each bus, to break ties.
_SAME_PRICE = 0.01
# A link may charge stores while it meets the peak, so it is allowed this many times the peak.
_ROOM_TO_CHARGE = 2.0


def import_pypsa(
    network: PathLike,
    *,
    lost_load_per_mwh: float | None = None,
    currency: str | None = None,
    costs_for_period: bool = False,
    keep_buses: bool = False,
) -> Scenario:
    """A scenario from a PyPSA network: a folder of CSV files, or a netCDF file.

    A solved network's sizes come across. Whatever cannot be represented is named in a warning,
    and in the scenario's `data_warnings`.

    Args:
        lost_load_per_mwh: the price of unserved energy. By default it is that of the network's
            load shedding; and if there is none, all demand must be served.
        currency: the name of the network's money. By default it is any that its `meta` names.
        costs_for_period: whether `capital_cost` is for all the snapshots, and not for a year.
        keep_buses: make each electricity bus a region, and whatever joins them a lossless line.
            By default they are merged into one node.
    """
    path = Path(network)
    try:
        with one_run() as files:
            tables = read_network(path)
        timeline = timeline_of(tables)
        years = timeline.costed_hours / HOURS_PER_YEAR
        whole = Components(tables, timeline, years if costs_for_period else 1.0)
        name = str(tables.facts.get("name", "")).removeprefix("Unnamed Network") or path.stem
        currency = _currency(tables.facts, currency)
        scenario = _Translation(whole, currency, keep_buses).scenario(lost_load_per_mwh)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if abs(years - 1) > _ABOUT_A_YEAR and not costs_for_period:
        whole.notes.add(
            f"The snapshots' weights add up to {timeline.costed_hours:,g} hours, not a year. "
            "capital_cost is taken as yearly, so PyPSA weighed running costs differently. If it "
            "is for the whole period, import with --costs-for-period."
        )
    elif abs(years - 1) > 1e-6:
        scaled = "All costs" if costs_for_period else "Running costs"
        whole.notes.add(
            f"Our year has {HOURS_PER_YEAR:,g} hours, and the snapshots' weights add up to "
            f"{timeline.costed_hours:,g}. {scaled} and any cap are therefore {1 / years:.5g} times "
            "those in PyPSA's objective."
        )
    for note in whole.notes:
        warn(note)
    trace, notes = with_sources(scenario.trace, files), tuple(whole.notes)
    return replace(scenario, name=name, currency=currency, trace=trace, data_warnings=notes)


def _currency(facts: dict[str, Any], given: str | None) -> str | None:
    """PyPSA has no place for one but `meta`, which its files hold as JSON."""
    try:
        stated = json.loads(facts.get("meta", "{}")).get("currency")
    except (AttributeError, TypeError, ValueError):
        stated = None
    if not isinstance(stated, str) or not stated:
        return given
    if given not in (None, stated):
        raise InputError(f"Its money is {stated}, and nothing converts it to {given}. Drop that.")
    return stated


class _Translation:
    def __init__(self, whole: Components, currency: str | None, keep_buses: bool) -> None:
        self._a_mwh = money_per("a MWh", currency)
        self._whole, self._names, self._used = whole, {DEMAND}, list[Component]()
        self._parts = {kind: whole.of(kind) for kind in (*_ON_BUSES, *_GRID, "links")}
        self._emissions = {c.name: c.number("co2_emissions") for c in whole.of("carriers")}
        self._carriers = {bus.name: bus.text("carrier") or "AC" for bus in whole.of("buses")}
        self._at: dict[str, list[Component]] = defaultdict(list)
        for kind, parts in self._parts.items():
            ends = ["bus"] if kind in _ON_BUSES else ["bus0", "bus1"]
            for each, end in product(parts, ends):
                if (bus := each.text(end)) not in self._carriers:
                    raise InputError(
                        f"The {end} of {kind} {each.name!r} is {bus!r}, and there is no such bus. "
                        f"{suggestion(bus, self._carriers)}"
                    )
                self._at[bus].append(each)
        fuels = {bus: _fuel_at(bus, there) for bus, there in self._at.items()}
        self._fuels = {bus: fuel for bus, fuel in fuels.items() if fuel}
        buses = self._electric_buses(keep_buses)
        self._electric, self._regions = set(buses), buses if keep_buses else []
        self._nodes: Sequence[str | None] = [*self._regions] or [None]  # one node has no name
        self._series: dict[str, Floats] = {}
        self._sources: dict[Generation, Floats] = {}
        self._generators: list[Generator] = []
        self._shedding: dict[str, Floats] = {}  # the most GW that each could shed, by region

    def _electric_buses(self, keep: bool) -> list[str]:
        """Those whose carrier is electric, less a store's or a fuel's, which is AC by default."""
        carriers = {
            bus: carrier
            for bus, carrier in self._carriers.items()
            if {each.kind for each in self._at[bus]} - {"links"} != {"stores"}
            and bus not in self._fuels
        }
        buses = [name for name, carrier in carriers.items() if _ELECTRIC.fullmatch(carrier)]
        if not buses and len(set(carriers.values())) == 1:
            buses = list(carriers)
        if keep and len(buses) > MAX_REGIONS:
            raise InputError(
                f"It has {len(buses):,} electricity buses, and the limit is {MAX_REGIONS} regions. "
                "Cluster the network in PyPSA first, or leave out --keep-buses to merge them."
            )
        if len(buses) > 1 and not keep:
            self._whole.notes.add(
                "Merged into one node, with no limits, losses or costs between them: {}. To keep "
                "them as regions, import with --keep-buses.",
                "buses",
                *buses,
            )
        return buses

    def _region(self, each: Component) -> str | None:
        """Where it delivers, if buses are kept."""
        buses = (each.text(key) for key in ("bus", "bus1", "bus0"))
        return next((bus for bus in buses if bus in self._regions), None)

    def _in_region(self, each: Component, gw: Floats) -> Floats:
        """(regions, steps), with these values in its own."""
        return np.outer([self._region(each) == name for name in self._nodes], gw)

    def _on_grid(self, kind: str) -> list[Component]:
        found = [each for each in self._parts[kind] if each.text("bus") in self._electric]
        self._used += found
        return found

    def _links(self, starts: set[str], ends: set[str]) -> list[Component]:
        links = self._parts["links"]
        return [each for each in links if each.text("bus0") in starts and each.text("bus1") in ends]

    def _name(self, each: Component, part: str = "") -> str:
        """PyPSA lets components of different kinds share a name."""
        name = f"{each.name} ({part})" if part else each.name
        while name in self._names:
            name += f" ({each.kind})"
        self._names.add(name)
        return name

    def scenario(self, lost_load_per_mwh: float | None) -> Scenario:
        whole = self._whole
        loads = {x: -x.number("sign") * x.series("p_set") / 1e3 for x in self._on_grid("loads")}
        net: Any = sum(self._in_region(each, gw) for each, gw in loads.items())
        if not np.sum(net) > 0:
            raise InputError(
                "It has no load on an electricity bus, which is one whose carrier is AC, DC or "
                "electricity."
            )
        demand = net.copy()
        for each, gw in loads.items():
            if gw.min() < 0 and gw.max() <= 0:  # which would otherwise be hidden in the demand
                each.note("Taken as a source of generation, since it only ever gives: {}.")
                keys: Any = {"fixed": [CAPACITY_GW], "region": self._region(each)}
                self._sources[Generation(self._name(each), -float(gw.min()), **keys)] = (
                    gw / gw.min()
                )
                demand -= self._in_region(each, gw)
        if demand.min() < 0:
            whole.notes.add("The loads' p_set is below zero at times. Here that may be spilled.")
        for each in self._on_grid("generators"):
            self._add_generator(each)
        self._add_fuelled_links()
        trace = self._trace(demand)
        stores = self._stores(1e3 * float(np.abs([trace.values, *trace.series.values()]).max()))
        lines = self._lines()
        self._series |= {
            each.store.inflow: each.inflow_gw
            for each in stores
            if each.store.inflow and each.inflow_gw is not None
        }
        cap, price = self._cap(), self._lost_load(net, lost_load_per_mwh)
        standard = 0.0 if price is None else None
        plants: list[Any] = [*self._generators, *(each.store for each in stores)]
        dearest = max((each.marginal_cost_per_mwh for each in plants), default=0.0)
        if price is None:
            price = max(_USUAL_LOST_LOAD, 2 * dearest) if dearest or cap is not None else None
            priced = f"Lost load is priced at {price:,g} {self._a_mwh}. " if price else ""
            whole.notes.add(
                f"It sheds no load, so the standard is that all demand is served. {priced}"
                "To let some go at a price, import with --lost-load-per-mwh."
            )
        self._name_the_rest()
        cyclic = [each.store.name for each in stores if each.cyclic]
        if not stores and not self._generators:  # a fleet must have something in it
            self._generators.append(Generator("no backup", 0, region=self._nodes[0]))
        fleet = Fleet(
            [self._at_most(each.store, price) for each in stores],
            "deliverable",
            generators=self._generators,
            lost_load_per_mwh=price,
            regions=self._regions,
            lines=lines,
        )
        return Scenario(
            fleet,
            trace.with_series(self._series),
            reliability_gwh_per_year=standard,
            demand_gwh_per_year=float(demand.sum(axis=0).mean()) * HOURS_PER_YEAR,
            generation=list(self._sources),
            emissions_cap_t_per_year=cap,
            cyclic_levels=bool(cyclic) and (len(cyclic) == len(stores) or cyclic),
        )

    def _trace(self, demands: Floats) -> Trace:
        timeline, traces = self._whole.timeline, []
        for region, demand in zip(self._nodes, demands, strict=True):
            own = [source for source in self._sources if source.region == region]
            alone = Trace.from_parts(
                demand, {}, timeline.start.to_pydatetime(), timeline.step_hours
            )
            factors = {source.name: self._sources[source] for source in own}
            traces.append(with_output(alone, factors, {s.name: s.capacity_gw for s in own}))
        if not self._regions:
            return traces[0]
        return Trace.from_regions(dict(zip(self._regions, traces, strict=True)))

    def _lines(self) -> list[Line]:
        branches = [
            each
            for kind in (*_GRID, "links")
            for each in self._parts[kind]
            if len({each.text("bus0"), each.text("bus1")}.intersection(self._regions)) == 2
        ]
        lines, series = lines_from(branches, self._name)
        self._used += branches
        self._series |= series
        return lines

    def _at_most(self, store: Store, price: float | None) -> Store:
        if price is None or store.marginal_cost_per_mwh <= price:
            return store
        self._whole.notes.add("The running cost is cut to lost load's: {}.", "stores", store.name)
        return replace(store, marginal_cost_per_mwh=price)

    def _add_generator(self, each: Component) -> None:
        if (sign := each.number("sign")) <= 0:
            each.note("Left out, since their sign makes them consume: {}.")
            return
        self._add_plant(each, each.extent(), sign, each.number("marginal_cost"), self._rate(each))

    def _rate(self, each: Component) -> float:
        """The emissions for each MWh that a generator gives, or that a store is run down by."""
        if each.kind == "stores":
            return self._emissions.get(
                each.text("carrier") or self._carriers[each.text("bus")], 0.0
            )
        rate = self._emissions.get(each.text("carrier"), 0.0)
        if each.kind != "generators":
            return rate
        if not (efficiency := each.number("efficiency")) and rate:
            raise InputError(f"{each.name!r} emits, so its efficiency cannot be 0. Mend it.")
        return rate / (efficiency or 1.0)

    def _add_fuelled_links(self) -> None:
        """A link that burns a fuel is a generator."""
        for bus, (fuel, most) in self._fuels.items():
            links = [each for each in self._at[bus] if each.text("bus1") in self._electric]
            if not links:
                continue
            self._used += [fuel, *links]
            fuel.accept("e_min_pu", "e_max_pu", "e_initial", "p_max_pu")
            if fuel.kind == "stores":
                fuel.note(
                    "Taken as a generator of unlimited fuel, with the generators' weights: {}."
                )
            elif most < math.inf:
                fuel.note(
                    "Each link's size, and any p_nom_min, is cut to the p_nom of {}. PyPSA limits "
                    "what the links burn together, and not their sizes."
                )
            # With a sign, the generator's cost and emissions are for that much fuel.
            sign = fuel.number("sign") if fuel.kind == "generators" else 1.0
            price, rate = fuel.number("marginal_cost") / sign, self._rate(fuel) / sign
            for link in links:
                extent = link.extent().within(most / (link.series("p_max_pu").max() or 1.0))
                cost = price + link.number("marginal_cost")
                self._add_plant(link, extent, link.number("efficiency"), cost, rate)

    def _add_plant(
        self, each: Component, extent: Extent, gives: float, cost: float, emissions: float
    ) -> None:
        """Each unit of its size `gives` this much electricity, at this cost and these emissions."""
        shares, varies = each.series("p_max_pu"), each.varies("p_max_pu")
        if not (gives > 0 and shares.max() > 0):
            each.note("Left out with their costs, since p_max_pu or efficiency gives nothing: {}.")
            return
        if shares.min() < 0 or cost < 0:
            each.note("A negative p_max_pu or marginal_cost is taken as zero: {}.")
        name, shares, cost = self._name(each), shares.clip(0), max(cost, 0.0) / gives
        most = max(float(shares.max()), float(varies))
        extent = extent.times(gives * most)
        keys = storage.offered({CAPACITY_GW: extent})
        keys["region"] = self._region(each)
        least = each.least_shares(extent).clip(0, shares) / most
        if varies and not emissions and cost < _TOKEN_COST:
            if cost:
                each.note(f"A marginal_cost below {_TOKEN_COST:g} is left out: {{}}.")
            self._sources[Generation(name, **keys)] = shares / most
            return
        running: dict[str, Any] = {
            "marginal_cost_per_mwh": cost,
            "emissions_t_per_mwh": emissions / gives,
        }
        capacity_gw, available = keys[CAPACITY_GW], shares / most
        if np.allclose(least, np.minimum(least.max(), available), rtol=0, atol=1e-12):
            keys["minimum_gw"] = capacity_gw * float(least.max())
        else:
            each.note("p_min_pu varies, so what must run is a generator of its own: {}.")
            part, available, varies = self._name(each, "must run"), available - least, True
            self._series[f"availability:{part}"] = least
            own = {"minimum_gw": capacity_gw, "availability": f"availability:{part}"} | running
            self._generators.append(Generator(part, capacity_gw, **own, region=keys["region"]))
        if varies:
            keys["availability"] = f"availability:{name}"
            self._series[keys["availability"]] = available
        labels = each.name, each.text("carrier")
        if cost and not (emissions or extent.price) and any(map(_SHEDDING.search, labels)):
            gw = min(extent.largest, self._whole.ample()) / 1e3 * shares / most
            self._shedding[name] = self._in_region(each, gw)
        self._generators.append(Generator(name, **(keys | running)))

    def _lost_load(self, demand: Floats, stated: float | None) -> float | None:
        """The price of lost load: that stated, or the least at which all demand could be shed."""
        costs = {each.name: each.marginal_cost_per_mwh for each in self._generators}
        tiers, shed, price = sorted(self._shedding, key=costs.__getitem__), 0 * demand, math.inf
        for name in tiers:
            if ((shed := shed + self._shedding[name]) >= demand * (1 - 1e-9)).all():
                price = costs[name]
                break
        lost = [name for name in tiers if costs[name] >= price * (1 - _SAME_PRICE)]
        price = price if stated is None else stated
        idle = [name for name in costs if costs[name] > price and name not in lost]
        kept = [name for name in tiers if name not in lost + idle]
        for sentence, names in [
            (f"Taken as lost load, at {price:,g} {self._a_mwh}: {{}}.", lost),
            (
                "Left out with their costs, since their marginal_cost is above lost load's: {}.",
                idle,
            ),
            ("Kept as generators, so what they shed does not count as unserved: {}.", kept),
        ]:
            if names:
                self._whole.notes.add(sentence, "generators", *names)
        self._generators = [each for each in self._generators if each.name not in lost + idle]
        for name in lost + idle:
            self._series.pop(f"availability:{name}", None)
        return None if price == math.inf and stated is None else price

    def _stores(self, ample_mw: float) -> list[storage.Imported]:
        fuels = {fuel.source for fuel in self._fuels.values()}
        units, bare = self._on_grid("storage_units"), self._on_grid("stores")
        found = [self._placed(storage.from_storage_unit(u, self._name(u)), u) for u in units]
        found += [
            self._placed(storage.from_bare_store(s, self._name(s), ample_mw), s) for s in bare
        ]
        sharing, used = Counter(x.text("bus") for x in self._parts["stores"]), set(self._used)
        for each in self._parts["stores"]:
            bus = {each.text("bus")}
            links = self._links(self._electric, bus), self._links(bus, self._electric)
            if not used & {each, *links[1]} and sharing[each.text("bus")] == 1:
                made = storage.from_store(each, self._name(each), *links, self._rate(each))
                found.append(self._placed(made, *links[1], *links[0]))
                if found[-1]:
                    self._used += [each, *links[0], *links[1]]
        emitting = {each.source for each in found if each and each.store.emissions_t_per_mwh}
        for each in self._used:
            if "stor" in each.kind and each not in fuels | emitting and self._rate(each):
                each.note("The co2_emissions of what is stored are left out: {}.")
        return [each for each in found if each]

    def _placed(self, made: storage.Imported | None, *ways: Component) -> storage.Imported | None:
        """In the region of the first of its ways to the grid."""
        if made is None:
            return None
        if len(set(map(self._region, ways))) > 1:
            self._whole.notes.add(
                "Their links reach two regions, so they both charge and deliver in the one that "
                "they deliver to: {}.",
                "stores",
                made.store.name,
            )
        return made._replace(store=replace(made.store, region=self._region(ways[0])))

    def _cap(self) -> float | None:
        caps = []
        for each in self._whole.of("global_constraints"):
            kind, sense = each.text("type", "primary_energy"), each.text("sense", "==")
            of = each.text("carrier_attribute", "co2_emissions")
            if (kind, of) != ("primary_energy", "co2_emissions") or sense not in ("<=", "=="):
                each.note(
                    "Left out, since only a cap of type primary_energy, with carrier_attribute "
                    "co2_emissions and sense <=, can be represented: {}."
                )
                continue
            if sense == "==":
                each.note("The sense is taken as <=, and not as ==: {}.")
            if (most := each.number("constant")) < 0:
                each.note("A constant below zero is taken as a cap of zero: {}.")
            if most < HUGE_SIZE:
                caps.append(max(most, 0.0) / self._whole.timeline.emitting_hours)
            each.name_the_rest()
        return min(caps) * HOURS_PER_YEAR if caps else None

    def _name_the_rest(self) -> None:
        whole, used = self._whole, set(self._used)
        for each in (each for parts in self._parts.values() for each in parts):
            if each in used:
                each.name_the_rest()
            elif {each.text("bus0"), each.text("bus1")} <= self._electric:
                each.note("Left out with their costs, since they lie within the one node: {}.")
            else:
                each.note(
                    "Left out, since they are not on an electricity bus, nor a fuel and the "
                    "links that burn it, nor one store with links whose efficiency and p_max_pu "
                    "give back some of what it takes: {}."
                )
        carried = {x.text("carrier") for x in used} | set(self._carriers.values())
        for each in whole.of("carriers"):
            if self._emissions[each.name] and each.name not in carried:
                each.note("co2_emissions has no effect, since nothing that is used has {}.")
        for each in (*whole.of("buses"), *whole.of("carriers")):
            each.name_the_rest()
        whole.name_the_rest()


class _Fuel(NamedTuple):
    """What links burn. `most_mw` is infinite if they could never burn all that there is."""

    source: Component
    most_mw: float


def _fuel_at(bus: str, there: list[Component]) -> _Fuel | None:
    """For a bus that only feeds links: its cheapest steady generator, or else a vast store."""
    links, plants, stocks = (
        [each for each in there if each.kind == kind] for kind in ("links", "generators", "stores")
    )
    if not (links and plants + stocks) or len(there) > len(links + plants + stocks):
        return None
    if any(link.text("bus0") != bus or link.peek("p_min_pu").min() < 0 for link in links):
        return None
    source = min(plants or stocks, key=lambda each: each.peek("marginal_cost").mean())
    extent = source.extent("p_nom" if plants else "e_nom")
    if extent.price or (plants and source.varies("p_max_pu")):
        return None
    worst = max(min(link.peek("efficiency").min() for link in links), 1e-3)
    burnt_mw = _ROOM_TO_CHARGE * source.whole.peak_mw / worst
    if not plants:
        floor = source.peek("e_min_pu").max()
        held = source.peek("e_initial")[0] - (floor and floor * extent.largest)
        vast = held >= burnt_mw * source.whole.timeline.hours and not source.peek("e_cyclic")[0]
        return _Fuel(source, math.inf) if vast else None
    share = float(source.peek("p_max_pu")[0] * source.peek("sign")[0])
    if share <= 0:
        return None
    most = extent.largest * share
    drawn = sum(link.extent().times(link.peek("p_max_pu").max()).largest for link in links)
    if most >= min(burnt_mw, drawn):
        return _Fuel(source, math.inf)
    return _Fuel(source, most) if len(there) == len(links) + 1 else None
