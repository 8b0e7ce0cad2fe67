"""The weather that a sized fleet is tried on, and how it fared there."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..compute.workers import Workers
from ..envs.model.scenario import Scenario, forecasting
from ..evaluation.intervals import Estimate, chance_of_missing
from ..evaluation.results import HOURS_STANDARD, adequacy
from ..evaluation.simulation.rollouts import Rollout
from ..evaluation.simulation.weather import can_fail
from ..evaluation.verdicts import CHECK_YEARS, Verdict, combined, verdict_of
from ..fileio.errors import InputError
from ..traces.ensemble import BLOCK_DAYS, Ensemble
from ..traces.splits import Split
from ..traces.weather import Record, Replays, Weather
from .system.outcomes import Yearly, year_in_figures
from .system.running import Design

FRESH_YEARS = CHECK_YEARS
_CALIBRATION_PER_SEARCH_YEAR = 50
_MOST_SAMPLES = 2000
_MOST_CALIBRATION_YEARS = 200_000
# Candidates share the vector lanes, so the search needs streams only to share among cores.
_SEARCH_STREAMS, _FEWEST_STREAM_YEARS = 8, 100
# Far from any seed that a user would go on to check the result with.
_CALIBRATION_SEED, _FRESH_SEED = 1_000_000, 2_000_000


class Check(NamedTuple):
    """How a sized fleet fared on some weather.

    Attributes:
        weather: as `Weather.describe` gives it.
        unserved, hours_per_year: GWh a year with its interval, and the loss-of-load hours.
        chance_37_years_miss: the share of 37-year periods that miss the standard.
        adequacy: the field's usual measures, under the keys that `evaluate` gives them.
        figures: its costs, curtailment and emissions, under the keys that `Sizing` gives them.
    """

    weather: dict[str, Any]
    unserved: Estimate
    hours_per_year: float
    chance_37_years_miss: float | None
    verdict: Verdict = "cannot tell"
    adequacy: Mapping[str, float | None] = {}
    figures: Mapping[str, Any] = {}

    @classmethod
    def of(cls, weather: Weather, result: Rollout, sized: Scenario) -> "Check":
        standard, standards = sized.reliability_gwh_per_year, sized.standards.items()
        tail = standard is not None and chance_of_missing(result.yearly_unserved_gwh, standard)
        estimate = result.estimate._replace(mean=result.unserved_gwh_per_year)
        verdicts = [
            verdict_of(result, sized.fleet, n, key == HOURS_STANDARD) for key, n in standards
        ]
        yearly = Yearly.of(result)
        met = all(amount <= most for amount, most in yearly.against_standards(sized).values())
        return cls(
            weather.describe(),
            estimate,
            yearly.hours,
            tail.chance if tail else None,
            combined(verdicts) or "cannot tell",
            adequacy(result, sized),
            year_in_figures(sized, yearly, weather.record) | {"meets_standard": met},
        )

    def to_dict(self, standard: float) -> dict[str, Any]:
        return {
            "weather": self.weather,
            "unserved_gwh_per_year": self.unserved.mean,
            "unserved_gwh_per_year_low": self.unserved.low,
            "unserved_gwh_per_year_high": self.unserved.high,
            "effective_events": self.unserved.effective_events,
            "too_few_events": self.unserved.too_few_events,
            "unserved_hours_per_year": self.hours_per_year,
            "meets_standard": self.unserved.mean <= standard,
            "verdict": self.verdict,
            **self.adequacy,
            **self.figures,
            "chance_37_years_miss": self.chance_37_years_miss,
        }


class Weathers:
    """Independent weather for each part of sizing. Only `held_out` leaves the split's years.

    Attributes:
        record, split: the trace or its chosen years, and those as `--split` takes them.
        search, calibration: with an `ensemble`, where sizes are sought and the margin is set.
        fresh, held_out: for the report alone. None if there are too few years to resample.
    """

    def __init__(
        self,
        scenario: Scenario,
        split: Split,
        ensemble: int | None,
        block_days: int | None,
        seed: int,
        fresh_years: int = FRESH_YEARS,
        outage_years: float = 0.0,
    ) -> None:
        trace, days = scenario.trace, BLOCK_DAYS if block_days is None else block_days

        def resampled(years: int, offset: int, source: Split, **shape: int) -> Ensemble:
            own_seed = (seed + offset) % 2**63
            made = Ensemble(trace, years, split=source, seed=own_seed, block_days=days, **shape)
            return forecasting(scenario, made)

        self.record = Record(trace, split)
        if not isinstance(split, str | None):
            split = ",".join(map(str, self.record.labels))
        if can_fail(scenario):
            samples = math.ceil(outage_years / self.record.years)
            self.record = Replays(trace, split, min(max(samples, 1), _MOST_SAMPLES), seed)
        self.record, self.split = forecasting(scenario, self.record), split
        self.search: Weather = self.record
        self.calibration: Ensemble | None = None
        if ensemble is not None:
            years = resampled(ensemble, 0, split).years
            streams = max(1, min(_SEARCH_STREAMS, years // _FEWEST_STREAM_YEARS))
            self.search = resampled(years, 0, split, streams=streams)
            more = max(years, min(_CALIBRATION_PER_SEARCH_YEAR * years, _MOST_CALIBRATION_YEARS))
            self.calibration = resampled(more, _CALIBRATION_SEED, split)
        self.fresh: Ensemble | None = None
        self.held_out: Ensemble | None = None
        try:
            self.fresh = resampled(fresh_years, _FRESH_SEED, split)
        except InputError:
            if block_days is not None:
                raise
            return
        others = sorted(set(Record(trace, "all").labels) - set(self.record.labels))
        if len(others) > 1:
            self.held_out = resampled(
                fresh_years, _FRESH_SEED, "test" if split == "train" else others
            )

    def check(self, design: Design, workers: Workers, fitted: Rollout | None) -> dict[str, Check]:
        """The design on each weather but the search's own ensemble.

        `fitted` is its run on the calibration years, or else on the record, if that is known.
        """
        named = {key: getattr(self, key) for key in ("record", "calibration", "fresh", "held_out")}
        known = {"calibration" if self.calibration else "record": fitted}
        return {
            name: Check.of(each, known.get(name) or design.run(each, workers), design.scenario)
            for name, each in named.items()
            if each is not None
        }
