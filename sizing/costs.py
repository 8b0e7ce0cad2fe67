"""What a fleet costs, in billions of dollars."""

import numpy as np

from ..compute.arrays import Floats
from ..envs.model.stores import DIMENSIONS, Cost, Fleet

# Dollars a kWh times GWh, like dollars a kW times GW, are millions.
_BILLIONS = 1e-3


def sizes_of(fleet: Fleet) -> Floats:
    """Capacity (on the fleet's basis), output and input: (stores, 3)."""
    return np.array([[getattr(store, key) for key in DIMENSIONS] for store in fleet]).reshape(-1, 3)


def prices_of(fleet: Fleet) -> Floats:
    """$ bn for each GWh or GW of `sizes_of`. A store with no `cost` is free."""
    prices = [[(store.cost or Cost()).capital(key) for key in DIMENSIONS] for store in fleet]
    return np.multiply(prices, _BILLIONS).reshape(-1, 3)


def cost_bn(fleet: Fleet) -> float:
    """The fleet's capital cost. A store with no `cost` adds nothing.

    >>> from tideover.envs import Store
    >>> cost_bn(Fleet([Store("a", 500, 2, 2, 0.9, cost=Cost(100, 0, 250))]))
    50.5
    """
    return float((prices_of(fleet) * sizes_of(fleet)).sum())
