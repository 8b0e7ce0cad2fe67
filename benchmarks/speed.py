"""Tideover beside its peers. Each pair is timed in turns, and its ratio taken turn by turn.

Install the peer of the part `assetra` first: pip install -r benchmarks/requirements.txt
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import replace
from functools import partial

import gymnasium
import numpy as np
from findings import Benchmark, figure
from timing import COLUMNS, Work, compare, millions, rate

from tideover.envs import Fleet, RandomFleets, Scenario, load_scenario
from tideover.evaluation import Workers, rollout, unserved_per_year
from tideover.policies import Exponential, General, get_policy
from tideover.traces import Ensemble, Record

ENV = "tideover:StorageDispatch-v0"
BATCH = 256


def stepping(env, steps: int, count: int = 1) -> Work:
    """Random actions, drawn beforehand. Resets are part of the work."""
    space = env.action_space
    per_env = hasattr(env, "step_async")
    draw = (lambda: np.array([space.sample() for _ in range(count)])) if per_env else space.sample
    actions = [draw() for _ in range(64)]
    env.reset()

    def work() -> float:
        for step in range(steps):
            result = env.step(actions[step % 64])
            if count == 1 and (result[2] or result[3]):
                env.reset()
        return steps * count

    return work


def environments(bench: Benchmark, scenario: Scenario, turns: int) -> None:
    from stable_baselines3.common.vec_env import DummyVecEnv

    from tideover.training import StorageVecEnv

    def run(env, steps: int, count: int = 1) -> Work:
        return stepping(env, bench.size(steps, quick=2), count)

    settings = {"scenario": scenario, "episode_hours": 8766}
    single = partial(gymnasium.make, ENV, **settings)
    cartpole = run(gymnasium.make("CartPole-v1"), 20_000)
    rows = [compare("one env", run(single(), 20_000), "CartPole-v1", cartpole, turns)]
    many, batch = bench.size((1024, BATCH), quick=(8, 2))
    cartpoles = run(gymnasium.make_vec("CartPole-v1", many), 2000, many)
    for backend in ("numba", "numpy"):
        ours = run(gymnasium.make_vec(ENV, many, backend=backend, **settings), 2000, many)
        rows += [
            compare(f"{many:,} envs, {backend}", ours, "CartPole-v1, vector", cartpoles, turns)
        ]
    same = run(gymnasium.make_vec(ENV, many, **settings), 2000, many)
    fleets = RandomFleets(2, **bench.size({}, quick={"climates": 1}))
    drawn = run(gymnasium.make_vec(ENV, many, fleets=fleets, episode_hours=8766), 8767, many)
    rows += [compare(f"{many:,} envs, `RandomFleets`", drawn, "one fleet", same, turns)]
    # A year of weather each, to keep so many copies small.
    brief = scenario.with_trace(scenario.trace.values[:9000])
    dummy = run(DummyVecEnv([partial(single, scenario=brief)] * batch), 60, batch)
    native = run(StorageVecEnv(batch, **settings), 2000, batch)
    rows += [compare(f"{batch} envs, `VecEnv`", native, "`DummyVecEnv` of ours", dummy, turns)]
    bench.table("envs", ["work", *COLUMNS], rows)


def tasks(bench: Benchmark, scenario: Scenario, turns: int) -> None:
    """With their defaults. Where episodes are short, the resets are among the steps."""
    names = ["Days", "Weeks", "Seasons", "Horizon", "Backup", "Regions"]
    names += (generated := ["Decades", "Forecast", "Fleets"])
    count, rows = bench.size(BATCH, quick=8), []
    cartpoles = stepping(gymnasium.make_vec("CartPole-v1", count), bench.size(2000, 2), count)
    for name in bench.size(names, names[:1]):
        envs = gymnasium.make_vec(f"tideover:Storage{name}-v0", count)
        episode = envs.spec.max_episode_steps + 1
        # Otherwise the steps span a year, over which the weather is generated.
        whole = name not in generated
        steps = episode if whole else min(8766, episode // (turns + 2))
        work = stepping(envs, bench.size(steps, quick=2), count)
        row = compare(name, work, "CartPole-v1, vector", cartpoles, turns)
        seconds = min(timeit.repeat(envs.reset, number=1, repeat=2))
        rows.append([*row, figure("{:.3f}", seconds)])
    bench.table("tasks", ["task", *COLUMNS, "a reset, s"], rows)


def with_assetra(scenario: Scenario) -> tuple[Work, float]:
    """GRTEF as assetra does it, each store in turn, and its unserved energy."""
    import xarray
    from assetra.units import StorageUnit

    stores = sorted(scenario.fleet, key=lambda store: -store.efficiency)
    units = StorageUnit.to_unit_dataset(
        [
            StorageUnit(i, s.output_gw, s.input_gw, s.output_gw, s.capacity_gwh, s.efficiency)
            for i, s in enumerate(stores)
        ]
    )
    series = scenario.trace.to_series().tz_localize(None)
    net = xarray.DataArray(series.to_numpy()[None], {"trial": [0], "time": series.index})
    dispatch = partial(StorageUnit.get_probabilistic_capacity_matrix, units, net)
    return lambda: dispatch().size, float(-(net + dispatch()).clip(max=0).sum())


def batched(scenario: Scenario, policy, count: int = BATCH, jobs: int = 1) -> Work:
    weather, policies = Record(scenario.trace), [policy] * count
    run = partial(unserved_per_year, scenario.fleet, policies, weather, Workers(jobs))
    return lambda: len(run()) * len(scenario.trace)


def whole(scenario: Scenario, policy: str) -> Work:
    return lambda: rollout(scenario, policy).years * 8766


def beside_assetra(bench: Benchmark, scenario: Scenario, turns: int) -> None:
    peer, unserved = with_assetra(scenario)
    np.testing.assert_allclose(rollout(scenario, "grtef").unserved_gwh, unserved, rtol=1e-6)

    def streams() -> float:
        years = round(scenario.trace.years) * BATCH
        weather = Ensemble(scenario.trace, years, streams=BATCH, warm_up_years=0)
        unserved_per_year(scenario.fleet, Exponential(), weather)
        return weather.years * 8766

    ours = {f"one rollout, `{name}`": whole(scenario, name) for name in ("grtef", "exponential")}
    ours[f"{BATCH} candidates"] = batched(scenario, Exponential())
    ours[f"{BATCH} weather streams"] = streams
    rows = [compare(label, work, "assetra", peer, turns) for label, work in ours.items()]
    bench.table("assetra", ["work", *COLUMNS], rows)


def batches(bench: Benchmark, scenario: Scenario, turns: int) -> None:
    count, stores = bench.size((BATCH, 100), quick=(16, 3))
    candidates, both = (batched(scenario, Exponential(), count, jobs) for jobs in (1, 2))
    rows = [compare(f"{count} candidates, two cores", both, "one core", candidates, turns)]
    networks = {
        "learned": get_policy("learned", scenario.fleet),
        "general": General(scenario.trace),
    }
    for name, policy in networks.items():
        label, work = f"{count} candidates, `{name}`", batched(scenario, policy, count)
        rows += [compare(label, work, "`exponential`", candidates, turns)]
    large = batched(scenario.with_fleet(like_its_fleet(scenario, stores)), Exponential(), 16)
    one = whole(scenario, "exponential")
    label, peer = f"16 candidates of {stores} stores, for each store", "one rollout, for each store"
    rows += [compare(label, lambda: stores * large(), peer, lambda: 2 * one(), turns)]
    bench.table("batches", ["work", *COLUMNS], rows)


def share_of_ppo(bench: Benchmark, scenario: Scenario, turns: int) -> None:
    from stable_baselines3 import PPO

    from tideover.training import StorageVecEnv

    class Timed(StorageVecEnv):
        seconds = 0.0

        def step_wait(self):
            began = time.perf_counter()
            result = super().step_wait()
            self.seconds += time.perf_counter() - began
            return result

    count, updates = bench.size((BATCH, 8), quick=(2, 1))
    env = Timed(count, scenario, episode_hours=8766)
    model = PPO("MlpPolicy", env, n_steps=64, batch_size=16 * count, device="cpu")
    began = time.perf_counter()
    model.learn(updates * 64 * count)
    share = figure("{:.1%}", env.seconds / (time.perf_counter() - began))
    bench.table("ppo", ["envs", "their share of PPO's time"], [[figure("{:g}", count), share]])


def like_its_fleet(scenario: Scenario, stores: int) -> Fleet:
    """This many stores of the scenario's two kinds, about as large in all."""
    rng, kinds = np.random.default_rng(0), scenario.fleet.stores
    return Fleet(
        replace(
            kinds[i % 2],
            name=str(i),
            **{
                key: getattr(kinds[i % 2], key) * rng.uniform(0.8, 1.2) * 2 / stores
                for key in ("capacity_gwh", "output_gw", "input_gw")
            },
        )
        for i in range(stores)
    )


def scaling(bench: Benchmark, scenario: Scenario, turns: int) -> None:
    longer, rows = scenario.with_trace(scenario.sample_trace(bench.size(370, quick=4))), []
    counts = bench.size([1, 2, 3, 10, 100], quick=[2])
    for stores, case in [*((n, scenario) for n in counts), (2, longer)]:
        case = case.with_fleet(like_its_fleet(scenario, stores))
        works = [whole(case, "exponential"), batched(case, Exponential(), 16)]
        repeats = turns if stores < 100 else 1
        speeds = [np.median([rate(work) for _ in range(repeats + 1)][1:]) for work in works]
        years = figure("{:.0f}", case.trace.years)
        rows.append([figure("{:g}", stores), years, *map(millions, speeds)])
    columns = ["stores", "years", "one rollout, M steps/s", "16 candidates, M steps/s"]
    bench.table("scaling", columns, rows)


def start_up(bench: Benchmark, scenario: Scenario, turns: int) -> None:
    def launched(*arguments: str, **variables: str) -> tuple[float, float]:
        began = time.perf_counter()
        command = [sys.executable, "-c", "from tideover.cli import main; main()", *arguments]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        child = subprocess.Popen(command, env=os.environ | variables, **quiet)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        assert child.returncode == 0
        return time.perf_counter() - began, usage.ru_maxrss / 1024

    commands = [
        ("`--help`", "--help"),
        ("`evaluate`, first time", "evaluate"),
        ("`evaluate`", "evaluate"),
        ("`evaluate --ensemble 100000`, first time", "evaluate --ensemble 100000"),
    ]
    runs: dict[str, list[tuple[float, float]]] = {}
    for turn in range(bench.size(turns, quick=1)):
        with tempfile.TemporaryDirectory() as cache:
            for label, arguments in bench.size(commands[: 3 if turn else None], commands[:1]):
                run = launched(*arguments.split(), NUMBA_CACHE_DIR=cache)
                runs.setdefault(label, []).append(run)
    rows = [
        [label, *map(figure, ["{:.2f}", "{:.0f}"], np.median(each, axis=0))]
        for label, each in runs.items()
    ]
    bench.table("start-up", ["command", "seconds", "peak MB"], rows)


# Start-up is first, since a child's peak memory starts from this process's.
PARTS = {
    "start-up": start_up,
    "envs": environments,
    "tasks": tasks,
    "assetra": beside_assetra,
    "batches": batches,
    "ppo": share_of_ppo,
    "scaling": scaling,
}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    bench.parser.add_argument("--turns", type=int, help="11 by default")
    options, scenario = bench.start(), load_scenario("gb2050")
    if options.quick:
        scenario = scenario.with_trace(scenario.sample_trace(3))
    for name, part in PARTS.items():
        if name in options.parts:
            part(bench, scenario, options.turns or bench.size(11, quick=1))


if __name__ == "__main__":
    main()
