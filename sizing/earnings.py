"""What each thing that was built earns, beside what it costs.

At the least cost, whatever is free to grow or shrink earns just what it costs. Sizing under
`marginal` aims at just that, so agreement shows that it converged. It is only as good as the
learned prices.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..compute.arrays import Floats
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Store
from ..evaluation.simulation.rollouts import run_policies
from ..policies.rules.heuristics import Hybrid
from .job import Job
from .offer import TOKEN_LINE_GW, Offer, Owner, is_yearly, prices_in, sizes_in
from .outcomes import Yearly, shares_of

AGREEMENT = 0.1
_AT_BOUND = 0.01
_TOKEN = 1e-6  # of the system's power: too little to move a price
_BINDS = 0.9  # of a standard


class Takings(NamedTuple):
    """Money is a year's; or, if no cost is by the year, in the terms of capital.

    Attributes:
        revenue: by name, the price times the energy delivered, less any that is drawn. A line's is
            its flow times the gap between the prices at its ends.
        delivered: GWh a year, by each generator and then by each store.
        lost_load_per_mwh: the price in a shortfall, with whatever a standard adds.
        paybacks: by name, what a little of it would earn beyond running it, over what it costs.
        errors: the standard errors of `revenue`, if its weather was drawn.
        generated_years: how many years were drawn, if it is not from the trace itself.
        why_unknown: if there are no prices, and so no revenue.
    """

    revenue: Mapping[str, float]
    delivered: Floats
    lost_load_per_mwh: float
    paybacks: Mapping[str, float]
    errors: Mapping[str, float] = {}
    generated_years: int | None = None
    why_unknown: str = ""

    @classmethod
    def unknown(cls, yearly: Yearly, why: str) -> "Takings":
        return cls({}, yearly.delivered, 0.0, {}, why_unknown=why)


def owners_in(scenario: Scenario) -> list[Owner]:
    return [*scenario.generation, *scenario.fleet._plants, *scenario.fleet.lines]


def built_in(scenario: Scenario) -> list[str]:
    owners = owners_in(scenario)
    return [o.name for o in owners if isinstance(o, Store) or o.capacity_gw > TOKEN_LINE_GW]


def _fixed_costs(scenario: Scenario) -> dict[str, float]:
    costs = dict.fromkeys((owner.name for owner in owners_in(scenario)), 0.0)
    for size, price in zip(sizes_in(scenario), prices_in(scenario).sum(axis=0), strict=True):
        costs[size.owner.name] += float(price) * getattr(*size)
    return costs


def _held_by(offer: Offer, sized: Scenario) -> dict[str, str | None]:
    """For each thing on offer, what keeps its revenue from having to equal its cost."""
    choices, held = offer.choices_like(sized), dict[str, str | None]()
    at_least = (offer.least > 0) & (choices <= (1 + _AT_BOUND) * offer.least)
    bound = offer.shares @ (at_least | (choices >= (1 - _AT_BOUND) * offer.most)) + offer.kept
    for owner, _ in offer.chosen_sizes:
        held[owner.name] = None
        if getattr(owner, "minimum_gw", 0) or getattr(owner, "minimum_output_gw", 0):
            held[owner.name] = "minimum output"
        if isinstance(owner, Store) and owner.has_inflow:
            held[owner.name] = "inflow"
        if any(size.owner is owner for size, own in zip(offer.sizes, bound, strict=True) if own):
            held[owner.name] = "bound"
    return held


def earnings_of(offer: Offer, sized: Scenario, takings: Takings) -> dict[str, Any]:
    """As plain data, for all that was on offer.

    A cost includes running, and any price on emissions that `sized` has.
    """
    costs, held = _fixed_costs(sized), _held_by(offer, sized)
    built = [name for name in built_in(sized) if name in held]
    for plant, gwh in zip(sized.fleet._plants, takings.delivered.tolist(), strict=True):
        costs[plant.name] += 1e3 * gwh * plant.marginal_cost_per_mwh
    earnings, by_year = {}, is_yearly(sized)
    for name in built:
        revenue, cost, error = takings.revenue.get(name), costs[name], takings.errors.get(name)
        earnings[name] = {
            "revenue_per_year": revenue if by_year else None,
            "cost_per_year": cost if by_year else None,
            "revenue_over_cost": revenue / cost if cost and revenue is not None else None,
            "standard_error": error / cost if cost and error is not None else None,
            "held_by": held[name],
        }
    if takings.why_unknown:
        return {
            "earnings": earnings,
            "optimality": {"holds": None, "why_unknown": takings.why_unknown},
        }
    free = {name: row for name, row in earnings.items() if not row["held_by"] and costs[name]}
    off = [n for n in free if abs(takings.revenue[n] / costs[n] - 1) > AGREEMENT]
    unbuilt = {name: takings.paybacks.get(name) for name in held if name not in built}
    off += [name for name, payback in unbuilt.items() if (payback or 0) > 1 + AGREEMENT]
    return {
        "earnings": earnings,
        "optimality": {
            "holds": not off if free or off else None,
            "out_of_balance": off,
            "cost_must_fall_by": {
                name: None if payback is None else min(max(1 - payback, 0.0), 1.0)
                for name, payback in unbuilt.items()
            },
            "lost_load_per_mwh": takings.lost_load_per_mwh if by_year else None,
            "cap_price_per_t": sized.cap_price_per_t,
            "generated_years": takings.generated_years,
        },
    }


def imbalance(figures: Mapping[str, Any]) -> float:
    """The widest gap between a free revenue and its cost, less the standard error of that."""
    rows = [row for row in figures["earnings"].values() if not row["held_by"]]
    gaps = [
        abs(ratio - 1) - (row["standard_error"] or 0.0)
        for row in rows
        if (ratio := row["revenue_over_cost"]) is not None
    ]
    return max(gaps, default=0.0)


def takings_without_stores(sized: Scenario, job: Job) -> Takings:
    """The merit order alone sets the prices. A standard adds what makes the whole system pay."""
    offer = Offer(sized, job.split)
    choices = np.maximum(offer.choices_like(sized), _TOKEN * offer.power_gw)
    tokens = offer.built(choices, sized.cap_price_per_t or 0.0)
    fleet, names = tokens.fleet, [owner.name for owner in owners_in(tokens)]
    record = job.record(tokens) if job.ensemble is None else job.search(tokens)

    def at(lost_load: float) -> tuple[Floats, Yearly]:
        priced = replace(fleet, lost_load_per_mwh=lost_load)
        (run,) = run_policies(priced, [Hybrid()], record, workers=job.local, priced=True)
        assert run._earnings is not None
        of_sources = [run._earnings.parts[source.name] for source in tokens.generation]
        in_gwh = np.concatenate([of_sources, run._earnings.plants, run._earnings.lines]) / run.years
        return 1e3 * lost_load * in_gwh, Yearly.of(run)

    running = np.array([each.marginal_cost_per_mwh for each in fleet.generators])
    lost_load = (fleet.lost_load_per_mwh if is_yearly(sized) else None) or 0.0
    probe = max(lost_load, 1.0) + running.max(initial=0)
    (revenue, yearly), dearer = at(probe), at(2 * probe)[0]
    slopes, fixed = (dearer - revenue) / probe, np.array(list(_fixed_costs(tokens).values()))
    running = np.pad(1e3 * running * yearly.delivered, (len(tokens.generation), len(fleet.lines)))
    held = _held_by(offer, sized)
    free = np.array([held.get(name, "no offer") is None for name in names])
    if max(shares_of(yearly.against_standards(sized)).values(), default=0) > _BINDS:
        lacking, slope = (fixed + running - revenue) @ free, slopes @ free
        lost_load = max(lost_load, probe + lacking / slope if slope else -math.inf)
    revenue += (lost_load - probe) * slopes
    paybacks = np.divide(revenue - running, fixed, out=np.zeros(len(names)), where=fixed > 0)
    return Takings(
        dict(zip(names, revenue.tolist(), strict=True)),
        yearly.delivered,
        float(lost_load),
        dict(zip(names, paybacks.tolist(), strict=True)),
        generated_years=job.ensemble,
    )
