"""From the arguments of `StorageDispatch-v0` to the episodes that they ask for."""

from collections.abc import Sequence
from typing import Any

from ..fileio.errors import InputError
from .episodes import Episodes
from .fleets.distribution import DrawnEpisodes, RandomFleets
from .model.scenario import DEFAULT_SCENARIO
from .model.stores import Fleet
from .specs import fleets_from
from .windows import WindowEpisodes

Fleets = Sequence[Fleet] | RandomFleets | None

# Random fleets bring their own weather, so these must keep their defaults.
_OF_THE_WEATHER = {
    "scenario": DEFAULT_SCENARIO,
    "split": None,
    "ensemble": None,
    "ensemble_seed": 0,
    "block_days": None,
    "forecast": None,
}


def dispatch_episodes(count: int, fleets: Fleets, **settings: Any) -> Episodes:
    chosen = fleets_from(fleets)
    if not isinstance(chosen, RandomFleets):
        return WindowEpisodes(count, chosen, **settings)
    for key, default in _OF_THE_WEATHER.items():
        given = settings.pop(key)
        if type(given) is not type(default) or given != default:
            raise InputError(f"RandomFleets brings its own weather. Leave out {key}.")
    return DrawnEpisodes(count, chosen, **settings)
