"""What `size` returns, and the files it writes."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..envs.model.scenario import Scenario, side_files
from ..evaluation.reports.saving import Marks, Printed, check_files, save_files
from ..evaluation.verdicts import Verdict
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError
from ..fileio.guard import NO_MARK, SCENARIO_MARK, has_mark, json_mark, report_mark, tensor_mark
from ..fileio.inputs import sources_of
from ..policies.interface import Policy
from ..policies.trained import TrainedPolicy
from . import summary
from .margin import Design
from .offer import cost_bn
from .outcomes import Check, store_rows

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT_VERSION = 1
_WITH_POLICY_FILE = rb'"settings": \{\s*"policy": "(learned|general)"|"has_policy_file": true'


@dataclass(frozen=True, eq=False)
class Sizing:
    """A least-cost fleet, and how reliable it is.

    Attributes:
        scenario: the given one, with the stores that are worth building at their new sizes.
        policy: what runs them. With foresight, it is the policy that would have to.
        given: the scenario as it was.
        settings: the other arguments of `size` that bear on the result.
        unserved_gwh_per_year: on the weather that the standard was met on.
        checks: `policy` on each kind of weather; see `reliability`.
        cost_without_foresight_bn: if the fleet was sized with foresight, the cost without it.
        cut_short: whether a limit ended the search with foresight.
        runs_down: whether the fleet takes in too little to last beyond the trace.
        figures: the parts of the cost, curtailment, emissions, each source, generator and line,
            the `earnings` beside the costs, and the `candidates` that were judged.
        foresight: with foresight, the `lower_cost` that no system can beat, the `gap` to it, and
            the cost and sizes without foresight.
    """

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

    def _printed(self) -> Printed:
        return summary.printed(self.to_dict())

    def save(self, path: PathLike) -> list[Path]:
        """Write the scenario to `path`, a `.toml` file, and return all the files written.

        Beside it go a report (`.html`), the result (`.json`) and a learned policy
        (`.safetensors`).
        """
        from .report import sizing_document

        target, result = Path(path), self.to_dict()
        marks = checked_marks(target, self.given, result["has_policy_file"])
        page = sizing_document(result, self.given, Design(self.scenario, self.policy), target)
        files: dict[Path, Any] = {
            target: self.scenario,
            target.with_suffix(".json"): result,
            target.with_suffix(".html"): page,
        }
        if result["has_policy_file"]:
            files[target.with_suffix(".safetensors")] = self.policy
        named = [(str(file), content) for file, content in files.items()]
        save_files("", marks, named, sources_of(self.given))
        return list(files)


def checked_marks(target: Path, given: Scenario, has_policy_file: bool) -> Marks:
    """Raise unless a sizing of the `given` scenario can be saved as `target` with nothing lost."""
    if target.suffix.lower() != ".toml":
        raise InputError(f"Sizing writes a scenario, so {target} must end in .toml.")
    result = target.with_suffix(".json")
    files = {
        target: SCENARIO_MARK,
        result: json_mark("settings"),
        target.with_suffix(".html"): report_mark(summary.TITLE),
    }
    if has_policy_file:
        # A policy file is replaced only if it came from the sizing that is being replaced.
        is_ours = has_mark(result, _WITH_POLICY_FILE)
        files[target.with_suffix(".safetensors")] = tensor_mark("policy") if is_ours else NO_MARK
    marks = {str(file): mark for file, mark in (files | side_files(given, target)).items()}
    check_files("", marks, sources_of(given))
    return marks
