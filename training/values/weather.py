"""Sampled weather as a table: each step's surplus, and all that is observed but the levels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import VECTORS, Layout, bank_at, fixed_bank, lane_of, lanes_of, stack_bank
from ...envs.compiled.inputs import InputStreams
from ...envs.compiled.observations import Observable, observe, scaled_power, update_means
from ...envs.compiled.physics import new_work
from ...envs.compiled.program import new_context
from ...envs.episodes.streams import shared_times
from ...envs.model.inputs import supply_from
from ...envs.model.observations import (
    CALENDAR_SIZE,
    CONTEXT_SIZE,
    MEAN_HOURS,
    State,
    calendar,
    mean_gains,
    show_inputs,
)
from ...envs.model.physics import AnySupply
from ...envs.model.stores import Fleet
from ...policies.dense import Singles
from ...policies.graphs.policy import ForecastShown
from ...policies.outlook import forecast_mean, outlook_for
from ...policies.values.needs import NO_NEEDS, needs_now, scratch_rows
from ...traces.calendars import steps_a_year
from ...traces.trace import HOURS_PER_YEAR
from ..stage import TrainingConfig

_STREAMS, _MEANS = 16, len(MEAN_HOURS)
_MOST_STEPS = 2_000_000
# Laying out a year has a cost of its own, which is most of the work in weeks or months.
_MOST_SHORT_YEARS = 100
# A few real droughts recur on their own dates however they are resampled. So each year is shown
# with its season out by up to this many days, and a network cannot learn those dates. That is
# not done where the calendar fixes a series, whose dates it should learn.
_SEASON_SHIFT_DAYS = 15


class WeatherTable(NamedTuple):
    """Independent streams."""

    surplus: Floats  # (streams, steps), in GWh
    features: Singles  # (streams, steps, the observation's features, then any forecast and supply)
    supply: Floats  # (streams, steps, columns of inputs) in GWh; for stores alone, no columns
    fleet: Fleet
    places: Ints  # (streams, steps), in each of the weather's series
    series: Mapping[str, Floats]
    # What an env shows of the forecast; or None, if the features are a `Marginal`'s own inputs.
    shown: ForecastShown | None
    step_hours: float

    def inputs_at(self, places: Ints) -> AnySupply | None:
        """Places count along the streams, laid end to end."""
        rows = self.supply[np.divmod(places, self.surplus.shape[1])]
        return None if self.fleet.stores_alone else supply_from(self.fleet, rows, self.step_hours)

    def observed(self, places: Ints, overflow: Floats) -> Singles:
        """All that follows the levels in an observation, given the stores' overflow in GWh."""
        features: Singles = self.features.reshape(self.surplus.size, -1)[places]
        if self.shown is None or (supply := self.inputs_at(places)) is None:
            return features
        hours, first = self.shown.step_hours, len(self.fleet) + CONTEXT_SIZE
        known = self.surplus.ravel()[places] / hours, np.zeros(_MEANS), np.zeros(CALENDAR_SIZE)
        state = State(self.fleet, hours, 0, overflow, *known, overflow_gw=overflow / hours)
        return np.concatenate([features, show_inputs(state, supply).observation()[..., first:]], -1)


def weather_table(
    config: TrainingConfig,
    steps: int,
    rng: np.random.Generator,
    needs: Floats = NO_NEEDS,
    shown: ForecastShown | None = None,
    true_dates: bool = False,
) -> WeatherTable:
    """Whole years of fresh training weather: about this many steps in all, up to a limit.

    It is for a `Marginal` with these `needs`; or, given what is `shown`, as an env observes it.
    """
    stops = np.array(shown.stops if shown else [], np.int64)
    fleet, hours = config.fleet, config.scenario.trace.step_hours
    years = max(1, round(min(steps, _MOST_STEPS) * hours / HOURS_PER_YEAR / _STREAMS))
    if steps_a_year(hours):
        years = min(years, _MOST_SHORT_YEARS)
    weather = config.fresh_weather(years * _STREAMS, _STREAMS, rng, alone=True)
    series = weather.record.series
    jitter = _SEASON_SHIFT_DAYS if weather.record.chain is None and not series.yearly else 0
    # A month or a week keeps its date, but the hour at which it begins means nothing.
    unit, jitter = (1, 12) if steps_a_year(hours) else (24, jitter)
    jitter = 0 if true_dates else jitter
    inputs = InputStreams.on_weather([fleet], _STREAMS, weather, np.arange(_STREAMS)[None])
    per_power = 1 / fleet.output_gw.sum()
    residuals, clocks, ahead, rows, places = [], [], [], [], []
    for leg, _ in zip(weather.legs_ahead(range(_STREAMS)), range(years), strict=False):
        places.append(leg.positions().T)
        residuals.append(weather.pool[places[-1]])
        clocks.append(leg.clock_hours + unit * rng.integers(-jitter, jitter + 1, _STREAMS))
        rows.append(inputs.draw(leg))
        if len(needs) or len(stops):
            layout, forecaster = Layout(1, _STREAMS if VECTORS else 1), weather.forecaster
            size = scratch_rows(len(needs), forecaster.horizon, forecaster.issue_steps)
            scratch = layout.rows(_STREAMS // layout.width, size).reshape(-1, size * layout.width)
            ahead.append(np.empty((_STREAMS, leg.steps, len(needs) + len(stops)), np.float32))
            given = needs, forecaster.forecast.hours, hours, outlook_for(weather, leg, _STREAMS)
            _fill_forecast(layout, *given, stops, per_power, scratch, ahead[-1])
    residual = np.hstack(residuals)
    # Laid out a column at a time, as a `table_reader` reads it.
    supply = np.vstack(rows).transpose(1, 2, 0).copy().transpose(1, 2, 0)
    known, columns = CONTEXT_SIZE + len(needs) + len(stops), 0 if shown else supply.shape[-1]
    features = np.empty((*residual.shape, known + columns), np.float32)
    features[..., known:] = supply[..., :columns] / (hours * fleet.output_gw.sum())
    gains = tuple(mean_gains(hours).tolist())
    means, first = np.zeros((_STREAMS, len(gains))), 0
    for year, starts in zip(residuals, clocks, strict=True):
        times, firsts = shared_times(starts.astype(float), hours, year.shape[1])
        seen = np.ascontiguousarray(year), calendar(times), firsts, per_power
        _fill_context(Layout(0, 1), *seen, gains, means, first, features)
        first += year.shape[1]
    if ahead:
        np.concatenate(ahead, axis=1, out=features[..., CONTEXT_SIZE:known])
    surplus = np.ascontiguousarray(residual * hours)
    return WeatherTable(surplus, features, supply, fleet, np.hstack(places), series, shown, hours)


@kernel
def _fill_context(
    no_stores: Any,
    residuals: Floats,
    times: Floats,
    firsts: Ints,
    per_power: float,
    gains: tuple[float, ...],
    kept_means: Floats,
    first_step: int,
    features: Singles,
) -> None:
    """What is observed in one year. Each stream's calendar begins at its own row of `times`."""
    work, seen = new_work(no_stores, residuals), stack_bank(no_stores, CONTEXT_SIZE)
    means_size, calendar_size = fixed_bank(no_stores, _MEANS), fixed_bank(no_stores, CALENDAR_SIZE)
    for stream in range(len(residuals)):
        means = bank_at(means_size, kept_means[stream], 0)
        for step in range(residuals.shape[1]):
            residual = residuals[stream, step]
            time = bank_at(calendar_size, times[firsts[stream] + step], 0)
            observe(work, Observable(residual, means, time, per_power), seen)
            for k in range(CONTEXT_SIZE):
                features[stream, first_step + step, k] = seen[k]
            update_means(means, gains, residual)


@kernel
def _fill_forecast(
    layout: Any,
    table: Floats,
    hours: float,
    step_hours: float,
    outlook: Any,
    stops: Ints,
    per_power: float,
    scratch: Floats,
    found: Singles,
) -> None:
    """With each of the needs in `table`, or else with the means that end at `stops`."""
    shown = fixed_bank(layout, 1)
    for block in range(len(scratch)):
        for step in range(found.shape[1]):
            context = new_context(
                residual_gw=0.0,
                means_gw=None,
                calendar=(0.0, 0.0, 0.0, 0.0),
                clock_hours=0.0,
                step_hours=step_hours,
                per_power=0.0,
                scratch=scratch[block],
                outlook=outlook,
                block=block,
                offset=step,
            )
            needs = needs_now(layout, context, table, hours)
            for k in range(found.shape[2]):
                if len(table):
                    shown[0] = needs[k]
                else:
                    shown[0] = scaled_power(forecast_mean(layout, context, stops, k), per_power)
                for lane in range(lanes_of(layout)):
                    found[block * lanes_of(layout) + lane, step, k] = lane_of(shown, 0, lane)
