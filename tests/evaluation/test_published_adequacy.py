"""Systems whose adequacy others have published."""

import numpy as np
import pytest

from tideover.envs import Fleet, Generator, Scenario
from tideover.evaluation import evaluate
from tideover.traces import Trace

# From the tests of NREL's PRAS (PRASCore.jl, TestData.jl). In MW: each unit that can fail, the
# variable generation and the load. Then the steps short, and the MW short summed over them.
PRAS = {
    "singlenode_a": ([10, 10, 10], [5, 6, 7, 8], [25, 28, 27, 24], 0.355, 1.59),
    "singlenode_b": (
        [[10, 10, 10, 15, 15, 15], [20, 20, 20, 25, 25, 25]],
        [7, 8, 9, 9, 8, 7],
        [28, 29, 30, 31, 32, 33],
        0.96,
        7.11,
    ),
    "threenode, as a copper plate": (
        [10, 10, 10, [10, 10, 15, 10], [20, 20, 25, 20]],
        [12, 9, 7, 8],
        [61, 62, 65, 64],
        1.17877,
        11.73276,
    ),
}


@pytest.mark.parametrize(("name", "minutes"), [*((name, 60) for name in PRAS), ("singlenode_a", 5)])
def test_the_single_node_systems_of_pras(name, minutes):
    units, variable, load, steps_short, mw_short = PRAS[name]
    hours, samples = minutes / 60, 200_000
    # Nine, as in RTS-79, so that one kernel serves.
    units = {f"u{k}": np.broadcast_to(mw, len(load)) for k, mw in enumerate([*units, *[0] * 9][:9])}
    failing = {"forced_outage_rate": 0.1, "repair_hours": hours / 0.9}
    generators = [Generator(unit, 0.025, availability=unit, **failing) for unit in units]
    trace = Trace(np.subtract(variable, load) / 1000, step_hours=hours)
    trace = trace.with_series({unit: mw / 25 for unit, mw in units.items()})
    found = evaluate(Scenario(Fleet([], generators=generators), trace), samples=samples, jobs=1)
    (result,) = found.rollouts.values()
    assert result.unserved_hours / samples == pytest.approx(steps_short * hours, rel=0.015)
    assert 1000 * result.unserved_gwh / samples == pytest.approx(mw_short * hours, rel=0.015)


def test_the_ieee_reliability_test_system_of_1979():
    pytest.importorskip("gen_adequacy")
    from adequacy import by_convolution, rts_79, simulated

    exact = by_convolution(rts_79())
    assert exact == (pytest.approx(9.394175, abs=1e-6), pytest.approx(1176.3, abs=0.05))
    for estimate, truth in zip(simulated(rts_79(), 30_000), exact, strict=True):
        assert 0.93 * truth < estimate.low < truth < estimate.high < 1.07 * truth
