"""The general policy beside an exponential policy tuned for each of 60 fleets that it never saw.

Half face real weather of Great Britain, and half generated regions. Each fleet is sized, tuned for
and described on the train years, and scored on years resampled from the test years. With
--weather, 30 fleets face the weather of your own scenarios instead.
"""

import argparse
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from real_data import real_scenario, require_real_data

from tideover.envs import Scenario, load_scenario
from tideover.envs.fleets.drawing import draw_fleets
from tideover.evaluation import rollout, unserved_per_year
from tideover.evaluation.reports.plots import save_figure
from tideover.fileio.tables import write_json
from tideover.policies import Exponential, General, TrainedPolicy
from tideover.traces import Ensemble, Record, Trace
from tideover.traces.generator.regions import Region
from tideover.traces.summary import ClimateSummary, stacked
from tideover.training import train
from tideover.training.general.gradients import DrawnSystem, sized

ROOT = Path(__file__).parents[1]
REAL, GENERATED, GIVEN = "real GB weather", "generated regions", "the given weather"
FLEETS = 60
STORES = (2, 3, 2, 4, 3, 2, 5, 3, 4, 2, 6, 3, 2, 4, 8)
FIRST_REGION = 500_000  # training draws from 2**32 up
TUNING_EFFORT, SCORED_YEARS, RARE_EVENT_YEARS = 0.2, 4000, 100_000
RARE_SHARE = 3e-4  # of the deficit, unserved in tuning
# Below this share of the deficit unserved, a fleet is far too large to tell policies apart.
LEAST_SHARE = 2e-5


@cache
def trace_of(scenario: Path | None, step_hours: int) -> Trace:
    trace = (load_scenario(scenario) if scenario else real_scenario("gb2050-real")).trace
    size = max(1, round(step_hours / trace.step_hours))
    values = trace.values[: len(trace) // size * size].reshape(-1, size).mean(axis=1)
    return Trace(values, trace.start, size * trace.step_hours)


def weather_of(number: int, given: list[Path]) -> tuple[str, Trace]:
    """Large fleets take longer steps, or their tuning would take hours."""
    stores = STORES[number // 2 % len(STORES)]
    if number % 2 == 0:
        scenario = given[number // 2 % len(given)] if given else None
        return GIVEN if given else REAL, trace_of(scenario, 1 if stores < 5 else 3)
    step_hours = (1, 2, 3, 6)[number // 2 % 4] if stores < 5 else 3
    return GENERATED, Region(FIRST_REGION + number, 37).residual(0, step_hours)


def tuned(number: int, trace: Trace, folder: Path) -> TrainedPolicy:
    """A random fleet with its tuned lambdas. It is kept, so that a run resumes."""
    file = folder / f"{number}-{trace.fingerprint[:12]}.safetensors"
    rng = np.random.default_rng(number)
    years = Record(trace, "train")
    climate, stores = ClimateSummary.of(years), STORES[number // 2 % len(STORES)]
    while not file.exists():
        fleet = draw_fleets(stacked([climate]), stores, int(rng.integers(2**62))).fleet(0)
        system = sized(DrawnSystem(fleet, years.to_trace(), climate), Exponential(), rng)
        policy = train(Scenario(system.fleet, trace), "exponential", effort=TUNING_EFFORT, jobs=1)
        if policy.provenance["validation_gwh_per_year"] > LEAST_SHARE * system.deficit_gwh_per_year:
            policy.save(file)
    return TrainedPolicy.load(file)


def scored(number: int, given: list[Path], general: str | None, folder: Path) -> dict:
    kind, trace = weather_of(number, given)
    rival = tuned(number, trace, folder)
    deficit = np.maximum(-trace.values, 0).mean() * 8766
    rare = rival.provenance["validation_gwh_per_year"] < RARE_SHARE * deficit
    years = RARE_EVENT_YEARS if rare else SCORED_YEARS
    weather = Ensemble(trace, years, split="test", seed=number, streams=32)
    policies = {
        "tuned": rival,
        "general": General(Record(trace, "train"), general),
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


def print_table(rows: list[dict]) -> None:
    print(
        "| weather | policy | geometric mean | median | worst | above 1.25 |\n" + "|---" * 6 + "|"
    )
    kinds = kinds_of(rows)
    for kind in kinds + ["both"] * (len(kinds) > 1):
        for name in ("general", "rule of thumb"):
            found = ratios([row for row in rows if kind in (row["weather"], "both")], name)
            figures = np.exp(np.log(found).mean()), np.median(found), found.max()
            cells = " | ".join(f"{figure:.2f}" for figure in figures)
            print(f"| {kind} | {name} | {cells} | {(found > 1.25).sum()} of {len(found)} |")


def plot(rows: list[dict]) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    kinds = kinds_of(rows)
    panels = figure.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
    for axes, kind in zip(panels, kinds, strict=True):
        own = [row for row in rows if row["weather"] == kind]
        for name, colour in [("rule of thumb", "0.6"), ("general", "C0")]:
            found = np.sort(ratios(own, name))
            axes.plot(np.arange(len(own)) + 1, found, "o", color=colour, label=name)
        axes.axhline(1, color="black", linewidth=0.8)
        axes.set(title=kind.capitalize().replace("gb", "GB"), yscale="log")
        axes.set_xlabel("fleets, in order of each policy's ratio")
        axes.yaxis.set_major_formatter("{x:g}")
    figure.axes[0].set_ylabel("unserved energy over that of\nthe tuned exponential policy")
    figure.axes[0].legend()
    return figure


def built_in(general: str | None) -> None:
    print("\n| fleet | general | learned | ratio |\n" + "|---" * 4 + "|")
    for name in ("gb2050", "paper-2", "paper-3", "paper-4"):
        scenario = load_scenario(name)
        scenario = replace(scenario, trace=scenario.sample_trace(1000, seed=777_001))
        weather = Ensemble(scenario.trace, RARE_EVENT_YEARS, seed=1)
        ours, own = (
            rollout(scenario, policy, weather).unserved_gwh_per_year
            for policy in (General(file=general), "learned")
        )
        print(f"| {name} | {ours:.1f} | {own:.1f} | {ours / own:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "general")
    parser.add_argument("--file", help="weights other than the shipped ones")
    parser.add_argument("--publish", action="store_true", help="write the picture in the docs")
    parser.add_argument("--weather", nargs="+", type=Path, default=[], metavar="SCENARIO")
    options = parser.parse_args()
    if options.weather and options.publish:
        parser.error("the picture in the docs is of the usual weather; drop --weather")
    if not options.weather:
        require_real_data(parser)
    options.out.mkdir(parents=True, exist_ok=True)
    numbers = range(0, FLEETS, 2 if options.weather else 1)
    rows = [scored(number, options.weather, options.file, options.out) for number in numbers]
    write_json({"fleets": rows}, options.out / "scores.json")
    print_table(rows)
    folder = ROOT / "docs" / "images" if options.publish else options.out
    save_figure(plot(rows), folder / "general.png")
    if not options.weather:
        built_in(options.file)


if __name__ == "__main__":
    main()
