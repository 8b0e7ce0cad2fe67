"""What each asset earns at the steps' prices.

Prices are shares of the value of lost load, so a revenue is in GWh, as the objective is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...compute.arrays import Floats, Ints
from ...compute.jit import inlined
from ...compute.simd import Bank, Layout, bank_at, lanes_of
from ...envs.compiled.inputs import read_pool
from ...envs.compiled.loop import Moment, keep_rows
from ...envs.compiled.physics import Settled, Work
from ...envs.compiled.prices import price_in
from ...envs.compiled.regional import grid_of, home_of, region_count, store_home
from ...envs.model.stores import Fleet
from ...traces.trace import DEMAND, HOURS_PER_YEAR, NO_PARTS, Parts
from ...traces.weather import Weather

MEAN_PRICE, DEMANDS_PRICE = "mean_price_per_mwh", "demand_weighted_price_per_mwh"
ACCOUNT = "energy_gwh_per_year", "revenue_per_year", "running_cost_per_year", "margin_per_year"


def parts_of(weather: Weather) -> Parts:
    """The demand and each source of generation, step for step with the pool, if they are known."""
    return weather.record.parts if weather.pool is weather.record.pool else NO_PARTS


def placed_parts(fleet: Fleet, weather: Weather) -> list[tuple[str, int, Floats]]:
    """The name, the region and the GW of those that can be priced. Each region has its demand."""
    parts = parts_of(weather)
    if not fleet.regions:
        return [(name, 0, gw) for name, gw in parts.items()]
    demands = parts.demands if DEMAND in parts else {}
    own = [(DEMAND, region, gw) for region, gw in demands.items()]
    own += [(name, region, parts[name]) for name, region in parts.regions.items()]
    return [(name, fleet.regions.index(region), gw) for name, region, gw in own]


def energy_of_parts(weather: Weather) -> dict[str, float]:
    """The GWh of each of `parts_of` over all the counted years, before any curtailment."""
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
    """Totals over the counted weather. A revenue is the local price times the net energy given.

    Attributes:
        price_hours: each region's price, summed over the hours. One node is one region.
        plants: the revenue of each generator, and then of each store, less what it paid to charge.
        parts: the revenue of each source of generation, and under `DEMAND` what demand would pay
            if it were all served. It is empty where only the residual is known.
        delivered_gwh, charged_gwh: by each of those plants, and by each store.
        lines: each one's congestion rent: its flow times the rise in price along it.
        carried_gwh: by each line, in both directions.
    """

    price_hours: Floats
    plants: Floats
    parts: dict[str, float]
    delivered_gwh: Floats
    charged_gwh: Floats
    lines: Floats
    carried_gwh: Floats

    @classmethod
    def of(cls, fleet: Fleet, weather: Weather, sums: Floats, *energies: Floats) -> Earnings:
        """From the rows of `Sales.sums`, and the energy delivered, charged and carried."""
        hours, (delivered, charged, carried) = weather.record.step_hours, energies
        sizes = fleet._network.size, len(delivered), len(carried)
        prices, plants, lines, of_parts = np.split(sums, np.cumsum(sizes))
        parts: dict[str, float] = {}
        for (name, *_), sold in zip(placed_parts(fleet, weather), of_parts.tolist(), strict=True):
            parts[name] = parts.get(name, 0.0) + hours * sold
        return cls(hours * prices, plants, parts, delivered, charged, lines, carried)

    def mean_prices(self, fleet: Fleet, years: float) -> Floats:
        """Of a MWh in each region, in money."""
        return fleet.lost_load_per_gwh / 1000 * self.price_hours / (years * HOURS_PER_YEAR)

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
        by_line = zip(fleet.lines, self.carried_gwh, self.lines, strict=True)
        lines = {line.name: account(gwh, rent) for line, gwh, rent in by_line}
        demand, per_mwh = DEMAND in self.parts and parts_gwh[DEMAND], per_gwh / 1000
        prices = self.mean_prices(fleet, years)
        regions = {k: {MEAN_PRICE: float(p)} for k, p in zip(fleet.regions, prices, strict=False)}
        return {
            MEAN_PRICE: float(prices.mean()),
            DEMANDS_PRICE: per_mwh * self.parts[DEMAND] / demand if demand else None,
            "why_no_price": None,
            "earnings": {
                "generation": sources,
                "generators": dict(plants[:count]),
                "stores": dict(plants[count:]),
                **({"lines": lines} if regions else {}),
            },
            **({"regions": regions} if regions else {}),
        }


def no_prices(why: str | None) -> dict[str, Any]:
    """In place of `Earnings.figures`."""
    return {MEAN_PRICE: None, DEMANDS_PRICE: None, "why_no_price": why, "earnings": {}}


class Sales(NamedTuple):
    """A recorder of prices, and of what is sold at them."""

    # (blocks, rows, lanes): each region's price; and then the revenue of each plant, line and part,
    # where a part's is for its GW
    sums: Floats
    parts: Floats  # (parts, places in the pool)
    homes: Ints  # the region of each part
    latest: Floats  # (regions, lanes of a block): scratch space for a step's prices
    prices: Floats  # (steps, regions, the first lanes), or empty

    @classmethod
    def empty(cls, layout: Layout, blocks: int, fleet: Fleet, weather: Weather) -> Sales:
        placed, size = placed_parts(fleet, weather), fleet._network.size
        parts = np.array([gw for *_, gw in placed]).reshape(-1, len(weather.pool))
        homes = np.array([home for _, home, _ in placed], np.int64)
        sums = layout.rows(blocks, size + len(fleet._plants) + len(fleet.lines) + len(parts))
        return cls(sums, parts, homes, layout.rows(1, size)[0], np.empty((0, size, 0)))

    @inlined
    def record(self, work: Work, now: Moment, settled: Settled) -> None:
        like, grid = work.levels, grid_of(work.supply)
        sums, prices = bank_at(like, self.sums[now.block], 0), bank_at(like, self.latest, 0)
        size, first_part = region_count(grid), self.sums.shape[1] - len(self.parts)
        for region in range(size):
            prices[region] = price_in(work, settled, region)
            sums[region] += prices[region]
        if len(self.prices) and now.block * lanes_of(like) < self.prices.shape[-1]:
            keep_rows(self.prices, now, prices, size)
        first_store = _sell_generated(work.supply, sums, size, prices)
        for i in range(len(like)):
            net = work.discharge[i] - work.charge[i]
            sums[first_store + i] += prices[store_home(grid, work, i)] * net
        _sell_flows(grid, sums, first_store + len(like), prices)
        for k in range(len(self.parts)):
            gw = read_pool(like, self.parts[k], now.firsts, now.block, now.into_piece)
            sums[first_part + k] += prices[self.homes[k]] * gw


@inlined
def _sell_generated(supply: Any, sums: Bank, first: int, prices: Bank) -> int:
    """Returns the row after theirs."""
    if supply is None:
        return first
    for k in range(len(supply.generated)):
        sums[first + k] += prices[home_of(supply.grid, k)] * supply.generated[k]
    return first + len(supply.generated)


@inlined
def _sell_flows(grid: Any, sums: Bank, first: int, prices: Bank) -> None:
    if grid is not None:
        heads = grid.wiring.graph.heads
        for line in range(len(grid.wiring.routes)):
            rise = prices[heads[2 * line]] - prices[heads[2 * line + 1]]
            sums[first + line] += rise * grid.flows[line]
