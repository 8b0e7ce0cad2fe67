"""One step of many environments with generators or inflow, an episode at a time."""

from typing import Any

from ...compute.arrays import Flags, Floats, Ints
from ...compute.jit import kernel
from ...compute.simd import bank_at
from .outages import change_units
from .physics import new_work, settle
from .plant import Plant, supply_of
from .stepping import RATES, REWARD, SPILLED, UNSERVED, StepSettings, act
from .supply import receive, running_cost


@kernel
def step_systems(
    layout: Any,
    generators: Any,
    settings: StepSettings,
    fleet: Floats,
    plant: Plant,
    given: tuple[Floats, ...],
    levels: Floats,
    outcomes: Floats,
) -> None:
    """`given` has each episode's residual, action, available energy and inflow."""
    residual_gw, actions, available, inflow = given
    for env in range(len(levels)):
        supply = supply_of(plant, layout, generators, env)
        work, surplus = new_work(layout, fleet, supply), residual_gw[env] * settings.step_hours
        for k in range(len(generators)):
            supply.available[k] = available[env, k]
        for i in range(len(layout)):
            work.levels[i], supply.inflow[i] = levels[env, i], inflow[env, i]
        receive(supply, work)
        act(work, settings.by_values, bank_at(layout, actions, env * len(layout)), surplus)
        unserved, spilled = settle(work, surplus)
        outcomes[REWARD, env] = 0.0 - (unserved + running_cost(supply)) * settings.reward_scale
        outcomes[UNSERVED, env], outcomes[SPILLED, env] = unserved, spilled
        for i in range(len(layout)):
            levels[env, i] = work.levels[i]
            outcomes[RATES + i, env] = work.rates[i] / settings.step_hours


@kernel
def move_outages(plant: Plant, live: Flags, steps: Ints) -> None:
    """Count a step of each live episode, and let its units fail or return."""
    for env in range(len(live)):
        if live[env]:
            steps[env] += 1
            change_units(plant.outages, env, steps[env], plant.rows[env])
