from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom

from tideover.envs import Fleet, Generator, Scenario, Store
from tideover.evaluation import credit, rollout
from tideover.evaluation.capacity.results import CreditSummary
from tideover.policies import Exponential, Learned, TrainedPolicy
from tideover.traces import InputError, MarkovChain, Trace

FAILING = {"forced_outage_rate": 0.1, "repair_hours": 1 / 0.9}
RNG = np.random.default_rng(0)
DEMAND, WIND = RNG.uniform(5, 9, 200), RNG.uniform(0, 2, 200)
PLANT = Scenario(
    Fleet(
        [], generators=[Generator("old", 8, units=8, **FAILING), Generator("new", 1.5, **FAILING)]
    ),
    Trace.from_parts(DEMAND, {"wind": WIND}),
)
STORES = [Store("a", 400, 1, 1, 0.5), Store("b", 40, 1, 1, 0.9)]
DAYS = Trace(RNG.normal(0.4, 1, 40 * 365), step_hours=24)


def by_convolution(metric, load, new_gw):
    gw = np.add.outer(np.arange(9), [0, new_gw]).ravel()
    chances = np.outer(binom.pmf(np.arange(9), 8, 0.9), [0.1, 0.9]).ravel()
    short = np.maximum(load[:, None] - gw, 0)
    return ((short > 0 if metric == "lole" else short) @ chances).sum()


@pytest.mark.parametrize("metric", ["eens", "lole"])
@pytest.mark.parametrize("name", ["new", "wind"])
def test_it_matches_a_convolution(name, metric):
    whole = DEMAND - WIND, 1.5
    load, new_gw = (DEMAND, 1.5) if name == "wind" else (DEMAND - WIND, 0)
    with_it, without = by_convolution(metric, *whole), by_convolution(metric, load, new_gw)
    efc = brentq(lambda x: by_convolution(metric, load - x, new_gw) - with_it, 0, 2)
    elcc = brentq(lambda x: by_convolution(metric, whole[0] + x, 1.5) - without, 0, 2)
    found = credit(PLANT, name, metric=metric, samples=2048, jobs=1)
    for (gw, low, high, too_few), exact in [(found.efc(), efc), (found.elcc(), elcc)]:
        assert 0 < high - low < 0.04
        assert low <= gw <= high
        assert gw == pytest.approx(exact, abs=1.25 * (high - low))
        assert not too_few


def test_the_values_in_the_tests_of_pras():
    """NREL's PRAS (PRASCapacityCredits.jl) brackets a fourth 10 MW unit within whole MW."""
    units = [Generator("three", 0.03, units=3, **FAILING), Generator("fourth", 0.01, **FAILING)]
    trace = Trace(np.subtract([5, 6, 7, 8], [25, 28, 27, 24]) / 1000)
    found = credit(Scenario(Fleet([], generators=units), trace), "fourth", jobs=1)
    assert 0.008 < found.efc().gw < 0.009
    assert 0.007 < found.elcc().gw < 0.008


@pytest.mark.parametrize("metric", ["eens", "lole"])
def test_what_never_fails_earns_its_capacity(metric):
    plant = PLANT.with_generators([PLANT.fleet.generators[0], Generator("new", 0.7, 50)], 1000)
    beside_a_store = Scenario(Fleet(STORES[1:], generators=[Generator("new", 0.3)]), DAYS)
    steady = Trace.from_parts(1 - DAYS.values, {"new": np.full(len(DAYS), 0.9)}, step_hours=24)
    for scenario, gw in [(plant, 0.7), (beside_a_store, 0.3), (Scenario(STORES, steady), 0.9)]:
        samples = 64 if scenario is plant else None
        found = credit(scenario, "new", "grtef", metric=metric, samples=samples, jobs=1)
        for matched in (found.efc(), found.elcc()):
            assert matched.gw == gw
            assert matched[1:3] == pytest.approx((gw, gw), rel=0.01)


def test_a_stores_credit_is_what_bisecting_by_hand_gives_for_each_policy():
    def unserved(stores, policy, added=0.0):
        trace = Trace(DAYS.values + added, step_hours=24)
        return rollout(Scenario(stores, trace), policy).unserved_gwh

    found = credit(Scenario(STORES, DAYS), "b", ["grtef", "ggddf"], durations=[12, 96], jobs=1)
    for policy in found.policies:
        with_it, without = unserved(STORES, policy), unserved(STORES[:1], policy)
        assert unserved(STORES[:1], policy, found.efc(policy).gw) == pytest.approx(with_it, 1e-3)
        assert unserved(STORES, policy, -found.elcc(policy).gw) == pytest.approx(without, 1e-3)
    assert found.efc("grtef") != found.efc("ggddf")
    short, long = found.to_dict()["policies"]["grtef"]["durations"]
    assert short["efc_gw"] < found.efc().gw < long["efc_gw"]
    resized = [STORES[0], replace(STORES[1], capacity_gwh=96 / 0.9**0.5)]
    direct = credit(Scenario(resized, DAYS), "b", "grtef", jobs=1)
    assert long["elcc_gw"] == pytest.approx(direct.elcc().gw)


def test_on_a_chain_the_only_store_earns_its_exact_credit():
    """It serves the first day of each lull, and so half of all their days."""
    chain = MarkovChain([-1, 9], [[0.5, 0.5], [0.5, 0.5]], step_hours=24)
    scenario = Scenario([Store("a", 24, 1, 1, 1)], Trace.from_chain(chain, 3))
    found = credit(scenario, "a", "hybrid", jobs=1)
    assert found.weather.describe()["ensemble"]["years"] == 2000
    for gw, low, high, _ in (found.efc(), found.elcc()):
        assert 0 < high - low < 0.01
        assert gw == pytest.approx(0.5, abs=high - low)


def test_a_policy_tied_to_the_fleet_adapts_or_is_refused():
    three = Scenario([*STORES, Store("c", 10, 0.5, 0.5, 0.8)], DAYS)
    network = TrainedPolicy(Learned.start(three.fleet), three.fleet, {})
    with pytest.raises(InputError, match="mine is tied to this fleet"):
        credit(three, "b", {"mine": network})
    with pytest.raises(InputError, match="learned is tied to this fleet"):
        credit("gb2050", "acaes", "learned", durations=[4])
    tuned = TrainedPolicy(Exponential([0.002, 0.5, 0.03]), three.fleet, {})
    found = credit(three, "b", {"mine": tuned}, jobs=1).to_dict()["policies"]["mine"]
    left = three.with_fleet([three.fleet.stores[0], three.fleet.stores[2]])
    expected = rollout(left, Exponential([0.002, 0.03])).unserved_gwh_per_year
    assert found["eens_gwh_per_year_without"] == pytest.approx(expected)
    assert "not tuned again" in found["notes"][0]


def test_too_few_shortfalls_give_no_figure_or_a_marked_one():
    never = credit(Scenario(STORES, Trace(np.abs(DAYS.values), step_hours=24)), "b", "grtef")
    assert never.efc() == never.elcc() == (None, None, None, True)
    once = np.ones(len(DAYS))
    once[5000] = -2.5
    found = credit(Scenario(STORES, Trace(once, step_hours=24)), "b", "grtef", jobs=1)
    assert found.efc().too_few_events
    assert found.efc().gw == pytest.approx(1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"of": "wnd"}, "Did you mean 'wind'"),
        ({"of": "demand"}, "no store, generator or source"),
        ({"metric": "lolp"}, "Unknown metric"),
        ({"durations": [4]}, "has no duration"),
        ({"durations": [0]}, "hours above zero"),
        ({"samples": 5, "ensemble": 5}, "Leave out samples"),
    ],
)
def test_mistakes_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        credit(PLANT, **{"of": "new"} | given)


def beside(*sizes, stores=STORES):
    return Scenario([*stores, Store("new", *sizes, 0.9)], DAYS)


def test_by_default_a_store_earns_no_more_than_its_energy_can():
    found = credit(beside(0.01, 1, 1), "new", jobs=1)
    assert 0 < found.efc().gw <= 0.01 / 24
    assert 0 < found.elcc().gw <= 0.01 / 24
    assert found.to_dict()["policies"]["ggddf-level"]["empty_store_efc_gw"] == 0


def test_what_an_empty_store_earns_is_found_and_said():
    found = credit(beside(1e-4, 1, 1), "new", ["hybrid", "grtef"], jobs=1)
    result = found.to_dict()
    empty = {name: each["empty_store_efc_gw"] for name, each in result["policies"].items()}
    assert empty == {"hybrid": pytest.approx(found.efc().gw, rel=0.01), "grtef": 0}
    assert abs(empty["hybrid"]) > 100 * 1e-4 / 24
    (warning,) = result["warnings"]
    assert warning.startswith("Under hybrid, this credit is not a measure of new alone.")
    assert warning in CreditSummary(found).answer()


def test_a_policy_tied_to_the_fleet_is_itself_run_on_the_empty_store():
    two = Scenario(STORES, Trace(DAYS.values[:400], step_hours=24))
    network = TrainedPolicy(Learned.start(two.fleet), two.fleet, {})
    found = credit(two, "b", {"mine": network}, jobs=1).to_dict()
    assert found["policies"]["mine"]["empty_store_efc_gw"] == 0


def test_it_says_when_the_default_runs_the_system_far_worse_than_another_policy():
    found = credit("gb2050", "acaes", ensemble=8, jobs=1)
    (warning,) = found.to_dict()["warnings"]
    assert "under general, where the credit may be far" in warning
    assert "--policy ggddf-level --policy general" in CreditSummary(found).advice()[-1]


@pytest.mark.parametrize("metric", ["eens", "lole"])
@pytest.mark.parametrize("place", range(3))
def test_a_credit_does_not_fall_as_a_size_becomes_unlimited(place, metric):
    credits = []
    for size in (1, 100, 1e5, 1e15):
        sizes = [20, 0.1, 0.1]
        sizes[place] = max(size, sizes[place])
        found = credit(beside(*sizes, stores=STORES[:1]), "new", metric=metric, jobs=1)
        credits.append([found.efc().gw, found.elcc().gw])
    credits = np.array(credits)
    assert (credits > 0).all()
    # Its power sets its place in the order, which moves the credit a little either way.
    assert (credits >= 0.99 * np.maximum.accumulate(credits)).all()


def test_an_unlimited_generator_that_can_fail_earns_what_a_large_one_does():
    def efc(gw):
        plant = PLANT.with_generators([PLANT.fleet.generators[0], Generator("new", gw, **FAILING)])
        return credit(plant, "new", samples=64, jobs=1).efc()[:3]

    assert efc(1e5) == pytest.approx(efc(10), rel=0.005)
    assert efc(1e5)[0] > efc(1.5)[0] > 0


def test_in_hours_more_power_that_serves_no_more_hours_takes_nothing_away():
    trace = Trace(np.tile([-0.5, 9, -2, 9], 10))
    scenarios = (Scenario([Store("a", 1.5, gw, 9, 1)], trace) for gw in (1, 1e5))
    small, large = (credit(each, "a", metric="lole").efc().gw for each in scenarios)
    assert [small, large] == pytest.approx([0.5, 0.5], rel=1e-3)


def test_hours_set_no_limit_to_the_load_of_a_system_that_is_otherwise_always_short():
    found = credit(Scenario([Store("a", 2, 1e5, 1, 1)], [-1] * 9), "a", metric="lole")
    assert found.elcc().gw is None
    assert "Use --metric eens" in CreditSummary(found).advice()[-1]
