"""Small networks in the layout that PyPSA exports. The samples come with PyPSA's own optima."""

import json
import shutil
from pathlib import Path

import pytest

from tideover.envs import load_scenario
from tideover.sizing import import_pypsa, size
from tideover.traces import InputError

pytestmark = pytest.mark.filterwarnings("ignore::tideover.fileio.errors.DataWarning")
SAMPLES = Path(__file__).parents[1] / "samples/pypsa"
NETWORK = {
    "buses": "name,carrier\n1,AC\nNA,AC\nh2,H2\nwarm,heat",
    "snapshots": ",snapshot,objective,stores,generators\n"
    + "\n".join(f"{k},2019-06-01 0{2 * k}:00:00,2922,2,2922" for k in range(3)),
    "loads": "name,bus,p_set\ntown,1,0\nworks,NA,100\nradiators,warm,7",
    "loads-p_set": ",town\n0,900\n1,400\n2,700",
    "generators": "name,bus,p_nom,p_nom_extendable,marginal_cost,capital_cost,p_nom_opt,p_min_pu\n"
    "wind,1,0,True,0,90000,2000,0\ncoal,NA,300,False,40,0,300,0.3\nshedding,1,1000,False,900,0,0,0",
    "generators-p_max_pu": ",wind\n0,0.1\n1,0.9\n2,0.5",
    "stores": "name,bus,e_nom_extendable,e_cyclic,capital_cost,e_nom_opt\n"
    "tank,h2,True,True,100,8000",
    "links": "name,bus0,bus1,efficiency,p_nom_extendable,capital_cost,p_nom_opt\n"
    "in,1,h2,0.8,True,30000,500\nout,h2,NA,0.5,True,20000,600\npump,1,warm,3,False,0,0",
    "lines": "name,bus0,bus1,s_nom\nwire,1,NA,5",
    "processes": "name,bus0,bus1\nkiln,1,warm",
}


def written(folder, **changes):
    folder.mkdir()
    for name, text in (NETWORK | changes).items():
        (folder / f"{name}.csv").write_text(text + "\n")
    return folder


def test_a_solved_network_comes_across_and_the_rest_is_named(tideover, tmp_path):
    run = tideover("import", written(tmp_path / "net"), "--out", tmp_path / "a.toml", "--json")
    notes, scenario = " ".join(json.loads(run.out)["warnings"]), load_scenario(tmp_path / "a.toml")
    for words in ("buses '1', 'NA'", "'radiators'", "'pump'", "'wire'", "'kiln'"):
        assert words in notes
        assert words in run.err
    assert scenario.trace.values.tolist() == pytest.approx([-0.8, 1.3, 0.2])
    assert (scenario.trace.step_hours, scenario.trace.start.month) == (2, 6)
    assert (scenario.fleet.generator_names, scenario.fleet.lost_load_per_mwh) == (["coal"], 900)
    assert scenario.fleet.generators[0].minimum_gw == pytest.approx(0.09)
    (tank,), (wind,) = scenario.fleet, scenario.generation
    assert (tank.capacity_gwh, tank.output_gw, tank.input_gw, tank.efficiency) == (4, 0.3, 0.5, 0.4)
    assert (tank.cost.capacity_per_kwh_year, tank.cost.output_per_kw_year) == (0.2, 40)
    assert (wind.capacity_gw, wind.cost.capacity_per_kw_year) == (2, 90)
    assert scenario.cyclic_levels is True


def test_a_load_that_only_gives_is_a_source_and_the_money_keeps_its_name(tmp_path):
    folder = written(tmp_path / "net", loads=NETWORK["loads"] + "\nweir,1,-50")
    assert import_pypsa(folder).currency is None
    (folder / "meta.json").write_text('{"currency": "SEK"}')
    scenario = import_pypsa(folder)
    assert scenario.trace.parts["weir"].tolist() == [0.05] * 3
    assert scenario.trace.values.tolist() == pytest.approx([-0.75, 1.35, 0.25])
    assert "at 900 SEK a MWh" in " ".join(scenario.data_warnings)
    with pytest.raises(InputError, match="nothing converts it to EUR"):
        import_pypsa(folder, currency="EUR")


def test_shedding_that_cannot_meet_the_peak_stays_a_generator(tmp_path):
    small = NETWORK["generators"].replace("shedding,1,1000", "shedding,1,999")
    scenario = import_pypsa(written(tmp_path / "net", generators=small))
    assert scenario.fleet.generator_names == ["coal", "shedding"]
    assert scenario.reliability_gwh_per_year == 0


def test_weights_that_make_no_year_are_named_or_allowed_for(tmp_path):
    folder = written(tmp_path / "net", snapshots=NETWORK["snapshots"].replace("2922", "5844"))
    assert "17,532 hours, not a year" in import_pypsa(folder).data_warnings[-1]
    (wind,) = import_pypsa(folder, costs_for_period=True).generation
    assert wind.cost.capacity_per_kw_year == 45


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"investment_periods": "period,objective\n2030,1"}, "investment periods"),
        ({"snapshots": NETWORK["snapshots"].replace("2922", "5", 1)}, "unlike weights"),
        ({"loads-p_set": ",town\n0,900\n1,400\n2,"}, "p_set of loads 'town' lacks a number"),
        ({"loads-p_set": ",town\n0,900\n1,a lot\n2,3"}, "must be numbers"),
        ({"loads": "name,bus,p_set\nradiators,warm,7"}, "no load on an electricity bus"),
        ({"stores": ""}, "Cannot read stores.csv"),
        ({"loads-p_set": NETWORK["loads-p_set"] + "\n3,5"}, "4 rows below its first"),
        ({"carriers": "My carriers,\nname,co2_emissions\ngas,1"}, "names are on line 2"),
        ({"loads": "name,bus\n,1"}, "has no name"),
        ({"generators-marginal_cost-pw": "name;coal\n0;0,5\n1;0.7"}, "could be a decimal one"),
        ({"loads": "name,bus,p_set\ntown,1\nworks,NA,100"}, "line 2 has 2 cells, not 3"),
        ({"loads": "name;bus;p_set\nworks;NA;1.500"}, "could be a decimal one"),
        ({"loads": "name,bus\ntown,na"}, "is 'na', and there is no such bus"),
        ({"snapshots": NETWORK["snapshots"].replace("2019-06-01", "01/06/2019")}, "day-first or"),
    ],
)
def test_a_network_that_cannot_be_read_is_refused(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        import_pypsa(written(tmp_path / "net", **changes))


def sample(name, tmp_path, **files):
    """A sample's folder holds only the files in which it differs from `base`."""
    if name.endswith(".nc"):
        pytest.importorskip("netCDF4")
        return SAMPLES / name
    for source in ("base", name):
        shutil.copytree(SAMPLES / source, tmp_path / "net", dirs_exist_ok=True)
    for file, text in files.items():
        (tmp_path / "net" / f"{file}.csv").write_text(text + "\n")
    return tmp_path / "net"


def least_cost(scenario):
    return size(scenario, foresight=True, compare=False).annual_cost


def pypsas_cost(name):
    return sum(json.loads((SAMPLES / "expected.json").read_text())[Path(name).stem].values())


@pytest.mark.parametrize(
    "name",
    [
        *("base", "constraint_blank_type", "constraint_blank_type.nc", "efficiency_zero"),
        *("existing_p_nom", "fuel_default_carrier", "fuel_p_nom_big", "fuel_p_nom_inf"),
        *("one_link_asymmetric", "shedding_p_nom_inf", "store_e_nom_1e9", "su_max_zero"),
    ],
)
def test_the_cost_is_pypsas(name, tmp_path):
    import_pypsa(sample(name, tmp_path)).save(tmp_path / "a.toml")
    assert least_cost(tmp_path / "a.toml") == pytest.approx(pypsas_cost(name), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "words", "within"),
    [
        ("bus_nom_max", "nom_max_wind cannot", 1),
        ("existing_p_nom", "objective_constant: generators 'wind'", 1e-5),
        ("negative_cap", "constant below zero", 0.01),
        ("negative_capital_cost", "capital_cost", 1e-4),
        ("negative_discount_rate", "1.0007 of its own years", 7e-4),
        ("piecewise_marginal_cost", "piecewise marginal_cost cannot", 1),
        ("static_p_set_zero", "p_set cannot", 1),
        ("store_floor_unfilled", "e_initial is below", 1),
        ("su_initial_extendable", "state_of_charge_initial is", 1),
        ("su_initial_extendable.nc", "state_of_charge_initial is", 1),
        ("year_8760", "1.0007 times", 7e-4),
    ],
)
def test_what_makes_the_cost_differ_is_named(name, words, within, tmp_path):
    scenario = import_pypsa(sample(name, tmp_path))
    assert words in " ".join(scenario.data_warnings)
    if within < 1:
        assert least_cost(scenario) == pytest.approx(pypsas_cost(name), rel=within)


@pytest.mark.parametrize(
    "stores",
    [
        "name,bus,e_nom,e_initial,marginal_cost\nwell,pipe,1e9,1e9,30",
        "name,bus,e_nom,e_initial,marginal_cost\nwell,pipe,inf,inf,30",
        "name,bus,e_nom_extendable,e_min_pu,marginal_cost\nwell,pipe,True,-1,30",
    ],
)
def test_a_store_may_supply_the_fuel(stores, tmp_path):
    plants = (SAMPLES / "base/generators.csv").read_text().strip()
    scenario = import_pypsa(sample("fuel_p_nom_big", tmp_path, generators=plants, stores=stores))
    assert scenario.fleet.generators[-1].emissions_t_per_mwh == 0.4
    assert least_cost(scenario) == pytest.approx(pypsas_cost("fuel_p_nom_big"), rel=1e-5)


def test_a_small_supply_of_fuel_bounds_the_link(tmp_path):
    plants = (SAMPLES / "fuel_p_nom_big/generators.csv").read_text().replace("1000000.0", "50")
    links = "name,bus0,bus1,efficiency,p_nom_extendable,p_nom_min\nengine,pipe,el,0.5,True,200"
    found = import_pypsa(sample("fuel_p_nom_big", tmp_path, generators=plants.strip(), links=links))
    assert found.fleet.generators[-1].sizing_range() == (0.025, 0.025)
    assert "and any p_nom_min, is cut" in " ".join(found.data_warnings)


@pytest.mark.parametrize("unlimited", ["inf", "1e7", "1e15"])
@pytest.mark.parametrize("leak", [0, 1e-9])
def test_a_vast_store_is_solved(unlimited, leak, tmp_path):
    stores = f"name,bus,e_nom,e_cyclic,standing_loss\ntank,h2,{unlimited},True,{leak}"
    scenario = import_pypsa(sample("store_e_nom_1e9", tmp_path, stores=stores))
    assert least_cost(scenario) == pytest.approx(pypsas_cost("store_e_nom_1e9"), rel=1e-5)


def test_a_vast_lossless_link_is_solved(tmp_path):
    def cost(mw):
        links = f"name,bus0,bus1,p_nom,p_min_pu\ninverter,h2,el,{mw},-1"
        return least_cost(import_pypsa(sample("one_link_asymmetric", tmp_path, links=links)))

    assert [cost("1e9"), cost("inf")] == pytest.approx([cost("1e3")] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "stated", "kept", "price"),
    [
        ("shed a,1,1e3,10000.01\nshed b,NA,1e3,10000.009", None, ["coal"], 10000.009),
        ("shed a,1,900,10000.009\nshed b,NA,100,10000.01", None, ["coal"], 10000.01),
        ("shed a,1,inf,3000\nshed b,NA,inf,9000\noil,1,9,4000", None, ["coal"], 3000),
        ("shed a,1,10,3000\nshed b,NA,inf,9000", None, ["coal", "shed a"], 9000),
        ("shed a,1,inf,3000", 5000, ["coal"], 5000),
        ("shed a,1,inf,30", None, [], 30),
    ],
)
def test_all_shedding_is_lost_load_or_is_named(rows, stated, kept, price, tmp_path):
    plants = f"name,bus,p_nom,marginal_cost\nwind,1,5,0\ncoal,1,300,40\n{rows}"
    found = import_pypsa(written(tmp_path / "net", generators=plants), lost_load_per_mwh=stated)
    assert (found.fleet.generator_names, found.fleet.lost_load_per_mwh) == (kept, price)
    hidden = [note for note in found.data_warnings if "does not count as unserved" in note]
    assert len(hidden) == ("shed a" in kept)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"generators-p_max_pu": ",wnd\n0,0\n1,1\n2,0"}, "there is no generators 'wnd'"),
        ({"generators-p_max_p": ",wind\n0,0\n1,1\n2,0"}, "p_max_p cannot"),
        ({"Storage_Units": "name,bus\na,1"}, "'Storage_Units.csv'"),
        ({"buses": "name,carrier,nom_max_wind\n1,AC,0\nNA,AC,\nh2,H2,\nwarm,heat,"}, "nom_max_w"),
        ({"carriers": "name,nox\ngas,1"}, "nox cannot"),
        ({"carriers": "name,co2_emissions\nCoal,1"}, "nothing that is used has carriers 'Coal'"),
        ({"network": "name,budget\nmine,5"}, "'budget'"),
        ({"snapshots": NETWORK["snapshots"].replace("generators", "gens")}, "'gens'"),
        ({"snapshots": NETWORK["snapshots"].replace("01 04", "09 04")}, "their dates differ"),
        ({"snapshots": NETWORK["snapshots"].replace("2019-06-01 ", "t")}, "are not dates"),
        ({"links": "name,bus0,bus1,p_nom,p_min_pu\nout,h2,1,9,0.2"}, "only while the store has"),
        ({"generators": "name,bus,p_nom,p_min_pu,committable\nwind,1,9,0.2,True"}, "not convex"),
        ({"generators": "name,bus,p_nom_extendable,p_min_pu\nwind,1,True,0.1"}, "cannot grow"),
    ],
)
def test_whatever_is_not_used_is_named(changes, words, tmp_path):
    assert words in " ".join(import_pypsa(written(tmp_path / "net", **changes)).data_warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {"generators-p_max_pu": NETWORK["generators-p_max_pu"].replace("wind", "Wind ")},
        {"generators": NETWORK["generators"].replace(",", ";").replace(".", ",")},
        {"generators": "\ufeff" + NETWORK["generators"].replace(",", ", ") + "\n,,,,,,,"},
        {"generators-p_max_pu": NETWORK["generators-p_max_pu"].replace(",", "\t")},
        {"generators-p_max_pu": "wind,\n0.1,0\n0.5,2\n0.9,1"},
        {"snapshots": NETWORK["snapshots"].replace("2019-06-01", "01.06.2019")},
    ],
)
def test_files_from_a_spreadsheet_are_read_alike(changes, tmp_path):
    plain = import_pypsa(written(tmp_path / "plain"))
    saved = import_pypsa(written(tmp_path / "saved", **changes))
    assert (saved.fleet, saved.generation) == (plain.fleet, plain.generation)
    assert saved.trace.fingerprint == plain.trace.fingerprint
    assert saved.trace.start == plain.trace.start


def test_other_days_tell_that_the_day_comes_first(tmp_path):
    rows = (f"{k},0{1 + k // 8}/07/2019 {3 * (k % 8)}:00,182.625,3,182.625" for k in range(48))
    snapshots = "\n".join([",snapshot,objective,stores,generators", *rows])
    trace = import_pypsa(sample("base", tmp_path, snapshots=snapshots)).trace
    assert (f"{trace.start:%Y-%m-%d}", trace.step_hours) == ("2019-07-01", 3)


def test_a_file_that_was_not_named_is_never_replaced(tideover, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tideover("init", "system.toml")
    mine, network = Path("system.toml").read_text(), written(tmp_path / "net")
    assert tideover("import", network).code == 2
    assert Path("system.toml").read_text() == mine
    assert tideover("import", network, "--out", "system.toml").code == 0
    assert load_scenario("system.toml").fleet.names == ["tank"]


def with_buses(folder, **changes):
    found = import_pypsa(written(folder / "net", **changes), keep_buses=True)
    return found, "\n".join(found.data_warnings)


def test_buses_are_kept_as_regions_on_request(tideover, tmp_path):
    folder, out = written(tmp_path / "net"), tmp_path / "a.toml"
    assert "import with --keep-buses" in import_pypsa(folder).data_warnings[0]
    result = json.loads(tideover("import", folder, "--keep-buses", "--out", out, "--json").out)
    assert (result["regions"], result["lines"]) == (["1", "NA"], ["wire"])
    scenario, notes = load_scenario(out), " ".join(result["warnings"])
    assert scenario.trace.series["residual_gw:1"].tolist() == pytest.approx([-0.7, 1.4, 0.3])
    assert scenario.trace.series["residual_gw:NA"].tolist() == pytest.approx([-0.1] * 3)
    homes = {each.name: each.region for each in (*scenario.generation, *scenario.fleet._plants)}
    # Only one bus may shed its load, so that is no price of lost load for both.
    assert homes == {"wind": "1", "coal": "NA", "shedding": "1", "tank": "NA"}
    assert scenario.reliability_gwh_per_year == 0
    assert scenario.fleet.lines[0].capacity_gw == 0.005
    assert "Their links reach two regions" in notes
    assert not [words for words in ("Merged", "Kirchhoff", "'wire'") if words in notes]


def test_what_a_lossless_line_cannot_keep_is_named(tmp_path):
    found, notes = with_buses(
        tmp_path,
        buses=NETWORK["buses"] + "\nfar,AC",
        lines="name,bus0,bus1,s_nom,r\nwire,1,NA,5,0\nspur,far,1,5,0.1",
        transformers="name,bus0,bus1,s_nom\ncoil,NA,1,7",
        links="name,bus0,bus1,p_nom,efficiency,marginal_cost,p_min_pu\ncable,far,NA,9,0.97,2,0.1",
    )
    assert [line._both_ways_gw for line in found.fleet.lines][2:] == [(0.007, 0.007), (0.009, 0)]
    for words in (
        "loops of lines 'wire'.",
        "loops of transformers 'coil'.",
        "resistance r: lines 'spur'.",
        "phase shift: transformers 'coil'.",
        "efficiency cannot be represented, and is left out: links 'cable'.",
        "marginal_cost cannot be represented, and is left out: links 'cable'.",
        "forces a flow, and that is left out: links 'cable'.",
    ):
        assert words in notes


def test_too_many_buses_are_refused(tmp_path):
    buses = NETWORK["buses"] + "".join(f"\nbus {k},AC" for k in range(63))
    with pytest.raises(InputError, match="65 electricity buses, and the limit is 64"):
        with_buses(tmp_path, buses=buses)
