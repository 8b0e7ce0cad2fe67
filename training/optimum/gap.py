"""From simulated streams to bounds on the optimum, in the same way for `solve` and `certify`."""

import math
from typing import Any, NamedTuple

from scipy import special

from ...compute.arrays import Floats
from ...envs.model.stores import Fleet
from .problem import Problem

CONFIDENCE = 0.999
_FEWEST_EVENTS, _LEAST_SEEN = 8.0, 0.5


def too_few_events(seen: Floats, expected: Floats) -> bool:
    """Whether the streams have missed the shortfalls that the cost-to-go expects.

    The means would then repeat the cost-to-go's own figure, and not check it.
    """
    events = seen.sum() ** 2 / max(seen @ seen, 1e-300)
    return bool(events < _FEWEST_EVENTS or seen.sum() < _LEAST_SEEN * expected.sum())


class Side(NamedTuple):
    """The policy's simulation, or the multipliers'. The mean and its margin are in GWh a year."""

    mean: float
    margin: float
    too_few_events: bool

    @classmethod
    def of(cls, rates: Floats, too_few_events: bool, allowance: float = 0.0) -> "Side":
        """From each stream's yearly rate. The margin covers their noise, and any `allowance`."""
        noise = rates.std(ddof=1) / math.sqrt(len(rates))
        margin = special.stdtrit(len(rates) - 1, CONFIDENCE) * noise + allowance
        return cls(float(rates.mean()), float(margin), too_few_events)


class Gap(NamedTuple):
    """The optimality gap, and the best estimate of what the policy leaves, in GWh a year."""

    lower: float
    upper: float
    policy: float
    too_few_events: bool

    @classmethod
    def between(cls, low: Side, high: Side, problem: Problem, floor: float) -> "Gap":
        """With too few events, the lower bound is just the `floor`, which needs no simulation."""
        unseen = problem.deficit > 0 and (low.too_few_events or high.too_few_events)
        upper = max(min(high.mean + high.margin, problem.ceiling), floor)
        lower = floor if unseen else min(max(low.mean - low.margin, floor), upper)
        return cls(lower, upper, min(max(high.mean, lower), upper), unseen)

    def figures(self, fleet: Fleet) -> dict[str, Any]:
        """As results name them. Where lost load has a price, they are given as costs too."""
        own = {"lower": self.lower, "upper": self.upper, "policy": self.policy}
        figures = {f"{key}_gwh_per_year": gwh for key, gwh in own.items()}
        if price := fleet.lost_load_per_gwh:
            figures |= {f"{key}_cost_per_year": gwh * price for key, gwh in own.items()}
        return figures
