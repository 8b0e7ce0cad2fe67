"""Three questions about learned values: more stores, longer steps, and the shape of the network.

Every system here is on Markov weather.
"""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
from findings import Benchmark, figure
from matplotlib.figure import Figure
from timing import timed

from tideover.envs import Fleet, Scenario, Store, load_task
from tideover.evaluation import rollout, unserved_per_year
from tideover.evaluation.reports.plots import save_figure
from tideover.policies import Exponential
from tideover.traces import Ensemble, Trace
from tideover.training import certify, learn_values, solve, train, value_errors

# Deliverable GWh, output and input in GW, and round-trip efficiency.
SIX = np.array([row[1:] for row in load_task("StorageMany-v0")._system.stores])
# Where the six are cut into groups, each of which becomes one store.
CUTS = [[2], [2, 4], [1, 2, 4], [1, 2, 3, 4, 5]]
RIVAL_EFFORT, QUICK_EFFORT = 0.2, 0.002


def on_weeks(step_hours: float, fleet: Fleet | None = None) -> Scenario:
    system = load_task("StorageWeeks-v0")._system._replace(step_hours=step_hours)
    return Scenario(fleet or system.fleet(), Trace.from_chain(system.chain()))


def merged(cuts: list[int], quick: bool) -> Fleet:
    """For a trial it holds far less, or so little weather would have no shortfall."""
    stores = [
        Store(f"s{k}", *group[:, :3].sum(axis=0), np.average(group[:, 3], weights=group[:, 2]))
        for k, group in enumerate(np.split(SIX * [0.05 if quick else 1, 1, 1, 1], cuts))
    ]
    return Fleet(stores, "deliverable")


def left_by(scenario: Scenario, policy, years: int) -> float:
    weather = Ensemble(scenario.trace, years, seed=1, streams=16, warm_up_years=1)
    return unserved_per_year(scenario.fleet, policy, weather)[0]


def bracket(found) -> list:
    lower, upper = found.lower_gwh_per_year, found.upper_gwh_per_year
    return [
        figure("{:.1f} to {:.1f}", lower, upper),
        figure("{:.0%}", upper / lower - 1 if lower else np.inf),
    ]


def by_stores(bench: Benchmark) -> None:
    effort, rival = bench.size((1, RIVAL_EFFORT), (QUICK_EFFORT, QUICK_EFFORT))
    left, bounds, years = {}, {}, bench.size(8000, 16)
    for cuts in bench.size(CUTS, CUTS[:1]):
        scenario = on_weeks(bench.size(3.0, 24.0), merged(cuts, bench.options.quick))
        count = len(cuts) + 1
        learn = partial(train, scenario, jobs=1)
        tuned = learn("exponential", effort=rival)
        policies = {"exponential": Exponential(), "tuned": tuned}
        policies |= {name: learn(name, effort=rival, start=tuned) for name in ("evolve", "value")}
        policies["marginal"] = learn("marginal", effort=effort)
        left[count] = {name: left_by(scenario, policy, years) for name, policy in policies.items()}
        bounds[count] = certify(scenario, policies["marginal"], effort=effort, jobs=1)
        print(count, left[count], bounds[count], flush=True)
    rows = [
        [str(count), *(figure("{:.1f}", x) for x in own.values()), *bracket(bounds[count])]
        for count, own in left.items()
    ]
    bench.table("stores", ["stores", *policies, "certified optimum", "width"], rows)
    picture = Figure((7, 4), layout="constrained")
    axes, best = picture.subplots(), np.array([own["marginal"] for own in left.values()])
    for name in policies:
        axes.plot(list(left), [own[name] for own in left.values()] / best, "o-", label=name)
    ends = np.array([(b.lower_gwh_per_year, b.upper_gwh_per_year) for b in bounds.values()]).T
    estimates = [b.policy_gwh_per_year for b in bounds.values()]
    axes.fill_between(list(left), *ends / estimates, color="0.85", label="where the optimum lies")
    axes.set(
        xlabel="Stores",
        ylabel="Unserved energy, over that of marginal",
        xticks=list(left),
        yscale="log",
    )
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
    picture.legend(loc="outside right upper", frameon=False)
    save_figure(picture, bench.picture("values-stores.png"))


def on_the_task(bench: Benchmark) -> None:
    task = bench.size("StorageWeeks-v0", "StorageSeasons-v0")
    found, seconds = timed(partial(certify, task, effort=bench.size(1, 1e-9), jobs=1))
    bound = load_task(task).scale.bound
    row = [task, figure("{:.1f} to {:.1f}", bound["lower"], bound["upper"]), *bracket(found)]
    bench.table(
        "certificate",
        ["task", "`solve`", "`certify`", "width", "CPU s"],
        [[*row, figure("{:.0f}", seconds)]],
    )


def as_shipped(bench: Benchmark) -> None:
    scale = load_task("StorageMany-v0").scale
    found = SimpleNamespace(**scale.bound["certificate"])
    row = [f"`{scale.best}`", figure("{:,.0f}", found.simulated_years), *bracket(found)]
    source = "As shipped, from `tideover benchmark StorageMany-v0 --remake FILE`"
    bench.table(
        "shipped", ["policy", "generated years", "certified optimum", "width"], [row], source
    )


def by_step(bench: Benchmark) -> None:
    costs = {}
    for hours in bench.size([0.5, 1.0, 2.0, 3.0, 6.0, 12.0], [24.0]):
        scenario = on_weeks(hours, bench.size(None, merged(CUTS[0], quick=True)))
        network = train(scenario, "marginal", effort=bench.size(0.3, QUICK_EFFORT), jobs=1).rule
        years = bench.size(int(320 * max(hours, 1)), 16)
        costs[hours] = {
            k: left_by(scenario, replace(network, iterations=k), years) for k in (1, 2, 4, 12)
        }
    extra = {k: [own[k] / own[12] - 1 for own in costs.values()] for k in (1, 2, 4)}
    rows = [
        [f"{hours:g} h", *(figure("{:z.1%}", own[row]) for own in extra.values())]
        for row, hours in enumerate(costs)
    ]
    bench.table("steps", ["step", "(8)", "2 iterations", "4 iterations"], rows)
    picture = Figure((7, 3.6), layout="constrained")
    axes = picture.subplots()
    for count, own in extra.items():
        axes.plot(
            list(costs),
            100 * np.array(own),
            "o-",
            label="(8)" if count == 1 else f"{count} iterations",
        )
    axes.set(
        xscale="log", xlabel="Step (hours)", ylabel="More unserved than with 12 iterations (%)"
    )
    axes.set_xticks(list(costs), [f"{hours:g}" for hours in costs])
    axes.minorticks_off()
    axes.legend(frameon=False)
    save_figure(picture, bench.picture("values-steps.png"))


def by_network(bench: Benchmark) -> None:
    import torch
    from value_networks import KINDS, untrained

    torch.set_num_threads(1)
    trial = on_weeks(24.0, merged(CUTS[0], quick=True))
    scenario, rows = bench.size(load_task("StorageDays-v0").scenario, trial), []
    solution = solve(scenario, points=bench.size([28, 20], 4), jobs=1)
    weather = Ensemble(scenario.trace, 128, seed=1, streams=128, warm_up_years=0)
    least = rollout(scenario, solution, weather).unserved_gwh
    effort = bench.size(0.5, QUICK_EFFORT)
    for kind in ["marginal", *bench.size(KINDS, KINDS[:1])]:
        found = []
        for seed in range(bench.size(2, 1)):
            if kind == "marginal":
                policy = train(scenario, kind, seed=seed, effort=effort, jobs=1)
            else:
                mine = untrained(kind, scenario, seed)
                policy = learn_values(mine, scenario, seed=seed, effort=effort, jobs=1)
            errors = value_errors(solution, policy, samples=bench.size(20_000, 100))
            over = rollout(scenario, policy, weather).unserved_gwh / least - 1
            of_values = errors.relative.mean(), errors.of_ratios.mean(), errors.value_relative
            found.append([over, *of_values])
        rows.append(
            [kind, *(figure("{:z.1%} to {:z.1%}", min(x), max(x)) for x in np.transpose(found))]
        )
        print(rows[-1], flush=True)
    bench.table(
        "networks",
        ["network", "unserved over the optimum", "error of values", "of their ratios", "of V"],
        rows,
    )


PARTS = {
    "stores": by_stores,
    "certificate": on_the_task,
    "shipped": as_shipped,
    "steps": by_step,
    "networks": by_network,
}

if __name__ == "__main__":
    bench = Benchmark(__file__, __doc__, PARTS)
    for part in bench.start().parts:
        PARTS[part](bench)
