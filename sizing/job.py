"""The settings of one call of `size`, and the weather that follows from them."""

import math
from dataclasses import dataclass, replace

from ..compute.workers import Workers
from ..envs.model.scenario import Scenario, forecasting
from ..evaluation.simulation.weather import can_fail
from ..evaluation.verdicts import CHECK_YEARS
from ..fileio.errors import InputError
from ..policies.trained import TrainedPolicy
from ..traces.ensemble import Ensemble, choose_weather
from ..traces.splits import Split
from ..traces.weather import Record, Replays, Weather

# A record whose generators can fail is replayed under other outages, for this many years in all.
OUTAGE_YEARS_TO_SEARCH, OUTAGE_YEARS = 30, 1000
_MOST_SAMPLES = 2000
_CALIBRATION_PER_SEARCH_YEAR = 50
_MOST_CALIBRATION_YEARS = 200_000
# Candidates share the vector lanes, so the search needs streams only to share among cores.
_SEARCH_STREAMS, _FEWEST_STREAM_YEARS = 8, 100
# Far from any seed that a user would go on to check the result with.
_CALIBRATION_SEED, _FRESH_SEED = 1_000_000, 2_000_000
OWN = "own"


@dataclass(frozen=True, eq=False)
class Job:
    """Each part of sizing has independent weather. Only the held-out years leave the split.

    Generation is part of the weather, so that is made anew for a scenario at its present sizes.
    """

    policy: str
    split: str | None  # as `--split` takes it
    ensemble: int | None
    block_days: int | None
    seed: int
    effort: float
    workers: Workers
    progress: bool
    own: TrainedPolicy | None = None  # the user's network, if `policy` is `OWN`
    any_policy: bool = False  # none was named, so whichever gives the cheapest design may be used

    @property
    def local(self) -> Workers:
        return replace(self.workers, cluster=None)

    def workers_for(self, weather: Weather) -> Workers:
        """A pass over the record is over sooner than a cluster could answer."""
        return self.local if isinstance(weather, Record) else self.workers

    def record(self, scenario: Scenario, outage_years: float = OUTAGE_YEARS) -> Record:
        """The trace, or its chosen years."""
        record = Record(scenario.trace, self.split)
        if can_fail(scenario):
            samples = math.ceil(outage_years * min(self.effort, 1) / record.years)
            samples = min(max(samples, 1), _MOST_SAMPLES)
            record = Replays(scenario.trace, self.split, samples, self.seed)
        return forecasting(scenario, record)

    def search(self, scenario: Scenario) -> Weather:
        """Where the sizes are finally sought."""
        if self.ensemble is None:
            return self.record(scenario, OUTAGE_YEARS_TO_SEARCH)
        years = self._resampled(scenario, self.ensemble, 0, self.split).years
        streams = max(1, min(_SEARCH_STREAMS, years // _FEWEST_STREAM_YEARS))
        return self._resampled(scenario, years, 0, self.split, streams=streams)

    def calibration(self, scenario: Scenario, outage_years: float = OUTAGE_YEARS) -> Weather:
        """Where the margin is set."""
        if self.ensemble is None:
            return self.record(scenario, outage_years)
        years = min(_CALIBRATION_PER_SEARCH_YEAR * self.ensemble, _MOST_CALIBRATION_YEARS)
        return self._resampled(scenario, max(self.ensemble, years), _CALIBRATION_SEED, self.split)

    def for_checks(self, scenario: Scenario) -> dict[str, Weather]:
        """All that a result is reported on, less any that there are too few years to resample."""
        record, years = self.record(scenario), math.ceil(CHECK_YEARS * min(self.effort, 1))
        named: dict[str, Weather] = {"record": record}
        if self.ensemble is not None:
            named["calibration"] = self.calibration(scenario)
        try:
            named["fresh"] = self._resampled(scenario, years, _FRESH_SEED, self.split)
        except InputError:
            if self.block_days is not None:
                raise
            return named
        others = sorted(set(Record(scenario.trace, "all").labels) - set(record.labels))
        if len(others) > 1:
            split = {"train": "test", "train-stretch": "test-stretch"}.get(self.split or "", others)
            named["held_out"] = self._resampled(scenario, years, _FRESH_SEED, split)
        return named

    def _resampled(
        self, scenario: Scenario, years: int, offset: int, split: Split, streams: int | None = None
    ) -> Ensemble:
        seed = (self.seed + offset) % 2**63
        made = choose_weather(scenario.trace, split, years, seed, self.block_days, streams=streams)
        assert isinstance(made, Ensemble)
        return forecasting(scenario, made)
