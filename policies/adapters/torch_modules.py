"""Running a user's torch module, and showing that a graph can stand for it.

Torch is imported only if the user has imported it already.
"""

import copy
import inspect
import pickle
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ...compute.arrays import Floats
from ...envs.model.observations import (
    CALENDAR,
    CALENDAR_SIZE,
    Observations,
    calendar,
    forecast_spans,
    observation_bounds,
)
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ..graphs.building import Symbols, UntraceableError
from ..graphs.graph import Graph
from ..graphs.policy import ForecastShown, GraphPolicy
from ..interface import Policy, name_of
from .user_code import data_digest, fingerprint, reached_by

# What is done with a module and a tensor of observations.
Call = Callable[[Any, Any], Any]
Traced = TypeVar("Traced", bound=GraphPolicy)

TRIALS = 256
_AGREEMENT = 1e-3
_HOOKS = ("_forward_hooks", "_forward_pre_hooks")
_GENERATORS = random.Random, np.random.Generator, np.random.RandomState


def is_torch_module(given: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(given, torch.nn.Module)


def forward(module: Any, observations: Any) -> Any:
    return module(observations)


@contextmanager
def _evaluating(module: Any, observations: Any) -> Iterator[Any]:
    """Put it in evaluation mode for a while, and give the observations as it takes them.

    Its weights are frozen in place of `no_grad`, so that it may take gradients of its own.
    """
    torch = sys.modules["torch"]
    weights = list(module.parameters())
    training = [part for part in module.modules() if part.training]
    learning = [tensor for tensor in weights if tensor.requires_grad]
    like = next((tensor for tensor in weights if tensor.is_floating_point()), torch.zeros(0))

    def switch(on: bool) -> None:
        for part in training:
            part.training = on
        for tensor in learning:
            tensor.requires_grad_(on)

    switch(False)
    try:
        with torch.enable_grad():
            yield torch.tensor(observations).to(like.device, like.dtype)
    finally:
        switch(True)


def run_module(module: Any, observations: Any, call: Call = forward) -> Any:
    with _evaluating(module, observations) as inputs:
        given = call(module, inputs)
    return given.detach().cpu().double().numpy() if hasattr(given, "detach") else given


def trace_module(
    module: Any, observations: Any, call: Call, head: Callable[[Symbols], Any] | None = None
) -> Graph:
    """The graph of `head(call(module, ...))`, unchecked."""
    from ..graphs.tracing import trace

    with _evaluating(module, observations[0]) as example:
        return trace(lambda rows: call(module, rows), example, head)


def copy_of(module: Any) -> Any:
    """To try things on. One that cannot be copied stands for itself."""
    with suppress(Exception):  # whatever it holds may refuse
        return copy.deepcopy(module)
    return module


def complaint_about(function: Callable[[Observations], Any], observations: Observations) -> str:
    """The error with which it refuses these observations, if it does."""
    try:
        function(observations)
    except (RuntimeError, ValueError, TypeError, IndexError, AssertionError) as error:
        return str(error) or type(error).__name__
    return ""


def trial_observations(fleet: Fleet, forecast: ForecastShown) -> Observations:
    """Full observations from all over their range, with some stores empty and some full."""
    low, high = observation_bounds(fleet, "full", forecast_spans(*forecast))
    rng, shape, first = np.random.default_rng(0), (TRIALS, len(low)), len(fleet) + CALENDAR
    drawn = np.where(low < 0, rng.normal(0, 0.5, shape), rng.uniform(-0.05, 1.05, shape))
    drawn[:, first : first + CALENDAR_SIZE] = calendar(rng.uniform(0, 1e4, TRIALS))
    observations: Observations = drawn.clip(low, high).astype(np.float32)
    return observations


def suited_forecast(
    network: Any, fleet: Fleet, offered: ForecastShown
) -> tuple[ForecastShown, Any]:
    """The forecast on offer, or none if the network cannot take it; and the shape that it gives."""
    run, complaints = partial(run_module, copy_of(network)), {}
    for forecast in dict.fromkeys([offered, offered._replace(steps=0)]):
        trials = trial_observations(fleet, forecast)[:3]
        if not (complaint := complaint_about(run, trials)):
            return forecast, np.shape(run(trials))
        complaints[f"(batch, {trials.shape[1]})"] = complaint
    raise InputError(
        f"The network must take {', or without the forecast '.join(complaints)} float32, which is "
        f"the env's observation of this system{'' if offered.steps else ' with no forecast'}: "
        f"{next(iter(complaints.values()))}"
    )


def _is_torchs(value: Any) -> bool:
    return (getattr(value, "__module__", None) or "").partition(".")[0] == "torch"


def is_untouched(part: Any) -> bool:
    """Whether it has no method set on the object, and no hook but those of torch's own."""
    if is_torch_module(part):
        shared = vars(sys.modules["torch"].nn.modules.module)
        hooks = [
            *(getattr(part, name) for name in _HOOKS),
            *(shared[f"_global{n}"] for n in _HOOKS),
        ]
        if not all(_is_torchs(hook) for each in hooks for hook in each.values()):
            return False
    return not any(inspect.isfunction(getattr(type(part), name, None)) for name in vars(part))


def _state_of(module: Any) -> dict[str, Any]:
    """Digests of all that it could change in a call, by what a message would call them."""
    state, held = dict[str, Any](), list[Any]()
    for path, part in module.named_modules():
        own = {name: value for name, value in vars(part).items() if not name.startswith("__")}
        own |= own.pop("_buffers") | own.pop("_parameters")
        for name in own.keys() - vars(sys.modules["torch"].nn.Module()).keys():
            state[f"its attribute {'.'.join(filter(None, [path, name]))!r}"] = data_digest(
                own[name]
            )
        held += own.values()
    kinds = {kind for part in module.modules() for kind in type(part).__mro__[:-1]}
    kinds = {kind for kind in kinds if not _is_torchs(kind) and not _is_library(kind)}
    held += [value for kind in kinds for name, value in vars(kind).items() if name != "__init__"]
    functions = [each for each in held if inspect.isfunction(each) and not _is_torchs(each)]
    state["a variable outside it"] = [*map(fingerprint, functions), *map(data_digest, kinds)]
    held += [each for function in functions for each in reached_by(function)]
    owners = [getattr(each, "__self__", each) for each in held]
    state["a random generator"] = [pickle.dumps(o) for o in owners if isinstance(o, _GENERATORS)]
    return state


def _is_library(kind: type) -> bool:
    return kind.__module__.startswith(("stable_baselines3.", "sb3_contrib."))


def checked_trace(
    module: Any,
    observations: Observations,
    call: Call,
    head: Callable[[Symbols], Any] | None = None,
) -> Graph:
    """As `trace_module`, if the module is shown to be a function of its observation alone."""
    if not all(map(is_untouched, module.modules())):
        raise UntraceableError("it has a hook, or a method that was replaced")
    trial = copy_of(module)
    # A first call may set things for good, such as weights that are clamped in place.
    if complaint := complaint_about(partial(run_module, trial, call=call), observations):
        raise InputError(f"The network must take (batch, {observations.shape[1]}): {complaint}")
    before, graph = _state_of(trial), trace_module(trial, observations, call, head)
    after = _state_of(trial)
    if changed := sorted(name for name in after if before.get(name) != after[name]):
        raise UntraceableError(f"each call changes {changed[0]}")
    return graph


def check_against(policy: GraphPolicy, fleet: Fleet, trials: Observations, wanted: Floats) -> None:
    """Refuse a graph whose decisions in these trials are not those that its module made."""
    with threadpool_limits(1):  # BLAS's other threads would spin for longer than a short run
        found = policy._from_observations(fleet, trials)
    scale = np.abs(wanted[np.isfinite(wanted)]).max(initial=0.0)
    close = np.isclose(found, wanted, rtol=0, atol=_AGREEMENT * scale, equal_nan=True)
    # Where a function jumps, as the slope of a ReLU does, rounding may part them once.
    if (~close.all(axis=1)).sum() > 1:
        raise UntraceableError(
            "its graph did not give its outputs, as when it mixes the rows of a batch, works "
            "outside torch or needs double precision"
        )


def traced_or_none(
    make: Callable[[], Traced], policy: Policy, tell: Callable[[str], None] = warnings.warn
) -> Traced | None:
    """What `make` gives; or None, once the user has been told why."""
    try:
        return make()
    except UntraceableError as reason:
        tell(
            f"{name_of(policy)} cannot be traced, because {reason}. So it is asked at each step, "
            "which is far slower."
        )
        return None
