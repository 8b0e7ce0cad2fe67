"""An environment's arguments as plain data, so that its spec can be stored as JSON."""

import base64
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from enum import Enum
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from ...fileio.errors import InputError
from ...traces.forecasts.forecast import Forecast, as_forecast
from ...traces.markov.chain import MarkovChain
from ...traces.trace import Trace
from ..fleets.distribution import RandomFleets
from ..model.scenario import Scenario, ScenarioLike, load_scenario
from ..model.scenario_file import fleet_from_tables, store_table, supply_tables
from ..model.stores import Fleet
from ..tasks.catalogue import Task, is_built_in, task_data

FORMAT_VERSION = 1
# About 570 hourly years, or 50 MB of text. Longer weather stays an object.
_MOST_STORED_STEPS = 5_000_000
_STORED: WeakKeyDictionary[Trace, dict[str, Any]] = WeakKeyDictionary()


def completed_spec(spec: EnvSpec, most_steps: int) -> EnvSpec:
    """The spec with plain arguments, and with the length of an episode."""
    kwargs = {key: _plain(value) for key, value in spec.kwargs.items()}
    return replace(spec, kwargs=kwargs, max_episode_steps=most_steps)


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario) and len(value.trace) <= _MOST_STORED_STEPS:
        return _scenario_data(value)
    if isinstance(value, Fleet):
        return _fleet_data(value)
    if isinstance(value, RandomFleets):
        return {key: int(number) for key, number in asdict(value).items()}
    if isinstance(value, Task):
        return value.id if is_built_in(value) else _plain(task_data(value))
    if isinstance(value, Forecast):  # which stays an object if its text would say less
        return str(value) if as_forecast(str(value)) == value else value
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range | set | tuple | list):
        return [_plain(item) for item in value]
    return value.value if isinstance(value, Enum) else value


def _scenario_data(scenario: Scenario) -> dict[str, Any]:
    trace = scenario.trace
    if trace not in _STORED:
        _STORED[trace] = {
            "values": _packed(trace.values),
            "start": trace.start.isoformat(),
            "step_hours": trace.step_hours,
            "generated": trace.generated,
        }
        if trace.chain is not None and trace.states is not None:
            tables = trace.chain.residual_gw, trace.chain.transitions
            _STORED[trace] |= {"chain": [*map(_packed, tables)], "states": _packed(trace.states)}
        if trace.series:
            _STORED[trace]["series"] = {name: _packed(each) for name, each in trace.series.items()}
    return {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "reliability_gwh_per_year": None,
        **_plain(scenario.standards),
        **_fleet_data(scenario.fleet),
        "trace": dict(_STORED[trace]),
    } | ({"forecast": _plain(scenario.forecast)} if scenario.forecast else {})


def scenario_from(given: ScenarioLike | Mapping[str, Any]) -> Scenario:
    """As `load_scenario`, but also from the plain data in a stored spec."""
    if not isinstance(given, Mapping) or "format_version" not in given:
        return load_scenario(given)  # type: ignore[arg-type]
    if given["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"The spec's scenario has format_version {given['format_version']!r}, and this "
            f"Tideover reads {FORMAT_VERSION}. If a later release stored it, upgrade Tideover."
        )
    try:
        trace = {**given["trace"], "values": _unpacked(given["trace"]["values"])}
        if "chain" in trace:
            residuals, transitions = map(_unpacked, trace["chain"])
            trace["chain"] = MarkovChain(residuals, transitions, trace["step_hours"])
            trace["states"] = _unpacked(trace["states"]).astype(np.int64)
        series = {name: _unpacked(each) for name, each in trace.pop("series", {}).items()}
        return Scenario(
            _fleet_from(given),
            Trace(**trace).with_series(series),
            given["name"],
            given["reliability_gwh_per_year"],
            reliability_hours_per_year=given.get("reliability_hours_per_year"),
            forecast=given.get("forecast"),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The spec's scenario is damaged ({error}). Give a name, a TOML file or a Scenario."
        ) from error


def fleets_from(given: Any) -> list[Fleet] | RandomFleets | None:
    """The `fleets` argument, checked, and also from the plain data in a stored spec."""
    if given is None or isinstance(given, RandomFleets):
        return given
    mend = "fleets must be a list of Fleet objects, or RandomFleets"
    try:
        if isinstance(given, Mapping):
            return RandomFleets(**given)
        fleets = [given] if isinstance(given, Fleet) else list(map(_fleet_from, given))
    except (KeyError, TypeError) as error:
        raise InputError(f"{mend}; got {type(given).__name__} ({error}).") from error
    if len({len(fleet) for fleet in fleets}) != 1:
        raise InputError("fleets must hold at least one fleet, and all with as many stores.")
    return fleets


def _fleet_data(fleet: Fleet) -> dict[str, Any]:
    stores = list(map(store_table, fleet))
    return {"capacity_basis": fleet.capacity_basis, "stores": stores, **supply_tables(fleet)}


def _fleet_from(given: Any) -> Fleet:
    if not isinstance(given, Mapping):
        return given if isinstance(given, Fleet) else Fleet(given)
    return fleet_from_tables(given, "The spec")


def _packed(array: NDArray[Any]) -> dict[str, Any]:
    text = base64.b64encode(array.astype("<f8").tobytes()).decode()
    return {"shape": list(array.shape), "float64": text}


def _unpacked(data: Mapping[str, Any]) -> NDArray[np.float64]:
    return np.frombuffer(base64.b64decode(data["float64"]), "<f8").reshape(data["shape"])
