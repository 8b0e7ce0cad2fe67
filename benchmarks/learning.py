"""Train on one half of the real years, and score on the other. Needs TIDEOVER_TEST_DATA.

Finished runs are kept in --out, so the command resumes, and several copies can share the work.
"""

import argparse
import os
import time
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from tideover.envs import Scenario, load_scenario
from tideover.evaluation import mean_interval, rollout
from tideover.evaluation.intervals import interquartile_mean
from tideover.evaluation.parallel import Workers
from tideover.policies import TrainedPolicy
from tideover.traces import Ensemble, Record
from tideover.traces.files import replacing
from tideover.training import train

OTHER = {"train": "test", "test": "train"}
TWO, THREE = "gb2050-real", "paper-4-real"
# Scenario, method, inputs and the number of seeds.
PLAN = [
    (TWO, "exponential", "weather", 5),
    (TWO, "evolve", "weather", 5),
    (TWO, "value", "weather", 5),
    (TWO, "ppo", "weather", 3),
    (TWO, "sac", "weather", 3),
    (TWO, "evolve", "levels", 5),
    (TWO, "evolve", "calendar", 5),
    (THREE, "exponential", "weather", 5),
    (THREE, "evolve", "weather", 5),
]
ENSEMBLES = (2_000, 20_000)


@cache
def scenario(name: str) -> Scenario:
    return load_scenario(Path(os.environ["TIDEOVER_TEST_DATA"]) / "scenarios" / f"{name}.toml")


def held_out(name: str, fold: str) -> dict[str, Ensemble | Record]:
    trace, split = scenario(name).trace, OTHER[fold]
    ensembles = {f"{years:,}": Ensemble(trace, years, split=split) for years in ENSEMBLES}
    return {**ensembles, "real": Record(trace, split)}


@dataclass(frozen=True)
class Run:
    scenario: str
    method: str
    inputs: str
    fold: str
    seed: int

    def file(self, out: Path, suffix: str) -> Path:
        return out / ("-".join(map(str, vars(self).values())) + suffix)

    def complete(self, out: Path) -> None:
        if self.file(out, ".npz").exists():
            return
        start = None
        if self.method != "exponential":
            # The tuning that `train` would do first, done once for all methods.
            tuning = Run(self.scenario, "exponential", "weather", self.fold, self.seed)
            tuning.complete(out)
            start = TrainedPolicy.load(tuning.file(out, ".safetensors"))
        began = time.process_time()
        settings = {"split": self.fold, "seed": self.seed, "inputs": self.inputs, "start": start}
        policy = train(scenario(self.scenario), self.method, jobs=1, **settings)
        seconds = time.process_time() - began
        policy.save(self.file(out, ".safetensors"))
        yearly = {
            label: rollout(scenario(self.scenario), policy, weather).yearly_unserved_gwh
            for label, weather in held_out(self.scenario, self.fold).items()
        }
        with replacing(self.file(out, ".npz")) as draft:
            np.savez_compressed(draft, seconds=seconds, **yearly)
        means = ", ".join(f"{label}: {values.mean():.2f}" for label, values in yearly.items())
        print(f"{self.file(out, '').name}: {seconds:.0f} s; {means}", flush=True)


def results(out: Path, name: str, method: str, inputs: str, fold: str) -> list[dict]:
    files = sorted(out.glob(Run(name, method, inputs, fold, "*").file(out, ".npz").name))
    return [dict(np.load(file)) for file in files]


def span(yearly: np.ndarray) -> str:
    estimate = mean_interval(yearly)
    if estimate.low is None:
        return f"{estimate.mean:.1f}*"
    flag = "*" * estimate.too_few_events
    return f"{estimate.mean:.1f} ({estimate.low:.1f} to {estimate.high:.1f}){flag}"


def by_part(runs: list[dict], tuned: list[dict]) -> str:
    """The ratios that samples the size of the small ensemble give, cut from the large one."""
    main, shape = f"{ENSEMBLES[-1]:,}", (len(runs), -1, ENSEMBLES[0])
    own, base = (
        np.reshape([run[main] for run in side[: len(runs)]], shape).sum(axis=(0, 2))
        for side in (runs, tuned)
    )
    return ", ".join(f"{ratio:.2f}" for ratio in np.sort(own / base))


def report(out: Path, name: str, fold: str) -> None:
    tuned = results(out, name, "exponential", "weather", fold)
    if not tuned:
        return
    weathers, main = held_out(name, fold), f"{ENSEMBLES[-1]:,}"
    fixed = {p: rollout(scenario(name), p, weathers[main]) for p in ("ggddf", "grtef")}
    floor = fixed["grtef"].yearly_floor_gwh.mean()
    others = ", ".join(f"{p} {r.unserved_gwh_per_year:,.0f}" for p, r in fixed.items())
    print(f"\n{name}, trained on the {fold} split. GWh a year: power floor {floor:.1f}, {others}\n")
    print(
        f"| method | seeds | GWh a year, {main} years | minus tuned | ratio (range) "
        f"| excess removed | ratio, {ENSEMBLES[0]:,} years | GWh a year, real years | CPU s |"
    )
    print("|---" * 9 + "|")
    for _, method, inputs, _ in (row for row in PLAN if row[0] == name):
        runs = results(out, name, method, inputs, fold)
        if not runs:
            continue
        own, base = (np.array([run[main] for run in side[: len(runs)]]) for side in (runs, tuned))
        ratios = {
            label: [a[label].mean() / b[label].mean() for a, b in zip(runs, tuned, strict=False)]
            for label in list(weathers)[:2]
        }
        ratio = f"{interquartile_mean(ratios[main]):.2f}"
        cells = [
            method + f", {inputs}" * (inputs != "weather"),
            len(runs),
            span(own.mean(axis=0)),
            span((own - base).mean(axis=0)) if method != "exponential" else "",
            f"{ratio} ({min(ratios[main]):.2f} to {max(ratios[main]):.2f})",
            f"{1 - (own.mean() - floor) / (base.mean() - floor):.0%}",
            f"{interquartile_mean(ratios[f'{ENSEMBLES[0]:,}']):.2f}",
            f"{np.mean([run['real'].mean() for run in runs]):.1f}",
            f"{np.median([run['seconds'] for run in runs]):.0f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |")
    if evolved := results(out, name, "evolve", "weather", fold):
        print(f"\nevolve's ratio in each {ENSEMBLES[0]:,}-year part: {by_part(evolved, tuned)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/learning"))
    parser.add_argument("--rows", type=int, nargs="*", help="train only these rows of the plan")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--cluster")
    options = parser.parse_args()
    rows = PLAN if options.rows is None else [PLAN[row] for row in options.rows]
    runs = [
        Run(name, method, inputs, fold, seed)
        for seed in options.seeds
        for name, method, inputs, seeds in rows
        for fold in OTHER
        if seed < seeds
    ]
    tasks = [partial(run.complete, options.out.resolve()) for run in runs]
    Workers(options.jobs, options.cluster).map(tasks, processes=True)
    for name in (TWO, THREE):
        for fold in OTHER:
            report(options.out, name, fold)


if __name__ == "__main__":
    main()
