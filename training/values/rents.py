"""What each part of a system earns along some runs, at the prices that its own steps set.

Wherever a flow is at its limit, a higher limit would have gained the gap between the price and the
running cost or stored value, or for a line that between its ends. Those rents are the slopes of the
cost in the sizes.
"""

from typing import NamedTuple

import numpy as np

from ...compute.arrays import Floats
from ...envs.model.physics import AT_LIMIT
from .runs import Runs
from .targets import back_up_priced


class Rents(NamedTuple):
    """Totals over the runs. Money is in GWh of lost load."""

    prices: Floats  # of a GWh: (steps, regions, runs)
    stores: Floats  # of the whole capacity, output and input: (stores, 3)
    generators: Floats  # of the whole capacity
    lines: Floats  # likewise
    revenue: Floats  # net, of each generator, store and line, with a column for each run
    delivered: Floats  # by each generator and store, in GWh


def rents_along(runs: Runs) -> Rents:
    """Levels and flows are (steps, stores or generators, runs) here."""
    steps, limits, fleet = runs._priced, runs._limits, runs._weather.fleet
    supply, rates, ended = steps.flows.flows(fleet), steps.flows.rates, steps.ended
    capacity, output, intake, efficiency, retention = (each[:, None] for each in limits)
    network, count = fleet._network, len(fleet.generators)
    by_region = runs.prices.reshape(len(rates), -1, network.size).swapaxes(1, 2)
    at_home = by_region[:, network.homes]
    prices, values = at_home[:, count:], np.exp(np.minimum(steps.offers, 0.0))
    near, given = AT_LIMIT * np.minimum(output, capacity), np.maximum(-rates, 0)
    drawn, own_rates = (rates + given) / efficiency, rates
    # What one more GWh would have been worth in each step, even if the store filled or ran empty.
    worth = back_up_priced(limits, steps, values, 0.0, runs._reader)[:-1] / retention
    if not fleet.stores_alone:
        values = values * (supply.water_spilled <= near)
        is_least = supply.overflow <= fleet._least_release_gw[:, None] * runs._weather.step_hours
        own_rates = rates + is_least * (supply.overflow - supply.water_spilled)

    def total(*factors: Floats) -> Floats:
        found: Floats = np.einsum("tsr,tsr->s", *np.broadcast_arrays(*factors))
        return found

    gain = np.maximum(prices - fleet._store_prices[:, None] - values, 0)
    of_output = total(gain, given * ((given > output - near) & (ended > near)))
    is_flat_out = (own_rates > efficiency * intake - near) & (ended < capacity - near)
    of_input = total(np.maximum(efficiency * values - prices, 0), is_flat_out * intake)
    # Capacity earns what energy gains in value while it is held. Summing the value of room at each
    # full step would give the same, but would count the network's error there again and again.
    falls = retention * ended[:-1] - ended[1:]
    kept = 0.5 * (worth[:1] + worth[-1:]) * (ended[-1:] - ended[:1])
    of_capacity = total(worth, falls) + kept.sum(axis=(0, 2))

    made, gain = supply.generated, at_home[:, :count] - fleet.prices[:, None]
    # More capacity runs at a loss only while the generator is short of its minimum.
    least = fleet._minimums_gw[:count, None] * runs._weather.step_hours
    gain = np.where(made < (1 - AT_LIMIT) * least, gain, np.maximum(gain, 0))
    revenue = np.einsum("tsr,tsr->sr", np.hstack([made, given - drawn]), at_home)
    # The prices at a line's ends differ only while it is at its limit.
    of_lines = np.einsum("tlr,tlr->lr", -network.incidence @ by_region, supply.line_flows)
    return Rents(
        prices=by_region,
        stores=np.column_stack([of_capacity, of_output, of_input]),
        generators=total(gain, made * (made > (1 - AT_LIMIT) * supply.available)),
        lines=of_lines.sum(axis=1),
        revenue=np.vstack([revenue, of_lines]),
        delivered=np.append(made.sum(axis=(0, 2)), given.sum(axis=(0, 2))),
    )
