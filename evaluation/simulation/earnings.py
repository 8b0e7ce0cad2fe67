"""What each asset earns at the steps' prices.

Prices are shares of the value of lost load, so a revenue is in GWh, as the objective is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...compute.jit import inlined
from ...compute.simd import Bank, Pack, bank_at, lanes_of
from ...envs.compiled.inputs import read_pool
from ...envs.compiled.loop import Moment, at_step
from ...envs.compiled.physics import Settled, Work
from ...envs.compiled.prices import price_in
from ...envs.model.stores import Fleet
from ...traces.trace import DEMAND, HOURS_PER_YEAR, NO_PARTS
from ...traces.weather import Weather

MEAN_PRICE, DEMANDS_PRICE = "mean_price_per_mwh", "demand_weighted_price_per_mwh"
ACCOUNT = "energy_gwh_per_year", "revenue_per_year", "running_cost_per_year", "margin_per_year"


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
        delivered_gwh, charged_gwh: by each of those plants, and by each store.
    """

    price_hours: float
    plants: Floats
    parts: dict[str, float]
    delivered_gwh: Floats
    charged_gwh: Floats

    @classmethod
    def of(cls, sums: Floats, delivered: Floats, charged: Floats, weather: Weather) -> Earnings:
        """From the rows of `Sales.sums`."""
        hours, count = weather.record.step_hours, len(delivered)
        parts = dict(zip(parts_of(weather), (hours * sums[1 + count :]).tolist(), strict=True))
        return cls(hours * float(sums[0]), sums[1 : 1 + count], parts, delivered, charged)

    def figures(self, fleet: Fleet, parts_gwh: Mapping[str, float], years: float) -> dict[str, Any]:
        """In money, as results give them. The fleet has the running costs that are paid."""
        per_gwh, count = fleet.lost_load_per_gwh, len(fleet.generators)

        def account(gwh: float, revenue: float, cost_per_mwh: float = 0.0) -> dict[str, float]:
            revenue, cost = float(revenue * per_gwh), float(1000 * gwh * cost_per_mwh)
            totals = float(gwh), revenue, cost, revenue - cost
            return {key: total / years for key, total in zip(ACCOUNT, totals, strict=True)}

        by_plant = zip(fleet._plants, self.delivered_gwh, self.plants, strict=True)
        plants = [
            (p.name, account(gwh, sold, p.marginal_cost_per_mwh)) for p, gwh, sold in by_plant
        ]
        for (_, store), gwh in zip(plants[count:], self.charged_gwh.tolist(), strict=True):
            store["charged_gwh_per_year"] = gwh / years
        sources = {k: account(parts_gwh[k], sold) for k, sold in self.parts.items() if k != DEMAND}
        demand, per_mwh = parts_gwh.get(DEMAND), per_gwh / 1000
        return {
            MEAN_PRICE: per_mwh * self.price_hours / (years * HOURS_PER_YEAR),
            DEMANDS_PRICE: per_mwh * self.parts[DEMAND] / demand if demand else None,
            "why_no_price": None,
            "earnings": {
                "generation": sources,
                "generators": dict(plants[:count]),
                "stores": dict(plants[count:]),
            },
        }


def no_prices(why: str | None) -> dict[str, Any]:
    """In place of `Earnings.figures`."""
    return {MEAN_PRICE: None, DEMANDS_PRICE: None, "why_no_price": why, "earnings": {}}


class Sales(NamedTuple):
    """A recorder of prices, and of what is sold at them."""

    sums: Floats  # (blocks, rows, lanes): the price, and it times each plant's GWh and part's GW
    parts: Floats  # (parts, places in the pool)
    prices: Floats  # (steps, the first lanes), or empty

    @inlined
    def record(self, work: Work, now: Moment, settled: Settled) -> None:
        like, price = work.levels, price_in(work, settled, 0)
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
