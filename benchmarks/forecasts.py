"""What a forecast is worth on real weather: learned policies on both folds, and one picture.

Each policy and score is kept in --out, so a second run does only what is missing.
"""

import json
from dataclasses import replace

import numpy as np
from findings import Benchmark, figure, interval
from real_data import real_scenario, require_real_data

from tideover.evaluation import evaluate, foresight_bound
from tideover.evaluation.intervals import ratio_interval
from tideover.evaluation.reports.plots import new_figure, save_figure
from tideover.fileio.atomic import write_text
from tideover.policies import Lookahead, TrainedPolicy
from tideover.traces.forecast import as_forecast
from tideover.training import train

FOLDS = [("train", "test"), ("test", "train")]
FORECASTS = ["perfect:48", "realistic", "perfect:336"]
POOR = "skill:24=0.85,48=0.65,96=0.3,192=0.05"
CURVES = {
    "perfect": [f"perfect:{hours}" for hours in (6, 12, 24, 48, 96, 192, 336)],
    "simulated, realistic": [f"realistic:{hours}" for hours in (12, 24, 48, 96, 192)],
    "simulated, poor": [f"{POOR}:{hours}" for hours in (12, 24, 48, 96, 192)],
}


class Runs:
    def __init__(self, bench: Benchmark) -> None:
        self.bench, self.effort, self.jobs = bench, bench.options.effort, bench.options.jobs
        self.folder = bench.runs(self.effort, data=require_real_data(bench.parser))
        self.years = bench.options.years or bench.size(100_000, quick=20)
        self.scenario = real_scenario("gb2050-real", bench.options.quick)

    def kept(self, name: str, work):
        """What `work` returns, from its file if it has run before."""
        file = self.folder / f"{name.replace(':', '-')}.json"
        if not file.exists():
            write_text(file, json.dumps(work()))
        return json.loads(file.read_text())

    def evolved(self, split: str, forecast: str = "none") -> TrainedPolicy:
        file = self.folder / f"evolve {split} {forecast.replace(':', '-')}.safetensors"
        if not file.exists():
            start = None if forecast == "none" else self.evolved(split)
            effort = (self.effort if start else 1) * self.bench.size(1, quick=0.001)
            given = {"split": split, "forecast": forecast, "jobs": self.jobs}
            train(self.scenario, start=start, effort=effort, **given).save(file)
        return TrainedPolicy.load(file)

    def yearly(self, label: str, policy, fold, forecast: str, years: int) -> np.ndarray:
        """Unserved energy in each held-out year. The seasonal mean is the training years'."""
        kind = as_forecast(forecast)
        given = {"forecast": kind and replace(kind, climate_split=fold[0]), "jobs": self.jobs}

        def work() -> list[float]:
            found = evaluate(self.scenario, {label: policy}, split=fold[1], ensemble=years, **given)
            return found.rollouts[label].yearly_unserved_gwh.tolist()

        return np.array(self.kept(f"{label} on {years} {fold[1]} {forecast}", work))


def learned(runs: Runs) -> None:
    def cells(fold: tuple[str, str], forecast: str) -> list:
        yearly, blind = (
            runs.yearly("evolve", runs.evolved(fold[0], each), fold, each, runs.years)
            for each in (forecast, "none")
        )
        ratio = "1" if forecast == "none" else interval(ratio_interval(yearly, blind), 2)
        return [figure("{:.1f}", yearly.mean()), ratio]

    columns = [x for _, split in FOLDS for x in (f"scored on `{split}`: GWh a year", "ratio")]
    rows = [
        [f"`{forecast}`", *cells(FOLDS[0], forecast), *cells(FOLDS[1], forecast)]
        for forecast in ["none", *runs.bench.size(FORECASTS, FORECASTS[:1])]
    ]
    runs.bench.table("learned", ["forecast", *columns], rows)


def picture(runs: Runs) -> None:
    years = max(1, runs.years // 10)
    curves = {label: runs.bench.size(each, each[2:3]) for label, each in CURVES.items()}
    fold = FOLDS[0]
    blind, (plot, grid) = runs.evolved(fold[0]), new_figure(size=(8, 4.8))
    axes = grid[0, 0]
    for colour, (label, forecasts) in enumerate(curves.items()):
        planners = {f: Lookahead(blind, hours=as_forecast(f).skilful_hours) for f in forecasts}
        means = [runs.yearly("lookahead", p, fold, f, years).mean() for f, p in planners.items()]
        print(label, np.round(means, 1))
        hours = [as_forecast(forecast).hours for forecast in forecasts]
        axes.plot(hours, means, ".-", color=f"C{colour}", label=f"lookahead: {label}")
    for colour, (label, forecasts) in enumerate(list(curves.items())[:2]):
        means = [runs.yearly("myopic", Lookahead(None), fold, f, years).mean() for f in forecasts]
        print("myopic", label, np.round(means, 1))
        hours = [as_forecast(forecast).hours for forecast in forecasts]
        axes.plot(hours, means, "x--", color=f"C{colour}", label=f"no end values: {label}", lw=0.8)
    for forecast in runs.bench.size(FORECASTS, FORECASTS[:1]):
        mean = runs.yearly("evolve", runs.evolved(fold[0], forecast), fold, forecast, years).mean()
        colour = "C1" if forecast == "realistic" else "C0"
        axes.plot(as_forecast(forecast).hours, mean, "*", color=colour, markersize=12)
    axes.plot([], [], "k*", markersize=10, label="evolve, trained for that forecast")

    def bound() -> float:
        found = foresight_bound(runs.scenario, split=fold[1], ensemble=years, jobs=runs.jobs)
        return found.lower_gwh / found.years

    none = runs.yearly("evolve", blind, fold, "none", years).mean()
    least = runs.kept(f"bound on {years}", bound)
    print(f"no forecast {none:.1f}, foresight {least:.1f}")
    axes.axhline(none, color="black", linewidth=1, label="evolve, with no forecast")
    axes.axhline(least, color="black", linestyle=":", label="all the weather known in advance")
    axes.set(xscale="log", xlabel="How far the forecast reaches (hours)", ylim=(0, 2.25 * none))
    axes.set(ylabel="Unserved energy (GWh a year)")
    axes.set_title(f"The gb2050 fleet on {years:,} years resampled from held-out real weather")
    axes.set_xticks(ticks := [6, 12, 24, 48, 96, 192, 336], map(str, ticks))
    axes.minorticks_off()
    plot.legend(loc="outside lower center", ncols=2, frameon=False)
    save_figure(plot, runs.bench.picture("forecast-worth.png"))


def planners(runs: Runs) -> None:
    """The compiled planner beside the linear programme, on fleets small enough to fall short."""
    cases = [("gb2050", "perfect:48"), ("gb2050", "realistic:48"), ("paper-4", "perfect:48")]
    years, rows = runs.bench.size("2009,2010", quick="2009"), []
    for name, forecast in runs.bench.size(cases, quick=[("gb2050", "perfect:48")]):
        scenario = real_scenario(f"{name}-real", runs.bench.options.quick)
        smaller = [replace(s, capacity_gwh=0.4 * s.capacity_gwh) for s in scenario.fleet]
        scenario = scenario.with_fleet(type(scenario.fleet)(smaller, scenario.fleet.capacity_basis))

        def unserved(policy: str, scenario=scenario, forecast=forecast) -> float:
            found = evaluate(scenario, policy, forecast=forecast, split=years)
            return found.rollouts[policy].unserved_gwh

        exact = runs.kept(f"exact {name} {forecast}", lambda: unserved("lookahead-exact"))
        found = exact, unserved("lookahead"), unserved("exponential")
        rows.append([f"`{name}`", f"`{forecast}`", *(figure("{:,.0f}", gwh) for gwh in found)])
    columns = ["`lookahead-exact`, GWh", "`lookahead`", "`exponential`, with no forecast"]
    runs.bench.table("planners", ["fleet", "forecast", *columns], rows)


PARTS = {"learned": learned, "picture": picture, "planners": planners}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument("--years", type=int, help="that score a policy; 100,000 by default")
    bench.parser.add_argument("--effort", type=float, default=0.2, help="with a forecast")
    bench.parser.add_argument("--jobs", type=int)
    options, runs = bench.start(), Runs(bench)
    for part in options.parts:
        PARTS[part](runs)


if __name__ == "__main__":
    main()
