"""Small invented systems, in which everything has a cost."""

import numpy as np

from tideover.envs import Cost, Fleet, Generation, Generator, Scenario, Store
from tideover.sizing import size
from tideover.traces import Trace

BULK = Store("bulk", 1, 1, 1, 0.5, cost=Cost(1, 400, 500, upkeep_share=0.02))
QUICK = Store("quick", 1, 1, 1, 0.9, cost=Cost(5, 50), equal_power=True, duration_hours=40)
GAS = Generator("gas", 1, 250, emissions_t_per_mwh=0.5, cost=Cost(capacity_per_kw_year=30))
WIND = Generation("wind", 1, cost=Cost(capacity_per_kw=1500, lifetime_years=30))
TERMS = {"discount_rate": 0.05, "lifetime_years": 20, "currency": "EUR", "cyclic_levels": True}


def island(years=3.6, generators=(GAS,), price=3000, **terms):
    """Daily weather: demand of about 1 GW, and wind in spells."""
    days, rng = np.arange(int(years * 365)), np.random.default_rng(1)
    spells = np.convolve(rng.normal(size=len(days) + 3), np.ones(4) / 2, "valid")
    wind = 1 / (1 + np.exp(0.6 - spells))
    trace = Trace.from_parts(1 + 0.2 * np.cos(days / 58.1), {"wind": wind}, step_hours=24)
    fleet = Fleet([BULK, QUICK], generators=generators, lost_load_per_mwh=price)
    return Scenario(fleet, trace, generation=[WIND], **TERMS | terms)


def optimum(scenario):
    return size(scenario, foresight=True, compare=False)


def peaks(**standard):
    """Each of 8,766 hours has a demand of its own, from 1 MW up."""
    demand = np.random.default_rng(0).permutation(8766) / 1e3 + 1e-3
    base = Generator("base", 0, 20, cost=Cost(capacity_per_kw_year=230))
    peaker = Generator("peaker", 0, 120, cost=Cost(capacity_per_kw_year=30))
    fleet = Fleet([], generators=[base, peaker], lost_load_per_mwh=1120)
    return Scenario(fleet, Trace.from_parts(demand, {}), **standard)
