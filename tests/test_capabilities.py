"""Every cell of the table of capabilities: it works, or it refuses by name."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from tideover import training
from tideover.envs import Cost, Fleet, Generator, Line, Scenario, Store, functional, make_task
from tideover.envs.model.capabilities import KINDS, TABLE, takes
from tideover.envs.model.observations import forecast_spans, observation_names
from tideover.evaluation import (
    credit,
    evaluate,
    foresight_bound,
    outlook,
    policy_for,
    regret,
    rollout,
)
from tideover.fileio.checkpoints import CheckpointFile
from tideover.policies import Learned, ModelPolicy, Policy, ValueModule, compiled_policy
from tideover.policies.registry import POLICY_NAMES
from tideover.sizing import size, study
from tideover.traces import InputError, MarkovChain, Trace
from tideover.training import StorageVecEnv, TorchPolicy, train
from tideover.training.trainer import METHODS

PAGE = Path(__file__).parents[1] / "docs" / "capabilities.md"
ENV, FORECAST = "tideover:StorageDispatch-v0", "perfect:48"
ROWS = {name: row for rows in TABLE.values() for row in rows for name in row.names}

MARKOV = Trace.from_chain(MarkovChain([-2, 3], [[0.5, 0.5], [0.4, 0.6]], 24), years=8)
RECORD = Trace(MARKOV.values, MARKOV.start, 24)
RAIN = {"rain": 0.2 + 0.1 * np.sin(np.arange(len(MARKOV)))}
LONG = Store("long", 600, 2, 2, 0.6, cost=Cost(capacity_per_kwh_year=0.1, output_per_kw_year=40))
SHORT = Store("short", 100, 2, 2, 0.9, cost=Cost(capacity_per_kwh_year=1, output_per_kw_year=10))
GAS = Generator("gas", 0.5, 900, forced_outage_rate=0.1, repair_hours=48)


def system(trace, forecast=None, **inflow):
    """All have two stores, and one generator or none, so that few kernels are compiled."""
    fleet = Fleet([replace(LONG, **inflow), SHORT])
    scenario = Scenario(fleet, trace, "tiny", 200).with_forecast(forecast)
    if "minimum_output_gw" in inflow:
        stores = fleet.stores[0], replace(SHORT, marginal_cost_per_mwh=20)
        plant = Fleet(stores, generators=[replace(GAS, minimum_gw=0.1)], lost_load_per_mwh=1e4)
        return scenario.with_fleet(plant)
    return scenario.with_generators([GAS], 1e4) if inflow else scenario


def two_regions():
    chain = MarkovChain({"north": [-1.5, 1], "south": [-0.5, 2]}, MARKOV.chain.transitions, 24)
    stores = replace(LONG, region="north"), replace(SHORT, region="south")
    line = Line("north", "south", 1, forced_outage_rate=0.1, repair_hours=48)
    fleet = Fleet(stores, regions=list(chain.regions), lines=[line])
    return Scenario(fleet, Trace.from_chain(chain, years=8), "tiny", 200)


SYSTEMS = {
    "stores": system(MARKOV),
    "supply": system(MARKOV, inflow_gw=0.2),
    "series": system(RECORD.with_series(RAIN), inflow="rain"),
    "dry": system(MARKOV, inflow_gw=0.2, minimum_output_gw=0.3),
    "markov series": system(MARKOV.with_series(RAIN), inflow="rain"),
    "regions": two_regions(),
    "forecast": system(MARKOV, FORECAST),
    "record": system(RECORD),
}


class Asked(Policy):
    batched = True

    def act(self, state):
        return -state.levels / state.fleet.deliverable_gwh


@compiled_policy
def compiled(state, log_values):
    log_values[0] = -state.levels[0] / state.deliverable_gwh[0]


def network_for(scenario):
    names = forecast_spans(scenario.forecast.steps(24), 24) if scenario.forecast else ()
    return torch.nn.Linear(len(observation_names(scenario.fleet, "full", names)), 2)


def run_policy(name, scenario):
    scenario = scenario.with_trace(scenario.trace.sliced(0, 30 if "exact" in name else 400))
    if name.startswith("lookahead"):
        scenario = scenario.with_forecast(FORECAST)
    policy = {"Policy": Asked, "compiled_policy": compiled}.get(name, name)
    if name == "ModelPolicy":
        policy = ModelPolicy(PPO("MlpPolicy", StorageVecEnv(1, scenario, episode_hours=48)))
    elif name == "TorchPolicy":
        policy = TorchPolicy(torch.nn.Linear(9, 2))
    elif name == "ValueModule":
        policy = ValueModule(network_for(scenario), "log_values")
    elif name.startswith("learned") and takes(name, scenario):  # none is shipped for this fleet
        policy = Learned.start(scenario.fleet)
    assert np.isfinite(rollout(scenario, policy).unserved_gwh)


BRIEFLY = {
    "marginal": [training.MarginalSettings(1, 1)],
    "exponential": [],
    "evolve": [training.EvolutionSettings(1, 1, 2, 16)],
    "value": [training.ValueSettings(1, 2, 1, 8, 96, 1, 8)],
    "ppo": [training.PPOSettings(1, 1)],
    "sac": [training.SACSettings(1, 1)],
}


def run_method(method, scenario):
    settings = list(BRIEFLY[method])
    if method != "marginal":
        settings.append(training.TuningSettings(1, 2, 1))
    if scenario.forecast and method in ("value", "ppo", "sac"):
        settings += BRIEFLY["evolve"]
    trained = train(scenario, method, effort=0.001, jobs=1, settings=settings)
    assert np.isfinite(trained.provenance["validation_gwh_per_year"])
    assert bool(trained.forecast_hours) == bool(scenario.forecast and not ROWS[method].ignores)


def sweep(scenario):
    scenario.save("tiny.toml")
    Path("sweep.toml").write_text('scenarios = ["tiny.toml"]\npolicies = ["hybrid"]')
    training.sweep("sweep.toml", "out", jobs=1)


def begin_study(scenario):
    """A whole study takes minutes, so this one is stopped as it saves its first step."""
    with patch.object(CheckpointFile, "save", side_effect=StopIteration), suppress(StopIteration):
        study(scenario, out="study", effort=0.001, jobs=1)


@cache
def solved(scenario):
    return training.solve(scenario, points=[5, 3], effort=0.001, jobs=1)


def briefly_scored(scenario):
    task = make_task(scenario)
    return replace(task, scoring=task.scoring._replace(warm_up_years=0, years=1, streams=128))


def by_reference(tool, scenario):
    brief = partial(train, effort=0.001, settings=BRIEFLY["marginal"])
    with patch("tideover.training.references.train", brief):
        found = tool(make_task(scenario), "exponential", jobs=1)
    assert found.approximate != takes("optimum", scenario)


def step(scenario, **settings):
    env = gymnasium.make_vec(ENV, 2, scenario=scenario, episode_hours=48, **settings)
    env.reset(seed=0)
    assert np.isfinite(env.step(np.zeros((2, 2), np.float32))[1]).all()
    return env


def step_in_jax(scenario):
    import jax

    env, params = functional.make(scenario=scenario, episode_hours=48)
    state = env.reset(jax.random.key(0), params)[1]
    assert np.isfinite(env.step(jax.random.key(1), state, np.zeros(2), params)[2])


USES = {
    **{name: partial(run_policy, name) for row in TABLE["policies"] for name in row.names},
    **{method: partial(run_method, method) for method in METHODS},
    "threshold": lambda s: rollout(s, policy_for(briefly_scored(s), "threshold")),
    "learn_values": lambda s: training.learn_values(network_for(s), s, effort=0.001),
    "RunSampler": lambda s: training.RunSampler(s).sample(lambda seen: -seen[:, :2], 2, 2),
    "evaluate": lambda s: evaluate(s, "hybrid", jobs=1),
    "ensemble": lambda s: evaluate(s, "hybrid", ensemble=4, jobs=1),
    "sweep": sweep,
    "credit": lambda s: credit(s, "short", "hybrid", jobs=1),
    "size": lambda s: size(s, "exponential", effort=0.001, jobs=1),
    "foresight_bound": lambda s: foresight_bound(s.with_trace(s.trace.sliced(0, 30)), jobs=1),
    "outlook": lambda s: outlook(s, date="2026-11-01", policy="hybrid", seasons=16, jobs=1),
    "make_task": make_task,
    "solve": solved,
    "certify": lambda s: training.certify(s, "hybrid", effort=0.001, jobs=1),
    "optimum": lambda s: policy_for(make_task(s), "optimum"),
    "regret": partial(by_reference, partial(regret, effort=0.01)),
    "value_errors": partial(by_reference, partial(training.value_errors, samples=100)),
    "plot_true_values": lambda s: training.plot_true_values(solved(s)),
    "study": begin_study,
    "StorageDispatch-v0": step,
    "JAX": step_in_jax,
    "render_mode": lambda s: step(s, render_mode="rgb_array").render(),
    "fleets": lambda s: step(s, fleets=[s.fleet, s.fleet]),
    'observation="fleet"': partial(step, observation="fleet"),
    "Fleet.limits": lambda s: s.fleet.limits(),
}
# What a refusal calls each, if not by its name. Some are refused on the way, by what they need.
CALLED = {
    "make_task": "A task",
    "threshold": "A task",
    "optimum": "The solver|A task",
    "regret": "A task",
    "value_errors": "A task",
    "plot_true_values": "solve",
    "render_mode": "Rendering",
    "fleets": "A list of fleets",
    'observation="fleet"': 'observation.*"fleet"',
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tideover.policies.interface.UnfamiliarFleetWarning")
@pytest.mark.parametrize("kind", SYSTEMS)
@pytest.mark.parametrize("name", ROWS)
def test_it_works_or_refuses_by_name(name, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if takes(name, SYSTEMS[kind]):
        USES[name](SYSTEMS[kind])
        return
    called = CALLED.get(name, re.escape(name))
    with pytest.raises(InputError, match=rf"({called}).*(Use|Give) .*docs/capabilities\.md"):
        USES[name](SYSTEMS[kind])


def test_the_table_has_every_policy_method_and_kind():
    assert {*POLICY_NAMES, *METHODS} <= ROWS.keys() == USES.keys()
    assert list(SYSTEMS) == ["stores", *KINDS]
    assert all(kind.parts(SYSTEMS[name]) for name, kind in KINDS.items())
    assert not any(kind.parts(SYSTEMS["stores"]) for kind in KINDS.values())


def cell(row, kind):
    if not takes(row.names[0], SYSTEMS[kind]):
        return "no"
    return "ignored" if kind in row.ignores else "yes"


def test_the_manual_prints_the_table():
    for group, rows in TABLE.items():
        lines = [[group, *(kind.heading for kind in KINDS.values())], ["---"] * (1 + len(KINDS))]
        for row in rows:
            names = ", ".join(f"`{name}`" for name in row.names)
            lines.append([names, *(cell(row, kind) for kind in KINDS)])
        table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        assert f"\n{table}\n" in PAGE.read_text("utf-8"), f"The page should have:\n{table}"


@pytest.mark.parametrize(("kind", "method"), [("stores", "evolve"), ("supply", "marginal")])
def test_the_default_method_gives_way_only_where_it_would_refuse(kind, method, tideover, tmp_path):
    SYSTEMS[kind].save(file := tmp_path / "tiny.toml")
    stop = {"effort": 0.001, "jobs": 1, "callback": lambda _: False}
    assert train(SYSTEMS[kind], **stop).provenance["method"] == method
    words = "train", file, "--out", tmp_path / "p.safetensors", "--effort", 0.001, "--json"
    outcome = tideover(*words)
    assert f'"method": "{method}"' in outcome.out
    assert outcome.err.count("--method marginal") == (method == "evolve")
    named = tideover(*words, "--method", "evolve")
    refused = method != "evolve"
    assert (named.code, "--method marginal" in named.err) == (2 if refused else 0, refused)
