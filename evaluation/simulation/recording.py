"""Every step of a run."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats


class Recording(NamedTuple):
    """Energies in GWh. Time is the first axis, then any axis of stores, then any of lanes."""

    levels: Floats  # at the end of each step
    rates: Floats
    unserved: Floats
    spilled: Floats

    @classmethod
    def empty(cls, steps: int, stores: int, lanes: int) -> Recording:
        return cls(*np.empty((2, steps, stores, lanes)), *np.empty((2, steps, lanes)))

    @classmethod
    def joined(cls, parts: Iterable[Recording]) -> Recording:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def during(self, steps: slice) -> Recording:
        return Recording(*(array[steps] for array in self))

    def of_lanes(self, lanes: int | slice) -> Recording:
        return Recording(*(array[..., lanes].copy() for array in self))
