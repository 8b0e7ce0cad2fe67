"""Bounds on the objective, which is in GWh, as money."""

from ...envs.model.stores import Fleet


def in_money(fleet: Fleet, lower: float, upper: float, policy: float) -> dict[str, float]:
    """As operating costs, where lost load has a price."""
    figures = {"lower": lower, "upper": upper, "policy": policy}
    price = fleet.lost_load_per_gwh
    return {f"{key}_cost_per_year": gwh * price for key, gwh in figures.items() if price}
