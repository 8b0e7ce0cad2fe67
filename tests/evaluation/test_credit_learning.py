from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from tideover.compute.progress import silent
from tideover.envs import Fleet, Generator, Scenario, Store
from tideover.evaluation import credit
from tideover.evaluation.capacity.learning import LearnedCurve, Learner, matched_by_learning
from tideover.evaluation.capacity.subject import Subject
from tideover.evaluation.intervals import mean_interval
from tideover.policies import TrainedPolicy
from tideover.traces import InputError, Record, Trace
from tideover.traces.splits import weather_years
from tideover.training.transfer import _input_names, learned_further

DAYS = Trace(np.random.default_rng(0).normal(0, 1, 12 * 365), step_hours=24)
STORES = [Store("a", 400, 1, 1, 0.5), Store("b", 40, 1, 1, 0.9)]
FIRM = Scenario(Fleet(STORES, generators=[Generator("firm", 0.2, 50)], lost_load_per_mwh=900), DAYS)
LEARN = partial(learned_further, years="train", block_days=None, seed=0, advance=silent)


def test_under_a_saved_network_what_never_fails_earns_its_capacity(tmp_path):
    file = tmp_path / "mine.safetensors"
    TrainedPolicy(LEARN(None, FIRM, FIRM, sweeps=5), FIRM.fleet, {}).save(file)
    found = credit(FIRM, "firm", [file, "grtef"], effort=0.01, jobs=1)
    assert found.efc()[:3] == (0.2, 0.2, 0.2)
    assert 0.1 < found.elcc().low < found.elcc().gw < found.elcc().high < 0.3
    mine, rule = found.to_dict()["policies"].values()
    assert mine["learning"]["efc_noise_gw"] == 0 < mine["learning"]["elcc_noise_gw"]
    assert rule["learning"] is None
    with pytest.raises(InputError, match="none is needed"):
        credit(FIRM, "firm", "grtef", effort=0.01)


def test_it_learns_nothing_from_the_years_that_are_held_out():
    def weights(changed):
        values = DAYS.values.copy()
        for year in weather_years(DAYS):
            values[year.first : year.stop] += year.label in Record(DAYS, changed).labels
        scenario = FIRM.with_trace(Trace(values, step_hours=24))
        learner = Learner(scenario, None, Record(scenario.trace, "test"), None, 0, 0.001, silent)
        return learner.network_for(scenario, 0).layers[0].weights

    plain = Learner(FIRM, None, Record(DAYS, "test"), None, 0, 0.001, silent)
    assert np.array_equal(weights("test"), plain.network_for(FIRM, 0).layers[0].weights)
    assert not np.array_equal(weights("test"), weights("train"))


def test_a_network_is_carried_by_name_to_a_fleet_with_less_in_it():
    lake = Store("lake", 90, 1, 0, 1, inflow_gw=0.1)
    whole = Scenario([lake, *STORES], DAYS, forecast="perfect:48")
    less = whole.with_fleet(STORES[::-1])
    start = LEARN(None, whole, whole, sweeps=0)
    same, carried = (LEARN(start, whole, each, sweeps=0) for each in (whole, less))
    assert same.layers[0].bias == pytest.approx(start.layers[0].bias, abs=1e-4)
    assert (start.generators, carried.generators) == (0, None)
    old, new = (
        dict(zip(_input_names(network, each.fleet), network.layers[0].weights.T, strict=True))
        for network, each in [(start, whole), (carried, less)]
    )
    assert new["level 0:b"] == pytest.approx(old["level 0:b"])
    assert np.corrcoef(new["need 2:a"], old["need 2:a"])[0, 1] == pytest.approx(1)
    assert np.array_equal(carried.layers[-1].weights, start.layers[-1].weights[[2, 1]])


def test_it_goes_on_at_the_price_of_lost_load_that_it_was_made_for(tmp_path):
    dearer = FIRM.with_generators(FIRM.fleet.generators, 9000)
    start = LEARN(None, dearer, dearer, sweeps=0)
    TrainedPolicy(start._times(10), FIRM.fleet, {}).save(tmp_path / "p.safetensors")
    steered = LEARN(TrainedPolicy.load(tmp_path / "p.safetensors").rule, FIRM, FIRM, sweeps=1)
    expected = LEARN(start, dearer, dearer, sweeps=1)._times(10)
    assert steered.layers[-1].bias == pytest.approx(expected.layers[-1].bias, abs=1e-3)


def test_the_interval_holds_a_known_credit_though_learning_is_noisy():
    """Made-up risks, whose log is bent, and which match at 2 GW."""
    subject, held, widths = replace(Subject.of(FIRM, "a"), most_gw=9), [], []
    for rng in map(np.random.default_rng, range(60)):
        droughts = rng.gamma(2, size=400)

        def curve(level, rng=rng, droughts=droughts):
            own = droughts * rng.gamma(9, 1 / 9, 400)

            def run(repeat, gw):
                risk = own * np.exp(level - gw + 0.05 * gw**2 + 0.1 * rng.normal())
                return SimpleNamespace(
                    yearly_unserved_hours=risk,
                    yearly_unserved_gwh=risk,
                    mean_of=mean_interval,
                    region_unserved_gwh=np.empty(0),
                    years=400,
                )

            return LearnedCurve(run, "eens")

        found, _ = matched_by_learning(curve(1.8), curve(0), False, subject, guess=3.0)
        held.append(found.low <= 2 <= found.high)
        widths.append(found.high - found.low)
    assert np.mean(held) >= 0.9
    assert np.median(widths) < 0.7
