import json
from dataclasses import replace

import numpy as np
import pytest
from cases import markov_system, random_marginal, small_system
from optima import lattice_optimum

from tideover.envs import Fleet, Scenario
from tideover.policies import Policy
from tideover.traces import InputError, MarkovChain, Trace
from tideover.training import MarginalSettings, certify, solve, train

MOVES = np.array([[0.8, 0.2], [0.15, 0.85]])
LOSSLESS = markov_system([(24, 2, 2, 1), (6, 2, 3, 1)])
OPTIMUM = 8766 * lattice_optimum([(24, 2, 2), (6, 2, 3)], [[-3, 4]], [MOVES], 3000)
BRIEF = {"effort": 0.02}


def learned(scenario):
    return train(scenario, "marginal", effort=0.08, settings=MarginalSettings(rounds=1))


def test_it_brackets_an_independent_optimum_closely_on_any_cores():
    policy = learned(LOSSLESS)
    found = certify(LOSSLESS, policy, **BRIEF)
    assert (
        0.85 * OPTIMUM
        < found.lower_gwh_per_year
        < OPTIMUM
        < found.upper_gwh_per_year
        < 1.05 * OPTIMUM
    )
    assert (found.steered_by, found.too_few_events) == ("policy", False)
    assert found == certify(LOSSLESS, policy, jobs=1, **BRIEF)


@pytest.mark.slow
def test_stores_split_in_proportion_have_the_same_optimum():
    whole = [(0.25, 24, 2, 2), (0.75, 24, 2, 2), (0.2, 6, 2, 3), (0.3, 6, 2, 3), (0.5, 6, 2, 3)]
    split = markov_system([(share * e, share * p, share * q, 1) for share, e, p, q in whole])
    found = certify(split, learned(split), **BRIEF)
    assert (
        0.7 * OPTIMUM
        < found.lower_gwh_per_year
        < OPTIMUM
        < found.upper_gwh_per_year
        < 1.1 * OPTIMUM
    )


def test_it_agrees_with_solve_under_losses_leakage_and_a_cycle():
    chain = MarkovChain(
        [[-3, 4], [-4, 1], [-1, 5]], [MOVES, MOVES[::-1], [[1, 0], [0.3, 0.7]]], 2.0
    )
    stores = [replace(store, leakage_per_hour=0.01) for store in markov_system().fleet]
    scenario = Scenario(Fleet(stores, "deliverable"), Trace.from_chain(chain, years=4))
    solution, found = solve(scenario), certify(scenario, learned(scenario), **BRIEF)
    assert (
        0.9 * solution.lower_gwh_per_year < found.lower_gwh_per_year < solution.upper_gwh_per_year
    )
    assert (
        solution.lower_gwh_per_year < found.upper_gwh_per_year < 1.03 * solution.upper_gwh_per_year
    )


@pytest.mark.parametrize("seed", range(3))
def test_poor_values_never_give_a_false_bound(seed):
    network = random_marginal(np.random.default_rng(seed), LOSSLESS.fleet, 1 + seed)
    found = certify(LOSSLESS, network, effort=0.005, seed=seed)
    assert found.lower_gwh_per_year < OPTIMUM < found.upper_gwh_per_year


def test_nor_do_stores_too_large_to_forget_their_start():
    scenario = markov_system([(1e6, 2, 3, 1), (1e5, 0.5, 1, 1)], residuals=(-3, 1))
    truth = 8766 * (3 * 3 / 7 - 4 / 7)  # all surplus is stored, and all the rest is short
    found = certify(scenario, learned(scenario), effort=0.005)
    assert found.lower_gwh_per_year < truth < found.upper_gwh_per_year


def test_rare_shortfalls_leave_only_the_power_floor():
    scenario = markov_system([(2000, 3, 4, 1), (600, 2, 3, 1)])
    found = certify(
        scenario, random_marginal(np.random.default_rng(0), scenario.fleet, 1), effort=0.005
    )
    assert (found.too_few_events, found.lower_gwh_per_year) == (True, 0.0)
    assert "too few shortfalls" in " ".join(found.summary())


def test_any_policy_is_bounded_with_a_network_trained_to_steer():
    class SmallFirst(Policy):
        def act(self, state):
            return [0.0, -1.0]

    daily = Trace.from_chain(MarkovChain(np.array([-3, 4]) / 96, MOVES, 96.0), years=4)
    stores = [
        replace(s, output_gw=s.output_gw / 96, input_gw=s.input_gw / 96) for s in LOSSLESS.fleet
    ]
    found = certify(Scenario(Fleet(stores, "deliverable"), daily), SmallFirst, effort=0.003)
    assert found.steered_by == "marginal"
    assert found.lower_gwh_per_year < OPTIMUM / 96 < found.policy_gwh_per_year


def test_the_command(tideover, tmp_path):
    # The same energies in steps of 8 hours, of which a year has an eighth as many.
    text = f"[trace]\nstep_hours = 8\n[trace.markov]\nresidual_gw = [{-3 / 8}, {4 / 8}]\n"
    text += f"transitions = {MOVES.tolist()}\nyears = 4\n"
    for name, capacity, intake in ("large", 24, 2 / 8), ("small", 6, 3 / 8):
        text += f"[[stores]]\nname = '{name}'\ncapacity_gwh = {capacity}\ninput_gw = {intake}\n"
        text += "output_gw = 0.25\nefficiency = 1\n"
    (scenario := tmp_path / "chain.toml").write_text(text)
    file = tmp_path / "policy.safetensors"
    trained = tideover(
        "train",
        scenario,
        "--method",
        "marginal",
        "--effort",
        0.02,
        "--out",
        file,
        "--plots",
        tmp_path / "plots",
    )
    assert trained.code == 0
    assert (tmp_path / "plots" / "values.png").exists()
    found = json.loads(
        tideover("certify", scenario, "--policy", file, "--effort", 0.005, "--json").out
    )
    assert found["lower_gwh_per_year"] < OPTIMUM / 8 < found["upper_gwh_per_year"]
    assert (
        "leaves at most" in tideover("certify", scenario, "--policy", file, "--effort", 0.005).out
    )


def test_what_cannot_be_honoured_is_refused():
    with pytest.raises(InputError, match="sees the future or a forecast"):
        certify(LOSSLESS, "lookahead")
    with pytest.raises(InputError, match="Drop split"):
        certify(LOSSLESS, "grtef", split="train")
    with pytest.raises(InputError, match="effort"):
        certify(small_system(), "grtef", effort=0)
