"""Systems with regions and lines, against figures from elsewhere.

It reads data/rts-gmlc and data/brazil, beside this file or in TIDEOVER_TEST_DATA.
"""

import logging
import time
import warnings
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np
import prepare_brazil
import prepare_rts_gmlc
from findings import Benchmark, Cell, figure, interval
from real_data import data_folder
from regions_lattice import least_unserved, two_regions
from scipy.signal import lfilter
from timing import COLUMNS, Work, compare, timed

from tideover.envs import Fleet, Generator, Line, Scenario, Store, load_scenario
from tideover.evaluation import Estimate, evaluate, rollout
from tideover.traces import Ensemble, Trace
from tideover.traces.trace import beside_regions, regions_in, with_yearly
from tideover.training import train

# A unit in PRAS's tests is out with a chance of 0.1 in each hour, whatever it did before.
FAILS = {"forced_outage_rate": 0.1, "repair_hours": 1}
MORE_GW = 0.7  # of demand in each region, as in PRAS's walkthrough
INDEPENDENT_MONTHS = 30  # as block_days


def threenode() -> Scenario:
    """From the tests of NREL's PRAS (TestData.jl). Its MW are GW here, to keep whole numbers."""
    load = np.array([[19, 20, 21, 20], [20, 21, 21, 22], [22, 21, 23, 22]])
    variable = np.array([[4, 3, 2, 3], [6, 5, 3, 4], [2, 1, 2, 1]])
    trace = Trace.from_regions(dict(zip("ABC", variable - load, strict=True)))
    shares = {"small": np.array([10, 10, 15, 10]) / 15, "large": np.array([20, 20, 25, 20]) / 25}
    generators = [
        Generator("one", 10, region="A", **FAILS),
        Generator("pair", 20, units=2, region="B", **FAILS),
        Generator("small", 15, availability="small", region="C", **FAILS),
        Generator("large", 25, availability="large", region="C", **FAILS),
    ]
    lines = [Line(*ends, 8) for ends in ("AB", "AC", "BC")]
    fleet = Fleet([], generators=generators, regions=list("ABC"), lines=lines)
    return Scenario(fleet, trace.with_series(shares))


def failing_line() -> Scenario:
    """PRAS's test1, in the same way."""
    generators = [Generator(f"in {name}", 15, region=name, **FAILS) for name in "AB"]
    fleet = Fleet([], generators=generators, regions=["A", "B"], lines=[Line("A", "B", 8, **FAILS)])
    return Scenario(fleet, Trace.from_regions({"A": [-8], "B": [-9]}))


def on_one_node(scenario: Scenario) -> Scenario:
    trace = scenario.trace
    total = Trace(trace.values, trace.start, trace.step_hours)
    return Scenario(scenario.fleet._on_one_node(), total.with_series(beside_regions(trace.series)))


def pras_cases() -> dict[str, tuple[Scenario, float, float]]:
    """Each with PRAS's hours short and energy unserved."""
    return {
        "`threenode`": (threenode(), 1.3756, 12.12885),
        "`threenode`, on one node": (on_one_node(threenode()), 1.17877, 11.73276),
        "`test1`, whose line fails": (failing_line(), 0.19, 0.647),
    }


def scaled(estimate: Estimate, factor: float) -> Estimate:
    *ends, events = estimate
    return Estimate(*(x and x * factor for x in ends), events)


def shortfalls(scenario: Scenario, samples: int) -> tuple[Estimate, Estimate]:
    """The hours short and the GWh unserved, over the whole trace."""
    found = evaluate(scenario, name := "generators-first", samples=samples, jobs=1)
    years = scenario.trace.years
    return scaled(found.hours_short(name), years), scaled(found.unserved(name), years)


def published(bench: Benchmark, name: str, prepare, **options) -> Scenario:
    if not (data := data_folder() / "data" / name).is_dir():
        bench.parser.error(f"{data} is missing. docs/real-data.md says where to find it.")
    bench.options.out.mkdir(parents=True, exist_ok=True)
    prepare(data, file := bench.options.out / f"{name}.toml", **options)
    with warnings.catch_warnings(action="ignore"):  # of Brazil's year that is filled in
        return load_scenario(file)


def pras(bench: Benchmark) -> None:
    rows = []
    for label, (scenario, *known) in pras_cases().items():
        pairs = zip(known, shortfalls(scenario, bench.size(1_000_000, quick=64)), strict=True)
        cells = [(figure("{:.4f}", theirs), interval(ours, 4)) for theirs, ours in pairs]
        rows.append([label, *cells[0], *cells[1]])
    columns = ["system", "hours short: PRAS", "Tideover", "MWh unserved: PRAS", "Tideover"]
    bench.table("pras", columns, rows)


def rts_gmlc(bench: Benchmark) -> None:
    system = published(bench, "rts-gmlc", prepare_rts_gmlc.prepare)
    trace, regions = system.trace, regions_in(system.trace.series)
    more = Trace.from_regions({k: gw - MORE_GW for k, gw in regions.items()}, trace.start)
    loaded = system.with_trace(more.with_series(beside_regions(trace.series)))
    # In PRAS's copy of the system, the solar thermal plant cannot charge its store.
    unstored = loaded.with_fleet(
        loaded.fleet.with_stores(
            replace(each, capacity_gwh=1e-6) if each.inflow else each for each in loaded.fleet
        )
    )
    cases = [
        ("as published", system, 0, "0"),
        ("with 700 MW more in each region", loaded, MORE_GW, ""),
        ("the same, on one node", on_one_node(loaded), MORE_GW, ""),
        ("700 MW more, and no heat stored", unstored, MORE_GW, "about 470"),
    ]
    rows = []
    for label, scenario, more_gw, known in cases:
        hours, gwh = shortfalls(scenario, bench.size(2000, quick=16))
        ppm = scaled(gwh, 1e6 / (trace.parts["demand"] + more_gw * len(regions)).sum())
        rows.append([label, interval(hours, 1), interval(ppm, 0), known])
    bench.table("rts-gmlc", ["RTS-GMLC", "hours short", "unserved, ppm", "PRAS, ppm"], rows)


def without_1983(scenario: Scenario) -> Scenario:
    """On the calendar years that all four lakes have, which the independent figure draws from.

    The first comes again at the end, so that years from July to June hold each month once.
    """
    trace = scenario.trace
    steps = np.flatnonzero(trace.start.year + np.arange(len(trace)) // 12 != 1983)
    steps = np.r_[steps, steps[:12]]
    kept = Trace(trace.values[steps], trace.start, trace.step_hours)
    kept = kept.with_series({name: each[steps] for name, each in trace.series.items()})
    return scenario.with_trace(with_yearly(kept, trace.series.yearly))


def brazil(bench: Benchmark) -> None:
    rows: list[list[Cell]] = []
    for label, with_lines in [("with its lines", True), ("on one node", False)]:
        scenario = published(bench, "brazil", prepare_brazil.prepare, with_lines=with_lines)
        scenario = without_1983(scenario)
        draws = {"split": "all", "block_days": INDEPENDENT_MONTHS, "jobs": 1}
        learn = partial(train, scenario, "marginal", **draws)
        learn(effort=0.001)  # so that no compiling is timed
        policy, seconds = timed(partial(learn, effort=bench.size(1, quick=0.01)))
        years = bench.size(200_000, quick=16)
        found = evaluate(scenario, {"marginal": policy}, ensemble=years, seed=1, **draws)
        cost = scaled(found.operating_cost("marginal"), 1e-9)
        plants = scenario.fleet.generators
        must_run = sum(each.minimum_gw * each.marginal_cost_per_mwh for each in plants) * 8766e-6
        beyond = figure("{:.2f}", cost.mean - must_run)
        rows.append([label, figure("{:.0f}", seconds), interval(cost, 2), beyond])
    bench.table("brazil", ["Brazil", "CPU s", "bn a year", "less what must run"], rows)


def lattice(bench: Benchmark) -> None:
    scenario, spacings = two_regions(), bench.size([0.5, 0.25], quick=[1])
    least = [least_unserved(scenario, gwh) for gwh in spacings]
    rows: list[list[Cell]] = [
        [f"value iteration, levels {gwh:g} GWh apart", figure("{:,.1f}", own), ""]
        for gwh, own in zip(spacings, least, strict=True)
    ]
    learned = train(scenario, "marginal", effort=bench.size(1, quick=0.01), jobs=1)
    policies = {"marginal": learned, "exponential": "exponential", "hybrid": "hybrid"}
    found = evaluate(scenario, policies, ensemble=bench.size(8000, quick=16), seed=1, jobs=1)
    for name in policies:
        own = found.unserved(name)
        rows.append([f"`{name}`", interval(own, 1), figure("{:+.1%}", own.mean / least[-1] - 1)])
    bench.table("lattice", ["policy", "unserved, GWh a year", "above the lattice"], rows)


def ring_of(count: int) -> Scenario:
    """Regions with a store each, whose weather is five generated years of their own."""
    names, rng = [f"region {k}" for k in range(count)], np.random.default_rng(0)
    spells = lfilter([0.6], [1, -0.97], rng.normal(size=(count, 5 * 8766)))
    trace = Trace.from_regions(dict(zip(names, 2 + spells, strict=True)), generated=True)
    kinds = cycle([(2000, 4, 3, 0.4), (300, 4, 3, 0.6), (60, 4, 3, 0.8), (20, 4, 3, 0.9)])
    stores = [Store(f"in {name}", *next(kinds), region=name) for name in names]
    lines = [Line(names[k - 1], names[k], 1.5) for k in range(count)]
    return Scenario(Fleet(stores, regions=names, lines=lines), trace)


def speed(bench: Benchmark) -> None:
    def work(scenario: Scenario, name: str, years: int) -> Work:
        policy = train(scenario, name, effort=0.001, jobs=1) if name == "marginal" else name
        weather = Ensemble(scenario.trace, years, streams=16, warm_up_years=0, block_days=91)
        return lambda: 8766 * rollout(scenario, policy, weather).years

    rows, cases = [], [(4, "hybrid", 640), (4, "exponential", 640), (4, "marginal", 64)]
    cases += [(8, "exponential", 64), (30, "exponential", 16)]
    for count, name, years in bench.size(cases, quick=[(4, "hybrid", 16)]):
        ring = ring_of(count)
        ours, peer = work(ring, name, years), work(on_one_node(ring), name, years)
        turns, label = bench.size(5, quick=1), f"{count} regions, `{name}`"
        rows.append(compare(label, ours, "one node", peer, turns, time.process_time))
    bench.table("speed", ["rollout", *COLUMNS], rows)


PARTS = {"pras": pras, "rts-gmlc": rts_gmlc, "brazil": brazil, "lattice": lattice, "speed": speed}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    options = bench.start()
    logging.getLogger("tideover").setLevel(logging.ERROR)  # independent months are meant to be mild
    for part in options.parts:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
