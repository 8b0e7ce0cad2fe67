"""Measure the tasks: their horizons, their actions, their twins, regret, and score against horizon.

Every score here is on a part of the validation weather, except those of the dial's agents.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import torch
from agents_plan import DIAL, QUICK_DIAL
from agents_runs import Run
from findings import STORED, Benchmark, figure, read

from tideover.envs import Task, TaskVectorEnv, load_task
from tideover.evaluation import policy_for, regret, score
from tideover.evaluation.benchmark.scores import score_of
from tideover.evaluation.reports.plots import new_figure, save_figure
from tideover.policies import Policy
from tideover.policies.values.solved.policy import Solved
from tideover.training.optimum.problem import Problem, make_axes
from tideover.training.optimum.refinement import Iteration

STRETCHES = (1, 4, 16, 64, 256)
SOLVED = ["Days", "Weeks", "Seasons"]
TARGET, EFFORT = 0.9, 0.125
# A discounted policy needs no fine grid to reach the target, nor costs from further ahead.
GRID_SHARE, HORIZONS_AHEAD = 0.6, 4


def task_named(name: str) -> Task:
    return load_task(f"Storage{name}-v0")


class Discounted(Iteration):
    discount = 1.0

    def _step(self, step, later):
        return super()._step(step, self.discount * later)


def discounted_score(task: Task, steps: float) -> float:
    """That of the best policy for the plain reward, with the discount 1 - 1 / steps."""
    fleet, chain = task.scenario.fleet, task.scenario.trace.chain
    problem = Problem.of(fleet, chain)
    counts = [round(GRID_SHARE * count) for count in task.scoring.points]
    with ThreadPoolExecutor(1) as pool:
        iteration = Discounted(problem, make_axes(problem.limits, counts), pool, 1)
        iteration.discount = 1 - 1 / steps
        periods = 1 + math.ceil(HORIZONS_AHEAD * steps / chain.period_steps)
        start = np.zeros((chain.state_count, iteration.points))
        snapshots = problem.snapshots(counts)
        costs = iteration.run(start, periods, snapshots, lambda _: None)[1]
    # The discount would scale all of a step's prices alike, which changes no decision.
    return score(task, Solved(costs, fleet), validation=True, effort=EFFORT, jobs=1).score


def horizon_steps(task: Task, guess: float) -> float:
    """Where that score crosses the target, interpolated between horizons a factor of 2 apart."""
    scored = cache(lambda steps: discounted_score(task, steps))
    low = guess
    while scored(low) >= TARGET and low >= 2:
        low /= 2
    while scored(2 * low) < TARGET:
        low *= 2
    return low * 2 ** np.interp(TARGET, [scored(low), scored(2 * low)], [0, 1])


def horizons(bench: Benchmark) -> None:
    guesses = {"Days": 8, "Weeks": 32, "Seasons": 128} | {f"Horizon{s}": 8 * s for s in STRETCHES}
    rows = []
    for name, guess in bench.size(guesses, {"Horizon1": 8}).items():
        task = task_named(name)
        steps, scale = horizon_steps(task, guess), task.scale
        rows.append(
            [
                name,
                figure("{:,.0f}", steps),
                figure("{:,.1f}", steps * task.scenario.trace.step_hours / 24),
                figure("{:.4f}", 1 - 1 / steps),
                figure("{:.2f}", np.mean(scale.rule_by_group) / np.mean(scale.best_by_group)),
            ]
        )
    bench.table("horizons", ["task", "steps", "days", "discount", "rule / optimum"], rows)


class Greedy(Policy):
    """Takes whichever of some continuous actions has the highest true Q."""

    batched = True

    def __init__(self, task: Task, actions: np.ndarray) -> None:
        self.optimum, self.actions, self.orders = policy_for(task, "optimum"), actions, task.orders

    def act(self, state):
        best = self.optimum.action_values(state, self.actions).q.argmax(axis=-1)
        return self.orders.log_values(self.actions[best])


def every_order(task: Task) -> np.ndarray:
    """A continuous action for each merit order that the box holds, the wasteful ones too."""
    points = np.random.default_rng(0).uniform(-1, 1, (200_000, len(task.scenario.fleet)))
    compared = task.orders._comparisons(points).swapaxes(0, 1).reshape(len(points), -1)
    return points[np.unique(compared @ 2 ** np.arange(compared.shape[1]), return_index=True)[1]]


def actions(bench: Benchmark) -> None:
    rows = []
    for name in bench.size([*SOLVED, "Horizon16"], ["Horizon1"]):
        task, cells = task_named(name), []
        for listed in (task.orders.table, every_order(task)):
            found = score(task, Greedy(task, listed), validation=True, effort=EFFORT / 2)
            cells.append(figure("{:.2f} ({:.2f} to {:.2f})", found.score, *found.interval))
        rows.append([name, *cells])
    bench.table("actions", ["task", "discrete", "continuous"], rows)


def returns(task: Task, reward: str, steps: int, envs: int) -> np.ndarray:
    """Of random actions."""
    env, rng = TaskVectorEnv(envs, task, reward=reward), np.random.default_rng(0)
    env.reset(seed=0)
    return sum(env.step(rng.integers(len(task.orders.table), size=envs))[1] for _ in range(steps))


def twins(bench: Benchmark) -> None:
    rows, envs = [], bench.size(512, 8)
    for name in bench.size([*SOLVED, "Decades"], ["Days"]):
        task = task_named(name)
        spreads = [returns(task, reward, 256, envs).std() for reward in ("plain", "shaped")]
        rows.append([name, *(figure("{:,.1f}", spread) for spread in spreads)])
    bench.table("twins", ["task", "plain", "shaped"], rows)


def regrets(bench: Benchmark) -> None:
    rows, form = [], "{:,.1f} ± {:,.1f}"
    for name in bench.size(SOLVED, ["Horizon1"]):
        task = task_named(name)
        found, scale = regret(task, "grtef", effort=bench.size(1, 0.1), jobs=1), task.scale
        gaps = np.subtract(scale.rule_by_group, scale.best_by_group)
        margin = 1.98 * gaps.std(ddof=1) / math.sqrt(len(gaps))
        rows.append(
            [
                name,
                figure(form, found.gwh_per_year, found.high - found.gwh_per_year),
                figure("{:,.0f}", found.years),
                figure(form, gaps.mean(), margin),
                figure("{:,.0f}", task.scoring.streams * task.scoring.years),
            ]
        )
    found.plot(bench.picture("regret.png"))
    bench.table("regret", ["task", "regret", "years", "gap in unserved energy", "years"], rows)


def dial(bench: Benchmark) -> None:
    recipes, folder, scores = bench.size(DIAL, QUICK_DIAL), bench.runs(), {}
    stretches = bench.size(STRETCHES, [1])
    for stretch in stretches:
        task = load_task("StorageHorizon-v0", stretch)
        for name, recipe in recipes.items():
            runs = [Run(folder, task.id, name, recipe, seed) for seed in range(recipe.seeds)]
            for run in runs:
                run.complete(curve=False, groups=32)
            by_seed = [np.array(run.result()["by_group"]) for run in runs]
            scores[stretch, name] = score_of(task, by_seed, task.scale)
            print(f"{name}, {scores[stretch, name]}", flush=True)
    form = "{:z.2f} ({:z.2f} to {:z.2f})"
    rows = [
        [
            str(s),
            *(
                figure(form, scores[s, n].score, *scores[s, n].interval)
                for n in DIAL
                if n in recipes
            ),
        ]
        + [""] * (len(DIAL) - len(recipes))
        for s in stretches
    ]
    bench.table("dial", ["stretch", *DIAL], rows)

    measured = bench.tables.get("horizons") or read(STORED / "horizon.json")["horizons"]
    steps = [row[1][1] for s in stretches for row in measured["rows"] if row[0] == f"Horizon{s}"]
    picture, grid = new_figure(size=(7, 4))
    for name in recipes:
        found = [scores[stretch, name] for stretch in stretches]
        grid[0, 0].plot(steps, [each.score for each in found], "o-", label=name)
        grid[0, 0].fill_between(steps, *zip(*(e.interval for e in found), strict=True), alpha=0.15)
    grid[0, 0].set(xscale="log", xlabel="Horizon, in steps", ylabel="Score")
    grid[0, 0].legend(frameon=False)
    save_figure(picture, bench.picture("horizon.png"))


PARTS = {"horizons": horizons, "actions": actions, "twins": twins, "regret": regrets, "dial": dial}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    options = bench.start()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    for part in options.parts:
        PARTS[part](bench)


if __name__ == "__main__":
    main()
