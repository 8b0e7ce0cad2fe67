"""How close the bounds on the optimum are, and how far policies are from it.

Each policy and each score is kept in --out, so a second run carries on where the first stopped.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from findings import Benchmark, Cell, figure, interval
from learning_runs import OTHER, save
from real_data import in_days, real_scenario, require_real_data
from timing import timed

from tideover.envs import Fleet, Scenario, Store, load_scenario
from tideover.evaluation import Estimate, mean_interval, rollout
from tideover.evaluation.intervals import ratio_interval
from tideover.evaluation.reports.plots import new_figure, save_figure
from tideover.policies import PolicyLike, TrainedPolicy
from tideover.traces import Ensemble, MarkovChain, Trace, fit_chain
from tideover.traces.markov.fitting import persistent_levels
from tideover.training import Solution, plot_true_values, solve, train

METHODS = ["evolve", "value"]
TIMES = {"January": "2001-01-15 18:00", "July": "2001-07-15 18:00"}
LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True)
class Case:
    """A scenario, how it is solved, the years that policies are made from, and their scores."""

    bench: Benchmark
    out: Path
    name: str
    scenario: Scenario
    solving: dict = field(default_factory=dict)
    fold: str | None = None

    def _file(self, label: str, suffix: str) -> Path:
        return self.out / f"{self.name}-{label}{suffix}"

    def _made(self, label: str, make: Callable[[], TrainedPolicy]) -> Path:
        file = self._file(label, ".safetensors")
        if not file.exists():
            policy, seconds = timed(make)
            save(self._file(label, ".npz"), seconds=seconds)
            policy.save(file)
        return file

    def solved(self) -> Solution:
        """With no checkpoint, since the time of a resumed solve would be too short."""
        settings = self.bench.size(self.solving, quick={"points": 4, "effort": 0.001})
        make = partial(solve, self.scenario, split=self.fold, jobs=1, **settings)
        return Solution.load(self._made("solved", make))

    def bounds(self) -> list[Cell]:
        solution = self.solved()
        lower, upper = solution.lower_gwh_per_year, solution.upper_gwh_per_year
        return [
            figure("{:,.1f}", lower),
            figure("{:,.1f}", upper),
            figure("{:.2%}", upper / lower - 1) if lower else "",
            figure("{:,.1f} s", np.load(self._file("solved", ".npz"))["seconds"]),
        ]

    def trained(self, method: str) -> TrainedPolicy:
        def make() -> TrainedPolicy:
            start = None if method == "exponential" else self.trained("exponential")
            settings = {"split": self.fold or "train", "effort": self.bench.size(1, quick=0.001)}
            return train(self.scenario, method, start=start, jobs=1, **settings)

        return TrainedPolicy.load(self._made(method, make))

    def yearly(self, label: str, policy: PolicyLike, years: int) -> np.ndarray:
        file = self._file(f"{label}-{years}", ".npz")
        if not file.exists():
            weather = Ensemble(self.scenario.trace, years, split=self.fold and OTHER[self.fold])
            save(file, yearly=rollout(self.scenario, policy, weather).yearly_unserved_gwh)
        return np.load(file)["yearly"]


def daily_scenario() -> Scenario:
    """Two small stores, a daily swing, and weather that turns over in hours."""
    noise, _, moves = persistent_levels(15, 0.85)
    swing = 6 * np.sin(2 * np.pi * np.arange(24) / 24)
    values = 3 + swing[:, None] + 6 * noise
    stores = [Store("large", 372, 8, 9, 0.4), Store("small", 63, 10, 7, 0.9)]
    return Scenario(Fleet(stores, "deliverable"), Trace.from_chain(MarkovChain(values, moves)))


def shape(solution: Solution):
    """The lambda that an exponential would need at each level, and the other store's effect."""
    fleet, levels = solution.fleet, np.array(LEVELS)

    def values(store: int, own: np.ndarray, other: float, when: str) -> np.ndarray:
        fractions = np.full((len(own), len(fleet)), other)
        fractions[:, store] = own
        return solution.marginal_values(fractions * fleet.deliverable_gwh, time=when)[:, store]

    for i, name in enumerate(fleet.names):
        hours = fleet.deliverable_gwh[i] / fleet.output_gw[i]
        for month, when in TIMES.items():
            fall = np.log(values(i, levels - 0.05, 0.5, when) / values(i, levels + 0.05, 0.5, when))
            low, high = (values(i, np.array([0.5]), other, when)[0] for other in (0.1, 0.9))
            lambdas = (figure("{:.2g}", x) for x in fall / 0.1 / hours)
            yield [name, month, *lambdas, figure("{:.3g}", low / high)]


def draw_maps(solution: Solution, file: Path) -> None:
    """Which store should discharge first, over both levels."""
    fleet, fractions = solution.fleet, np.linspace(0, 1, 101)
    levels = np.stack(np.meshgrid(fractions, fractions), axis=-1) * fleet.deliverable_gwh
    plot, grid = new_figure(1, len(TIMES), (10.5, 4.2), sharey=True)
    for axes, (month, when) in zip(grid[0], TIMES.items(), strict=True):
        values = solution.marginal_values(levels, time=when)
        ratio = np.log10(values[..., 1] / values[..., 0])
        axis, steps = 100 * fractions, np.linspace(-1, 1, 21)
        shaded = axes.contourf(axis, axis, ratio, steps, cmap="RdBu_r", extend="both")
        axes.contour(axis, axis, ratio, [0], colors="black")
        axes.set(title=month, xlabel=f"Level of {fleet.names[0]} (%)")
    grid[0, 0].set_ylabel(f"Level of {fleet.names[1]} (%)")
    bar = plot.colorbar(shaded, label=f"Value in {fleet.names[1]} / value in {fleet.names[0]}")
    bar.set_ticks(np.log10([0.1, 0.3, 1, 3, 10]), labels=["0.1", "0.3", "1", "3", "10"])
    save_figure(plot, file)


def chain_case(bench: Benchmark) -> Case:
    source = load_scenario("gb2050")
    source = bench.size(source, in_days(source))
    chain = fit_chain(source.trace, **bench.size({}, quick={"levels": [3], "seasons": 1}))
    return Case(bench, bench.runs(), "gb2050", source.with_trace(Trace.from_chain(chain)))


def daily_case(bench: Benchmark) -> Case:
    return Case(bench, bench.runs(), "daily", daily_scenario(), {"gap": 0.005})


def scoring_years(bench: Benchmark) -> int:
    return bench.options.years or bench.size(100_000, quick=10)


def bounds(bench: Benchmark) -> None:
    """The two-state optima were found independently, by value iteration on a lattice."""
    trace = Trace.from_chain(MarkovChain([-3, 4], [[0.8, 0.2], [0.15, 0.85]]))

    def two_states(large: tuple, gap: float) -> Case:
        fleet = Fleet([Store("large", *large), Store("small", 6, 2, 3, 1)], "deliverable")
        return Case(bench, bench.runs(), f"{large} {gap}", Scenario(fleet, trace), {"gap": gap})

    lossless, lossy = (24, 2, 2, 1), (24, 2, 3, 0.5)
    solve(two_states(lossy, 1).scenario, points=4, effort=0.001, jobs=1)  # compiles
    cases = [
        ("two states, lossless", two_states(lossless, 0.02), "2,500.306"),
        ("two states, lossy", two_states(lossy, 0.02), "at most 3,171.44"),
        ("the same, with `--gap 0.001`", two_states(lossy, 0.001), "at most 3,171.44"),
        ("a daily cycle of 15 states, with `--gap 0.005`", daily_case(bench), ""),
        ("`gb2050`, on a chain of 65 states and 12 seasons", chain_case(bench), ""),
    ]
    rows = [[label, *case.bounds(), known] for label, case, known in bench.size(cases, cases[:1])]
    bench.table(
        "bounds", ["problem", "lower", "upper", "apart", "time", "independent figure"], rows
    )


def on_the_chain(bench: Benchmark) -> None:
    case, methods = chain_case(bench), bench.options.methods or bench.size(METHODS, METHODS[:1])
    valued = {"published exponential": "exponential"}
    valued |= {"tuned exponential": case.trained("exponential")}
    valued |= {f"`{method}`": case.trained(method) for method in methods}
    solution = case.solved()
    columns = ["store", "month", *(f"{x:.0%}" for x in LEVELS), "effect of the other store"]
    bench.table("shape", columns, shape(solution))
    drawn = {label.strip("`"): policy for label, policy in valued.items()}
    save_figure(plot_true_values(solution, drawn), bench.picture("true-values.png"))
    draw_maps(solution, bench.picture("true-priorities.png"))

    policies = {"GGDDF": "ggddf", "GRTEF": "grtef"} | valued
    policies |= {"true values, linearised": solution.linearised(), "solved": solution}
    yearly = {k: case.yearly(k, policy, scoring_years(bench)) for k, policy in policies.items()}
    ratios = {k: interval(ratio_interval(own, yearly["solved"]), 3) for k, own in yearly.items()}
    ratios["solved"] = ""
    rows = [[k, interval(mean_interval(own), 0), ratios[k]] for k, own in yearly.items()]
    bench.table("policies", ["policy", "GWh a year", "ratio to the solved policy"], rows)


def on_small_stores(bench: Benchmark) -> None:
    case, years = daily_case(bench), bench.size(500, quick=10)
    solution = case.solved()
    linearised = case.yearly("linearised", solution.linearised(), years)
    ratio = ratio_interval(linearised, case.yearly("solved", solution, years))
    extra = [None if x is None else 100 * (x - 1) for x in ratio[:3]]
    rows = [
        ["the daily cycle", figure("{:,.0f}", years), interval(Estimate(*extra, *ratio[3:]), 1)]
    ]
    bench.table("linearised", ["problem", "years", "extra unserved energy, %"], rows)


def on_real_years(bench: Benchmark) -> None:
    out, years, rows = bench.runs(data=require_real_data(bench.parser)), scoring_years(bench), []
    scenario = real_scenario("gb2050-real", bench.options.quick)
    for fold in bench.options.folds or bench.size(OTHER, quick=["train"]):
        # The bounds on these chains are not needed, so they are given little effort.
        solving = {"points": [31, 21], "effort": 0.15}
        case = Case(bench, out, f"real-{fold}", scenario, solving, fold)
        evolved = case.yearly("evolve", case.trained("evolve"), years)
        solved = case.yearly("solved", case.solved(), years)
        means = (interval(mean_interval(each), 1) for each in (evolved, solved))
        ratio = interval(ratio_interval(solved, evolved), 2)
        rows.append([f"`{fold}`", f"`{OTHER[fold]}`", figure("{:,.0f}", years), *means, ratio])
    columns = ["made from", "scored on", "years", "`evolve`, GWh a year", "solved, GWh a year"]
    bench.table("real", [*columns, "ratio"], rows)


PARTS = {"bounds": bounds, "chain": on_the_chain, "small": on_small_stores, "real": on_real_years}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument("--years", type=int, help="that score gb2050; 100,000 by default")
    bench.parser.add_argument("--methods", nargs="+", choices=METHODS)
    bench.parser.add_argument("--folds", nargs="+", choices=OTHER)
    parts = bench.start().parts
    if "real" in parts:
        require_real_data(bench.parser)
    for part in parts:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
