"""The general policy beside an exponential policy tuned for each of 60 fleets that it never saw.

Half face real weather of Great Britain, and half generated regions. Each fleet is sized, tuned for
and described on the train years, and scored on years resampled from the test years. With
--weather, 30 fleets face the weather of your own scenarios instead.
"""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from findings import Benchmark, figure
from matplotlib.figure import Figure
from real_data import coarser, in_days, real_scenario, require_real_data
from timing import timed

from tideover.envs import Scenario, load_scenario
from tideover.envs.model.random_fleets import draw_fleets
from tideover.evaluation import rollout, unserved_per_year
from tideover.evaluation.reports.plots import save_figure
from tideover.fileio.tables import write_json
from tideover.policies import Exponential, General, TrainedPolicy
from tideover.traces import Ensemble, Record, Trace
from tideover.traces.generator.regions import Region
from tideover.traces.summary import ClimateSummary, stacked
from tideover.training import train
from tideover.training.priorities.general_training import DrawnSystem, sized

REAL, GENERATED, GIVEN = "real GB weather", "generated regions", "the given weather"
FLEETS = 60
STORES = (2, 3, 2, 4, 3, 2, 5, 3, 4, 2, 6, 3, 2, 4, 8)
FIRST_REGION = 500_000  # training draws from 2**32 up
TUNING_EFFORT, SCORED_YEARS, RARE_EVENT_YEARS = 0.2, 4000, 100_000
QUICK_EFFORT, QUICK_YEARS = 0.001, 32
RARE_SHARE = 3e-4  # of the deficit, unserved in tuning
# Below this share of the deficit unserved, a fleet is far too large to tell policies apart.
LEAST_SHARE = 2e-5


def trace_of(scenario: str | None, step_hours: int) -> Trace:
    loaded = load_scenario(scenario) if scenario else real_scenario("gb2050-real")
    return coarser(loaded.trace, step_hours)


def weather_of(number: int, given: list[str]) -> tuple[str, Trace]:
    """Large fleets take longer steps, or their tuning would take hours."""
    stores = STORES[number // 2 % len(STORES)]
    if number % 2 == 0:
        scenario = given[number // 2 % len(given)] if given else None
        return GIVEN if given else REAL, trace_of(scenario, 1 if stores < 5 else 3)
    step_hours = (1, 2, 3, 6)[number // 2 % 4] if stores < 5 else 3
    return GENERATED, Region(FIRST_REGION + number, 37).residual(0, step_hours)


def tuned(number: int, trace: Trace, folder: Path, effort: float) -> TrainedPolicy:
    """A random fleet with its tuned lambdas. It is kept, so that a run resumes."""
    weather = hashlib.sha256(trace.values.tobytes() + f"{trace.start} {trace.step_hours}".encode())
    file = folder / f"{number}-{weather.hexdigest()[:16]}.safetensors"
    rng = np.random.default_rng(number)
    years = Record(trace, "train")
    climate, stores = ClimateSummary.of(years), STORES[number // 2 % len(STORES)]
    while not file.exists():
        fleet = draw_fleets(stacked([climate]), stores, int(rng.integers(2**62))).fleet(0)
        system = sized(DrawnSystem(fleet, years.to_trace(), climate), Exponential(), rng)
        policy = train(Scenario(system.fleet, trace), "exponential", effort=effort, jobs=1)
        if policy.provenance["validation_gwh_per_year"] > LEAST_SHARE * system.deficit_gwh_per_year:
            policy.save(file)
    return TrainedPolicy.load(file)


def scored(bench: Benchmark, number: int, folder: Path) -> dict:
    kind, trace = weather_of(number, bench.options.weather)
    trace = bench.size(trace, coarser(trace, 24))
    rival = tuned(number, trace, folder, bench.size(TUNING_EFFORT, QUICK_EFFORT))
    deficit = np.maximum(-trace.values, 0).mean() * 8766
    rare = rival.provenance["validation_gwh_per_year"] < RARE_SHARE * deficit
    years = bench.size(RARE_EVENT_YEARS if rare else SCORED_YEARS, QUICK_YEARS)
    weather = Ensemble(trace, years, split="test", seed=number, streams=32)
    policies = {
        "tuned": rival,
        "general": General(Record(trace, "train"), bench.options.file),
        "rule of thumb": Exponential(),
    }
    row = {
        name: unserved_per_year(rival.fleet, each, weather)[0] for name, each in policies.items()
    }
    unfamiliar = policies["general"].unfamiliar(rival.fleet)
    return row | {
        "years": years,
        "weather": kind,
        "stores": len(rival.fleet),
        "unfamiliar": unfamiliar,
    }


def ratios(rows: list[dict], name: str) -> np.ndarray:
    """None counts as less than a tenth, or a policy that left nothing would sway the mean."""
    return np.array([max((row[name] + 1e-9) / (row["tuned"] + 1e-9), 0.1) for row in rows])


def kinds_of(rows: list[dict]) -> list[str]:
    return list(dict.fromkeys(row["weather"] for row in rows))


def summary(rows: list[dict]):
    kinds = kinds_of(rows)
    for kind in kinds + ["both"] * (len(kinds) > 1):
        for name in ("general", "rule of thumb"):
            found = ratios([row for row in rows if kind in (row["weather"], "both")], name)
            middles = np.exp(np.log(found).mean()), np.median(found), found.max()
            above = figure("{:g} of {:g}", (found > 1.25).sum(), len(found))
            yield [kind, name, *(figure("{:.2f}", each) for each in middles), above]


def plot(rows: list[dict]) -> Figure:
    drawn = Figure(figsize=(9, 3.8), layout="constrained")
    kinds = kinds_of(rows)
    panels = drawn.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
    for axes, kind in zip(panels, kinds, strict=True):
        own = [row for row in rows if row["weather"] == kind]
        for name, colour in [("rule of thumb", "0.6"), ("general", "C0")]:
            found = np.sort(ratios(own, name))
            axes.plot(np.arange(len(own)) + 1, found, "o", color=colour, label=name)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set(title=kind.capitalize().replace("gb", "GB"), yscale="log")
        axes.set_xlabel("fleets, in order of each policy's ratio")
        axes.yaxis.set_major_formatter("{x:g}")
    drawn.axes[0].set_ylabel("unserved energy over that of\nthe tuned exponential policy")
    drawn.axes[0].legend()
    return drawn


def fleets(bench: Benchmark) -> None:
    given, out = bench.options.weather, bench.options.out
    if not given:
        require_real_data(bench.parser)
    folder, numbers = bench.runs(), range(0, bench.size(FLEETS, quick=2), 2 if given else 1)
    rows = [scored(bench, number, folder) for number in numbers]
    write_json({"fleets": rows}, out / "scores.json")
    columns = ["weather", "policy", "geometric mean", "median", "worst", "above 1.25"]
    if given:
        bench.table("own-weather", columns[1:], (row[1:] for row in summary(rows)))
    else:
        bench.table("fleets", columns, summary(rows))
    save_figure(plot(rows), out / "own-weather.png" if given else bench.picture("general.png"))


def built_in_scenario(bench: Benchmark, name: str) -> Scenario:
    scenario = load_scenario(name)
    return bench.size(scenario, in_days(scenario))


def on_unseen_years(bench: Benchmark, scenario: Scenario, policies: list) -> list[float]:
    """What each policy leaves, in GWh a year, on years resampled from new generated ones."""
    if not bench.options.quick:
        scenario = replace(scenario, trace=scenario.sample_trace(1000, seed=777_001))
    weather = Ensemble(scenario.trace, bench.size(RARE_EVENT_YEARS, QUICK_YEARS), seed=1)
    return [rollout(scenario, policy, weather).unserved_gwh_per_year for policy in policies]


def built_in(bench: Benchmark) -> None:
    rows = []
    for name in bench.size(["gb2050", "paper-2", "paper-3", "paper-4"], quick=["gb2050"]):
        policies = [General(file=bench.options.file), "learned"]
        ours, own = np.array(on_unseen_years(bench, built_in_scenario(bench, name), policies))
        cells = map(figure, ["{:.1f}", "{:.1f}", "{:.2f}"], [ours, own, ours / own])
        rows.append([f"`{name}`", *cells])
    bench.table("built-in", ["fleet", "`general`, GWh a year", "`learned`", "ratio"], rows)


def as_a_start(bench: Benchmark) -> None:
    """`train --start general` beside training from scratch."""
    rows = []
    for name in bench.size(["gb2050", "paper-3"], quick=["gb2050"]):
        scenario = built_in_scenario(bench, name)
        effort = bench.size(1, QUICK_EFFORT)
        train(scenario, effort=effort / 100, jobs=1)  # compiles
        runs = [
            timed(partial(train, scenario, start=start, effort=effort, jobs=1))
            for start in (None, "general")
        ]
        unserved = on_unseen_years(bench, scenario, [policy for policy, _ in runs])
        share = figure("{:.0%}", runs[1][1] / runs[0][1])
        rows.append([f"`{name}`", *(figure("{:.1f}", gwh) for gwh in unserved), share])
    columns = ["GWh a year from scratch", "from `general`", "share of the time from scratch"]
    bench.table("start", ["fleet", *columns], rows)


PARTS = {"fleets": fleets, "built-in": built_in, "start": as_a_start}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument("--file", help="weights other than the shipped ones")
    bench.parser.add_argument("--weather", nargs="+", default=[], metavar="SCENARIO")
    options = bench.start()
    if options.file and options.publish:
        bench.parser.error("the manual's figures are of the shipped weights; drop --file")
    # Only the fleets can face other weather, and only the shipped weights can be a start.
    usable = ["fleets"] if options.weather else ["fleets", "built-in"] if options.file else PARTS
    if options.parts != list(PARTS) and not set(options.parts) <= set(usable):
        bench.parser.error(f"with these options, --parts can only be {' and '.join(usable)}")
    for part in options.parts:
        if part in usable:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
