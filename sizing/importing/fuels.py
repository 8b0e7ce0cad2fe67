"""The ways in which a PyPSA network supplies the fuel that its links burn."""

import math
from typing import NamedTuple

from .components import Component

# A link may charge stores while it meets the peak, so it is allowed this many times the peak.
_ROOM_TO_CHARGE = 2.0


class Fuel(NamedTuple):
    """`most_mw` is infinite if the links could never burn all that there is."""

    source: Component
    most_mw: float


def fuel_at(bus: str, there: list[Component]) -> Fuel | None:
    """For a bus that only feeds links: its cheapest steady generator, or else a vast store."""
    links, plants, stocks = (
        [each for each in there if each.kind == kind] for kind in ("links", "generators", "stores")
    )
    if not (links and plants + stocks) or len(there) > len(links + plants + stocks):
        return None
    if any(link.text("bus0") != bus or link.peek("p_min_pu").min() < 0 for link in links):
        return None
    source = min(plants or stocks, key=lambda each: each.peek("marginal_cost").mean())
    extent = source.extent("p_nom" if plants else "e_nom")
    if extent.price or (plants and source.varies("p_max_pu")):
        return None
    worst = max(min(link.peek("efficiency").min() for link in links), 1e-3)
    burnt_mw = _ROOM_TO_CHARGE * source.whole.peak_mw / worst
    if not plants:
        floor = source.peek("e_min_pu").max()
        held = source.peek("e_initial")[0] - (floor and floor * extent.largest)
        vast = held >= burnt_mw * source.whole.timeline.hours and not source.peek("e_cyclic")[0]
        return Fuel(source, math.inf) if vast else None
    share = float(source.peek("p_max_pu")[0] * source.peek("sign")[0])
    if share <= 0:
        return None
    most = extent.largest * share
    drawn = sum(link.extent().times(link.peek("p_max_pu").max()).largest for link in links)
    if most >= min(burnt_mw, drawn):
        return Fuel(source, math.inf)
    return Fuel(source, most) if len(there) == len(links) + 1 else None
