"""What every training method is given, and what it must provide."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from ..compute.arrays import Floats
from ..compute.draws import check_seed
from ..compute.progress import Advance
from ..compute.workers import SERIAL, Workers
from ..envs.model.capabilities import require
from ..envs.model.observations import FEATURES
from ..envs.model.scenario import Scenario, ScenarioLike, load_scenario, note_cap_price
from ..envs.model.stores import Fleet
from ..envs.tasks.catalogue import Task
from ..envs.vector import StorageDispatchVectorEnv
from ..evaluation.simulation.rollouts import objective_per_year
from ..fileio.errors import InputError, check_choice, check_effort
from ..fileio.tensor_files import Arrays
from ..policies.interface import Policy
from ..traces.ensemble import Ensemble, choose_weather
from ..traces.forecast import Forecaster
from ..traces.memory import BLOCK_DAYS, split_advice, unlike_in_words
from ..traces.splits import Split
from ..traces.weather import Record, Weather
from .settings import Settings
from .weather import with_blends

Inputs = Literal["levels", "calendar", "weather"]
SomeSettings = TypeVar("SomeSettings", bound=Settings)

_EPISODE_YEARS = 400
BRIEF_VALIDATION_YEARS = 16
# Keeps generated training weather apart from the small seeds that people score on.
_GENERATED_SEED_OFFSET = 1_000_000


@dataclass(frozen=True, eq=False)
class TrainingConfig:
    """A fleet, its training years and a budget. All training weather is made from those years."""

    scenario: Scenario
    split: Split
    seed: int
    effort: float
    inputs: Inputs
    workers: Workers
    changed_settings: tuple[Settings, ...] = ()
    validation_years: int = 6400
    block_days: int | None = None
    for_task: bool = False  # which is scored in the usual blocks, whatever its record

    def settings(self, kind: type[SomeSettings]) -> SomeSettings:
        return next((each for each in self.changed_settings if isinstance(each, kind)), kind())

    @property
    def fleet(self) -> Fleet:
        return self.scenario.fleet

    @cached_property
    def record(self) -> Record:
        """The training years. An ensemble checks that there are enough to resample."""
        return self._resampled.record

    @cached_property
    def _resampled(self) -> Weather:
        return choose_weather(self.scenario.trace, self.split, 1, 0, self.block_days)

    @cached_property
    def blocks(self) -> int:
        """In days: as stated, or as the training years call for. Tasks keep the usual ones."""
        days: int = self._resampled.describe()["ensemble"]["block_days"]
        return BLOCK_DAYS if self.for_task and self.block_days is None else days

    def cautions(self) -> list[str]:
        """What whoever trains should be told of this weather."""
        said = unlike_in_words(self._resampled.describe())
        return [] if self.for_task else said + split_advice(self.scenario.trace, self.record.split)

    def _source(self, years: int, rng: np.random.Generator, workers: Workers) -> dict[str, Any]:
        """The trace, split and blocks that so many years are drawn from."""
        trace = self.scenario.trace
        if trace.chain is not None:
            return {"trace": trace, "split": self.split}
        if self.block_days is not None:
            return {"trace": trace, "split": self.split, "block_days": self.block_days}
        blends = with_blends(self.record, years, rng, workers, in_order=self.blocks > BLOCK_DAYS)
        return {"trace": blends, "block_days": self.blocks}

    def scaled(self, amount: float, least: int = 1) -> int:
        return max(least, round(amount * self.effort))

    def rng(self, purpose: str, *counters: int) -> np.random.Generator:
        """Draws that depend on nothing done earlier, so that a resumed run repeats them."""
        return np.random.default_rng([self.seed, *purpose.encode(), *counters])

    def fresh_weather(
        self, years: int, streams: int, rng: np.random.Generator, alone: bool = False, **shape: Any
    ) -> Ensemble:
        """Years resampled from the training years and from new blends of them, or from a chain.

        `alone` keeps to the caller's thread, for when the other cores are at work. Any `shape`
        is for the `Ensemble`.
        """
        seed = int(rng.integers(2**62))
        source = self._source(years, rng, SERIAL if alone else self.workers)
        weather = Ensemble(years=years, seed=seed, streams=streams, **source, **shape)
        return self._forecaster.given_to(weather) if self._forecaster else weather

    @cached_property
    def _forecaster(self) -> Forecaster | None:
        forecast = self.scenario.forecast
        return Forecaster(forecast, self.record.step_hours, self.record) if forecast else None

    def episodes(self, count: int, hours: float) -> StorageDispatchVectorEnv:
        """Environments on the same kind of weather."""
        rng = self.rng("episodes")
        years = min(self.scaled(_EPISODE_YEARS, 10), 10 * _EPISODE_YEARS)
        scenario, source = self.scenario.with_forecast("none"), {}
        if scenario.trace.chain is None:
            source = self._source(years, rng, self.workers)
            scenario = scenario.with_trace(source.pop("trace"))
        return StorageDispatchVectorEnv(
            count,
            scenario,
            ensemble=years,
            ensemble_seed=int(rng.integers(2**62)),
            episode_hours=hours,
            autoreset_mode="Disabled",
            **source,
        )

    @cached_property
    def validation(self) -> Ensemble:
        if self.validation_years <= BRIEF_VALIDATION_YEARS:
            years = BRIEF_VALIDATION_YEARS
            return self.fresh_weather(years, years, self.rng("validation"), warm_up_years=1)
        years = min(self.scaled(self.validation_years, 64), 4 * self.validation_years)
        return self.fresh_weather(years, 32, self.rng("validation"))

    def score(self, policy: Policy) -> float:
        """Unserved GWh a year on the validation weather, plus running costs in the same unit.

        With no `validation_years`, it is NaN.
        """
        if not self.validation_years:
            return math.nan
        return float(objective_per_year(self.fleet, policy, self.validation, self.workers)[0])

    @property
    def input_mask(self) -> Floats:
        """1 for each feature that the network may use."""
        calendar, weather = self.inputs != "levels", self.inputs == "weather"
        used = [calendar if feature.source == "calendar" else weather for feature in FEATURES]
        return np.array([True] * len(self.fleet) + used, np.float64)


def new_config(
    scenario: ScenarioLike,
    split: Split,
    generate: int | None,
    seed: int,
    effort: float,
    inputs: Inputs,
    jobs: int | None,
    block_days: int | None = None,
    source: ScenarioLike | Task | None = None,
) -> TrainingConfig:
    """`source` is what the scenario was given as, if that may have been a task."""
    check_choice("inputs", inputs, ["levels", "calendar", "weather"])
    check_effort(effort)
    seed, workers, loaded = check_seed(seed), Workers(jobs), load_scenario(scenario)
    note_cap_price(loaded)
    if generate is not None:
        if loaded.recipe is None or loaded.recipe.generated is None:
            raise InputError("generate needs a scenario with [trace.generated]. Use a split.")
        if split is not None:
            raise InputError("Give split or generate, not both: generated years are all new.")
        weather_seed = (_GENERATED_SEED_OFFSET + seed) % 2**63
        loaded, split = replace(loaded, trace=loaded.sample_trace(generate, weather_seed)), "all"
    if split is not None and not isinstance(split, str):
        split = list(split)
    split = "train" if split is None else split
    config = TrainingConfig(loaded, split, seed, effort, inputs, workers)
    return replace(config, block_days=block_days, for_task=isinstance(source, Task))


def check_learnable(learner: str, scenario: Scenario, subject: str | None = None) -> None:
    """Refuse a system that it cannot learn for. The arguments are as for `require`."""
    if not len(scenario.fleet):
        raise InputError("With no store there is nothing to learn. Evaluate the scenario as it is.")
    require(learner, scenario, subject)


class Stage(ABC):
    """Improves a policy in rounds. A round depends only on its number and the saved state."""

    name: str
    rounds: int
    # Values improve with every round, more surely than validation can show, so the last is kept.
    # They are also worth learning for a lone store, which has no choice to make.
    learns_values = False

    @abstractmethod
    def run_round(self, number: int, advance: Advance) -> Policy:
        """Do one round, telling `advance` of 1 in all, and return the policy so far."""

    def steps_in(self, rounds: int) -> int | None:
        """How many steps of the simulator it learns from in so many rounds, if it knows."""
        return None

    @abstractmethod
    def state(self) -> Arrays: ...

    @abstractmethod
    def restore(self, state: Arrays) -> None: ...
