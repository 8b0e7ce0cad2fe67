"""What sizing is asked: which sizes may vary, within what limits, and to what standard."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..compute.arrays import Floats
from ..compute.workers import SERIAL, Workers
from ..envs.model.stores import DIMENSIONS, Fleet
from ..evaluation.simulation.rollouts import unserved_per_year
from ..fileio.errors import InputError
from ..policies.interface import Policy
from ..policies.priorities.general.policy import General
from ..policies.rules.exponential import Exponential
from ..traces.weather import Weather
from .costs import cost_bn, prices_of, sizes_of

CAPACITY, OUTPUT, INPUT = range(3)
# A size this far below the trace's peak deficit is as good as none.
_NEGLIGIBLE = 1e-7


class NoFleetError(InputError):
    """No fleet within the bounds meets the standard. The message says why."""


@dataclass(frozen=True, eq=False)
class Design:
    """A fleet and its policy: the network if there is one, or else the stores' own lambdas."""

    fleet: Fleet
    network: Policy | None = None
    unserved: float = math.inf  # GWh a year, on the weather last tried

    @property
    def policy(self) -> Policy:
        return self.network or Exponential()

    @property
    def cost(self) -> float:
        return cost_bn(self.fleet)


@dataclass(frozen=True, eq=False)
class SizingProblem:
    """Make fleets from some of the `offered` stores, to leave at most `standard` GWh a year."""

    offered: Fleet
    standard: float
    weather: Weather
    workers: Workers = SERIAL
    effort: float = 1.0  # scales the length of searches
    first_fill_share: float = 0.0  # of the deficit, that may be served by running the stores down
    general: General | None = None  # if given, it runs every fleet, and no lambdas are searched

    @property
    def peak_deficit_gw(self) -> float:
        return max(-float(self.weather.record.pool.min()), 0.0)

    @property
    def deficit_gwh_per_year(self) -> float:
        return self.yearly_total(np.maximum(-self.weather.record.pool, 0))

    def yearly_total(self, power_gw: Floats) -> float:
        record = self.weather.record
        return float(power_gw.sum()) * record.step_hours / record.years

    @property
    def required(self) -> list[str]:
        """The stores that bounds keep from shrinking to nothing."""
        return [s.name for s in self.offered if any(s.sizing_range(k)[0] for k in DIMENSIONS)]

    def stores_named(self, names: Sequence[str]) -> Fleet:
        """The offered stores of these names, in the order offered."""
        return Fleet([s for s in self.offered if s.name in names], self.offered.capacity_basis)

    def size_ranges(self, fleet: Fleet) -> tuple[Floats, Floats]:
        """The least and the most of each size: the user's bounds, or else what could be of use."""
        offered = self.stores_named(fleet.names)
        ranges = np.array([[s.sizing_range(key) for key in DIMENSIONS] for s in offered])
        least, most = ranges[..., 0], ranges[..., 1]
        record, peak = self.weather.record, self.peak_deficit_gw
        any_power = float(np.abs(record.pool).max())
        useful = np.full(least.shape, any_power)
        useful[:, CAPACITY] = self.deficit_gwh_per_year * record.years / np.sqrt(fleet.efficiency)
        useful[:, OUTPUT] = [any_power if store.equal_power else peak for store in fleet]
        most = np.clip(useful, least, most)
        return np.clip(_NEGLIGIBLE * peak, least, most), most

    def tried(self, designs: Sequence[Design]) -> list[Design]:
        """The designs, of equally many stores, with their unserved energy on this weather."""
        fleets, policies = [d.fleet for d in designs], [d.policy for d in designs]
        unserved = unserved_per_year(fleets, policies, self.weather, self.workers)
        return [replace(d, unserved=float(u)) for d, u in zip(designs, unserved, strict=True)]

    def rank(self, design: Design) -> tuple[float, float]:
        """Lower is better: first the excess over the standard, then the cost."""
        return max(design.unserved - self.standard, 0.0), design.cost


def resized(design: Design, sizes: Floats, steepness: Floats | None = None) -> Design:
    """The design with other sizes, and by default the same values at the same fill."""
    fleet = design.fleet
    steepness = steepness_of(fleet) if steepness is None else steepness
    per_capacity = fleet.deliverable_gwh / sizes_of(fleet)[:, CAPACITY]
    lambdas = steepness * sizes[:, OUTPUT] / (sizes[:, CAPACITY] * per_capacity)
    stores = [
        replace(
            store,
            capacity_gwh=capacity,
            output_gw=output,
            input_gw=output if store.equal_power else intake,
            lambda_per_hour=rate,
        )
        for store, (capacity, output, intake), rate in zip(
            fleet, sizes.tolist(), shortened(lambdas).tolist(), strict=True
        )
    ]
    return Design(Fleet(stores, fleet.capacity_basis), design.network)


def shortened(numbers: Floats) -> Floats:
    """To five figures, as a user would quote them.

    Candidates are shortened before they are tried: a policy's decisions turn on thresholds, so
    rounding an answer afterwards could take it over the standard.
    """
    return np.reshape([float(f"{number:.5g}") for number in numbers.flat], numbers.shape)


def steepness_of(fleet: Fleet) -> Floats:
    """lambda_i E_i / P_i: how far log v_i falls from empty to full. It has no units."""
    return Exponential().lambdas_for(fleet) * fleet.deliverable_gwh / fleet.output_gw


def check_priced(fleet: Fleet) -> None:
    free = np.array([[np.ptp(s.sizing_range(key)) > 0 for key in DIMENSIONS] for s in fleet])
    for store, varies, prices in zip(fleet, free, prices_of(fleet), strict=True):
        if varies.any() and not prices.any():
            raise InputError(
                f"Store {store.name!r} has no cost, so it cannot be sized. Add, in dollars, "
                "cost = { capacity_per_kwh = 9, output_per_kw = 200, input_per_kw = 200 }; or "
                'keep it as it is with fixed = ["capacity_gwh", "output_gw", "input_gw"].'
            )
        for key in DIMENSIONS[:INPUT]:
            if store.sizing_range(key)[1] == 0:
                raise InputError(
                    f"Store {store.name!r} is allowed no {key}. Remove the store, or raise at_most."
                )
