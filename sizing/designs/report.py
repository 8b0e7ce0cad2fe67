"""The designs of a sweep side by side, in words, tables and pictures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...envs.model.scenario import Scenario
from ...evaluation.intervals import Estimate
from ...evaluation.reports.document import (
    ADVICE,
    TERMS,
    TOO_FEW,
    Document,
    Listing,
    Part,
    Table,
    command_line,
    figure,
    interval,
    money,
    money_per,
    table_of_columns,
    three_figures,
)
from ...evaluation.reports.names import built_in_meaning
from ...evaluation.reports.plots import (
    captioned,
    coloured_layers,
    in_full,
    new_figure,
    plain,
    short,
)
from ...evaluation.reports.saving import Printed
from ...evaluation.results import COST, GWH, HOURS
from ..summary import COST_PARTS, SIZES_IN_WORDS, money_unit
from .cells import Row, as_designed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Designs side by side: "
_WORDS = {"scenario", "policy", "trained", "seed"}  # a row's labels, less those that are varied
_ABREAST, _MOST_BARS, _MOST_SIZES = 6, 60, 30
# Designs are compared by the first of these that all of them have.
_COSTS = {"annual_cost": "cost", COST: "operating cost", "capital_cost": "capital cost"}


class Designs:
    """Each row of a sweep is a design, and is known by its number."""

    def __init__(self, labels: Sequence[Row], scenarios: Sequence[Scenario], rows: Sequence[Row]):
        self._scenarios, self._is_sized = scenarios, "design_file" in rows[0]
        pairs = zip(scenarios, rows, strict=True)
        self._rows = [row if self._is_sized else as_designed(each, row) for each, row in pairs]
        self._apart = _what_differs(labels, scenarios)
        self._found = {k: row for k, row in enumerate(self._rows, 1) if GWH in row}
        self._currency, *others = {scenario.currency for scenario in scenarios}
        # Costs in unlike money, or of unlike kinds, are not set against one another.
        self._cost = None if others else next((key for key in _COSTS if self._all_have(key)), None)

    def _all_have(self, key: str) -> bool:
        return bool(self._found) and all(row.get(key) is not None for row in self._found.values())

    @property
    def _cost_unit(self) -> str:
        return (
            self._currency or ""
            if self._cost == "capital_cost"
            else money_per("a year", self._currency)
        )

    def answer(self) -> list[str]:
        found, key = self._found, self._cost or GWH
        lines = [
            f"Design {k} could not be made. {row['why_none']}"
            for k, row in enumerate(self._rows, 1)
            if k not in found
        ]
        if not found:
            return ["No system within the bounds keeps to its limits.", *lines]
        order = sorted(found, key=lambda k: found[k][key])
        show: Callable[[float], str] = money if self._cost else figure
        what, unit = (
            (_COSTS[key], self._cost_unit) if self._cost else ("unserved energy", "GWh a year")
        )
        least, most = (show(found[k][key]) for k in (order[0], order[-1]))
        span = f"is {least}" if least == most else f"runs from {least} to {most}"
        weather = (
            ", on generated weather" if any(s.trace.generated for s in self._scenarios) else ""
        )
        among = f"Over {len(found):,} designs" if len(found) > 1 else "For the one design"
        headline = f"{among}{weather}, the {what} {span} {unit}".strip() + "."
        verdicts = Counter(row.get("verdict") for row in found.values())
        counts = {"meets": "is met by", "misses": "is missed by", "cannot tell": "is in doubt for"}
        if said := [f"{words} {verdicts[k]}" for k, words in counts.items() if verdicts[k]]:
            headline += f" The standard of reliability {', and '.join(said)}."
        if over := sum(row.get("within_cap") is False for row in found.values()):
            headline += f" The cap on emissions is broken by {over}."
        best = "cheapest" if self._cost else "most reliable"
        first = [f"The {best} is design {self._named(order[0])}."] * (least != most)
        passing = [
            k
            for k in order
            if found[k].get("verdict") == "meets" and found[k].get("within_cap") is not False
        ]
        if self._cost and passing and passing[0] != order[0]:
            first.append(
                f"The cheapest that keeps to its limits is design {self._named(passing[0])}."
            )
        if any(row.get("judged_on") == "record" for row in found.values()):
            lines.append("They were not tried on other weather, where they may be less reliable.")
        return [headline, *first, *lines]

    def _named(self, number: int) -> str:
        own = self._apart[number - 1].items()
        return f"{number} ({', '.join(v if k in _WORDS else f'{k} = {v}' for k, v in own)})"

    def _label(self, number: int) -> str:
        return ", ".join(self._apart[number - 1].values())

    def _table(
        self, caption: str, columns: Mapping[str, Callable[[Row], str]], names: int = 1
    ) -> Table:
        """A row for each design that was found. A column with nothing in it is left out."""
        cells = {header: list(map(cell, self._found.values())) for header, cell in columns.items()}
        kept = {header: own for header, own in cells.items() if set(own) - {"-", "-*", "- "}}
        designs = [f"{k}: {self._label(k)}" for k in self._found]
        return table_of_columns(caption, "design", designs, kept)._replace(
            names=names + ("verdict" in kept)
        )

    def tables(self) -> list[Table]:
        def of(key: str, show: Callable[[Any], str] = figure) -> Callable[[Row], str]:
            return lambda row: "-" if row.get(key) is None else show(row[key])

        def ends(key: str) -> Callable[[Row], str]:
            return lambda row: interval(
                Estimate(0, row.get(f"{key}_low"), row.get(f"{key}_high"), row["effective_events"])
            )

        reliability = {"verdict": of("verdict", str), "EENS\nGWh a year": of(GWH)}
        reliability |= {"95% interval\nGWh a year ": ends(GWH), "LOLE\nh a year": of(HOURS)}
        if any(each.reliability_hours_per_year is not None for each in self._scenarios):
            reliability["95% interval\nh a year "] = ends(HOURS)
        reliability["years seen\nin training"] = of(
            "years_seen_in_training", lambda n: f"{n:g}" if n else "-"
        )
        costs = {}
        if self._cost:
            costs[f"{_COSTS[self._cost]}\n{self._cost_unit}".strip()] = of(self._cost, money)
            costs[f"of demand\n{money_per('a MWh', self._currency)}"] = of("cost_per_mwh")
            costs[f"price of the cap\n{money_per('a tonne', self._currency)}"] = of(
                "cap_price_per_t"
            )
        costs["emissions\nt a year"] = of("emissions_t_per_year", lambda t: figure(t) if t else "-")
        costs["cap"] = of("within_cap", lambda within: "within" if within else "over")
        tables = self._table("Costs and emissions", costs), self._table("Reliability", reliability)
        rows = [[str(k), *own.values()] for k, own in enumerate(self._apart, 1)]
        headers = ["design", *(key.replace(".", "\n", 1) for key in self._apart[0])]
        varied = [Table("What is varied", headers, rows, len(headers))]
        varied *= bool(self._apart[0].keys() - _WORDS)
        return [*varied, *(table for table in tables if len(table.headers) > 1)]

    def sizes(self) -> list[Table]:
        """A few designs abreast in each table. Of very many sizes, only those that differ."""
        found = self._found
        keys = [
            *dict.fromkeys(
                k for row in found.values() for k in row if k.partition(":")[0] in SIZES_IN_WORDS
            )
        ]
        caption = "Sizes, by design"
        if len(keys) > _MOST_SIZES:
            keys = [key for key in keys if len({row.get(key) for row in found.values()}) > 1]
            caption = "The sizes that differ, by design"
        tables, numbers = [], list(found)
        for first in range(0, len(numbers) if keys else 0, _ABREAST):
            some = numbers[first : first + _ABREAST]
            rows = [
                [
                    name,
                    SIZES_IN_WORDS[size],
                    *(three_figures(found[k].get(f"{size}:{name}")) for k in some),
                ]
                for size, _, name in (key.partition(":") for key in keys)
            ]
            tables.append(Table(caption, ["name", "size", *map(str, some)], rows, 2))
        return tables

    def notes(self) -> list[str]:
        rows = self._found.values()
        notes = [
            TERMS,
            *[TOO_FEW] * any(r["too_few_events"] and r[f"{GWH}_high"] is not None for r in rows),
        ]
        weathers = dict.fromkeys(row.get("details", {}).get("weather") for row in rows)
        if weather := "; or on ".join(filter(None, weathers)):
            notes.append(f"Reliability is measured on {weather}.")
        if self._is_sized:
            notes.append("Costs and emissions are those on the weather that set the sizes.")
        if not self._cost and any(row.get(key) for row in rows for key in _COSTS):
            notes.append("The costs are not all of one kind or currency, and so are not compared.")
        policies = dict.fromkeys(row.get("sized_under") or row["policy"] for row in rows)
        known = [f"{k} ({words})" for k in policies if (words := built_in_meaning(k))]
        return notes + [f"Policies: {'; '.join(known)}."] * bool(known)

    def advice(self) -> list[str]:
        verdicts = {row.get("verdict") for row in self._found.values()}
        if self._is_sized:
            margin = "For a margin against other weather, give the sweep an ensemble of 2000."
            return [margin] * ("misses" in verdicts)
        settle = "To settle an open verdict, give the sweep an ensemble of 10000 or more."
        return [settle] * ("cannot tell" in verdicts)

    def printed(self) -> Printed:
        sizes = self.sizes() if self._is_sized else []
        return [*self.answer(), *self.tables(), *sizes, "", *self.notes(), *self.advice()]

    def _bars(self, amounts: Callable[[Row], Mapping[str, float]], label: str) -> Figure | None:
        """A bar for each design, if each has its `details`."""
        designs = {k: amounts(row.get("details", {})) for k, row in self._found.items()}
        if not 0 < len(designs) <= _MOST_BARS or not all(
            any(each.values()) for each in designs.values()
        ):
            return None
        names = dict.fromkeys(name for each in designs.values() for name in each)
        layers = {n: np.array([each.get(n, 0.0) for each in designs.values()]) for n in names}
        drawn, grid = new_figure(size=(9, 1.7 + 0.36 * len(designs)))
        axes, ends = grid[0, 0], np.zeros(len(designs))
        for name, widths, colour in coloured_layers(layers):
            bars = axes.barh(range(len(ends)), widths, 0.62, ends, color=colour, label=name)
            ends = ends + widths
        axes.bar_label(bars, [three_figures(end) for end in ends], padding=4)
        axes.set_yticks(range(len(ends)), [f"{k}: {short(self._label(k), 44)}" for k in designs])
        axes.set(xlabel=plain(label), xlim=(0, 1.1 * ends.max()), ylim=(len(ends) - 0.4, -0.6))
        axes.xaxis.set_major_formatter(in_full)
        axes.grid(False, axis="y")
        drawn.legend(loc="outside lower center", ncols=5, frameon=False)
        return drawn

    def _pictures(self) -> dict[str, list[Part]]:
        costs = None
        if self._cost == "annual_cost":
            billions, unit = money_unit(1e-9 * max(r["annual_cost"] for r in self._found.values()))
            costs = self._bars(
                partial(_spent, 1e9 * billions),
                f"Cost ({unit} {self._cost_unit})",
            )
        mixes = [row.get("details", {}).get("mix") for row in self._found.values()]
        mix = None
        if all(each and each["sources_known"] for each in mixes):
            mix = self._bars(_generated, "Generation, before any is curtailed (GWh a year)")
        drawn = {"Costs": ("Where the money goes", costs), "Energy": ("The energy mix", mix)}
        return {k: [captioned(caption, plot)] for k, (caption, plot) in drawn.items() if plot}

    def document(self, file: Path) -> Document:
        repeat: list[Part] = [
            Listing("Command", command_line(["sweep", file.name], {"out": "results"})),
            Listing(file.name, file.read_text(encoding="utf-8-sig", errors="replace")),
        ]
        if self._is_sized:
            caption = "Each design's exact sizes, with a report of its own beside them"
            repeat.insert(0, self._table(caption, {"file": lambda row: row["design_file"]}, 2))
        sections: dict[str, Sequence[Part]] = {
            "The designs": [*self.tables(), *self.notes()],
            "Sizes": self.sizes(),
            **self._pictures(),
            ADVICE: self.advice(),
            "How to reproduce this": repeat,
        }
        names = ", ".join(dict.fromkeys(scenario.name for scenario in self._scenarios))
        warnings = dict.fromkeys(each for s in self._scenarios for each in s.data_warnings)
        return Document(TITLE + names, self.answer(), sections, list(warnings))


def _spent(unit: float, details: Row) -> dict[str, float]:
    parts = COST_PARTS.items()
    return {words: sum(details["costs"][key] for key in keys) / unit for words, keys in parts}


def _generated(details: Row) -> Counter[str]:
    return Counter({row["name"]: row["gwh"] for row in details["mix"]["generated"]})


def _what_differs(labels: Sequence[Row], scenarios: Sequence[Scenario]) -> list[dict[str, str]]:
    """What sets each row apart from the rest, in words."""
    names = {row["scenario"]: each.name for row, each in zip(labels, scenarios, strict=True)}
    if len(set(names.values())) < len(names):  # copies of one file often keep its name
        names = {file: file.removesuffix(".toml") for file in names}
    words = [
        {
            "scenario": names[row["scenario"]],
            **{k: f"{v:,.12g}" for k, v in row.items() if k not in _WORDS},
            "policy": row["policy"] + " (trained)" * row["trained"],
            "seed": f"seed {row['seed']}",
        }
        for row in labels
    ]
    differ = [key for key in words[0] if len({each[key] for each in words}) > 1] or ["scenario"]
    return [{key: each[key] for key in differ} for each in words]
