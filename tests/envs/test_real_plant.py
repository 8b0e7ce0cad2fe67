"""Must-run plant, least releases and stores that burn fuel, against independent answers."""

import itertools
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from tideover.envs import Cost, Fleet, Generator, Scenario, Store, functional, load_scenario
from tideover.envs.model.inputs import supply_with
from tideover.envs.model.physics import cost_of, system_step
from tideover.evaluation import evaluate, foresight_bound, rollout
from tideover.policies import Exponential, Policy, TrainedPolicy, ValuePolicy
from tideover.policies.registry import get_policy
from tideover.sizing import size
from tideover.traces import InputError, MarkovChain, Trace
from tideover.training import RunSampler, solve

LOST_LOAD = 1000.0
LAKE = Store("lake", 6, 2, 1, 0.7, inflow_gw=0.3, minimum_output_gw=0.5)
BIOGAS = Store(
    "biogas", 3, 2, 0, 1, inflow_gw=0.8, marginal_cost_per_mwh=60, emissions_t_per_mwh=0.1
)
COAL = Generator("coal", 2, 100, minimum_gw=1, emissions_t_per_mwh=0.9)


def system(stores, generators, residual):
    fleet = Fleet(stores, "deliverable", generators=generators, lost_load_per_mwh=LOST_LOAD)
    return Scenario(fleet, residual)


MIXED = system([LAKE, BIOGAS], [COAL], np.random.default_rng(0).normal(-2, 2.5, 300))


def drawn_fleet(rng):
    stores = []
    for i in range(rng.integers(1, 4)):
        least, cost = rng.choice([0, 0.4]), rng.choice([0, 50, 300])
        intake = 0 if least and cost else rng.integers(0, 3)
        sizes = rng.uniform(1, 6), rng.uniform(0.5, 3), intake, rng.choice([1, 0.6])
        stores.append(Store(f"s{i}", *sizes, minimum_output_gw=least, marginal_cost_per_mwh=cost))
    generators = [
        Generator(f"g{k}", 2, rng.choice([0, 100, 400]), minimum_gw=rng.choice([0, 1, 2]))
        for k in range(rng.integers(0, 3))
    ]
    return system(stores, generators, [0]).fleet


def best_worth(fleet, available, inflow, levels, surplus, values):
    """The columns are charge, discharge and water spilled; then generation; then lost load."""
    eye, filled = np.eye(len(fleet)), levels + inflow
    added = np.hstack(
        [eye * fleet.efficiency, -eye, -eye, np.zeros((len(eye), len(available) + 1))]
    )
    drawn = np.repeat([1, -1, 0, -1], [len(eye)] * 3 + [len(available) + 1])
    fuel = [each.marginal_cost_per_mwh / LOST_LOAD for each in fleet]
    costs = np.r_[0 * levels, fuel, 0 * levels, fleet.prices, 50]
    released = np.minimum([each.minimum_output_gw for each in fleet], filled)
    must_run = np.minimum([each.minimum_gw for each in fleet.generators], available)
    least = np.r_[0 * levels, released, 0 * levels, must_run, 0]
    most = np.r_[fleet.input_gw, fleet.output_gw, inflow, available, max(-surplus, 0)]
    rows, limits = (
        np.vstack([added, -added, drawn]),
        np.r_[fleet.deliverable_gwh - filled, filled, surplus],
    )
    return (
        values @ filled
        - linprog(costs - values @ added, rows, limits, bounds=np.c_[least, most]).fun
    )


def test_the_step_solves_its_linear_programme():
    for seed in range(400):
        fleet = drawn_fleet(rng := np.random.default_rng(seed))
        n, limits, surplus = len(fleet), fleet.store_limits(), rng.normal(-2, 4)
        levels = limits.capacity * rng.uniform(-0.3, 1.5, n).clip(0, 1)
        inputs = rng.integers(0, 3, len(fleet.generators)) * 0.9, rng.choice([0, 0.2, 0.7, 4], n)
        supply, values = supply_with(fleet, *inputs, 1.0), rng.uniform(0.01, 1.2, n)
        step = system_step(limits, supply, levels, surplus, "values", np.log(values))
        cost = cost_of(step, fleet.prices, supply) + 49 * step.unserved
        wanted = best_worth(fleet, *inputs, levels, surplus, values)
        assert values @ step.levels - cost == pytest.approx(wanted, abs=1e-7)
        assert_allclose(
            step.levels, levels + inputs[1] + step.rates - step.water_spilled, atol=1e-12
        )
        proposed = system_step(limits, supply, levels, surplus, "rates", rng.normal(0, 2, n))
        assert proposed.unserved == step.unserved


def test_what_must_run_is_paid_for_and_spilled():
    lake = Store("lake", 1.2, 2, 0, 1, minimum_output_gw=0.5)
    found = rollout(system([lake, BIOGAS], [COAL], [1, 1, 1, -9]), "stores-first", record=True)
    steps = found.trajectory
    assert_allclose(steps["level_gwh:lake"], [0.7, 0.2, 0, 0], atol=1e-12)
    assert_allclose(steps["water_spilled_gwh:lake"], [0.5, 0.5, 0.2, 0], atol=1e-12)
    assert_allclose(steps["generation_gw:coal"], [1, 1, 1, 2])
    assert_allclose(steps["rate_gw:biogas"], [0, 0, 0, -2])  # it burns nothing that is not wanted
    assert (found.spilled_gwh, found.unserved_gwh) == pytest.approx((6, 5))
    assert found.running_cost == pytest.approx(1000 * (5 * 100 + 2 * 60))


def test_results_count_a_stores_cost_and_emissions():
    result = evaluate(MIXED, "exponential", jobs=1).to_dict()["policies"]["exponential"]
    biogas, coal = result["stores"]["biogas"], result["generators"]["coal"]
    gwh = (biogas["served_gwh"] + biogas["cross_charged_gwh"]) / MIXED.trace.years
    assert biogas["running_cost_per_year"] == pytest.approx(60_000 * gwh)
    assert biogas["emissions_t_per_year"] == pytest.approx(100 * gwh)
    for key in ("running_cost_per_year", "emissions_t_per_year"):
        assert result[key] == pytest.approx(biogas[key] + coal[key])


class InPython(Policy):
    def __init__(self, policy):
        self.policy, self.action = policy, policy.action

    def act(self, state):
        return self.policy.act(state)


@pytest.mark.parametrize("name", ["exponential", "stores-first"])
def test_a_rule_does_the_same_in_python(name):
    rule = get_policy(name, MIXED.fleet)
    compiled, asked = (rollout(MIXED, each, record=True) for each in (rule, InPython(rule)))
    assert_allclose(asked.trajectory, compiled.trajectory, atol=1e-9)


def test_the_envs_reward_is_the_same_in_jax():
    import jax

    settings = {"scenario": MIXED, "episode_hours": 300}
    env, (pure, params) = (
        gymnasium.make("tideover:StorageDispatch-v0", **settings),
        functional.make(**settings),
    )
    env.reset(seed=0)
    state = pure.reset(key := jax.random.key(0), params)[1]
    for action in np.random.default_rng(0).uniform(0.7, 1, (40, 2)).astype(np.float32):
        seen, reward, *_ = env.step(action)
        own, state, own_reward, *_ = pure.step(key, state, action, params)
        assert_allclose(np.append(own, own_reward), np.append(seen, reward), atol=1e-4)


def test_targets_are_what_one_more_gwh_would_have_saved():
    """Fixed values make the policy blind to levels, so the envelope theorem is exact."""
    from tideover.training.values.runs import sample_runs

    values = np.array([0.2, 0.03])
    record = Trace(np.random.default_rng(1).normal(-2, 2.5, 9000) / 24, "2001-01-01", 24)
    daily = [
        replace(s, **{k: getattr(s, k) / 24 for k in GW})
        for s in (replace(LAKE, input_gw=0), BIOGAS)
    ]
    sampler = RunSampler(
        system(daily, [replace(COAL, capacity_gw=2 / 24, minimum_gw=1 / 24)], record)
    )

    def fixed(seen):
        return np.tile(np.log(values), (len(seen), 1))

    sampler.sample(fixed, 2, 2)
    levels, starts = np.random.default_rng(2).uniform(0.1, 2.9, (200, 2)), 3 * np.arange(200)

    def run(levels, first=0):
        shape = 12 - first, 1
        return sample_runs(
            fixed, sampler.limits, sampler._weather, levels, shape, 1, starts + first
        )

    def net_cost(runs):
        return runs.costs.sum(axis=0) - runs.steps.levels[-1] @ values

    whole = run(levels)
    after, targets = whole.steps.levels[0], whole.targets(keep=1)[0]
    for i, more in enumerate(1e-6 * np.eye(2)):
        saved = (net_cost(run(after, 1)) - net_cost(run(after + more, 1))) / 1e-6
        inside = (after[:, i] > 1e-3) & (after[:, i] < sampler.limits.capacity[i] - 1e-3)
        assert inside.sum() > 50
        assert_allclose(targets[inside, i], saved[inside], atol=1e-5)


GW = "output_gw", "input_gw", "inflow_gw", "minimum_output_gw"


class Flat(ValuePolicy):
    iterations = 8

    def log_values(self, state):
        return np.log([0.2, 0.03]) + 0 * state.levels


def test_the_exact_step_under_fixed_values_is_the_linear_one():
    linear = type("Linear", (Flat,), {"action": "values"})
    exact, wanted = (rollout(MIXED, each(), record=True) for each in (Flat, linear))
    assert_allclose(exact.trajectory, wanted.trajectory, atol=1e-9)


def step_costs(store, generator, level, residual):
    """Each whole level that one store can reach, and its cost over the price of lost load."""
    filled = level + int(store.inflow_gw)
    least = min(int(store.minimum_output_gw), filled)
    for given in range(least, min(int(store.output_gw), filled) + 1):
        made = np.clip(-residual - given, generator.minimum_gw, generator.capacity_gw)
        cost = given * store.marginal_cost_per_mwh + made * generator.marginal_cost_per_mwh
        unserved = max(-residual - given - made, 0)
        yield min(filled - given, int(store.capacity_gwh)), cost / LOST_LOAD + unserved


@pytest.mark.parametrize(("least", "fuel"), list(itertools.product([1, 2], [0, 30])))
def test_the_foresight_bound_is_the_optimum_of_a_dynamic_programme(least, fuel):
    """A least release of 2 is above the inflow, so the lake may run dry, which is not convex."""
    lake = Store(
        "lake", 9, 4, 0, 1, inflow_gw=1, minimum_output_gw=least, marginal_cost_per_mwh=fuel
    )
    lake = replace(lake, inflow_gw=0, inflow="rain")
    rng = np.random.default_rng(least)
    residual, rain = rng.integers(-6, 2, 40), rng.choice([1, 1, 4], 40)
    costs = np.zeros(10)
    for now, inflow in zip(residual[::-1], rain[::-1], strict=True):
        own = replace(lake, inflow=None, inflow_gw=inflow)
        costs = [min(c + costs[to] for to, c in step_costs(own, COAL, k, now)) for k in range(10)]
    bound = foresight_bound(
        system([lake], [COAL], Trace(residual).with_series({"rain": rain})), jobs=1
    )
    assert bound.exact
    assert bound.upper_cost == pytest.approx(costs[9] * 1000 * LOST_LOAD, rel=1e-6)


def test_a_long_bound_with_a_lake_that_may_run_dry_holds_both_ways():
    scenario = MIXED.with_trace(np.tile(MIXED.trace.values, 5))
    bound, rule = foresight_bound(scenario, jobs=1), rollout(scenario, "exponential")
    paid = rule.running_cost + 1000 * LOST_LOAD * rule.unserved_gwh
    assert 0.5 * bound.upper_cost < bound.lower_cost < bound.upper_cost < paid
    assert not bound.exact


@pytest.mark.slow
def test_solve_brackets_the_optimum_of_value_iteration():
    store = Store("biogas", 12, 4, 0, 1, inflow_gw=2, minimum_output_gw=1, marginal_cost_per_mwh=40)
    residuals, moves = [-6, -1], np.array([[0.7, 0.3], [0.3, 0.7]])
    choices = [[list(step_costs(store, COAL, k, now)) for k in range(13)] for now in residuals]
    costs = np.zeros((2, 13))
    for _ in range(600):
        before, ahead = costs, moves @ costs
        costs = np.array(
            [[min(c + ahead[s, to] for to, c in own) for own in choices[s]] for s in (0, 1)]
        )
    optimum = (costs - before).mean() * 8766
    trace = Trace.from_chain(MarkovChain(residuals, moves), years=2)
    found = solve(system([store], [COAL], trace), effort=0.05, jobs=1)
    assert (
        0.98 * optimum
        < found.lower_gwh_per_year
        <= optimum
        <= found.upper_gwh_per_year
        < 1.02 * optimum
    )


def test_sizing_with_foresight_costs_what_its_system_does_with_foresight():
    gas = Generator("gas", 1, 300, minimum_gw=0.2, cost=Cost(capacity_per_kw_year=100))
    stores = [
        replace(s, fixed=["capacity_gwh", "output_gw", "input_gw"])
        for s in (replace(LAKE, inflow_gw=0.6), BIOGAS)
    ]
    found = size(system(stores, [COAL, gas], MIXED.trace), foresight=True, compare=False)
    bound, built = foresight_bound(found.scenario, jobs=1), found.scenario.fleet.generators[1]
    assert built.capacity_gw > 0.5
    assert found.annual_cost == pytest.approx(
        bound.upper_cost / bound.years + 1e8 * built.capacity_gw, rel=1e-5
    )


def test_sizing_pumps_to_keep_up_a_release_that_is_above_the_inflow():
    lake = replace(LAKE, cost=Cost(capacity_per_kwh_year=1), fixed=["output_gw", "input_gw"])
    scenario = system([lake], [COAL, Generator("oil", 9, 400)], MIXED.trace)
    found = size(scenario, foresight=True, compare=False)
    bound, gwh = (
        foresight_bound(found.scenario, jobs=1),
        found.scenario.fleet.stores[0].capacity_gwh,
    )
    least = bound.lower_cost / bound.years + 1e6 * gwh
    assert found.foresight["lower_cost"] <= least <= found.annual_cost < 1.05 * least


def test_a_minimum_that_would_change_with_the_size_is_refused():
    gas = Generator(
        "gas", 1, 300, minimum_gw=0.5, availability="share", cost=Cost(capacity_per_kw_year=9)
    )
    trace = Trace([-1, -2]).with_series({"share": [0.5, 1]})
    with pytest.raises(InputError, match=r"'gas'.*not convex.*at_least"):
        size(system([], [gas], trace), foresight=True, compare=False)


def test_it_is_saved_whole(tmp_path):
    MIXED.save(tmp_path / "mixed.toml")
    assert load_scenario(tmp_path / "mixed.toml").fleet == MIXED.fleet
    TrainedPolicy(Exponential(), MIXED.fleet, {}).save(tmp_path / "policy.safetensors")
    policy = TrainedPolicy.load(tmp_path / "policy.safetensors")
    assert policy.fleet == MIXED.fleet
    with pytest.raises(InputError, match=r"minimum_output_gw was 0\.5 and is now 0"):
        policy.for_fleet(MIXED.fleet.with_stores([replace(LAKE, minimum_output_gw=0), BIOGAS]))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: replace(COAL, minimum_gw=3), "minimum_gw is 3, above capacity_gw"),
        (lambda: replace(LAKE, minimum_output_gw=3), "minimum_output_gw is 3, above output_gw"),
        (lambda: replace(LAKE, marginal_cost_per_mwh=5), "burn fuel to refill itself"),
        (lambda: replace(BIOGAS, marginal_cost_per_mwh=-1), "zero or more"),
        (lambda: Fleet([BIOGAS]), "Store 'biogas' has a running cost.*lost_load_per_mwh"),
        (lambda: Fleet([replace(LAKE, inflow_gw=0)]).limits(), "least release of 'lake'"),
    ],
)
def test_bad_plant_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
