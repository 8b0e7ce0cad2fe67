"""A trace's named parts, and its fingerprint."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tideover.traces import Ensemble, InputError, MarkovChain, Record, Trace, generate_trace

DEMAND, WIND, SOLAR = np.random.default_rng(0).random((3, 6 * 366))
TRACE = Trace.from_parts(DEMAND, {"wind": WIND, "solar": SOLAR}, "2000-01-01", 24)


def residual(trace):
    return trace.parts["wind"] + trace.parts["solar"] - trace.parts["demand"]


@pytest.mark.parametrize(
    "derive",
    [
        lambda trace: trace,
        lambda trace: trace.sliced(40, -3),
        lambda trace: Record(trace, "test").to_trace(),
        lambda trace: Ensemble(trace, 3, split="train", seed=1).to_trace(),
    ],
)
def test_parts_keep_step_with_the_residual(derive):
    derived = pickle.loads(pickle.dumps(derive(TRACE)))
    assert_array_equal(residual(derived), derived.values)
    assert not derived.parts["wind"].flags.writeable
    assert not derive(Trace(TRACE.values, TRACE.start, 24)).parts


def test_generated_weather_makes_its_parts_only_when_they_are_read():
    trace = generate_trace(3, seed=2, overcapacity=0.5)
    year = pickle.loads(pickle.dumps(Record(trace, "test").to_trace()))
    assert "not yet made" in repr(trace.parts)
    assert_allclose(residual(year), year.values, rtol=1e-7)
    assert trace.parts["demand"].mean() == pytest.approx(600e3 / 8766, rel=0.03)


@pytest.mark.parametrize(
    ("generation", "words"),
    [({"wind": [1]}, "wind has 1 steps"), ({"sun": [1, np.nan]}, "sun: "), ([1, 2], "by any name")],
)
def test_parts_that_do_not_fit_are_refused(generation, words):
    with pytest.raises(InputError, match=words):
        Trace.from_parts([1, 2], generation)


def test_a_fingerprint_sees_any_change_and_survives_copying(tmp_path):
    moves = np.random.default_rng(0).dirichlet(np.ones(40), 40) * (1 + 1e-8)
    chains = [MarkovChain(np.arange(40) * size, moves) for size in (3e-6, 5e-6)]
    traces = [Trace([value]) for value in (3e-6, 5e-6, 1.0, np.nextafter(1.0, 2))]
    assert len({each.fingerprint for each in chains + traces}) == 6
    chains[0].save(tmp_path / "chain")
    assert MarkovChain.load(tmp_path / "chain").fingerprint == chains[0].fingerprint
