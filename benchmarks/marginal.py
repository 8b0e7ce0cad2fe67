"""What `train --method marginal` reaches: on unseen fleets and on real weather, and its speed.

Each run is kept as it finishes, so the same command resumes.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from findings import Benchmark, figure
from real_data import coarser, in_days, real_scenario, require_real_data
from timing import COLUMNS, compare, timed

from tideover.envs import Scenario, load_scenario
from tideover.envs.model.random_fleets import draw_fleets
from tideover.evaluation import rollout, unserved_per_year
from tideover.policies import GRTEF, Exponential, TrainedPolicy
from tideover.traces import Ensemble, Record
from tideover.traces.generator.regions import Region
from tideover.traces.summary import ClimateSummary, stacked
from tideover.training import train
from tideover.training.priorities.general_training import DrawnSystem, sized

RIVAL_SEEDS, QUICK_EFFORT = 1, 0.002
FIRST_REGION = 600_000  # no setting was chosen on these
# A fleet is drawn again if a fixed rule leaves less of the deficit: policies could not be ranked.
LEAST_SHARE = 2e-3


def by_seed(stem, scenario, method: str, seeds: int, **given) -> list[tuple[TrainedPolicy, float]]:
    """Each seed's policy and its processor seconds, with any compiling."""
    files = [stem.with_name(f"{stem.name}-{method}-{seed}.safetensors") for seed in range(seeds)]
    for seed, file in enumerate(files):
        if not file.exists():
            policy, seconds = timed(partial(train, scenario, method, seed=seed, jobs=1, **given))
            replace(policy, provenance=policy.provenance | {"seconds": seconds}).save(file)
            print(f"{file.stem}: {seconds:.0f} s", flush=True)
    return [(policy, policy.provenance["seconds"]) for policy in map(TrainedPolicy.load, files)]


def drawn(number: int, stores: int, quick: bool) -> tuple[str, Scenario]:
    """Fleets of over six stores take steps of six hours, or `evolve` would take hours."""
    rng = np.random.default_rng([FIRST_REGION, number])
    hours = 24 if quick else 3 if stores <= 6 else 6
    if real := number % 2 == 0:
        trace = coarser(real_scenario("gb2050-real").trace, hours)
    else:
        trace = Region(FIRST_REGION + number, 37).residual(0, hours)
    years = Record(trace, "train")
    climate, weather = ClimateSummary.of(years), Ensemble(trace, 256, split="train", streams=16)
    while True:
        fleet = draw_fleets(stacked([climate]), stores, int(rng.integers(2**62))).fleet(0)
        system = sized(DrawnSystem(fleet, years.to_trace(), climate), Exponential(), rng)
        left = min(unserved_per_year(system.fleet, p, weather)[0] for p in (GRTEF(), Exponential()))
        if left > LEAST_SHARE * system.deficit_gwh_per_year:
            return "real GB" if real else "generated", Scenario(system.fleet, trace)


def on_fleets(bench: Benchmark, folder) -> None:
    rows, ratios = [], []
    for number in range(count := bench.size(bench.options.fleets, 1)):
        kind, scenario = drawn(number, 3 + 8 * number // count, bench.options.quick)
        weather = Ensemble(scenario.trace, bench.size(4000, 32), split="test", streams=16)
        left, seconds = {}, {}
        for method, effort in ("evolve", 0.2), ("marginal", 1.0):
            stem, effort = folder / f"fleet-{number}-of-{count}", bench.size(effort, QUICK_EFFORT)
            [(policy, seconds[method])] = by_seed(stem, scenario, method, 1, effort=effort)
            left[method] = unserved_per_year(scenario.fleet, policy, weather)[0]
        # None counts as less than a tenth, or a policy that left nothing would sway the mean.
        ratios.append(max((left["marginal"] + 1e-9) / (left["evolve"] + 1e-9), 0.1))
        cells = [figure("{:,.1f}", each) for each in left.values()] + [figure("{:.2f}", ratios[-1])]
        rows.append([str(len(scenario.fleet)), kind, *cells, figure("{:.0f}", seconds["marginal"])])
        print(number, rows[-1], flush=True)
    overall = np.exp(np.log(ratios).mean()), np.median(ratios), min(ratios), max(ratios)
    columns = ["fleets", "geometric mean", "median", "best", "worst"]
    bench.table("fleets", columns, [[str(len(ratios)), *(figure("{:.2f}", x) for x in overall)]])
    columns = ["stores", "weather", "evolve", "marginal", "ratio", "CPU s"]
    bench.table("each-fleet", columns, rows)


def on_real_weather(bench: Benchmark, folder) -> None:
    scenario, rows = real_scenario("gb2050-real", bench.options.quick), []
    for fold, other in ("train", "test"), ("test", "train"):
        weather = Ensemble(scenario.trace, bench.size(100_000, 32), split=other)
        settings, left = {"split": fold, "effort": bench.size(1, QUICK_EFFORT)}, {}
        for method, seeds in ("evolve", RIVAL_SEEDS), ("marginal", bench.options.seeds):
            runs = by_seed(folder / fold, scenario, method, bench.size(seeds, 1), **settings)
            each = [unserved_per_year(scenario.fleet, policy, weather)[0] for policy, _ in runs]
            left[method] = np.array(each)
        with np.errstate(all="ignore"):
            ratios = left["marginal"] / left["evolve"].mean()
        rows.append(
            [
                f"`{fold}`",
                *(figure("{:.1f}", each.mean()) for each in left.values()),
                figure("{:.2f} ({:.2f} to {:.2f})", ratios.mean(), ratios.min(), ratios.max()),
                figure("{:.0f}", max(seconds for _, seconds in runs)),
            ]
        )
        print(rows[-1], flush=True)
    bench.table(
        "real", ["trained on", "evolve", "marginal", "ratio (range of seeds)", "most CPU s"], rows
    )


def speed(bench: Benchmark, folder) -> None:
    from stable_baselines3 import PPO

    from tideover.policies import ModelPolicy
    from tideover.training import StorageVecEnv

    scenario = bench.size(load_scenario(), in_days(load_scenario()))
    ppo, rows = ModelPolicy(PPO("MlpPolicy", StorageVecEnv(1), seed=0)), []
    for label, streams in ("one run", 1), ("a batch", 16):
        weather = Ensemble(scenario.trace, streams * bench.size(37, 1), streams=streams)

        def work(policy, weather=weather) -> float:
            return rollout(scenario, policy, weather).years * 8766 / scenario.trace.step_hours

        pair = partial(work, "marginal"), "a compiled 64x64 PPO", partial(work, ppo)
        rows.append(compare(label, *pair, bench.size(7, 1), time.process_time))
    bench.table("speed", ["work", *COLUMNS], rows)


def cores(bench: Benchmark, folder) -> None:
    scenario, effort = bench.size((load_scenario(), 0.25), (in_days(load_scenario()), QUICK_EFFORT))

    def work(jobs: int) -> float:
        train(scenario, "marginal", effort=effort, jobs=jobs)
        return 1

    row = compare("", partial(work, 2), "", partial(work, 1), bench.size(3, 1))
    bench.table("cores", ["work", "two cores, beside one"], [[f"`effort={effort}`", row[-1]]])


PARTS = {"fleets": on_fleets, "real": on_real_weather, "speed": speed, "cores": cores}

if __name__ == "__main__":
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument("--fleets", type=int, default=20, help="of three to ten stores")
    bench.parser.add_argument("--seeds", type=int, default=5, help="of marginal, on real weather")
    options = bench.start()
    data = require_real_data(bench.parser) if {"fleets", "real"} & set(options.parts) else []
    for part in options.parts:
        PARTS[part](bench, bench.runs(data=data))
