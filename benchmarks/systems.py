"""Whole systems on the real weather: the cheapest mix, a little backup, and speed beside PyPSA.

Install the peer of the two `pypsa` parts first: pip install -r benchmarks/requirements.txt
"""

import multiprocessing
import resource
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from findings import Benchmark, Cell, figure
from real_data import real_scenario, require_real_data
from timing import timed

from tideover.envs import Cost, Generation, Generator, Scenario
from tideover.sizing import Sizing, import_pypsa, size
from tideover.traces import Trace

# For 2040, in euros, from PyPSA's technology-data: outputs/costs_2040.csv at commit 634cdc1.
# Wind is 70% offshore and 30% onshore, as the weather's is. The stores' costs are the paper's.
WIND = {"euros_per_kw": 0.7 * 1964 + 0.3 * 1306, "upkeep_share": 0.0196, "lifetime_years": 30}
SOLAR = {"euros_per_kw": 403, "upkeep_share": 0.0252, "lifetime_years": 40}
TURBINE = {"euros_per_kw": 566, "upkeep_share": 0.0179, "lifetime_years": 25}
GAS_EUROS_PER_MWH, GAS_TONNES_PER_MWH = 25.59 / 0.42 + 6.01, 0.198 / 0.42
# These are assumed.
DOLLARS_PER_EURO, LOST_LOAD_PER_MWH = 1.1, 10_000
TERMS = {"currency": "USD", "discount_rate": 0.07, "lifetime_years": 30, "cyclic_levels": True}


def cost(euros_per_kw: float, **terms: float) -> Cost:
    return Cost(capacity_per_kw=DOLLARS_PER_EURO * euros_per_kw, **terms)


def capacity_factors(bench: Benchmark) -> pd.DataFrame:
    return pd.read_csv(require_real_data(bench.parser)[0], usecols=["wind", "solar"])


def on_offer(bench: Benchmark) -> Scenario:
    """The paper's second example, with a price on its wind and its solar."""
    paper, hours = real_scenario("paper-2-real"), bench.size(1, quick=24)
    parts = {name: gw.reshape(-1, hours).mean(axis=1) for name, gw in paper.trace.parts.items()}
    trace = Trace.from_parts(parts.pop("demand"), parts, paper.trace.start, hours)
    factors = capacity_factors(bench).mean()
    generation = [
        Generation(name, trace.parts[name].mean() / factors[name], cost=cost(**terms))
        for name, terms in [("wind", WIND), ("solar", SOLAR)]
    ]
    fleet = replace(paper.fleet, lost_load_per_mwh=LOST_LOAD_PER_MWH)
    return Scenario(fleet, trace, "GB", 24, generation=generation, **TERMS)


def cases(scenario: Scenario) -> dict[str, Scenario]:
    fixed = [replace(source, fixed=["capacity_gw"]) for source in scenario.generation]
    gas = Generator(
        "gas",
        10,
        DOLLARS_PER_EURO * GAS_EUROS_PER_MWH,
        emissions_t_per_mwh=GAS_TONNES_PER_MWH,
        cost=cost(**TURBINE),
    )
    with_gas = scenario.with_generators([gas])
    return {
        "the paper's mix": scenario.with_generation(fixed),
        "any mix": scenario,
        "any mix, and gas up to 1 Mt": replace(with_gas, emissions_cap_t_per_year=1e6),
        "any mix, and gas up to 5 Mt": replace(with_gas, emissions_cap_t_per_year=5e6),
    }


def design(found: Sizing) -> list[Cell]:
    means = {name: part.mean() for name, part in found.scenario.trace.parts.items()}
    supply, stores = means["wind"] + means["solar"], found.stores
    twh = stores["capacity_gwh"].reindex(["hydrogen", "acaes"], fill_value=0) / 1000
    return [
        figure("{:.1f}", found.cost_per_mwh),
        figure("{:.0%}", means["wind"] / supply),
        figure("{:.0%}", supply / means["demand"] - 1),
        *(figure("{:.1f}", each) for each in twh),
        figure("{:.0f}", sum(each.capacity_gw for each in found.scenario.fleet.generators)),
    ]


def paid_back(found: Sizing) -> Cell:
    """The range over all that was free to grow or shrink."""
    rows = [row for row in found.figures["earnings"].values() if not row["held_by"]]
    ratios = [row["revenue_over_cost"] for row in rows if row["revenue_over_cost"] is not None]
    return figure("{:.2f} to {:.2f}", min(ratios), max(ratios)) if ratios else ""


def mix(bench: Benchmark) -> None:
    rows, offered = [], list(cases(on_offer(bench)).items())
    for label, scenario in bench.size(offered, offered[:1]):
        best, seconds = timed(partial(size, scenario, foresight=True, compare=False, jobs=1))
        rows.append([label, "foresight", *design(best), "", "", figure("{:.0f}", seconds)])
        effort = bench.size(1, quick=0.001)
        found, seconds = timed(partial(size, scenario, "marginal", effort=effort, jobs=1))
        fresh = figure("{:.0f}", found.checks["fresh"].unserved.mean)
        rows.append(
            ["", "`marginal`", *design(found), fresh, paid_back(found), figure("{:.0f}", seconds)]
        )
        print(*rows[-2:], sep="\n", flush=True)
    columns = ["on offer", "run with", "$ a MWh", "wind's share", "overcapacity", "hydrogen, TWh"]
    columns += ["ACAES, TWh", "gas, GW", "fresh GWh", "revenue over cost", "CPU s"]
    bench.table("mix", columns, rows)


def one_year(bench: Benchmark) -> None:
    """Planning models usually take one year. This is the first of the record."""
    whole = on_offer(bench)
    steps = round(8760 / whole.trace.step_hours)
    parts = {name: gw[:steps] for name, gw in whole.trace.parts.items()}
    trace = Trace.from_parts(parts.pop("demand"), parts, whole.trace.start, whole.trace.step_hours)
    scenario = replace(whole, trace=trace, reliability_gwh_per_year=None)
    scenario, effort = list(cases(scenario).values())[-1], bench.size(1, quick=0.001)
    runs = {
        "with foresight": {"foresight": True, "compare": False},
        "under `exponential`": {"policy": "exponential"},
        **{f"by default, seed {seed}": {"seed": seed} for seed in range(bench.size(3, quick=1))},
    }
    rows = []
    for label, settings in runs.items():
        found, seconds = timed(partial(size, scenario, effort=effort, jobs=1, **settings))
        cost = figure("{:.2f}", found.cost_per_mwh)
        rows.append([label, cost, paid_back(found), figure("{:.0f}", seconds)])
    bench.table("one-year", ["sized", "$ a MWh", "revenue over cost", "CPU s"], rows)


def write_network(folder: Path, factors: pd.DataFrame, demand_gw: np.ndarray) -> None:
    """Wind, solar, a battery and hydrogen, at round yearly costs in MW and MWh."""
    import pypsa

    network, steps = pypsa.Network(), len(factors)
    network.set_snapshots(pd.date_range("1980-01-01", periods=steps, freq="h"))
    network.snapshot_weightings[["objective", "generators"]] = 8766 / steps
    add, offered = network.add, {"p_nom_extendable": True}
    add("Bus", "grid")
    add("Bus", "tank", carrier="hydrogen")
    add("Load", "demand", bus="grid", p_set=1000 * demand_gw[:steps])
    add("Generator", "load shedding", bus="grid", p_nom=1e6, marginal_cost=LOST_LOAD_PER_MWH)
    for name, price in ("wind", 190_000), ("solar", 45_000):
        shares = factors[name].to_numpy()
        add("Generator", name, bus="grid", p_max_pu=shares, capital_cost=price, **offered)
    keys = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95, "cyclic_state_of_charge": True}
    add("StorageUnit", "battery", bus="grid", max_hours=4, capital_cost=55_000, **keys, **offered)
    add("Store", "hydrogen", bus="tank", e_nom_extendable=True, e_cyclic=True, capital_cost=65)
    add("Link", "in", bus0="grid", bus1="tank", efficiency=0.7, capital_cost=70_000, **offered)
    add("Link", "out", bus0="tank", bus1="grid", efficiency=0.55, capital_cost=20_000, **offered)
    network.export_to_csv_folder(folder)


def by_tideover(folder: Path) -> float:
    return size(import_pypsa(folder), foresight=True, compare=False, jobs=1).annual_cost


def by_pypsa(folder: Path) -> float:
    import pypsa

    network = pypsa.Network(folder)
    assert network.optimize(log_to_console=False)[1] == "optimal"
    return network.objective


def report(solver, folder: Path, pipe) -> None:
    found = solver(folder)
    pipe.send((found, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))


def alone(solver, folder: Path, limit: float | None = None) -> tuple[float, float, float] | None:
    """Its cost, processor seconds and peak kB in a new process. None if it ran out of time."""
    context = multiprocessing.get_context("forkserver")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=report, args=(solver, folder, theirs))
    child.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(limit) else None
    finally:
        child.kill()
        child.join()


def beside_pypsa(bench: Benchmark) -> None:
    factors, demand = capacity_factors(bench), real_scenario("paper-2-real").trace.parts["demand"]
    limit, rows, peer = bench.options.limit, [], True
    for years in bench.size([1, 5, 37], quick=[0.01]):
        with tempfile.TemporaryDirectory() as name:
            write_network(folder := Path(name), factors[: round(8766 * years)], demand)
            if not rows:
                alone(by_tideover, folder)  # compiles
            found, seconds, peak = alone(by_tideover, folder)
            if not peer:
                cells = ["not tried", "", ""]
            elif peer := alone(by_pypsa, folder, limit):
                forms = "{:,.0f}", "{:,.0f}x", "{:.0e}"
                numbers = peer[1], peer[1] / seconds, abs(found / peer[0] - 1)
                cells = list(map(figure, forms, numbers))
            else:
                cells = [
                    figure("over {:,.0f}", limit),
                    figure("over {:,.0f}x", limit / seconds),
                    "",
                ]
        rows.append(
            [f"{years:g}", figure("{:.1f}", seconds), figure("{:.2f}", peak / 2**20), *cells]
        )
        print(rows[-1], flush=True)
    columns = ["hourly years", "Tideover, CPU s", "its peak GB", "PyPSA, CPU s", "ratio"]
    bench.table("pypsa", [*columns, "their costs differ by"], rows)


def drawn_network(rng: np.random.Generator, buses: int, steps: int, factors: pd.DataFrame):
    """Each bus has its own stretch of weather. A tree of links joins them, with as many again."""
    import pypsa

    network, offered = pypsa.Network(), {"p_nom_extendable": True}
    network.set_snapshots(pd.date_range("1980-01-01", periods=steps, freq="h"))
    network.snapshot_weightings[["objective", "generators"]] = 8766 / steps
    add, names = network.add, [f"bus {k}" for k in range(buses)]
    add("Bus", names)
    for bus in names:
        weather, peak = factors[rng.integers(len(factors) - steps) :][:steps], rng.uniform(1e3, 9e3)
        add("Load", bus, bus=bus, p_set=peak * rng.uniform(0.6, 1, steps))
        add("Generator", f"{bus} shedding", bus=bus, p_nom=peak, marginal_cost=LOST_LOAD_PER_MWH)
        add("Generator", f"{bus} gas", bus=bus, p_nom=rng.uniform(0, peak / 2), marginal_cost=90)
        for name, price in ("wind", 190_000), ("solar", 45_000):
            keys = {"p_max_pu": weather[name].to_numpy(), "capital_cost": price}
            add("Generator", f"{bus} {name}", bus=bus, **keys, **offered)
        keys = {"efficiency_store": 0.9, "cyclic_state_of_charge": True, "capital_cost": 55_000}
        add("StorageUnit", f"{bus} battery", bus=bus, max_hours=4, **keys, **offered)
    ends = [(rng.integers(k), k) for k in range(1, buses)]
    for k, (one, other) in enumerate(ends + [rng.choice(buses, 2, replace=False) for _ in ends]):
        keys = {"p_nom": rng.uniform(0, 1e3)}
        if k % 2 == 0:
            keys = offered | {"capital_cost": rng.uniform(2e4, 2e5)}
        back = rng.choice([0, 0.5, 1])
        add("Link", f"link {k}", bus0=names[one], bus1=names[other], p_min_pu=-back, **keys)
    return network


def regions_beside_pypsa(bench: Benchmark) -> None:
    factors, rng, rows = capacity_factors(bench), np.random.default_rng(0), []
    for buses, count in bench.size([(2, 5), (4, 5), (8, 5), (30, 2)], quick=[(2, 1)]):
        errors, savings = [], []
        for _ in range(count):
            network = drawn_network(rng, buses, bench.size(168, quick=24), factors)
            with tempfile.TemporaryDirectory() as folder:
                network.export_to_csv_folder(folder)
                imported = [import_pypsa(folder, keep_buses=keep) for keep in (True, False)]
            kept, merged = (size(x, foresight=True, compare=False).annual_cost for x in imported)
            assert network.optimize(log_to_console=False)[1] == "optimal"
            errors.append(abs(kept / network.objective - 1))
            savings.append(1 - merged / network.objective)
        low = figure("{:.0%} to {:.0%}", min(savings), max(savings))
        rows.append([str(buses), str(count), figure("{:.0e}", max(errors)), low])
    columns = ["buses", "networks", "kept as regions, the cost differs by at most"]
    bench.table("pypsa-regions", [*columns, "merged, it is too low by"], rows)


PARTS = {"mix": mix, "one-year": one_year, "pypsa": beside_pypsa}
PARTS["pypsa-regions"] = regions_beside_pypsa

if __name__ == "__main__":
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument("--limit", type=float, default=600, help="seconds for PyPSA")
    for part in bench.start().parts:
        PARTS[part](bench)
