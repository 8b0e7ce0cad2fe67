"""What each asset earns at the steps' prices.

Prices are shares of the value of lost load, so a revenue is in GWh, as the objective is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, bank_at, lanes_of
from ...envs.compiled.inputs import read_pool
from ...envs.compiled.loop import Moment, at_step
from ...envs.compiled.physics import Settled, Work, price_in
from ...envs.model.stores import Fleet
from ...traces.trace import NO_PARTS
from ...traces.weather import Weather


def parts_of(weather: Weather) -> Mapping[str, Floats]:
    """The demand and each source of generation, step for step with the pool, if they are known."""
    return weather.record.parts if weather.pool is weather.record.pool else NO_PARTS


def energy_of_parts(weather: Weather) -> dict[str, float]:
    """The GWh of each of those over all the counted years, before any curtailment."""
    parts, streams = parts_of(weather), range(weather.streams)
    changes = np.zeros(len(weather.pool) + 1)  # in the number of times that each step is met
    for leg in weather.legs(streams) if parts else ():
        starts = np.broadcast_to(leg.starts, (len(leg.lengths), len(streams)))[:, leg.counted]
        np.add.at(changes, starts, 1.0)
        np.add.at(changes, starts + leg.lengths[:, None], -1.0)
    hours = np.cumsum(changes[:-1]) * weather.record.step_hours
    return {name: float(hours @ gw) for name, gw in parts.items()}


@dataclass(frozen=True, eq=False)
class Earnings:
    """Totals over the counted weather. A revenue is the price times the net energy delivered.

    Attributes:
        price_hours: the price, summed over the hours.
        plants: the revenue of each generator, and then of each store, less what it paid to charge.
        parts: the revenue of each source of generation, and under `DEMAND` what demand would pay
            if it were all served. It is empty where only the residual is known.
    """

    price_hours: float
    plants: Floats
    parts: dict[str, float]

    @classmethod
    def of(cls, rows: Sequence[float] | Floats, fleet: Fleet, weather: Weather) -> Earnings:
        """From the rows of `Sales.sums`."""
        hours, count, sums = weather.record.step_hours, len(fleet._plants), np.asarray(rows)
        parts = dict(zip(parts_of(weather), (hours * sums[1 + count :]).tolist(), strict=True))
        return cls(hours * float(sums[0]), sums[1 : 1 + count], parts)


class Sales(NamedTuple):
    """A recorder of prices, and of what is sold at them."""

    sums: Floats  # (blocks, rows, lanes): the price, and it times each plant's GWh and part's GW
    parts: Floats  # (parts, places in the pool)
    prices: Floats  # (steps, the first lanes), or empty

    @inlined
    def record(self, work: Work, now: Moment, settled: Settled) -> None:
        like, price = work.levels, price_in(work, settled)
        if len(self.prices) and now.block * lanes_of(like) < self.prices.shape[-1]:
            at_step(like, self.prices, now.offset, 0, now.block)[0] = price
        sums = bank_at(like, self.sums[now.block], 0)
        first_part = self.sums.shape[1] - len(self.parts)
        sums[0] += price
        _sell_generated(work.supply, sums, price)
        for i in range(len(like)):
            sums[first_part - len(like) + i] += price * (work.discharge[i] - work.charge[i])
        for k in range(len(self.parts)):
            gw = read_pool(like, self.parts[k], now.firsts, now.block, now.into_piece)
            sums[first_part + k] += price * gw


@inlined
def _sell_generated(supply: Any, sums: Bank, price: Pack) -> None:
    if supply is not None:
        for k in range(len(supply.generated)):
            sums[1 + k] += price * supply.generated[k]
