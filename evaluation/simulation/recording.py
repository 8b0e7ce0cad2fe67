"""Every step of a run."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import bank_at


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


class SupplyRecording(NamedTuple):
    """The same of generators and inflow: time, then generators or stores, then any lanes."""

    available: Floats
    generated: Floats
    inflow: Floats
    water_spilled: Floats

    @classmethod
    def of(cls, steps: Floats, generators: int) -> SupplyRecording:
        """From what `record_supply` filled."""
        of_generators, of_stores = np.split(steps, [2 * generators], axis=1)
        return cls(*np.split(of_generators, 2, axis=1), *np.split(of_stores, 2, axis=1))

    @classmethod
    def joined(cls, parts: Iterable[SupplyRecording]) -> SupplyRecording:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def of_lanes(self, lanes: int | slice) -> SupplyRecording:
        return SupplyRecording(*(array[..., lanes].copy() for array in self))


@inlined
def record_supply(supply: Any, steps: Floats, step: int) -> None:
    """`steps` is (steps, 2 x generators + 2 x stores, lanes)."""
    if supply is None:
        return
    count, stores = len(supply.available), len(supply.inflow)
    row = bank_at(supply.available, steps, step * 2 * (count + stores))
    for k in range(count):
        row[k], row[count + k] = supply.available[k], supply.generated[k]
    for i in range(stores):
        row[2 * count + i], row[2 * count + stores + i] = supply.inflow[i], supply.water_spilled[i]
