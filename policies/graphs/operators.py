"""Torch's operators (ATen) in terms of a graph's, by name. They take torch's own arguments.

A tensor comes as `Symbols` if it depends on the observation, and otherwise as a NumPy array. Any
operator that is not here is split into these by torch's own decompositions.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .building import Symbols, UntraceableError, apply, clipped

_where, _exp, _log, _sqrt, _sigmoid = (
    partial(apply, name) for name in ("where", "exp", "log", "sqrt", "sigmoid")
)
# erfc(x) = t P(t) exp(-x^2), where t = 1 / (1 + 0.3275911 x), to within 1.5e-7. Highest power
# first. It is formula 7.1.26 of Abramowitz and Stegun.
_ERFC = (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592)


def _times(x: Any, factor: float) -> Any:
    return x if factor == 1 else x * factor


def _less(x: Any, y: Any) -> Any:
    return apply("less", x, y)


def _differs(x: Any, y: Any) -> Any:
    return _less(x, y) + _less(y, x)


def _magnitude(x: Any) -> Any:
    return apply("maximum", -x, x)


def _truncated(x: Any) -> Any:
    return _where(x, apply("floor", x), -apply("floor", -x))


def _divide(x: Any, y: Any, rounding_mode: str | None = None) -> Any:
    if rounding_mode is None:
        return x / y
    return apply("floor", x / y) if rounding_mode == "floor" else _truncated(x / y)


def _power(x: Any, exponent: Any) -> Any:
    if not isinstance(exponent, int | float) or exponent % 1:
        return _sqrt(x) if np.all(exponent == 0.5) else _exp(_log(x) * exponent)
    if exponent < 0:
        return 1 / _power(x, -exponent)
    if exponent < 2:
        return x if exponent else 1.0
    half = _power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def _log1p(x: Any) -> Any:
    """The ratio undoes the rounding of 1 + x."""
    rounded = (1 + x) - 1
    return _where(_magnitude(rounded), _log(1 + x) * (x / rounded), x)


def _erf(x: Any) -> Any:
    t, total = 1 / (1 + 0.3275911 * _magnitude(x)), 0.0
    for term in _ERFC:
        total = (total + term) * t
    tail = total * _exp(-(x * x))
    return _where(x, 1 - tail, tail - 1)


def _softplus(x: Any, beta: float = 1, threshold: float = 20) -> Any:
    smooth = _times(apply("softplus", _times(x, beta)), 1 / beta)
    # Past 17 the two branches are the same in single precision.
    return smooth if threshold > 17 else _where(_times(x, beta) - threshold, x, smooth)


def _softplus_backward(slope: Any, x: Any, beta: float, threshold: float) -> Any:
    smooth = slope * _sigmoid(_times(x, beta))
    return smooth if threshold > 17 else _where(_times(x, beta) - threshold, slope, smooth)


def _silu_backward(slope: Any, x: Any) -> Any:
    gate = _sigmoid(x)
    return slope * (gate + x * gate * (1 - gate))


def _product(x: Any, y: Any, bias: Any = 0.0) -> Any:
    """`x @ y + bias` for matrices, or stacks of them."""
    if isinstance(x, Symbols) and isinstance(y, Symbols):
        return (x[..., None, :] * y.moved(np.swapaxes, -1, -2)[..., None, :, :]).folded("add")
    if isinstance(y, Symbols):
        return _product(y.moved(np.swapaxes, -1, -2), x.swapaxes(-1, -2)).moved(np.swapaxes, -1, -2)
    if not isinstance(x, Symbols):
        return x @ y
    if y.ndim == 2:
        return x.dense(y, bias)
    return Symbols(x.builder, [x[k].dense(each).slots for k, each in enumerate(y)])


def _addmm(bias: Any, x: Any, y: Any, beta: float = 1, alpha: float = 1) -> Any:
    if not isinstance(bias, Symbols) and not isinstance(y, Symbols) and bias.ndim < 2:
        return _product(x, y * alpha, bias * beta)
    return _times(_product(x, y), alpha) + _times(bias, beta)


def _reduce(
    operation: str, x: Symbols, axes: Any = None, keepdim: bool = False, dtype: Any = None
) -> Any:
    every = range(len(x.shape))
    axes = sorted(axis % len(every) for axis in np.ravel(every if axes in (None, []) else axes))
    last = x.moved(np.moveaxis, axes, every[len(every) - len(axes) :])
    reduced = last.moved(np.reshape, (*last.shape[: len(every) - len(axes)], -1)).folded(operation)
    return reduced.moved(np.expand_dims, axes) if keepdim else reduced


def _mean(x: Symbols, axes: Any = None, keepdim: bool = False, dtype: Any = None) -> Any:
    total = _reduce("add", x, axes, keepdim)
    return total * (total.slots.size / x.slots.size)


def _variance(x: Symbols, axes: Any = None, correction: Any = None, keepdim: bool = False) -> Any:
    offsets = x - _mean(x, axes, True)
    total = _reduce("add", offsets * offsets, axes, keepdim)
    return total / (x.slots.size / total.slots.size - (1 if correction is None else correction))


def _places(shape: tuple[int, ...], axis: int) -> Any:
    """Each element's index along one axis."""
    return np.indices(shape, sparse=True)[axis]


def _extreme(operation: str, x: Symbols, axis: Any = None, keepdim: bool = False) -> Any:
    """The values, and the first place of each."""
    if axis is None:
        return _reduce(operation, x)
    best = _reduce(operation, x, axis, True)
    worse = _less(x, best) if operation == "maximum" else _less(best, x)
    places = _reduce("minimum", _where(worse, math.inf, _places(x.shape, axis)), axis, keepdim)
    return best if keepdim else best.moved(np.squeeze, axis), places


def chosen(table: Any, axis: int, index: Symbols) -> Any:
    """Torch's `gather`, for an index that depends on the observation."""
    slots, axis = index.builder.slots_of(table), axis % len(index.shape)
    found = Symbols(index.builder, slots.take([0], axis))
    for place in range(1, slots.shape[axis]):
        found = _where(
            index > place - 0.5, Symbols(index.builder, slots.take([place], axis)), found
        )
    return found


def _scatter(target: Any, axis: int, index: Symbols, source: Any) -> Any:
    if index.shape[axis] != 1:
        raise UntraceableError("it scatters to several places that depend on the observation")
    return _where(_differs(index, _places(target.shape, axis)), target, source)


def _rows(table: Any, index: Symbols, *_: Any) -> Any:
    rows = chosen(table[None], 1, index.moved(np.reshape, (-1, *[1] * len(table.shape))))
    return rows.moved(np.reshape, (*index.shape, *table.shape[1:]))


def _cumsum(x: Symbols, axis: int, dtype: Any = None) -> Any:
    ones = np.triu(np.ones((x.shape[axis],) * 2))
    return x.moved(np.swapaxes, axis, -1).dense(ones).moved(np.swapaxes, axis, -1)


def _cast(x: Any, dtype: Any = None, **_: Any) -> Any:
    if dtype is None or dtype.is_floating_point:
        return x
    return _differs(x, 0) if "bool" in str(dtype) else _truncated(x)


OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: partial(apply, name) for name in ("exp", "log", "sqrt", "sin", "floor", "tanh")},
    **{name: partial(apply, name) for name in ("sigmoid", "maximum", "minimum", "where")},
    "add": lambda x, y, alpha=1: x + _times(y, alpha),
    "sub": lambda x, y, alpha=1: x - _times(y, alpha),
    "rsub": lambda x, y, alpha=1: y - _times(x, alpha),
    "mul": operator.mul,
    "div": _divide,
    "neg": operator.neg,
    "reciprocal": lambda x: 1 / x,
    "abs": _magnitude,
    **dict.fromkeys(["sign", "sgn"], lambda x: (x > 0) - (x < 0)),
    "pow": _power,
    "rsqrt": lambda x: 1 / _sqrt(x),
    "expm1": lambda x: _exp(x) - 1,
    "log1p": _log1p,
    "cos": lambda x: apply("sin", x + math.pi / 2),
    "erf": _erf,
    "lt": _less,
    "gt": lambda x, y: _less(y, x),
    "le": lambda x, y: 1 - _less(y, x),
    "ge": lambda x, y: 1 - _less(x, y),
    "ne": _differs,
    "eq": lambda x, y: 1 - _differs(x, y),
    "isnan": lambda x: 1 - _less(-1, _magnitude(x)),
    **dict.fromkeys(["logical_and", "bitwise_and"], operator.mul),
    **dict.fromkeys(["logical_or", "bitwise_or"], partial(apply, "maximum")),
    **dict.fromkeys(["logical_not", "bitwise_not"], lambda x: 1 - x),
    "masked_fill": lambda x, mask, value: _where(mask, value, x),
    "_to_copy": _cast,
    **dict.fromkeys(["copy", "fill"], lambda _, source, *__: source),
    "zero": lambda _: 0.0,
    "clamp": clipped,
    "clamp_min": clipped,
    "clamp_max": lambda x, high: clipped(x, None, high),
    # Torch could split the activations too, but into several times as many nodes.
    "hardtanh": lambda x, low=-1, high=1: clipped(x, low, high),
    "relu": lambda x: clipped(x, 0),
    "threshold_backward": lambda slope, x, limit: _where(x - limit if limit else x, slope, 0),
    "silu": lambda x: x * _sigmoid(x),
    "silu_backward": _silu_backward,
    "softplus": _softplus,
    "softplus_backward": _softplus_backward,
    **dict.fromkeys(["mm", "bmm"], _product),
    "addmm": _addmm,
    "mv": lambda x, y: _product(x, y[:, None])[:, 0],
    "sum": partial(_reduce, "add"),
    "prod": partial(_reduce, "multiply"),
    "amax": partial(_reduce, "maximum"),
    "amin": partial(_reduce, "minimum"),
    "mean": _mean,
    "var": _variance,
    "var_mean": lambda x, axes=None, correction=None, keepdim=False: (
        _variance(x, axes, correction, keepdim),
        _mean(x, axes, keepdim),
    ),
    "cumsum": _cumsum,
    "max": partial(_extreme, "maximum"),
    "min": partial(_extreme, "minimum"),
    "argmax": lambda *given: _extreme("maximum", *given)[1],
    "argmin": lambda *given: _extreme("minimum", *given)[1],
    # For these, the index depends on the observation.
    "gather": chosen,
    "scatter": _scatter,
    "embedding": _rows,
    "index": lambda table, indices: _rows(table, *indices),
}
