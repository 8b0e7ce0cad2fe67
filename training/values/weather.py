"""Sampled weather as a table: each step's surplus, and all that is observed but the levels."""

from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import kernel
from ...compute.simd import VECTORS, Layout, lane_of, lanes_of
from ...envs.model.observations import CONTEXT_SIZE, State, calendar, running_means
from ...policies.dense import Singles
from ...policies.outlook import outlook_for
from ...policies.program import new_context
from ...policies.values.needs import NO_NEEDS, needs_now, scratch_rows
from ...traces.trace import HOURS_PER_YEAR
from ..stage import Assignment

_STREAMS = 16
_MOST_STEPS = 2_000_000
# A few real droughts recur on their own dates however they are resampled. So each year is shown
# with its season out by up to this many days, and a network cannot learn those dates.
_SEASON_SHIFT_DAYS = 15


class WeatherTable(NamedTuple):
    """Independent streams."""

    surplus: Floats  # (streams, steps), in GWh
    features: Singles  # (streams, steps, the observation's features and then any needs)


def weather_table(
    assignment: Assignment, steps: int, rng: np.random.Generator, needs: Floats = NO_NEEDS
) -> WeatherTable:
    """Whole years of fresh training weather: about this many steps in all, up to a limit."""
    fleet, hours = assignment.fleet, assignment.scenario.trace.step_hours
    years = max(1, round(min(steps, _MOST_STEPS) * hours / HOURS_PER_YEAR / _STREAMS))
    weather = assignment.fresh_weather(years * _STREAMS, _STREAMS, rng)
    jitter = _SEASON_SHIFT_DAYS * (weather.record.chain is None)
    residuals, clocks, ahead = [], [], []
    for leg, _ in zip(weather.legs_ahead(range(_STREAMS)), range(years), strict=False):
        residuals.append(weather.pool[leg.positions()].T)
        shifts = 24 * rng.integers(-jitter, jitter + 1, (_STREAMS, 1))
        clocks.append(leg.clock_hours + hours * np.arange(leg.steps) + shifts)
        if len(needs):
            layout, forecaster = Layout(1, _STREAMS if VECTORS else 1), weather.forecaster
            rows = scratch_rows(len(needs), forecaster.horizon, forecaster.issue_steps)
            scratch = layout.rows(_STREAMS // layout.width, rows).reshape(-1, rows * layout.width)
            ahead.append(np.empty((_STREAMS, leg.steps, len(needs)), np.float32))
            known = needs, forecaster.forecast.hours, hours, outlook_for(weather, leg, _STREAMS)
            _fill_needs(layout, *known, scratch, ahead[-1])
    residual, clock = np.hstack(residuals), np.hstack(clocks)
    features = np.empty((*residual.shape, CONTEXT_SIZE + len(needs)), np.float32)
    for stream, own in enumerate(residual):
        means, empty = running_means(own, hours)[:-1], np.zeros((len(own), len(fleet)))
        state = State(fleet, hours, 0, empty, own, means, calendar(clock[stream]))
        features[stream, :, :CONTEXT_SIZE] = state.features()[:, len(fleet) :]
    if ahead:
        np.concatenate(ahead, axis=1, out=features[..., CONTEXT_SIZE:])
    return WeatherTable(np.ascontiguousarray(residual * hours), features)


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
