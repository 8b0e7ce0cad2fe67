"""Value networks as researchers write them."""

import torch
from torch import nn
from torch.nn import functional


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


class Around(nn.Module):
    """Any function of 12 hidden units, between two layers."""

    def __init__(self, function, outputs=2, features=9):
        super().__init__()
        self.first, self.function = nn.Linear(features, 12), function
        with torch.no_grad():
            self.first.weight *= 4
        tried = function.eval() if isinstance(function, nn.Module) else function
        self.last = nn.Linear(tried(torch.ones(3, 12)).shape[1], outputs)

    def forward(self, seen):
        return self.last(self.function(self.first(seen)))
