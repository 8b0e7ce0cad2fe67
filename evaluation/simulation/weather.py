"""The weather, and the outages, that a scenario is run through."""

import numpy as np

from ...envs.compiled.inputs import InputStreams
from ...envs.model.capabilities import require
from ...envs.model.inputs import InputTable
from ...envs.model.scenario import Scenario
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...traces.ensemble import choose_weather
from ...traces.splits import Split
from ...traces.weather import Replays, Weather


def can_fail(scenario: Scenario) -> bool:
    return any(each.fails for each in scenario.fleet._in_units)


def weather_for(
    scenario: Scenario,
    split: Split = None,
    ensemble: int | None = None,
    seed: int = 0,
    block_days: int | None = None,
    streams: int | None = None,
    samples: int | None = None,
) -> Weather:
    """What these arguments of `evaluate` ask for."""
    if samples is not None and ensemble is not None:
        raise InputError("Each year of an ensemble has outages of its own. Leave out samples.")
    if samples is not None and not can_fail(scenario):
        raise InputError(
            "samples replays the weather under other outages, and no generator or line here has "
            "a forced_outage_rate between 0 and 1. Leave out samples; for other weather, use an "
            "ensemble."
        )
    if ensemble is not None:
        require("ensemble", scenario, "An ensemble")
    weather = choose_weather(scenario.trace, split, ensemble, seed, block_days, streams=streams)
    if ensemble is not None or not can_fail(scenario):
        return weather
    years = split if split is None or isinstance(split, str) else weather.record.labels
    return Replays(scenario.trace, years, 1 if samples is None else samples, seed)


def inputs_in(fleet: Fleet, weather: Weather, stream: int = 0) -> InputTable:
    """All that a fleet meets in the counted years of one stream, outages included."""
    inputs = InputStreams.on_weather([fleet], 1, weather, np.array([[stream]]))
    drawn = [(leg, inputs.draw(leg)[..., 0]) for leg in weather.legs(range(stream, stream + 1))]
    legs, rows = zip(*((leg, own) for leg, own in drawn if leg.counted[0]), strict=True)
    surplus = weather.values_in(legs) * weather.record.step_hours
    return InputTable.of(fleet, surplus, np.concatenate(rows))
