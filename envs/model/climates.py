"""Where the figures of a climate come from, that a policy or an agent is told."""

from functools import cache

from ...traces.ensemble import Ensemble
from ...traces.splits import weather_years
from ...traces.summary import ClimateSummary
from ...traces.trace import Trace
from ...traces.weather import Record
from .scenario import Scenario, load_scenario
from .stores import Fleet

GIVEN, OTHER_YEARS, SCORED_YEARS = "given", "other years", "scored years"
_FRESH_YEARS = 20
_SEED = 2**61 + 17  # apart from any that people score or train on


def climate_apart(scored: Record, scenario: Scenario | None) -> tuple[ClimateSummary, str]:
    """From years that are not being scored, if any may be used, and which kind they were."""
    other = _other_years(scored, scenario)
    return ClimateSummary.of(other or scored), OTHER_YEARS if other else SCORED_YEARS


def years_apart(scored: Record, scenario: Scenario | None) -> Record | None:
    """Years that are not being scored, if any may be used."""
    other = _other_years(scored, scenario)
    return Record(other) if isinstance(other, Trace) else other


def _other_years(scored: Record, scenario: Scenario | None) -> Trace | Record | None:
    if scenario is None or scenario.trace.fingerprint != scored.fingerprint:
        return None
    trace = scenario.trace
    if trace.chain is not None:
        return Ensemble(trace, _FRESH_YEARS, seed=_SEED, streams=1, warm_up_years=0).to_trace()
    if scenario.recipe is not None and scenario.recipe.generated is not None:
        return scenario.sample_trace(_FRESH_YEARS, _SEED)
    # What is left beside training years is test weather, which no policy may be told of.
    if scored.split is None or scored.split.strip().lower().startswith("train"):
        return None
    whole = (year.label for year in weather_years(trace) if year.complete)
    left = [label for label in whole if label not in scored.labels]
    return Record(trace, left) if left else None


@cache
def _britain() -> ClimateSummary:
    return ClimateSummary.of(load_scenario().trace)


def stand_in_climate(fleet: Fleet) -> ClimateSummary:
    """Generated British weather, with deficits that the fleet's output can just meet."""
    return _britain().scaled(fleet.output_gw.sum() / _britain().peak_deficit_gw)
