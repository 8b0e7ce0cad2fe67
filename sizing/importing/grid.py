"""The links, lines and transformers between PyPSA's electricity buses, as lossless lines."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ...compute.arrays import Floats
from ...envs.model.costs import CAPACITY_GW
from ...envs.model.lines import Line
from ..offer import TOKEN_LINE_GW
from .components import Component
from .storage import offered

# These bear only on how an AC network shares its flows out, and on its losses.
_IMPEDANCE = "r", "g", "b", "r_pu", "x_pu", "g_pu", "b_pu", "r_pu_eff", "x_pu_eff", "num_parallel"
_WINDINGS = "model", "tap_ratio", "tap_side", "tap_position", "phase_shift"


def lines_from(
    branches: list[Component], name_of: Callable[[Component, str], str]
) -> tuple[list[Line], dict[str, Floats]]:
    """The lines, and the series of their availability."""
    lines, series = [], {}
    _name_kirchhoffs_law([each for each in branches if each.kind != "links"])
    for each in branches:
        extent = each.extent("p_nom" if each.kind == "links" else "s_nom")
        ends = each.text("bus0"), each.text("bus1")
        ways = _ways(each, is_on_offer=extent.least is not None)
        for way, (is_turned, forward, back) in enumerate(ways):
            name, most = name_of(each, "back" if way else ""), float(forward.max())
            keys: dict[str, Any] = offered({CAPACITY_GW: extent.times(most)})
            if back.max() != most:
                if keys["cost"] and back.any():
                    keys[CAPACITY_GW] = max(keys[CAPACITY_GW], TOKEN_LINE_GW)
                keys["reverse_gw"] = keys[CAPACITY_GW] * float(back.max()) / most
            if np.ptp(forward):
                keys["availability"] = f"availability:{name}"
                series[keys["availability"]] = forward / most
            start, end = ends[::-1] if is_turned else ends
            lines.append(Line(start, end, name=name, **keys))
    return lines, series


def _ways(each: Component, is_on_offer: bool) -> list[tuple[bool, Floats, Floats]]:
    """For each line that it becomes: whether that runs from bus1, and its shares on and back."""
    if each.kind == "links":
        forward, back = each.series("p_max_pu"), -each.series("p_min_pu")
    else:
        forward = back = each.series("s_max_pu")
    if min(forward.min(), back.min()) < 0:
        each.note("p_min_pu or p_max_pu forces a flow, and that is left out: {}.")
    forward, back = forward.clip(0), back.clip(0)
    if not (forward.any() or back.any()):
        each.note("Left out with their costs, since they may carry nothing either way: {}.")
        return []
    if not forward.any():
        return [(True, back, forward)]
    if np.allclose(forward * back.max(), back * forward.max(), rtol=0, atol=1e-12):
        return [(False, forward, back)]
    # A line has one availability for both ways, and one size.
    if is_on_offer:
        each.note("p_max_pu and p_min_pu do not vary together, so their means are used: {}.")
        return [(False, 0 * forward + forward.mean(), 0 * back + back.mean())]
    each.note("p_max_pu and p_min_pu do not vary together, so each way is a line of its own: {}.")
    return [(False, forward, 0 * back), (True, back, 0 * forward)]


def _name_kirchhoffs_law(passive: list[Component]) -> None:
    """It binds only around a loop of lines and transformers, since a link's flow is chosen."""
    if not passive:
        return
    ends = np.array([(each.text("bus0"), each.text("bus1")) for each in passive])
    buses = np.unique(ends)[:, None]
    circulations = null_space(1.0 * (buses == ends[:, 0]) - (buses == ends[:, 1]))
    for each, share in zip(passive, np.abs(circulations).sum(axis=1), strict=True):
        if share > 1e-9:
            each.note(
                "Kirchhoff's voltage law is left out, so power takes any route that has room "
                "around the loops of {}. That may understate the cost."
            )
        if each.number("r") > 0:
            each.note("Taken as lossless, whatever their resistance r: {}.")
        if each.kind == "transformers":
            each.note("Taken as lines of their s_nom, with no type, taps or phase shift: {}.")
        each.accept(*_IMPEDANCE, *_WINDINGS)
