"""What evaluate says of regions and lines."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from drawn_regions import drawn_fleet
from numpy.testing import assert_allclose

from tideover.envs import Fleet, Generator, Line, Scenario, Store
from tideover.envs.model.scenario_file import fleet_from_tables
from tideover.evaluation import evaluate, rollout
from tideover.evaluation.reports.network_plot import _BOX, _laid_out
from tideover.evaluation.simulation.rollouts import run_policies
from tideover.policies import Exponential
from tideover.traces import Ensemble, Trace

VOLL = 1000


class Declared(Exponential):
    values_are_prices = True


def weather(rng, regions, steps=4 * 366):
    """In days. The second region is a junction."""

    def own():
        wind = {"wind": rng.exponential(2.5, steps)}
        return Trace.from_parts(rng.uniform(2, 4, steps), wind, step_hours=24)

    return Trace.from_regions({name: 0 if k == 1 else own() for k, name in enumerate(regions)})


def drawn(seed):
    rng = np.random.default_rng(seed)
    fleet = drawn_fleet(rng, 4)
    fleet = fleet.with_stores(replace(s, capacity_gwh=24 * s.capacity_gwh) for s in fleet)
    return Scenario(fleet, weather(rng, fleet.regions))


def by_hand(*lines):
    """The stores are too small to matter, and give it the shape of the drawn systems."""
    stores = [Store(f"s{i}", 1e-12, 1, 1, 1, region="a") for i in range(3)]
    plants = [Generator("cheap", 5, 10, region="a"), Generator("dear", 2, 100, region="b")]
    fleet = Fleet(stores, generators=plants, lost_load_per_mwh=VOLL, regions=[*"abcd"], lines=lines)
    residuals = {"a": [-1, -1, -1, -8], "b": [-1, -3, -5, 4], "c": 0, "d": [0, 0, 0, -1]}
    return Scenario(fleet, Trace.from_regions(residuals))


def test_each_region_and_line_by_hand():
    found = evaluate(by_hand(Line("a", "b", 2, 1), Line("c", "d", 0)), {"it": Declared()})
    figures, years = found.to_dict()["policies"]["it"], found.years
    regions, lines = (pd.DataFrame(figures[key]).T for key in ("regions", "lines"))
    assert_allclose(years * regions["eens_gwh_per_year"].astype(float), [2, 1, 0, 1], atol=1e-9)
    assert_allclose(years * regions["lole_hours_per_year"].astype(float), [1, 1, 0, 1])
    assert figures["unserved_hours"] == 2
    a, b = [10, 10, 10, VOLL], [10, 100, VOLL, 0]
    assert_allclose(regions["mean_price_per_mwh"][:2].astype(float), np.mean([a, b], axis=1))
    rent = 1000 * (2 * 90 + 2 * (VOLL - 10) + VOLL)
    assert_allclose(years * lines, [[5, 1, 3, rent], [0, 0, 0, 0]], atol=1e-4)
    earned = {
        k: years * v["revenue_per_year"] for k, v in figures["earnings"]["generators"].items()
    }
    assert earned == pytest.approx({"cheap": 1000 * (80 + 5 * VOLL), "dear": 1e5 + 2000 * VOLL})
    assert figures["mean_price_per_mwh"] == pytest.approx(regions["mean_price_per_mwh"].mean())
    assert figures["demand_weighted_price_per_mwh"] is None


def test_a_rule_has_flows_and_no_prices():
    found = evaluate(by_hand(Line("a", "b", 2, 1)), "exponential", record=True)
    figures = found.to_dict()["policies"]["exponential"]
    assert figures["regions"]["a"]["mean_price_per_mwh"] is None
    assert figures["lines"]["a-b"]["congestion_rent_per_year"] is None
    steps = found.rollouts["exponential"].trajectory
    assert_allclose(steps["flow_gw:a-b"], [1, 2, 2, -1], atol=1e-9)
    assert not steps.filter(like="price").shape[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_accounts_are_the_sums_of_the_steps(seed):
    scenario = drawn(seed)
    run, fleet = rollout(scenario, Declared(), record=True), scenario.fleet
    keys = "unserved_gwh:", "price_per_mwh:", "flow_gw:", "residual_gw:"
    lost, prices, flows, own = (run.trajectory.filter(regex=f"^{key}").to_numpy() for key in keys)
    assert "price_per_mwh" not in run.trajectory
    assert_allclose(own.sum(axis=1), run.trajectory["residual_gw"], atol=1e-12)
    assert_allclose(run.region_unserved_gwh, lost.sum(axis=0))
    assert_allclose(run.region_unserved_hours, 24 * (lost > 1e-8).sum(axis=0))
    assert_allclose(run.region_mean_price_per_mwh, prices.mean(axis=0))
    assert_allclose(run.line_forward_gwh - run.line_reverse_gwh, 24 * flows.sum(axis=0), atol=1e-6)
    rents = 24_000 * (prices @ -fleet._network.incidence.T * flows).sum(axis=0)
    assert_allclose(run.line_congestion_rent, rents, atol=1e-3)
    assert rents.min(initial=0) > -1e-3


@pytest.mark.parametrize("seed", range(4))
def test_assets_and_lines_earn_what_the_demand_that_is_served_pays(seed):
    scenario = drawn(seed)
    years = Ensemble(scenario.trace, 7, streams=3, warm_up_years=1)
    (run,) = run_policies(scenario.fleet, [Declared()], years, priced=True)
    parts = dict(run._earnings.parts)
    paid = parts.pop("demand") - run.unserved_gwh
    earned = run._earnings.plants.sum() + run._earnings.lines.sum() + sum(parts.values())
    assert earned == pytest.approx(paid)
    assert_allclose(run.yearly_region_unserved_gwh.sum(axis=1), run.yearly_unserved_gwh)
    assert_allclose(run.yearly_region_unserved_gwh.sum(axis=0), run.region_unserved_gwh)


def test_with_foresight_too():
    found = evaluate(drawn(0), {"it": Declared()}, foresight=True)
    figures, bound = found.to_dict()["foresight"], found.foresight
    earned = found.earnings.loc["with foresight", "revenue_per_year"].sum()
    paid = figures["demand_weighted_price_per_mwh"] * found.system["demand_gwh_per_year"]
    lost = VOLL * bound.schedule["unserved_gwh"].sum() / found.years
    assert earned == pytest.approx(1000 * (paid - lost), rel=1e-4)
    assert figures["regions"]["r0"]["mean_price_per_mwh"] == pytest.approx(
        bound.schedule["price_per_mwh:r0"].mean()
    )


def test_the_files_hold_the_regions(tmp_path):
    scenario = drawn(0)
    found = evaluate(scenario, {"priced": Declared(), "rule": "exponential"})
    found.save(tmp_path, trajectories=True, follow_up=False)
    result = json.loads((tmp_path / "result.json").read_text())
    assert fleet_from_tables(result, "result.json") == scenario.fleet
    assert len(pd.read_csv(tmp_path / "regions.csv")) == 2 * 4
    assert len(pd.read_csv(tmp_path / "lines.csv")) == 2 * len(scenario.fleet.lines)
    steps = pd.read_csv(tmp_path / "trajectories.csv", index_col="policy")["price_per_mwh:r2"]
    assert steps["rule"].isna().all()
    price = result["policies"]["priced"]["regions"]["r2"]["mean_price_per_mwh"]
    assert steps["priced"].mean() == pytest.approx(price)
    assert (tmp_path / "network.png").stat().st_size > 10_000
    assert "Each region under" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("regions", [1, 2, 4, 30, 64])
def test_the_picture_keeps_regions_apart_and_in_view(regions):
    places, size = _laid_out(drawn_fleet(np.random.default_rng(1), regions)._network)
    overlaps = (np.abs(places[:, None] - places) < _BOX).all(axis=-1)
    assert overlaps.sum() == regions
    assert (2 * np.abs(places) + _BOX < size).all()
