"""Water values: what a stored MWh is worth, by month and level, in the states that really occur."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..envs.model.stores import Fleet
from ..policies.interface import Policy
from ..policies.values.interface import log_values_in
from ..traces.weather import Weather
from .benchmark.visits import visits

KEYS = "store", "month", "level_fraction"
IN_MONEY, AS_SHARE = "value_per_mwh", "value_as_share_of_lost_load"
LEVELS = np.arange(11) / 10
_MOST_YEARS, _STATES_FOR_ALL_STORES, _FEWEST_STATES_A_YEAR = 100, 24_000, 24


def water_values(policy: Policy, fleet: Fleet, weather: Weather) -> list[dict[str, Any]]:
    """A row for each store, month that occurs and level. The states are from the first stream."""
    years = min(len(list(weather.counted_legs(0))), _MOST_YEARS)
    most = max(_STATES_FOR_ALL_STORES // (years * max(len(fleet), 4)), _FEWEST_STATES_A_YEAR)
    values, met = np.zeros((2, 12, len(fleet), len(LEVELS)))
    policy.reset()
    for _, state, ended, weight, _ in islice(visits(policy, fleet, weather, range(1), most), years):
        # The middle of a step lies in the right month, even where steps are months of equal length.
        middles = np.floor(state.clock_hours + state.step_hours / 2).astype("datetime64[h]")
        months = middles.astype("datetime64[M]").astype(np.int64) % 12
        nearest = np.rint(ended / fleet.deliverable_gwh * (len(LEVELS) - 1)).astype(np.int64)
        np.add.at(met, (months[:, None], np.arange(len(fleet)), nearest), weight)
        for i, k in np.ndindex(values.shape[1:]):
            levels = ended.copy()
            levels[:, i] = LEVELS[k] * fleet.deliverable_gwh[i]
            logs = log_values_in(policy, replace(state, levels=levels))[:, i]
            # A MWh can save no more than a MWh of lost load.
            np.add.at(values[:, i, k], months, weight * np.exp(np.minimum(logs, 0.0)))
    steps, money = met[:, 0].sum(axis=1), fleet.lost_load_per_mwh
    return [
        {
            "store": name,
            "month": month + 1,
            "level_fraction": level,
            "level_gwh": level * fleet.deliverable_gwh[i],
            IN_MONEY if money else AS_SHARE: (money or 1.0) * values[month, i, k] / steps[month],
            "share_of_steps": met[month, i, k] / steps[month],
        }
        for i, name in enumerate(fleet.names)
        for month in np.flatnonzero(steps).tolist()
        for k, level in enumerate(LEVELS.tolist())
    ]
