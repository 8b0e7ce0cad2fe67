import pickle
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from tideover.envs import load_scenario
from tideover.evaluation import evaluate
from tideover.traces import Ensemble, InputError, MarkovChain, Record, Trace
from tideover.traces.ensemble import choose_weather

MOVES = [[0.8, 0.2], [0.15, 0.85]]
SAMPLE = Path(__file__).parents[2] / "samples" / "chain-v1.safetensors"
STORE = '[[stores]]\nname="a"\ncapacity_gwh=6\noutput_gw=3\ninput_gw=4\nefficiency=1\n'


def scenario_file(folder, keys):
    path = folder / "scenario.toml"
    path.write_text(f"[trace.markov]\n{keys}\n{STORE}")
    return path


def seasonal_chain():
    """Its residual spells out the season, the hour and the state."""
    values = 1000 * np.arange(4)[:, None, None] + 10 * np.arange(24)[:, None] + np.arange(2)
    moves = np.array([MOVES, [[0.5, 0.5], [0, 1]]] * 2)[:, None]
    return MarkovChain(values, moves)


def test_draws_follow_the_transitions_of_each_step_of_the_cycle():
    moves = np.array([[[0.1, 0.0, 0.9], [0.3, 0.3, 0.4], [0, 1, 0]], np.full((3, 3), 1 / 3)])
    trace = Trace.from_chain(MarkovChain([-1, -1, 2], moves), years=20)
    counts = np.zeros((2, 3, 3))
    np.add.at(counts, (np.arange(len(trace) - 1) % 2, trace.states[:-1], trace.states[1:]), 1)
    np.testing.assert_allclose(counts / counts.sum(axis=2, keepdims=True), moves, atol=0.012)
    assert not counts[moves == 0].any()
    np.testing.assert_array_equal(trace.values, np.array([-1, -1, 2])[trace.states])


@pytest.mark.parametrize("fresh", [False, True])
def test_values_keep_to_the_hour_and_the_season_for_centuries(fresh):
    trace = Trace.from_chain(seasonal_chain(), years=3 if fresh else 200)
    trace = Ensemble(trace, 200, streams=1).to_trace() if fresh else trace
    series = trace.to_series()
    np.testing.assert_array_equal(series % 1000, 10 * series.index.hour + trace.states)
    for month, season in [(2, 0), (5, 1), (8, 2), (11, 3)]:
        assert set(series[series.index.month == month] // 1000) == {season}
    assert trace.states[series.index.month == 5].all()
    assert trace.values.mean() == pytest.approx(trace.chain.mean_gw, rel=2e-3)


def test_fresh_years_are_new_and_do_not_depend_on_grouping():
    trace = Trace.from_chain(MarkovChain([-3, 4], MOVES), years=5)
    weather = choose_weather(trace, ensemble=12, streams=4)
    together = np.vstack([leg.positions() for leg in weather.legs(range(4))])
    alone = np.vstack([leg.positions() for leg in weather.legs(range(2, 3))])
    np.testing.assert_array_equal(together[:, 2:3], alone)
    assert np.abs(np.corrcoef(together.T) - np.eye(4)).max() < 0.04
    sides = [Ensemble(trace, 1, split=split).to_trace().values for split in ("train", "test")]
    assert abs(np.corrcoef(sides)[0, 1]) < 0.1
    assert choose_weather(trace, ensemble=3, streams=1024).streams == 3
    assert Ensemble(trace, 100_000).pool.size == 2
    with pytest.raises(InputError, match="Drop block_days"):
        choose_weather(trace, ensemble=3, block_days=5)


def test_states_go_with_their_values_through_splits_and_pickles():
    trace = pickle.loads(pickle.dumps(Trace.from_chain(seasonal_chain(), years=5)))
    for weather in (Record(trace, "test"), choose_weather(trace, ensemble=2, unbroken=True)):
        np.testing.assert_array_equal(weather.pool % 10, weather.states)


def test_one_store_leaves_what_its_own_small_chain_says(tmp_path):
    path = scenario_file(tmp_path, f"residual_gw=[-3, 4]\ntransitions={MOVES}\nyears=2")
    # The pair (state, level) is a chain too, whose long run gives the answer.
    moves, short = np.zeros((2, 7, 2, 7)), np.zeros((2, 7))
    for state, level in np.ndindex(2, 7):
        after = level + (-3, 4)[state]
        moves[state, level, :, np.clip(after, 0, 6)] = MOVES[state]
        short[state, level] = max(-after, 0)
    expected = np.linalg.matrix_power(moves.reshape(14, 14), 999)[0] @ short.ravel() * 8766
    result = evaluate(path, "grtef", ensemble=200).rollouts["grtef"]
    assert result.unserved_gwh_per_year == pytest.approx(expected, rel=0.01)
    env = gymnasium.make("tideover:StorageDispatch-v0", scenario=path, ensemble=3)
    assert env.reset(seed=0)[0] in env.observation_space


def test_a_saved_chain_is_a_scenario_that_can_move(tmp_path):
    chain = MarkovChain([[-3, 4], [-2, 5]], MOVES, step_hours=0.5)
    chain.save(tmp_path / "chain.safetensors")
    scenario = load_scenario(scenario_file(tmp_path, 'file="chain.safetensors"\nyears=1\nseed=4'))
    scenario.save(tmp_path / "elsewhere" / "copy.toml")
    copy = load_scenario(tmp_path / "elsewhere" / "copy.toml").trace
    np.testing.assert_array_equal(copy.values, Trace.from_chain(chain, 1, 4).values)


def test_the_first_format_still_opens():
    assert MarkovChain.load(SAMPLE).fingerprint == seasonal_chain().fingerprint


@pytest.mark.parametrize(
    ("values", "moves", "words"),
    [
        ([-3, 4], [[0.8, 0.1], [0.15, 0.85]], "transitions[0] (counting from 0) sums to 0.9"),
        ([-3, 4], [[0.8, 0.15], [0.2, 0.85]], "swap rows and columns"),
        ([-3, 4], [[1.2, -0.2], [0.5, 0.5]], "must lie from 0 to 1"),
        ([-3, 4, 5], MOVES, "Give 3 row(s) of 3"),
        ([-3, 4], [[1], [0.5, 0.5]], "rows of equal length"),
        ([], [], "one value for each state"),
        ("[nan, 1]", MOVES, "residual_gw[0] (counting from 0) is nan"),
        ([[-3, 4]] * 3, [MOVES] * 2, "3 steps in its cycle, and transitions has 2"),
        ([-3, 0, 4], [[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]], "2 closed classes"),
        ([[-3, 4], [1, 2]], [[0, 1], [1, 0]], "2 closed classes"),
    ],
)
def test_a_wrong_chain_is_named(tmp_path, values, moves, words):
    path = scenario_file(tmp_path, f"residual_gw={values}\ntransitions={moves}")
    with pytest.raises(InputError, match=r"scenario.toml: \[trace.markov\].*" + re.escape(words)):
        load_scenario(path)


def test_a_chain_needs_both_tables_or_a_file(tmp_path):
    with pytest.raises(InputError, match="either residual_gw and transitions, or the file"):
        load_scenario(scenario_file(tmp_path, "residual_gw=[1]"))


def test_a_damaged_file_names_the_command_that_makes_one(tmp_path):
    (tmp_path / "cut.safetensors").write_bytes(SAMPLE.read_bytes()[:-8])
    with pytest.raises(InputError, match=r"is damaged.*`tideover trace fit-chain`"):
        MarkovChain.load(tmp_path / "cut.safetensors")


def test_a_version_2_file_keeps_its_regions():
    chain = MarkovChain.load(SAMPLE.with_stem("chain-v2"))
    tables = {name: table.ravel().tolist() for name, table in chain.regions.items()}
    assert tables == {"north": [-3, 4], "south": [2, -1], "junction": [0, 0]}
    assert (chain.residual_gw.ravel().tolist(), chain.step_hours) == ([-1, 3], 3)
