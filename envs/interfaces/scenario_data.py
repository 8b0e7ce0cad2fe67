"""A scenario, with all its weather, as plain data for stored specs and tasks."""

import base64
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ...fileio.errors import InputError
from ...traces.forecast import Forecast, as_forecast
from ...traces.markov.chain import MarkovChain
from ...traces.trace import Trace
from ..model.scenario import Scenario, ScenarioLike, load_scenario
from ..model.scenario_file import fleet_from_tables, store_table, supply_tables
from ..model.stores import Fleet

FORMAT_VERSION = 1
_STORED: WeakKeyDictionary[Trace, dict[str, Any]] = WeakKeyDictionary()


def scenario_data(scenario: Scenario) -> dict[str, Any]:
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
            if regions := trace.chain.regions:
                _STORED[trace]["chain_regions"] = [[k, _packed(v)] for k, v in regions.items()]
        if trace.series:
            _STORED[trace]["series"] = {name: _packed(each) for name, each in trace.series.items()}
    return {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "reliability_gwh_per_year": None,
        **{key: float(standard) for key, standard in scenario.standards.items()},
        **fleet_data(scenario.fleet),
        "trace": dict(_STORED[trace]),
    } | ({"forecast": forecast_data(scenario.forecast)} if scenario.forecast else {})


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
            regions = {name: _unpacked(each) for name, each in trace.pop("chain_regions", ())}
            trace["chain"] = MarkovChain(regions or residuals, transitions, trace["step_hours"])
            trace["states"] = _unpacked(trace["states"]).astype(np.int64)
        series = {name: _unpacked(each) for name, each in trace.pop("series", {}).items()}
        return Scenario(
            fleet_from(given),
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


def fleet_data(fleet: Fleet) -> dict[str, Any]:
    stores = list(map(store_table, fleet))
    return {"capacity_basis": fleet.capacity_basis, "stores": stores, **supply_tables(fleet)}


def fleet_from(given: Any) -> Fleet:
    if not isinstance(given, Mapping):
        return given if isinstance(given, Fleet) else Fleet(given)
    return fleet_from_tables(given, "The spec")


def _packed(array: NDArray[Any]) -> dict[str, Any]:
    text = base64.b64encode(array.astype("<f8").tobytes()).decode()
    return {"shape": list(array.shape), "float64": text}


def _unpacked(data: Mapping[str, Any]) -> NDArray[np.float64]:
    return np.frombuffer(base64.b64decode(data["float64"]), "<f8").reshape(data["shape"])


def forecast_data(forecast: Forecast) -> str | Forecast:
    """It stays an object if its text would say less."""
    return str(forecast) if as_forecast(str(forecast)) == forecast else forecast
