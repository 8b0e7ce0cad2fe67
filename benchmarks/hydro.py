"""A race with SDDP on Brazil's four reservoirs: cost against CPU time.

It reads the published files from data/brazil, beside this file or in TIDEOVER_TEST_DATA. cobre
needs Python 3.12, so it runs in an interpreter of its own; without one, it is left out.
"""

import json
import logging
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from findings import Benchmark, figure
from hydro_sddp import MONTH_HOURS, Case, Cuts, periodic_sddp
from matplotlib.figure import Figure
from prepare_brazil import prepare
from real_data import HERE, data_folder
from threadpoolctl import threadpool_limits
from timing import timed

from tideover.envs import load_scenario
from tideover.evaluation import foresight_bound, rollout
from tideover.evaluation.simulation.batch import Batch
from tideover.traces import Ensemble
from tideover.traces.weather import Record
from tideover.training import train

DISCOUNT = 0.9906  # for a month, as in the literature on this case
INDEPENDENT_MONTHS = 30  # as block_days
WARM_UP_MONTHS = 60
HALVES = "train-stretch", "test-stretch"
# For each budget in seconds, the horizons in years that cobre tries. Longer ones need more time.
HORIZONS = {10: (3, 4), 60: (4, 6), 300: (5, 8)}
COBRE = {
    "lags": 0,
    "openings": 20,
    "sampling": "historical_residuals",
    "forward_passes": 1,
    "cut_selection": None,
    "discount_rate": 0.0,
    "most_iterations": 3000,
}


def yearly_cost(scenario, policy, weather) -> float:
    """In billions."""
    run = rollout(scenario, policy, weather)
    lost_load = run.unserved_gwh * scenario.fleet.lost_load_per_gwh
    return (run.running_cost + lost_load) / run.years / 1e9


def run_costs(fleet, policy, weather, count: int) -> np.ndarray:
    """For each of the first streams, in billions: its yearly cost, and its discounted cost."""
    alone, months = isinstance(policy, Cuts), []
    for streams in [range(k, k + 1) for k in range(count)] if alone else [range(count)]:
        batch = Batch(
            [fleet], [policy], len(streams), MONTH_HOURS, weather=weather, streams=streams
        )
        steps = (batch.run_in_parts(weather, leg, np.arange(13)) for leg in weather.legs(streams))
        months.append([unserved + batch.running_cost for year in steps for unserved in year])
    costs = np.hstack(months) * fleet.lost_load_per_gwh / 1e9
    return np.array(
        [12 * costs[WARM_UP_MONTHS:].mean(axis=0), DISCOUNT ** np.arange(len(costs)) @ costs]
    )


def ratio(costs: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of the means of paired runs, with its 95% interval."""
    mean = costs.mean() / others.mean()
    error = (costs - mean * others).std(ddof=1) / others.mean() / len(costs) ** 0.5
    return mean + 2 * error * np.array([0, -1, 1])


def best_of_cobre(python: Path, case: Case, cost, horizons, seconds: float, **settings):
    """Its seconds, its policy and its settings in words, for the horizon and year that cost least.

    Only the seconds of that one run are counted.
    """
    tried = []
    for years in horizons:
        given = {key: np.asarray(value).tolist() for key, value in case._asdict().items()}
        given |= COBRE | settings | {"years": years, "seconds": seconds}
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "case.json"), Path(folder, "cuts.json")
            files[0].write_text(json.dumps(given))
            subprocess.run([python, HERE / "hydro_cobre.py", *files], check=True)
            found = json.loads(files[1].read_text())
        for year in range(min(years - 1, 3)):
            policy = Cuts(case, [np.array(own) for own in found["cuts"][12 * year :][:12]], 1.0)
            words = f"cobre {found['version']}, year {year + 1} of {years}"
            tried.append((cost(policy), found["seconds"], policy, words))
    return min(tried, key=lambda each: each[0])[1:]


def marginal(bench: Benchmark, scenario, split, effort: float = 1.0, **settings):
    effort *= bench.size(1, quick=0.01)
    learn = partial(train, scenario, "marginal", split=split, jobs=1, **settings)
    learn(effort=0.001)  # so that no compiling is timed
    policy, seconds = timed(lambda: learn(effort=effort))
    return seconds, policy.rule


def independent(bench: Benchmark, scenario) -> None:
    """Each month's inflow is that of a random year, which is what SDDP assumes."""
    fleet, case, python = scenario.fleet, Case.of(scenario, "all"), bench.options.cobre_python
    many, few, years = bench.size((4000, 40, 75), quick=(16, 2, 6))
    draws = partial(Ensemble, scenario.trace, block_days=INDEPENDENT_MONTHS, warm_up_years=0)
    weather = draws(many * years, seed=1, streams=many)
    validation = partial(yearly_cost, scenario, weather=draws(4 * years, seed=2, streams=1))
    runners = [
        ("`marginal`", "`marginal`" + f", effort {effort}" * (effort != 1), *found)
        for effort in (0.25, 1, 4)
        for found in [marginal(bench, scenario, "all", effort, block_days=INDEPENDENT_MONTHS)]
    ]
    for found in periodic_sddp(case, DISCOUNT, bench.size([10, 60, 300], quick=[0.1])):
        name = "periodic SDDP on HiGHS"
        runners.append((name, name, found.seconds, Cuts(case, found.cuts, DISCOUNT)))
    bound = found.lower_bound * 1e3 * MONTH_HOURS / 1e9
    for seconds, horizons in bench.size(HORIZONS, quick={0.1: (2,)}).items() if python else ():
        used, policy, words = best_of_cobre(python, case, validation, horizons, seconds)
        runners.append(("cobre", words, used, policy))

    ours, rows, lines = run_costs(fleet, runners[1][-1], weather, many), [], {}
    for kind, name, seconds, policy in runners:
        own = run_costs(fleet, policy, weather, few if isinstance(policy, Cuts) else many)
        yearly, discounted = map(ratio, own, ours[:, : own.shape[1]])
        cells = (
            figure("{:.2f}", yearly[0] * ours[0].mean()),
            figure("{:.3f} ({:.3f} to {:.3f})", *yearly),
        )
        over = figure("{:.3f}", discounted[0] * ours[1].mean() / bound)
        rows.append([name, figure("{:.0f}", seconds), *cells, over])
        lines.setdefault(kind.strip("`"), []).append((seconds, yearly[0] * ours[0].mean()))
    columns = ["method", "CPU s", "bn a year", "over `marginal`'s", "discounted, over the bound"]
    bench.table("race", columns, rows)
    error = 2 * ours[1].std(ddof=1) / many**0.5
    bench.table(
        "bound",
        ["discounted cost", "bn"],
        [
            ["SDDP's lower bound", figure("{:.1f}", bound)],
            [
                "`marginal`",
                figure(
                    "{:.1f} ({:.1f} to {:.1f})", *(ours[1].mean() + error * np.array([0, -1, 1]))
                ),
            ],
        ],
    )
    draw(lines, bench.picture("hydro-race.png"))


def draw(lines: dict, file: Path) -> None:
    picture = Figure((6, 3.4), layout="constrained")
    axes = picture.subplots()
    for name, points in lines.items():
        axes.semilogx(*np.transpose(points), "o-", label=name)
    axes.set(xlabel="CPU seconds of training", ylabel="cost, bn a year")
    axes.set_title("Brazil on one node, with independent months")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    file.parent.mkdir(parents=True, exist_ok=True)
    picture.savefig(file, dpi=110)


def record(bench: Benchmark, scenario) -> None:
    """Each method learns from one half of the record, and runs through the other as it came."""
    python, seconds, found = bench.options.cobre_python, bench.size(60, quick=0.1), {}
    for learned, held_out in (HALVES, HALVES[::-1]):
        case = Case.of(scenario, learned)
        seen, unseen = (
            partial(yearly_cost, scenario, weather=Record(scenario.trace, half))
            for half in (learned, held_out)
        )
        (sddp,) = periodic_sddp(case, DISCOUNT, [seconds])
        runners = {
            "`marginal`": marginal(bench, scenario, learned),
            "`marginal`, on independent months": marginal(
                bench, scenario, learned, block_days=INDEPENDENT_MONTHS
            ),
            "periodic SDDP, on independent months": (sddp.seconds, Cuts(case, sddp.cuts, DISCOUNT)),
        }
        for name, lags in (
            {"independent months": 0, "its own PAR(6) model": 6}.items() if python else ()
        ):
            horizons = bench.size((4, 6), quick=(2,))
            runners[f"cobre, on {name}"] = best_of_cobre(
                python, case, seen, horizons, seconds, lags=lags
            )[:2]
        for name, (used, policy) in runners.items():
            found.setdefault(name, []).append((used, unseen(policy)))
        bound = foresight_bound(scenario, split=held_out, jobs=1)
        found.setdefault("with foresight", []).append((0, bound.lower_cost / bound.years / 1e9))
    rows = []
    for name, ((first, later), (second, earlier)) in found.items():
        costs = [figure("{:.1f}", cost) for cost in (earlier, later, (earlier + later) / 2)]
        rows.append([name, figure("{:.0f}", (first + second) / 2) if first else "", *costs])
    bench.table("record", ["method", "CPU s", "first half", "second half", "mean"], rows)


PARTS = {"independent": independent, "record": record}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument(
        "--cobre-python", type=Path, help="a Python with cobre-python, NumPy and PyArrow"
    )
    options = bench.start()
    data = data_folder() / "data" / "brazil"
    if not data.is_dir():
        bench.parser.error(f"{data} is missing. docs/real-data.md says where to find it.")
    options.out.mkdir(parents=True, exist_ok=True)
    prepare(data, file := options.out / "brazil.toml")
    logging.getLogger("tideover").setLevel(logging.ERROR)  # independent months are meant to be mild
    with warnings.catch_warnings(action="ignore"):  # of the year that is filled in
        scenario = load_scenario(file)
    with threadpool_limits(1):
        for part in options.parts:
            PARTS[part](bench, scenario)


if __name__ == "__main__":
    main()
