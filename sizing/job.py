"""The settings of one call of `size`, and the weather that follows from them."""

import math
from dataclasses import dataclass, replace

from ..compute.workers import Workers
from ..envs.model.scenario import Scenario
from ..traces.splits import Split
from .validation import FRESH_YEARS, Weathers

# A record whose generators can fail is replayed under other outages, for this many years in all.
OUTAGE_YEARS_TO_SEARCH, OUTAGE_YEARS = 30, 1000


@dataclass(frozen=True, eq=False)
class Job:
    policy: str
    split: Split
    ensemble: int | None
    block_days: int | None
    seed: int
    effort: float
    workers: Workers
    progress: bool

    @property
    def local(self) -> Workers:
        """A pass over the record is over sooner than a cluster could answer."""
        return replace(self.workers, cluster=None)

    def weathers(self, scenario: Scenario, outage_years: float = OUTAGE_YEARS) -> Weathers:
        """Those of these very sizes, since generation is part of the weather."""
        share = min(self.effort, 1)
        years = math.ceil(FRESH_YEARS * share), outage_years * share
        return Weathers(scenario, self.split, self.ensemble, self.block_days, self.seed, *years)

    def until(self, deadline: float) -> "Job":
        return replace(self, workers=replace(self.workers, deadline=deadline))

    def with_ensemble(self, years: int) -> "Job":
        return replace(self, ensemble=years)
