"""Whether a fleet and its climate are like those that the general network was trained on."""

import numpy as np

from ....envs.model.stores import Fleet
from ....traces.summary import LEAST_YEARS, ClimateSummary
from .description import CHECKED, OWN_FIGURES, describe
from .weights import SharedNetwork

MOST_STORES = 8
_SLACK = 1e-9
# Weather can have each figure in range, and still be of a kind that training all but never met.
# Under 1% of its climates lie beyond any of these.
_LEAST_SEASONS = 0.1
_YEARS_FOR_SPELLS = 2.5
_WEEK_AGAINST_DAY = 0.45, 0.82  # of the spreads of the means; 0.38 if days are independent


def unfamiliar(fleet: Fleet, climate: ClimateSummary, network: SharedNetwork) -> list[str]:
    """A phrase for each way in which they are not."""
    if len(fleet) == 1:  # which has nothing to decide
        return []
    found = [f"it has more than {MOST_STORES} stores"] * (len(fleet) > MOST_STORES)
    found += _unfamiliar_weather(climate)
    figures = describe(fleet, climate)
    low, high = figures < network.least - _SLACK, figures > network.most + _SLACK
    for what, column in CHECKED.items():
        for word, beyond in (("low", low[:, column]), ("high", high[:, column])):
            names = [name for name, out in zip(fleet.names, beyond, strict=True) if out]
            whose = f" of {', '.join(names[:3])}" * (column < OWN_FIGURES)
            found += [f"{what.format(whose)} is too {word}"] * bool(names)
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
