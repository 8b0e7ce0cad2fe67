"""`General`: the shared network, told of a climate, as a policy for whichever fleet it meets."""

from __future__ import annotations

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from ....compute.arrays import Floats
from ....envs.compiled.program import Program
from ....envs.model.climates import GIVEN, stand_in_climate
from ....envs.model.observations import State
from ....envs.model.stores import Fleet
from ....fileio.atomic import PathLike
from ....fileio.errors import InputError
from ....fileio.guard import check_outputs
from ....traces.summary import LEAST_YEARS, ClimateSummary
from ....traces.trace import Trace
from ....traces.weather import Record
from ...interface import Policy
from ..learned import Learned
from .network import CHECKED, OWN_FIGURES, Curves, SharedNetwork, describe, shipped_network

MOST_STORES = 8
_SLACK = 1e-9
# Weather can have each figure in range, and still be of a kind that training all but never met.
# Under 1% of its climates lie beyond any of these.
_LEAST_SEASONS = 0.1
_YEARS_FOR_SPELLS = 2.5
_WEEK_AGAINST_DAY = 0.45, 0.82  # of the spreads of the means; 0.38 if days are independent


class General(Policy):
    """Learned values for any fleet of 1 to 8 stores, with no training.

    Args:
        climate: weather from which it takes a few figures, such as `Record(trace, "train")`. By
            default a run tells it of years other than those being scored, if there are any.
        file: weights from `tideover train --method general`; by default the shipped ones.

    Attributes:
        climate_from: `"given"`, `"other years"` or `"scored years"`; None until it is told.
    """

    batched = True

    def __init__(self, climate: Trace | Record | None = None, file: PathLike | None = None) -> None:
        if not isinstance(climate, Trace | Record | None):
            raise InputError(f"climate must be a Trace or a Record; got {type(climate).__name__}.")
        self._network = shipped_network() if file is None else SharedNetwork.load(file)
        self.climate = None if climate is None else ClimateSummary.of(climate)
        self.climate_from: str | None = None if climate is None else GIVEN
        self.needs_climate = climate is None

    @property
    def provenance(self) -> dict[str, Any]:
        """How its weights were made."""
        return self._network.provenance

    def save(self, path: PathLike) -> None:
        """Write its weights, atomically. The file serves any fleet and any climate."""
        check_outputs(path)
        self._network.save(path)

    def for_fleet(self, fleet: Fleet) -> Learned:
        """The value network that it gives this fleet, in the climate that it was told of."""
        if self.climate is None:
            warnings.warn(
                "The general policy was told of no climate, so it assumes one like Great "
                "Britain's. Give it weather, as in General(scenario.trace).",
                stacklevel=2,
            )
        return _kept(fleet, self._network, _ByIdentity(self.climate))

    def unfamiliar(self, fleet: Fleet) -> list[str]:
        """The ways in which this fleet and climate lie outside what it was trained on."""
        return _unfamiliar(fleet, self.climate or stand_in_climate(fleet), self._network)

    def _unfamiliar_in_words(self, fleet: Fleet) -> str:
        if not (reasons := "; ".join(self.unfamiliar(fleet))):
            return ""
        return (
            f"This fleet lies outside what the general policy was trained on: {reasons}. It may do "
            "poorly. `tideover train --method marginal` gives the fleet its own policy."
        )

    def _reported_facts(self, fleet: Fleet) -> dict[str, Any]:
        return {"climate_from": self.climate_from, "unfamiliar": self.unfamiliar(fleet)}

    def act(self, state: State) -> Floats:
        return self.for_fleet(state.fleet).act(state)

    def compiled_form(self, fleet: Fleet) -> Program:
        return self.for_fleet(fleet).compiled_form(fleet)


def general_from(network: SharedNetwork) -> General:
    policy = object.__new__(General)
    policy._network, policy.climate, policy.climate_from = network, None, None
    policy.needs_climate = True
    return policy


def network_for(fleet: Fleet, climate: ClimateSummary, network: SharedNetwork) -> Learned:
    with np.errstate(over="ignore"):
        return Learned(**Curves(fleet, climate).weights(network.numbers(describe(fleet, climate))))


class _ByIdentity:
    """A climate as the key of a cache. Its arrays cannot be hashed."""

    def __init__(self, climate: ClimateSummary | None) -> None:
        self.climate = climate

    def __hash__(self) -> int:
        return id(self.climate)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.climate is self.climate


@lru_cache(maxsize=4096)
def _kept(fleet: Fleet, network: SharedNetwork, key: _ByIdentity) -> Learned:
    """An env asks at every step, for each of its fleets."""
    return network_for(fleet, key.climate or stand_in_climate(fleet), network)


def _unfamiliar(fleet: Fleet, climate: ClimateSummary, network: SharedNetwork) -> list[str]:
    """A phrase for each way in which they lie outside what the network was trained on."""
    if len(fleet) == 1:  # which has nothing to decide
        return []
    found = [f"it has more than {MOST_STORES} stores"] if len(fleet) > MOST_STORES else []
    found += _unfamiliar_weather(climate)
    figures = describe(fleet, climate)
    low, high = figures < network.least - _SLACK, figures > network.most + _SLACK
    for what, column in CHECKED.items():
        for word, beyond in (("low", low[:, column]), ("high", high[:, column])):
            if names := [name for name, out in zip(fleet.names, beyond, strict=True) if out]:
                whose = f" of {', '.join(names[:3])}" if column < OWN_FIGURES else ""
                found.append(f"{what.format(whose)} is too {word}")
    return found


def _unfamiliar_weather(climate: ClimateSummary) -> list[str]:
    if climate.years < LEAST_YEARS:
        return ["under a year of weather hides the seasons"]
    seasons = np.linalg.norm(climate.season_gw) / climate.deficit_gw
    seasons += np.linalg.norm(climate.lean_season)
    (day, week, _), (least, most) = climate.spreads_gw, _WEEK_AGAINST_DAY
    settled = climate.years >= _YEARS_FOR_SPELLS
    found = {
        "the weather has almost no seasons": seasons < _LEAST_SEASONS,
        "the weather's spells are too short": settled and week < least * day,
        "the weather's spells are too long": settled and week > most * day,
    }
    return [phrase for phrase, holds in found.items() if holds]
