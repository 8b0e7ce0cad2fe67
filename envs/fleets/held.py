"""The fleet that each of many episodes holds, in the forms that the two backends read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.simd import Layout
from ..compiled.physics import fleet_rows
from ..model.stores import Fleet, Limits
from .drawing import Drawn


class HeldFleets:
    """All share one fleet, unless they are `varied`. Then arrays have a row for each episode.

    Attributes:
        limits: over one step.
        blocks: for each block of lanes, or for all, `fleet_rows` and then `per_output`.
        per_output: 1 / a fleet's total output in GW.
    """

    def __init__(
        self, fleet: Fleet, count: int, layout: Layout, step_hours: float, varied: bool
    ) -> None:
        self.varied, self._step_hours = varied, step_hours
        self._own: list[Fleet | None] = [fleet] * (count if varied else 1)
        self.limits, self.initial_levels = fleet.limits(step_hours), fleet.initial_levels
        self.per_output: Any = 1 / fleet.output_gw.sum()
        rows = np.append(fleet_rows(self.limits), self.per_output)
        self.blocks = layout.rows(-(-count // layout.width) if varied else 1, len(rows))
        self.blocks[:] = rows[:, None]
        self._sizes = Drawn.of([fleet])
        if varied:
            self._sizes = Drawn(*(_for_each(figure, count) for figure in self._sizes))
            self.limits = Limits(*(_for_each(limit, count) for limit in self.limits))
            self.initial_levels = _for_each(self.initial_levels, count)
            self.per_output = np.full(count, self.per_output)

    def give_drawn(self, envs: Ints, sizes: Drawn) -> None:
        """These fleets start full."""
        limits, width = sizes.limits(self._step_hours), self.blocks.shape[-1]
        for held, new in zip((*self._sizes, *self.limits), (*sizes, *limits), strict=True):
            held[envs] = new
        self.initial_levels[envs] = sizes.deliverable_gwh
        self.per_output[envs] = per_output = 1 / sizes.output_gw.sum(axis=1)
        rows = np.column_stack([fleet_rows(limits), per_output])
        self.blocks[envs // width, :, envs % width] = rows
        for env in envs.tolist():
            self._own[env] = None

    def give_in_turn(self, fleets: Sequence[Fleet]) -> None:
        """Each episode takes the next fleet, and the list begins again when it runs out."""
        envs = np.arange(len(self._own))
        turns = envs % len(fleets)
        self.give_drawn(envs, Drawn(*(figure[turns] for figure in Drawn.of(fleets))))
        self.initial_levels[:] = np.array([fleet.initial_levels for fleet in fleets])[turns]
        self._own = [fleets[turn] for turn in turns.tolist()]

    def of(self, array: Any, envs: Any) -> Any:
        """The part of one of its arrays that belongs to these episodes."""
        return array[envs] if self.varied else array

    def sizes(self, envs: Ints) -> Drawn:
        return Drawn(*(figure[envs * self.varied] for figure in self._sizes))

    def fleet(self, env: int) -> Fleet:
        place = env * self.varied
        fleet = self._own[place] = self._own[place] or self._sizes.fleet(place)
        return fleet


def _for_each(row: Floats, count: int) -> Floats:
    """Laid out a store at a time, which NumPy works on far faster than on short rows."""
    return np.tile(row, (count, 1)).copy("F")
