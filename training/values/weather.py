"""Sampled weather as a table: each step's surplus, and all that is observed but the levels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import VECTORS, Layout, bank_at, fixed_bank, lane_of, lanes_of, stack_bank
from ...envs.compiled.inputs import InputStreams
from ...envs.compiled.observations import Observable, observe, update_means
from ...envs.compiled.physics import new_work
from ...envs.compiled.program import new_context
from ...envs.episodes.streams import shared_times
from ...envs.model.observations import CALENDAR_SIZE, CONTEXT_SIZE, MEAN_HOURS, calendar, mean_gains
from ...envs.model.stores import Fleet
from ...policies.dense import Singles
from ...policies.outlook import outlook_for
from ...policies.values.needs import NO_NEEDS, needs_now, scratch_rows
from ...traces.trace import HOURS_PER_YEAR
from ..stage import TrainingConfig

_STREAMS, _MEANS = 16, len(MEAN_HOURS)
_MOST_STEPS = 2_000_000
# A few real droughts recur on their own dates however they are resampled. So each year is shown
# with its season out by up to this many days, and a network cannot learn those dates. That is
# not done where the calendar fixes a series, whose dates it should learn.
_SEASON_SHIFT_DAYS = 15


class WeatherTable(NamedTuple):
    """Independent streams."""

    surplus: Floats  # (streams, steps), in GWh
    features: Singles  # (streams, steps, the observation's features, any needs, any supply)
    supply: Floats  # (streams, steps, columns of inputs) in GWh; for stores alone, no columns
    fleet: Fleet
    places: Ints  # (streams, steps), in each of the weather's series
    series: Mapping[str, Floats]


def weather_table(
    config: TrainingConfig, steps: int, rng: np.random.Generator, needs: Floats = NO_NEEDS
) -> WeatherTable:
    """Whole years of fresh training weather: about this many steps in all, up to a limit."""
    fleet, hours = config.fleet, config.scenario.trace.step_hours
    years = max(1, round(min(steps, _MOST_STEPS) * hours / HOURS_PER_YEAR / _STREAMS))
    weather = config.fresh_weather(years * _STREAMS, _STREAMS, rng, alone=True)
    series = weather.record.series
    jitter = _SEASON_SHIFT_DAYS if weather.record.chain is None and not series.yearly else 0
    inputs = InputStreams.on_weather([fleet], _STREAMS, weather, np.arange(_STREAMS)[None])
    residuals, clocks, ahead, rows, places = [], [], [], [], []
    for leg, _ in zip(weather.legs_ahead(range(_STREAMS)), range(years), strict=False):
        places.append(leg.positions().T)
        residuals.append(weather.pool[places[-1]])
        clocks.append(leg.clock_hours + 24 * rng.integers(-jitter, jitter + 1, _STREAMS))
        rows.append(inputs.draw(leg))
        if len(needs):
            layout, forecaster = Layout(1, _STREAMS if VECTORS else 1), weather.forecaster
            size = scratch_rows(len(needs), forecaster.horizon, forecaster.issue_steps)
            scratch = layout.rows(_STREAMS // layout.width, size).reshape(-1, size * layout.width)
            ahead.append(np.empty((_STREAMS, leg.steps, len(needs)), np.float32))
            given = needs, forecaster.forecast.hours, hours, outlook_for(weather, leg, _STREAMS)
            _fill_needs(layout, *given, scratch, ahead[-1])
    residual = np.hstack(residuals)
    # Laid out a column at a time, as a `table_reader` reads it.
    supply = np.vstack(rows).transpose(1, 2, 0).copy().transpose(1, 2, 0)
    known = CONTEXT_SIZE + len(needs)
    features = np.empty((*residual.shape, known + supply.shape[-1]), np.float32)
    features[..., known:] = supply / (hours * fleet.output_gw.sum())
    gains, per_power = tuple(mean_gains(hours).tolist()), 1 / fleet.output_gw.sum()
    means, first = np.zeros((_STREAMS, len(gains))), 0
    for year, starts in zip(residuals, clocks, strict=True):
        times, firsts = shared_times(starts.astype(float), hours, year.shape[1])
        seen = np.ascontiguousarray(year), calendar(times), firsts, per_power
        _fill_context(Layout(0, 1), *seen, gains, means, first, features)
        first += year.shape[1]
    if ahead:
        np.concatenate(ahead, axis=1, out=features[..., CONTEXT_SIZE:known])
    surplus = np.ascontiguousarray(residual * hours)
    return WeatherTable(surplus, features, supply, fleet, np.hstack(places), series)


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
def _fill_needs(
    layout: Any,
    table: Floats,
    hours: float,
    step_hours: float,
    outlook: Any,
    scratch: Floats,
    found: Singles,
) -> None:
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
            for lane in range(lanes_of(layout)):
                for k in range(len(table)):
                    found[block * lanes_of(layout) + lane, step, k] = lane_of(needs, k, lane)
