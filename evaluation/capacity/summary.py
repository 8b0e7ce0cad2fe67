"""A capacity credit in words and tables, for the terminal and the report alike."""

from typing import Any

from ...envs.model.scenario import as_typed
from ...traces.weather import weather_in_words
from ..reports.document import TOO_FEW, Table, command_line, figure
from ..reports.names import meaning
from ..verdicts import longer_weather, weather_options
from .matching import Matched
from .results import RISKS, CreditResults, Earned

_MOST_YEARS_TO_TRY = 1_000_000
_TERMS = (
    "The equivalent firm capacity (EFC) is the power that never fails, and would be as reliable "
    "in its place. The effective load-carrying capability (ELCC) is the steady demand that can be "
    "added with it, before the system is as unreliable as it was without it."
)


class CreditSummary:
    """`source` is what commands should call the scenario, if not its own file."""

    def __init__(self, found: CreditResults, source: str | None = None) -> None:
        self._found, self._subject, self._policies = found, found._subject, found._policies
        self._source = source or as_typed(found.scenario)
        self._all = [
            matched
            for under in self._policies.values()
            for earned in (under.earned, *under.by_duration.values())
            for matched in earned
        ]

    def answer(self) -> list[str]:
        found, subject = self._found, self._subject
        name, under = next(iter(self._policies.items()))
        (efc, elcc), risk = under.earned, RISKS[found.metric][0]
        how = f"Under {name} ({meaning(name, under.policy)})" if len(found.scenario.fleet) else ""
        if efc.gw is not None:
            first = f"{subject.name} has an equivalent firm capacity of {self._in_words(efc)}"
        elif under.with_load.risk().mean:
            first = f"no firm capacity was found that matches {subject.name} in {risk}"
        else:
            first = (
                f"the system never falls short with {subject.name}, so there are too few "
                "shortfalls to tell what firm capacity it is worth"
            )
        second = "There are too few shortfalls to tell how much more demand it can carry."
        if elcc.gw is not None:
            second = f"The extra demand that it can carry is {self._in_words(elcc)}."
        elif under.replaced.always_short:
            second = (
                "Without it the system is short in every hour, so hours cannot tell how much more "
                "demand it can carry. Use --metric eens."
            )
        basis = (
            f"Reliability is measured as {risk}, on {weather_in_words(found.weather.describe())}."
        )
        headline = f"{how}, {first}." if how else f"In this scenario, {first}."
        return [headline, second, *found._doubts(), basis, *self._way_to_tell()]

    def _in_words(self, matched: Matched) -> str:
        rated = self._subject.capacity_gw
        asides = [f"{self._share(matched)} of its {rated:g} GW"] if rated else []
        if matched.low is not None:
            asides.append(f"95% interval {figure(matched.low)} to {figure(matched.high)} GW")
        return f"{figure(matched.gw)} GW" + f" ({'; '.join(asides)})" * bool(asides)

    def _share(self, matched: Matched) -> str:
        rated = self._subject.capacity_gw
        return "-" if matched.gw is None or not rated else f"{matched.gw / rated:.0%}"

    def _way_to_tell(self) -> list[str]:
        found, weather = self._found, self._found.weather
        if not any(matched.too_few_events for matched in self._all):
            return []
        doubt = "This weather has too few shortfalls, or too few years, to tell the lasting credit."
        options = longer_weather(found.scenario.trace, weather.describe(), found.seed)
        years = 10 * weather.samples * max(weather.record.years, 1)
        if options is None and "outages" in weather.describe() and years <= _MOST_YEARS_TO_TRY:
            options = weather_options(weather.describe()) | {"samples": 10 * weather.samples}
        if options is None:
            return [doubt + " To tell, give a longer trace." * (not weather.describe()["ensemble"])]
        return [doubt, f"To tell, run: {self.command(options)}"]

    def command(self, weather: dict[str, Any]) -> str:
        found, hours = self._found, next(iter(self._policies.values())).by_duration
        words = [word for name in self._policies for word in ("--policy", name)]
        options = {
            "metric": found.metric,
            "durations": ",".join(f"{each:.15g}" for each in hours) or None,
            "forecast": found.scenario.forecast,
            **weather,
            "seed": found.seed or None,
        }
        return command_line(["credit", self._source, "--of", self._subject.name, *words], options)

    def _headers(self) -> list[str]:
        share = ["of its\ncapacity"] * bool(self._subject.capacity_gw)
        return [h for kind in ("EFC", "ELCC") for h in (f"{kind}\nGW", "95% interval\nGW ", *share)]

    def _cells(self, earned: Earned) -> list[str]:
        cells = []
        for each in earned:
            span = "-" if each.low is None else f"{figure(each.low)} to {figure(each.high)}"
            cells += [figure(each.gw), span + ("*" if each.too_few_events else " ")]
            cells += [self._share(each)] * bool(self._subject.capacity_gw)
        return cells

    def credits(self) -> Table:
        rows = [[name, *self._cells(under.earned)] for name, under in self._policies.items()]
        return Table(f"The credit of {self._subject.name}", ["policy", *self._headers()], rows)

    def risks(self) -> Table:
        risk, unit = RISKS[self._found.metric]
        rows = [
            [name, figure(under.with_load.risk().mean), figure(under.replaced.risk().mean)]
            for name, under in self._policies.items()
        ]
        headers = ["policy", f"with it\n{unit}", f"without it\n{unit}"]
        return Table(f"The system's {risk}", headers, rows)

    def durations(self) -> list[Table]:
        """One table, or none if no duration was asked for."""
        rows = [
            [name, f"{hours:g}", *self._cells(earned)]
            for name, under in self._policies.items()
            for hours, earned in under.by_duration.items()
        ]
        headers = ["policy", "duration\nh", *self._headers()]
        return [Table("With the same power, and other amounts of energy", headers, rows)] * bool(
            rows
        )

    def notes(self) -> list[str]:
        found, subject = self._found, self._subject
        notes = [_TERMS, *[TOO_FEW] * any(matched.too_few_events for matched in self._all)]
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
        own = (note for under in self._policies.values() for note in under.notes)
        return [*notes, *dict.fromkeys(own)]
