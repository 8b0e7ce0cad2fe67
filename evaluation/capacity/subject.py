"""What is being credited, and the systems with and without it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.checks import TINY_SIZE
from ...envs.model.generators import Generator
from ...envs.model.lines import Line
from ...envs.model.scenario import Scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError, check_choice, suggestion
from ...traces.markov.chain import MarkovChain
from ...traces.trace import DEMAND, NO_PARTS, Parts, Trace, region_series, regions_in, with_parts

Kind = Literal["store", "generator", "source", "line"]
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Subject:
    """A member of a scenario.

    Attributes:
        capacity_gw: its rated power. A source may have none that is known.
        most_gw: its rated power, or else its greatest output.
        regions: where firm capacity and added demand stand, at that power in each. One node has
            the one region None.
    """

    scenario: Scenario
    name: str
    kind: Kind
    capacity_gw: float | None
    most_gw: float
    regions: tuple[str | None, ...]

    @classmethod
    def of(cls, scenario: Scenario, name: str, region: str | None = None) -> Subject:
        fleet, own = scenario.fleet, partial(cls, scenario)
        homes = scenario.trace.parts.regions if fleet.regions else {}
        members = [own(s.name, "store", s.output_gw, s.output_gw, (s.region,)) for s in fleet]
        for g in fleet.generators:
            members.append(own(g.name, "generator", g.capacity_gw, g.capacity_gw, (g.region,)))
        for line in fleet.lines:
            (forward, back), most = line._both_ways_gw, max(line._both_ways_gw)
            ends = (line.from_region,) * (back > 0) + (line.to_region,) * (forward > 0)
            members.append(own(line.name, "line", most, most, ends))
        for source, rated in rated_sources(scenario).items():
            most = rated or float(scenario.trace.parts[source].max())
            members.append(own(source, "source", rated, most, (homes.get(source),)))
        found = [member for member in members if member.name == name]
        if not found:
            kinds = "store, generator, line" if fleet.regions else "store, generator"
            raise InputError(
                f"The scenario has no {kinds} or source of generation named {name!r}. "
                + suggestion(name, [member.name for member in members])
            )
        if len(found) > 1:
            raise InputError(f"Both a {found[0].kind} and a source are named {name!r}. Rename one.")
        if found[0].most_gw <= 0:
            raise InputError(f"{name!r} has no output, and so no credit. Give it a capacity.")
        if fleet.regions and None in found[0].regions:
            raise InputError(f"{name!r} is in no region. Build the trace with Trace.from_regions.")
        if region is None:
            return found[0]
        if not fleet.regions:
            raise InputError(f"This scenario has no regions. Leave out the region {region!r}.")
        check_choice("region", region, fleet.regions)
        return replace(found[0], regions=(region,))

    @property
    def residuals(self) -> list[Floats]:
        """Of each region, without this if it is a source."""
        trace = self.replaced_by(0).trace if self.kind == "source" else self.scenario.trace
        return list(regions_in(trace.series).values()) if self.regions[0] else [trace.values]

    @property
    def hours(self) -> float:
        """How long a store can run flat out."""
        fleet = self.scenario.fleet
        return float(fleet.deliverable_gwh[fleet.names.index(self.name)]) / self.most_gw

    @property
    def likely_gw(self) -> float:
        """A first guess at its credit.

        That is its power, but no more than a store can give for one step, or than the largest
        residual of the rest of the system.
        """
        trace = self.scenario.trace
        share = min(self.hours / trace.step_hours, 1) if self.kind == "store" else 1
        return min(share * self.most_gw, float(np.abs(self.residuals).sum(axis=0).max()) or 1.0)

    def lasting(self, hours: float) -> Subject:
        """The store with the same powers, and energy for this long."""
        return self._resized(hours / self.hours)

    def emptied(self) -> Subject:
        """The store with the same powers, no inflow, and too little energy to matter."""
        hours = _NEGLIGIBLE * self.scenario.trace.step_hours * self.likely_gw / self.most_gw
        return self._resized(hours / self.hours, inflow=None, inflow_gw=0.0)

    def _resized(self, factor: float, **changes: Any) -> Subject:
        fleet = self.scenario.fleet
        stores = [
            replace(s, capacity_gwh=max(s.capacity_gwh * factor, TINY_SIZE), fixed=(), **changes)
            if s.name == self.name
            else s
            for s in fleet
        ]
        return replace(self, scenario=replace(self.scenario, fleet=fleet.with_stores(stores)))

    def with_load(self, gw: float) -> Scenario:
        """The whole system, with this much more demand in every step."""
        return self._system(self.scenario.fleet, -gw)

    def replaced_by(self, gw: float) -> Scenario:
        """The system with this much firm capacity in its place.

        For a generator that is one which never fails, at the same price and with the same share
        that must run, so that a policy runs the two alike. Otherwise it is a steady output.
        """
        fleet = self.scenario.fleet
        if self.kind == "source":
            return self._system(fleet, gw, self.scenario.trace.parts[self.name])
        if self.kind == "line":
            # It stays, with no capacity, so that a policy sees a system of the same shape.
            lines = tuple(
                Line(k.from_region, k.to_region, 0, name=k.name) if k.name == self.name else k
                for k in fleet.lines
            )
            return self._system(replace(fleet, lines=lines), gw)
        if self.kind == "store":
            stores = tuple(store for store in fleet if store.name != self.name)
            nothing = Generator("nothing", 0, region=self.regions[0])  # a fleet cannot be empty
            generators = fleet.generators or (() if stores else (nothing,))
            return self._system(replace(fleet, stores=stores, generators=generators), gw)
        own, size = fleet.generators[fleet.generator_names.index(self.name)], max(gw, 0)
        least = size * min(own.minimum_gw / own.capacity_gw, 1)
        firm = Generator(
            own.name, size, own.marginal_cost_per_mwh, minimum_gw=least, region=self.regions[0]
        )
        generators = tuple(firm if g is own else g for g in fleet.generators)
        return self._system(replace(fleet, generators=generators), min(gw, 0))

    def _system(self, fleet: Fleet, gw: float, own_output: float | Floats = 0.0) -> Scenario:
        """With this much more supply in each of `regions`, and a source's own output taken away."""
        old = self.scenario.trace
        home, added = old.parts.regions.get(self.name), gw * len(self.regions) - own_output
        changes = {k: gw * (k in self.regions) - own_output * (k == home) for k in fleet.regions}
        series = {region_series(k): old.series[region_series(k)] + changes[k] for k in changes}
        if chain := old.chain:
            tables = {k: table + changes.get(k, 0) for k, table in chain.regions.items()}
            residuals = tables if changes else chain.residual_gw + added
            chain = MarkovChain(residuals, chain.transitions, old.step_hours)
        values = sum(series.values()) if series else old.values + added
        trace = Trace(values, old.start, old.step_hours, old.generated, chain, old.states)
        with_parts(trace, NO_PARTS, Parts({**old.series, **series}, yearly=old.series.yearly))
        return replace(self.scenario.with_trace(trace), fleet=fleet)


def rated_sources(scenario: Scenario) -> dict[str, float | None]:
    """Each source of generation, with its rated power if the scenario states one."""
    rated: dict[str, float | None] = {n: None for n in scenario.trace.parts if n != DEMAND}
    if scenario.recipe and scenario.recipe.generation:
        # A trace lists those with files first.
        entries = sorted(scenario.recipe.generation, key=lambda entry: not entry.file)
        rated = {n: e.capacity_gw or e.constant_gw for n, e in zip(rated, entries, strict=True)}
    return rated | {source.name: source.capacity_gw for source in scenario.generation}
