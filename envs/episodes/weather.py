"""The one protocol by which episodes meet their weather."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...fileio.errors import InputError
from ...traces.forecast import Forecaster
from ...traces.summary import ClimateSummary
from ...traces.weather import Record
from ..compiled.stepping import Tape
from ..fleets.climates import climate_apart
from ..fleets.drawing import FleetSizes
from ..model.scenario import Scenario

Seeds = NDArray[np.uint64]
ENDLESS = 2**62


class Start(NamedTuple):
    """Where some new episodes begin. Each field has a row for each, or one value for all."""

    steps: Ints  # of the weather, that lie before it
    positions: Ints  # on the tape
    pieces: Ints
    means_gw: Floats
    noise_steps: Any = 0  # where its forecasts' errors begin in the forecaster's noise
    # Where each episode has a climate of its own: the fleet that suits it, and its figures.
    system: tuple[FleetSizes, ClimateSummary] | None = None


class WeatherSource(ABC):
    """Lays weather on a tape, which a step reads by position, and says where episodes begin.

    Attributes:
        scenario: whose weather it is. If it draws fleets, this is one example.
        series: its named series, at each position on the tape.
        steps: the length of the weather.
        draws_fleets: whether each episode has a climate of its own, and a fleet that suits it.
        options: the reset options that it takes.
    """

    scenario: Scenario
    tape: Tape
    series: Mapping[str, Floats]
    steps = ENDLESS
    forecaster: Forecaster | None = None
    draws_fleets = False
    options: tuple[str, ...] = ()

    @abstractmethod
    def episode_steps(self, max_episode_steps: int | None) -> int:
        """The length of the longest episode."""

    @abstractmethod
    def begin(self, envs: Ints, seeds: Seeds, episodes: Ints, start: Any) -> Start:
        """An episode depends only on its seed, its number and the reset option `start`."""

    def refill(self, cursors: Ints) -> tuple[Ints, int]:
        """Lay more tape where it is used up. Returns for which envs, and how long all will last."""
        return np.empty(0, np.int64), ENDLESS

    def redraw(
        self, env: int, cursor: Ints, means_gw: Floats, seed: int, shown: Any = None
    ) -> None:
        """Have the next `refill` lay a new future, given the present and any forecast `shown`."""
        raise InputError(
            "This environment replays fixed weather, which has only one future. Make a task of its "
            'scenario, as in gymnasium.make("tideover:StorageTask-v0", task=make_task(scenario)).'
        )

    @abstractmethod
    def clock_hours(self, positions: Ints) -> Floats:
        """When each of these steps begins, in hours since 1970."""

    @abstractmethod
    def states(self, positions: Ints) -> Any:
        """The Markov chain's state at each, or -1 on other weather."""

    @abstractmethod
    def truth(self, envs: Ints, steps: Ints, count: int) -> tuple[Floats, Floats]:
        """The residual for `count` steps from each env's, NaN past the end; and when it begins."""

    def climate(self, env: int) -> ClimateSummary:
        """What a policy may be told of it. The same object, for as long as it holds."""
        return self._climate

    @cached_property
    def _climate(self) -> ClimateSummary:
        return climate_apart(self._record(), self.scenario)[0]

    def _record(self) -> Record:
        return Record(self.scenario.trace)
