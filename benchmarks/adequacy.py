"""Systems with generators: against exact figures, under each policy, and timed beside assetra.

The units and load of the IEEE Reliability Test System of 1979 come from the gen-adequacy package.
Install the peer of the part `assetra` first: pip install -r benchmarks/requirements.txt
"""

from functools import partial

import numpy as np
from findings import Benchmark, figure, interval
from gen_adequacy import ieee_rts
from timing import COLUMNS, compare, timed

from tideover.envs import Fleet, Generator, Scenario, Store, load_scenario, load_task
from tideover.evaluation import Estimate, evaluate
from tideover.traces import MarkovChain, Trace
from tideover.training import solve, train


def rts_79() -> Scenario:
    system = ieee_rts()
    generators = [
        Generator(
            f"{kind.unit_capacity} MW",
            kind.unit_capacity * kind.unit_count / 1000,
            units=kind.unit_count,
            forced_outage_rate=1 - kind.unit_availability,
            repair_hours=1 / kind.unit_repair_rate,
        )
        for kind in system.gen_list
    ]
    return Scenario(Fleet([], generators=generators), -system.load_profile / 1000, "RTS-79")


def by_convolution(scenario: Scenario) -> tuple[float, float]:
    """The hours short and the MWh unserved, over the trace, for units of whole MW."""
    chances = np.ones(1)
    for generator in scenario.fleet.generators:
        unit = np.zeros(round(1000 * generator.capacity_gw / generator.units) + 1)
        unit[[0, -1]] = generator.forced_outage_rate, 1 - generator.forced_outage_rate
        for _ in range(generator.units):
            chances = np.convolve(chances, unit)
    load = (-1000 * scenario.trace.values).round(6)
    below = np.ceil(load).astype(int) - 1
    short, given = np.cumsum(chances)[below], np.cumsum(chances * np.arange(len(chances)))[below]
    return float(short.sum()), float((load * short - given).sum())


def simulated(scenario: Scenario, samples: int) -> tuple[Estimate, Estimate]:
    """The same two, from so many samples."""
    found = evaluate(scenario, "generators-first", samples=samples, jobs=1)
    pairs = (found.hours_short, 1), (found.unserved, 1000)
    scaled = []
    for measure, unit in pairs:
        *ends, events = measure("generators-first")
        scaled.append(Estimate(*(x and x * unit * scenario.trace.years for x in ends), events))
    return scaled[0], scaled[1]


def accuracy(bench: Benchmark) -> None:
    hours, mwh = by_convolution(scenario := rts_79())
    rows = [["convolution", figure("{:.6f}", hours), figure("{:,.1f}", mwh), ""]]
    simulated(scenario, 16)  # compiles
    for samples in bench.size((10_000, 250_000), quick=(64,)):
        (hours_found, mwh_found), seconds = timed(partial(simulated, scenario, samples))
        cells = interval(hours_found, 3), interval(mwh_found, 1), figure("{:.1f}", seconds)
        rows.append([f"{samples:,} samples", *cells])
    bench.table("rts", ["method", "hours short", "MWh unserved", "processor seconds"], rows)


def beside_assetra(bench: Benchmark) -> None:
    import xarray
    from assetra.units import StochasticUnit

    scenario = rts_79()
    series, trials = scenario.trace.to_series().tz_localize(None), 200
    ones = xarray.DataArray(np.ones(len(series)), {"time": series.index})
    each = [(g.capacity_gw / g.units, g) for g in scenario.fleet.generators for _ in range(g.units)]
    units = StochasticUnit.to_unit_dataset(
        [
            StochasticUnit(i, gw, gw * ones, g.forced_outage_rate * ones)
            for i, (gw, g) in enumerate(each)
        ]
    )
    places = {"trial": range(trials), "time": series.index}
    net = xarray.DataArray(np.tile(series.to_numpy(), (trials, 1)), places)

    def peer() -> float:
        margin = net + StochasticUnit.get_probabilistic_capacity_matrix(units, net)
        hours = float((margin < -1e-9).sum()) / trials
        np.testing.assert_allclose(hours, by_convolution(scenario)[0], rtol=0.15)
        return margin.size

    def ours() -> float:
        simulated(scenario, 100 * trials)
        return 100 * trials * len(series)

    bench.table("assetra", ["work", *COLUMNS], [compare("RTS-79", ours, "assetra", peer, 3)])


def two_states(residuals: list[float], first: Store) -> Scenario:
    stores, gas = [first, Store("battery", 6, 2, 3, 1)], Generator("gas", 1, 1000)
    chain = MarkovChain(residuals, [[0.8, 0.2], [0.15, 0.85]])
    return Scenario(Fleet(stores, generators=[gas], lost_load_per_mwh=1e4), Trace.from_chain(chain))


def solved_cases(bench: Benchmark) -> None:
    """The independent figures are from value iteration on a lattice."""
    cases = [
        ("two stores", two_states([-3, 4], Store("tank", 24, 2, 2, 1)), 9.18801),
        ("with a lake", two_states([-4, 3], Store("lake", 24, 2, 0, 1, inflow_gw=1)), 16.55675),
        ("`StorageBackup-v0`", load_task("StorageBackup-v0").scenario, None),
    ]
    rows, effort = [], bench.size(1, quick=0.002)
    for label, scenario, known in bench.size(cases, cases[:1]):
        best = solve(scenario, effort=effort, jobs=1)
        learned, seconds = timed(partial(train, scenario, "marginal", effort=effort, jobs=1))
        policies = {"solved": best, "learned": learned}
        found = evaluate(scenario, policies, ensemble=bench.size(500, quick=2), seed=1, jobs=1)
        over = found.operating_cost("learned").mean / found.operating_cost("solved").mean - 1
        ends = best.lower_cost_per_year / 1e9, best.upper_cost_per_year / 1e9
        cells = [figure("{:.5f}", known) if known else "", figure("{:.3f} to {:.3f}", *ends)]
        rows.append([label, *cells, figure("{:z.2%}", over), figure("{:.0f}", seconds)])
    columns = ["case", "independent figure", "`solve`", "`marginal`, over the solved policy"]
    bench.table("solved", [*columns, "its CPU s"], rows)


def by_policy(bench: Benchmark) -> None:
    scenario = load_scenario("gb2050-backup")
    rules = ["generators-first", "stores-first", "marginal", *bench.size(["shadow-price"], [])]
    policies = {f"`{name}`": name for name in rules}
    if not bench.options.quick:
        policies["tuned `exponential`"] = train(scenario, "exponential", effort=0.1, jobs=1)
    found = evaluate(scenario, policies, split="test", ensemble=bench.size(2000, quick=2), jobs=1)
    rows = [
        [
            name,
            figure("{:.2f}", found.operating_cost(name).mean / 1e9),
            interval(found.hours_short(name), 1),
            figure("{:.1f}", found.table.loc[name, "emissions_t_per_year"] / 1e6),
        ]
        for name in found.ranking
    ]
    bench.table("policies", ["policy", "operating cost, bn", "hours short", "emissions, Mt"], rows)


PARTS = {"rts": accuracy, "assetra": beside_assetra, "solved": solved_cases, "policies": by_policy}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    for part in bench.start().parts:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
