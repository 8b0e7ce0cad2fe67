"""How often the 95% intervals hold the truth, taken as the mean of 200,000 resampled years."""

from collections.abc import Callable

import numpy as np
from findings import Benchmark, figure

from tideover.envs import load_scenario
from tideover.evaluation import Estimate, Rollout, mean_interval, rollout
from tideover.evaluation.intervals import ratio_interval
from tideover.evaluation.verdicts import judge
from tideover.policies import Exponential
from tideover.traces import Ensemble, generate_trace

YEARS = (37, 500, 2000, 10_000)
COLUMNS = ["37 years", "500", "2,000", "10,000"]
STRETCH = 250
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


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.start()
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


if __name__ == "__main__":
    main()
