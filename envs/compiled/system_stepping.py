"""What generators and inflow add to an environment's step. Each episode is a block of one lane.

Each piece takes `Systems`, or None for stores alone. It then compiles to nothing.
"""

from typing import Any, NamedTuple

from ...compute.arrays import Flags, Floats, Ints
from ...compute.jit import inlined, kernel
from ...compute.simd import Layout
from ..model.observations import Observations
from .observations import Observable, scaled_power
from .outages import change_units
from .physics import Work
from .plant import Plant, begin_step, supply_of
from .supply import total, within


class Systems(NamedTuple):
    """The generators and the inflow of many episodes."""

    generators: Layout
    plant: Plant
    steps: Ints  # that each one's outages have reached
    full_gw: Floats  # of each generator, of which the observation shows a share
    fed: Ints  # the stores that have an inflow


@inlined
def supply_now(systems: Any, layout: Any, positions: Ints, env: int) -> Any:
    """An episode's `Supply`, at its place on the tape."""
    if systems is None:
        return None
    supply = supply_of(systems.plant, layout, systems.generators, env)
    begin_step(systems.plant, supply, positions, env, 0)
    return supply


@inlined
def end_own_step(systems: Any, env: int, live: Any) -> None:
    """If the episode has taken a step, let its units fail or return."""
    if systems is None:
        return
    if live:
        plant, steps = systems.plant, systems.steps
        steps[env] += 1
        change_units(plant.outages, env, steps[env], plant.rows[env])


@inlined
def observe_supply(
    systems: Any, work: Work, now: Observable, hours: float, seen: Observations, env: int
) -> None:
    """Fill the last columns of an episode's observation, once its inflow has arrived."""
    if systems is None:
        return
    supply, count = work.supply, len(systems.generators)
    first = seen.shape[1] - count - len(systems.fed) - 1
    for k in range(count):
        seen[env, first + k] = within(supply.available[k] / hours / systems.full_gw[k], 1.0)
    for k in range(len(systems.fed)):
        inflow_gw = supply.inflow[systems.fed[k]] / hours
        seen[env, first + count + k] = scaled_power(inflow_gw, now.per_power)
    margin_gw = now.residual_gw + total(supply.overflow) / hours + total(supply.available) / hours
    seen[env, seen.shape[1] - 1] = scaled_power(margin_gw, now.per_power)


@kernel
def move_outages(systems: Systems, live: Flags) -> None:
    """`end_own_step` for every episode, where the rest of the step is NumPy's."""
    for env in range(len(live)):
        end_own_step(systems, env, live[env])
