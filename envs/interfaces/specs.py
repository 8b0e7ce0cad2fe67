"""An environment's arguments as plain data, so that its spec can be stored as JSON."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ...fileio.errors import InputError
from ...traces.forecast import Forecast
from ..fleets.distribution import RandomFleets
from ..model.scenario import Scenario
from ..model.stores import Fleet
from ..tasks.catalogue import Task, is_built_in, task_data
from .scenario_data import fleet_data, fleet_from, forecast_data, scenario_data

# About 570 hourly years, or 50 MB of text. Longer weather stays an object.
_MOST_STORED_STEPS = 5_000_000


def completed_spec(spec: EnvSpec, most_steps: int) -> EnvSpec:
    """The spec with plain arguments, and with the length of an episode."""
    kwargs = {key: _plain(value) for key, value in spec.kwargs.items()}
    return replace(spec, kwargs=kwargs, max_episode_steps=most_steps)


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario) and len(value.trace) <= _MOST_STORED_STEPS:
        return scenario_data(value)
    if isinstance(value, Fleet):
        return fleet_data(value)
    if isinstance(value, RandomFleets):
        return {key: int(number) for key, number in asdict(value).items()}
    if isinstance(value, Task):
        return value.id if is_built_in(value) else _plain(task_data(value))
    if isinstance(value, Forecast):
        return forecast_data(value)
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range | set | tuple | list):
        return [_plain(item) for item in value]
    return value.value if isinstance(value, Enum) else value


def fleets_from(given: Any) -> list[Fleet] | RandomFleets | None:
    """The `fleets` argument, checked, and also from the plain data in a stored spec."""
    if given is None or isinstance(given, RandomFleets):
        return given
    mend = "fleets must be a list of Fleet objects, or RandomFleets"
    try:
        if isinstance(given, Mapping):
            return RandomFleets(**given)
        fleets = [given] if isinstance(given, Fleet) else list(map(fleet_from, given))
    except (KeyError, TypeError) as error:
        raise InputError(f"{mend}; got {type(given).__name__} ({error}).") from error
    if len({len(fleet) for fleet in fleets}) != 1:
        raise InputError("fleets must hold at least one fleet, and all with as many stores.")
    return fleets
