"""Whether a result meets a standard, as far as its evidence goes."""

from collections.abc import Collection, Mapping
from typing import Any, Literal

from ..envs.model.stores import Fleet
from ..fileio.ceilings import MAX_ENSEMBLE_YEARS
from ..fileio.errors import InputError
from ..traces.ensemble import choose_weather, default_streams
from ..traces.trace import Trace
from ..traces.weather import Weather
from .intervals import Estimate
from .simulation.rollouts import Rollout

Verdict = Literal["meets", "misses", "cannot tell"]

# From about this many resampled years on, the intervals hold the truth as often as they claim.
CHECK_YEARS = 10_000


def judge(estimate: Estimate, standard: float) -> Verdict:
    """From the interval and the count of events.

    Events yet unseen can only add to the mean, so a few events can show a miss, but not a pass.

    >>> judge(Estimate(6, 4, 9, 30), 24), judge(Estimate(6, 4, 9, 2), 24)
    ('meets', 'cannot tell')
    """
    if estimate.low is not None and estimate.low > standard:
        return "misses"
    within = estimate.high is not None and estimate.high <= standard
    return "meets" if within and not estimate.too_few_events else "cannot tell"


def hours_short(result: Rollout, fleet: Fleet) -> Estimate:
    """Hours with unserved energy in a year, with the 95% interval."""
    unseen = result.unseen_event_gwh / depth_gw(result, fleet)
    return result.mean_of(result.yearly_unserved_hours, unseen)


def depth_gw(result: Rollout, fleet: Fleet) -> float:
    """How deep a shortfall is on average; or, with none seen, the loss of every store."""
    if result.unserved_hours:
        return result.unserved_gwh / result.unserved_hours
    return float(fleet.output_gw.sum()) or 1.0


def verdict_of(result: Rollout, fleet: Fleet, standard: float, in_hours: bool = False) -> Verdict:
    """As `judge`, but a fleet that hardly ever falls short can pass on weather that is long enough.

    It must then still pass with one more event that costs all of the stores' deepest drawdown.
    """
    estimate = hours_short(result, fleet) if in_hours else result.estimate
    verdict = judge(estimate, standard)
    if verdict == "cannot tell" and result.years >= CHECK_YEARS * 0.99:
        drawdown = float((fleet.deliverable_gwh - result.lowest_gwh).sum())
        yearly = result.yearly_unserved_hours if in_hours else result.yearly_unserved_gwh
        high = result.mean_of(yearly, drawdown / (depth_gw(result, fleet) if in_hours else 1)).high
        if (estimate.mean if high is None else high) <= standard:
            return "meets"
    return verdict


def combined(verdicts: Collection[Verdict]) -> Verdict | None:
    """The verdict on several standards together, or None on none."""
    order: tuple[Verdict, ...] = "misses", "cannot tell", "meets"
    return next((verdict for verdict in order if verdict in verdicts), None)


def weather_options(description: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `evaluate` that choose the weather that `Weather.describe` described."""
    split, ensemble = description["split"], description["ensemble"] or {}
    if split == "custom":
        split = ",".join(map(str, description["years_from_july"]))
    chain = description.get("chain")
    usual = not ensemble or ensemble["streams"] == default_streams(ensemble["years"])
    return {
        "split": None if ensemble and split == "all" and not chain else split,
        "ensemble": ensemble.get("years"),
        "block_days": None if chain else ensemble.get("block_days"),
        "streams": None if usual else ensemble["streams"],
        "seed": ensemble.get("seed"),
    } | dict(description.get("outages", {}))


def more_years(ensemble: int | None) -> int | None:
    """The ensemble to try when this one, or none, cannot tell. None if there is no longer one."""
    if ensemble is None or ensemble < CHECK_YEARS:
        return CHECK_YEARS
    return min(10 * ensemble, MAX_ENSEMBLE_YEARS) if ensemble < MAX_ENSEMBLE_YEARS else None


def longer_weather(
    trace: Trace, description: Mapping[str, Any], seed: int
) -> dict[str, Any] | None:
    """The arguments of `evaluate` for more weather like this, if there can be any."""
    options = weather_options(description)
    options |= {"ensemble": more_years(options["ensemble"]), "seed": seed, "streams": None}
    options.pop("samples", None)
    try:
        usual = choose_weather(trace, options["split"], options["ensemble"], seed)
    except InputError:
        return None
    if options["block_days"] == getattr(usual, "block_days", None):
        options["block_days"] = None
    return options if options["ensemble"] else None


def more_evidence(trace: Trace, weather: Weather, seed: int, times: int) -> dict[str, Any] | None:
    """As `longer_weather`; or failing that, the arguments for `times` as many draws of outages."""
    description, samples = weather.describe(), times * weather.samples
    longer = longer_weather(trace, description, seed)
    if longer is not None or "outages" not in description:
        return longer
    if samples * max(weather.record.years, 1) > MAX_ENSEMBLE_YEARS:
        return None
    return weather_options(description) | {"samples": samples}
