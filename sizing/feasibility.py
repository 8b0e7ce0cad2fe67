"""Why no system can meet the standard, where that is so.

Most can be said of the paper's problem, and some of that needs no search.
"""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import brentq

from ..compute.arrays import Floats
from ..envs.model.scenario import Scenario
from ..envs.model.stores import DIMENSIONS, Fleet
from ..fileio.errors import InputError
from ..traces.trace import HOURS_PER_YEAR
from ..traces.weather import Record
from .offer import Offer, cyclic_stores, is_yearly, unpriced_store
from .outcomes import shares_of

# One trace may end a little lower than it began: this share of its deficit may be met that way.
_FIRST_FILL_SHARE = 0.05


class NoFleetError(InputError):
    """No fleet within the bounds meets the standard. The message says why."""


def is_the_papers_problem(scenario: Scenario) -> bool:
    """Whether it is stores alone, beside given generation, for a standard in GWh."""
    fleet = scenario.fleet
    return (
        fleet.stores_alone
        and list(scenario.standards) == ["reliability_gwh_per_year"]
        and not any(
            source.cost or source.at_least or source.at_most for source in scenario.generation
        )
        and not any(store.duration_hours or store.input_per_output for store in fleet)
        and not cyclic_stores(scenario).any()
        and not (fleet.lost_load_per_mwh and is_yearly(scenario))
    )


def _gwh_per_year(power_gw: Floats) -> float:
    return float(power_gw.mean()) * HOURS_PER_YEAR


def _deficit(record: Record, above_gw: float = 0.0) -> float:
    return _gwh_per_year(np.maximum(-record.pool - above_gw, 0))


def _recoverable(record: Record, fleet: Fleet, input_gw: Iterable[float]) -> float:
    """The most of a year's surplus that stores of these inputs could return, at any capacity."""
    surplus, total = np.maximum(record.pool, 0), 0.0
    for efficiency, intake in sorted(zip(fleet.efficiency, input_gw, strict=True), reverse=True):
        drawn = np.minimum(surplus, intake)
        total += float(efficiency) * _gwh_per_year(drawn)
        surplus = surplus - drawn
    return total


def runs_down(fleet: Fleet, record: Record, standard: float) -> bool:
    """Whether these stores can meet the standard only because they start charged."""
    return _recoverable(record, fleet, fleet.input_gw) < _deficit(record) - standard


def check_solvable(scenario: Scenario, record: Record, in_the_long_run: bool) -> None:
    """Raise for the causes that need no search. In the long run, the stores must break even."""
    if not is_the_papers_problem(scenario):
        return
    offer, fleet, deficit = Offer(scenario), scenario.fleet, _deficit(record)
    standard = scenario.reliability_gwh_per_year or 0.0
    _check_stores(offer)
    if deficit == 0 or (deficit <= standard and offer.optional_stores == fleet.names):
        raise InputError(
            f"No storage is needed: the trace's whole deficit is {deficit:,.4g} GWh a year, and "
            f"the standard allows {standard:g}. Lower reliability_gwh_per_year, or check "
            "the trace's unit and sign."
        )
    inputs = [store.sizing_range("input_gw")[1] for store in fleet]
    first_fill = 0.0 if in_the_long_run else _FIRST_FILL_SHARE * deficit
    if (recoverable := _recoverable(record, fleet, inputs)) < deficit - first_fill - standard:
        raise NoFleetError(
            f"{_verdict(standard)}: there is too little surplus. The deficit is {deficit:,.6g} GWh "
            f"a year, and after losses the stores can return at most {recoverable:,.6g}, so any "
            "fleet would run down. Add generation (overcapacity), or offer a more efficient store"
            + (", or allow more input_gw." if np.isfinite(inputs).any() else ".")
        )
    most = sum(store.sizing_range("output_gw")[1] for store in fleet)
    if (above := _deficit(record, most)) > standard:
        enough = brentq(lambda gw: _deficit(record, gw) - standard, most, -record.pool.min())
        raise NoFleetError(
            f"{_verdict(standard)}: output power is limited to {most:,.6g} GW, and {above:,.4g} "
            "GWh a year of demand lies above that. Allow a total output_gw of at least "
            f"{enough:,.5g}."
        )


def _check_stores(offer: Offer) -> None:
    varied = {size.owner.name for size in offer.chosen_sizes}
    for store, prices in zip(offer.scenario.fleet, offer.split(offer.prices)[2], strict=True):
        if store.name in varied and not prices.any():
            raise unpriced_store(store.name)
        for key in ("capacity_gwh", "output_gw"):
            if store.sizing_range(key)[1] == 0:
                raise InputError(
                    f"Store {store.name!r} is allowed no {key}. Remove the store, or raise at_most."
                )


def out_of_reach(scenario: Scenario, limits: dict[str, tuple[float, float]]) -> NoFleetError:
    """The error for a search that failed. `limits` are those of the largest system it tried."""
    key, fleet = max(limits, key=shares_of(limits).__getitem__), scenario.fleet
    amount, limit = limits[key]
    if not is_the_papers_problem(scenario):
        return NoFleetError(
            f"No system that the search found meets {key} = {limit:g} without foresight. The "
            f"largest comes to {amount:,.4g}. Ease that limit or the bounds, or offer more "
            "generation or a generator."
        )
    bounds = [
        f"{store.name} {dimension} {most:,.6g}"
        for store in fleet
        for dimension in DIMENSIONS
        if np.isfinite(most := store.sizing_range(dimension)[1])
    ]
    causes = [f"the upper bounds ({'; '.join(bounds)})"] if bounds else []
    if any(store.leakage_per_hour for store in fleet):
        causes.append("leakage_per_hour")
    if any(store.initial_fraction < 1 for store in fleet):
        causes.append("initial_fraction, since the stores do not start full")
    return NoFleetError(
        f"{_verdict(limit)}: the most reliable that the search found leaves {amount:,.4g} GWh a "
        f"year unserved. It is held back by {' and '.join(causes) or 'the weather'}. Ease that, "
        "or the standard."
    )


def _verdict(standard: float) -> str:
    return f"No fleet can meet the standard of {standard:g} GWh a year"
