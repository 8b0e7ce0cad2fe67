"""A user's network learns by `marginal`'s loop, on any system."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from cases import markov_system
from networks import Around
from numpy.testing import assert_allclose, assert_equal
from torch import nn
from value_networks import InputConvex, Monotone

from tideover.envs import Generator, StorageDispatchEnv
from tideover.evaluation import rollout
from tideover.evaluation.simulation.rollouts import objective_per_year
from tideover.policies import TrainedPolicy, ValueModule
from tideover.traces import Ensemble, InputError, MarkovChain, Trace
from tideover.training import MarginalSettings, RunSampler, learn_values

ALONE = markov_system([(24, 2, 2, 1), (6, 2, 3, 1)])
GAS = ALONE.with_generators([Generator("gas", 1, 1000)], 10_000)
BRIEF = {"effort": 0.006, "settings": MarginalSettings(rounds=3)}


def everything(chain=None, outages=0.3):
    """In steps of three hours, so that GW and GWh differ."""
    trace = Trace.from_chain(chain or MarkovChain([-4, 3], [[0.8, 0.2], [0.3, 0.7]], 3), years=8)
    lake = replace(ALONE.fleet.stores[0], inflow_gw=1.5, leakage_per_hour=0.001)
    system = ALONE.with_trace(trace).with_fleet(
        ALONE.fleet.with_stores([lake, ALONE.fleet.stores[1]])
    )
    gas = Generator("gas", 1, 1000, units=3, forced_outage_rate=outages, repair_hours=9)
    return system.with_generators([gas], 10_000).with_forecast("perfect:30")


def width(scenario):
    return StorageDispatchEnv(scenario).observation_space.shape[0]


def weights(policy):
    return nn.utils.parameters_to_vector(policy.network.parameters()).detach().numpy()


def test_beside_a_generator_it_nears_the_independent_least_cost():
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(width(GAS), 24), nn.SiLU(), nn.Linear(24, 2))
    mine = learn_values(network, GAS, effort=0.1, settings=MarginalSettings(1, learning_rate=0.01))
    weather = Ensemble(GAS.trace, 1024, streams=16, warm_up_years=0)
    cost = objective_per_year(GAS.fleet, mine, weather)[0] * GAS.fleet.lost_load_per_gwh
    assert cost == pytest.approx(9.18801e9, rel=0.02)


def test_neither_the_cores_nor_a_stop_change_the_result(tmp_path):
    system, file, rounds = everything(), tmp_path / "checkpoint", []

    def learned(first_weights=0, **given):
        torch.manual_seed(first_weights)
        return learn_values(InputConvex(2, width(system), 8), system, **given, **BRIEF)

    whole = learned(jobs=2, callback=rounds.append)
    stopped = learned(jobs=1, checkpoint=file, callback=lambda _: False)
    assert [(done.number, done.steps // rounds[0].steps) for done in rounds] == [
        (1, 1),
        (2, 2),
        (3, 3),
    ]
    assert_equal(weights(stopped), weights(rounds[0].policy))
    assert not np.array_equal(weights(stopped), weights(whole))
    for first_weights in (1, 2):  # the second finds it finished
        resumed = learned(first_weights, jobs=1, checkpoint=file)
        assert_equal(weights(resumed), weights(whole))
        assert resumed.provenance["history"] == whole.provenance["history"]
    with pytest.raises(InputError, match="checkpoint"):
        learn_values(Monotone(2, width(system), 8), system, checkpoint=file, **BRIEF)

    whole.save(saved := tmp_path / "mine.safetensors", system)
    assert TrainedPolicy.load(saved).provenance["history"] == whole.provenance["history"]
    short = system.with_trace(system.trace.sliced(0, 50))
    assert rollout(short, whole.network).final_gwh == pytest.approx(rollout(short, saved).final_gwh)
    with pytest.raises(InputError, match="needs a forecast of 30 hours"):
        rollout(short.with_forecast("none"), whole.network)


def test_a_network_with_no_inputs_for_the_forecast_learns_without_it():
    system = ALONE.with_forecast("perfect:30")
    assert learn_values(nn.Linear(9, 2), system, effort=0.001).forecast_hours is None
    sampled = RunSampler(system).sample(lambda seen: seen @ np.ones((9, 2)), 2, 2)
    assert sampled.observations.shape[-1] == 9
    with pytest.raises(InputError, match=r"must take \(batch, 12\)"):
        learn_values(nn.Linear(9, 2), ALONE, forecast="perfect:30")


def test_a_network_that_cannot_be_traced_learns_as_one_that_can():
    def learned(function):
        torch.manual_seed(0)
        return weights(learn_values(Around(function), ALONE, effort=0.001))

    with pytest.warns(UserWarning, match="cannot be traced"):
        asked = learned(lambda x: x.tanh() if x.isfinite().all() else x)
    torch.manual_seed(0)
    moved = np.linalg.norm(asked - weights(ValueModule(Around(torch.tanh), "log_values")))
    # The optimiser's eigenbasis magnifies rounding.
    assert np.linalg.norm(asked - learned(torch.tanh)) < 0.3 * moved


@pytest.mark.parametrize("system", [ALONE, everything()], ids=["alone", "everything"])
def test_compiled_runs_are_those_of_any_function(system):
    torch.manual_seed(0)
    network = Monotone(2, width(system))
    forms = (
        ValueModule(network, "log_values"),
        lambda seen: network(torch.tensor(seen)).detach().numpy(),
    )
    compiled, asked = (RunSampler(system).sample(values, 16, 8, 1) for values in forms)
    for name in ("observations", "log_values", "step_observations", "prices", "costs"):
        assert_allclose(getattr(compiled, name), getattr(asked, name), atol=1e-4, err_msg=name)
    assert_allclose(compiled.targets(), asked.targets(), atol=1e-4)
    assert (compiled.prices[compiled.steps.unserved > 0] == 1).all()
    assert (compiled.prices[compiled.steps.spilled > 0] == 0).all()
    assert ((compiled.prices > 0) & (compiled.prices < 1)).any()


def test_a_run_observes_what_the_env_does():
    system = everything(MarkovChain([-4, 3], [[0, 1], [1, 0]], 3), outages=0)
    runs = RunSampler(system).sample(lambda seen: 0 * seen[:, :2] - 1, 16, 4, 3)
    assert_equal(runs.step_observations[2::3], runs.observations)
    env = StorageDispatchEnv(system)
    names, own = env.observation_names, runs.step_observations
    compared = [
        k for k, name in enumerate(names) if name[:4] not in ("leve", "mean", "day_", "year")
    ]
    matching = np.flatnonzero(own[1, :, 2] == env.reset()[0][2])  # in the same state of the chain
    assert len(matching)
    for run in matching:
        before = runs.steps.levels[0, run] * runs._limits.retention
        seen = env.reset(options={"levels_gwh": before})[0]
        assert_allclose(own[1, run, compared], seen[compared], atol=1e-6)
