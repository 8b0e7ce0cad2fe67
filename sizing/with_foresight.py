"""The least-cost system for an operator who knows all the weather: one linear programme.

It has the sizes and every step's flows together. Its duals give a bound that no system can beat.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compute.arrays import Flags, Floats, Ints
from ..compute.progress import Advance, silent
from ..compute.workers import OutOfTimeError
from ..envs.model.inputs import InputTable, mean_inputs
from ..envs.model.lines import Line
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Limits, Store
from ..evaluation.simulation.weather import can_fail, inputs_in, weather_for
from ..fileio.errors import InputError
from ..policies.planning.banded import Iterate, Wide, iterates
from ..policies.planning.least_cost import check_memory
from ..policies.planning.least_release import add_when_dry, dry_choices, levels_before
from ..policies.planning.programmes import Builder, add_lines, add_stores, add_supply, by_region
from ..traces.splits import Split
from ..traces.trace import HOURS_PER_YEAR
from ..traces.weather import Record
from .arbitrage import best_payback
from .earnings import Takings, owners_in
from .feasibility import NoFleetError
from .offer import Offer, cyclic_stores, is_yearly, starting_at
from .outcomes import Yearly, total_cost

_GAP, _ROUGH_GAP = 1e-7, 1e-3
_GOOD_ENOUGH = 0.01  # the gap of an answer when time is up
_ROUGH_STEPS = 60_000
# In shares of a step's deepest deficit: how nearly a solution must meet each row. Lines add to
# the rounding.
_FEASIBLE, _FEASIBLE_WITH_LINES = 1e-7, 5e-6
_USUAL_FLOW, _USUAL_LEVEL = 4.0, 300.0
_PATIENCE = 3  # iterations, once only rounding holds the gap open
# Sizes are sought up to this many times what the weather suggests.
_FAR = 100.0
# A limit may be broken at this many times the cost of a unit of everything. It never pays.
_FINE = 1e3
_NOT_BUILT = 1e-5  # of the system's power
_BINDS = 0.01  # how near to a cap is at it


class Optimum(NamedTuple):
    """A system, what it does in a mean year, and a cost that none can beat.

    The prices are what one more MWh unserved, or tonne emitted, would cost: limits included.
    """

    scenario: Scenario
    yearly: Yearly
    lower: float
    lost_load_per_mwh: float
    cap_price_per_t: float
    takings: Takings
    prices: Floats  # of a GWh in each step and region, as it counts in the cost


class UnfinishedError(OutOfTimeError):
    """The deadline came first. `latest` has a true bound, but its sizes may not work."""

    def __init__(self, latest: Optimum) -> None:
        self.latest = latest


def least_cost(
    offer: Offer,
    split: Split,
    seed: int,
    deadline: float = math.inf,
    advance: Advance = silent,
    rough: bool = False,
) -> Optimum:
    """The optimum. A `rough` one, on longer steps and a looser standard in hours, is a start."""
    weather = _known(offer, split, seed, rough)
    hours = None if rough else offer.scenario.reliability_hours_per_year

    fleet = offer.scenario.fleet
    least = fleet._least_release_gw * weather.step_hours
    may_run_dry = not rough and bool((weather.known.inflow < least).any())
    if not rough:
        _check_must_run(offer, weather)

    def solve(may_fall_short: Ints | None, dry: Flags | None) -> tuple[Optimum, Floats]:
        share = 1 / (1 + (hours is not None) + 2 * may_run_dry)
        programme = _Programme(offer, weather, may_fall_short, dry)
        return programme.solve(deadline, lambda done, words: advance(share * done, words), rough)

    # Neither running dry nor counting hours is linear. The first solution gives the bound, and each
    # says in which steps the next may do so.
    optimum, unserved = solve(None, None)
    exact, dry = optimum, None
    try:
        if may_run_dry:
            tried, faults = [], []
            for dry in _dry_steps(offer, optimum.scenario, weather, least):
                try:
                    tried.append((*solve(None, dry), dry))
                except InputError as fault:
                    faults.append(fault)
            if not tried:
                raise faults[0]
            exact, unserved, dry = min(tried, key=lambda each: total_cost(*each[0][:2]))
        if hours is not None and exact.yearly.hours > hours:
            exact, _ = solve(np.argsort(-unserved, kind="stable")[: weather.steps_in(hours)], dry)
    except UnfinishedError:
        raise UnfinishedError(optimum) from None
    if not rough:
        paybacks = _paybacks(offer, exact, weather, deadline)
        exact = exact._replace(takings=exact.takings._replace(paybacks=paybacks))
    return exact._replace(lower=optimum.lower)


def _paybacks(
    offer: Offer, best: Optimum, weather: "_Weather", deadline: float
) -> dict[str, float]:
    """What a little of each thing that is not built would earn at these prices, over its cost."""
    scenario, prices, found = offer.scenario, best.prices, dict[str, float]()
    per_mwh, network = 1e3 / weather.years, scenario.fleet._network
    of_sources, of_generators, _, of_lines = offer.split(offer.prices)
    for k, (source, home) in enumerate(zip(scenario.generation, offer.source_homes, strict=True)):
        if of_sources[k]:
            found[source.name] = float(prices[:, home] @ weather.output[:, k] / of_sources[k])
    for k, each in enumerate(scenario.fleet.generators):
        running = each.marginal_cost_per_mwh + best.cap_price_per_t * each.emissions_t_per_mwh
        gains = np.maximum(prices[:, network.homes[k]] - per_mwh * running, 0)
        if of_generators[k]:
            found[each.name] = float(gains @ weather.known.available[:, k] / of_generators[k])
    for k, line in enumerate(scenario.fleet.lines):
        gaps = prices @ -network.incidence[k]
        gains = np.maximum(gaps, -line._reverse_share * gaps)
        if of_lines[k]:
            found[line.name] = float(gains @ weather.known.lines[:, k] / of_lines[k])
    for store, home in zip(scenario.fleet, scenario.fleet._network.store_homes, strict=True):
        if store.name not in best.scenario.fleet.names and not store.has_inflow:
            running = store.marginal_cost_per_mwh + best.cap_price_per_t * store.emissions_t_per_mwh
            given = prices[:, home], per_mwh * running, weather.step_hours, deadline
            if (payback := best_payback(offer, store, *given)) is not None:
                found[store.name] = payback
    return found


def _dry_steps(offer: Offer, sized: Scenario, weather: "_Weather", least: Floats) -> list[Flags]:
    fleet, inflow = offer.built_fleet(offer.choices_like(sized)), weather.known.inflow
    limits = fleet.store_limits(weather.step_hours)
    last = levels_before(limits, 0 * least, inflow - least, 0 * least)[-1]
    start = np.where(cyclic_stores(offer.scenario), last, fleet.initial_levels)
    return dry_choices(limits, start, inflow, least)


def _check_must_run(offer: Offer, weather: "_Weather") -> None:
    """What must run may not change with the size, since that would not be convex."""
    least_gw = offer.split(offer.sizes_for(offer.least))[1]
    for k, each in enumerate(offer.scenario.fleet.generators):
        shares = weather.known.available[:, k] / weather.step_hours
        is_cut = (shares > 0) & (shares * least_gw[k] < each.minimum_gw * (1 - 1e-9))
        if is_cut.any() and any(size.owner is each for size in offer.chosen_sizes):
            raise InputError(
                f"Generator {each.name!r} may at times have less than its minimum_gw available, so "
                "what it must run would depend on its size, which is not convex. To size with "
                'foresight, raise its at_least, or keep it with fixed = ["capacity_gw"].'
            )


class _Weather(NamedTuple):
    """In GWh, step by step. The residuals include the sources at their given sizes.

    `output`, of each source, `known.available` and `known.lines` are for one GW of each.
    """

    known: InputTable
    output: Floats
    step_hours: float

    @property
    def years(self) -> float:
        return len(self.output) * self.step_hours / HOURS_PER_YEAR

    def steps_in(self, hours_per_year: float) -> int:
        return int(hours_per_year * self.years / self.step_hours + 1e-9)


def _known(offer: Offer, split: Split, seed: int, rough: bool) -> _Weather:
    """Outages are those that `evaluate` draws with this seed."""
    scenario, trace = offer.scenario, offer.scenario.trace
    ones = scenario.with_generators(
        replace(g, capacity_gw=1.0, minimum_gw=0.0, fixed=()) for g in scenario.fleet.generators
    )
    lines = (replace(each, capacity_gw=1.0, reverse_gw=None, fixed=()) for each in ones.fleet.lines)
    fleet = replace(ones.fleet, lines=tuple(lines))
    if can_fail(scenario) and not rough:
        known = inputs_in(fleet, weather_for(ones, split, seed=seed))
    else:
        known = mean_inputs(fleet, Record(trace, split))
    factors = Record(trace.with_series(offer.factors), split).series
    output = np.array([factors[name] for name in offer.factors]).reshape(-1, len(known.surplus)).T
    joined = math.ceil(len(output) / _ROUGH_STEPS) if rough else 1
    firsts = np.arange(0, len(output), joined)
    *arrays, output = (np.add.reduceat(a, firsts) for a in (*known, output * trace.step_hours))
    check_memory(known := InputTable(*arrays))
    return _Weather(known, output, trace.step_hours * joined)


class _Programme:
    """The linear programme. Its unit of energy is the system's `power_gw` for one step.

    Each choice has a wide column, one that enters every step: what is built beyond its least size.
    """

    def __init__(
        self,
        offer: Offer,
        weather: _Weather,
        may_fall_short: Ints | None = None,
        dry: Flags | None = None,
    ) -> None:
        self._offer, self._weather = offer, weather
        scenario, known, hours = offer.scenario, weather.known, weather.step_hours
        fleet, lp = scenario.fleet, Builder()
        self._lp = lp
        self._unit = unit = offer.power_gw * hours
        self._per_year = per_year = unit / weather.years
        least = offer.sizes_for(offer.least)
        self._least_cost = float(offer.prices @ least)
        sources, generators, stores, lines = offer.split(least)
        self._surplus = by_region(known) + self._output_of(sources - offer.split(offer.given)[0])
        per_size = np.column_stack([offer.per_deliverable, np.full((len(fleet), 2), hours)])
        retention = fleet.store_limits(hours).retention
        sizes = (stores * per_size).T
        cyclic = cyclic_stores(scenario)
        starts = np.array([store.initial_fraction for store in fleet]) * ~cyclic
        # Energy far beyond all demand changes nothing, and would drown the rest in rounding.
        steps = len(self._surplus)
        ample = _FAR * unit * steps / np.maximum(retention**steps, 1e-100)
        capacities, outputs, intakes = np.minimum(sizes, ample)
        limits = Limits(capacities, outputs, intakes, fleet.efficiency, retention)
        self._lost_load = fleet.lost_load_per_gwh if is_yearly(scenario) else 0.0
        self._blocks = blocks = add_stores(
            lp, limits, self._surplus, unit, self._lost_load * per_year, fleet._network.store_homes
        )
        built = known._replace(available=known.available * generators)
        self._delivered = add_supply(
            lp, blocks, built, fleet, hours, fleet.lost_load_per_gwh * per_year
        )
        both_ways = [line._both_ways_gw for line in map(Line._resized, fleet.lines, lines)]
        room = known.lines[..., None] * np.reshape(both_ways, (-1, 2))
        self._flows = add_lines(lp, blocks, fleet, np.minimum(room, _FAR * unit * steps))
        releases = fleet._least_release_gw * hours
        more = [] if dry is None else [add_when_dry(lp, blocks, known.inflow, releases, dry)]
        self._order = blocks.by_step(*more)
        charge, discharge, levels = blocks.flows

        guesses, far = self._guesses()
        self._far = far < offer.most - offer.least
        added = lp.columns(np.minimum(offer.most - offer.least, far), offer.choice_prices)
        self._wide = Wide(added, guesses)
        lp.row_data[:, blocks.carried[0]] = np.minimum(starts * sizes[0], ample) / unit
        lp.add(blocks.carried[0, cyclic], levels[-1, cyclic], -1.0)
        for column, shares in zip(added, offer.shares.T / unit, strict=True):
            sources, generators, stores, lines = offer.split(shares)
            for k in np.flatnonzero(sources):
                at_home = blocks.balance[:, offer.source_homes[k]]
                lp.add(at_home, column, -sources[k] * weather.output[:, k])
            for k in np.flatnonzero(lines):
                for way, share in enumerate([1.0, fleet.lines[k]._reverse_share]):
                    lp.grow(self._flows[:, k, way], column, share * lines[k] * known.lines[:, k])
            for k in np.flatnonzero(generators):
                lp.grow(self._delivered[:, k], column, generators[k] * known.available[:, k])
            for i in np.flatnonzero(stores.any(axis=1)):
                capacity, output, intake = stores[i] * per_size[i]
                lp.add(blocks.carried[0, i], column, -starts[i] * capacity)
                grown = (levels, capacity * retention[i]), (discharge, output), (charge, intake)
                for flow, factor in (pair for pair in grown if pair[1]):
                    lp.grow(flow[:, i], column, factor)
        self._add_limits(may_fall_short)

    def _output_of(self, sources_gw: Floats) -> Floats:
        """By step and region."""
        homes, regions = self._offer.source_homes, range(self._offer.scenario.fleet._network.size)
        return np.column_stack(
            [self._weather.output @ (sources_gw * (homes == r)) for r in regions]
        )

    def _guesses(self) -> tuple[Floats, Floats]:
        """For each choice, an ample size and one beyond all use."""
        offer, weather = self._offer, self._weather
        power, hours = offer.power_gw, weather.years * HOURS_PER_YEAR
        guesses, far = np.full((2, len(offer.sizes)), power)
        sources, _, stores, _ = offer.split(guesses)
        sources /= np.maximum(weather.output.mean(axis=0) / weather.step_hours, 0.01)
        stores[:, 0] *= min(hours, 200.0)
        far = _FAR * guesses
        offer.split(far)[2][:, 0] = _FAR * power * hours
        places = [offer.sizes.index(size) for size in offer.chosen_sizes]
        # What is dear is guessed to be smaller, so that no one cost swamps the rest.
        costs = guesses[places] * offer.choice_prices
        usual = np.median(costs[costs > 0]) if costs.any() else 1.0
        return guesses[places] * usual / np.maximum(costs, usual), far[places]

    def _add_limits(self, may_fall_short: Ints | None) -> None:
        """The standards and the cap, each as one row that may be broken for a fine."""
        lp, offer, unserved = self._lp, self._offer, self._blocks.unserved
        scenario, weather, deficits = offer.scenario, self._weather, lp.column_data[0, unserved]
        everything = offer.choice_prices.sum() * offer.power_gw * max(weather.step_hours, 1)
        fine = _FINE * (everything + self._lost_load * self._per_year or 1.0)
        sums: dict[str, tuple[Ints, Floats, float]] = {}
        if (gwh := scenario.reliability_gwh_per_year) is not None:
            sums["reliability_gwh_per_year"] = unserved, np.ones(1), gwh / self._per_year
        if (hours := scenario.reliability_hours_per_year) is not None:
            short, allowed = deficits > 0, weather.steps_in(hours)
            if may_fall_short is not None:
                short[may_fall_short] = False
                sums["reliability_hours_per_year"] = unserved[short], np.ones(1), 0.0
            else:  # a step that falls short counts for at least the share that it lacks
                whole = np.broadcast_to(deficits.sum(axis=1, keepdims=True), short.shape)
                weights = 1 / np.maximum(whole[short], 1e-3)
                sums["reliability_hours_per_year"] = unserved[short], weights, allowed
        if (cap := scenario.emissions_cap_t_per_year) is not None:
            rates = np.array([g.emissions_t_per_mwh for g in scenario.fleet._plants])
            self._rate = float(np.abs(rates).max(initial=0)) or 1.0
            most = cap / (1e3 * self._rate * self._per_year)
            emitting = self._delivered[:, rates != 0]
            sums["emissions_cap_t_per_year"] = emitting, rates[rates != 0] / self._rate, most
        self._limits: dict[str, tuple[Ints, Ints]] = {}
        for key, (columns, weights, most) in sums.items():
            row = lp.rows(-np.inf, most * (1 - 1e-6))
            lp.add(row, columns, weights)
            lp.add(row, excess := lp.columns(10.0 * unserved.size, fine), -1.0)
            self._limits[key] = row, excess

    def solve(self, deadline: float, advance: Advance, rough: bool) -> tuple[Optimum, Floats]:
        """The optimum, and each step's unserved energy."""
        blocks, costs = self._blocks, self._lp.column_data[1]
        cyclic = cyclic_stores(self._offer.scenario)
        order = np.delete(self._order, np.flatnonzero(cyclic))
        # Stores and lines can flow both ways at once, and a cyclic store can hold any level.
        scales, flows = np.full(len(costs), np.inf), np.append(blocks.flows[:2], self._flows)
        scales[flows] = _USUAL_FLOW + np.abs(self._surplus).max() / self._unit
        scales[blocks.flows[2][:, cyclic]] = _USUAL_LEVEL
        feasible = _FEASIBLE_WITH_LINES if self._flows.size else _FEASIBLE
        wanted, feasible = (_ROUGH_GAP, _ROUGH_GAP) if rough else (_GAP, feasible)
        best, lower, gap, waited, done = None, 0.0, math.inf, 0, 0.0
        for found in iterates(self._lp, order, self._wide, scales):
            lower, cost = max(lower, found.lower), float(costs @ found.columns)
            own_gap = (cost - lower) / max(cost, 1e-300)
            if found.gap < 1e-2 * wanted * cost:
                waited += 1
            if found.shortfall <= feasible and own_gap < gap:
                best, gap = found, own_gap
            reached = max(done, min(math.log(max(own_gap, wanted)) / math.log(wanted), 1.0))
            advance(reached - done, f"at least {self._least_cost + lower:,.6g}")
            done, settled = reached, found.gap <= 1e-9 * _GAP * costs.max(initial=0)
            if gap <= wanted or (best is not None and (waited > _PATIENCE or settled)):
                break
            if time.time() >= deadline:
                if best is not None and gap <= _GOOD_ENOUGH and not self._fault(best.columns):
                    break
                raise UnfinishedError(self._read(found, lower))
        if best is None:
            raise InputError(
                "The solver found no schedule. Look for sizes or costs that differ by many orders "
                "of magnitude, such as a mistaken unit."
            )
        if not rough and (fault := self._fault(best.columns)):
            raise NoFleetError(fault)
        return self._read(best, lower), best.columns[blocks.unserved].sum(axis=1)

    def _read(self, found: Iterate, lower: float) -> Optimum:
        offer, blocks, scenario = self._offer, self._blocks, self._offer.scenario
        fleet, hours, values = scenario.fleet, self._weather.step_hours, found.columns
        added = values[self._wide.columns]
        charge, discharge, levels = values[blocks.flows] * self._unit
        rates = fleet.efficiency * charge - discharge
        added = np.where(added > _NOT_BUILT * offer.power_gw, added, 0.0) * (1 + 1e-6)
        choices = np.minimum(offer.least + added, offer.most)
        for k, (owner, key) in enumerate(offer.chosen_sizes):
            # Power that costs nothing could be any size, so it is given what it uses.
            if isinstance(owner, Store) and not offer.choice_prices[k] and key != "capacity_gwh":
                own = rates[:, fleet.names.index(owner.name)] / hours
                uses = {"output_gw": -own.min(), "input_gw": own.max() / owner.efficiency}
                tied = owner.tied if key in owner.tied else {key: 1.0}
                used = max(uses.get(each, np.inf) / multiple for each, multiple in tied.items())
                choices[k] = np.clip(used * (1 + 1e-6), offer.least[k], choices[k])
        choices = np.array([float(f"{choice:.8g}") for choice in choices])
        built = offer.built(choices, without=offer.needless_stores(choices, _NOT_BUILT))

        unserved, network = values[blocks.unserved].sum(axis=1), fleet._network
        delivered, carried = values[self._delivered] * self._unit, values[self._flows] * self._unit
        carried = carried[..., 0] - carried[..., 1]
        generated = delivered[:, : len(fleet.generators)]
        more = offer.split(offer.shares @ (choices - offer.least))[0]
        drawn = np.where(rates > 0, rates / fleet.efficiency, rates)
        spare = self._surplus + self._output_of(more) - carried @ network.incidence
        spare += np.hstack([generated, -drawn]) @ network.members
        years, short = self._weather.years, unserved > _NOT_BUILT
        stays = np.isin(fleet.names, built.fleet.names)
        built = starting_at(built, levels[-1, stays])
        yearly = Yearly(
            unserved=float(unserved.sum()) * self._per_year if short.any() else 0.0,
            hours=float(short.sum()) * hours / years,
            delivered=np.append(generated.sum(axis=0), discharge.sum(axis=0)[stays]) / years,
            spilled=float(np.maximum(spare, 0).sum()) / years,
        )
        duals = {key: -float(found.duals[row]) for key, (row, _) in self._limits.items()}
        cap_price = duals.pop("emissions_cap_t_per_year", 0.0)
        per_mwh = 1e-3 / self._per_year
        lost_load = 1e-3 * self._lost_load + per_mwh * sum(duals.values())
        cap_price = cap_price and cap_price * per_mwh / self._rate
        lower += self._least_cost
        # An interior point leaves a trace of a price on a limit that does not bind.
        if yearly.emissions(built) < (1 - _BINDS) * (scenario.emissions_cap_t_per_year or 0.0):
            cap_price = 0.0
        prices = np.maximum(-found.duals[blocks.balance], 0) / self._unit
        sources = offer.split(offer.sizes_for(choices))[0] * self._weather.output
        at_home = prices[:, np.append(offer.source_homes, network.homes)]
        paid = np.hstack([at_home, prices @ -network.incidence.T])
        earned = (paid * np.hstack([sources, generated, discharge - charge, carried])).sum(axis=0)
        revenue = dict(
            zip((each.name for each in owners_in(scenario)), earned.tolist(), strict=True)
        )
        lost_load, cap_price = max(lost_load, 0.0), max(cap_price, 0.0)
        takings = Takings(revenue, yearly.delivered, lost_load, {})
        return Optimum(built, yearly, lower, lost_load, cap_price, takings, prices)

    def _fault(self, values: Floats) -> str:
        """Why these are no answer, if they are not."""
        scenario = self._offer.scenario
        most = self._lp.column_data[0, self._wide.columns]
        endless = self._far & (values[self._wide.columns] > 0.99 * most)
        pairs = zip(self._offer.chosen_sizes, endless * self._offer.choice_prices, strict=True)
        grown = [f"{size.owner.name}.{size.key}" for size, price in pairs if price]
        for key, (_, excess) in self._limits.items():
            if values[excess] > _NOT_BUILT:
                unserved = values[self._blocks.unserved].sum() * self._per_year
                return (
                    f"No system within the bounds can meet {key} = {getattr(scenario, key):g}, "
                    f"even with foresight. The nearest leaves {unserved:,.4g} GWh a year unserved. "
                    "Ease that limit or the bounds, or offer more generation or a generator."
                )
        if grown:
            return (
                f"{grown[0]} grows far beyond the size of the demand. Check its cost and its "
                "series, or bound it with at_most."
            )
        return ""
