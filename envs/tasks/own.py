"""A user's own fleet and weather, as the system of a task."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...fileio.errors import InputError
from ...traces.ensemble import Ensemble
from ...traces.splits import complete_years
from ...traces.trace import Trace
from ..interfaces.scenario_data import scenario_data, scenario_from
from ..model.capabilities import require
from ..model.scenario import Scenario

# Two to train on and two to score on, which is the least that can be resampled.
_FEWEST_YEARS = 4
_GENERATED_YEARS = 128


def fingerprint_of(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class OwnSystem:
    """It is plain data, and holds all its weather. So it is the same wherever it is opened."""

    fingerprint: str
    data: Mapping[str, Any] = field(compare=False, repr=False)

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> OwnSystem:
        return cls(fingerprint_of(data), data)

    @classmethod
    def of(cls, scenario: Scenario) -> OwnSystem:
        trace, recipe = scenario.trace, scenario.recipe
        if trace.chain is not None:  # the years that were drawn from it are no part of the task
            require("make_task", scenario, "A task")
            first = trace.chain.residual_gw.ravel()[:1]
            trace = Trace(first, step_hours=trace.step_hours, chain=trace.chain, states=[0])
        elif recipe and recipe.generated and recipe.generated.years < _GENERATED_YEARS:
            trace = scenario.sample_trace(_GENERATED_YEARS)
        else:
            try:
                complete_years(trace, _FEWEST_YEARS, "keep years apart for a task's score")
            except InputError as error:
                raise InputError(
                    f"{error} Or fit Markov weather to it, which never runs out: "
                    "tideover trace fit-chain."
                ) from None
        return cls.from_data(scenario_data(Scenario(scenario.fleet, trace)))

    @cached_property
    def scenario(self) -> Scenario:
        found = scenario_from(self.data)
        chain = found.trace.chain
        return found if chain is None else found.with_trace(Trace.from_chain(chain))

    @cached_property
    def training_years(self) -> Ensemble:
        """What episodes resample, unless the weather is Markov. Scores use the other years."""
        return Ensemble(self.scenario.trace, 1, split="train")
