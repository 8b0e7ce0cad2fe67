"""The test systems of NREL's PRAS, against its figures, over every state of their units."""

import itertools

import numpy as np
import pytest
from regions import pras_cases
from scipy.stats import binom

from tideover.envs.model.inputs import columns_of, series_factors, supply_from
from tideover.envs.model.physics import system_step


@pytest.mark.parametrize("case", pras_cases())
def test_the_expected_shortfalls_are_those_of_pras(case):
    scenario, hours, energy = pras_cases()[case]
    fleet, trace, columns = scenario.fleet, scenario.trace, columns_of(scenario.fleet)
    units, gw, rates = np.transpose([(c.units, c.gw, c.outage_rate) for c in columns])
    out = np.array(list(itertools.product(*(range(c.units + 1) for c in columns))))
    chances = binom.pmf(out, units, rates).prod(axis=1)
    out, chances = out[chances > 0], chances[chances > 0]
    rows = (gw * (1 - out / units))[:, None] * series_factors(columns, trace.series, len(trace))
    rows, no_stores = rows.reshape(-1, len(columns)), np.zeros((len(out) * len(trace), 0))
    supply, surplus = supply_from(fleet, rows, 1.0), np.tile(trace.values, len(out))
    step = system_step(fleet.store_limits(), supply, no_stores, surplus, "values", no_stores)
    unserved = step.unserved.reshape(len(out), -1)
    assert chances @ (unserved > 1e-9).sum(axis=1) == pytest.approx(hours, abs=1e-5)
    assert chances @ unserved.sum(axis=1) == pytest.approx(energy, abs=1e-5)
