import numpy as np
import pytest
from cases import least_unserved

from tideover.envs import Cost, Fleet, Scenario, Store
from tideover.evaluation import rollout
from tideover.traces import InputError

GOOD = {"name": "a", "capacity_gwh": 10, "output_gw": 2, "input_gw": 2, "efficiency": 0.81}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"efficiency": 70}, r"Store 'a': efficiency.*write 0\.7"),
        ({"efficiency": 0}, "efficiency must be above 0"),
        ({"capacity_gwh": -1}, "capacity_gwh must be positive"),
        ({"output_gw": np.nan}, "output_gw must be positive"),
        ({"input_gw": "5"}, "input_gw must be a number"),
        ({"leakage_per_hour": 1}, "leakage_per_hour"),
        ({"lambda_per_hour": -1}, "lambda_per_hour"),
        ({"initial_fraction": 50}, r"write 0\.5"),
        ({"equal_power": True, "input_gw": 3}, "equal_power"),
        ({"name": " "}, "name must be text"),
    ],
)
def test_a_bad_store_is_named_with_its_mend(change, message):
    with pytest.raises(InputError, match=message):
        Store(**GOOD | change)


def test_a_fleet_needs_stores_with_their_own_names():
    with pytest.raises(InputError, match="number of stores"):
        Fleet([])
    with pytest.raises(InputError, match="2 stores are named 'a'"):
        Fleet([Store(**GOOD)] * 2)


def test_stored_capacity_converts_to_deliverable():
    assert Fleet([Store(**GOOD)], "stored").deliverable_gwh == pytest.approx([9])
    assert Fleet([Store(**GOOD)], "deliverable").deliverable_gwh == pytest.approx([10])


def test_like_stores_merge_into_one_that_does_as_well_as_any_schedule():
    alike = [
        Store("a", 10, 2, 1, 0.8, cost=Cost(4, 0, 0)),
        Store("b", 30, 6, 3, 0.8, cost=Cost(8, 0, 0)),
    ]
    merged = Fleet([alike[0], Store("c", 10, 3, 1, 0.8), alike[1]]).merged()
    assert merged.names == ["a+b", "c"]
    assert merged.stores[0] == Store("a+b", 40, 8, 4, 0.8, cost=Cost(7, 0, 0))

    residual = np.random.default_rng(0).normal(-1, 6, 60)
    single = rollout(Scenario(Fleet(alike).merged(), residual), "grtef").unserved_gwh
    assert single == pytest.approx(least_unserved(Fleet(alike), residual))
    assert single > 0
