"""Small drawn networks, solved by PyPSA itself. `.ci/run` installs it for these alone."""

import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tideover.envs import load_scenario
from tideover.envs.model.scenario import terms_of
from tideover.evaluation import foresight_bound
from tideover.sizing import import_pypsa, size

pytestmark = pytest.mark.filterwarnings("ignore")
STEPS, YEAR = 48, 8766


@pytest.fixture(scope="module")
def pypsa():
    found = pytest.importorskip("pypsa")
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    return found


def drawn(pypsa, seed):
    """Each bit of the seed turns on something else."""
    rng, network = np.random.default_rng(seed), pypsa.Network()
    shedding, capped, cyclic, uneven = (bool(seed >> k & 1) for k in range(4))
    weights = rng.integers(1, 4, STEPS) if uneven else np.full(STEPS, 3)
    network.set_snapshots(pd.date_range("2020-03-01", periods=STEPS, freq="3h"))
    network.snapshot_weightings["stores"] = weights.astype(float)
    for key in ("objective", "generators"):
        network.snapshot_weightings[key] = weights * YEAR / weights.sum()

    def add(kind, name, cost=None, **keys):
        if cost is not None:
            prefix = "e" if kind == "Store" else "p"
            keys |= {f"{prefix}_nom_extendable": True, "capital_cost": cost * rng.uniform(0.7, 1.3)}
        network.add(kind, name, **keys)

    for bus in ("north", "south", "tank", "pipe"):
        add("Bus", bus, carrier="gas" if bus == "pipe" else "AC")
    add("Carrier", "gas", co2_emissions=0.2)
    add("Link", "wire", bus0="north", bus1="south", p_nom=1e5, p_min_pu=-1)
    add("Load", "town", bus="north", p_set=rng.uniform(60, 100, STEPS))
    add("Load", "works", bus="south", p_set=20.0)
    spells = np.convolve(rng.random(STEPS + 5), np.ones(6) / 6, "valid")
    add("Generator", "wind", 9e4, bus="north", p_max_pu=(3 * spells - 1.1).clip(0, 1))
    sun = np.resize([0, 0, 0.2, 0.7, 0.7, 0.2, 0, 0], STEPS)
    add("Generator", "sun", 4e4, bus="south", p_max_pu=sun, p_nom_min=10, p_nom_max=150)
    add("Generator", "tide", bus="south", p_nom=9, p_max_pu=rng.random(STEPS), marginal_cost=4)
    keys = {"carrier": "gas", "efficiency": 0.4, "p_max_pu": 0.9, "marginal_cost": 110}
    add("Generator", "turbine", 6e4, bus="north", **keys)
    add("Generator", "well", 0, bus="pipe", carrier="gas", marginal_cost=35)
    add("Link", "engine", 5e4, bus0="pipe", bus1="south", efficiency=0.55, marginal_cost=2)
    keys = {"efficiency_store": 0.95, "efficiency_dispatch": 0.9, "cyclic_state_of_charge": cyclic}
    add("StorageUnit", "cells", 2e4, bus="south", max_hours=4, p_min_pu=-1 + capped / 2, **keys)
    keys = {"p_min_pu": 0, "efficiency_dispatch": 0.85, "state_of_charge_initial": 50}
    inflow = rng.uniform(0, 9, STEPS)
    add("StorageUnit", "lake", bus="north", p_nom=12, max_hours=9, inflow=inflow, **keys)
    add("Store", "hydrogen", 150, bus="tank", e_cyclic=True, standing_loss=0.002 * (not uneven))
    add("Link", "in", 2e4, bus0="north", bus1="tank", efficiency=0.7)
    add("Link", "out", 1e4, bus0="tank", bus1="south", efficiency=0.5)
    add("Store", "bare", 9e3, bus="north", e_cyclic=True, e_min_pu=0.1)
    if shedding:
        add("Generator", "load shedding", bus="north", p_nom=500, marginal_cost=400)
    if capped:
        add("GlobalConstraint", "cap", sense="<=", constant=2e4)
    return network


@pytest.mark.parametrize("seed", [0, 5, 10, 15])
def test_the_optimum_with_foresight_is_pypsas(pypsa, seed, tmp_path):
    network = drawn(pypsa, seed)
    network.export_to_csv_folder(tmp_path / "unsolved")
    assert network.optimize(log_to_console=False)[1] == "optimal"
    network.export_to_netcdf(tmp_path / "solved.nc")
    for name in ("unsolved", "solved.nc"):
        imported = import_pypsa(tmp_path / name)
        assert not [note for note in imported.data_warnings if "cannot be" in note]
        imported.save(tmp_path / "system.toml")
        found = size(tmp_path / "system.toml", foresight=True, compare=False)
        assert found.annual_cost == pytest.approx(network.objective, rel=1e-5)
        assert found.foresight["lower_cost"] <= network.objective * (1 + 1e-6)

    solved = load_scenario(tmp_path / "system.toml")
    wind, hydrogen = solved.generation[0], solved.fleet.stores[-1]
    assert wind.capacity_gw == pytest.approx(1e-3 * network.generators.p_nom_opt["wind"])
    assert hydrogen.output_gw == pytest.approx(5e-4 * network.links.p_nom_opt["out"], abs=1e-8)
    if not seed:
        assert foresight_bound(solved).upper_gwh < 1e-6


def test_real_plant_costs_what_it_does_in_pypsa(pypsa, tmp_path):
    network, rng = drawn(pypsa, 3), np.random.default_rng(0)
    add = network.add
    add("Generator", "coal", bus="north", p_nom=30, p_min_pu=0.4, marginal_cost=150)
    heat = rng.uniform(0, 0.6, STEPS)
    add("Generator", "district heat", bus="north", p_nom=10, p_min_pu=heat, marginal_cost=170)
    keys = {"p_min_pu": 0, "inflow": 3.0, "marginal_cost": 45, "efficiency_dispatch": 0.5}
    add("StorageUnit", "biogas", bus="south", p_nom=8, max_hours=5, **keys)
    add("Bus", "yard", carrier="gas")
    add("Store", "stock", bus="yard", e_nom=900, e_initial=900, marginal_cost=12)
    add("Link", "boiler", bus0="yard", bus1="north", p_nom=20, efficiency=0.4, marginal_cost=3)
    network.snapshot_weightings["generators"] = 3.0  # as the stores', so the cap counts both alike
    network.global_constraints.loc["cap", "constant"] = 100
    network.export_to_csv_folder(tmp_path / "net")
    assert network.optimize(log_to_console=False)[1] == "optimal"
    imported = import_pypsa(tmp_path / "net")
    assert not [note for note in imported.data_warnings if "left out:" in note]
    assert network.global_constraints.mu["cap"]
    found = size(imported, foresight=True, compare=False)
    assert found.annual_cost == pytest.approx(network.objective, rel=1e-5)


def joined(pypsa, seed):
    """Four regions and a junction, with every kind of limit that a lossless branch can have."""
    network, rng = drawn(pypsa, seed), np.random.default_rng(seed)
    add, offered = network.add, {"p_nom_extendable": True, "capital_cost": rng.uniform(2e3, 2e4)}
    network.links.loc["wire", ["p_nom", "p_min_pu", "p_max_pu"]] = rng.uniform(10, 40), -0.5, 0.8
    network.links.loc["out", "bus1"] = "north"
    add("Bus", ["hub", "isle", "cape"])
    add("Load", "village", bus="isle", p_set=rng.uniform(0, 15, STEPS))
    add("Generator", "diesel", bus="isle", p_nom=15, marginal_cost=250)
    add("Generator", "gale", bus="cape", p_nom=60, p_max_pu=rng.random(STEPS))
    for bus in ("south", "isle") if seed & 1 else ():
        add("Generator", f"{bus} shedding", bus=bus, p_nom=99, marginal_cost=400)
    on, back = rng.random((2, STEPS))
    add("Link", "new", bus0="north", bus1="hub", p_max_pu=on, p_min_pu=-0.6 * on, **offered)
    add("Link", "inward", bus0="hub", bus1="cape", p_max_pu=0, p_min_pu=-1, p_nom_max=30, **offered)
    add("Link", "cable", bus0="isle", bus1="cape", p_nom=9, p_max_pu=on, p_min_pu=-back)
    keys = {"s_nom_extendable": True, "s_nom_min": 5, "capital_cost": 4e3, "s_max_pu": 0.7}
    add("Line", "pylons", bus0="hub", bus1="south", x=0.1, **keys)
    add("Line", "spur", bus0="isle", bus1="south", x=0.1, s_nom=6, s_max_pu=back)
    return network


@pytest.mark.parametrize("seed", [0, 7, 13])
def test_so_it_is_with_the_buses_kept_as_regions(pypsa, seed, tmp_path):
    network = joined(pypsa, seed)
    network.export_to_csv_folder(tmp_path / "unsolved")
    assert network.optimize(log_to_console=False)[1] == "optimal"
    network.export_to_netcdf(tmp_path / "solved.nc")
    for name in ("unsolved", "solved.nc"):
        imported = import_pypsa(tmp_path / name, keep_buses=True)
        assert not [note for note in imported.data_warnings if "left out" in note.lower()]
        imported.save(tmp_path / "system.toml")
        found = size(tmp_path / "system.toml", foresight=True, compare=False)
        assert found.annual_cost == pytest.approx(network.objective, rel=1e-5)
    pylons = imported.fleet.lines[0]
    assert pylons.capacity_gw == pytest.approx(7e-4 * network.lines.s_nom_opt["pylons"])
    merged = size(import_pypsa(tmp_path / "unsolved"), foresight=True, compare=False)
    assert merged.annual_cost < 0.99 * network.objective


# What PyPSA 1.4.0 found, since each solution takes it seconds. It solves any case that is missing.
OPTIMA = json.loads(Path(__file__).with_name("pypsa_optima.json").read_text())
# Any other number becomes half as much again, or else 0.3.
VALUES = {
    "p_nom": 30, "p_nom_min": 14, "p_nom_max": 9, "p_nom_set": 11, "p_set": 0,
    "e_nom": 300, "e_nom_min": 9000, "e_nom_max": 200, "e_nom_set": 3000, "e_initial": 200,
    "efficiency": 0.62, "efficiency_store": 0.6, "efficiency_dispatch": 0.6, "p_max_pu": 0.6,
    "fom_cost": 70, "marginal_cost": 25, "standing_loss": 0.01, "build_year": 2050,
    "carrier": "gas", "type": "", "control": "PV", "sense": ">=", "bus": "south",
}  # fmt: skip


def change(folder, component, name, key):
    """One cell of an exported network."""
    old, kind = component.static.loc[name, key], component.defaults.typ[key]
    if kind is bool:
        new = not old
    elif kind is str:
        new = VALUES.get(key, "other")
    else:
        new = VALUES.get(key, 1.5 * old if old and np.isfinite(old) else 0.3)
    table = pd.read_csv(file := folder / f"{component.list_name}.csv", index_col=0)
    table[key] = component.static[key].astype(object)
    table.loc[name, key] = int(np.ceil(new)) if kind is int else new
    table.to_csv(file)


def outcome(folder):
    """All that our cost depends on, and the warnings."""
    found = import_pypsa(folder)
    terms = found.fleet, found.generation, found.trace.fingerprint, terms_of(found)
    return (*terms, found.standards), found.data_warnings


def optimum(pypsa, folder):
    network = pypsa.Network(folder)
    assert network.optimize(log_to_console=False)[1] == "optimal"
    return network.objective + network.objective_constant


@pytest.fixture(scope="module")
def exported(pypsa, tmp_path_factory):
    network, folder = drawn(pypsa, 3), tmp_path_factory.mktemp("network")
    # So that the turbine and the engine are both built, and their attributes bear on the cost.
    network.generators.loc["turbine", ["capital_cost", "marginal_cost", "p_nom_max"]] = 1e4, 5, 15
    network.links.loc["engine", "capital_cost"] = 2e4
    network.generators.loc["well", "marginal_cost"] = 10
    network.global_constraints.loc["cap", "constant"] = 7e4
    network.export_to_csv_folder(folder)
    return network, folder


@pytest.mark.parametrize(
    ("component", "name"),
    [
        *[("Generator", name) for name in ("turbine", "well")],
        *[("Link", name) for name in ("engine", "out")],
        ("StorageUnit", "cells"),
        ("Store", "hydrogen"),
        ("Load", "works"),
        ("Bus", "south"),
        ("Carrier", "gas"),
        ("GlobalConstraint", "cap"),
    ],
)
def test_each_attribute_is_followed_or_named(pypsa, exported, component, name, tmp_path):
    network, base = exported
    component, (terms, notes) = network.c[component], outcome(base)
    inputs = component.defaults.index[component.defaults.status.str.startswith("Input")]
    solved = {(ignored := shutil.copytree(base, tmp_path / "ignored")): []}
    # The links' ends make another network, and an overnight cost needs a discount rate.
    for key in inputs.difference(["name", "bus0", "bus1", "overnight_cost"]):
        change(folder := shutil.copytree(base, tmp_path / key), component, name, key)
        own_terms, own_notes = outcome(folder)
        if any(key in n or n.startswith("Left out") for n in own_notes if n not in notes):
            continue
        if own_terms == terms:  # one solution will do for all of these
            change(ignored, component, name, key)
            solved[ignored].append(key)
        else:
            solved[folder] = [key]
    for folder, keys in solved.items():
        case = " ".join([name, *keys])
        if (theirs := OPTIMA.get(case)) is None:
            theirs = optimum(pypsa, folder)
            print(f'"{case}": {theirs:.2f},')
        ours = size(import_pypsa(folder), foresight=True, compare=False).annual_cost
        assert ours == pytest.approx(theirs, rel=1e-5), case


def test_a_piecewise_cost_is_named_from_netcdf_too(pypsa, tmp_path):
    samples = Path(__file__).parents[1] / "samples/pypsa"
    for source in ("base", "piecewise_marginal_cost"):
        shutil.copytree(samples / source, tmp_path / "net", dirs_exist_ok=True)
    pypsa.Network(tmp_path / "net").export_to_netcdf(tmp_path / "net.nc")
    notes = import_pypsa(tmp_path / "net.nc").data_warnings
    assert notes == import_pypsa(tmp_path / "net").data_warnings
    assert (
        "piecewise marginal_cost cannot be represented, and is left out: generators 'g'." in notes
    )
