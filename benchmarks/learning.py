"""Train on one half of the real years, and score on the other.

Finished runs are kept in --out, so the command resumes, and several copies can share the work.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from findings import Benchmark, Cell, figure, interval
from learning_runs import (
    EVOLVED,
    LONGER,
    OTHER,
    PLAN,
    THREE,
    TUNED,
    TWO,
    Foresight,
    Row,
    Run,
    Scale,
    key,
    weather,
)
from real_data import real_scenario, require_real_data

from tideover.evaluation import Workers, mean_interval, rollout
from tideover.evaluation.intervals import interquartile_mean, ratio_interval

Seeds = dict[int, dict[str, np.ndarray]]
QUICK_ROWS = [row for row in PLAN if row == row.tuning or row == Row(row.scenario, "evolve")]


def paired(runs: Seeds, tuned: Seeds, label: str) -> np.ndarray:
    """Yearly unserved energy of the runs and of their seeds' tunings: (2, seeds, years)."""
    return np.array(
        [[side[seed][label] for seed in runs if seed in tuned] for side in (runs, tuned)]
    )


def ratio(pairs: np.ndarray) -> Cell:
    return interval(ratio_interval(*pairs.mean(axis=1)), 2)


@dataclass(frozen=True)
class Report:
    """The rows of each table, from whichever runs have finished."""

    out: Path
    scale: Scale

    def _results(self, row: Row, fold: str) -> Seeds:
        files = {
            seed: Run(self.out, self.scale, row, fold, seed).file() for seed in range(row.seeds)
        }
        return {seed: dict(np.load(file)) for seed, file in files.items() if file.exists()}

    def rules(self, name: str, split: str) -> list[float]:
        """The power floor, GGDDF and GRTEF, in GWh a year."""
        scenario = real_scenario(name, self.scale.quick)
        years = weather(scenario.trace, split, self.scale.many)
        fixed = [rollout(scenario, policy, years) for policy in ("ggddf", "grtef")]
        return [fixed[0].yearly_floor_gwh.mean(), *(each.unserved_gwh_per_year for each in fixed)]

    def methods(self, name: str, floors: dict[str, float]):
        for (fold, split), row in itertools.product(OTHER.items(), PLAN):
            if row.scenario != name or not (runs := self._results(row, fold)):
                continue
            tuned, floor = self._results(row.tuning, fold), floors[split]
            own, base = pairs = paired(runs, tuned, key(split, self.scale.many))
            seeds = own.sum(axis=1) / base.sum(axis=1)
            against_tuned = [
                ratio(pairs),
                figure(
                    "{:.2f} ({:.2f} to {:.2f})", interquartile_mean(seeds), min(seeds), max(seeds)
                ),
                figure("{:.0%}", 1 - (own.mean() - floor) / (base.mean() - floor)),
            ]
            yield [
                f"`{split}`",
                row.label,
                figure("{:g}", len(runs)),
                interval(mean_interval(own.mean(axis=0)), 1),
                *([""] * 3 if row == row.tuning else against_tuned),
                figure("{:.1f}", np.mean([run[key(split, None)] for run in runs.values()])),
                figure("{:.0f}", np.median([run["seconds"] for run in runs.values()])),
            ]

    def longest(self):
        """What fewer scoring years, more training, and training on the scoring years change."""
        for fold, split in OTHER.items():
            tuned = self._results(TUNED, fold)
            for row, learned_from in [(EVOLVED, fold), (LONGER, fold), (EVOLVED, split)]:
                runs, spread = self._results(row, learned_from), ""
                if runs.keys() & tuned.keys():
                    label = row.label + ", trained on the scoring years" * (learned_from == split)
                    pairs = paired(runs, tuned, key(split, self.scale.most))
                    if (row, learned_from) == (EVOLVED, fold):
                        own, base = pairs.sum(axis=1).reshape(2, -1, self.scale.few).sum(axis=-1)
                        spread = figure("{:.2f} to {:.2f}", min(own / base), max(own / base))
                    yield [f"`{split}`", label, ratio(pairs), spread]

    def foresight(self):
        for name, (fold, split) in itertools.product((TWO, THREE), OTHER.items()):
            bound, row = Foresight(self.out, self.scale, name, fold), Row(name, "evolve")
            runs, tuned = self._results(row, fold), self._results(row.tuning, fold)
            if bound.file().exists() and runs.keys() & tuned.keys():
                own, base = paired(runs, tuned, key(split, bound.years)).mean(axis=(1, 2))
                least = np.load(bound.file())["gwh_per_year"]
                yield [
                    f"`{name}`",
                    f"`{split}`",
                    figure("{:,.0f}", bound.years),
                    figure("{:.1f}", least),
                    figure("{:.2f}", least / base),
                    figure("{:.0%}", (base - own) / (base - least)),
                ]


def write_tables(bench: Benchmark, report: Report) -> None:
    rules = {key: report.rules(*key) for key in itertools.product((TWO, THREE), OTHER.values())}
    columns = ["scored on", "method", "seeds", "GWh a year", "ratio", "ratio by seed"]
    columns += ["excess removed", "real years", "CPU s"]
    for table, name in [("two-stores", TWO), ("three-stores", THREE)]:
        floors = {split: rules[name, split][0] for split in OTHER}
        bench.table(table, columns, report.methods(name, floors))
    rows = [
        [f"`{name}`", f"`{split}`", *map(figure, ["{:.1f}", "{:,.0f}", "{:,.0f}"], found)]
        for (name, split), found in rules.items()
    ]
    bench.table("rules", ["scenario", "scored on", "power floor", "`ggddf`", "`grtef`"], rows)
    few, _, most, *_ = report.scale
    columns = [f"ratio on {most:,} years", f"range over samples of {few:,} years"]
    bench.table("longest", ["scored on", "method", *columns], report.longest())
    columns = ["scenario", "scored on", "years", "GWh a year", "ratio", "gap that `evolve` closes"]
    bench.table("foresight", columns, report.foresight())


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    parser = bench.parser
    rows_help = ", ".join(f"{i}: {row.scenario} {row.label}" for i, row in enumerate(PLAN))
    parser.add_argument("--rows", type=int, nargs="*", choices=range(len(PLAN)), help=rows_help)
    parser.add_argument("--seeds", type=int, nargs="+", help="0 to 4 by default")
    parser.add_argument("--no-foresight", action="store_true")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--cluster", help="its workers need --out, and benchmarks/ on their path")
    options = bench.start()
    out = bench.runs(data=require_real_data(parser))
    scale = bench.size(Scale(), quick=Scale(2, 4, 8, 0.001, True))
    rows = bench.size(PLAN, QUICK_ROWS) if options.rows is None else [PLAN[i] for i in options.rows]
    runs = [
        Run(out, scale, row, fold, seed)
        for seed in options.seeds or bench.size(range(5), quick=[0])
        for row in rows
        for fold in OTHER
        if seed < row.seeds
    ]
    bounds = [Foresight(out, scale, name, fold) for name in (THREE, TWO) for fold in OTHER]
    tunings = dict.fromkeys(run.tuning for run in runs)
    workers = Workers(options.jobs or bench.size(None, quick=1), options.cluster)
    for work in (tunings, runs if options.no_foresight else [*runs, *bounds]):
        workers.map([each.complete for each in work], processes=True)
    write_tables(bench, Report(out, scale))


if __name__ == "__main__":
    main()
