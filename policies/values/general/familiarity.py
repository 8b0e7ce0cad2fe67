"""Whether a fleet and its climate are like those that the general network was trained on."""

from ....envs.model.stores import Fleet
from ....traces.summary import LEAST_YEARS, ClimateSummary
from .description import CHECKED, OWN_FIGURES, describe
from .weights import SharedNetwork

MOST_STORES = 8
_SLACK = 1e-9


def unfamiliar(fleet: Fleet, climate: ClimateSummary, network: SharedNetwork) -> list[str]:
    """A phrase for each way in which they are not."""
    if len(fleet) == 1:  # which has nothing to decide
        return []
    found = [f"it has more than {MOST_STORES} stores"] * (len(fleet) > MOST_STORES)
    found += ["under a year of weather hides the seasons"] * bool(climate.years < LEAST_YEARS)
    figures = describe(fleet, climate)
    low, high = figures < network.least - _SLACK, figures > network.most + _SLACK
    for what, column in CHECKED.items():
        for word, beyond in (("low", low[:, column]), ("high", high[:, column])):
            names = [name for name, out in zip(fleet.names, beyond, strict=True) if out]
            whose = f" of {', '.join(names[:3])}" * (column < OWN_FIGURES)
            found += [f"{what.format(whose)} is too {word}"] * bool(names)
    return found
