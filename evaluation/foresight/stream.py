"""One stream of weather and outages, solved with all of it known.

The best of some quick policies is the guide. A solver then gives a lower bound and a schedule. The
upper bound is what that schedule costs when it is run through the step.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.progress import Advance
from ...compute.workers import Workers
from ...envs.compiled.loop import Recording
from ...envs.model.physics import power_floor, receive
from ...envs.model.stores import Fleet
from ...policies.interface import OpenLoop, Policy, as_run, program_of
from ...policies.planning.least_cost import KnownSystem
from ...policies.rules.exponential import Exponential, default_lambdas
from ...policies.rules.heuristics import GGDDF, GRTEF, GGDDFLevel, Hybrid
from ...traces.weather import Weather, WeatherYear
from ..simulation.batch import Batch, lanes_for
from ..simulation.earnings import placed_parts
from ..simulation.weather import inputs_in

_TOLERANCE = 1e-8
# How far each round of tuning the guide strays from the best lambdas so far, in logs.
_TUNING_SPREADS = (1.5, 0.7, 0.3)


class Bounded(NamedTuple):
    """Bounds on the objective in GWh, and the counted years of a run that attains the upper.

    `prices` are the duals of each step's balance, which hold as far as the two bounds meet. They
    run by step, and then by region.
    """

    lower: float
    upper: float
    years: list[tuple[WeatherYear, Recording]]
    prices: Floats


class _ProposedRates(OpenLoop):
    """A row of rates for each step, worked out beforehand."""

    action = "rates"
    foresight = True

    def __init__(self, rates_gw: Floats) -> None:
        self.rates_gw = rates_gw

    def decisions(self, steps: Ints, stores: int) -> Floats:
        return self.rates_gw.take(steps, axis=0)


class KnownStream:
    """Its counted years begin at the fleet's initial levels."""

    def __init__(self, fleet: Fleet, weather: Weather, stream: int, rivals: Sequence[Policy]):
        self._fleet, self._weather, self._stream = fleet, weather, stream
        self._hours, self._inputs = weather.record.step_hours, inputs_in(fleet, weather, stream)
        self._limits = fleet.store_limits(self._hours)
        # A warm-up matters only for moving the outages on.
        fails = any(each.fails for each in fleet._in_units)
        legs = weather.legs(range(stream, stream + 1))
        self._legs = [leg for leg in legs if leg.counted[0] or fails]
        own: list[Policy] = [GGDDF(), Hybrid()]
        if fleet.stores_alone:
            own = [self._tuned_exponential(), GRTEF(), Hybrid(), GGDDFLevel()]
        blind = [as_run(rival, fleet) for rival in rivals if rival.forecast_hours is None]
        self._guides = own + [rule for rule in blind if program_of(rule, fleet)]

    def solve(
        self, with_costs: bool, workers: Workers, deadline: float, advance: Advance
    ) -> Bounded:
        """The objective is unserved energy, and `with_costs` the running costs too."""
        fleet = self._fleet
        guide = min(self._guides, key=lambda policy: self._objectives([policy], with_costs)[0])
        best = self._recorded(guide, with_costs)
        # One store alone has just one greedy schedule, and it is optimal (the paper's Corollary 1).
        # Only its prices call for a programme.
        if len(fleet) <= (1 if fleet.stores_alone and not fleet.lost_load_per_mwh else 0):
            advance(1)
            return best
        if not fleet.stores_alone:
            best = self._as_one_programme(best, with_costs, deadline)
            advance(1)
            return best
        lower, rates, prices = self._by_windows(best, workers, deadline, advance)
        return self._improved(best, rates, with_costs)._replace(lower=lower, prices=prices)

    def _improved(self, best: Bounded, rates: Floats, with_costs: bool) -> Bounded:
        warm_up = sum(leg.steps for leg in self._legs if not leg.counted[0])
        proposed = _ProposedRates(np.pad(rates, [(warm_up, 0), (0, 0)]) / self._hours)
        return min(self._recorded(proposed, with_costs), best, key=lambda run: run.upper)

    def _by_windows(
        self, guide: Bounded, workers: Workers, deadline: float, advance: Advance
    ) -> tuple[float, Floats, Floats]:
        """Stores alone are full, and so forget, often enough for short programmes to do."""
        from .windows import Schedule, WindowSearch

        steps, left = Recording.joined(recording for _, recording in guide.years), 1.0
        schedule, start = (
            Schedule(steps.levels, steps.rates, steps.unserved),
            self._fleet.initial_levels,
        )
        search = WindowSearch(self._limits, start, self._inputs.surplus, schedule, self._hours)
        while not search.settled and time.time() < deadline:
            search.widen(workers, deadline)
            # The number of rounds is not known, but it is seldom above six.
            advance(left / 4, f"between {search.lower:,.6g} and {search.upper:,.6g} GWh")
            left -= left / 4
        advance(left)
        return search.lower, search.plan.rates, search.prices

    def _as_one_programme(self, guide: Bounded, with_costs: bool, deadline: float) -> Bounded:
        """None is solved if the guide leaves only what is beyond the system's power.

        That floor takes no account of lines. If the guide reaches it they cost nothing, and all
        regions have one price.
        """
        beyond = power_floor(self._limits.max_output, self._inputs.margin)
        floor = float(beyond.sum())
        if guide.upper <= floor * (1 + _TOLERANCE):
            prices = np.repeat(np.sign(beyond), self._fleet._network.size)
            return guide._replace(lower=floor, prices=prices)
        system = KnownSystem(self._fleet, self._hours, self._inputs, _TOLERANCE, with_costs)
        plan = system.bounding_plan(deadline)
        best = self._improved(guide, plan.rates, with_costs)
        if system.may_run_dry and best.upper > plan.lower * (1 + 100 * _TOLERANCE):
            levels = np.concatenate([recording.levels for _, recording in best.years])
            for dry in (system.dry_in(levels), *system.dry_choices()):
                best = self._improved(best, system.plan(dry, deadline).rates, with_costs)
        return best._replace(lower=max(plan.lower, floor), prices=plan.prices)

    def _counted_legs(self, policies: Sequence[Policy]) -> Iterator[tuple[Batch, WeatherYear]]:
        """Each year for the caller to run, with the policies side by side in a batch."""
        fleet, weather, streams = self._fleet, self._weather, [self._stream]
        shape = len(policies), self._hours
        priced = not len(fleet) and bool(fleet.lost_load_per_mwh)  # its own prices are the duals
        lanes = Batch([fleet], policies, *shape, weather=weather, streams=streams, priced=priced)
        for leg in self._legs:
            if leg.counted[0]:
                yield lanes, leg
            else:
                lanes.run(weather, leg)
                lanes.restart(fleet.initial_levels, lanes.means.T)

    def _objectives(self, policies: Sequence[Policy], with_costs: bool) -> Any:
        totals = np.zeros(len(policies))
        for lanes, leg in self._counted_legs(policies):
            totals += lanes.run(self._weather, leg)
            if with_costs:
                totals += lanes.running_cost
        return totals

    def _recorded(self, policy: Policy, with_costs: bool) -> Bounded:
        """A policy's run, as if it were known to be the best."""
        total, years, prices = 0.0, [], np.empty(0)
        for lane, leg in self._counted_legs([policy]):
            recording = lane.record(self._weather, leg).of_lanes(0)
            total += float(recording.unserved.sum() + (lane.running_cost[0] if with_costs else 0.0))
            years.append((leg, recording))
            prices = np.append(prices, lane.sales.prices if lane.sales else [])
        return Bounded(total, total, years, prices)

    def sales(self, found: Bounded) -> tuple[Floats, ...]:
        """The rows of `Sales.sums`, and the energies that `Earnings.of` takes."""
        fleet = self._fleet
        steps = Recording.joined(recording for _, recording in found.years)
        flows, passed = steps.flows(fleet), np.zeros_like(steps.rates)
        if not fleet.stores_alone:
            # A store may let water go as it charges, and its rate shows only the balance.
            before = np.vstack([fleet.initial_levels, steps.levels[:-1]])
            supply = self._inputs.supply(fleet, self._hours)
            passed = receive(self._limits, before, supply).excess - flows.water_spilled
        drawn = np.maximum(steps.rates + passed, 0) / fleet.efficiency
        given = np.maximum(-steps.rates, passed)
        places = np.concatenate([leg.positions()[:, 0] for leg, _ in found.years])
        network, prices = fleet._network, found.prices.reshape(len(places), -1)
        plants = prices[:, network.homes] * np.hstack([flows.generated, given - drawn])
        rents = prices @ -network.incidence.T * flows.line_flows
        parts = (prices[:, k] * gw[places] for _, k, gw in placed_parts(fleet, self._weather))
        sold = np.column_stack([prices, plants, rents, *parts])
        energies = np.hstack([flows.generated, given]), drawn, np.abs(flows.line_flows)
        return tuple(each.sum(axis=0) for each in (sold, *energies))

    def _tuned_exponential(self) -> Policy:
        fleet, draws = self._fleet, np.random.default_rng(0)
        lambdas, shape = default_lambdas(fleet), (lanes_for(Exponential(), fleet), len(fleet))
        for spread in _TUNING_SPREADS:
            factors = np.exp(draws.normal(0, spread, shape))
            factors[0] = 1.0
            unserved = self._objectives([Exponential(lambdas * f) for f in factors], False)
            lambdas = lambdas * factors[unserved.argmin()]
        return Exponential(lambdas)
