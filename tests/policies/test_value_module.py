"""A user's value network acts as its definition does, on any system, and in its file."""

import random
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from cases import markov_system
from networks import Around
from numpy.testing import assert_allclose, assert_equal
from torch import nn
from value_networks import InputConvex, Monotone

from tideover.envs import Generator, StorageDispatchEnv, load_task
from tideover.evaluation import outlook, policy_for, rollout, score
from tideover.policies import TrainedPolicy, ValueModule, ValuePolicy
from tideover.policies.interface import program_of
from tideover.traces import InputError

DAYS = "StorageDays-v0"
SAMPLE = Path(__file__).parents[1] / "samples" / "policy-v1-value-graph.safetensors"
WHOLE = markov_system()
ALONE = WHOLE.with_trace(WHOLE.trace.values[:60] + np.sin(np.arange(60)))
LAKE = replace(ALONE.fleet.stores[0], inflow_gw=1.5)
SUPPLIED = ALONE.with_fleet(ALONE.fleet.with_stores([LAKE, ALONE.fleet.stores[1]])).with_generators(
    [Generator("gas", 1, 1000, units=3, forced_outage_rate=0.3, repair_hours=5)], 10_000
)
SYSTEMS = {"alone": ALONE, "everything": SUPPLIED.with_forecast("perfect:30")}
KINDS = {"value": InputConvex, "log_values": Monotone}


def new(gives, scenario=ALONE):
    torch.manual_seed(0)
    return KINDS[gives](2, StorageDispatchEnv(scenario).observation_space.shape[0])


def levels(scenario, policy):
    return rollout(scenario, policy, record=True).trajectory.filter(like="level")


def definition(network, gives, capacity):
    class Definition(ValuePolicy):
        def log_values(self, state):
            seen = torch.tensor(state.observation()[None], requires_grad=True)
            if gives == "log_values":
                return network(seen)[0].detach().numpy()
            slopes = torch.autograd.grad(network(seen).sum(), seen)[0][0, :2].numpy()
            return np.arcsinh(slopes * capacity.sum() / capacity / 2e-4) + np.log(1e-4)

    return Definition()


@pytest.mark.parametrize("gives", KINDS)
@pytest.mark.parametrize("scenario", SYSTEMS.values(), ids=SYSTEMS)
def test_it_and_its_file_act_as_its_definition_with_the_stores_in_any_order(
    scenario, gives, tmp_path
):
    network, fleet = new(gives, scenario), scenario.fleet
    mine, file = ValueModule(network, gives), tmp_path / "mine.safetensors"
    wanted = levels(scenario, definition(network, gives, fleet.deliverable_gwh))
    assert wanted.std().min() > 0.5
    mine.save(file, scenario)
    turned = scenario.with_fleet(fleet.with_stores(fleet.stores[::-1]))
    for system, policy in [(scenario, mine), (scenario, file), (turned, file)]:
        assert_allclose(levels(system, policy)[wanted.columns], wanted, atol=1e-5)
    loaded, env = TrainedPolicy.load(file), StorageDispatchEnv(scenario, action="rates")
    assert program_of(loaded, fleet)
    env.reset(seed=0)
    for _ in range(5):
        assert_allclose(loaded.action_for(env), action := mine.action_for(env), atol=1e-5)
        env.step(action)


def test_a_file_is_refused_where_it_would_observe_something_else(tmp_path):
    system = SYSTEMS["everything"]
    ValueModule(new("value", system), "value").save(file := tmp_path / "p.safetensors", system)
    with pytest.raises(InputError, match="needs a forecast of 30 hours"):
        rollout(system.with_forecast("perfect:24"), file)
    with pytest.raises(InputError, match="other generators or inflow"):
        rollout(ALONE, TrainedPolicy.load(file).rule, forecast="perfect:30")


def test_a_network_with_no_inputs_for_a_forecast_runs_without_it():
    mine = ValueModule(new("value"), "value")
    assert_equal(*(levels(ALONE.with_forecast(f), mine).to_numpy() for f in ("none", "perfect:30")))


@pytest.mark.slow
def test_a_tasks_file_scores_the_same_with_neither_its_class_nor_torch(tmp_path):
    mine = ValueModule(new("value", load_task(DAYS).scenario), gives="value")
    mine.save(file := tmp_path / "mine.safetensors", DAYS)
    script = (
        "import sys; sys.modules['torch'] = None\n"
        "from tideover.evaluation import score\n"
        f"print(score({DAYS!r}, {str(file)!r}, effort=0.01).score)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(done.stdout) == score(DAYS, mine, effort=0.01).score


def test_a_version_1_file_opens():
    mine = ValueModule(new("value"), "value")
    assert_allclose(levels(ALONE, SAMPLE), levels(ALONE, mine), atol=1e-5)


def test_an_outlook_gives_its_values_as_prices(tmp_path):
    mine = ValueModule(new("log_values"), "log_values")
    mine.save(file := tmp_path / "mine.safetensors", WHOLE)
    given = {"date": "2031-01-05", "until": "2031-01-08", "residual_gw": -3, "seasons": 2}
    own, saved = (outlook(WHOLE, policy=p, **given).to_dict()["now"] for p in (mine, file))
    for name, store in own["stores"].items():
        assert store["marginal_value"] == pytest.approx(saved["stores"][name]["marginal_value"])
        assert 0 < store["marginal_value"] < 1


CALLS = []


def counting(x):
    CALLS.append(1)
    return x if len(CALLS) < 10_000 else -x


UNTRACEABLE = {
    "plain numbers, as `if`": lambda x: x if x.sum() > 0 else -x,
    r"and `\.numpy\(\)`": lambda x: torch.tensor(np.tanh(x.detach().numpy())),
    "draws random numbers": lambda x: x + 0 * torch.rand(1),
    "a random generator": lambda x: x * (random.random() < 2),
    "a variable outside it": counting,
    "mixes the rows": lambda x: x - x.mean(dim=0),
    r"aten\.sort": lambda x: x.sort().values,
    "by a mask": lambda x: x.clone().index_put_((x > 0,), torch.tensor(1.0)),
}


@pytest.mark.parametrize("reason", UNTRACEABLE)
def test_what_cannot_be_traced_is_asked_and_the_user_is_told_why(reason, tmp_path):
    network, short = Around(UNTRACEABLE[reason]), ALONE.with_trace(ALONE.trace.values[:10])
    with pytest.warns(UserWarning, match=f"Around cannot be traced, because .*{reason}"):
        found = levels(short, ValueModule(network, "log_values"))
    assert_allclose(found, levels(short, definition(network, "log_values", None)), atol=1e-5)
    with pytest.raises(InputError, match=f"cannot be saved .*{reason}"):
        ValueModule(network, "log_values").save(tmp_path / "no.safetensors", short)


def test_a_subclass_with_values_of_its_own_is_asked():
    class Flat(ValueModule):
        def log_values(self, state):
            return 0 * state.levels

    with pytest.warns(UserWarning, match="`log_values` was replaced"):
        assert program_of(Flat(new("value"), "value"), ALONE.fleet) is None


@pytest.mark.parametrize("function", [lambda x: (x - 100).log(), lambda x: (x * np.nan).relu()])
def test_a_compiled_network_that_is_not_finite_is_refused(function):
    with pytest.raises(InputError, match="NaN or infinity"):
        rollout(ALONE, ValueModule(Around(function), "log_values"))


@pytest.mark.parametrize(
    ("network", "gives", "message"),
    [
        (nn.Linear(9, 2), None, "Unknown gives"),
        (np.tanh, "value", "takes a torch module"),
        (nn.Linear(4, 2), "log_values", r"must take \(batch, 9\)"),
        (nn.Linear(9, 2), "value", "one number, V, for each row"),
        (nn.Linear(9, 1), "log_values", r"must give \(batch, 2\)"),
        (Around(torch.detach, 1), "value", "no slope"),
    ],
)
def test_a_mistake_is_explained(network, gives, message):
    with pytest.raises(InputError, match=message):
        rollout(ALONE, ValueModule(network, gives))


def test_a_value_network_that_is_taken_for_an_agent_is_warned_of():
    task = load_task(DAYS).scenario
    short = task.with_trace(task.trace.values[:20])
    with pytest.warns(UserWarning, match="merit orders, .* outside the action space.*ValueModule"):
        rollout(short, policy_for(DAYS, new("log_values")))
    with pytest.raises(InputError, match=r"whole.*give ValueModule"):
        rollout(short, policy_for(DAYS, new("value")))


@pytest.mark.parametrize("as_function", [False, True])
def test_rates_in_gw_and_shares_are_told_apart(as_function):
    task = load_task(DAYS).scenario
    short = task.with_trace(task.trace.values[:300])

    def agent(declared, size):
        torch.manual_seed(0)
        module = nn.Sequential(nn.Linear(9, 2), nn.Tanh(), nn.Linear(2, 2, bias=False))
        module[2].weight.data = size * torch.eye(2)
        made = (lambda seen: module(torch.from_numpy(seen))) if as_function else module
        made.tideover_action = declared
        return policy_for(DAYS, made)

    with pytest.warns(UserWarning, match='read as rates in GW.*"shares"'):
        rollout(short, agent("rates", 1))
    with pytest.warns(UserWarning, match='read as rates as shares.*"rates"'):
        rollout(short, agent("shares", 9))
    with warnings.catch_warnings(action="error"):
        rollout(short, agent("rates", 9))
        found = levels(short, shares := agent("shares", 1))
    env = StorageDispatchEnv(short, action="rates")
    seen = env.reset()[0]
    for wanted in found.to_numpy()[:30]:
        seen = env.step(shares._ask_from(seen[None])[0])[0]
        assert_allclose(env.state.levels, wanted, atol=1e-3)
