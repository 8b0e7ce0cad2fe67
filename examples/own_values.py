"""Learn a concave V(s) for StorageDays with your own loop and loss, and compare with the truth.

`learn_values(mine, task)` would do the training in one line. Here each piece is in the open.
"""

import argparse

import torch
from torch import nn

from tideover.envs import load_task
from tideover.evaluation import score
from tideover.policies import ValueModule
from tideover.training import RunSampler, solve, value_errors

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sweeps", type=int, default=120)
parser.add_argument("--points", type=int, default=20, help="of the grid for the true values")
parser.add_argument("--no-score", action="store_true", help="print only the errors")
options = parser.parse_args()

task = load_task("StorageDays-v0")
capacity = torch.tensor(task.scenario.fleet.deliverable_gwh, dtype=torch.float32)
stores = len(capacity)
torch.manual_seed(0)
torch.set_num_threads(1)


class Value(nn.Module):
    """V as a share of the fleet's capacity: minus a sum of exponentials that fall as stores fill.

    So it is concave and rising in the levels, whatever the weights. The weather sets their heights.
    """

    def __init__(self, terms=24):
        super().__init__()
        self.log_steepness = nn.Parameter(torch.randn(stores, terms))
        self.log_heights = nn.Sequential(nn.Linear(7, 32), nn.SiLU(), nn.Linear(32, terms))

    def forward(self, observations):
        fractions, weather = observations[:, :stores], observations[:, stores:]
        exponents = self.log_heights(2 * weather) - 5 - fractions @ self.log_steepness.exp()
        return -exponents.exp().sum(dim=1)


network = Value()
mine = ValueModule(network, gives="value")


def marginal_values(observations):
    """v_i, the slope of V in each store's level."""
    observations = observations.requires_grad_()
    (slopes,) = torch.autograd.grad(network(observations).sum(), observations, create_graph=True)
    return slopes[:, :stores] * capacity.sum() / capacity


# Run under the present values, see what stored energy turned out to be worth, and fit to that.
sampler, optimizer = RunSampler(task, seed=0), torch.optim.Adam(network.parameters(), 0.02)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, options.sweeps)
for _ in range(options.sweeps):
    runs = sampler.sample(mine, runs=512, samples=16)
    # The last samples of a run have too little future to learn from.
    seen = torch.tensor(runs.observations[:12]).flatten(0, 1)
    targets = torch.tensor(runs.targets(keep=0.75)[:12], dtype=torch.float32).flatten(0, 1)
    for rows in torch.randperm(len(seen)).split(256):
        values = marginal_values(seen[rows])
        loss = (values - targets[rows] * values.log()).mean()  # Poisson's deviance
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    schedule.step()

if not options.no_score:
    print(score(task, mine))
errors = value_errors(solve(task.scenario, points=options.points), mine)
for name, relative in zip(task.scenario.fleet.names, errors.relative, strict=True):
    print(f"{name}: values are out by {relative:.1%} of their mean")
