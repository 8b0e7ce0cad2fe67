"""The second interval: it allows too for which years happened to be recorded."""

import numpy as np

from ..compute.arrays import Floats
from ..envs.model.stores import Fleet
from ..traces.ensemble import Ensemble
from ..traces.memory import jump_chance
from ..traces.trace import HOURS_PER_YEAR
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
        unseen, left = result.unseen_event_gwh, float(result.lowest_gwh.sum())
        if 2 * left > fleet.deliverable_gwh.sum():
            unseen = 0.0  # the stores would outlast a drought twice as deep
        # Short blocks join into droughts worse than any recorded, and long ones seldom do.
        if follows:
            unseen = max(unseen, _worse_drought_gwh(weather.record, fleet, left))
        variance = jackknife(effects, noise, sources, follows)
        return widened(first, variance, max(NEXT_EVENT * effects.max(), per_gwh * unseen / sources))
    if weather.samples == 1:
        return None
    totals, hours = np.reshape([yearly, result.yearly_hours], (2, weather.samples, -1)).mean(1)
    _, low, high, _ = mean_interval(totals, hours)
    if low is None or high is None:
        return None
    return first._replace(low=min(low, first.low), high=max(high, first.high))


def _worse_drought_gwh(record: Record, fleet: Fleet, left_gwh: float) -> float:
    """What a drought might leave unserved, were it a standard deviation worse than the worst."""
    energy = record.pool + sum(record.series[store.inflow] for store in fleet if store.inflow)
    yearly = np.add.reduceat(energy, record.starts) / record.lengths * HOURS_PER_YEAR
    totals = sum(np.roll(yearly, k) for k in range(_DROUGHT_YEARS))
    backup = sum(generator.capacity_gw for generator in fleet.generators)
    exposed = max(-record.pool.min() - backup, 0) * HOURS_PER_YEAR * _DROUGHT_YEARS
    return float(min(np.std(totals), exposed) - left_gwh)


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
