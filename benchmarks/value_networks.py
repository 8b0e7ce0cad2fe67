"""Value networks as researchers write them."""

import torch
from torch import nn
from torch.nn import functional

from tideover.envs import Scenario, StorageDispatchEnv
from tideover.policies import ValueModule


class InputConvex(nn.Module):
    """Minus an input-convex network of the levels, which the rest of the observation steers."""

    def __init__(self, stores, features, units=16):
        super().__init__()
        self.stores, self.context = stores, nn.Linear(features - stores, units)
        self.direct = nn.ModuleList(nn.Linear(stores + units, units) for _ in range(2))
        self.between = nn.Parameter(torch.randn(units, units) - 3)
        self.last = nn.Parameter(torch.randn(units) - 3)

    def forward(self, seen):
        levels, rest = seen.split([self.stores, seen.shape[1] - self.stores], dim=1)
        joined = torch.cat([4 * levels, functional.silu(self.context(rest))], dim=1)
        units = functional.softplus(self.direct[0](joined))
        units = functional.softplus(
            self.direct[1](joined) + functional.linear(units, functional.softplus(self.between))
        )
        return -(units * functional.softplus(self.last)).sum(-1)


class Monotone(nn.Module):
    """log v_i, which falls as any store fills."""

    def __init__(self, stores, features, units=16):
        super().__init__()
        self.stores = stores
        self.context = nn.Sequential(
            nn.Linear(features - stores, units), nn.LayerNorm(units), nn.GELU()
        )
        self.shifts, self.heights = nn.Linear(units, units), nn.Linear(units, stores)
        self.first = nn.Parameter(torch.randn(stores, units))
        self.second = nn.Parameter(torch.randn(units, stores) - 2)

    def forward(self, seen):
        context = self.context(seen[:, self.stores :])
        units = torch.tanh(seen[:, : self.stores] @ self.first.abs() + self.shifts(context))
        return (self.heights(context) - units @ self.second.exp() - 2).clamp(max=1)


def plain(features: int, units: int, outputs: int) -> nn.Module:
    first, second = nn.Linear(features, units), nn.Linear(units, units)
    return nn.Sequential(first, nn.SiLU(), second, nn.SiLU(), nn.Linear(units, outputs))


class NearLimits(nn.Module):
    """log v_i in `marginal`'s shape, which also sees how near each store is to empty and full."""

    def __init__(self, stores, features, units=16):
        super().__init__()
        self.stores, self.layers = stores, plain(features + 2 * stores, units, stores)

    def forward(self, seen):
        levels, rest = seen[:, : self.stores], seen[:, self.stores :]
        near = 0.1 / (0.1 + torch.cat([levels, 1 - levels], dim=1))
        return self.layers(4 * torch.cat([levels - 0.5, near - 0.3, rest], dim=1)) - levels - 2


KINDS = ("shaped v", "plain v", "monotone v", "plain V", "input-convex V")


def untrained(kind: str, scenario: Scenario, seed: int) -> ValueModule:
    """One of `KINDS`, as wide as `marginal`'s own network. v stands for each log v_i."""
    stores, features = len(scenario.fleet), StorageDispatchEnv(scenario).observation_space.shape[0]
    units = 36 if stores <= 3 else 48
    torch.manual_seed(seed)
    if kind == "shaped v":
        return ValueModule(NearLimits(stores, features, units), "log_values")
    if kind == "plain v":
        return ValueModule(plain(features, units, stores), "log_values")
    if kind == "monotone v":
        return ValueModule(Monotone(stores, features, units), "log_values")
    if kind == "plain V":
        return ValueModule(plain(features, units, 1), "value")
    return ValueModule(InputConvex(stores, features, units), "value")
