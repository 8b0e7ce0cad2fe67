"""What `study` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ... import __version__
from ...envs.model.scenario import Scenario
from ...traces.weather import Record
from .published import EXAMPLES
from .steps import Result

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Study:
    """What `study` found. `steps` holds each step's result, or under `skipped` why it has none."""

    scenario: Scenario
    seed: int
    effort: float
    steps: dict[str, Result]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each example: the published cost, and the fleet as given and re-sized."""
        import pandas as pd

        rows = []
        for number, example in EXAMPLES.items():
            row = {"example": number, "title": example.title, "published_cost_bn": example.cost_bn}
            for kind, fleet in self.steps[f"example-{number}"].items():
                keys = ("cost_bn", "unserved_gwh_per_year", "verdict")
                row |= {f"{kind}_{key}": fleet.get(key) for key in keys}
            rows.append(row)
        return pd.DataFrame(rows).set_index("example")

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain data: what `--json` prints."""
        return {
            "format_version": RESULT_FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "weather": Record(self.scenario.trace).describe(),
            "years": self.scenario.trace.years,
            "reliability_gwh_per_year": self.scenario.reliability_gwh_per_year,
            "seed": self.seed,
            "effort": self.effort,
            "published": {f"example-{k}": example._asdict() for k, example in EXAMPLES.items()},
            "steps": self.steps,
        }
