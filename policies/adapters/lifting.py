"""Copying a torch network's weights into a compiled policy, if it is a multilayer perceptron.

Torch is imported only if the user has imported it already.
"""

import copy
import dis
import inspect
import operator
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.observations import FEATURE_NAMES, MEAN_HOURS, State, calendar
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...envs.tasks.orders import LOG_VALUE_PER_ACTION
from ...fileio.errors import InputError
from ..dense import LEAK, Layer
from ..interface import Policy, decide
from .perceptron import BestOrder, Output, Perceptron, ScaledNetwork, no_scaling
from .user_code import codes_in

_ACTIVATIONS = ("relu", "tanh", "sigmoid", "silu")
_HOOKS = ("_forward_hooks", "_forward_pre_hooks")
_WRITES = {
    *(f"{verb}_{what}" for verb in ("STORE", "DELETE") for what in ("ATTR", "GLOBAL", "SUBSCR")),
    *("STORE_DEREF", "STORE_SLICE"),
}
_HARMLESS_NAMES = {
    *_ACTIVATIONS,
    *("torch", "nn", "functional", "forward", "super", "range", "len", "enumerate", "zip"),
}
_PROBES = 64
_AGREEMENT = 1e-3


class NotPlainError(Exception):
    """The network does something that a multilayer perceptron cannot."""


def is_torch_module(given: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(given, torch.nn.Module)


def run_module(module: Any, features: Any, call: Any = None) -> Any:
    """Call it in evaluation mode, directly or through `call`, and leave it as it was.

    Its weights are frozen in place of `no_grad`, so that it may take gradients of its own.
    """
    torch = sys.modules["torch"]
    weights = list(module.parameters())
    training = [part for part in module.modules() if part.training]
    learning = [tensor for tensor in weights if tensor.requires_grad]
    like = next((tensor for tensor in weights if tensor.is_floating_point()), torch.zeros(0))
    inputs = torch.from_numpy(features).to(like.device, like.dtype)

    def switch(on: bool) -> None:
        for part in training:
            part.training = on
        for tensor in learning:
            tensor.requires_grad_(on)

    switch(False)
    try:
        with torch.enable_grad():
            given = (call or module)(inputs)
    finally:
        switch(True)
    return given.detach().cpu().double().numpy() if torch.is_tensor(given) else given


def is_untouched(part: Any) -> bool:
    """Whether it does what its class does: it has no hook, and no method set on the object."""
    if is_torch_module(part):
        shared = vars(sys.modules["torch"].nn.modules.module)
        if any(getattr(part, hooks) or shared[f"_global{hooks}"] for hooks in _HOOKS):
            return False
    return not any(inspect.isfunction(getattr(type(part), name, None)) for name in vars(part))


def _is_torchs(value: Any) -> bool:
    source = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return (source or "").partition(".")[0] == "torch"


def _is_stateless(part: Any) -> bool:
    """Whether its own code can only join layers and constants, so that one trace shows it all."""
    layers = {name for each in part.modules() for name in each._modules}
    seen: set[Any] = set()

    def defined(name: str) -> list[Any]:
        places = [vars(part), *(vars(kind) for kind in type(part).__mro__ if not _is_torchs(kind))]
        return [place[name] for place in places if name in place]

    def plain(value: Any) -> bool:
        if isinstance(value, int | float | str | None) or value is type(part):
            return True
        if isinstance(value, type):  # as `super()` needs
            return isinstance(part, value)
        if isinstance(value, list | tuple):
            return bool(value) and all(map(is_torch_module, value))
        if inspect.ismodule(value) or inspect.isroutine(value):
            if _is_torchs(value):
                return inspect.ismodule(value) or value.__name__ in _ACTIVATIONS
            value = getattr(value, "__func__", value) if isinstance(value, staticmethod) else value
        return inspect.isfunction(value) and (value in seen or plain_function(value))

    def plain_function(function: Any) -> bool:
        seen.add(function)
        values = [cell.cell_contents for cell in function.__closure__ or ()]
        values += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        for code in codes_in(function.__code__):
            if any(step.opname in _WRITES for step in dis.get_instructions(code)):
                return False
            for name in set(code.co_names) - layers:
                scope = function.__globals__
                found = defined(name) + ([scope[name]] if name in scope else [])
                if not found and name not in _HARMLESS_NAMES:
                    return False
                values += found
        return all(map(plain, values))

    return all(map(plain, defined("forward") + defined("__call__")))


def _layers_of(module: Any) -> list[Layer]:
    """The layers that a module runs, in order."""
    layers: list[Layer] = []
    for step in _steps(module):
        if isinstance(step, Layer):
            layers.append(step)
            continue
        if not layers:
            raise NotPlainError
        if layers[-1].activation != "none":
            same = np.eye(len(layers[-1].bias), dtype=np.float32)
            layers.append(Layer(same, 0 * same[0]))
        weights, bias, _ = layers[-1]
        if isinstance(step, str):
            layers[-1] = Layer(weights, bias, step)
        else:
            layers[-1] = Layer(weights * step[0], bias * step[0] + step[1])
    if not layers:
        raise NotPlainError
    return layers


def _steps(module: Any) -> Iterator[Layer | str | tuple[float, float]]:
    """Linear layers, activations by name, and (factor, addend) for arithmetic with a number."""
    torch = sys.modules["torch"]
    if not all(is_untouched(part) and _is_stateless(part) for part in module.modules()):
        raise NotPlainError
    try:
        whole = torch.nn.Sequential(copy.deepcopy(module))
        for part in whole.modules():
            part.training = False
        previous, *nodes = torch.fx.Tracer().trace(whole).nodes
    except Exception as error:  # any code that tracing cannot follow
        raise NotPlainError from error
    for node in nodes:
        if node.all_input_nodes != [previous]:
            raise NotPlainError
        previous = node
        if node.op == "call_module":
            yield from _module_steps(whole.get_submodule(node.target))
        elif node.op != "output":
            yield _function_step(node)


def _module_steps(part: Any) -> Iterator[Layer | str]:
    kind = type(part).__name__.lower()
    if kind == "linear" and str(part.weight.dtype) == "torch.float32":
        weights = _array(part.weight)
        yield Layer(weights, 0 * weights[:, 0] if part.bias is None else _array(part.bias))
    elif kind in _ACTIVATIONS:
        yield kind
    elif kind == "leakyrelu" and part.negative_slope == LEAK:
        yield "leaky_relu"
    elif kind == "hardtanh" and (part.min_val, part.max_val) == (-1, 1):
        yield "clip"
    elif kind not in ("identity", "flatten", "dropout"):
        raise NotPlainError


def _array(tensor: Any) -> Any:
    return tensor.detach().cpu().numpy()


def _function_step(node: Any) -> str | tuple[float, float]:
    name = getattr(node.target, "__name__", node.target)
    numbers = [given for given in node.args if isinstance(given, int | float)]
    if name in _ACTIVATIONS:
        return str(name)
    if node.target is operator.neg:
        return -1.0, 0.0
    if node.target in (operator.add, operator.sub, operator.mul) and len(numbers) == 1:
        at_zero, at_one = (
            node.target(*(given if given in numbers else x for given in node.args)) for x in (0, 1)
        )
        return at_one - at_zero, at_zero
    raise NotPlainError


def network_of(module: Any, scaling: Floats | None = None) -> ScaledNetwork:
    """Raises `NotPlainError` unless the module is a multilayer perceptron."""
    layers = _layers_of(module)
    return ScaledNetwork(
        layers, no_scaling(layers[0].weights.shape[1]) if scaling is None else scaling
    )


def lift(
    network: ScaledNetwork, output: Output, original: Policy, fleet: Fleet
) -> Perceptron | None:
    """The network as a policy, provided that it decides as the `original` does on trial states."""
    names = FEATURE_NAMES[: max(network.layers[0].weights.shape[1] - len(fleet), 0)]
    try:
        lifted = Perceptron.reading(names, network, output)
    except (InputError, ValueError, RuntimeError):
        return None  # the original will say what is wrong, when it is run
    return lifted if _agrees(lifted, original, fleet) else None


def lift_for_task(
    network: ScaledNetwork, task: Task, discrete: bool, original: Policy, fleet: Fleet
) -> Policy | None:
    """As `lift`, for a network that gives a task's actions, or a merit for each discrete one."""
    orders, stores = task.orders, len(fleet)
    if discrete:
        lifted = BestOrder(network, orders.log_values(orders.table), original.forecast_hours)
        return lifted if lifted.compiles and _agrees(lifted, original, fleet) else None
    if len(network.layers[-1].bias) != stores:
        return None
    weights = LOG_VALUE_PER_ACTION * np.eye(stores, dtype=np.float32)
    centre = orders.log_values(np.zeros(stores)).astype(np.float32)
    layers = [*network.layers, Layer(weights, centre)]
    return lift(network._replace(layers=layers), "log_values", original, fleet)


def _agrees(lifted: Policy, original: Policy, fleet: Fleet) -> bool:
    """Whether the two decide alike on trial states."""
    rng = np.random.default_rng(0)
    levels = rng.random((_PROBES, len(fleet))) * fleet.deliverable_gwh
    powers = rng.normal(0, 0.5 * fleet.output_gw.sum(), (_PROBES, 1 + len(MEAN_HOURS)))
    times = calendar(rng.uniform(0, 1e4, _PROBES))
    probes = State(fleet, 1.0, 0, levels, powers[:, 0], powers[:, 1:], times)
    if hours := lifted.forecast_hours:
        probes.forecast_gw = powers[:, :1] + rng.normal(0, powers.std(), (_PROBES, round(hours)))
    try:
        found, wanted = decide(lifted, probes), decide(original, probes)
    except (InputError, ValueError, RuntimeError):
        return False
    return bool(np.allclose(found, wanted, rtol=0, atol=_AGREEMENT * np.abs(wanted).max()))
