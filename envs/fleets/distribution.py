"""`RandomFleets`, and the climates from which its episodes draw."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ...compute.draws import check_seed, uniform
from ...fileio.errors import InputError, check_count
from ...traces.generator.regions import Region, training_seed
from ...traces.summary import ClimateSummary, picked, stacked
from ...traces.trace import HOURS_PER_YEAR, Trace
from ..model.scenario import Scenario
from .drawing import draw_fleets

_MOST_STORES, _MOST_STEPS = 8, 50_000_000
_MIXES_IN_A_REGION = 4
_PAST_YEARS = 3  # they give the figures of a climate, and no episode runs on them
CLIMATE, START, FLEET = range(3)  # keys that keep an episode's draws apart


@dataclass(frozen=True)
class RandomFleets:
    """A distribution from which each episode draws a generated climate, and a fleet that suits it.

    Args:
        stores: in each fleet, from 1 to 8. They run from the longest to the shortest.
        seed: fixes the climates. The env's own seed decides what each episode draws.
        climates: how many there are, from sunny to windy and in both hemispheres.
        years: of weather in each.
        step_hours: the length of a step. It divides 24.
    """

    stores: int = 3
    seed: int = 0
    climates: int = 32
    years: int = 5
    step_hours: int = 1

    def __post_init__(self) -> None:
        check_count("stores", self.stores, most=_MOST_STORES)
        check_seed(self.seed)
        if 24 % check_count("step_hours", self.step_hours):
            raise InputError(f"step_hours must divide 24; got {self.step_hours}.")
        years = check_count("climates", self.climates) * check_count("years", self.years)
        most = int(_MOST_STEPS * self.step_hours / HOURS_PER_YEAR)
        check_count("climates times years", years, most=most)

    def scenario(self, number: int) -> Scenario:
        """One draw, to run policies on. Each number gives another."""
        climates = climates_of(self)
        choice = int(uniform(self.seed, check_seed(number), CLIMATE)[0] * self.climates)
        drawn = draw_fleets(picked(climates.stacked, [choice]), self.stores, self.seed, number)
        return Scenario(drawn.fleet(0), climates.traces[choice], f"random fleet {number}")


class Climates(NamedTuple):
    """Equally long traces with one calendar, and the figures of each one's past."""

    traces: list[Trace]
    summaries: list[ClimateSummary]
    stacked: ClimateSummary


@lru_cache(maxsize=2)
def climates_of(fleets: RandomFleets) -> Climates:
    traces, summaries = [], []
    for number in range(fleets.climates):
        place, mix = divmod(number, _MIXES_IN_A_REGION)
        if mix == 0:
            region = Region(training_seed(fleets.seed, place), _PAST_YEARS + fleets.years)
        past, rest = region.past_and_rest(mix, fleets.step_hours, _PAST_YEARS)
        traces.append(rest)
        summaries.append(ClimateSummary.of(past))
    return Climates(traces, summaries, stacked(summaries))
