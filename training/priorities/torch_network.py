"""The learned value function as a torch module. `policies/values/network.py` is its NumPy form."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn

from ...envs.model.scenario import ScenarioLike
from ...fileio.atomic import PathLike
from ...policies.adapters.agent import AgentPolicy
from ...policies.priorities.learned import Learned
from ...policies.trained import save_lifted


class ValueNetwork(nn.Module):
    """Maps full observations (..., features) to log v_i (..., stores), exactly as `Learned`.

    >>> from tideover.envs import load_scenario
    >>> network = ValueNetwork(Learned.start(load_scenario().fleet))
    >>> network(torch.zeros(5, 9)).shape
    torch.Size([5, 2])
    """

    tideover_action = "values"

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


class TorchPolicy(AgentPolicy):
    """Any torch module that maps full observations to log v_i, as a policy.

    The weights of a plain chain of linear layers and activations are copied into the compiled
    rollout at the start of each run. Any other module is asked at each step, in evaluation mode.
    """

    _outputs = "decisions"

    def __init__(self, network: nn.Module) -> None:
        self.network = network
        self._read_declaration()

    @property
    def _agent(self) -> nn.Module:
        return self.network

    def save(self, path: PathLike, scenario: ScenarioLike) -> None:
        """Write a plain chain as a policy file for the scenario's fleet. It needs no torch."""
        save_lifted(self, path, scenario, "torch")
