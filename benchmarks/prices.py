"""Prices and earnings on real weather, with foresight and without.

It needs the GB weather and Brazil's published files, beside this file or in TIDEOVER_TEST_DATA.
"""

import warnings

import numpy as np
import pandas as pd
from findings import Benchmark, figure
from prepare_brazil import prepare
from real_data import data_folder, real_scenario, require_real_data

from tideover.envs import Scenario, load_scenario
from tideover.evaluation import evaluate
from tideover.traces import Trace
from tideover.traces.trace import with_yearly
from tideover.training import train

HALVES = "train-stretch", "test-stretch"
RUNS = {"marginal": "`marginal`", "with foresight": "with foresight"}


def britain() -> Scenario:
    """`gb2050-backup`, with the recorded wind and sun in place of generated weather."""
    backup, real = load_scenario("gb2050-backup"), real_scenario("gb2050-real").trace
    scale = 1.15 / 1.30  # from the one scenario's overcapacity to the other's
    generation = {name: scale * gw for name, gw in real.parts.items() if name != "demand"}
    trace = Trace.from_parts(real.parts["demand"], generation, real.start)
    return backup.with_trace(with_yearly(trace, backup.trace.series.yearly))


def brazil(bench: Benchmark) -> Scenario:
    data = data_folder() / "data" / "brazil"
    if not data.is_dir():
        bench.parser.error(f"{data} is missing. docs/real-data.md says where to find it.")
    bench.options.out.mkdir(parents=True, exist_ok=True)
    prepare(data, file := bench.options.out / "brazil.toml")
    with warnings.catch_warnings(action="ignore"):  # of the year that is filled in
        return load_scenario(file)


def held_out(bench: Benchmark, scenario: Scenario):
    """Each half of the record is run by a policy that learned from the other.

    Returns each run's prices at every step, its yearly cost, and the assets' yearly margins.
    """
    prices, costs, margins, years = {name: [] for name in RUNS}, 0, 0, 0
    for learned, run in bench.size([HALVES, HALVES[::-1]], quick=[HALVES]):
        policy = train(scenario, "marginal", split=learned, effort=bench.size(1, 0.01), jobs=1)
        found = evaluate(
            scenario, {"marginal": policy}, split=run, foresight=True, record=True, jobs=1
        )
        steps = found.rollouts["marginal"].trajectory, found.foresight.schedule
        for name, own in zip(RUNS, steps, strict=True):
            prices[name].append(own["price_per_mwh"])
        cost = found.operating_cost("marginal").mean * found.years
        costs += np.array([cost, found.foresight.upper_cost])
        margins += found.earnings["margin_per_year"].unstack("policy") * found.years
        years += found.years
    return [pd.concat(each) for each in prices.values()], costs / years, margins / years


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.start()
    require_real_data(bench.parser)
    of_prices, of_margins = [], []
    systems = [("Britain", britain()), ("Brazil", brazil(bench))]
    for system, scenario in bench.size(systems, quick=systems[1:]):
        prices, costs, margins = held_out(bench, scenario)
        for name, own, cost in zip(RUNS.values(), prices, costs, strict=True):
            dearest = own.nlargest(max(len(own) // 100, 1)).sum() / own.sum()
            levels = [figure("{:,.0f}", x) for x in (own.mean(), own.median(), own.max())]
            shares = [figure("{:.0%}", x) for x in ((own < 1).mean(), dearest)]
            of_prices.append([system, name, figure("{:.2f}", cost / 1e9), *levels, *shares])
        if system == "Brazil":  # it has too many plants to list
            margins = margins.groupby(level="kind").sum()
        for asset, (without, foreseen) in margins[list(RUNS)].iterrows():
            name = asset if system == "Brazil" else asset[1]
            cells = [figure("{:.2f}", x) for x in (without / 1e9, foreseen / 1e9)]
            ratio = figure("{:.2f}", without / foreseen) if foreseen > 5e6 else ""
            of_margins.append([system, name, *cells, ratio])
    columns = ["operating cost, bn a year", "mean price", "median", "highest", "time below 1"]
    bench.table("prices", ["system", "run", *columns, "dearest 1%'s part of the mean"], of_prices)
    bench.table("margins", ["system", "asset", *RUNS.values(), "ratio"], of_margins)


if __name__ == "__main__":
    main()
