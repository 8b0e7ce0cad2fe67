import numpy as np
import pytest

from tideover.traces import InputError, Record, Trace, split_years
from tideover.traces.signatures import count_shared

TRACE = Trace(np.random.default_rng(0).normal(size=8 * 8766), "1980-01-01")


@pytest.mark.parametrize(
    ("split", "years"),
    [
        ("train", [1980, 1982, 1984, 1986]),
        ("test", [1981, 1983, 1985]),
        ("all", list(range(1980, 1987))),
        ("test:1/3", [1980, 1983, 1986]),
        ("train:1/3", [1981, 1982, 1984, 1985]),
        ("train-stretch", [1980, 1981, 1982, 1983]),
        ("test-stretch", [1984, 1985, 1986]),
        ("test-stretch:2/3", [1983, 1984]),
        ("train-stretch:2/3", [1980, 1981, 1982, 1985, 1986]),
        ("1985, 1981-1982", [1981, 1982, 1985]),
        ([1984, 1980], [1980, 1984]),
    ],
)
def test_splits_name_complete_years(split, years):
    assert split_years(TRACE, split) == years


def test_a_year_runs_from_july_to_june():
    expected = TRACE.to_series()["1983-07-01":"1984-06-30"]
    assert Record(TRACE, [1983]).to_trace().to_series().equals(expected)


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ("trian", "Did you mean 'train'"),
        ("test:4/3", "fold must be a whole number from 1 to 3"),
        ("test:1/9", "at least 9 complete July-to-June"),
        ("1987", "no complete year from July 1987.*1980 to 1986"),
        ([], "needs a year"),
    ],
)
def test_a_bad_split_is_explained(split, message):
    with pytest.raises(InputError, match=message):
        split_years(TRACE, split)


def test_years_are_recognised_after_rescaling_and_others_are_not():
    train = Record(TRACE, "train").signatures
    rescaled = Trace(3 + 1.2 * TRACE.values, TRACE.start)
    assert count_shared(Record(rescaled).signatures, train) == 4
    assert count_shared(Record(rescaled, "test").signatures, train) == 0
