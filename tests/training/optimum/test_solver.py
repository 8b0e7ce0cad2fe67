import json
import re
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from optima import lattice_optimum, tree_optimum

from tideover.compute.workers import SERIAL
from tideover.envs import Fleet, Scenario, Store
from tideover.envs.model.physics import dispatch
from tideover.evaluation import evaluate, rollout
from tideover.policies import get_policy
from tideover.policies.values.solved.cost_to_go import CostToGo
from tideover.traces import InputError, MarkovChain, Trace
from tideover.training import Solution, plot_true_values, solve
from tideover.training.optimum import problem, refinement
from tideover.training.optimum.bounds import Simulation
from tideover.training.optimum.problem import make_axes

MOVES = np.array([[0.8, 0.2], [0.15, 0.85]])
CHAIN = MarkovChain([-3, 4], MOVES)
LOSSLESS, LOSSY = [(24, 2, 2, 1), (6, 2, 3, 1)], [(24, 2, 3, 0.5), (6, 2, 3, 1)]
SAMPLE = Path(__file__).parents[2] / "samples" / "policy-v1-solved.safetensors"


def scenario(stores=LOSSY, chain=CHAIN, years=1, **more):
    fleet = [Store(f"s{i}", *sizes, **more) for i, sizes in enumerate(stores)]
    return Scenario(Fleet(fleet, "deliverable"), Trace.from_chain(chain, years))


def bounds(solution):
    return solution.lower_gwh_per_year, solution.upper_gwh_per_year


@pytest.fixture(scope="module")
def solution():
    return solve(scenario(), gap=0.002)


def test_the_bounds_hold_the_independent_figures(solution):
    lower, upper = bounds(solve(scenario(LOSSLESS)))
    assert lower <= 2500.306 <= upper <= 1.02 * lower
    lower, upper = bounds(solution)
    assert lower <= 3171.44 <= upper <= 1.002 * lower


def test_a_cycle_a_hidden_regime_and_three_stores_match_a_lattice():
    stores = [(9, 1, 1), (4, 2, 1), (2, 1, 2)]
    values = [[-3, 2, -3, 2], [-1, 4, -1, 4], [-4, 1, -4, 1]]
    calm, windy = [[0.8, 0.2], [0.5, 0.5]], [[0.3, 0.7], [0.1, 0.9]]
    regimes = np.block(
        [[np.multiply(calm, 0.95), np.eye(2) * 0.05], [np.eye(2) * 0.03, np.multiply(windy, 0.97)]]
    )
    moves = [regimes, regimes @ regimes, regimes]
    exact = lattice_optimum(stores, values, moves, 150) * 8766
    lower, upper = bounds(solve(scenario([(*s, 1) for s in stores], MarkovChain(values, moves))))
    assert lower <= exact <= upper <= 1.02 * lower


def test_seasons_with_transitions_of_their_own_match_a_lattice():
    moves = np.array([MOVES, [[0.5, 0.5], [0.1, 0.9]], [[0.9, 0.1], [0.3, 0.7]]])
    values = np.array([[-3, 4], [-2, 4], [-3, 3]])
    # Steps of 24 hours make a year short, and powers of 1/24 keep the flows whole.
    chain = MarkovChain(values[:, None] / 24, moves[:, None], step_hours=24)
    stores = [(24, 2, 2), (6, 2, 3)]
    season = np.arange(1461) * 12 // 1461 % 3
    exact = lattice_optimum(stores, values[season], moves[season], 2) * 365.25
    lower, upper = bounds(solve(scenario([(e, p / 24, q / 24, 1) for e, p, q in stores], chain)))
    assert lower <= exact <= upper <= 1.02 * lower


@pytest.mark.parametrize("room", [3e7, 1])
def test_a_long_cycle_matches_a_lattice_whether_it_is_kept_whole_or_in_snapshots(monkeypatch, room):
    monkeypatch.setattr(problem, "_COSTS_WANTED", room)
    monkeypatch.setattr(problem, "_FEWEST_SNAPSHOTS", (12,))
    swing = np.rint(np.sin(np.arange(720) * 2 * np.pi / 720) + np.arange(720) % 2).astype(int)
    values = swing[:, None] + [-3, 3]
    exact = lattice_optimum([store[:3] for store in LOSSLESS], values, [MOVES] * 720, 2) * 8766
    solved = solve(scenario(LOSSLESS, MarkovChain(values, MOVES)), points=[9, 7], effort=0.01)
    assert solved.rule.costs.timetable.snapshots == (12 if room == 1 else 1)
    assert solved.lower_gwh_per_year <= exact <= solved.upper_gwh_per_year


def test_snapshots_fall_on_the_seasons_and_give_way_only_to_memory():
    chain = MarkovChain(np.tile([-3.0, 4.0], (12, 24, 1)), MOVES)
    sized = problem.Problem.of(scenario().fleet, chain)
    counts = [sized.snapshots([n, n]) for n in (10, 95, 400)]
    assert counts == [96, 60, 48]
    fitted = [sized.fitted_into(gb, [400, 400]).snapshots([400, 400]) for gb in (16, 8, 4)]
    assert fitted == [48, 24, 12]


def test_refining_ends_when_it_gains_nothing(monkeypatch):
    monkeypatch.setattr(refinement, "_STALLED", 0.01)
    solved = solve(scenario(), gap=1e-5, effort=0.01)
    assert solved.to_dict()["stopped_by"] == "stall"
    assert "did not narrow" in solved.summary()[-1]


def test_asking_for_too_narrow_a_gap_ends_on_a_stable_grid(monkeypatch):
    monkeypatch.setattr(refinement, "_STALLED", np.inf)
    solved = solve(scenario([(4, 2, 3, 0.5), (3, 2, 3, 1)]), gap=1e-9, effort=0.02)
    lower, upper = bounds(solved)
    assert solved.to_dict()["stopped_by"] == "finest"
    assert upper <= 1.001 * lower


def test_costs_match_a_programme_over_a_scenario_tree():
    fleet = scenario([(9, 2, 3, 0.5), (4, 2.5, 3, 0.9)], leakage_per_hour=0.02).fleet
    limits = fleet.limits()
    axes = make_axes(limits, [90, 60])
    stepper = refinement.Iteration(problem.Problem.of(fleet, CHAIN), axes, None, 1)
    costs = stepper.run(np.zeros((2, stepper.points)), 1, 1, lambda _: None)[0]
    for _ in range(6):
        costs = stepper.run(costs, 1, 1, lambda _: None)[0]
    for state, i, j in [(0, 0, 0), (0, 40, 20), (1, 10, 50), (0, 89, 59), (0, 70, 3)]:
        exact = tree_optimum(limits, [-3, 4], MOVES, state, [axes[0][i], axes[1][j]], 7)
        assert costs[state, i * 60 + j] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("damage", ["doubled", "halved", "another fleet's", "states swapped"])
def test_a_wrong_cost_to_go_widens_the_bounds_but_never_breaks_them(solution, damage):
    lossless = scenario(LOSSLESS)
    good = (solution if "fleet" in damage else solve(lossless)).rule.costs
    scale = {"doubled": 2, "halved": 0.5}.get(damage, 1)
    costs = good.costs[:, ::-1] if "swapped" in damage else good.costs * scale
    wrong = CostToGo(CHAIN, good.axes, costs, 1)
    simulation = Simulation(wrong, problem.Problem.of(lossless.fleet, CHAIN), 0, SERIAL)
    simulation.warm_up(1000)
    simulation.run(20_000)
    low, high = simulation.sides()
    assert low.mean + low.margin < 2500.306 < high.mean + high.margin


def test_with_leakage_the_rollout_attains_the_upper_bound_and_no_rule_beats_the_lower():
    leaky = scenario(leakage_per_hour=0.01)
    solved = solve(leaky)
    lower, upper = bounds(solved)
    results = evaluate(leaky, {"solved": solved, "grtef": "grtef"}, ensemble=600).rollouts
    assert upper <= 1.02 * lower
    assert results["solved"].unserved_gwh_per_year == pytest.approx(upper, rel=0.01)
    assert results["solved"].unserved_gwh < results["grtef"].unserved_gwh


def test_values_rise_with_the_level_at_the_marginal_rate(solution):
    levels = np.column_stack([np.linspace(0, 24, 200), np.full(200, 3.0)])
    values, slopes = solution.value(levels, 0), solution.marginal_values(levels, 0)[:, 0]
    assert solution.value([0, 0]) == 0
    assert 1 >= slopes[0] > slopes[100] > slopes[-1] > 0
    assert values[-1] - values[0] == pytest.approx(slopes.mean() * 24, rel=0.01)
    by_state = [solution.value([5, 5], state) for state in (0, 1)]
    assert by_state[0] > by_state[1]
    assert solution.value([5, 5]) == pytest.approx(np.dot(by_state, [3 / 7, 4 / 7]))
    for arguments, words in [
        (([1],), "Give 2 level"),
        (([1, 7],), "from 0 to"),
        (([1, 1], 2), "state"),
    ]:
        with pytest.raises(InputError, match=words):
            solution.value(*arguments)


def test_the_file_runs_alike_in_any_store_order_in_an_env_and_without_states(solution, tmp_path):
    short = scenario()
    path = tmp_path / "solved.safetensors"
    solution.save(path)
    expected = rollout(short, solution, record=True).trajectory["unserved_gwh"]
    assert bounds(Solution.load(path)) == bounds(solution)
    unlabelled = short.with_trace(Trace(short.trace.values))
    for other in (short, scenario(LOSSY[::-1]), unlabelled):
        assert rollout(other, path).unserved_gwh == pytest.approx(expected.sum(), rel=1e-3)

    env = gymnasium.make("tideover:StorageDispatch-v0", scenario=short, action="rates")
    env.reset(seed=0)
    policy = get_policy(path, short.fleet)
    rewards = [env.step(policy.action_for(env))[1] for _ in range(300)]
    np.testing.assert_allclose(rewards, -expected[:300], atol=1e-4)


def test_the_states_of_another_chain_are_not_trusted(solution):
    other = scenario(chain=MarkovChain([4, -3, 1], np.full((3, 3), 1 / 3)))
    unlabelled = other.with_trace(Trace(other.trace.values))
    assert rollout(other, solution).unserved_gwh == rollout(unlabelled, solution).unserved_gwh


def test_the_first_format_still_runs():
    stored = Solution.load(SAMPLE)
    assert stored.lower_gwh_per_year <= 3171.44 <= stored.upper_gwh_per_year
    assert rollout(scenario(years=50), SAMPLE).unserved_gwh_per_year == pytest.approx(
        3172, rel=0.05
    )


@pytest.mark.parametrize("rounds", [2, 4])
def test_a_killed_run_resumes_to_the_same_result(solution, tmp_path, monkeypatch, rounds):
    checkpoint, run, done = tmp_path / "run.checkpoint", refinement.Iteration.run, []

    def counted(*arguments):
        done.append(1)
        if len(done) == rounds:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(refinement, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(refinement.Iteration, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        solve(scenario(), gap=0.002, checkpoint=checkpoint)
    with pytest.raises(InputError, match="another scenario, seed or settings"):
        solve(scenario(LOSSLESS), gap=0.002, checkpoint=checkpoint)
    assert solve(scenario(), gap=0.002, checkpoint=checkpoint).to_dict() == solution.to_dict()
    resumed = len(done) - rounds
    solve(scenario(), gap=0.002)
    assert len(done) - rounds - resumed == resumed + rounds - 1


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_resumes_and_another_file_is_kept(solution, tmp_path, caplog, version):
    checkpoint = tmp_path / "run.checkpoint"
    checkpoint.write_bytes(
        SAMPLE.with_name(f"solve-checkpoint-v{version}.safetensors").read_bytes()
    )
    with caplog.at_level("INFO", "tideover"):
        resumed = solve(scenario(), gap=0.002, checkpoint=checkpoint)
    assert "Resuming" in caplog.text
    assert bounds(resumed) == pytest.approx(bounds(solution), rel=0.002)
    checkpoint.write_text("my notes")
    with pytest.raises(InputError, match=r"Cannot resume from .* Move or delete"):
        solve(scenario(), checkpoint=checkpoint)
    assert checkpoint.read_text() == "my notes"


@pytest.mark.parametrize("values", [[0, 0], [3, 4]])
def test_weather_with_no_deficit_is_solved_on_the_first_grid(values):
    result = solve(scenario(chain=MarkovChain(values, MOVES)), effort=0.01)
    assert bounds(result) == (0, 0)
    assert result.to_dict()["points"] == [9, 7]
    assert not result.to_dict()["too_few_events"]


def test_the_command_keeps_its_inputs(tideover, tmp_path):
    chain, file = tmp_path / "chain.safetensors", tmp_path / "s.toml"
    CHAIN.save(chain)
    store = 'name = "a"\ncapacity_gwh = 9\noutput_gw = 2\ninput_gw = 2\nefficiency = 1'
    file.write_text(f'[trace.markov]\nfile = "{chain.name}"\nyears = 1\n[[stores]]\n{store}')
    for command in (["solve"], ["trace", "fit-chain"]):
        for out in (chain, file):
            before, result = out.read_bytes(), tideover(*command, file, "--out", out)
            assert result.code == 2
            assert "would destroy it" in " ".join(result.err.split())
            assert out.read_bytes() == before


def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    monkeypatch.setattr(refinement, "_LEAST_SHARE", 10)
    one, two = (solve(scenario(), points=[20, 9], jobs=jobs).to_dict() for jobs in (1, 2))
    assert one == two
    assert one["points"] == [20, 9]


def test_shortfalls_too_rare_to_see_leave_only_the_power_floor_as_the_lower_bound():
    result = solve(scenario([(400, 3, 3, 1), (60, 3, 3, 1)]), effort=0.02)
    assert result.to_dict()["too_few_events"]
    assert result.lower_gwh_per_year == 0 <= result.upper_gwh_per_year < 0.1
    assert "too few shortfalls" in result.summary()[-1]


@pytest.mark.parametrize(
    ("stores", "settings", "words"),
    [
        (LOSSY * 3, {}, r"1 to 3 stores.* would need [\d,.]+ GB"),
        (LOSSY, {"points": 100_000}, r"100000 x 100000 .* needs [\d,.]+ GB"),
        (LOSSY, {"points": 330}, "too fine to be stable.* at most 480 x 80"),
        (LOSSY, {"points": [5, 5, 5]}, "each of the 2 stores"),
        (LOSSY, {"points": 2}, "points must be a whole number"),
        (LOSSY, {"gap": float("nan")}, "gap must be a positive number"),
        (LOSSY, {"effort": 1e-9}, "Raise --effort"),
    ],
)
def test_what_cannot_be_solved_is_refused(stores, settings, words):
    with pytest.raises(InputError, match=words):
        solve(scenario(stores), **settings)


def test_the_command_fits_a_chain_to_other_weather_and_says_so(tideover, tmp_path):
    source = scenario(chain=MarkovChain([-3 / 24, 4 / 24], MOVES, 24.0), years=8)
    slow = [replace(s, output_gw=s.output_gw / 24, input_gw=s.input_gw / 24) for s in source.fleet]
    plain = Trace(source.trace.values, step_hours=24)
    Scenario(Fleet(slow, "deliverable"), plain).save(tmp_path / "s.toml")
    out = tmp_path / "solved.safetensors"
    command = "solve", tmp_path / "s.toml", "--split", "train", "--gap", 0.1, "--out", out
    said = " ".join(tideover(*command).out.split())
    assert re.search(r"hold for the chain alone.*split train", said)
    found = json.loads(tideover(*command, "--json").out)
    assert 0 < found["lower_gwh_per_year"] <= found["upper_gwh_per_year"]
    assert tideover("evaluate", tmp_path / "s.toml", "--policy", out).code == 0
    assert not list(tmp_path.glob("*checkpoint"))


def test_the_plot_shows_true_values_and_scales_a_policy_to_meet_them(solution):
    large, _, small, ratio = plot_true_values(solution).axes
    true, exponential = large.get_lines()[1].get_ydata(), large.get_lines()[3].get_ydata()
    assert true[100] == pytest.approx(solution.marginal_values([12, 3], 0)[0])
    assert exponential[100] == pytest.approx(true[100])
    assert (
        ratio.get_lines()[1].get_ydata()[100] == small.get_lines()[1].get_ydata()[100] / true[100]
    )
    with pytest.raises(InputError, match="gives rates"):
        plot_true_values(solution, {"rule": "grtef"})


def test_the_linearised_policy_is_proposition_2_on_the_true_values(solution):
    short = scenario()
    levels = rollout(short, solution.linearised(), record=True).trajectory.filter(like="level_gwh")
    for step in range(1, 60):
        before, state = levels.to_numpy()[step - 1], int(short.trace.states[step])
        values = np.log(solution.marginal_values(before, state))
        after = dispatch(short.fleet.limits(), before, short.trace.values[step], values).levels
        np.testing.assert_allclose(levels.to_numpy()[step], after, atol=1e-9)


def test_the_bounds_hold_for_a_store_too_large_to_run_down_within_the_budget():
    # It gives 2 GW for 3/7 of the time and takes 1 GW for the rest, so in the long run it is empty.
    found = solve(scenario([(1e6, 2, 3, 1)], MarkovChain([-3, 1], MOVES)), effort=0.002, jobs=1)
    truth = (3 * 3 / 7 - 4 / 7) * 8766
    assert found.lower_gwh_per_year == pytest.approx(truth)
    assert truth < found.upper_gwh_per_year
    assert "raise --effort" in found.summary()[-1]
