"""Whether the stores have forgotten how they began, as a long-run mean needs them to."""

import copy

import numpy as np

from ...compute.workers import Workers
from ...envs.model.stores import Limits
from ...policies.values.solved.cost_to_go import CostToGo
from ...policies.values.solved.system_chain import SystemChain
from .bounds import STREAMS, Side, Simulation


class WarmedSimulation(Simulation):
    """Its warm-up is run from empty stores too, on the same weather.

    Attributes:
        unforgotten_gwh: how far apart the two starts still are, in a mean stream. A start can hide,
            or add, about that much shortfall, so both margins allow for it.
    """

    def __init__(
        self,
        costs: CostToGo,
        limits: Limits,
        seed: int,
        workers: Workers,
        system: SystemChain | None = None,
    ) -> None:
        super().__init__(costs, limits, seed, workers, system)
        self._from_empty = np.zeros_like(self._memory)
        self.unforgotten_gwh = float(limits.capacity.sum())

    def warm_up(self, steps: int) -> None:
        if not self.unforgotten_gwh:
            self.run(steps, counted=False)
            return
        empty, chain = copy.copy(self), self.costs.chain
        empty._walkers = copy.deepcopy(self._walkers, {id(chain): chain})
        empty._memory = self._from_empty
        empty.run(steps, counted=False)
        self._expected = empty._expected  # with any rows that it had to make
        self.run(steps, counted=False)
        apart = np.abs(self._memory - self._from_empty)[..., : len(self.costs.axes)]
        self.unforgotten_gwh = float(apart.sum(axis=2).mean(axis=1).max())

    @property
    def start_margin(self) -> float:
        """In GWh a year."""
        return self.unforgotten_gwh * STREAMS / self.years

    def sides(self) -> tuple[Side, Side]:
        lower, upper = (Side(mean, margin + self.start_margin) for mean, margin in super().sides())
        return lower, upper
