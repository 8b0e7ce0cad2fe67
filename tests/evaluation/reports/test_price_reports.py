"""Prices, earnings and water values, as `evaluate` gives them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tideover.envs import Fleet, Generator, Scenario, Store
from tideover.envs.model.scenario import with_cap_price
from tideover.evaluation import evaluate
from tideover.policies import ValuePolicy
from tideover.traces import Trace
from tideover.training import plot_values

MONTHS, VOLL = 48, 2000
RNG = np.random.default_rng(0)
DEMAND = 3 + np.arange(MONTHS) % 12 / 4
TRACE = Trace.from_parts(DEMAND, {"wind": RNG.exponential(2, MONTHS)}, step_hours=730.5)
FLEET = Fleet(
    [Store("lake", 4000, 2, 0, 1, inflow_gw=0.6), Store("pond", 900, 1, 1, 0.7)],
    "deliverable",
    generators=[Generator("gas", 2, 100, emissions_t_per_mwh=0.5), Generator("oil", 1, 700)],
    lost_load_per_mwh=VOLL,
)
SYSTEM = Scenario(FLEET, TRACE, currency="EUR")


class Wary(ValuePolicy):
    """Energy is dearer in a deficit, and an empty store's is dearer than lost load."""

    iterations = 2

    def log_values(self, state):
        deficit = -np.asarray(state.residual_gw)[..., None]
        return 0.2 * deficit - 0.5 - 4 * state.levels / state.fleet.deliverable_gwh


@pytest.fixture(scope="module")
def found():
    policies = {"hybrid": "hybrid", "wary": Wary()}
    return evaluate(SYSTEM, policies, foresight=True, record=True, jobs=1)


def test_the_files_agree_and_a_rule_has_a_reason_in_place_of_a_price(found, tmp_path, caplog):
    found.save(tmp_path, trajectories=True, follow_up=False)
    result = json.loads((tmp_path / "result.json").read_text())
    rule, wary = result["policies"].values()
    assert (rule["mean_price_per_mwh"], rule["earnings"], wary["why_no_price"]) == (None, {}, None)
    assert "sets no price" in rule["why_no_price"]
    steps = pd.read_csv(tmp_path / "trajectories.csv", index_col="policy")
    assert steps.loc["hybrid", "price_per_mwh"].isna().all()
    earnings = pd.read_csv(tmp_path / "earnings.csv", index_col=["policy", "asset"])
    runs = [
        ("wary", wary, steps.loc["wary"]),
        ("with foresight", result["foresight"], pd.read_csv(tmp_path / "foresight_schedule.csv")),
    ]
    for name, figures, own in runs:
        price, gas = own["price_per_mwh"], own["generation_gw:gas"]
        assert figures["mean_price_per_mwh"] == pytest.approx(price.mean())
        weighted = np.average(price, weights=DEMAND)
        assert figures["demand_weighted_price_per_mwh"] == pytest.approx(weighted)
        pond = own["rate_gw:pond"]
        margins = {
            "gas": (price - 100) * gas,
            "wind": price * TRACE.parts["wind"],
            "pond": -price * np.where(pond > 0, pond / 0.7, pond),
        }
        for asset, an_hour in margins.items():
            margin = earnings.loc[(name, asset), "margin_per_year"]
            assert margin == pytest.approx(8766e3 * an_hour.mean())
    page = (tmp_path / "report.html").read_text()
    for words in ("Price duration curve", "Water values under wary", "no price under hybrid"):
        assert words in page
    assert len(pd.read_csv(tmp_path / "water_values.csv")) == 2 * 12 * 11
    evaluate(SYSTEM, "hybrid").save(tmp_path, follow_up=False)
    assert "earnings.csv is from an earlier run" in caplog.text


def test_water_values_are_means_over_the_states_of_each_month(found):
    table, steps = found.water_values.loc["wary", "lake"], found.rollouts["wary"].trajectory
    for month, own in steps.groupby(steps.index.month):
        fractions = table.loc[month].index.to_numpy()
        logs = -0.2 * own["residual_gw"].to_numpy()[:, None] - 0.5 - 4 * fractions
        wanted = VOLL * np.exp(logs).clip(max=1).mean(axis=0)
        assert_allclose(table.loc[month, "value_per_mwh"], wanted)
        nearest = np.rint(own["level_gwh:lake"] / 400).astype(int)
        assert_allclose(table.loc[month, "share_of_steps"], np.bincount(nearest, None, 11) / 4)
    assert "in EUR" in plot_values(Wary(), SYSTEM).get_suptitle()


def test_with_no_value_of_lost_load_nothing_is_called_a_price():
    free = [replace(each, marginal_cost_per_mwh=0) for each in FLEET.generators]
    scenario = Scenario(replace(FLEET, generators=free, lost_load_per_mwh=None), TRACE)
    found = evaluate(scenario, {"wary": Wary()}, record=True)
    figures = found.to_dict()["policies"]["wary"]
    assert figures["mean_price_per_mwh"] is None
    assert "lost_load_per_mwh" in figures["why_no_price"]
    assert "price_per_mwh" not in found.rollouts["wary"].trajectory
    assert found.earnings.empty
    assert found.water_values["value_as_share_of_lost_load"].max() == 1


def test_a_caps_price_is_in_the_price_and_not_in_the_running_cost():
    capped = with_cap_price(replace(SYSTEM, emissions_cap_t_per_year=1), 60)
    found = evaluate(capped, {"wary": Wary()}, record=True)
    assert np.isclose(found.rollouts["wary"].trajectory["price_per_mwh"], 130).any()
    gas = found.earnings.loc["wary", "generators", "gas"]
    assert gas["running_cost_per_year"] == pytest.approx(100e3 * gas["energy_gwh_per_year"])
    assert any("its share of the cap" in part for part in found._printed())
