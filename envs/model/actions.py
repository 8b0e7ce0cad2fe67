"""The two action modes, and their scales."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...compute.arrays import Floats, library_of
from ...fileio.errors import InputError
from .stores import Fleet, Limits

ActionMode = Literal["values", "rates"]
ACTION_MODES = ("values", "rates")

# log v = 8 (action - 1), so the box spans exp(-16) to 1.
LOG_VALUE_PER_ACTION = 8.0
# Every multiple of this in [-1, 1] is a float32.
_FLOAT32_GRID = 2.0**-24


def log_values_of(action: Floats) -> Floats:
    return (action - 1) * LOG_VALUE_PER_ACTION


def proposed_rates(limits: Limits, action: Floats) -> Floats:
    """What an action of the mode "rates" asks for, in GWh."""
    charging = limits.efficiency * limits.max_input
    rates: Floats = action * library_of(action).where(action < 0, limits.max_output, charging)
    return rates


def to_decision(fleet: Fleet, mode: ActionMode, action: Floats) -> Floats:
    """What an environment action means: log v_i, or rates in GW."""
    if mode == "values":
        return log_values_of(action)
    return action * _full_rate(fleet, action)


def to_action(fleet: Fleet, mode: ActionMode, decision: Floats) -> Floats:
    """The environment action for log v_i, or for rates in GW."""
    if mode == "values":
        return 1 + decision / LOG_VALUE_PER_ACTION
    full = _full_rate(fleet, decision)
    return np.clip(decision / np.where(full > 0, full, 1.0), -1.0, 1.0)


def boxed_action(fleet: Fleet, mode: ActionMode, decision: Floats) -> NDArray[np.float32]:
    """As `to_action`, but a member of the action space: float32, from -1 to 1.

    Values keep their order, however close or far apart they are. Beside generators they keep their
    level instead, as far as the space reaches.
    """
    if mode == "rates" or fleet.generators:
        return to_action(fleet, mode, decision).clip(-1, 1).astype(np.float32)
    order = np.argsort(-decision, axis=-1)
    falling = np.take_along_axis(decision, order, axis=-1) / LOG_VALUE_PER_ACTION
    gaps = -np.diff(falling, axis=-1, prepend=falling[..., :1])
    # Past the worst store's losses a gap means cross-charging, and a wider one means no more.
    enough = (1e-3 - np.log(fleet.efficiency.min())) / LOG_VALUE_PER_ACTION
    gaps = np.where(gaps.sum(axis=-1, keepdims=True) > 1.99, np.minimum(gaps, enough), gaps)
    gaps /= np.maximum(gaps.sum(axis=-1, keepdims=True) / 1.99, 1.0)
    depths = np.cumsum(np.ceil(gaps / _FLOAT32_GRID), axis=-1) * _FLOAT32_GRID
    top = np.round(np.clip(1 + falling[..., :1], depths[..., -1:] - 1, 1) / _FLOAT32_GRID)
    action = np.empty(decision.shape, np.float32)
    np.put_along_axis(action, order, top * _FLOAT32_GRID - depths, axis=-1)
    return action


def _full_rate(fleet: Fleet, signs: Floats) -> Floats:
    return np.where(signs < 0, fleet.output_gw, fleet.efficiency * fleet.input_gw)


def as_numbers(given: ArrayLike, shape: tuple[int, ...], what: str) -> Floats:
    """A float64 copy of `given`, which must have one number for each store."""
    try:
        array = np.array(given, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers of shape {shape}: {error}") from error
    if array.shape != shape:
        raise InputError(
            f"{what} has shape {array.shape}. Give shape {shape}: one number for each store."
        )
    return array


def not_finite(array: Floats, fleet: Fleet, what: str) -> InputError:
    """The error for an `array` that holds a NaN or an infinity."""
    rows = array.reshape(-1, len(fleet))
    row, store = np.argwhere(~np.isfinite(rows))[0]
    place = f" in row {row}" if len(rows) > 1 else ""
    value = "NaN" if np.isnan(rows[row, store]) else "infinite"
    return InputError(
        f"{what} is {value} for store {fleet.names[store]!r}{place}. Give finite numbers; "
        "if a model produced this, look for a division by zero or diverged training."
    )
