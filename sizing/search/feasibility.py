"""Why no fleet can meet the standard, where that is so."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ...envs.model.stores import DIMENSIONS, Fleet
from ...fileio.errors import InputError
from ..problem import Design, NoFleetError, SizingProblem


def recoverable_gwh_per_year(problem: SizingProblem, fleet: Fleet) -> float:
    """The most of the surplus that these stores could return, whatever their capacity."""
    surplus, total = np.maximum(problem.weather.record.pool, 0), 0.0
    for store in sorted(problem.stores_named(fleet.names), key=lambda store: -store.efficiency):
        drawn = np.minimum(surplus, store.sizing_range("input_gw")[1])
        total += store.efficiency * problem.yearly_total(drawn)
        surplus = surplus - drawn
    return total


def is_sustainable(problem: SizingProblem, fleet: Fleet) -> bool:
    """Whether these stores can meet the standard without living off their first fill."""
    needed = problem.deficit_gwh_per_year * (1 - problem.first_fill_share) - problem.standard
    return recoverable_gwh_per_year(problem, fleet) >= needed


def runs_down(problem: SizingProblem, fleet: Fleet) -> bool:
    """Whether this very fleet meets the standard only because it starts charged."""
    stores = [replace(store, fixed=DIMENSIONS, at_least=None, at_most=None) for store in fleet]
    as_built = Fleet(stores, fleet.capacity_basis)
    return not is_sustainable(replace(problem, offered=as_built, first_fill_share=0.0), fleet)


def check_solvable(problem: SizingProblem) -> None:
    """Raise for the causes that need no search."""
    fleet, deficit = problem.offered, problem.deficit_gwh_per_year
    if deficit == 0 or (deficit <= problem.standard and not problem.required):
        raise InputError(
            f"No storage is needed: the trace's whole deficit is {deficit:,.4g} GWh a year, and "
            f"the standard allows {problem.standard:g}. Lower reliability_gwh_per_year, or check "
            "the trace's unit and sign."
        )
    if not is_sustainable(problem, fleet):
        limited = any(np.isfinite(store.sizing_range("input_gw")[1]) for store in fleet)
        raise NoFleetError(
            f"{_verdict(problem)}: there is too little surplus. The deficit is {deficit:,.6g} GWh "
            f"a year, and after losses the stores can return at most "
            f"{recoverable_gwh_per_year(problem, fleet):,.6g}, so any fleet would run down. Add "
            "generation (overcapacity), or offer a more efficient store"
            + (", or allow more input_gw." if limited else ".")
        )

    def excess(power: float) -> float:
        above = np.maximum(-problem.weather.record.pool - power, 0)
        return problem.yearly_total(above) - problem.standard

    most = sum(store.sizing_range("output_gw")[1] for store in fleet)
    if excess(most) > 0:
        raise NoFleetError(
            f"{_verdict(problem)}: output power is limited to {most:,.6g} GW, and "
            f"{excess(most) + problem.standard:,.4g} GWh a year of demand lies above that. Allow "
            f"a total output_gw of at least {brentq(excess, most, problem.peak_deficit_gw):,.5g}."
        )


def search_failure(problem: SizingProblem, nearest: Design) -> NoFleetError:
    bounds = [
        f"{store.name} {key} {most:,.6g}"
        for store in problem.offered
        for key in DIMENSIONS
        if np.isfinite(most := store.sizing_range(key)[1])
    ]
    causes = [f"the upper bounds ({'; '.join(bounds)})"] if bounds else []
    if any(store.leakage_per_hour for store in problem.offered):
        causes.append("leakage_per_hour")
    if any(store.initial_fraction < 1 for store in problem.offered):
        causes.append("initial_fraction, since the stores do not start full")
    return NoFleetError(
        f"{_verdict(problem)}: the most reliable that the search found leaves "
        f"{nearest.unserved:,.4g} GWh a year unserved. It is held back by "
        f"{' and '.join(causes) or 'the weather'}. Ease that, or the standard."
    )


def _verdict(problem: SizingProblem) -> str:
    return f"No fleet can meet the standard of {problem.standard:g} GWh a year"
