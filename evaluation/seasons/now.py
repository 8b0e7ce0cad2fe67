"""What each store and generator should do in the present step, and what stored energy is worth."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.observations import State, calendar
from ...envs.model.stores import Fleet
from ...envs.model.supply import Supply, dispatch_system, project_system, receive
from ...policies.adapters.value_modules import ModuleValues
from ...policies.interface import Policy, decide
from ...policies.trained import TrainedPolicy
from ...policies.values.interface import log_values_in
from ...policies.values.marginal import Marginal
from ...policies.values.solved.policy import Solved
from .weather import Seasons

_SEASONS_CONSULTED = 256


def has_true_prices(policy: Policy) -> bool:
    """Other policies' values only rank the stores, and their size means nothing."""
    rule = policy.rule if isinstance(policy, TrainedPolicy) else policy
    return isinstance(rule, Marginal | Solved | ModuleValues)


def present_step(fleet: Fleet, policy: Policy, seasons: Seasons, levels: Floats) -> dict[str, Any]:
    """As plain data. Every unit is taken to be working, and all else unknown to be typical."""
    state, supply = _state(fleet, seasons, levels)
    hours, limits = state.step_hours, fleet.store_limits(state.step_hours)
    policy.reset()
    decision = decide(policy, state) if len(fleet) else np.zeros(0)
    given = limits, supply, levels, state.residual_gw * hours
    if policy.action == "values":
        step = dispatch_system(*given, decision)
    else:
        step = project_system(*given, decision * hours)
    values: list[Any] = [None] * len(fleet)
    if len(fleet) and has_true_prices(policy):
        ended = replace(state, levels=step.levels / limits.retention)
        values = np.exp(np.minimum(log_values_in(policy, ended), 0.0)).tolist()
    price = fleet.lost_load_per_mwh
    # A rate is the deliverable energy added, and the grid sees more than that go in.
    drawn, delivered = np.maximum(step.rates, 0) / fleet.efficiency, np.maximum(-step.rates, 0)
    return {
        "residual_gw": state.residual_gw,
        "unserved_gw": float(step.unserved) / hours,
        "spilled_gw": float(step.spilled) / hours,
        "stores": {
            name: {
                "discharge_gw": float(delivered[i]) / hours + 0.0,
                "charge_gw": float(drawn[i]) / hours + 0.0,
                "inflow_gw": float(supply.inflow[i]) / hours,
                "marginal_value": values[i],
                "worth_per_mwh": None if price is None or values[i] is None else price * values[i],
            }
            for i, name in enumerate(fleet.names)
        },
        "generators": {
            name: {
                "output_gw": float(step.generated[k]) / hours,
                "available_gw": float(supply.available[k]) / hours,
            }
            for k, name in enumerate(fleet.generator_names)
        },
    }


def _state(fleet: Fleet, seasons: Seasons, levels: Floats) -> tuple[State, Supply]:
    assert seasons.present is not None
    (clock, _, hours), drawn = seasons.period, seasons.draw(range(_SEASONS_CONSULTED))
    places, series = drawn.leg.starts[0], seasons.record.series
    values = {name: each[places] for name, each in series.items()}
    values |= series.on_dates(clock, 1, hours)

    def typical(name: str | None, otherwise: float) -> float:
        return otherwise if name is None else float(np.median(values[name]))

    working = [
        (g.capacity_gw * (g.forced_outage_rate < 1), g.availability) for g in fleet.generators
    ]
    available = np.array([gw * typical(name, 1.0) for gw, name in working])
    inflow = np.array([typical(store.inflow, store.inflow_gw) for store in fleet])
    known = seasons.present.residual_gw, drawn.means_gw.mean(axis=0), calendar(clock), clock
    state = State(fleet, hours, 0, levels.copy(), *known)
    if seasons.states is not None:
        state.weather_state = int(np.bincount(seasons.states[places]).argmax())
    if (forecaster := seasons.forecaster) and drawn.leg.ahead and drawn.leg.ahead.following:
        ahead = slice(1, forecaster.horizon + 1)
        parts = [leg.positions(ahead.stop) for leg in (drawn.leg, drawn.leg.ahead.following)]
        paths = seasons.pool[np.concatenate(parts)[ahead]]
        state.forecast_gw, state.forecast_error_gw = paths.mean(axis=1), paths.std(axis=1)
    if not fleet.stores_alone:
        stores = receive(fleet.store_limits(hours), levels, inflow * hours)
        state.levels, state.overflow_gw = stores.levels, stores.overflow / hours
        state.available_gw, state.inflow_gw = available, inflow
    return state, Supply(available * hours, fleet.log_prices, inflow * hours)
