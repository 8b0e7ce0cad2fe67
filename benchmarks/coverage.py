"""How often the 95% intervals hold the truth, taken as the mean of 200,000 resampled years."""

import numpy as np

from tideover.envs import load_scenario
from tideover.evaluation import mean_interval, rollout
from tideover.policies import Exponential
from tideover.traces import Ensemble, generate_trace

TRIALS = 1000
STRETCH = 250


def main() -> None:
    scenario = load_scenario("gb2050")
    # A hard case: the fleet falls short of power most years, and of energy once in centuries.
    weather = Ensemble(generate_trace(seed=2), 200_000, split="train")
    policies = ("grtef", "exponential", Exponential([0.0009, 0.03]))
    grtef, exponential, cautious = (rollout(scenario, policy, weather) for policy in policies)
    gap = exponential.yearly_unserved_gwh - cautious.yearly_unserved_gwh
    cases = {
        "`grtef`": (grtef.yearly_unserved_gwh, grtef.unseen_event_gwh),
        "`exponential`": (exponential.yearly_unserved_gwh, exponential.unseen_event_gwh),
        "two exponentials, paired": (gap, 0.0),
    }
    rng = np.random.default_rng(0)
    print("| estimate | years | covered | marked as too few events |\n" + "|---" * 4 + "|")
    for name, (yearly, unseen) in cases.items():
        for years in (37, 500, 2000, 10_000):
            stretches = max(1, years // STRETCH)
            firsts = rng.integers(len(yearly) - STRETCH, size=(TRIALS, stretches, 1))
            samples = yearly[firsts + np.arange(years // stretches)].reshape(TRIALS, -1)
            found, truth = [mean_interval(s, unseen=unseen) for s in samples], yearly.mean()
            covered = np.mean([e.low is not None and e.low <= truth <= e.high for e in found])
            marked = np.mean([e.too_few_events for e in found])
            print(f"| {name} | {years:,} | {covered:.0%} | {marked:.0%} |")


if __name__ == "__main__":
    main()
