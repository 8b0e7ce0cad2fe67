"""Each calculation of section 4 of the paper, on any weather. Results are plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...compute.workers import Workers
from ...envs.model.scenario import Scenario, builtin_fleet
from ...envs.model.scenario_file import TERMS
from ...envs.model.stores import DIMENSIONS, Fleet
from ...evaluation.comparison import evaluate
from ...evaluation.verdicts import CHECK_YEARS
from ...fileio.atomic import together
from ...fileio.errors import InputError
from ...policies.trained import TrainedPolicy
from ...traces.ensemble import Ensemble
from ...traces.forecast import Forecast
from ...traces.trace import Trace
from ..feasibility import NoFleetError
from ..least_cost import size
from ..margin import cost_at_standard
from ..offer import cost_bn
from ..outcomes import store_rows
from ..single_store import least_single_store
from ..summary import Result
from .published import EFFICIENCIES, LOWER_OVERCAPACITY

_OVERCAPACITIES = np.arange(20, 61) / 100
_SEARCH_YEARS, _TEST_YEARS = 2000, 30_000
_SEARCH_YEARS_WITH_FORECAST = 500
# This keeps the study's length in check on any weather. Results say if it was reached.
_BOUND_SECONDS = 60


def fleet_from(rows: list[Result], example: int) -> Fleet:
    """The example's technologies, at the sizes in `store_rows`."""
    offered = {store.name: store for store in builtin_fleet(f"paper-{example}")}
    keys = (*DIMENSIONS, "lambda_per_hour")
    return Fleet([replace(offered[row["name"]], **{k: row[k] for k in keys}) for row in rows])


@dataclass(frozen=True)
class Steps:
    """`base` gives the weather and the standard. Sized fleets are saved in `folder`."""

    base: Scenario
    folder: Path
    seed: int
    effort: float
    workers: Workers
    progress: bool

    def example(self, number: int) -> Scenario:
        fleet = builtin_fleet(f"paper-{number}")
        # The paper's costs are of capital, and of stores alone.
        plain: dict[str, Any] = dict.fromkeys(TERMS) | {"cyclic_levels": False, "generation": ()}
        return replace(self.base, fleet=fleet, name=f"Example {number}", **plain)

    @property
    def _running(self) -> dict[str, Any]:
        jobs, cluster = self.workers.jobs, self.workers.cluster
        return {"seed": self.seed, "jobs": jobs, "cluster": cluster, "progress": self.progress}

    def _size(self, scenario: Scenario, file: str, **options: Any) -> Result:
        try:
            sizing = size(scenario, effort=self.effort, **self._running, **options)
        except NoFleetError as error:
            return {"skipped": str(error)}
        with together():
            sizing.scenario.save(self.folder / f"{file}.toml")
            if isinstance(sizing.policy, TrainedPolicy):
                sizing.policy.save(self.folder / f"{file}.safetensors")
        result = sizing.to_dict()
        if sizing.settings["split"]:
            years = math.ceil(_TEST_YEARS * min(self.effort, 1))
            test = Ensemble(scenario.trace, years, split="test", seed=self.seed)
            cost = cost_at_standard(sizing.scenario, sizing.policy, test, self.workers)
            result["cost_at_standard_on_test_bn"] = cost
        return result

    def _run(self, scenario: Scenario, foresight: bool) -> Result:
        limit = _BOUND_SECONDS * self.effort if foresight else None
        found = evaluate(
            scenario, "exponential", foresight=foresight, time_limit=limit, **self._running
        )
        own = found.rollouts["exponential"]
        return {
            "unserved_gwh_per_year": own.unserved_gwh_per_year,
            "power_floor_gwh_per_year": own.power_floor_gwh / own.years,
            "served_gwh_per_year": (own.served_gwh / own.years).tolist(),
            "foresight": found.foresight and found.foresight.to_dict(),
        }

    def as_given_and_resized(self, number: int) -> Result:
        scenario = self.example(number)
        given = {"cost_bn": cost_bn(scenario.fleet), "stores": store_rows(scenario.fleet)}
        sized = self._size(scenario, f"example-{number}")
        if "skipped" not in sized:
            run = self._run(scenario.with_fleet(fleet_from(sized["stores"], number)), True)
            sized |= run
        return {
            "given": given | self._run(scenario, False) | self._judged(scenario),
            "resized": sized,
        }

    def _judged(self, scenario: Scenario) -> Result:
        """The verdict on fresh weather or, if the trace cannot be resampled, on the trace."""
        years = math.ceil(CHECK_YEARS * min(self.effort, 1))
        try:
            Ensemble(scenario.trace, years)
        except InputError:
            return {"verdict": evaluate(scenario, "exponential", jobs=1).verdict("exponential")}
        fresh = evaluate(scenario, "exponential", ensemble=years, **self._running)
        mean = fresh.unserved("exponential").mean
        return {"verdict": fresh.verdict("exponential"), "fresh_gwh_per_year": mean}

    def _with_overcapacity(self, overcapacity: float) -> Scenario:
        assert self.base.recipe is not None
        recipe = self.base.recipe.model_copy(update={"overcapacity": overcapacity})
        return replace(self.base, trace=recipe.build(self.base.folder), recipe=recipe)

    @cached_property
    def _fixed_generation(self) -> Result | None:
        recipe = self.base.recipe
        if recipe and (recipe.generated or any(part.share for part in recipe.generation)):
            return None
        return {
            "skipped": "Overcapacity cannot be varied: the trace must be generated, or built "
            "from demand and generation with shares."
        }

    def with_less_generation(self, number: int) -> Result:
        if self._fixed_generation:
            return self._fixed_generation
        lower, example = self._with_overcapacity(LOWER_OVERCAPACITY), self.example(number)
        scenario = replace(example, trace=lower.trace, recipe=lower.recipe)
        return self._size(scenario, f"example-{number}-lower-overcapacity")

    def single_stores(self) -> Result:
        """Figure 2: stored GWh for each efficiency, here and at each overcapacity."""

        def least(trace: Trace) -> list[list[float]]:
            return [list(least_single_store(trace, efficiency)) for efficiency in EFFICIENCIES]

        result = {"efficiencies": EFFICIENCIES, "capacity_and_initial_gwh": least(self.base.trace)}
        if self._fixed_generation:
            return result | self._fixed_generation
        # The residual is linear in the overcapacity, so two traces give all the others.
        bare, double = (self._with_overcapacity(each).trace for each in (0.0, 1.0))
        extra = double.values - bare.values
        curves = [
            least(Trace(bare.values + each * extra, bare.start, bare.step_hours))
            for each in _OVERCAPACITIES
        ]
        return result | {"overcapacities": _OVERCAPACITIES.tolist(), "by_overcapacity": curves}

    def medium_store_with_foresight(self, resized: Result) -> Result:
        """Example 2 as re-sized, with the medium store's capacity alone left free."""
        if len(resized.get("stores", ())) != 2:
            return {"skipped": "Example 2, as re-sized on this weather, does not have two stores."}
        long, medium = fleet_from(resized["stores"], 2)
        fleet = Fleet([replace(long, fixed=DIMENSIONS), replace(medium, fixed=DIMENSIONS[1:])])
        scenario = self.example(2).with_fleet(fleet)
        return self._size(scenario, "example-2-foresight", foresight=True)

    def for_unseen_weather(self, policy: str, forecast: Forecast | None = None) -> Result:
        """Example 2's stores, sized on the training years' ensemble."""
        try:
            for split in ("train", "test"):
                Ensemble(self.base.trace, 1, split=split)
        except InputError as error:
            return {"skipped": str(error)}
        years = math.ceil(
            (_SEARCH_YEARS_WITH_FORECAST if forecast else _SEARCH_YEARS) * self.effort
        )
        file = f"example-2-{'forecast' if forecast else policy}-ensemble"
        scenario = self.example(2).with_forecast(forecast)
        return self._size(scenario, file, policy=policy, split="train", ensemble=years)
