"""A capacity credit: its figures, its words and tables, and its page."""

from __future__ import annotations

import shlex
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ... import __version__
from ...envs.model.scenario import Scenario, as_typed
from ...fileio.atomic import PathLike
from ...fileio.guard import json_mark
from ...fileio.inputs import sources_of
from ...policies.interface import Policy
from ...traces.memory import unlike_in_words
from ...traces.weather import Weather, weather_in_words
from ..intervals import ends_of
from ..reports.document import (
    ADVICE,
    TOO_FEW,
    Document,
    Part,
    Table,
    command_line,
    figure,
    listed,
    three_figures,
)
from ..reports.html import reproduction
from ..reports.names import meanings, policy_in_words
from ..reports.network import metrics_table
from ..reports.plots import captioned, in_full, legend_below, new_figure, short
from ..reports.saving import Files, Printed, report_marks, save_files
from ..verdicts import more_evidence, weather_options
from .learning import REPEATS
from .matching import Curve, Matched, Metric
from .subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
TITLE = "Capacity credit: "
MARKS = report_marks(TITLE, json_mark("of"), "credit.png", "durations.png")
RISKS = {"eens": ("unserved energy", "GWh a year"), "lole": ("hours short", "h a year")}
_KEYS = {"eens": "eens_gwh_per_year", "lole": "lole_hours_per_year"}
# A fair credit needs a policy that ranks each store by its own state alone (unlike `hybrid` and
# `general`), and does not drain a store sooner for having more power (unlike `grtef` and
# `exponential`).
USUAL_POLICY = "ggddf-level"
_TERMS = (
    "The equivalent firm capacity (EFC) is the power that never fails, and would be as reliable "
    "in its place. The effective load-carrying capability (ELCC) is the steady demand that can be "
    "added with it, before the system is as unreliable as it was without it."
)
_KINDS = "Equivalent firm capacity", "Effective load-carrying capability"


class Earned(NamedTuple):
    """The equivalent firm capacity, and the effective load-carrying capability."""

    efc: Matched
    elcc: Matched

    def to_dict(self) -> dict[str, Any]:
        few = self.efc.too_few_events or self.elcc.too_few_events
        return ends_of("efc_gw", self.efc) | ends_of("elcc_gw", self.elcc) | {"too_few_events": few}


class WhenEmpty(NamedTuple):
    """The credit, and the system's risk, with a store of the same power and next to no energy.

    `efc_gw` is None if no firm capacity matches it.
    """

    efc_gw: float | None
    risk: float


class Learning(NamedTuple):
    """How a network went on learning, and the noise that this adds to each credit, either way."""

    weather: str
    efc_noise_gw: float | None
    elcc_noise_gw: float | None
    risk_before: float | None  # of the system, under the network as it was given


class UnderPolicy(NamedTuple):
    """All that was found under one policy."""

    policy: Policy
    earned: Earned
    by_duration: dict[float, Earned]
    with_load: Curve
    replaced: Curve
    notes: list[str]
    empty: WhenEmpty | None
    learning: Learning | None = None


@dataclass(frozen=True, eq=False)
class Credit:
    """What `credit` found. `policies` lists their names, in the order given."""

    metric: Metric
    weather: Weather
    seed: int
    _subject: Subject = field(repr=False)
    _policies: dict[str, UnderPolicy] = field(repr=False)
    # If no policy was named: one that is made to be reliable, and the system's risk under it.
    _rival: tuple[str, float] | None = field(default=None, repr=False)
    _effort: float | None = field(default=None, repr=False)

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
        """The effective load-carrying capability, in the same form as `efc`."""
        return self._policies[policy or self.policies[0]].earned.elcc

    def _doubts(self) -> list[str]:
        """Warnings: of the weather, an empty store with a credit, or a poor default policy."""
        doubts, (risk, unit) = unlike_in_words(self.weather.describe()), RISKS[self.metric]
        for name, under in self._policies.items():
            before, after = under.learning and under.learning.risk_before, under.with_load.risk()
            if before is not None and not before / 1.5 <= after.mean <= 1.5 * before:
                doubts.append(
                    f"As it went on learning, {name} took the system's {risk} from "
                    f"{figure(before)} to {figure(after.mean)} {unit}. So this credit is under "
                    "another way of running the system than the one that was given."
                )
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
        if rival := self._better_policy():
            own = self._policies[self.policies[0]].with_load.risk().mean
            doubts.append(
                f"The system has {risk} of {figure(own)} {unit} under {USUAL_POLICY}, and only "
                f"{figure(rival[1])} under {rival[0]}, where the credit may be far from this."
            )
        return doubts

    @property
    def _where(self) -> str:
        """Where the firm capacity and the added demand stand, as the end of a phrase."""
        regions = [name for name in self._subject.regions if name]
        return f" in {'each of ' * (len(regions) > 1)}{listed(regions)}" if regions else ""

    def _by_region(self, under: UnderPolicy) -> dict[str, dict[str, float]]:
        risk, curves = _KEYS[self.metric], {"with": under.with_load, "without": under.replaced}
        return {
            name: {f"{risk}_{key}": float(curve.by_region[k]) for key, curve in curves.items()}
            for k, name in enumerate(self.scenario.fleet.regions)
        }

    def _better_policy(self) -> tuple[str, float] | None:
        own = self._policies[self.policies[0]].with_load.risk().mean
        return self._rival if self._rival and self._rival[1] < own / 2 else None

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. The first policy's credit stands at the top level too."""
        subject, forecast = self._subject, self.scenario.forecast
        risk, has_regions = _KEYS[self.metric], bool(self.scenario.fleet.regions)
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
                "learning": under.learning and under.learning._asdict(),
                **({"regions": self._by_region(under)} if has_regions else {}),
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
            **({"in_regions": list(subject.regions)} if has_regions else {}),
            "metric": self.metric,
            "policy": self.policies[0],
            **self._policies[self.policies[0]].earned.to_dict(),
            "policies": policies,
            "weather": self.weather.describe(),
            "seed": self.seed,
            "forecast": forecast and str(forecast),
            "warnings": [*self.scenario.data_warnings, *self._doubts()],
        }

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, JSON and plots."""
        save_files(folder, MARKS, _files(self), sources_of(self))

    def _printed(self) -> Printed:
        summary = CreditSummary(self)
        tables = [summary.credits(), *summary.durations(), *summary.risks(whole=False)]
        return [*summary.answer(), *tables, "", *summary.notes(), *summary.advice()]


class CreditSummary:
    """A credit's sentences and tables. Commands call the scenario `source`, if that is given."""

    def __init__(self, found: Credit, source: str | None = None) -> None:
        self._found, self._subject, self._policies = found, found._subject, found._policies
        self._source = source or as_typed(found.scenario)
        self._too_few = any(
            matched.too_few_events
            for under in self._policies.values()
            for earned in (under.earned, *under.by_duration.values())
            for matched in earned
        )

    def answer(self) -> list[str]:
        found, subject = self._found, self._subject
        name, under = next(iter(self._policies.items()))
        (efc, elcc), risk = under.earned, RISKS[found.metric][0]
        where = found._where
        if efc.gw is not None:
            first = f"{subject.name} is worth {self._in_words(efc, ' of firm capacity' + where)}"
        elif under.with_load.risk().mean:
            first = f"no firm capacity{where} was found that matches {subject.name} in {risk}"
        else:
            first = (
                f"the system never falls short with {subject.name}, so there are too few "
                "shortfalls to tell what firm capacity it is worth"
            )
        second = "There are too few shortfalls to tell how much more demand it can carry."
        if elcc.gw is not None:
            second = f"The extra demand that it can carry is {self._in_words(elcc, where)}."
        elif under.replaced.always_short:
            second = (
                "Without it the system is short in every hour, so hours cannot tell how much more "
                "demand it can carry."
            )
        elif where and under.replaced.risk().mean:
            second = f"No demand was found that, added{where}, takes the {risk} back up as far."
        basis = (
            f"Reliability is measured as {risk}, on {weather_in_words(found.weather.describe())}."
        )
        if len(found.scenario.fleet):
            basis = f"The stores are run by {policy_in_words(name, under.policy)}. {basis}"
        headline = f"In this system, {first}."
        if efc.gw is not None and efc.too_few_events:
            headline += " That rests on few shortfalls or few years, and may not hold in others."
        return [headline, second, basis, *found._doubts()]

    def advice(self) -> list[str]:
        """What to run next."""
        found, sentences = self._found, self._way_to_tell()
        if any(under.replaced.always_short for under in self._policies.values()):
            sentences.append("Use --metric eens to tell how much more demand it can carry.")
        under = next(iter(self._policies.values()))
        saved = under.replaced.by_region - under.with_load.by_region
        if saved.max(initial=0) > 0:
            most = found.scenario.fleet.regions[saved.argmax()]
            if most not in self._subject.regions:
                sentences.append(
                    f"It does most for {most}, and the lines limit what power{found._where} can "
                    f"do there. To compare, add {shlex.join(['--region', most])}."
                )
            elif under.earned.efc.gw is None and under.with_load.risk().mean:
                sentences.append(
                    f"It helps other regions too, by more than the lines let power{found._where} "
                    "do. Choose another --region, or none."
                )
        if rival := found._better_policy():
            sentences.append(f"To compare, add --policy {USUAL_POLICY} --policy {rival[0]}.")
        return sentences

    def _in_words(self, matched: Matched, of: str = "") -> str:
        rated = self._subject.capacity_gw
        asides = [f"{self._share(matched)} of its {three_figures(rated)} GW"] if rated else []
        if matched.low is not None:
            asides.append(f"95% interval {_ends(matched)} GW")
        return f"{three_figures(matched.gw)} GW{of}" + (f" ({'; '.join(asides)})" if asides else "")

    def _share(self, matched: Matched) -> str:
        rated = self._subject.capacity_gw
        return "-" if matched.gw is None or not rated else f"{matched.gw / rated:.0%}"

    def _way_to_tell(self) -> list[str]:
        found, weather = self._found, self._found.weather
        if not self._too_few:
            return []
        doubt = "This weather has too few shortfalls, or too few years, to tell the lasting credit."
        options = more_evidence(found.scenario.trace, weather, found.seed, times=10)
        if options is not None:
            return [doubt, f"To tell, run: {self.command(options)}"]
        return [
            doubt if weather.describe()["ensemble"] else f"{doubt} To tell, give a longer trace."
        ]

    def command(self, weather: dict[str, Any]) -> str:
        found, hours = self._found, next(iter(self._policies.values())).by_duration
        words = [word for name in self._policies for word in ("--policy", name)]
        options = {
            "metric": found.metric,
            "region": self._subject.regions[0] if len(self._subject.regions) == 1 else None,
            "durations": ",".join(f"{each:.15g}" for each in hours) or None,
            "forecast": found.scenario.forecast,
            **weather,
            "seed": found.seed or None,
            "effort": found._effort,
        }
        return command_line(["credit", self._source, "--of", self._subject.name, *words], options)

    def _headers(self) -> list[str]:
        share = ["of its\ncapacity"] if self._subject.capacity_gw else []
        return [h for kind in ("EFC", "ELCC") for h in (f"{kind}\nGW", "95% interval\nGW ", *share)]

    def _cells(self, earned: Earned) -> list[str]:
        cells = []
        for each in earned:
            span = "-" if each.low is None else _ends(each)
            cells += [three_figures(each.gw), span + ("*" if each.too_few_events else " ")]
            if self._subject.capacity_gw:
                cells.append(self._share(each))
        return cells

    def credits(self) -> Table:
        rows = [[name, *self._cells(under.earned)] for name, under in self._policies.items()]
        where = self._found._where
        caption = f"The credit of {self._subject.name}" + f", as power{where}" * bool(where)
        return Table(caption, ["policy", *self._headers()], rows)

    def risks(self, whole: bool = True) -> list[Table]:
        """The system's; and any regions', under the first policy."""
        risk, unit = RISKS[self._found.metric]
        rows = [
            [name, figure(under.with_load.risk().mean), figure(under.replaced.risk().mean)]
            for name, under in self._policies.items()
        ]
        headers = ["policy", f"with it\n{unit}", f"without it\n{unit}"]
        tables = [Table(f"The system's {risk}", headers, rows)]
        name, first = next(iter(self._policies.items()))
        if regions := self._found._by_region(first):
            key = _KEYS[self._found.metric]
            shown = {f"{key}_without": (headers[2], figure), f"{key}_with": (headers[1], figure)}
            tables.append(metrics_table("region", regions, shown, f" under {name}", whole))
        return tables

    def durations(self) -> list[Table]:
        """One table, or none if no duration was asked for."""
        rows = [
            [name, f"{hours:g}", *self._cells(earned)]
            for name, under in self._policies.items()
            for hours, earned in under.by_duration.items()
        ]
        headers = ["policy", "duration\nh", *self._headers()]
        table = Table("With the same power, and other amounts of energy", headers, rows)
        return [table] if rows else []

    def notes(self) -> list[str]:
        found, subject = self._found, self._subject
        notes = [_TERMS, TOO_FEW] if self._too_few else [_TERMS]
        if subject.kind == "source":
            output = found.scenario.trace.parts[subject.name]
            notes.append(
                f"{subject.name} gives {figure(output.mean())} GW on average, and "
                f"{figure(output.max())} GW at most."
            )
        if subject.kind == "store" and not found.weather.describe()["ensemble"]:
            fleet = found.scenario.fleet
            if start := float(fleet.initial_levels[fleet.names.index(subject.name)]):
                notes.append(f"{subject.name} starts with {figure(start)} GWh, which counts too.")
        if found.weather.samples > 1:
            notes.append(
                "The samples share their weather, so intervals allow only for the outages."
            )
        for name, under in self._policies.items():
            if how := under.learning:
                notes.append(
                    f"{name} went on learning for each system, from {how.weather}. In {REPEATS} "
                    f"repeats, the noise of that came to {figure(how.efc_noise_gw)} GW either way "
                    f"in the EFC, and {figure(how.elcc_noise_gw)} in the ELCC. Any interval allows "
                    "for it."
                )
        own = (note for under in self._policies.values() for note in under.notes)
        return [*notes, *dict.fromkeys(own)]


def _ends(matched: Matched) -> str:
    return f"{three_figures(matched.low)} to {three_figures(matched.high)}"


def plot_matches(found: Credit) -> Figure:
    """The risk at each power that the search tried, and where it meets the other system's."""
    figure, grid = new_figure(1, 2, (9, 4.8), sharey=True)
    name, (risk, unit), risks = short(found._subject.name), RISKS[found.metric], []
    for k, (policy, under) in enumerate(found._policies.items()):
        curves = under.replaced, under.with_load
        for axes, curve, other, match in zip(
            grid[0], curves, curves[::-1], under.earned, strict=True
        ):
            means, target = [curve.risk(gw).mean for gw in curve.tried], other.risk().mean
            risks += means
            axes.plot(curve.tried, means, ".-", color=f"C{k}", label=short(policy), linewidth=1)
            axes.axhline(target, color=f"C{k}", linestyle="--", linewidth=0.8)
            if match.gw is not None:
                ends = match.low, match.high
                error = [[abs(match.gw - end)] if end is not None else [0] for end in ends]
                axes.errorbar(match.gw, target, xerr=error, fmt="o", color=f"C{k}", capsize=4)
    (firm, load), where = grid[0], f"\n{short(found._where, 60)}" * bool(found._where)
    firm.set(
        xlabel=f"Firm capacity in place of {name} (GW){where}",
        ylabel=f"{risk.capitalize()} ({unit})",
    )
    load.set(xlabel=f"Demand added, with {name} (GW){where}")
    least = min((each for each in risks if each > 0), default=0.0)
    if max(risks) > 20 * least > 0:
        firm.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.4)
    firm.set_ylim(0, 1.3 * max(risks) or 1)
    firm.yaxis.set_major_formatter(in_full)
    firm.plot([], [], "--", color="0.3", linewidth=0.8, label="the risk to match")
    firm.plot([], [], "o", color="0.3", label="the credit, and its 95% interval")
    return _finished(figure, found)


def plot_durations(found: Credit) -> Figure:
    figure, grid = new_figure(1, 2, (9, 4.8), sharex=True, sharey=True)
    subject = found._subject
    for k, (policy, under) in enumerate(found._policies.items()):
        hours = sorted(points := {subject.hours: under.earned} | under.by_duration)
        for side, axes in enumerate(grid[0]):
            gw, low, high = np.array([points[h][side][:3] for h in hours], np.float64).T
            axes.plot(hours, gw, "o-", color=f"C{k}", label=short(policy), markersize=4)
            axes.fill_between(hours, low, high, color=f"C{k}", alpha=0.2, linewidth=0)
    in_view = subject.most_gw < 20 * grid[0, 0].get_ylim()[1]  # or it would flatten the rest
    for axes in grid[0]:
        if in_view:
            axes.axhline(
                subject.most_gw, color="0.3", linestyle="--", linewidth=0.8, label="its output"
            )
        axes.set(xscale="log", xlabel=f"Hours that {short(subject.name)} can run flat out")
        axes.set_xticks(list(under.by_duration), [f"{h:g}" for h in under.by_duration])
        axes.set_xticks([], minor=True)
    grid[0, 0].set(ylabel="Credit (GW)", ylim=(min(0, grid[0, 0].get_ylim()[0]), None))
    grid[0, 0].fill_between([], [], color="0.85", label="95% interval")
    return _finished(figure, found)


def _finished(figure: Figure, found: Credit) -> Figure:
    for axes, kind in zip(figure.axes, _KINDS, strict=True):
        axes.set_title(kind, size=10)
    legend_below(figure, 4)
    weather = weather_in_words(found.weather.describe())
    figure.suptitle(f"{short(found.scenario.name, 50)}: {weather}", size=11, wrap=True)
    return figure


def _files(found: Credit) -> Files:
    yield "result.json", found.to_dict()
    summary = CreditSummary(found, "scenario.toml")
    matches = captioned("Where the risks match", plot_matches(found), "credit.png")
    policies = meanings({name: under.policy for name, under in found._policies.items()})
    sections: dict[str, list[Part]] = {
        "Credit": [summary.credits(), *summary.notes(), matches, *summary.risks(), policies]
    }
    if tables := summary.durations():
        plot = captioned("Credit against duration", plot_durations(found), "durations.png")
        sections["Duration"] = [plot, *tables]
    command = summary.command(weather_options(found.weather.describe()))
    sections[ADVICE] = [*summary.advice()]
    sections["How to reproduce this"] = reproduction(found.scenario, command)
    scenario = found.scenario
    title = f"{TITLE}{found._subject.name} in {scenario.name}"
    yield "report.html", Document(title, summary.answer(), sections, scenario.data_warnings)
