"""Copying a torch network's weights into a `Perceptron`, where it is a plain chain of layers.

Torch is imported only if the user has imported it already.
"""

import copy
import operator
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.observations import FEATURE_NAMES, MEAN_HOURS, State, calendar
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ..dense import LEAK, Layer
from ..interface import Policy, decide
from .perceptron import Output, Perceptron, no_scaling

_ACTIVATIONS = ("relu", "tanh", "sigmoid", "silu")
_PROBES = 64
_AGREEMENT = 1e-3


class NotAChainError(Exception):
    """The network does something that a `Perceptron` cannot."""


def is_torch_module(given: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(given, torch.nn.Module)


def run_module(module: Any, features: Any) -> Floats:
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(0))
    with torch.no_grad():
        return np.asarray(module(torch.from_numpy(features).to(like)).cpu(), np.float64)


def layers_of(module: Any) -> list[Layer]:
    """The layers that a module runs, in order. Raises `NotAChainError` for any other module."""
    layers: list[Layer] = []
    for step in _steps(module):
        if isinstance(step, Layer):
            layers.append(step)
            continue
        if not layers:
            raise NotAChainError
        if layers[-1].activation != "none":
            same = np.eye(len(layers[-1].bias), dtype=np.float32)
            layers.append(Layer(same, 0 * same[0]))
        weights, bias, _ = layers[-1]
        if isinstance(step, str):
            layers[-1] = Layer(weights, bias, step)
        else:
            layers[-1] = Layer(weights * step[0], bias * step[0] + step[1])
    if not layers:
        raise NotAChainError
    return layers


def _steps(module: Any) -> Iterator[Layer | str | tuple[float, float]]:
    """Linear layers, activations by name, and (factor, addend) for arithmetic with a number."""
    torch = sys.modules["torch"]
    if any(part._forward_hooks or part._forward_pre_hooks for part in module.modules()):
        raise NotAChainError
    try:
        # A copy, since tracing runs the module's own code, which may change it.
        whole = torch.nn.Sequential(copy.deepcopy(module))
        previous, *nodes = torch.fx.Tracer().trace(whole).nodes
    except Exception as error:  # any code that tracing cannot follow
        raise NotAChainError from error
    for node in nodes:
        if node.all_input_nodes != [previous]:
            raise NotAChainError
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
    elif kind not in ("identity", "flatten") and (kind != "dropout" or part.training):
        raise NotAChainError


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
    raise NotAChainError


def lift(
    layers: list[Layer], scaling: Floats | None, output: Output, original: Policy, fleet: Fleet
) -> Perceptron | None:
    """The layers as a policy, provided that it decides as the `original` does on trial states."""
    inputs = layers[0].weights.shape[1]
    names = FEATURE_NAMES[: max(inputs - len(fleet), 0)]
    try:
        scaling = no_scaling(inputs) if scaling is None else scaling
        lifted = Perceptron.reading(names, layers, scaling, output)
    except (InputError, ValueError, RuntimeError):
        return None  # the original will say what is wrong, when it is run
    return lifted if agrees(lifted, original, fleet) else None


def agrees(lifted: Policy, original: Policy, fleet: Fleet) -> bool:
    """Whether the two decide alike on trial states."""
    rng = np.random.default_rng(0)
    levels = rng.random((_PROBES, len(fleet))) * fleet.deliverable_gwh
    powers = rng.normal(0, 0.5 * fleet.output_gw.sum(), (_PROBES, 1 + len(MEAN_HOURS)))
    times = calendar(rng.uniform(0, 1e4, _PROBES))
    probes = State(fleet, 1.0, 0, levels, powers[:, 0], powers[:, 1:], times)
    try:
        found, wanted = decide(lifted, probes), decide(original, probes)
    except (InputError, ValueError, RuntimeError):
        return False
    return bool(np.allclose(found, wanted, rtol=0, atol=_AGREEMENT * np.abs(wanted).max()))


def lift_module(module: Any, original: Policy, fleet: Fleet, output: Output) -> Perceptron | None:
    try:
        return lift(layers_of(module), None, output, original, fleet)
    except NotAChainError:
        return None
