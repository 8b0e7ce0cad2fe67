"""The coordinates in which a policy's few numbers are tuned."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.adapters.compiled import CompiledPolicy
from ...policies.rules.exponential import Exponential
from ...policies.storable import Storable

# Lambdas are searched as the log of lambda E / P, the fall in log v from empty to full.
_FALLS, _SCANNED_FALLS = np.log([1e-4, 100.0]), np.log([0.02, 20.0])
# A parameter's bounds span this many units, and the search's first step is 0.4 of one.
_SPAN = 6.0
_FARTHEST = 1e6
_LOGARITHMIC_RATIO = 100


class TunedNumbers(NamedTuple):
    """Ranges are (low, high), each one number or one for every coordinate."""

    start: Floats
    allowed: Floats
    scanned: Floats
    policy: Callable[[Floats], Storable]  # for a point that is allowed


def lambdas_of(policy: Exponential, fleet: Fleet) -> TunedNumbers:
    """Beside generators or inflow, each store's log v at half full is tuned too."""
    per_duration = fleet.output_gw / fleet.deliverable_gwh
    start = np.log(np.clip(policy.lambdas_for(fleet) / per_duration, *np.exp(_FALLS)))
    if fleet.stores_alone:
        tops = policy.values_when_empty
        return TunedNumbers(
            start,
            _FALLS,
            _SCANNED_FALLS,
            lambda point: Exponential(np.exp(point) * per_duration, tops),
        )

    def at(point: Floats) -> Exponential:
        falls, middles = np.exp(point[: len(fleet)]), point[len(fleet) :]
        return Exponential(falls * per_duration, np.exp(middles + falls / 2))

    cheapest = np.log(fleet.prices[fleet.prices > 0].min(initial=1.0))
    allowed, scanned = (
        np.repeat(np.column_stack([falls, [cheapest - margin, margin - 1]]), len(fleet), axis=1)
        for falls, margin in [(_FALLS, 60), (_SCANNED_FALLS, 1)]
    )
    middles = policy.log_values_when_empty(fleet) - np.exp(start) / 2
    return TunedNumbers(np.append(start, middles), allowed, scanned, at)


def parameters_of(policy: CompiledPolicy, fleet: Fleet) -> TunedNumbers:
    """Positive bounds far apart are searched in logs; with none, the default sets the scale."""
    values = policy._contents(fleet).arrays
    if not values:
        raise InputError(
            f"{policy.__name__} has nothing to tune. Give it arguments with defaults, as in "
            f"def {policy.__name__}(state, log_values, reserve=0.3)."
        )
    sizes = [value.size for value in values.values()]
    least, most = np.repeat([(p.low, p.high) for p in policy._declared.values()], sizes, axis=0).T
    rows = np.array([least, most, np.concatenate([value.ravel() for value in values.values()])])
    in_logs = (least > 0) & (most >= _LOGARITHMIC_RATIO * least) & np.isfinite(most)
    rows[:, in_logs] = np.log(rows[:, in_logs])
    low, high, start = rows
    bounded = np.isfinite(high - low)
    unit = np.where(bounded, (high - low) / _SPAN, np.where(start == 0, 1.0, np.abs(start) / 2))
    allowed = np.clip((rows[:2] - start) / unit, -_FARTHEST, _FARTHEST)
    scanned = np.where(bounded, allowed, np.clip(allowed, -_SPAN, _SPAN))

    def at(point: Floats) -> CompiledPolicy:
        numbers = start + unit * point
        numbers[in_logs] = np.exp(numbers[in_logs])
        parts = zip(
            values.items(), np.split(numbers.clip(least, most), np.cumsum(sizes)), strict=False
        )
        return policy.with_parameters(**{name: p.reshape(v.shape) for (name, v), p in parts})

    return TunedNumbers(np.zeros(len(start)), allowed, scanned, at)
