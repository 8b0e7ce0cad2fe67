"""Networks written by hand, in the layout that PyPSA exports."""

import json

import pytest

from tideover.envs import load_scenario
from tideover.sizing import import_pypsa
from tideover.traces import InputError

pytestmark = pytest.mark.filterwarnings("ignore::tideover.fileio.errors.DataWarning")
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
    for words in ("buses '1', 'NA'", "'radiators'", "'pump'", "'wire'", "'kiln'", "p_min_pu"):
        assert words in notes
        assert words in run.err
    assert scenario.trace.values.tolist() == pytest.approx([-0.8, 1.3, 0.2])
    assert (scenario.trace.step_hours, scenario.trace.start.month) == (2, 6)
    assert (scenario.fleet.generator_names, scenario.fleet.lost_load_per_mwh) == (["coal"], 900)
    (tank,), (wind,) = scenario.fleet, scenario.generation
    assert (tank.capacity_gwh, tank.output_gw, tank.input_gw, tank.efficiency) == (4, 0.3, 0.5, 0.4)
    assert (tank.cost.capacity_per_kwh_year, tank.cost.output_per_kw_year) == (0.2, 40)
    assert (wind.capacity_gw, wind.cost.capacity_per_kw_year) == (2, 90)
    assert scenario.cyclic_levels is True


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
        ({"loads-p_set": ",town\n0,900\n1,400"}, "p_set of loads 'town' lacks a number"),
        ({"loads-p_set": ",town\n0,900\n1,a lot\n2,3"}, "must be numbers"),
        ({"loads": "name,bus,p_set\nradiators,warm,7"}, "no load on an electricity bus"),
        ({"stores": ""}, "Cannot read stores.csv"),
    ],
)
def test_a_network_that_cannot_be_read_is_refused(changes, words, tmp_path):
    with pytest.raises(InputError, match=words):
        import_pypsa(written(tmp_path / "net", **changes))
