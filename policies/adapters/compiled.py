"""`compiled_policy`: a plain function with tunable parameters, compiled into the rollout."""

from __future__ import annotations

import copy
import inspect
import linecache
import math
import pickle
import re
import threading
import traceback
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, NoReturn, Self, overload

import cloudpickle
import numpy as np
from numba.core import types
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...compute.jit import JIT_DISABLED, inlined
from ...compute.simd import VECTORS
from ...envs.compiled.program import Decision, Program, known_decision
from ...envs.model.actions import ACTION_MODES, ActionMode
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_choice, suggestion
from ..trained import Contents, Storable, TrainedPolicy
from . import step_state, user_code

_COMPILING = threading.Lock()


class Parameter(NamedTuple):
    """A number, or a row of numbers, and the range in which `train` may move it."""

    value: Floats
    low: float
    high: float
    per_store: bool

    def set_to(self, name: str, given: Any) -> Parameter:
        try:
            value = np.array(given, np.float64)
        except (TypeError, ValueError):
            value = np.array(math.nan)
        if value.ndim > 1 or not value.size or not np.isfinite(value).all():
            raise InputError(f"{name} must be a finite number, or a row of them; got {given!r}.")
        if ((value < self.low) | (value > self.high)).any():
            raise InputError(f"{name} must lie from {self.low:g} to {self.high:g}; got {given!r}.")
        return self._replace(value=value)

    def for_stores(self, name: str, stores: int) -> Floats:
        if not self.per_store:
            return self.value
        if self.value.shape not in [(), (stores,)]:
            raise InputError(f"{name} has {self.value.size} numbers. Give one, or {stores}.")
        return np.broadcast_to(self.value, stores)


def _declared_parameters(
    function: Callable[..., Any],
    bounds: Mapping[str, tuple[float, float]],
    per_store: Collection[str],
) -> dict[str, Parameter]:
    arguments = list(inspect.signature(function).parameters.values())
    plain = all(each.kind <= each.POSITIONAL_OR_KEYWORD for each in arguments)
    if not plain or len(arguments) < 2 or any(e.default is e.empty for e in arguments[2:]):
        raise InputError(
            f"{function.__name__} must take (state, log_values), and then only plain arguments "
            "with defaults, such as reserve=0.3."
        )
    defaults = {each.name: each.default for each in arguments[2:]}
    per_store = [per_store] if isinstance(per_store, str) else per_store
    for name in [*bounds, *per_store]:
        check_choice(f"parameter of {function.__name__}:", name, defaults)
    parameters = {}
    for name, default in defaults.items():
        low, high = bounds.get(name, (-math.inf, math.inf))
        if not low < high:
            raise InputError(f"The bounds of {name} must be (low, high); got {bounds[name]}.")
        unset = Parameter(np.zeros(0), low, high, name in per_store)
        parameters[name] = unset.set_to(name, default)
    return parameters


@dataclass(frozen=True, eq=False)
class StoredParameters(Storable):
    """What the file of a tuned function holds. A file holds no code, so this alone cannot run."""

    contents: Contents

    kind = "parameters"

    def act(self, state: State) -> NoReturn:
        self.compiled_form(state.fleet)

    def compiled_form(self, fleet: Fleet) -> NoReturn:
        name = self.contents.settings["function"]
        raise InputError(
            f"This policy file holds tuned parameters for the function {name}, and no code. Give "
            f"both, as in --policy mine.py:{name}@FILE, or in Python {name}.load(FILE)."
        )

    def _check(self, fleet: Fleet) -> None:
        pass

    def _contents(self, fleet: Fleet) -> Contents:
        return self.contents

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        return cls(Contents(contents.arrays, {"function": str(contents.settings["function"])}))

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        return self


class CompiledPolicy(Storable):
    """What `compiled_policy` makes of a function.

    Attributes:
        function: the function itself.
    """

    kind = StoredParameters.kind

    def __init__(
        self, function: Callable[..., None], action: ActionMode, declared: dict[str, Parameter]
    ) -> None:
        self.function, self.action, self._declared = function, action, declared
        self.__name__, self.__doc__ = function.__name__, function.__doc__

    @property
    def forecast_hours(self) -> float | None:  # type: ignore[override]
        return 0.0 if "forecast_gw" in user_code.names_used(self.function) else None

    def __repr__(self) -> str:
        return f"{self.__name__}({', '.join(f'{k}={v}' for k, v in self.parameters.items())})"

    @property
    def parameters(self) -> dict[str, Any]:
        """The present value of each, as a number or a list."""
        return {name: each.value.tolist() for name, each in self._declared.items()}

    def with_parameters(self, **values: ArrayLike) -> Self:
        """The same policy with other values for some of its parameters."""
        changed = copy.copy(self)
        changed._declared = dict(self._declared)
        for name, value in values.items():
            check_choice(f"parameter of {self.__name__}:", name, self._declared)
            changed._declared[name] = self._declared[name].set_to(name, value)
        return changed

    def load(self, path: PathLike) -> TrainedPolicy:
        """This function with the parameters that `train` tuned and saved."""
        trained = TrainedPolicy.load(path)
        stored = trained.rule
        names = self._declared.keys()
        if not isinstance(stored, StoredParameters) or stored.contents.arrays.keys() != names:
            raise InputError(f"{path} does not hold the parameters of {self!r}. Tune it again.")
        return replace(trained, rule=self.with_parameters(**stored.contents.arrays))

    def _values(self, fleet: Fleet) -> list[Floats]:
        return [each.for_stores(name, len(fleet)) for name, each in self._declared.items()]

    def act(self, state: State) -> Floats:
        own = [step_state.read_only(value)[()] for value in self._values(state.fleet)]
        decision = np.zeros(len(state.fleet))
        try:
            with np.errstate(all="ignore"):
                self.function(step_state.step_state(state), decision, *own)
        except Exception as error:
            raise InputError(
                f"{self.__name__} failed at step {state.step:,}, with {len(decision)} store(s): "
                f"{_place_of(error, self.function)}. {type(error).__name__}: {error}"
            ) from error
        return decision

    def compiled_form(self, fleet: Fleet) -> Program | None:
        if JIT_DISABLED or not VECTORS:
            return None
        values = self._values(fleet)
        sizes = [len(value) if value.ndim else None for value in values]
        key = f"{user_code.compiling_key(self.function)} {self.action} {len(fleet)} {sizes}"
        if fleet.generators:
            key += f" {len(fleet.generators)}"
        if fleet.regions:
            key += f" {len(fleet.regions)} regions {len(fleet.lines)} lines"
        with _COMPILING:
            decision = known_decision(key) or self._compile(key, fleet, sizes)
        return Program(decision, step_state.program_parameters(fleet, values), (), _one_path)

    def _compile(self, key: str, fleet: Fleet, sizes: step_state.Sizes) -> Decision:
        function = _compile_checked(self.function, step_state.signature(sizes))
        piece = step_state.lane_by_lane(function, fleet, sizes, self.action)
        return Decision(
            piece,
            uses_means=True,
            uses_forecast=self.forecast_hours is not None,
            takes_supply=True,
            key=key,
        )

    def _contents(self, fleet: Fleet) -> Contents:
        arrays = dict(zip(self._declared, self._values(fleet), strict=True))
        return Contents(arrays, {"function": self.__name__})

    @classmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> NoReturn:
        raise TypeError("a file holds no function")

    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        if order != sorted(order):
            raise InputError(
                f"{self.__name__} was tuned with these stores in another order, which its code "
                f"may rely on. List them as it knew them: {', '.join(fleet.names)}."
            )
        return self

    def __copy__(self) -> Self:
        return type(self)(self.function, self.action, self._declared)

    def __reduce__(self) -> tuple[Any, ...]:
        """The code travels too, since a worker may not be able to import it."""
        code = cloudpickle.dumps(user_code.copied(self.function, lambda function: function))
        return _unpickled, (code, self.action, self._declared)


def _one_path(horizon: int, issue_steps: int) -> int:
    """The scratch rows that hold the forecast which the function is shown."""
    return horizon


def _unpickled(code: bytes, action: ActionMode, declared: dict[str, Parameter]) -> CompiledPolicy:
    return CompiledPolicy(pickle.loads(code), action, declared)


@overload
def compiled_policy(function: Callable[..., None], /) -> CompiledPolicy: ...
@overload
def compiled_policy(
    *,
    action: ActionMode = ...,
    bounds: Mapping[str, tuple[float, float]] | None = ...,
    per_store: Collection[str] = ...,
) -> Callable[[Callable[..., None]], CompiledPolicy]: ...
def compiled_policy(
    function: Callable[..., None] | None = None,
    /,
    *,
    action: ActionMode = "values",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    per_store: Collection[str] = (),
) -> Any:
    """Turn a function `(state, log_values) -> None` into a policy that runs compiled.

    The function fills `log_values`, which starts as zeros, with log v_i for each store. `state`
    has an array over the stores for each of `levels`, `deliverable_gwh`, `output_gw`, `input_gw`
    and `efficiency`; `residual_gw` and the other attributes of `State`; the observation as
    `features`; and each feature by its name, such as `year_cos`. `available_gw` and
    `log_prices` are arrays over the generators. On one node, `region_residual_gw` and
    `line_shares` are empty.

    Further arguments, which need defaults, are parameters that `train` can tune.

    Args:
        action: `"rates"` if it fills the array with rates in GW instead.
        bounds: `(low, high)` for any of the parameters.
        per_store: the parameters that are arrays with a number for each store. One number as
            the default serves for all.

    >>> @compiled_policy
    ... def fullest_first(state, log_values):
    ...     for i in range(len(log_values)):
    ...         log_values[i] = -state.levels[i] / state.deliverable_gwh[i]
    """
    check_choice("action", action, ACTION_MODES)

    def decorate(function: Callable[..., None]) -> CompiledPolicy:
        function = getattr(function, "py_func", function)
        if not inspect.isfunction(function):
            raise InputError(f"compiled_policy takes a plain function; got {function!r}.")
        declared = _declared_parameters(function, bounds or {}, per_store)
        return CompiledPolicy(function, action, declared)

    return decorate if function is None else decorate(function)


def _compile_checked(function: Any, signature: tuple[Any, ...]) -> Any:
    """The function as a piece of a kernel, with every index checked."""
    # Reference counting slows the loop, so it is left out unless the function makes arrays.
    for allocates in (False, True):
        piece = user_code.copied(function, partial(inlined, boundscheck=True, _nrt=allocates))
        try:
            piece.compile(signature)
            break
        except Exception as error:  # Numba raises many kinds
            if allocates:
                raise InputError(_explained(function, str(error))) from None
    if piece.nopython_signatures[0].return_type != types.none:
        raise InputError(
            f"{function.__name__} returns something. Fill its second argument instead, as in "
            "log_values[i] = ..., and return nothing."
        )
    return piece


def _place(file: str, line: int) -> str:
    source = linecache.getline(file, line).strip()
    return f"{file}, line {line}" + (f": `{source}`" if source else "")


def _place_of(error: Exception, function: Any) -> str:
    """The last line of the user's own that ran before this error."""
    files = user_code.files_used(function)
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((frame for frame in frames[::-1] if frame.filename in files), frames[-1])
    return _place(frame.filename, frame.lineno or 0)


def _explained(function: Any, message: str) -> str:
    message, code = re.sub(r"\x1b\[[0-9;]*m", "", message), function.__code__
    files = user_code.files_used(function)
    marks = (re.search(rf"{re.escape(file)} \((\d+)", message) for file in files)
    places = [
        (mark.start(), file, int(mark[1])) for file, mark in zip(files, marks, strict=True) if mark
    ]
    if not places and (mark := re.search(r"[Ll]ine:? (\d+)", message)):
        places = [(0, code.co_filename, int(mark[1]))]
    _, file, line = min(places, default=(0, code.co_filename, code.co_firstlineno))
    lines = [text.strip() for text in message.splitlines() if text.strip()]
    reason = next((text for text in lines if not text.startswith("Failed in")), message)
    mend = (
        "Compiled code may use numbers, loops, `math`, most of NumPy and your own functions. "
        "For anything else, subclass tideover.policies.Policy."
    )
    if unknown := re.search(r"Unknown attribute '(\w+)' of type StepState", message):
        reason, mend = f"The state has no {unknown[1]}", suggestion(unknown[1], step_state.FIELDS)
    elif "setitem(readonly" in message:
        reason, mend = "The state cannot be changed", "Change a copy."
    place = _place(file, line)
    return f"{function.__name__} cannot be compiled: {place}. {reason.rstrip('.:')}. {mend}"
