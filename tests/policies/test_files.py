from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from cases import random_network, small_system

from tideover.envs import Fleet, Generator, Scenario, Store, builtin_scenarios, load_scenario
from tideover.envs.model.scenario import builtin_fleet
from tideover.evaluation import rollout
from tideover.fileio.tensor_files import read_tensors, write_tensors
from tideover.policies import Exponential, Learned, TrainedPolicy, get_policy
from tideover.policies.trained import series_provenance
from tideover.traces import InputError, Record, Trace

SAMPLES = Path(__file__).parents[1] / "samples"
SYSTEM = small_system()
NETWORK = random_network(np.random.default_rng(0), SYSTEM.fleet, 0.2)


@pytest.fixture
def file(tmp_path):
    TrainedPolicy(NETWORK, SYSTEM.fleet, {"seed": 3}).save(tmp_path / "policy.safetensors")
    return tmp_path / "policy.safetensors"


def test_a_saved_policy_acts_the_same(file):
    assert TrainedPolicy.load(file).provenance == {"seed": 3}
    assert rollout(SYSTEM, file).unserved_gwh == rollout(SYSTEM, NETWORK).unserved_gwh


def test_version_1_files_open_whole():
    network = TrainedPolicy.load(SAMPLES / "policy-v1.safetensors")
    assert isinstance(network.rule, Learned)
    assert network.provenance["method"] == "evolve"
    assert network.rule.log_values(np.linspace(0, 1, 9)) == pytest.approx([-4.03657827, -4.1684061])
    assert network.years_seen(Record(SYSTEM.trace)) == 4
    lambdas = TrainedPolicy.load(SAMPLES / "policy-v1-exponential.safetensors")
    assert isinstance(lambdas.rule, Exponential)
    assert lambdas.rule.lambdas == pytest.approx([0.00057018672, 0.0094943843])


def test_the_same_stores_in_another_order_basis_and_name_are_served(file):
    stores = [
        replace(store, name=f"my {store.name}", capacity_gwh=capacity)
        for store, capacity in zip(SYSTEM.fleet, SYSTEM.fleet.deliverable_gwh, strict=True)
    ]
    turned = SYSTEM.with_fleet(Fleet(stores[::-1], "deliverable"))
    assert rollout(turned, file).unserved_gwh == pytest.approx(rollout(SYSTEM, file).unserved_gwh)


def test_another_fleet_is_told_how_to_train(file):
    larger = Fleet(replace(store, output_gw=7) for store in SYSTEM.fleet)
    for policy in (file, "learned"):
        with pytest.raises(InputError, match="tideover train SCENARIO --method marginal"):
            get_policy(policy, larger)


GAS = Generator("gas", 3, 90, units=2, forced_outage_rate=0.1, repair_hours=50)
LAKE = Store("lake", 900, 4, 0, 1, inflow="rain")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"repair_hours": 100}, "for 'g5', repair_hours was 50 and is now 100."),
        ({"availability": "dry"}, "for 'g5', availability was 1 and is now from a series."),
        ({"capacity_gwh": 906}, "for 's5', deliverable GWh was 905 and is now 906."),
        ({"inflow": None}, "for 's5', inflow_gw was from a series and is now 0."),
        (
            {},
            "its number of stores was 6 and is now 5; its number of generators was 6 and is now 5.",
        ),
    ],
)
def test_a_refusal_says_what_differs_and_nothing_else(change, words):
    stores = [replace(LAKE, name=f"s{k}", capacity_gwh=900 + k) for k in range(6)]
    plant = [replace(GAS, name=f"g{k}") for k in range(6)]
    policy = TrainedPolicy(
        Exponential(), Fleet(stores, generators=plant, lost_load_per_mwh=1e4), {}
    )
    for members in stores, plant:
        if not change:
            members.pop()
        elif hasattr(members[5], *change):
            members[5] = replace(members[5], **change)
    with pytest.raises(InputError) as refusal:
        policy.for_fleet(Fleet(stores[::-1], generators=plant, lost_load_per_mwh=1e4))
    assert f"another fleet: {words} Train" in str(refusal.value)


def test_a_policy_knows_its_inflow_under_another_name_and_order():
    cell, trace = Store("cell", 9, 1, 1, 0.9), Trace([-1.0, -2.0])
    record = Record(trace.with_series({"rain": [1, 3]}))
    made = {"weather": record.describe(), **series_provenance(record)}
    fleet = Fleet([cell, replace(LAKE, inflow="river")])
    policy = TrainedPolicy(Exponential([0.1, 0.1]), Fleet([LAKE, cell]), made).for_fleet(fleet)
    like, drier = (Scenario(fleet, trace.with_series({"river": [gw, gw]})) for gw in (2.4, 0.2))
    assert policy._unfamiliar_series(like) == ""
    assert "the mean of river was 2 and is now 0.2." in policy._unfamiliar_series(drier)


def test_any_damage_gets_a_clear_error(file):
    whole, rng = file.read_bytes(), np.random.default_rng(0)
    for trial in range(300):
        damaged, place = bytearray(whole), int(rng.integers(len(whole)))
        damaged[place] ^= int(rng.integers(1, 256))
        file.write_bytes(damaged if trial % 3 else whole[:place])
        with pytest.raises(InputError, match=r"policy\.safetensors"):
            TrainedPolicy.load(file)


def test_other_kinds_of_file_are_named(file):
    write_tensors(file, "policy", 2, {}, {"weight": np.zeros(2)})
    with pytest.raises(InputError, match=r"format version 2.*upgrade"):
        TrainedPolicy.load(file)
    write_tensors(file, "policy", 1, {}, {"weight": np.zeros(2)})
    with pytest.raises(InputError, match="does not hold a whole policy"):
        TrainedPolicy.load(file)
    safetensors.numpy.save_file({"weight": np.zeros(2)}, file)
    with pytest.raises(InputError, match="not a Tideover policy file"):
        TrainedPolicy.load(file)


STORES_ALONE = [name for name in builtin_scenarios() if builtin_fleet(name).stores_alone]


@pytest.mark.parametrize(
    ("name", "forecast"),
    [*((name, None) for name in STORES_ALONE if name != "paper-1"), ("gb2050", "realistic")],
)
def test_shipped_policies_have_not_seen_the_builtin_weather(name, forecast):
    scenario = load_scenario(name)
    policy = get_policy("learned", scenario.fleet, forecast=forecast)
    assert policy.provenance.get("forecast") == forecast
    assert policy.provenance["command"].startswith(f"tideover train {name} ")
    assert policy.provenance["weather"]["generated"]
    assert policy.years_seen(Record(scenario.trace)) == 0


def test_weights_follow_the_features_that_the_file_names(file):
    header, arrays = read_tensors(file, "policy", 1)
    assert (header["kind"], header["settings"]["features"][-1]) == ("network", "year_cos")
    for key in ("linear", "hidden"):
        arrays[key] = arrays[key][..., [0, 1, 8, 2]]
    write_tensors(
        file, "policy", 1, header | {"settings": {"features": ["year_cos", "residual"]}}, arrays
    )
    features = np.random.default_rng(0).random(9)
    expected = NETWORK.log_values(features * np.isin(np.arange(9), [0, 1, 8, 2]))
    assert TrainedPolicy.load(file).rule.log_values(features) == pytest.approx(expected)
    for change in ({"settings": {"features": ["tide", "residual"]}}, {"kind": "oracle"}):
        write_tensors(file, "policy", 1, header | change, arrays)
        with pytest.raises(InputError, match=r"unknown.*[Uu]pgrade"):
            TrainedPolicy.load(file)
