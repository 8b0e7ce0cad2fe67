from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from tideover.envs import Cost, Fleet, Scenario, Sizes, Store, load_scenario
from tideover.evaluation import Workers, evaluate, foresight_bound
from tideover.policies import GGDDF, ValueModule
from tideover.sizing import NoFleetError, cost_bn, size
from tideover.sizing.margin import cost_at_standard
from tideover.sizing.summary import answer, caveats
from tideover.traces import InputError, Record, Trace

EVERYTHING = ("capacity_gwh", "output_gw", "input_gw")
BULK = Store("bulk", 1, 1, 1, 0.5, cost=Cost(1, 500, 900))
QUICK = Store("quick", 1, 1, 1, 0.9, cost=Cost(12, 100, 100))
DEAR = Store("dear", 1, 1, 1, 0.6, cost=Cost(900, 9000, 9000))


def seasons(years=3.6, scale=1.0):
    """Daily weather with a surplus in summer and spells of a few days."""
    days = np.arange(int(years * 365))
    spells = np.convolve(np.random.default_rng(1).normal(size=len(days) + 2), np.ones(3), "valid")
    values = 1.6 - 1.2 * np.cos(2 * np.pi * days / 365) + spells
    return Trace(scale * values, step_hours=24)


def scenario_of(*stores, trace=None, standard=10.0):
    return Scenario(stores, trace or seasons(), reliability_gwh_per_year=standard)


def quickly(scenario, *arguments, **options):
    return size(scenario, *arguments, **{"effort": 0.1, "jobs": 1} | options)


@pytest.fixture(scope="module")
def pair():
    return quickly(scenario_of(BULK, QUICK), effort=0.3)


@pytest.mark.parametrize(
    ("scale", "step_hours", "basis"), [(1, 1, "stored"), (0.005, 0.25, "deliverable")]
)
def test_one_store_on_a_cycle_gets_the_sizes_worked_by_hand(scale, step_hours, basis):
    cycle = scale * np.repeat([5.0, -2.0], [round(6 / step_hours), round(4 / step_hours)])
    store = Store("a", 1e6, 1e-6, 1, 0.64, cost=Cost(100, 50, 50))
    scenario = Scenario(Fleet([store], basis), Trace(np.tile(cycle, 20), step_hours=step_hours))
    found = size(replace(scenario, reliability_gwh_per_year=0), effort=0.5, jobs=1)
    expected = scale * np.array([10 if basis == "stored" else 8, 2, 8 / 0.64 / 6])
    assert found.stores.loc["a", list(EVERYTHING)].tolist() == pytest.approx(expected, rel=5e-3)
    assert found.unserved_gwh_per_year == 0
    assert list(found.checks) == ["record"]


def test_a_users_network_is_sized_and_checked_and_its_file_gives_the_same(tmp_path):
    torch = pytest.importorskip("torch")
    network = torch.nn.Linear(9, 2)
    with torch.no_grad():
        network.weight[:], network.bias[:] = -torch.eye(2, 9), torch.tensor([-0.5, -1.0])
    stores = [replace(store, capacity_gwh=500, output_gw=4, input_gw=4) for store in (BULK, QUICK)]
    scenario, mine = scenario_of(*stores), ValueModule(network, gives="log_values")
    found = quickly(scenario, mine)
    found.save(tmp_path / "sized.toml")
    again = evaluate(tmp_path / "sized.toml", [mine, tmp_path / "sized.safetensors"], jobs=1)
    left = again.table["unserved_gwh_per_year"].tolist()
    assert left == pytest.approx([found.unserved_gwh_per_year] * 2)
    assert 9 < left[0] <= 10
    assert found.cost_bn < 0.8 * cost_bn(scenario.fleet)
    assert "under your own network" in " ".join(answer(found.to_dict()))
    assert "not trained again" in " ".join(caveats(found.to_dict()))
    with pytest.raises(InputError, match="Leave the policy out"):
        quickly(scenario, mine, foresight=True)
    with pytest.raises(InputError, match="Give a ValueModule"):
        quickly(scenario, GGDDF())


def test_a_mix_is_cheaper_than_either_store_and_just_meets_the_standard(pair):
    alone = [quickly(scenario_of(store), effort=0.3).cost_bn for store in (BULK, QUICK)]
    assert pair.cost_bn < 0.97 * min(alone)
    assert pair.cost_bn == pytest.approx(pair.stores["cost_bn"].sum())
    assert 9 < pair.unserved_gwh_per_year <= 10
    confirmed = evaluate(pair.scenario, "exponential").table
    assert confirmed.loc["exponential", "unserved_gwh_per_year"] == pair.unserved_gwh_per_year


def test_the_answer_depends_on_neither_the_guess_nor_the_workers():
    wild = [replace(BULK, capacity_gwh=1e9, lambda_per_hour=50), replace(QUICK, output_gw=1e-9)]
    first = quickly(scenario_of(BULK, QUICK), effort=0.05)
    second = quickly(scenario_of(*wild), effort=0.05, jobs=3)
    assert second.stores.equals(first.stores)


def test_a_sound_given_fleet_is_never_made_dearer(pair):
    assert quickly(pair.scenario, effort=0.01).cost_bn <= pair.cost_bn * 1.001


def test_a_store_that_does_not_pay_is_not_built():
    found = quickly(scenario_of(DEAR, BULK))
    assert found.scenario.fleet.names == ["bulk"]
    assert found.to_dict()["not_built"] == ["dear"]
    assert found.cost_bn == quickly(scenario_of(BULK)).cost_bn


def test_fixed_bounded_and_tied_dimensions_are_kept():
    existing = Store("existing", 50, 0.5, 0.5, 0.8, fixed=EVERYTHING)
    bulk = replace(BULK, output_gw=4.21, fixed=["output_gw"], at_least=Sizes(input_gw=2.5))
    quick = replace(QUICK, equal_power=True, at_least=Sizes(20), at_most=Sizes(30, input_gw=0.7))
    found = quickly(scenario_of(existing, bulk, quick))
    stores = found.stores
    assert stores.loc["existing", [*EVERYTHING, "cost_bn"]].tolist() == [50, 0.5, 0.5, 0]
    assert stores.loc["bulk", "output_gw"] == 4.21
    assert stores.loc["bulk", "input_gw"] >= 2.5
    assert 20 <= stores.loc["quick", "capacity_gwh"] <= 30
    assert stores.loc["quick", "output_gw"] == stores.loc["quick", "input_gw"] <= 0.7
    assert found.unserved_gwh_per_year <= 10


def test_bounds_survive_a_scenario_file(tmp_path):
    store = replace(BULK, fixed=["input_gw"], at_least=Sizes(output_gw=2), at_most=Sizes(9e3))
    scenario_of(store).save(tmp_path / "a.toml")
    assert load_scenario(tmp_path / "a.toml").fleet.stores == (store,)


def test_leakage_costs_more():
    leaky = quickly(scenario_of(replace(BULK, leakage_per_hour=2e-4)), effort=0.3)
    assert leaky.unserved_gwh_per_year <= 10
    assert leaky.cost_bn > 1.03 * quickly(scenario_of(BULK), effort=0.3).cost_bn


def test_an_ensemble_buys_a_margin_for_unseen_weather():
    scenario = scenario_of(BULK)
    fitted, safe = quickly(scenario, effort=0.3), quickly(scenario, effort=0.3, ensemble=40)
    assert not fitted.reliability.loc["fresh", "meets_standard"]
    assert safe.reliability.loc["calibration", "unserved_gwh_per_year_high"] <= 10
    unseen = evaluate(safe.scenario, "exponential", ensemble=2000, seed=77).table
    assert 5 < unseen.loc["exponential", "unserved_gwh_per_year"] <= 10


@pytest.mark.parametrize("policy", ["exponential", "learned"])
def test_years_outside_the_split_have_no_part_in_the_answer(policy, tmp_path):
    trace = seasons(years=5.6)
    harsher = trace.values.copy()
    harsher[600:800] -= 1  # within the first test year
    options = {"split": "train", "ensemble": 4, "effort": 0.01}
    first, second = (
        quickly(scenario_of(BULK, QUICK, trace=each), policy, **options)
        for each in (trace, Trace(harsher, step_hours=24))
    )
    assert first.stores.equals(second.stores)
    assert second.checks["held_out"].unserved.mean > first.checks["held_out"].unserved.mean


def joint_programme(scenario):
    """The least cost with foresight, as one programme over sizes and flows together."""
    fleet, hours, steps = scenario.fleet, scenario.trace.step_hours, len(scenario.trace)
    one, n = sparse.identity(steps), len(fleet)
    flows, first = sparse.identity(n * steps), np.identity(steps)[:, :1]
    deliverable = np.diag(np.sqrt(fleet.efficiency))
    each, total = np.ones((steps, 1)), sparse.kron(np.ones((1, n)), one)
    power = sparse.kron(np.identity(n), -hours * each)
    added = sparse.kron(np.diag(-fleet.efficiency), one)
    change = sparse.kron(np.identity(n), one - sparse.eye(steps, k=-1))
    rows = [
        [sparse.kron(deliverable, -each), None, None, flows, None, None, None],
        [None, power, None, None, flows, None, None],
        [None, None, power, None, None, flows, None],
        [sparse.kron(deliverable, -first), None, None, change, flows, added, None],
        [None, None, None, None, -total, total, -one],
        [None] * 6 + [sparse.csr_matrix(each.T)],
    ]
    allowed = scenario.reliability_gwh_per_year * scenario.trace.years
    limits = np.concatenate([np.zeros(4 * n * steps), scenario.trace.values * hours, [allowed]])
    prices = np.transpose([[*vars(store.cost).values()][:3] for store in fleet]).ravel() / 1e3
    return linprog(np.pad(prices, (0, (3 * n + 1) * steps)), sparse.bmat(rows), limits).fun


def test_sizing_with_foresight_reaches_the_joint_optimum_and_undersizes():
    scenario = scenario_of(BULK, QUICK, trace=seasons(years=1.6))
    found = quickly(scenario, foresight=True, effort=0.2)
    assert found.cost_bn == pytest.approx(joint_programme(scenario), rel=1e-5)
    assert found.cost_bn < found.cost_without_foresight_bn
    bound = foresight_bound(found.scenario)
    assert bound.upper_gwh / bound.years <= 10 < found.checks["record"].unserved.mean


def test_a_time_limit_keeps_a_sound_fleet_and_says_that_it_was_reached():
    scenario = scenario_of(BULK, QUICK, trace=seasons(years=1.6))
    found = quickly(scenario, foresight=True, time_limit=0)
    assert found.cut_short
    assert found.unserved_gwh_per_year <= scenario.reliability_gwh_per_year
    assert "cut short by its limit of 0 seconds" in " ".join(answer(found.to_dict()))


def test_foresight_chooses_among_all_the_stores():
    scenario = scenario_of(BULK, DEAR, QUICK, trace=seasons(years=1.6))
    found = quickly(scenario, foresight=True, compare=False)
    assert found.scenario.fleet.names == ["bulk", "quick"]
    assert found.cost_bn == pytest.approx(joint_programme(scenario), rel=1e-5)
    assert "Not worth building, with foresight: dear." in answer(found.to_dict())


def test_claims_rest_on_independent_weather_and_name_their_policy(caplog):
    found = quickly(
        scenario_of(replace(BULK, initial_fraction=0.9), DEAR), ensemble=20, effort=0.02
    )
    assert [found.checks[on].verdict for on in ("calibration", "fresh")] == ["meets", "cannot tell"]
    words = " ".join(answer(found.to_dict()))
    assert found.verdict == "cannot tell"
    assert "did not see" not in words
    assert "Not worth building under the exponential policy: dear." in words
    evaluate(found.scenario, "grtef", ensemble=2)
    assert caplog.text.count("initial_fraction does not show") == 2


def test_a_fleet_that_lives_off_its_first_fill_is_flagged(pair):
    trace = Trace(np.tile([1.96, -1.0], 400), step_hours=24)
    found = quickly(scenario_of(BULK, trace=trace))
    assert found.runs_down
    assert not pair.runs_down
    with pytest.raises(NoFleetError, match="too little surplus"):
        quickly(scenario_of(BULK, trace=Trace(np.tile(trace.values, 2), step_hours=24)), ensemble=4)


@pytest.mark.parametrize(
    ("stores", "words"),
    [
        ([replace(BULK, efficiency=0.05)], "too little surplus"),
        ([replace(BULK, at_most=Sizes(input_gw=0.01))], "allow more input_gw"),
        ([replace(BULK, at_most=Sizes(output_gw=1))], "Allow a total output_gw of at least"),
        ([replace(BULK, at_most=Sizes(100))], r"upper bounds \(bulk capacity_gwh 100\)"),
        ([replace(BULK, leakage_per_hour=0.5)], "leakage_per_hour"),
    ],
)
def test_a_standard_out_of_reach_is_explained(stores, words):
    with pytest.raises(NoFleetError, match=words):
        quickly(scenario_of(*stores))


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (scenario_of(BULK, standard=None), {}, "reliability_gwh_per_year = 24"),
        (scenario_of(replace(BULK, cost=None)), {}, "'bulk' has no cost"),
        (scenario_of(replace(BULK, at_most=Sizes(0))), {}, "allowed no capacity_gwh"),
        (scenario_of(BULK, standard=1e9), {}, "No storage is needed"),
        (scenario_of(BULK), {"policy": "grtef"}, "exponential, general, learned"),
        (scenario_of(BULK), {"effort": 0}, "effort must be above 0"),
        (scenario_of(BULK), {"ensemble": 0}, "ensemble's years"),
        (scenario_of(BULK), {"foresight": True, "ensemble": 9}, "works on one trace"),
        (scenario_of(BULK), {"foresight": True, "policy": "learned"}, "no policy is needed"),
        (scenario_of(BULK), {"compare": False}, "Ask for foresight"),
        (scenario_of(BULK), {"time_limit": 9}, "Ask for foresight"),
    ],
)
def test_a_mistake_is_named(scenario, options, words):
    with pytest.raises(InputError, match=words):
        quickly(scenario, **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fixed": ["power"]}, "Unknown fixed dimension 'power'"),
        ({"at_least": Sizes(5), "at_most": Sizes(4)}, "at least 5 and at most 4"),
        ({"fixed": ["output_gw"], "equal_power": True, "at_least": Sizes(input_gw=2)}, "agree"),
        ({"at_most": 5}, "as Sizes"),
    ],
)
def test_contradictory_bounds_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        replace(BULK, **changes)


@pytest.mark.parametrize(("name", "published"), [("paper-1", 214.7), ("paper-3", 208.4)])
def test_the_papers_fleets_cost_what_it_says(name, published):
    assert cost_bn(load_scenario(name).fleet) == pytest.approx(published, abs=0.05)


def test_hydrogen_alone_on_the_real_trace(shared):
    found = size(shared / "scenarios" / "paper-1-real.toml", jobs=1)
    assert found.cost_bn <= 234.9
    assert found.unserved_gwh_per_year <= 24


def test_the_cost_at_the_standard_is_under_the_policy_that_is_given():
    found = size(scenario_of(BULK, QUICK), effort=0.05, jobs=1)
    weather = Record(found.scenario.trace)
    own, other = (
        cost_at_standard(found.scenario, policy, weather, Workers(1))
        for policy in (found.policy, GGDDF())
    )
    assert own == pytest.approx(found.cost_bn, rel=0.01)
    assert other > 1.02 * own
