"""The runs of the learning benchmark: what each trains, what it is scored on, and its files."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from real_data import real_scenario

from tideover.evaluation import foresight_bound, rollout
from tideover.fileio.atomic import replacing
from tideover.policies import TrainedPolicy
from tideover.traces import Ensemble, Record, Trace
from tideover.training import train

OTHER = {"train": "test", "test": "train"}
TWO, THREE = "gb2050-real", "paper-4-real"


class Scale(NamedTuple):
    """Three numbers of scoring years, each a multiple of the first, and the effort of training."""

    few: int = 2_000
    many: int = 20_000
    most: int = 200_000
    effort: float = 1
    quick: bool = False


class Row(NamedTuple):
    scenario: str
    method: str
    inputs: str = "weather"
    effort: int = 1
    seeds: int = 5

    @property
    def label(self) -> str:
        inputs = f", {self.inputs}" * (self.inputs != "weather")
        return self.method + inputs + f", effort {self.effort}" * (self.effort != 1)

    @property
    def tuning(self) -> "Row":
        return Row(self.scenario, "exponential")


TUNED, EVOLVED, LONGER = Row(TWO, "exponential"), Row(TWO, "evolve"), Row(TWO, "evolve", effort=8)
PLAN = [
    TUNED,
    EVOLVED,
    LONGER,
    Row(TWO, "value"),
    Row(TWO, "ppo", seeds=3),
    Row(TWO, "sac", seeds=3),
    Row(TWO, "evolve", "levels"),
    Row(TWO, "evolve", "calendar"),
    Row(THREE, "exponential"),
    Row(THREE, "evolve"),
]


def key(split: str, years: int | None) -> str:
    """Names a split's real years, or this many resampled from them."""
    return f"{split} {years or 'real'}"


def weather(trace: Trace, split: str, years: int | None) -> Ensemble | Record:
    return Ensemble(trace, years, split=split) if years else Record(trace, split)


def save(file: Path, **arrays: np.ndarray | float) -> None:
    with replacing(file) as draft:
        np.savez_compressed(draft, **arrays)


@dataclass(frozen=True)
class Run:
    out: Path
    scale: Scale
    row: Row
    fold: str
    seed: int

    def file(self, suffix: str = ".npz") -> Path:
        return self.out / ("-".join(map(str, [*self.row[:4], self.fold, self.seed])) + suffix)

    def _weathers(self) -> list[tuple[str, int | None]]:
        few, many, most, *_ = self.scale
        held_out = [(OTHER[self.fold], years) for years in (None, few, many)]
        if self.row in (TUNED, EVOLVED, LONGER):
            held_out.append((OTHER[self.fold], most))
        return held_out + [(self.fold, most)] * (self.row == EVOLVED)

    @property
    def tuning(self) -> "Run":
        """The tuning that `train` would do first, done once for all methods."""
        return replace(self, row=self.row.tuning)

    def complete(self) -> None:
        """Train and score, after `tuning` is complete."""
        if self.file().exists():
            return
        (name, method, inputs, effort, _), start = self.row, None
        if method != "exponential":
            start = TrainedPolicy.load(self.tuning.file(".safetensors"))
        scenario, effort = real_scenario(name, self.scale.quick), effort * self.scale.effort
        began = time.process_time()
        settings = {"split": self.fold, "seed": self.seed, "inputs": inputs, "effort": effort}
        policy = train(scenario, method, start=start, jobs=1, **settings)
        seconds = time.process_time() - began
        policy.save(self.file(".safetensors"))
        yearly = {
            key(*each): rollout(
                scenario, policy, weather(scenario.trace, *each)
            ).yearly_unserved_gwh
            for each in self._weathers()
        }
        save(self.file(), seconds=seconds, **yearly)
        means = ", ".join(f"{label}: {values.mean():.2f}" for label, values in yearly.items())
        print(f"{self.file('').name}: {seconds:.0f} s; {means}", flush=True)


@dataclass(frozen=True)
class Foresight:
    """The least unserved energy on the years that a fold is scored on."""

    out: Path
    scale: Scale
    scenario: str
    fold: str

    @property
    def years(self) -> int:
        """Three stores take about twenty times as long to solve."""
        return self.scale.many if self.scenario == TWO else self.scale.few

    def file(self) -> Path:
        return self.out / f"{self.scenario}-foresight-{self.fold}.npz"

    def complete(self) -> None:
        if not self.file().exists():
            settings = {"split": OTHER[self.fold], "ensemble": self.years}
            bound = foresight_bound(
                real_scenario(self.scenario, self.scale.quick), jobs=1, **settings
            )
            save(self.file(), gwh_per_year=bound.lower_gwh / bound.years)
