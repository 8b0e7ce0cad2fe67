"""Train your own torch network as a value function, and compare it on years it never saw."""

import argparse

from torch import manual_seed, nn

from tideover.evaluation import evaluate
from tideover.policies import ValueModule
from tideover.training import learn_values

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--effort", type=float, default=1.0)
parser.add_argument("--years", type=int, default=600)
options = parser.parse_args()

# Nine observations in, and log v of the two stores out.
manual_seed(0)
network = nn.Sequential(nn.Linear(9, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU(), nn.Linear(64, 2))
mine = ValueModule(network, gives="log_values")
learn_values(mine, "gb2050", split="train", effort=options.effort, progress=True)

policies = {"mine": mine, "exponential": "exponential", "marginal": "marginal"}
comparison = evaluate("gb2050", policies, split="test", ensemble=options.years, progress=True)
print(comparison.table[["unserved_gwh_per_year", "too_few_events"]])
