"""Least-cost fleets on the real trace: by seed, by policy, and with foresight."""

from functools import partial

from findings import Benchmark, Cell, figure
from real_data import STORES, real_scenario, require_real_data
from timing import timed

from tideover.evaluation import Workers
from tideover.sizing import size
from tideover.sizing.margin import cost_at_standard
from tideover.traces import Ensemble

# Each label's policy, forecast, and years of search.
POLICIES = {
    "`exponential`": ("exponential", None, 2000),
    "`general`": ("general", None, 2000),
    "`learned`": ("learned", None, 2000),
    "`learned`, with a `realistic` forecast": ("learned", "realistic", 500),
}


def sized(bench: Benchmark, example: int, *policy: str, **settings):
    """The result, and its processor seconds."""
    scenario, effort = (
        real_scenario(f"paper-{example}-real", bench.options.quick),
        bench.size(1, quick=0.001),
    )
    return timed(partial(size, scenario, *policy, effort=effort, jobs=1, **settings))


def span(form: str, values: list[float]) -> Cell:
    return figure(f"{form} to {form}", min(values), max(values))


def by_seed(bench: Benchmark) -> None:
    rows = []
    for example in bench.size(range(1, 5), quick=[1]):
        runs = [sized(bench, example, seed=seed) for seed in range(bench.options.seeds)]
        built = dict.fromkeys(", ".join(map(STORES.get, run.stores.index)) for run, _ in runs)
        costs, seconds = [run.cost_bn for run, _ in runs], [seconds for _, seconds in runs]
        cells = " or ".join(built), span("{:.2f}", costs), span("{:.0f}", seconds)
        rows.append([f"`paper-{example}-real`", *cells])
    bench.table("seeds", ["scenario", "stores built", "cost over the seeds, $ bn", "CPU s"], rows)


def on_record(bench: Benchmark) -> None:
    """The second example on the whole trace, under each policy."""
    rows = []
    for policy in bench.size(["exponential", "learned", "marginal"], quick=["exponential"]):
        found, seconds = sized(bench, 2, policy)
        numbers = found.cost_bn, found.checks["fresh"].unserved.mean, seconds
        rows.append([f"`{policy}`", *map(figure, ["{:.1f}", "{:.0f}", "{:.0f}"], numbers)])
    bench.table("record", ["policy", "cost, $ bn", "GWh a year on fresh weather", "CPU s"], rows)


def by_policy(name: str, policies: dict, bench: Benchmark) -> None:
    """Size on the training years, then scale each fleet to the standard on the test years."""
    rows = []
    for label in bench.size(policies, quick=list(policies)[:1]):
        policy, forecast, years = policies[label]
        years, test_years = bench.size((years, 30_000), quick=(2, 10))
        found, seconds = sized(bench, 2, policy, forecast=forecast, split="train", ensemble=years)
        test = Ensemble(found.scenario.trace, test_years, split="test")
        unserved = (found.checks[name].unserved.mean for name in ("fresh", "held_out"))
        on_test = cost_at_standard(found.scenario, found.policy, test, Workers(1))
        cells = [figure("{:.1f}", found.cost_bn), figure("{:,.0f}", seconds)]
        rows.append([label, *cells, *(figure("{:.1f}", x) for x in (*unserved, on_test))])
    columns = ["policy", "cost, $ bn", "CPU s", "GWh a year: fresh weather", "test years"]
    bench.table(name, [*columns, "cost at the standard there, $ bn"], rows)


def with_foresight(bench: Benchmark) -> None:
    found, seconds = sized(bench, bench.size(2, quick=1), foresight=True)
    short = found.cost_without_foresight_bn - found.cost_bn
    numbers = found.cost_bn, short, found.checks["record"].unserved.mean, seconds
    columns = ["cost with foresight, $ bn", "too little by, $ bn"]
    columns += ["GWh a year unserved without foresight", "CPU s"]
    bench.table("foresight", columns, [map(figure, ["{:.1f}", *["{:,.0f}"] * 3], numbers)])


PARTS = {
    "seeds": by_seed,
    "record": on_record,
    "policies": partial(by_policy, "policies", POLICIES),
    "marginal": partial(by_policy, "marginal", {"`marginal`": ("marginal", None, 2000)}),
    "foresight": with_foresight,
}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument("--seeds", type=int, default=1, help="how many, for that part")
    options = bench.start()
    require_real_data(bench.parser)
    for part in options.parts:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
