"""The figures of a capacity credit, which its reports are made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ... import __version__
from ...envs.model.scenario import Scenario
from ...fileio.guard import json_mark
from ...policies.interface import Policy
from ...traces.weather import Weather
from ..intervals import ends_of
from ..reports.document import figure
from ..reports.saving import report_marks
from .matching import Curve, Matched, Metric
from .subject import Subject

FORMAT_VERSION = 1
TITLE = "Capacity credit: "
MARKS = report_marks(TITLE, json_mark("of"), "credit.png", "durations.png")
RISKS = {"eens": ("unserved energy", "GWh a year"), "lole": ("hours short", "h a year")}
# Each store's place in its order depends on that store alone, and more power never spends a short
# store sooner. `hybrid` and `general` lack the first, and `grtef` and `exponential` the second.
USUAL_POLICY = "ggddf-level"


class Earned(NamedTuple):
    """The equivalent firm capacity, and the effective load-carrying capability."""

    efc: Matched
    elcc: Matched

    def to_dict(self) -> dict[str, Any]:
        few = self.efc.too_few_events or self.elcc.too_few_events
        return ends_of("efc_gw", self.efc) | ends_of("elcc_gw", self.elcc) | {"too_few_events": few}


class WhenEmpty(NamedTuple):
    """With a store of the same power and next to no energy. None is no match, and not nothing."""

    efc_gw: float | None
    risk: float


class UnderPolicy(NamedTuple):
    policy: Policy
    earned: Earned
    by_duration: dict[float, Earned]
    with_load: Curve
    replaced: Curve
    notes: list[str]
    empty: WhenEmpty | None


@dataclass(frozen=True, eq=False)
class CreditResults:
    """All of a `Credit` that writes no file."""

    metric: Metric
    weather: Weather
    seed: int
    _subject: Subject = field(repr=False)
    _policies: dict[str, UnderPolicy] = field(repr=False)
    # If no policy was named: one that is made to be reliable, and the system's risk under it.
    _rival: tuple[str, float] | None = field(default=None, repr=False)

    @property
    def scenario(self) -> Scenario:
        return self._subject.scenario

    @property
    def policies(self) -> list[str]:
        return list(self._policies)

    def efc(self, policy: str | None = None) -> Matched:
        """The equivalent firm capacity: `.gw`, `.low`, `.high` and `.too_few_events`.

        It is under the named policy, or else the first.
        """
        return self._policies[policy or self.policies[0]].earned.efc

    def elcc(self, policy: str | None = None) -> Matched:
        """The same of the effective load-carrying capability."""
        return self._policies[policy or self.policies[0]].earned.elcc

    def _doubts(self) -> list[str]:
        """Where an empty store earns or loses something, or the default runs the system badly."""
        doubts, (risk, unit) = [], RISKS[self.metric]
        for name, under in self._policies.items():
            if under.empty is None or (gw := under.empty.efc_gw) == 0:
                continue
            earns = "" if gw is None else f"has an EFC of {figure(gw)} GW: it "
            doubts.append(
                f"Under {name}, this credit is not a measure of {self._subject.name} alone. An "
                f"empty store of the same power {earns}takes the {risk} from "
                f"{figure(under.replaced.risk().mean)} to {figure(under.empty.risk)} {unit}, just "
                "by changing how the policy runs the rest. Use a policy that an empty store does "
                f"not change, such as {USUAL_POLICY}."
            )
        own = self._policies[self.policies[0]].with_load.risk().mean
        if self._rival and self._rival[1] < own / 2:
            doubts.append(
                f"The system has {risk} of {figure(own)} {unit} under {USUAL_POLICY}, and only "
                f"{figure(self._rival[1])} under {self._rival[0]}, where the credit may be far "
                f"from this. To compare, add --policy {USUAL_POLICY} --policy {self._rival[0]}."
            )
        return doubts

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. The first policy's credit stands at the top level too."""
        subject, forecast = self._subject, self.scenario.forecast
        risk = "eens_gwh_per_year" if self.metric == "eens" else "lole_hours_per_year"
        policies = {
            name: {
                **under.earned.to_dict(),
                f"{risk}_with": under.with_load.risk().mean,
                f"{risk}_without": under.replaced.risk().mean,
                "empty_store_efc_gw": under.empty and under.empty.efc_gw,
                "durations": [
                    {"hours": h} | each.to_dict() for h, each in under.by_duration.items()
                ],
                "notes": under.notes,
            }
            for name, under in self._policies.items()
        }
        return {
            "format_version": FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "of": subject.name,
            "kind": subject.kind,
            "capacity_gw": subject.capacity_gw,
            "metric": self.metric,
            "policy": self.policies[0],
            **self._policies[self.policies[0]].earned.to_dict(),
            "policies": policies,
            "weather": self.weather.describe(),
            "seed": self.seed,
            "forecast": forecast and str(forecast),
            "warnings": [*self.scenario.data_warnings, *self._doubts()],
        }
