"""Drawn systems of three regions, and a linear programme for them that shares no code with ours."""

import numpy as np
from scipy.optimize import linprog

from tideover.envs import Fleet, Generator, Line, Scenario, Store
from tideover.traces import Trace

REGIONS = "a", "b", "c"


def drawn_regions(seed, steps=40, outages=None, hours=2):
    """Two stores and two generators, anywhere. The third region is at times a junction."""
    rng, outages = np.random.default_rng(seed), outages or {}
    homes, prices = rng.choice(REGIONS, 4).tolist(), rng.choice([0, 30, 900], 2).tolist()
    stores = [
        Store("lake", 12, 2, 0, 1, initial_fraction=rng.random(), inflow="rain", region=homes[0]),
        Store("pond", 6, 1, 2, 0.7, leakage_per_hour=rng.choice([0, 0.01]), region=homes[1]),
    ]
    generators = [Generator(f"g{k}", 1, prices[k], region=homes[2 + k], **outages) for k in (0, 1)]
    gw = rng.choice([0, 0.3, 1, 2, 1e6], 5, p=[0.1, 0.3, 0.3, 0.2, 0.1]).tolist()
    lines = [
        Line("a", "b", gw[0], gw[1], **outages),
        Line("c", "b", gw[2], availability="calm"),
        Line("c", "a", gw[3], gw[4]),
    ]
    residuals = rng.normal(-0.6, 2, (3, steps)).round(1) * [[1], [1], [seed % 2]]
    series = {"rain": rng.exponential(1.5, steps) * (rng.random(steps) < 0.5)}
    series["calm"] = rng.choice([0, 0.5, 1, 1], steps)
    trace = Trace.from_regions(dict(zip(REGIONS, residuals, strict=True)), step_hours=hours)
    fleet = Fleet(
        stores, generators=generators, lost_load_per_mwh=1000, regions=REGIONS, lines=lines
    )
    return Scenario(fleet, trace.with_series(series))


class PlainProgramme:
    """Variables, and sums of them that must be at most something. A sum is a list of pairs."""

    def __init__(self):
        self.bounds, self.costs, self.sums = [], [], []

    def variable(self, least=0, most=None, cost=0):
        self.bounds.append((least, most))
        self.costs.append(cost)
        return len(self.costs) - 1

    def at_most(self, most, *terms):
        self.sums.append((most, terms))

    def least(self):
        matrix = np.zeros((len(self.sums), len(self.costs)))
        for row, (_, terms) in zip(matrix, self.sums, strict=True):
            for factor, variable in terms:
                row[variable] += factor
        return linprog(self.costs, matrix, [most for most, _ in self.sums], bounds=self.bounds).fun


def least_cost_of(scenario, shares=None, with_costs=True, more_gwh=0.0, price_of=None):
    """In GWh of lost load. `shares` says how much of a generator or a line is available.

    `price_of` gives the cost of a GW of each of those that is to be sized.
    """
    fleet, trace, lp = scenario.fleet, scenario.trace, PlainProgramme()
    hours, steps, price_of = trace.step_hours, len(trace), price_of or {}
    limits, shares = fleet.store_limits(hours), {"c-b": trace.series["calm"], **(shares or {})}
    net = np.transpose([trace.series[f"residual_gw:{r}"] * hours for r in REGIONS]) + more_gwh
    sizes = {
        each.name: lp.variable(cost=price_of[each.name] * each.capacity_gw)
        if each.name in price_of
        else lp.variable(1, 1)
        for each in (*fleet.generators, *fleet.lines)
    }
    levels = [lp.variable(level, level) for level in fleet.initial_levels]
    for t in range(steps):
        uses = {r: [(-1, lp.variable(0, max(-net[t, k], 0), 1))] for k, r in enumerate(REGIONS)}
        for i, store in enumerate(fleet):
            drawn, given = lp.variable(0, limits.max_input[i]), lp.variable(0, limits.max_output[i])
            kept = lp.variable(0, limits.capacity[i] * limits.retention[i])
            inflow = trace.series[store.inflow][t] * hours if store.inflow else 0
            change = (-store.efficiency, drawn), (1, given), (-1, levels[i])
            lp.at_most(inflow, (1 / limits.retention[i], kept), *change)
            uses[store.region] += [(1, drawn), (-1, given)]
            levels[i] = kept
        for each in fleet.generators:
            made = lp.variable(cost=with_costs * each.marginal_cost_per_mwh / 1000)
            share = shares[each.name][t] if each.name in shares else 1
            lp.at_most(0, (1, made), (-share * hours * each.capacity_gw, sizes[each.name]))
            uses[each.region].append((-1, made))
        for line in fleet.lines:
            flow, share = lp.variable(None), shares[line.name][t] if line.name in shares else 1
            back = line.capacity_gw if line.reverse_gw is None else line.reverse_gw
            for sign, gw in (1, line.capacity_gw), (-1, back):
                lp.at_most(0, (sign, flow), (-share * hours * gw, sizes[line.name]))
            uses[line.from_region].append((1, flow))
            uses[line.to_region].append((-1, flow))
        for k, region in enumerate(REGIONS):
            lp.at_most(net[t, k], *uses[region])
    return lp.least()
