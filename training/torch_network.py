"""The learned value function as a torch module. `policies/values/network.py` is its NumPy form."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn

from ..compute.arrays import Floats
from ..envs.model.observations import State
from ..envs.model.scenario import ScenarioLike
from ..envs.model.stores import Fleet
from ..fileio.atomic import PathLike
from ..policies.adapters.lifting import lift_module, run_module
from ..policies.interface import Policy
from ..policies.trained import save_lifted
from ..policies.values.network import Learned


class ValueNetwork(nn.Module):
    """Maps full observations (..., features) to log v_i (..., stores), exactly as `Learned`.

    >>> from tideover.envs import load_scenario
    >>> network = ValueNetwork(Learned.start(load_scenario().fleet))
    >>> network(torch.zeros(5, 9)).shape
    torch.Size([5, 2])
    """

    slope: nn.Parameter
    bias: nn.Parameter
    linear: nn.Parameter
    hidden: nn.Parameter
    hidden_bias: nn.Parameter
    output: nn.Parameter
    own_level: Tensor

    def __init__(self, start: Learned, dtype: torch.dtype = torch.float32) -> None:
        super().__init__()
        for name, array in start.weights().items():
            self.register_parameter(name, nn.Parameter(torch.tensor(array, dtype=dtype)))
        own_level = torch.eye(*start.linear.shape, dtype=torch.bool)
        self.register_buffer("own_level", own_level, persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        linear = torch.where(self.own_level, _magnitude(self.linear), self.linear)
        signed = _magnitude(self.hidden) * torch.where(self.output < 0, -1, 1)[..., None]
        hidden = torch.where(self.own_level[:, None], signed, self.hidden)
        units = nn.functional.linear(features, hidden.flatten(0, 1), self.hidden_bias.flatten())
        outputs = torch.block_diag(*self.output[:, None])
        correction = self.bias + features @ linear.T + units.relu() @ outputs.T
        fractions = features[..., : len(self.slope)]
        log_values: Tensor = -_magnitude(self.slope) * fractions - correction.relu()
        return log_values

    def to_policy(self) -> Learned:
        """The same function, for the compiled rollout and for policy files."""
        named = self.named_parameters()
        return Learned(**{name: p.detach().cpu().numpy().astype(np.float64) for name, p in named})


def _magnitude(weights: Tensor) -> Tensor:
    """abs, but with a gradient at zero, where these weights start."""
    return torch.where(weights < 0, -weights, weights)


class TorchPolicy(Policy):
    """Any torch module that maps full observations to log v_i, as a policy.

    The weights of a plain chain of linear layers and activations are copied into the compiled
    rollout at the start of each run. Any other module is asked at each step.
    """

    batched = True

    def __init__(self, network: nn.Module) -> None:
        self.network = network

    def act(self, state: State) -> Floats:
        return run_module(self.network, state.features())

    def save(self, path: PathLike, scenario: ScenarioLike) -> None:
        """Write a plain chain as a policy file for the scenario's fleet. It needs no torch."""
        save_lifted(self, path, scenario, "torch")

    def compiled_form(self, fleet: Fleet) -> Policy | None:
        if getattr(self.act, "__func__", None) is not TorchPolicy.act:
            return None
        if type(self.network) is ValueNetwork:
            return self.network.to_policy()
        return lift_module(self.network, self, fleet, "log_values") or None
