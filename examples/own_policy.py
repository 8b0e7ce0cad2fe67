"""Write a policy, and put it beside the published one.

From the command line: tideover evaluate --policy examples/own_policy.py:WinterReserve
"""

import numpy as np

from tideover.evaluation import evaluate
from tideover.policies import Policy


class WinterReserve(Policy):
    """Efficient stores go first, but hold more back in winter."""

    def act(self, state):
        fullness = state.levels / state.fleet.deliverable_gwh
        winter = state.calendar[3]  # 1 on 1 January, -1 in July
        slopes = 2 * state.fleet.efficiency
        return -slopes * fullness * np.where(state.fleet.efficiency > 0.5, 1 - 0.2 * winter, 1)


if __name__ == "__main__":
    comparison = evaluate("gb2050", [WinterReserve(), "exponential", "grtef"], split="2002-2009")
    print(comparison.table[["unserved_gwh_per_year", "unserved_hours", "spilled_gwh"]])
