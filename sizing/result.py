"""The figures of a least-cost fleet."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..envs.model.scenario import Scenario
from ..envs.model.stores import DIMENSIONS, Fleet
from ..evaluation.verdicts import Verdict
from ..policies.interface import Policy
from ..policies.trained import TrainedPolicy
from .costs import cost_bn, prices_of, sizes_of
from .validation import Check

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT_VERSION = 1
TITLE = "Least-cost storage: "
COST_KEYS = ("capacity_cost_bn", "output_cost_bn", "input_cost_bn")


@dataclass(frozen=True, eq=False)
class SizingResult:
    """All of a `Sizing` but its files, one of which is made from this."""

    scenario: Scenario
    policy: Policy
    given: Scenario
    settings: dict[str, Any]
    unserved_gwh_per_year: float
    checks: dict[str, Check]
    cost_without_foresight_bn: float | None
    cut_short: bool
    runs_down: bool
    figures: dict[str, Any] = field(default_factory=dict)
    foresight: dict[str, Any] | None = None

    @property
    def annual_cost(self) -> float | None:
        """Capital repaid, upkeep, running costs and lost load. None if no cost is by the year."""
        return self.figures.get("annual_cost")

    @property
    def cost_per_mwh(self) -> float | None:
        """`annual_cost` over the demand, if that is known."""
        return self.figures.get("cost_per_mwh")

    @property
    def cost_bn(self) -> float:
        """The capital cost of the stores alone."""
        return cost_bn(self.scenario.fleet)

    @property
    def stores(self) -> pd.DataFrame:
        """One row for each store built: its sizes and their costs."""
        import pandas as pd

        rows = self._store_rows()
        return pd.DataFrame(rows, columns=None if rows else ["name"]).set_index("name")

    def _store_rows(self) -> list[dict[str, Any]]:
        rows = store_rows(self.scenario.fleet)
        return [a | b for a, b in zip(rows, self.figures.get("stores", rows), strict=True)]

    @property
    def reliability(self) -> pd.DataFrame:
        """One row for each kind of weather that applies.

        `record` is the trace or its split; `calibration` set the margin of an ensemble search;
        `fresh` is resampled from the same years, and `held_out` from those outside the split.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(self._reliability(), "index").drop(
            columns="weather", errors="ignore"
        )

    @property
    def verdict(self) -> Verdict:
        """Whether `policy` meets the standard on weather that played no part in sizing."""
        unseen = {c.verdict for name, c in self.checks.items() if name in ("fresh", "held_out")}
        if "misses" in unseen:
            return "misses"
        return "meets" if "meets" in unseen else "cannot tell"

    def _reliability(self) -> dict[str, dict[str, Any]]:
        standard = self.given.reliability_gwh_per_year or 0.0
        return {name: check.to_dict(standard) for name, check in self.checks.items()}

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data: what `--json` prints."""
        fleet = self.scenario.fleet
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "settings": self.settings,
            "uses_foresight": self.settings["foresight"],
            "reliability_gwh_per_year": self.given.reliability_gwh_per_year,
            "reliability_hours_per_year": self.given.reliability_hours_per_year,
            "emissions_cap_t_per_year": self.given.emissions_cap_t_per_year,
            "cap_price_per_t": self.scenario.cap_price_per_t,
            "has_policy_file": isinstance(self.policy, TrainedPolicy),
            "currency": self.given.currency,
            **{key: value for key, value in self.figures.items() if key != "stores"},
            "foresight": self.foresight,
            "cost_bn": self.cost_bn,
            "cost_without_foresight_bn": self.cost_without_foresight_bn,
            "cut_short": self.cut_short,
            "runs_down": self.runs_down,
            "unserved_gwh_per_year": self.unserved_gwh_per_year,
            "verdict": self.verdict,
            "capacity_basis": fleet.capacity_basis,
            "stores": self._store_rows(),
            "not_built": [name for name in self.given.fleet.names if name not in fleet.names],
            "reliability": self._reliability(),
        }


def store_rows(fleet: Fleet) -> list[dict[str, Any]]:
    costs = (prices_of(fleet) * sizes_of(fleet)).tolist()
    keys = ("name", *DIMENSIONS, "efficiency", "lambda_per_hour")
    return [
        {
            **{key: getattr(store, key) for key in keys},
            **dict(zip(COST_KEYS, own, strict=True)),
            "cost_bn": sum(own),
        }
        for store, own in zip(fleet, costs, strict=True)
    ]
