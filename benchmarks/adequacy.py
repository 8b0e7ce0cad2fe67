"""The IEEE Reliability Test System of 1979 against its exact figures, and timed beside assetra.

Its units and load come from the gen-adequacy package. Install the peer of the part `assetra`
first: pip install -r benchmarks/requirements.txt
"""

from functools import partial

import numpy as np
from findings import Benchmark, figure, interval
from gen_adequacy import ieee_rts
from timing import COLUMNS, compare, timed

from tideover.envs import Fleet, Generator, Scenario
from tideover.evaluation import Estimate, evaluate


def rts_79() -> Scenario:
    system = ieee_rts()
    generators = [
        Generator(
            f"{kind.unit_capacity} MW",
            kind.unit_capacity * kind.unit_count / 1000,
            units=kind.unit_count,
            forced_outage_rate=1 - kind.unit_availability,
            repair_hours=1 / kind.unit_repair_rate,
        )
        for kind in system.gen_list
    ]
    return Scenario(Fleet([], generators=generators), -system.load_profile / 1000, "RTS-79")


def by_convolution(scenario: Scenario) -> tuple[float, float]:
    """The hours short and the MWh unserved, over the trace, for units of whole MW."""
    chances = np.ones(1)
    for generator in scenario.fleet.generators:
        unit = np.zeros(round(1000 * generator.capacity_gw / generator.units) + 1)
        unit[[0, -1]] = generator.forced_outage_rate, 1 - generator.forced_outage_rate
        for _ in range(generator.units):
            chances = np.convolve(chances, unit)
    load = (-1000 * scenario.trace.values).round(6)
    below = np.ceil(load).astype(int) - 1
    short, given = np.cumsum(chances)[below], np.cumsum(chances * np.arange(len(chances)))[below]
    return float(short.sum()), float((load * short - given).sum())


def simulated(scenario: Scenario, samples: int) -> tuple[Estimate, Estimate]:
    """The same two, from so many samples."""
    found = evaluate(scenario, "generators-first", samples=samples, jobs=1)
    pairs = (found.hours_short, 1), (found.unserved, 1000)
    scaled = []
    for measure, unit in pairs:
        *ends, events = measure("generators-first")
        scaled.append(Estimate(*(x and x * unit * scenario.trace.years for x in ends), events))
    return scaled[0], scaled[1]


def accuracy(bench: Benchmark, scenario: Scenario) -> None:
    hours, mwh = by_convolution(scenario)
    rows = [["convolution", figure("{:.6f}", hours), figure("{:,.1f}", mwh), ""]]
    simulated(scenario, 16)  # compiles
    for samples in bench.size((10_000, 250_000), quick=(64,)):
        (hours_found, mwh_found), seconds = timed(partial(simulated, scenario, samples))
        cells = interval(hours_found, 3), interval(mwh_found, 1), figure("{:.1f}", seconds)
        rows.append([f"{samples:,} samples", *cells])
    bench.table("rts", ["method", "hours short", "MWh unserved", "processor seconds"], rows)


def beside_assetra(bench: Benchmark, scenario: Scenario) -> None:
    import xarray
    from assetra.units import StochasticUnit

    series, trials = scenario.trace.to_series().tz_localize(None), 200
    ones = xarray.DataArray(np.ones(len(series)), {"time": series.index})
    each = [(g.capacity_gw / g.units, g) for g in scenario.fleet.generators for _ in range(g.units)]
    units = StochasticUnit.to_unit_dataset(
        [
            StochasticUnit(i, gw, gw * ones, g.forced_outage_rate * ones)
            for i, (gw, g) in enumerate(each)
        ]
    )
    places = {"trial": range(trials), "time": series.index}
    net = xarray.DataArray(np.tile(series.to_numpy(), (trials, 1)), places)

    def peer() -> float:
        margin = net + StochasticUnit.get_probabilistic_capacity_matrix(units, net)
        hours = float((margin < -1e-9).sum()) / trials
        np.testing.assert_allclose(hours, by_convolution(scenario)[0], rtol=0.15)
        return margin.size

    def ours() -> float:
        simulated(scenario, 100 * trials)
        return 100 * trials * len(series)

    bench.table("assetra", ["work", *COLUMNS], [compare("RTS-79", ours, "assetra", peer, 3)])


PARTS = {"rts": accuracy, "assetra": beside_assetra}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    for part in bench.start().parts:
        PARTS[part](bench, rts_79())


if __name__ == "__main__":
    main()
