"""What every training method is given, and what it must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from ..compute.arrays import Floats
from ..compute.progress import Advance
from ..compute.workers import Workers
from ..envs.model.observations import FEATURES
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Fleet
from ..envs.vector import StorageDispatchVectorEnv
from ..evaluation.simulation.rollouts import unserved_per_year
from ..fileio.tensor_files import Arrays
from ..policies.interface import Policy
from ..policies.rules.exponential import Exponential
from ..policies.storable import Storable
from ..policies.values.network import Learned
from ..traces.ensemble import Ensemble
from ..traces.forecasts.forecaster import Forecaster
from ..traces.splits import Split
from ..traces.weather import Record
from .settings import Settings
from .weather.blending import with_blends

Inputs = Literal["levels", "calendar", "weather"]
Trainable = Exponential | Learned
SomeSettings = TypeVar("SomeSettings", bound=Settings)

_VALIDATION_YEARS = 6400
_EPISODE_YEARS = 400


@dataclass(frozen=True, eq=False)
class Assignment:
    """A fleet, its training years and a budget. All weather comes from here, and so from them."""

    scenario: Scenario
    split: Split
    seed: int
    effort: float
    inputs: Inputs
    workers: Workers
    changed_settings: tuple[Settings, ...] = ()

    def settings(self, kind: type[SomeSettings]) -> SomeSettings:
        return next((each for each in self.changed_settings if isinstance(each, kind)), kind())

    @property
    def fleet(self) -> Fleet:
        return self.scenario.fleet

    @cached_property
    def record(self) -> Record:
        """The training years. An ensemble checks that there are enough to resample."""
        return Ensemble(self.scenario.trace, 1, split=self.split).record

    def scaled(self, amount: float, least: int = 1) -> int:
        return max(least, round(amount * self.effort))

    def rng(self, purpose: str, *counters: int) -> np.random.Generator:
        """Draws that depend on nothing done earlier, so that a resumed run repeats them."""
        return np.random.default_rng([self.seed, *purpose.encode(), *counters])

    def fresh_weather(self, years: int, streams: int, rng: np.random.Generator) -> Ensemble:
        """Years resampled from the training years and from new blends of them, or from a chain."""
        seed, trace = int(rng.integers(2**62)), self.scenario.trace
        if trace.chain is not None:
            weather = Ensemble(trace, years, split=self.split, seed=seed, streams=streams)
        else:
            weather = Ensemble(
                with_blends(self.record, years, rng, self.workers),
                years,
                seed=seed,
                streams=streams,
            )
        return self._forecaster.given_to(weather) if self._forecaster else weather

    @cached_property
    def _forecaster(self) -> Forecaster | None:
        forecast = self.scenario.forecast
        return Forecaster(forecast, self.record.step_hours, self.record) if forecast else None

    def episodes(self, count: int, hours: float, **settings: Any) -> StorageDispatchVectorEnv:
        """Environments on the same kind of weather."""
        rng = self.rng("episodes")
        years = min(self.scaled(_EPISODE_YEARS, 10), 10 * _EPISODE_YEARS)
        scenario = self.scenario.with_forecast("none")
        if scenario.trace.chain is None:
            scenario = scenario.with_trace(with_blends(self.record, years, rng, self.workers))
        return StorageDispatchVectorEnv(
            count,
            scenario,
            ensemble=years,
            ensemble_seed=int(rng.integers(2**62)),
            episode_hours=hours,
            autoreset_mode="Disabled",
            **settings,
        )

    @cached_property
    def validation(self) -> Ensemble:
        years = min(self.scaled(_VALIDATION_YEARS, 64), 4 * _VALIDATION_YEARS)
        return self.fresh_weather(years, 32, self.rng("validation"))

    def score(self, policy: Policy) -> float:
        """Unserved GWh a year on the validation weather."""
        return float(unserved_per_year(self.fleet, policy, self.validation, self.workers)[0])

    @property
    def input_mask(self) -> Floats:
        """1 for each feature that the network may use."""
        calendar, weather = self.inputs != "levels", self.inputs == "weather"
        used = [calendar if feature.source == "calendar" else weather for feature in FEATURES]
        return np.array([True] * len(self.fleet) + used, np.float64)


class Stage(ABC):
    """Improves a policy in rounds. A round depends only on its number and the saved state."""

    name: str
    rounds: int

    @abstractmethod
    def run_round(self, number: int, advance: Advance) -> Storable:
        """Do one round, telling `advance` of 1 in all, and return the policy so far."""

    @abstractmethod
    def state(self) -> Arrays: ...

    @abstractmethod
    def restore(self, state: Arrays) -> None: ...
