"""The compiled form of `envs/model/observations.py`, which the envs and the rollouts both call."""

from typing import Any, NamedTuple

from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, maximum, minimum
from ..model.observations import CALENDAR, MEANS, POWER_BOUND, RESIDUAL
from .physics import Work
from .supply import column_count, with_all_supply


class Observable(NamedTuple):
    """What `observe` reads beside the stores. A rollout's `Context` has the same fields."""

    residual_gw: Pack
    means_gw: Bank
    calendar: Bank
    per_power: Pack  # 1 / the fleet's total output in GW


@inlined
def scaled_power(power_gw: Pack, per_power: Pack) -> Pack:
    return minimum(maximum(power_gw * per_power, -POWER_BOUND), POWER_BOUND)


@inlined
def observe(work: Work, now: Any, features: Bank) -> None:
    """Fill `stack_bank(work.levels, CONTEXT_SIZE)`, from an `Observable` or a `Context`."""
    n = len(work.levels)
    for i in range(n):
        features[i] = work.levels[i] * work.per_capacity[i]
    features[n + RESIDUAL] = scaled_power(now.residual_gw, now.per_power)
    for k in range(len(now.means_gw)):
        features[n + MEANS + k] = scaled_power(now.means_gw[k], now.per_power)
    for k in range(len(now.calendar)):
        features[n + CALENDAR + k] = now.calendar[k]


@inlined
def observe_supply(supply: Any, now: Any, step_hours: float) -> None:
    """Fill `supply.features`, once the inflow has arrived: one for each input, then the margin."""
    if supply is None:
        return
    count, features = column_count(supply), supply.features
    for k in range(count):
        features[k] = scaled_power(supply.available[k] / step_hours, supply.per_gw[k])
    margin_gw = with_all_supply(supply, now.residual_gw * step_hours) / step_hours
    features[count] = scaled_power(margin_gw, now.per_power)


@inlined
def update_means(means_gw: Bank, gains: tuple[float, ...], residual_gw: Pack) -> None:
    for k in range(len(means_gw)):
        means_gw[k] += gains[k] * (residual_gw - means_gw[k])
