"""`compiled_policy`: a plain function, compiled into the rollout."""

from __future__ import annotations

import copy
import inspect
import pickle
import threading
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self, overload

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from ...compute.arrays import Floats
from ...compute.jit import JIT_DISABLED
from ...compute.simd import VECTORS
from ...envs.model.actions import ACTION_MODES, ActionMode
from ...envs.model.observations import State
from ...envs.model.stores import Fleet
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, check_choice
from ..program import Decision, Program, known_decision
from ..storable import Contents, Storable
from ..trained import TrainedPolicy
from . import step_state, user_code
from .parameters import Parameter, declared_parameters

_COMPILING = threading.Lock()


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
        if not isinstance(stored, StoredParameters) or set(stored.contents.arrays) != set(
            self._declared
        ):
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
                f"{user_code.place_of(error, self.function)}. {type(error).__name__}: {error}"
            ) from error
        return decision

    def compiled_form(self, fleet: Fleet) -> Program | None:
        if JIT_DISABLED or not VECTORS:
            return None
        values = self._values(fleet)
        sizes = [len(value) if value.ndim else None for value in values]
        key = f"{user_code.fingerprint(self.function)} {self.action} {len(fleet)} {sizes}"
        key += f" {len(fleet.generators)}" * bool(fleet.generators)
        with _COMPILING:
            decision = known_decision(key) or self._compile(key, fleet, sizes)
        return Program(decision, step_state.program_parameters(fleet, values), (), _one_path)

    def _compile(self, key: str, fleet: Fleet, sizes: step_state.Sizes) -> Decision:
        function = user_code.compile_checked(
            self.function, step_state.signature(sizes), step_state.FIELDS
        )
        piece = step_state.lane_by_lane(
            function, len(fleet), len(fleet.generators), sizes, self.action
        )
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
    `log_prices` are arrays over the generators.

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
        declared = declared_parameters(function, bounds or {}, per_store)
        return CompiledPolicy(function, action, declared)

    return decorate if function is None else decorate(function)
