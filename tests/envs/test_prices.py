"""A step's price: against its meaning as a dual, and compiled against its definition."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tideover.envs import (
    Fleet,
    Generator,
    Scenario,
    StorageDispatchEnv,
    StorageDispatchVectorEnv,
    Store,
)
from tideover.envs.compiled.inputs import table_reader
from tideover.envs.compiled.loop import Period, Recording
from tideover.envs.compiled.physics import fleet_rows
from tideover.envs.episodes.twins import Followers
from tideover.envs.model.inputs import supply_from
from tideover.envs.model.physics import BY_STORES, cost_of, system_step
from tideover.envs.model.prices import price_of
from tideover.training.values.targets import PricedSteps

STEPS, MORE = 4000, 1e-6
STORES = [Store("lake", 6, 2, 0, 1, inflow_gw=1), Store("cell", 4, 1, 2, 0.5)]
GENERATORS = [Generator("gas", 2, 300), Generator("hydro", 1), Generator("oil", 1, 700)]
FLEETS = {
    "stores alone": Fleet([Store("a", 6, 2, 1, 0.8), STORES[1]], "deliverable"),
    "a system": Fleet(STORES, "deliverable", generators=GENERATORS, lost_load_per_mwh=1000),
    "real plant": Fleet(
        [
            Store("biogas", 6, 2, 0, 1, minimum_output_gw=0.5, marginal_cost_per_mwh=200),
            replace(STORES[1], minimum_output_gw=0.25),
        ],
        "deliverable",
        generators=[replace(GENERATORS[0], minimum_gw=1.5), *GENERATORS[1:]],
        lost_load_per_mwh=1000,
    ),
}


def drawn(fleet):
    """Many sizes are whole numbers, so that steps often clear just at the end of an offer."""
    rng, limits = np.random.default_rng(0), fleet.store_limits()
    levels = limits.capacity * rng.integers(-20, 84, (STEPS, 2)).clip(0, 64) / 64  # sums are exact
    surplus = rng.normal(-2, 4, STEPS)
    surplus = np.where(rng.random(STEPS) < 0.5, surplus.round(), surplus)
    rows = rng.integers(0, 4, (STEPS, len(fleet.generators) + 2)).astype(float)
    supply = None if fleet.stores_alone else supply_from(fleet, rows, 1.0)
    return limits, supply, levels, surplus, np.log(rng.uniform(0.01, 0.8, (STEPS, 2))), rows


@pytest.mark.parametrize("fleet", FLEETS.values(), ids=FLEETS)
def test_the_price_is_what_a_little_more_supply_would_save(fleet):
    """The step solves a linear programme, as `test_supply.py` shows. This is that one's dual."""
    limits, supply, levels, surplus, logs, _ = drawn(fleet)
    step, eased = (
        system_step(limits, supply, levels, surplus + more, "values", logs) for more in (0, MORE)
    )
    saved = cost_of(step, fleet.prices, supply) - cost_of(eased, fleet.prices, supply)
    saved += (np.exp(logs) * (eased.levels - step.levels)).sum(axis=1)
    price = price_of(limits, supply, levels, step, logs)
    assert_allclose(np.exp(price.log), saved / MORE, atol=1e-6)
    by_stores = price.fixed == BY_STORES
    assert_allclose(price.fixed[~by_stores], np.exp(price.log[~by_stores]))
    assert_array_equal(price.marginal.any(axis=1), by_stores)
    assert {BY_STORES, 0.0, 1.0, *fleet._plant_prices} == set(price.fixed.round(12))


@pytest.mark.parametrize("fleet", FLEETS.values(), ids=FLEETS)
def test_the_compiled_step_returns_that_price(fleet):
    limits, supply, levels, surplus, logs, rows = drawn(fleet)
    reader = table_reader(fleet, rows, 1.0, 16, STEPS)
    memory = np.pad(levels, [(0, 0), (0, 2)])
    lanes = Followers(fleet_rows(limits), 1.0, logs, memory, reader, 16)
    found = PricedSteps.beside(Recording.empty(1, fleet, STEPS))
    lanes.advance(Period.along(surplus, np.arange(STEPS), 1), found)
    step = system_step(limits, supply, levels, surplus, "values", logs)
    price = price_of(limits, supply, levels, step, logs)
    assert_allclose(found.ended[0].T, step.levels, atol=1e-12)
    assert_allclose(found.log_price[0], price.log, atol=1e-12)
    assert_allclose(found.fixed_price[0], price.fixed, atol=1e-12)
    assert_allclose(found.flows.rates[0].T, step.rates, atol=1e-12)
    assert_allclose(found.flows.flows(fleet).generated[0].T, step.generated, atol=1e-12)
    assert_array_equal(found.marginal[0].T, price.marginal)


@pytest.mark.parametrize("backend", ["numba", "numpy"])
def test_an_envs_info_has_the_price_at_which_its_values_cleared(backend):
    scenario = Scenario(FLEETS["a system"], [-2.5, -4.5, -6.5, -9, 9])
    action = np.full(2, 1 + np.log(0.5) / 8)
    env, envs = (
        StorageDispatchEnv(scenario, backend=backend),
        StorageDispatchVectorEnv(2, scenario, backend=backend, autoreset_mode="SameStep"),
    )
    assert env.reset(seed=0)[1]["price_per_mwh"] == envs.reset(seed=0)[1]["price_per_mwh"][0] == 0
    for price in (300, 500, 700, 1000, 0):
        info = envs.step(np.tile(action, (2, 1)))[4]
        assert_allclose(info.get("final_info", info)["price_per_mwh"], [price] * 2)
        assert info["rates_gw"].shape == (2, 2)
        assert env.step(action)[4]["price_per_mwh"] == pytest.approx(price)


def test_rates_have_no_price_and_neither_has_a_system_with_no_value_of_lost_load():
    for fleet, action in [("a system", "rates"), ("stores alone", "values")]:
        env = StorageDispatchEnv(Scenario(FLEETS[fleet], [-1, 1]), action=action, backend="numpy")
        assert "price_per_mwh" not in env.reset()[1] | env.step(np.zeros(2))[4]
