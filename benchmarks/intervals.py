"""How often the 95% intervals hold the truth: an ensemble's mean, and that of the climate."""

from collections.abc import Callable
from functools import partial

import numpy as np
from findings import Benchmark, figure
from scipy.signal import lfilter

from tideover.envs import Scenario, Store, load_scenario
from tideover.evaluation import Estimate, Rollout, evaluate, mean_interval, rollout
from tideover.evaluation.intervals import ratio_interval
from tideover.evaluation.verdicts import judge
from tideover.policies import Exponential
from tideover.traces import Ensemble, Trace, generate_trace

YEARS = (37, 500, 2000, 10_000)
COLUMNS = ["37 years", "500", "2,000", "10,000"]
STRETCH = 250
ENDS = "low", "high", "record_low", "record_high"
# From the indices of a sample's years.
Estimator = Callable[[np.ndarray], Estimate]


def holds(estimate: Estimate, truth: float) -> bool:
    """An estimate with no ends at all counts as a miss."""
    above = estimate.high is not None and truth > estimate.high
    return estimate.low is not None and estimate.low <= truth and not above


def samples(rng: np.random.Generator, available: int, years: int, trials: int) -> np.ndarray:
    """The indices of each trial's years."""
    stretches = max(1, years // STRETCH)
    firsts = rng.integers(available - STRETCH, size=(trials, stretches, 1))
    return (firsts + np.arange(years // stretches)).reshape(trials, -1)


def wrong_verdicts(results: dict[str, Rollout], trials: int):
    """With the standard at the true mean, any verdict but "cannot tell" claims too much."""
    rng = np.random.default_rng(1)
    for name, result in results.items():
        yearly, unseen, cells = result.yearly_unserved_gwh, result.unseen_event_gwh, []
        for years in YEARS:
            verdicts = [
                judge(mean_interval(yearly[sample], unseen=unseen), yearly.mean())
                for sample in samples(rng, len(yearly), years, trials)
            ]
            shares = (verdicts.count(each) / trials for each in ("meets", "misses"))
            cells.append(figure("{:.1%} / {:.1%}", *shares))
        yield [f"`{name}`", *cells]


def coverage(cases: dict[str, Estimator], available: int, trials: int):
    rng = np.random.default_rng(0)
    for name, estimate in cases.items():
        truth, cells = estimate(np.arange(available)).mean, []
        for years in YEARS:
            found = [estimate(sample) for sample in samples(rng, available, years, trials)]
            shares = np.mean([(holds(e, truth), e.too_few_events) for e in found], axis=0)
            cells.append(figure("{:.0%} / {:.0%}", *shares))
        yield [name, *cells]


def river(years: int, seed: int, slow: float, demand_gw: float) -> Scenario:
    """A reservoir on generated monthly inflow, of whose variance a `slow` share lasts for years."""
    rng, months = np.random.default_rng(seed), np.arange(12 * years)

    def noise(kept: float) -> np.ndarray:
        return lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.normal(size=len(months) + 600))[600:]

    wetness = slow**0.5 * noise(np.exp(-1 / 36)) + (1 - slow) ** 0.5 * noise(0.2)
    inflow = np.exp(0.4 * wetness - 0.08) * (10 + 5 * np.cos(np.pi * months / 6))
    trace = Trace(np.full(len(months), -demand_gw), "2001-07-01", 730.5, generated=True)
    lake = Store("lake", 30_000, 20, 0, 1, inflow="river")
    return Scenario([lake], trace.with_series({"river": inflow}))


def britain(years: int, seed: int) -> Scenario:
    return load_scenario("gb2050").with_trace(generate_trace(years, seed=seed))


def over_records(bench: Benchmark):
    """Each trial resamples a new record. The truth is the mean of long records, run as they are."""
    rivers = {
        f"river, {memory}, {often} short": (partial(river, slow=slow, demand_gw=gw), "grtef")
        for memory, slow in [("no long memory", 0.0), ("long memory", 0.3)]
        for often, gw in [("often", 9.0), ("seldom", 8.3 - 4 * slow)]
    }
    cases = [(name, *case, years, 200) for name, case in rivers.items() for years in (20, 80)]
    cases += [(f"Britain, `{name}`", britain, name, 37, 100) for name in ("grtef", "exponential")]
    for name, climate, policy, years, trials in bench.size(cases, quick=cases[:1]):
        length, count = bench.size((1000, 20 if climate is britain else 200), quick=(20, 1))
        long = (rollout(climate(length, 10**6 + k), policy) for k in range(count))
        truth, found = np.mean([each.unserved_gwh_per_year for each in long]), []
        for seed in range(1000, 1000 + bench.size(trials, quick=1)):
            options = {"ensemble": bench.size(2000, quick=20), "seed": seed, "jobs": 1}
            run = evaluate(climate(years, seed), policy, **options)
            row = run.table.iloc[0].fillna(0)
            ends = [row[f"unserved_gwh_per_year_{end}"] for end in ENDS]
            holds_it = ends[0] <= truth <= ends[1], ends[2] <= truth <= ends[3]
            found.append([run.weather.block_days > 365, *holds_it, ends[3] / (truth or 1)])
        shares = [figure("{:.0%}", share) for share in np.mean(found, axis=0)[:3]]
        yield [name, str(years), *shares, figure("{:.1f}", np.median(found, axis=0)[3])]


def of_ensembles(bench: Benchmark) -> None:
    years, trials = bench.size((200_000, 1000), quick=(300, 2))
    scenario = load_scenario("gb2050")
    # A hard case: the fleet falls short of power most years, and of energy once in centuries.
    weather = Ensemble(generate_trace(seed=2), years, split="train")
    policies = ("grtef", "exponential", Exponential([0.0009, 0.03]), "learned")
    grtef, exponential, cautious, learned = (rollout(scenario, p, weather) for p in policies)
    gap = exponential.yearly_unserved_gwh - cautious.yearly_unserved_gwh

    def mean_of(result: Rollout) -> Estimator:
        yearly, unseen = result.yearly_unserved_gwh, result.unseen_event_gwh
        return lambda years: mean_interval(yearly[years], unseen=unseen)

    cases: dict[str, Estimator] = {
        "`grtef`": mean_of(grtef),
        "`exponential`": mean_of(exponential),
        "two exponentials, paired": lambda years: mean_interval(gap[years]),
        "`learned` over `exponential`": lambda years: ratio_interval(
            learned.yearly_unserved_gwh[years], exponential.yearly_unserved_gwh[years]
        ),
    }
    bench.table("coverage", ["estimate", *COLUMNS], coverage(cases, years, trials))
    rows = wrong_verdicts({"grtef": grtef, "exponential": exponential}, trials)
    bench.table("verdicts", ["policy", *COLUMNS], rows)


def main() -> None:
    bench = Benchmark(__file__, __doc__, parts=["ensembles", "records"])
    parts = bench.start().parts
    if "ensembles" in parts:
        of_ensembles(bench)
    if "records" in parts:
        columns = ["long blocks", "first interval", "second interval", "its top over the truth"]
        bench.table("records", ["generated weather", "years", *columns], over_records(bench))


if __name__ == "__main__":
    main()
