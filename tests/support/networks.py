"""A network around any function, to see whether that is traced."""

import torch
from torch import nn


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
