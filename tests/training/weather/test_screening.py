from dataclasses import replace
from functools import partial

import pytest
from cases import small_system
from numpy.testing import assert_equal

from tideover.compute.workers import Workers
from tideover.envs import Fleet
from tideover.evaluation.simulation.batch import Batch
from tideover.policies import Learned, Random
from tideover.traces import Ensemble
from tideover.training.weather import screen

SYSTEM = small_system()
WEATHER = Ensemble(SYSTEM.trace, 16 * 130, streams=16)
LEGS = list(WEATHER.legs(range(16)))
# It never fills or empties, so a guessed start never meets the true one.
ENDLESS = Fleet([replace(s, capacity_gwh=1e9, initial_fraction=0.5) for s in SYSTEM.fleet])


@pytest.mark.parametrize("fleet", [SYSTEM.fleet, ENDLESS], ids=["usual", "endless"])
@pytest.mark.parametrize(
    "policy", [Learned.start(SYSTEM.fleet), Random()], ids=["network", "random"]
)
def test_years_screened_on_several_cores_are_those_of_one_run(fleet, policy):
    new_batch = partial(Batch, [fleet], [policy], 16, 6.0)
    lanes = new_batch()
    unbroken = [(lanes.levels, lanes.means, lanes.run(WEATHER, leg)) for leg in LEGS]
    assert_equal(list(map(tuple, screen(new_batch, WEATHER, LEGS, Workers(3)))), unbroken)


def test_few_years_are_run_twice():
    batches = []

    def new_batch():
        batches.append(Batch([SYSTEM.fleet], [Learned.start(SYSTEM.fleet)], 16, 6.0))
        return batches[-1]

    screen(new_batch, WEATHER, LEGS, Workers(2))
    share = batches[0].steps / sum(leg.steps for leg in LEGS)
    assert len(batches) == 2
    assert 0.5 < share < 0.75
