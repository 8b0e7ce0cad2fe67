"""The step across regions: against a linear programme, against one node, and in all its forms."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import torch
from drawn_regions import drawn_fleet, drawn_scenario, step_programme
from numpy.testing import assert_allclose

from tideover.envs import Fleet, Generator, Line, Scenario, Store
from tideover.envs.compiled.loop import Recording
from tideover.envs.model.observations import supply_in
from tideover.envs.model.physics import system_step
from tideover.evaluation import rollout
from tideover.evaluation.simulation.batch import Batch
from tideover.policies import Policy, compiled_policy, get_policy
from tideover.policies.interface import decide
from tideover.traces import InputError, Trace
from tideover.traces.weather import Record

ENV = "tideover:StorageDispatch-v0"
# Four regions take the closed form, and nine take augmenting paths.
SHAPES = [(4, False), (9, True)]


class Drawn(Policy):
    values_are_prices = True

    def __init__(self, rng, action="values"):
        self.rng, self.action, self.seen = rng, action, []

    def act(self, state):
        count = len(state.fleet)
        logs, rates = self.rng.uniform(-3, -0.1, count), self.rng.normal(0, 2, count)
        self.seen.append((state, logs if self.action == "values" else rates))
        return self.seen[-1][1]


class Asked(Policy):
    """A compiled policy, in its Python form."""

    def __init__(self, policy):
        self.policy, self.action = policy, policy.action

    def act(self, state):
        return decide(self.policy, state)


def run(scenario, policy):
    weather, fleet, priced = Record(scenario.trace), scenario.fleet, policy.action == "values"
    batch = Batch([fleet], [policy], 1, 1.0, True, weather=weather, priced=priced)
    steps = Recording.joined(batch.record(weather, leg) for leg in weather.legs(range(1)))
    return steps.of_lanes(0), steps.of_lanes(0).flows(fleet)


def cases(regions, terms, count):
    for seed in range(count):
        rng = np.random.default_rng([regions, seed])
        yield rng, drawn_scenario(rng, drawn_fleet(rng, regions, terms=terms))


@pytest.mark.parametrize(("regions", "terms"), SHAPES)
def test_a_step_is_the_best_and_its_prices_are_the_slopes_of_its_cost(regions, terms):
    for rng, scenario in cases(regions, terms, 8):
        policy, fleet = Drawn(rng), scenario.fleet
        steps, flows = run(scenario, policy)
        costs = steps.unserved + Recording(*(a[..., None] for a in steps)).running_cost(fleet)[:, 0]
        for t in range(0, 60, 6):
            (state, logs), region = policy.seen[t], rng.integers(regions)
            least, residuals = step_programme(state, np.exp(logs)), state.region_residual_gw
            stored = np.exp(logs) @ (steps.levels[t] - state.levels)
            assert costs[t] - stored == pytest.approx(least(residuals), abs=1e-8)
            saved = (least(residuals) - least(residuals + 1e-5 * np.eye(regions)[region])) / 1e-5
            assert np.exp(flows.log_price[t, region]) == pytest.approx(saved, abs=1e-4)


@pytest.mark.parametrize("action", ["values", "rates"])
@pytest.mark.parametrize(("regions", "terms"), SHAPES)
def test_every_region_balances_and_none_sheds_in_order_to_export(regions, terms, action):
    for rng, scenario in cases(regions, terms, 20):
        (steps, flows), fleet = run(scenario, Drawn(rng, action)), scenario.fleet
        given = np.maximum(-steps.rates, 0) - np.maximum(steps.rates, 0) / fleet.efficiency
        own = flows.residuals + np.hstack([flows.generated, given]) @ fleet._network.members
        exports, (forward, back) = (
            flows.line_flows @ fleet._network.incidence,
            fleet._network.shares.T,
        )
        plain = ~(flows.overflow > 0).any(axis=1)  # or a rate hides a store that gives and takes
        assert_allclose((own + flows.unserved - flows.spilled)[plain], exports[plain], atol=1e-9)
        assert (flows.line_flows <= flows.lines * forward + 1e-9).all()
        assert (flows.line_flows >= -flows.lines * back - 1e-9).all()
        assert_allclose(flows.unserved.sum(axis=1), steps.unserved, atol=1e-9)
        assert (exports[flows.unserved > 1e-9] < 1e-9).all()
        inward = -flows.line_flows[..., None] * fleet._network.incidence
        assert (inward.max(axis=1, initial=0)[flows.spilled > 1e-9] < 1e-9).all()


@pytest.mark.parametrize("action", ["values", "rates"])
@pytest.mark.parametrize(("regions", "terms"), SHAPES)
def test_the_compiled_env_and_numpy_agree(regions, terms, action):
    for rng, scenario in cases(regions, terms, 6):
        envs = [
            gymnasium.make_vec(ENV, 8, scenario=scenario, action=action, backend=backend)
            for backend in ("numba", "numpy")
        ]
        assert_allclose(*(env.reset(seed=1)[0] for env in envs), atol=1e-6)
        for actions in rng.uniform(-1, 1, (40, 8, 3)).round(1):  # so that there are ties
            (seen, reward, *_, info), other = (env.step(actions) for env in envs)
            assert seen in envs[0].observation_space
            assert_allclose(seen, other[0], atol=1e-6)
            assert_allclose(reward, other[1], atol=1e-9)
            for key in info:
                assert_allclose(info[key], other[-1][key], atol=1e-7, err_msg=key)
        assert action == "rates" or info["price_per_mwh"].shape == (8, regions)


@pytest.mark.parametrize("action", ["values", "rates"])
def test_the_closed_form_in_torch_agrees_with_augmenting_paths(action):
    for rng, scenario in cases(4, True, 10):
        env = gymnasium.make_vec(ENV, 30, scenario=scenario, backend="numpy", episode_hours=5)
        env.reset(seed=0, options={"initial_fraction": rng.random((30, 3))})
        state, decision = env.unwrapped.state, rng.normal(-1, 1.5, (30, 3))
        given = (
            state.fleet.store_limits(),
            supply_in(state),
            state.levels,
            state.residual_gw,
            action,
        )
        steps = system_step(*given, decision), system_step(*given, torch.tensor(decision))
        for ours, theirs in zip(*steps, strict=True):
            assert_allclose(ours, theirs.numpy(), atol=1e-9)


@pytest.mark.parametrize("name", ["hybrid", "stores-first", "ggddf-level"])
def test_a_rule_is_the_same_compiled_and_asked_and_on_one_node_if_lines_never_bind(name):
    for _, scenario in cases(4, False, 4):
        fleet, policy = scenario.fleet, get_policy(name, scenario.fleet)
        levels = run(scenario, policy)[0].levels
        assert_allclose(run(scenario, Asked(policy))[0].levels, levels, atol=1e-9)
        # Overflow is left out, since a region uses its own before another's surplus.
        fleet = fleet.with_stores(replace(store, inflow_gw=0) for store in fleet)
        lines = [Line(fleet.regions[0], other, 1e9) for other in fleet.regions[1:]]
        joined = rollout(replace(scenario, fleet=replace(fleet, lines=lines)), policy)
        whole = rollout(Scenario(fleet._on_one_node(), scenario.trace), policy)
        for key in "unserved_gwh", "final_gwh", "served_gwh", "running_cost", "power_floor_gwh":
            assert getattr(joined, key) == pytest.approx(getattr(whole, key), rel=1e-6, abs=1e-6)


def hub(*lines, generators=()):
    """The same shape as the drawn systems, with stores and generators too small to matter."""
    stores = [Store(f"s{i}", 1e-12, 1, 1, 1, region="a") for i in range(3)]
    idle = [Generator(f"g{k}", 0, region="a") for k in range(2)]
    return Fleet(stores, generators=generators or idle, regions=["a", "b", "c", "d"], lines=lines)


def one_step(fleet, **residuals):
    trace = Trace.from_regions({name: [residuals.get(name, 0)] for name in fleet.regions})
    return run(Scenario(fleet, trace), Drawn(np.random.default_rng(0)))[1]


@pytest.mark.parametrize(("to_d", "unserved"), [(9, [0, 1, 2, 3]), (1, [0, 1 / 3, 2 / 3, 5])])
def test_short_regions_lose_the_same_share_as_far_as_the_lines_allow(to_d, unserved):
    fleet = hub(Line("a", "b", 9), Line("a", "c", 9), Line("c", "d", to_d))
    assert_allclose(one_step(fleet, a=6, b=-2, c=-4, d=-6).unserved[0], unserved, atol=1e-9)


def test_generators_of_one_cost_serve_their_own_regions_first():
    plants = [Generator("far", 9, region="a"), Generator("near", 3, region="b")]
    flows = one_step(hub(Line("a", "b", 5), generators=plants), a=-1, b=-4)
    assert_allclose([*flows.generated[0], *flows.line_flows[0]], [2, 3, 1], atol=1e-9)


def test_no_power_is_sent_through_a_region_that_spills():
    fleet = hub(Line("a", "b", 2), Line("c", "b", 2), Line("c", "d", 9))
    assert_allclose(one_step(fleet, a=5, c=2.5, d=-3).line_flows[0], [0.5, -0.5, 3], atol=1e-9)


def test_a_vast_store_beyond_a_full_line_hides_no_shortfall():
    fleet = hub(Line("a", "b", 1))
    fleet = fleet.with_stores([Store("vast", 1e15, 1e12, 1e12, 1, region="a"), *fleet.stores[1:]])
    trace = Trace.from_regions({"a": 0, "b": [-1.5, -1], "c": 0, "d": 0})
    found = rollout(Scenario(fleet, trace), "hybrid")
    assert (found.unserved_gwh, found.unserved_hours) == (pytest.approx(0.5), 1)


def test_a_policy_sees_each_region_and_line():
    @compiled_policy
    def local(state, log_values):
        log_values[0] = -(state.region_residual_gw[0] ** 2) - state.line_shares[0]
        log_values[1] = -(state.region_residual_gw[3] ** 2)

    _, scenario = next(cases(4, False, 1))
    lines = [Line("r0", "r2", 1, 2, forced_outage_rate=0.4, repair_hours=3), Line("r2", "r3", 1)]
    scenario = replace(scenario, fleet=replace(scenario.fleet, lines=lines))
    assert_allclose(*(run(scenario, each)[0].levels for each in (local, Asked(local))), atol=1e-9)


STORE = Store("s", 5, 1, 1, 1, region="a")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Fleet([STORE]), "there are no regions"),
        (lambda: Fleet([STORE], regions=["b"]), "unknown region 'a'"),
        (lambda: Fleet([replace(STORE, region=None)], regions=["a"]), "has no region"),
        (lambda: Fleet([STORE], regions=["a", "a"]), "2 regions are named"),
        (lambda: Fleet([STORE], regions=["a"], lines=[Line("a", "z", 1)]), "unknown region 'z'"),
        (lambda: Fleet([STORE], regions=["a", *map(str, range(64))]), "number of regions"),
        (lambda: Line("a", "a", 1), "to itself"),
        (lambda: Line("a", "b", -1), "capacity_gw must be"),
        (lambda: Line("a", "b", 1, -1), "reverse_gw must be"),
        (lambda: Scenario(Fleet([STORE], regions=["a"]), [1, 2]), "region 'a'"),
        (
            lambda: Scenario(Fleet([STORE], regions=["a"]), Trace.from_regions({"a": [1], "b": 1})),
            "do not add up",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
