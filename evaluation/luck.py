"""The second interval: it allows too for which years happened to be recorded."""

import numpy as np

from ..compute.arrays import Floats
from ..envs.model.stores import Fleet
from ..traces.ensemble import Ensemble
from ..traces.memory import jump_chance
from ..traces.trace import HOURS_PER_YEAR, region_series
from ..traces.weather import Record, Weather
from .intervals import NEXT_EVENT, Estimate, jackknife, mean_interval, widened
from .simulation.rollouts import Rollout

_YEARS_FELT = 5  # a short block moves the totals of its own year, and of those just after
_DROUGHT_YEARS = 3


def over_records(
    weather: Weather, fleet: Fleet, result: Rollout, yearly: Floats, per_gwh: float
) -> Estimate | None:
    """The mean of yearly totals, to which an unserved GWh adds `per_gwh`, with that interval.

    It is None on a chain's weather, on a record that is run once, and if the years are too few.
    """
    first = result.mean_of(yearly, per_gwh * result.unseen_event_gwh)
    if weather.record.chain is not None or first.low is None or first.high is None:
        return None
    if isinstance(weather, Ensemble):
        sources, follows = len(weather.record.labels), 1 - jump_chance(weather.block_days)
        effects, noise = _effects(weather, yearly)
        unseen, stores = result.unseen_event_gwh, fleet._network.members[len(fleet.generators) :]
        left, held = result.lowest_gwh @ stores, fleet.deliverable_gwh @ stores
        if (2 * left > held)[held > 0].all():
            unseen = 0.0  # the stores would outlast a drought twice as deep
        # Short blocks join into droughts worse than any recorded, and long ones seldom do.
        if follows:
            worse = [_worse_drought_gwh(weather.record, fleet, k) for k in fleet.regions or [None]]
            unseen = max(unseen, float(np.maximum(worse - left, 0).sum()))
        variance = jackknife(effects, noise, sources, follows)
        return widened(first, variance, max(NEXT_EVENT * effects.max(), per_gwh * unseen / sources))
    if weather.samples == 1:
        return None
    totals, hours = np.reshape([yearly, result.yearly_hours], (2, weather.samples, -1)).mean(1)
    _, low, high, _ = mean_interval(totals, hours)
    if low is None or high is None:
        return None
    return first._replace(low=min(low, first.low), high=max(high, first.high))


def _worse_drought_gwh(record: Record, fleet: Fleet, region: str | None) -> float:
    """What more a drought might need, were it a standard deviation worse than the worst.

    A region is taken to stand alone, since its lines may be full by then.
    """
    residual = record.pool if region is None else record.series[region_series(region)]
    inflows = (store.inflow for store in fleet if store.region == region)
    energy = residual + sum(record.series[name] for name in inflows if name)
    yearly = np.add.reduceat(energy, record.starts) / record.lengths * HOURS_PER_YEAR
    totals = sum(np.roll(yearly, k) for k in range(_DROUGHT_YEARS))
    backup = sum(each.capacity_gw for each in fleet.generators if each.region == region)
    exposed = max(-residual.min() - backup, 0) * HOURS_PER_YEAR * _DROUGHT_YEARS
    return float(min(np.std(totals), exposed))


def _effects(weather: Ensemble, yearly: Floats) -> tuple[Floats, float]:
    """How much each source year moves the mean, and the sum of the squares that chance adds."""
    counts = weather._counted_years(np.arange(weather.streams))
    counted = np.arange(weather.leg_count) >= weather.leg_count - counts[:, None]
    totals = np.zeros(counted.shape)
    totals[counted] = (yearly - yearly.mean()) / len(yearly)
    long, starts = weather.block_days > 365, weather.record.starts
    felt = totals.copy()
    for later in range(1, 1 if long else _YEARS_FELT):
        felt[:, :-later] += totals[:, later:]
    effects, noise = np.zeros(len(starts)), 0.0
    for leg, own in zip(weather.legs(range(weather.streams)), felt.T, strict=True):
        # A long block is in one source for a year, though that comes in two pieces.
        weights = np.outer(leg.lengths / leg.steps if long else np.ones(len(leg.lengths)), own)
        sources = np.searchsorted(starts, leg.starts, "right") - 1
        effects += np.bincount(sources.ravel(), weights.ravel(), len(starts))
        noise += np.square(weights).sum() * (1 - 1 / len(starts))
    return effects, noise
