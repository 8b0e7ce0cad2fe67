"""A PyPSA network as a scenario with one node."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.costs import CAPACITY_GW
from ...envs.model.generation import Generation, with_output
from ...envs.model.generators import Generator
from ...envs.model.scenario import Scenario
from ...envs.model.stores import Fleet
from ...fileio.atomic import PathLike
from ...fileio.data_warnings import warn
from ...fileio.errors import InputError
from ...fileio.inputs import one_run, with_sources
from ...traces.parts import DEMAND
from ...traces.trace import HOURS_PER_YEAR, Trace
from . import storage
from .components import Component, Components, Extent, timeline_of
from .network_files import read_network

_ELECTRIC = re.compile(r"ac|dc|el|elec|electric|electricity|power|(low|high) voltage", re.I)
_SHEDDING = re.compile(r"^load$|shed|voll|lost.?load|unserved", re.I)
_ON_BUSES = "loads", "generators", "storage_units", "stores"
_GRID = "lines", "transformers"
_KNOWN = {*_ON_BUSES, *_GRID, "buses", "links", "carriers", "global_constraints"}
_NO_BEARING = {"line_types", "transformer_types", "shapes", "sub_networks"}
# Wind and solar are often given a running cost below this, just to say which is curtailed first.
_TOKEN_COST = 0.05
_USUAL_LOST_LOAD = 10_000.0
_ABOUT_A_YEAR = 0.005


def import_pypsa(
    network: PathLike,
    *,
    lost_load_per_mwh: float | None = None,
    currency: str | None = None,
    costs_for_period: bool = False,
) -> Scenario:
    """A scenario from a PyPSA network: a folder of CSV files, or a netCDF file.

    A solved network's sizes come across. Whatever cannot be represented is named in a warning,
    and in the scenario's `data_warnings`.

    Args:
        lost_load_per_mwh: the price of unserved energy. By default it is that of the network's
            load shedding; and if there is none, all demand must be served.
        currency: the name of the network's money.
        costs_for_period: whether `capital_cost` is for all the snapshots, and not for a year.
    """
    path = Path(network)
    try:
        with one_run() as files:
            tables = read_network(path)
        timeline = timeline_of(tables)
        years = timeline.costed_hours / HOURS_PER_YEAR
        whole = Components(tables, timeline, years if costs_for_period else 1.0)
        name = str(tables.facts.get("name", "")).removeprefix("Unnamed Network") or path.stem
        scenario = _Translation(whole).scenario(lost_load_per_mwh)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if abs(years - 1) > _ABOUT_A_YEAR and not costs_for_period:
        whole.notes.add(
            f"The snapshots' weights add up to {timeline.costed_hours:,g} hours, not a year. "
            "capital_cost is taken as yearly, so PyPSA weighed running costs differently. If it "
            "is for the whole period, import with --costs-for-period."
        )
    for note in whole.notes:
        warn(note)
    trace, notes = with_sources(scenario.trace, files), tuple(whole.notes)
    return replace(scenario, name=name, currency=currency, trace=trace, data_warnings=notes)


class _Translation:
    def __init__(self, whole: Components) -> None:
        self._whole, self._names, self._used = whole, {DEMAND}, list[Component]()
        self._parts = {kind: whole.of(kind) for kind in (*_ON_BUSES, *_GRID, "links")}
        self._emissions = {c.name: c.number("co2_emissions") for c in whole.of("carriers")}
        self._at: dict[str, list[Component]] = defaultdict(list)
        for each in (each for kind in _ON_BUSES for each in self._parts[kind]):
            self._at[each.text("bus")].append(each)
        self._electric = self._electric_buses()
        self._series: dict[str, Floats] = {}
        self._sources: dict[Generation, Floats] = {}
        self._generators: list[Generator] = []
        self._shedding: set[str] = set()

    def _electric_buses(self) -> set[str]:
        """By their carrier. But a bus is AC by default, so one with only a store is the store's."""
        wired = {
            x.text(end) for kind in _GRID for x in self._parts[kind] for end in ("bus0", "bus1")
        }
        carriers = {
            bus.name: bus.text("carrier", "AC")
            for bus in self._whole.of("buses")
            if bus.name in wired or {each.kind for each in self._at[bus.name]} != {"stores"}
        }
        buses = [name for name, carrier in carriers.items() if _ELECTRIC.fullmatch(carrier)]
        if not buses and len(set(carriers.values())) == 1:
            buses = list(carriers)
        if len(buses) > 1:
            self._whole.notes.add(
                "Merged into one node, with no limits, losses or costs between them: {}.",
                "buses",
                *buses,
            )
        return set(buses)

    def _on_grid(self, kind: str) -> list[Component]:
        found = [each for each in self._parts[kind] if each.text("bus") in self._electric]
        self._used += found
        return found

    def _links(self, starts: set[str], ends: set[str]) -> list[Component]:
        links = self._parts["links"]
        return [each for each in links if each.text("bus0") in starts and each.text("bus1") in ends]

    def _name(self, each: Component) -> str:
        """PyPSA lets components of different kinds share a name."""
        name = each.name
        while name in self._names:
            name += f" ({each.kind})"
        self._names.add(name)
        return name

    def scenario(self, lost_load_per_mwh: float | None) -> Scenario:
        whole, timeline = self._whole, self._whole.timeline
        loads = [-load.number("sign") * load.series("p_set") for load in self._on_grid("loads")]
        if not loads or not (demand := np.sum(loads, axis=0) / 1e3).mean() > 0:
            raise InputError(
                "It has no load on an electricity bus, which is one whose carrier is AC, DC or "
                "electricity."
            )
        for each in self._on_grid("generators"):
            self._add_generator(each)
        self._add_fuelled_links()
        trace = Trace.from_parts(demand, {}, timeline.start.to_pydatetime(), timeline.step_hours)
        factors = {source.name: values for source, values in self._sources.items()}
        trace = with_output(trace, factors, {s.name: s.capacity_gw for s in self._sources})
        stores = self._stores(1e3 * float(np.abs(trace.values).max()))
        self._series |= {
            each.store.inflow: each.inflow_gw
            for each in stores
            if each.store.inflow and each.inflow_gw is not None
        }
        cap, price = self._cap(), lost_load_per_mwh
        if price is None and (stores or len(self._generators) > len(self._shedding)):
            price = self._price_of_shedding(float(demand.max()))
        standard = 0.0 if price is None else None
        dearest = max((each.marginal_cost_per_mwh for each in self._generators), default=0.0)
        if price is None:
            price = max(_USUAL_LOST_LOAD, 2 * dearest) if dearest or cap is not None else None
            whole.notes.add(
                "It sheds no load, so the standard is that all demand is served. "
                + f"Lost load is priced at {price or 0:,g} a MWh. " * bool(price)
                + "To let some go at a price, import with --lost-load-per-mwh."
            )
        self._name_the_rest()
        cyclic = [each.store.name for each in stores if each.cyclic]
        fleet = Fleet(
            [each.store for each in stores],
            "deliverable",
            generators=self._generators,
            lost_load_per_mwh=price,
        )
        return Scenario(
            fleet,
            trace.with_series(self._series),
            reliability_gwh_per_year=standard,
            demand_gwh_per_year=float(demand.mean()) * HOURS_PER_YEAR,
            generation=list(self._sources),
            emissions_cap_t_per_year=cap,
            cyclic_levels=bool(cyclic) and (len(cyclic) == len(stores) or cyclic),
        )

    def _add_generator(self, each: Component) -> None:
        if (sign := each.number("sign")) <= 0:
            each.note("Left out, since their sign makes them consume: {}.")
            return
        emissions = self._emissions.get(each.text("carrier"), 0.0) / each.number("efficiency")
        self._add_plant(each, each.extent(), sign, each.number("marginal_cost"), emissions)

    def _add_fuelled_links(self) -> None:
        """A link that burns a fuel which one generator supplies without limit is a generator."""
        for bus, there in list(self._at.items()):
            if bus in self._electric or [each.kind for each in there] != ["generators"]:
                continue
            (fuel,), links = there, self._links({bus}, self._electric)
            supply = fuel.extent()
            if links and supply.least is not None and supply.most == np.inf and not supply.price:
                self._used += [fuel, *links]
                rate = self._emissions.get(fuel.text("carrier"), 0.0) / fuel.number("efficiency")
                for link in links:
                    cost = fuel.number("marginal_cost") + link.number("marginal_cost")
                    self._add_plant(link, link.extent(), link.number("efficiency"), cost, rate)

    def _add_plant(
        self, each: Component, extent: Extent, gives: float, cost: float, emissions: float
    ) -> None:
        """Each unit of its size `gives` this much electricity, at this cost and these emissions."""
        name, shares, varies = self._name(each), each.series("p_max_pu"), each.varies("p_max_pu")
        if shares.min() < 0 or cost < 0:
            each.note("A negative p_max_pu or marginal_cost is taken as zero: {}.")
        shares, cost = shares.clip(0), max(cost, 0.0) / (gives or 1.0)
        most = max(float(shares.max()), float(varies))
        keys = storage.offered({CAPACITY_GW: extent.times(gives * most)})
        if varies and not emissions and cost < _TOKEN_COST:
            if cost:
                each.note(f"A marginal_cost below {_TOKEN_COST:g} is left out: {{}}.")
            self._sources[Generation(name, **keys)] = shares / most
            return
        if varies:
            keys["availability"] = f"availability:{name}"
            self._series[keys["availability"]] = shares / most
        elif not (emissions or extent.price) and any(
            _SHEDDING.search(label) for label in (each.name, each.text("carrier"))
        ):
            self._shedding.add(name)
        rate = emissions / (gives or 1.0)
        self._generators.append(
            Generator(name, **keys, marginal_cost_per_mwh=cost, emissions_t_per_mwh=rate)
        )

    def _price_of_shedding(self, peak_gw: float) -> float | None:
        """The dearest generators are the same as lost load, if they could meet any demand."""
        dearest = max((each.marginal_cost_per_mwh for each in self._generators), default=0.0)
        found = [
            each
            for each in self._generators
            if each.name in self._shedding and each.marginal_cost_per_mwh == dearest > 0
        ]
        most = sum(each.sizing_range()[1] if each.cost else each.capacity_gw for each in found)
        if most < peak_gw * (1 - 1e-9):
            return None
        self._generators = [each for each in self._generators if each not in found]
        sentence = f"Taken as lost load, at {dearest:,g} a MWh: {{}}."
        self._whole.notes.add(sentence, "generators", *(each.name for each in found))
        return dearest

    def _stores(self, ample_mw: float) -> list[storage.Imported]:
        found = [
            storage.from_storage_unit(u, self._name(u)) for u in self._on_grid("storage_units")
        ]
        found += [
            storage.from_bare_store(s, self._name(s), ample_mw) for s in self._on_grid("stores")
        ]
        sharing = Counter(each.text("bus") for each in self._parts["stores"])
        for each in self._parts["stores"]:
            bus = {each.text("bus")}
            if not bus & self._electric and sharing[each.text("bus")] == 1:
                links = self._links(self._electric, bus), self._links(bus, self._electric)
                found.append(storage.from_store(each, self._name(each), *links))
                self._used += [each, *links[0], *links[1]] if found[-1] else []
        return [each for each in found if each]

    def _cap(self) -> float | None:
        caps = []
        for each in self._whole.of("global_constraints"):
            kind, sense = each.text("type", "primary_energy"), each.text("sense", "==")
            of = each.text("carrier_attribute", "co2_emissions")
            if (kind, of) != ("primary_energy", "co2_emissions") or sense == ">=":
                each.note("Left out, since only a cap on co2_emissions can be represented: {}.")
                continue
            if sense == "==":
                each.note("Taken as a cap, and not as an equation: {}.")
            caps.append(each.number("constant") / self._whole.timeline.emitting_hours)
        return min(caps) * HOURS_PER_YEAR if caps else None

    def _name_the_rest(self) -> None:
        whole, used = self._whole, set(self._used)
        for each in (each for parts in self._parts.values() for each in parts):
            if each in used:
                each.name_the_rest()
                if "stor" in each.kind and self._emissions.get(each.text("carrier")):
                    each.note("The co2_emissions of what is stored are left out: {}.")
            elif {each.text("bus0"), each.text("bus1")} <= self._electric:
                each.note("Left out with their costs, since they lie within the one node: {}.")
            else:
                each.note(
                    "Left out, since they are neither on an electricity bus nor one store with "
                    "one link in and one out: {}."
                )
        for kind, table in whole.network.static.items():
            if kind not in _KNOWN | _NO_BEARING and len(table):
                whole.notes.add("Left out, since Tideover has none: {}.", kind, *table.index)
        for kind, key in whole.network.series:
            if key.endswith(("_piecewise", "_pw")):
                whole.notes.add(f"{key} cannot be represented, and is left out of the {kind}.")
