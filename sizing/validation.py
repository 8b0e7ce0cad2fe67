"""The weather that a sized fleet is tried on, and how it fared there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..envs.model.scenario import Scenario, forecasting
from ..evaluation.intervals import Estimate, chance_of_missing
from ..evaluation.results import adequacy
from ..evaluation.simulation.rollouts import Rollout
from ..evaluation.verdicts import CHECK_YEARS, Verdict, verdict_of
from ..fileio.errors import InputError
from ..traces.ensemble import BLOCK_DAYS, Ensemble
from ..traces.splits import Split
from ..traces.trace import Trace
from ..traces.weather import Record, Weather
from .problem import Design, SizingProblem
from .search.margins import run

FRESH_YEARS = CHECK_YEARS
_CALIBRATION_PER_SEARCH_YEAR = 50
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
    """

    weather: dict[str, Any]
    unserved: Estimate
    hours_per_year: float
    chance_37_years_miss: float | None
    verdict: Verdict = "cannot tell"
    adequacy: Mapping[str, float | None] = {}

    @classmethod
    def of(cls, weather: Weather, result: Rollout, sized: Scenario) -> "Check":
        standard = sized.reliability_gwh_per_year or 0.0
        tail = chance_of_missing(result.yearly_unserved_gwh, standard)
        estimate = result.estimate._replace(mean=result.unserved_gwh_per_year)
        hours = result.unserved_hours / result.years
        verdict, chance = verdict_of(result, sized.fleet, standard), tail.chance if tail else None
        return cls(weather.describe(), estimate, hours, chance, verdict, adequacy(result, sized))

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
        trace: Trace,
        split: Split,
        ensemble: int | None,
        block_days: int | None,
        seed: int,
        fresh_years: int = FRESH_YEARS,
    ) -> None:
        days = BLOCK_DAYS if block_days is None else block_days

        def resampled(years: int, offset: int, source: Split, **shape: int) -> Ensemble:
            own_seed = (seed + offset) % 2**63
            return Ensemble(trace, years, split=source, seed=own_seed, block_days=days, **shape)

        self.record = Record(trace, split)
        if not isinstance(split, str | None):
            split = ",".join(map(str, self.record.labels))
        self.split = split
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

    def add_forecast(self, scenario: Scenario) -> None:
        """Give each weather the scenario's forecast, if it has one."""
        for name in ("record", "search", "calibration", "fresh", "held_out"):
            if (weather := getattr(self, name)) is not None:
                setattr(self, name, forecasting(scenario, weather))

    def check(self, problem: SizingProblem, design: Design, sized: Scenario) -> dict[str, Check]:
        """The design on each weather but the search's own ensemble."""
        named = {key: getattr(self, key) for key in ("record", "calibration", "fresh", "held_out")}
        return {
            name: Check.of(each, run(replace(problem, weather=each), design), sized)
            for name, each in named.items()
            if each is not None
        }
