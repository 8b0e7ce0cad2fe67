"""Train and score the benchmark's reference agents.

Finished runs are kept in --out, so the command resumes, and their scores go to agents.json there.
The table and the curves are always of the results that Tideover ships, which --publish replaces.
"""

from itertools import chain

import numpy as np
import torch
from agents_plan import BACKUP, MANY, PLAN, QUICK_PLAN, REGIONS, SEEDS, Gradients, Own, Stock
from agents_runs import Run
from findings import ROOT, Benchmark, Cell, figure

from tideover.envs import load_task
from tideover.envs.tasks.scale import read_by_task, write_by_task
from tideover.evaluation import run_benchmark
from tideover.evaluation.benchmark.results import plot_curves, published_agents
from tideover.evaluation.benchmark.scores import score_of
from tideover.evaluation.reports.plots import save_figure
from tideover.policies.rules.threshold import PUBLISHED, Threshold


def published(runs: list[Run]) -> dict:
    results, (_, task_id, _, recipe, _) = [run.result() for run in runs], runs[0]
    task = load_task(task_id)
    by_seed = [np.array(result["by_group"]) for result in results]
    unserved = [result["unserved_by_group"] for result in results]
    found = score_of(task, by_seed, task.scale, unserved=unserved).to_dict()
    found["settings"] = str(recipe)
    if rule := results[0].get("rule"):
        found["settings"] = f"{Threshold(task, **rule)}, {recipe}"
    found["cpu_seconds"] = round(np.mean([result["cpu_seconds"] for result in results]))
    if isinstance(recipe, Gradients):
        found["steps"] = round(results[0]["steps"], -5)
    if isinstance(recipe, Stock):
        found["steps"] = recipe.steps * recipe.repeat
        if recipe.steps:
            ratios = [result["ratio_to_grtef"] for result in results]
            found["curve"] = {"steps": results[0]["steps"], "ratio_to_grtef": ratios}
    return found


def cell(result: dict | None) -> Cell:
    if result is None:
        return ""
    if "settings" not in result:
        return figure("{:z.2f}", result["score"])
    form = "{0:z.2f} ({1:z.2f} to {2:z.2f})<br>" + "{3:g}M " * bool(result.get("steps"))
    numbers = *(result[key] for key in ("score", "low", "high")), result.get("steps", 0) / 1e6
    return figure(form + "\N{MULTIPLICATION SIGN} {4:g}", *numbers, len(result["by_seed"]))


def scores(tasks: dict) -> dict:
    """The table of what `run_benchmark` gives."""
    names = dict.fromkeys(name for task in tasks.values() for name in task["references"])
    return {
        "columns": ["policy", *(task.removeprefix("Storage").split("-")[0] for task in tasks)],
        "rows": [[n, *(cell(task["references"].get(n)) for task in tasks.values())] for n in names],
        "source": "The results that ship with Tideover, from `python benchmarks/agents.py`",
    }


def with_energies(tasks: dict) -> dict:
    """That table for one task, from the best down, with what each policy leaves unserved."""
    table, ((_, task),) = scores(tasks), tasks.items()
    left = {name: result["unserved_gwh_per_year"] for name, result in task["references"].items()}
    rows = [
        [
            name,
            own,
            figure("{:,.1f}", left[name]),
            figure("{:.2f}", left[name] / left[task["best"]]),
        ]
        for name, own in sorted(table["rows"], key=lambda row: left[row[0]])
    ]
    columns = ["policy", "score", "unserved, GWh a year", "over the reference's"]
    return table | {"columns": columns, "rows": rows}


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.parser.add_argument("--tasks", nargs="*", choices=PLAN, default=list(PLAN))
    bench.parser.add_argument("--agents", nargs="*", help="only these, such as ppo")
    bench.parser.add_argument("--seeds", type=int, default=SEEDS, help="at most so many")
    options = bench.start()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)

    folder, seeds = bench.runs(), bench.size(options.seeds, 1)
    runs = {
        (task, name): [
            Run(folder, task, name, recipe, seed) for seed in range(min(recipe.seeds, seeds))
        ]
        for task, recipes in bench.size(PLAN, QUICK_PLAN).items()
        for name, recipe in recipes.items()
    }
    # Seed by seed, so that a run that is cut short has tried every agent.
    for run in sorted(chain(*runs.values()), key=lambda run: (run.seed, type(run.recipe) is Own)):
        if run.task in options.tasks and run.name in (options.agents or [run.name]):
            run.complete()
            unserved = np.mean(run.result()["by_group"])
            print(
                f"{run.task}, {run.name}, seed {run.seed}: {unserved:,.1f} GWh a year", flush=True
            )

    # A row with no finished seed stays as it was shipped.
    results = {task: published_agents(load_task(task)) for task in PLAN}
    rules = read_by_task(PUBLISHED)
    for (task, name), seeds in runs.items():
        if done := [run for run in seeds if "by_group" in (run.result() or {})]:
            results[task][name] = published(done)
            rules |= {task: done[0].result()["rule"]} if name == "threshold" else {}
    write_by_task(rules, PUBLISHED if options.publish else options.out / PUBLISHED.name)
    shipped = ROOT / "evaluation" / "benchmark"
    write_by_task(results, (shipped if options.publish else options.out) / "agents.json")
    tasks = run_benchmark().to_dict()["tasks"]
    save_figure(plot_curves(tasks), bench.picture("benchmark-learning.png"))
    bench.table("scores", **scores(tasks))
    bench.table("others", **scores(run_benchmark([BACKUP, MANY]).to_dict()["tasks"]))
    bench.table("regions", **with_energies(run_benchmark(REGIONS).to_dict()["tasks"]))


if __name__ == "__main__":
    main()
