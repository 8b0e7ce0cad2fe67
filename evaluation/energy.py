"""The energy mix: where a system's energy comes from in a mean year, and where it goes."""

from typing import Any

import numpy as np

from ..envs.model.stores import Fleet
from ..traces.trace import DEMAND
from ..traces.weather import Weather
from .simulation.earnings import energy_of_parts, parts_of
from .simulation.rollouts import Rollout

# Generated weather must be made again for its sources, which takes several times its memory.
_MOST_YEARS_MADE_AGAIN = 100


def has_sources(weather: Weather) -> bool:
    """Whether its demand and each source of generation can be told apart."""
    record = weather.record
    is_long = record.generated and record.years > _MOST_YEARS_MADE_AGAIN and not record.parts.per_gw
    return not is_long and DEMAND in parts_of(weather)


def energy_mix(fleet: Fleet, weather: Weather, result: Rollout) -> dict[str, Any]:
    """As plain data, in GWh a year.

    All that is `generated`, less what is `curtailed` and `taken_by_stores`, plus what is
    `unserved`, is the `demand`. A store with inflow, or one that cannot charge, generates what it
    gives beyond what it was charged with. If the weather is only a residual, `demand` is net of
    the sources in that, and `sources_known` is false.
    """
    parts = energy_of_parts(weather) if has_sources(weather) else {}
    demand = parts.pop(DEMAND, None)
    given, charged = result._delivered_gwh[len(fleet.generators) :], result.charged_gwh
    own = np.maximum(given - fleet.efficiency * charged, 0).tolist()
    rows = [(name, "source", gwh) for name, gwh in parts.items()]
    made = zip(fleet.generator_names, result.generated_gwh.tolist(), strict=True)
    rows += [(name, "generator", gwh) for name, gwh in made]
    stores = zip(fleet, own, strict=True)
    rows += [(s.name, "store", gwh) for s, gwh in stores if s.has_inflow or not s.input_gw]
    taken = float((charged - given).sum()) + sum(row[2] for row in rows if row[1] == "store")
    net = sum(row[2] for row in rows) - result.spilled_gwh - taken + result.unserved_gwh
    years = result.years
    return {
        "generated": [{"name": n, "kind": kind, "gwh": gwh / years} for n, kind, gwh in rows],
        "curtailed": result.spilled_gwh / years,
        "taken_by_stores": taken / years,
        "unserved": result.unserved_gwh_per_year,
        "demand": (net if demand is None else demand) / years,
        "sources_known": demand is not None,
    }
