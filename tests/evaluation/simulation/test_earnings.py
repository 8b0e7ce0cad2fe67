"""Each step's price in a rollout, and what the assets earn at it."""

from dataclasses import replace

import numpy as np
import pytest
from cases import random_marginal, random_scenario
from numpy.testing import assert_allclose

from tideover.envs import Fleet, Generator, Scenario, Store
from tideover.evaluation import rollout
from tideover.evaluation.simulation.earnings import energy_of_parts
from tideover.evaluation.simulation.rollouts import run_policies
from tideover.policies import Exponential, Policy, ValuePolicy
from tideover.traces import Ensemble, InputError, Trace
from tideover.traces.weather import Record

STEPS, HOURS, VOLL = 4 * 366, 24, 10_000
RNG = np.random.default_rng(0)
TRACE = Trace.from_parts(
    RNG.uniform(3, 8, STEPS),
    {"wind": RNG.exponential(3, STEPS), "river": RNG.random(STEPS)},
    step_hours=HOURS,
).with_series({"rain": RNG.exponential(0.6, STEPS)})
FLEET = Fleet(
    [
        Store("biogas", 100, 2, 0, 1, inflow="rain", marginal_cost_per_mwh=40),
        Store("pond", 90, 2, 2, 0.7, minimum_output_gw=0.1, inflow_gw=0.1),
    ],
    generators=[Generator("gas", 2, 900), Generator("nuclear", 1, 30, minimum_gw=0.5)],
    lost_load_per_mwh=VOLL,
)


class Falling(ValuePolicy):
    def log_values(self, state):
        return -1 - 5 * state.levels / state.fleet.deliverable_gwh


class Declared(Exponential):
    values_are_prices = True


class Asked(ValuePolicy):
    """The same values, through the exact step for arrays."""

    def __init__(self, network):
        self.log_values, self.iterations = network.log_values, network.iterations

    def log_values(self, state): ...


def prices(scenario, policy):
    return rollout(scenario, policy, record=True).trajectory["price_per_mwh"].to_numpy()


def with_voll(scenario):
    return scenario.with_fleet(replace(scenario.fleet, lost_load_per_mwh=VOLL))


def test_a_store_that_sets_the_price_does_so_at_the_level_that_it_reaches():
    stores = [Store("a", 10, 4, 4, 0.5), Store("idle", 1, 1, 0, 1, initial_fraction=0)]
    fleet = Fleet(stores, "deliverable", lost_load_per_mwh=VOLL)
    scenario, once = Scenario(fleet, [-3, -3, 2, -5, 9]), Falling()
    once.iterations = 1
    for policy, (first, second, third) in [(Falling(), (7, 4, 5)), (once, (10, 7, 4))]:
        worth = np.exp(-1 - np.array([first, second, third]) / 2) * [1, 1, 0.5]
        assert_allclose(prices(scenario, policy), VOLL * np.array([*worth, 1, 0]))


@pytest.mark.parametrize("iterations", [1, 5])
def test_a_compiled_network_has_the_prices_of_its_definition(iterations):
    rng = np.random.default_rng(iterations)
    scenario = with_voll(random_scenario(rng, 2, steps=200))
    network = random_marginal(rng, scenario.fleet, iterations)
    found = prices(scenario, network)
    assert_allclose(found, prices(scenario, Asked(network)), rtol=1e-4)
    assert len(set(found)) > 40
    assert (found.min(), found.max()) == (0, VOLL)


def test_with_no_stores_any_policy_has_the_merit_orders_prices():
    scenario = Scenario(FLEET.with_stores([]), [1, -0.4, -0.7, -2, -4])
    assert_allclose(prices(scenario, "grtef"), [0, 0, 30, 900, VOLL])


def test_only_a_policy_that_declares_prices_has_them():
    scenario, ranks = with_voll(random_scenario(np.random.default_rng(0), 2, steps=50)), Falling()
    ranks.values_are_prices, weather = False, Record(scenario.trace)
    without, found = run_policies(scenario.fleet, [ranks, Falling()], weather, True, priced=True)
    assert without._earnings is None
    assert found.trajectory.drop(columns="price_per_mwh").equals(without.trajectory)

    class Idle(Policy):
        action, values_are_prices = "rates", True

        def act(self, state):
            return np.zeros(2)

    with pytest.raises(InputError, match="gives rates and has no log_values"):
        prices(scenario, Idle())


def test_the_assets_earn_what_the_demand_that_is_served_pays():
    weather = Ensemble(TRACE, 7, streams=3, warm_up_years=1)
    (found,) = run_policies(FLEET, [Declared()], weather, priced=True)
    parts, energy = dict(found._earnings.parts), energy_of_parts(weather)
    paid = parts.pop("demand") - found.unserved_gwh
    assert found._earnings.plants.sum() + sum(parts.values()) == pytest.approx(paid)
    supplied = energy["wind"] + energy["river"] + found._delivered_gwh.sum() + found.unserved_gwh
    assert supplied == pytest.approx(energy["demand"] + found.charged_gwh.sum() + found.spilled_gwh)
