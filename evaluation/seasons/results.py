"""The figures of an outlook, which its reports are made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import __version__
from ...compute.arrays import Floats, Ints
from ...compute.progress import progress_bar
from ...compute.workers import Workers
from ...envs.model.scenario import Scenario, at_true_costs
from ...fileio.guard import csv_mark, json_mark
from ...policies.interface import Policy, as_run, had_forecast
from ..intervals import (
    Chance,
    Estimate,
    chance_of,
    ends_of,
    mean_interval,
    mean_of_worst,
    source_variance,
    widened,
)
from ..reports.saving import report_marks
from ..simulation.rollouts import UNSEEN_SHARE
from .runs import Runs, run_seasons
from .weather import Seasons

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
TITLE = "Outlook: "
MARKS = report_marks(TITLE, json_mark("date"), "fan.png", "risk.png") | {
    "fan.csv": csv_mark("time"),
    "risk.csv": csv_mark("store", "fraction"),
}
PERCENTILES = (5, 25, 50, 75, 95)
_MOST_STORES_VARIED, _LEVELS_TRIED = 3, np.arange(11) / 10


@dataclass(frozen=True, eq=False)
class OutlookResults:
    """All of an `Outlook` that writes no file."""

    scenario: Scenario
    policy_name: str
    policy: Policy
    start_fractions: dict[str, float]
    now: dict[str, Any] | None
    warnings: tuple[str, ...]
    _weather: Seasons = field(repr=False)
    _runs: Runs = field(repr=False)
    _edges: Ints = field(repr=False)
    _given: tuple[str, ...] = field(repr=False)  # the stores whose levels were stated
    _workers: Workers = field(repr=False)
    _progress: bool = field(repr=False)

    @property
    def seasons(self) -> int:
        return self._weather.streams

    @property
    def real_years(self) -> int:
        """How many recorded years hold these dates. It is 0 for generated weather."""
        return 0 if self.scenario.trace.generated else self._weather.source_years

    @property
    def chance_of_shortfall(self) -> Chance:
        """The share of seasons with any unserved energy: `.chance`, `.low` and `.high`."""
        return self._chance(self._runs)

    @property
    def unserved_gwh(self) -> Estimate:
        """The mean over the seasons, with its 95% interval."""
        return self._mean(self._runs.unserved_gwh)

    @property
    def cost(self) -> Estimate | None:
        """The same of running costs plus lost load at its price; None if that has no price."""
        price = self.scenario.fleet.lost_load_per_gwh
        return None if self._costs is None else self._mean(self._costs, price)

    @property
    def _costs(self) -> Floats | None:
        fleet, runs = at_true_costs(self.scenario), self._runs
        objective: Floats = fleet.prices @ runs.generated_gwh + runs.unserved_gwh
        return objective * fleet.lost_load_per_gwh if fleet.lost_load_per_gwh else None

    def _doubt(self, outcomes: Floats) -> float:
        return source_variance(outcomes, self._runs.uses.T, self._weather.source_years)

    def _chance(self, runs: Runs) -> Chance:
        short = runs.hours_short > 0
        return chance_of(short, self._doubt(short.astype(np.float64)))

    def _mean(self, outcomes: Floats, per_gwh: float = 1.0) -> Estimate:
        """The years may lack a drought, so it allows for one more of them that has one."""
        runs, years = self._runs, self._weather.source_years
        drawdown = float((runs.levels_gwh[0, :, 0] - runs.lowest_gwh.min(axis=1)).sum())
        unseen = UNSEEN_SHARE * drawdown * per_gwh / years if years > 1 else 0.0
        return widened(mean_interval(outcomes, independent=True), self._doubt(outcomes), unseen)

    @cached_property
    def _bands(self) -> Floats:
        """Fractions, as (percentiles, edges and then the lowest, stores)."""
        levels = np.concatenate([self._runs.levels_gwh, self._runs.lowest_gwh[None]])
        if not levels.size:
            return np.zeros((len(PERCENTILES), len(levels), 0))
        bands: Floats = np.percentile(levels, PERCENTILES, axis=-1)
        return (bands / self.scenario.fleet.deliverable_gwh).clip(0, 1)

    @property
    def fan(self) -> pd.DataFrame:
        """Each store's level as a fraction, by time. A column is a store and a percentile."""
        import pandas as pd

        names = self.scenario.fleet.names
        times = pd.Index([self._weather.period.time(k) for k in self._edges.tolist()], name="time")
        columns = pd.MultiIndex.from_product([names, PERCENTILES], names=["store", "percentile"])
        return pd.DataFrame(
            self._bands[:, :-1].transpose(1, 2, 0).reshape(len(times), -1), times, columns
        )

    @cached_property
    def risk_by_level(self) -> pd.DataFrame:
        """The risk from other starting levels, one store at a time. It runs the seasons for each.

        The stores are those whose levels were given, or else the largest: three at most.
        """
        import pandas as pd

        fleet, rows = self.scenario.fleet, []
        by_size = [fleet.names[i] for i in np.argsort(-fleet.deliverable_gwh, kind="stable")]
        varied = [name for name in by_size if name in self._given] or by_size[:1]
        tried = [
            (name, fraction)
            for name in varied[:_MOST_STORES_VARIED]
            for fraction in np.union1d(_LEVELS_TRIED, self.start_fractions[name]).tolist()
        ]
        policy, ends = as_run(self.policy, fleet), self._edges[[0, -1]]
        with progress_bar("Trying other levels", len(tried), self._progress) as advance:
            for name, fraction in tried:
                fractions = list((self.start_fractions | {name: fraction}).values())
                start = fractions * fleet.deliverable_gwh
                runs = run_seasons(
                    fleet, policy, self._weather, start, ends, self._workers, advance
                )
                rows.append([name, fraction, *self._chance(runs)[:3], runs.unserved_gwh.mean()])
        chances = [f"chance_of_shortfall{end}" for end in ("", "_low", "_high")]
        table = pd.DataFrame(rows, columns=["store", "fraction", *chances, "expected_unserved_gwh"])
        return table.set_index(["store", "fraction"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        period, runs, costs = self._weather.period, self._runs, self._costs
        fleet, forecast = self.scenario.fleet, self.scenario.forecast
        stores = {
            name: {
                "start_fraction": self.start_fractions[name],
                "lowest_fraction": _by_percentile(self._bands[:, -1, i]),
                "fan": _by_percentile(self._bands[:, :-1, i]),
            }
            for i, name in enumerate(fleet.names)
        }
        return {
            "format_version": FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "date": period.time(0).isoformat(),
            "until": period.time(period.steps).isoformat(),
            "policy": self.policy_name,
            "forecast": str(forecast) if forecast and had_forecast(self.policy, fleet) else None,
            "seasons": self.seasons,
            "seed": self._weather.seed,
            "real_years": self.real_years,
            "source_years": self._weather.source_years,
            "weather": self._weather.describe(),
            **ends_of("chance_of_shortfall", self.chance_of_shortfall),
            **ends_of("expected_unserved_gwh", self.unserved_gwh),
            "too_few_events": self.unserved_gwh.too_few_events,
            "worst_5_percent_unserved_gwh": mean_of_worst(runs.unserved_gwh, self.seasons),
            "expected_hours_short": float(runs.hours_short.mean()),
            **ends_of("expected_cost", self.cost or (None,) * 3),
            "worst_5_percent_cost": None if costs is None else mean_of_worst(costs, self.seasons),
            "now": self.now,
            "warnings": list(self.warnings),
            "times": [period.time(step).isoformat() for step in self._edges.tolist()],
            "stores": stores,
        }


def _by_percentile(bands: Floats) -> dict[str, Any]:
    return {f"p{percent}": band.tolist() for percent, band in zip(PERCENTILES, bands, strict=True)}
