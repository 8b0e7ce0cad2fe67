"""Results arranged for reading, in a form that both the terminal and the HTML page can show."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..intervals import Estimate

TERMS = (
    "EENS is the expected energy not served: unserved energy in a mean year. LOLE is the "
    "loss-of-load expectation: the hours of that year in which some demand goes unserved."
)
TOO_FEW = "* Too few events to tell how far the truth may lie from this figure."
ONLY_A_RESIDUAL = (
    "This weather is held only as generation less demand, so the sources in it are not listed. "
    "Net demand is demand less their output."
)
ADVICE = "What to run next"
_MOST_NAMED, _MOST_IN_A_MIX = 6, 14


class Table(NamedTuple):
    """Cells as text. The first `names` columns are words; the rest are numbers."""

    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1

    def bare(self) -> Table:
        """With no caption."""
        return self._replace(caption="")


class Plot(NamedTuple):
    """With a `file`, it is saved beside the page as well as in it."""

    caption: str
    png: bytes
    file: str = ""


class Listing(NamedTuple):
    """A command or a file, to be copied as it is."""

    caption: str
    text: str


Part = str | Table | Plot | Listing


class Document(NamedTuple):
    """The answer in a few sentences, of which the first is the headline, and then the evidence.

    `warnings` are those about the data, which stand beside the answer. An empty section is left
    out.
    """

    title: str
    answer: Sequence[str]
    sections: Mapping[str, Sequence[Part]]
    warnings: Sequence[str] = ()

    def plot_files(self) -> list[tuple[str, Plot]]:
        parts = (part for section in self.sections.values() for part in section)
        return [(part.file, part) for part in parts if isinstance(part, Plot) and part.file]


def figure(value: float | None) -> str:
    """Whole numbers when large, and two decimals or three figures when small.

    >>> figure(12345.6), figure(2.5), figure(0.004321), figure(None)
    ('12,346', '2.50', '0.00432', '-')
    """
    if value is None:
        return "-"
    if 0 < abs(value) < 0.1:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 1000 or value == 0 else f"{value:,.2f}"


def three_figures(size: float | None) -> str:
    """
    >>> [three_figures(size) for size in (39789, 142.6, 9, 0.012345, 1e-9, None)]
    ['39,800', '143', '9', '0.0123', '1e-09', '-']
    """
    return "-" if size is None else f"{float(f'{size:.3g}'):,.12g}"


def money(amount: float, currency: str | None = None) -> str:
    """Large amounts have four figures. In a table, the header names the currency.

    >>> money(9.18801e9, "EUR"), money(672.585e6), money(999.99e6), money(1234.5)
    ('9.188 bn EUR', '672.6 m', '1.000 bn', '1,234')
    """
    words, rounded = figure(amount), float(f"{amount:.4g}")
    for size, suffix in ((1e6, "m"), (1e9, "bn")):
        if (share := abs(rounded) / size) >= 1:
            words = f"{rounded / size:,.{max(0, 4 - len(str(int(share))))}f} {suffix}"
    return with_currency(words, currency)


def with_currency(number: str, currency: str | None) -> str:
    return f"{number} {currency}" if currency else number


def money_per(unit: str, currency: str | None) -> str:
    """A unit of money, such as "EUR a year"; or just "a year", if no currency is named."""
    return f"{currency} {unit}" if currency else unit


def table_of_columns(
    caption: str, kind: str, names: Iterable[str], columns: Mapping[str, Sequence[str]]
) -> Table:
    """A row for each of `names`, which are headed `kind`. `columns` are keyed by their headers."""
    return Table(caption, [kind, *columns], list(zip(names, *columns.values(), strict=True)))


def listed(names: Sequence[str]) -> str:
    """The first few, for a sentence.

    >>> listed("abc"), listed("abcdefghi")
    ('a, b and c', 'a, b, c, d, e, f and 3 more')
    """
    more = len(names) - _MOST_NAMED
    shown = [*names[:_MOST_NAMED], f"{more:,} more"] if more > 0 else names
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def interval(estimate: Estimate, show: Callable[[Any], str] = figure) -> str:
    """The ends, starred when they rest on too few events."""
    span = "-" if estimate.low is None else f"{show(estimate.low)} to {show(estimate.high)}"
    return span + ("*" if estimate.too_few_events else " ")


def in_words(
    estimate: Estimate, unit: str = "GWh a year unserved", show: Callable[[Any], str] = figure
) -> str:
    """An estimate and its interval, for a sentence.

    >>> in_words(Estimate(42, 30, 64, 20))
    '42.00 GWh a year unserved (95% interval 30.00 to 64.00)'
    """
    words = f"{show(estimate.mean)} {unit}"
    if estimate.low is None:
        return words
    return f"{words} (95% interval {show(estimate.low)} to {show(estimate.high)})"


def verdict_in_words(verdict: str | None, standard: str, spans: bool | None = None) -> str:
    """The end of a sentence that has given a figure. The `standard` has its unit.

    `spans` is whether the interval that covers the record's own luck holds the standard.
    """
    if verdict is None:
        return "."
    if verdict == "cannot tell":
        doubt = ", and the interval that allows for the record's own luck spans it" if spans else ""
        return (
            f". From this alone, you cannot tell whether it meets the standard of {standard}"
            f"{doubt}."
        )
    doubt = ", though the interval that allows for the record's own luck spans it" if spans else ""
    return f", which {verdict} the standard of {standard}{doubt}."


def mix_parts(caption: str, mix: Mapping[str, Any]) -> list[str | Table]:
    """The table of an `energy_mix`, and what must be said of it."""
    rows = [(f"{row['name']} ({row['kind']})", row["gwh"]) for row in mix["generated"]]
    total, known = sum(gwh for _, gwh in rows), mix["sources_known"]
    if len(rows) > _MOST_IN_A_MIX:
        rows.sort(key=lambda row: -row[1])
        rest = [gwh for _, gwh in rows[_MOST_IN_A_MIX - 1 :]]
        rows[_MOST_IN_A_MIX - 1 :] = [(f"{len(rest):,} others", sum(rest))]
    rows += [("generated in all", total)] * bool(rows)
    rows += [("curtailed", -mix["curtailed"]), ("taken by stores, net", -mix["taken_by_stores"])]
    rows += [("unserved", mix["unserved"]), ("demand" if known else "net demand", mix["demand"])]
    rounding = 1e-10 * max(abs(gwh) for _, gwh in rows)
    rows = [(name, gwh if abs(gwh) > rounding else 0.0) for name, gwh in rows]
    columns = {"GWh a year": [figure(gwh) for _, gwh in rows]}
    if known and total > 0:
        columns["share of\ngeneration"] = [f"{gwh / total:z.1%}" for _, gwh in rows]
    table = table_of_columns(caption, "energy", [name for name, _ in rows], columns)
    return [table] if known else [table, ONLY_A_RESIDUAL]


def command_line(words: Sequence[str], options: Mapping[str, Any]) -> str:
    """A `tideover` command, leaving out the options that are None or False."""
    arguments = ["tideover", *words]
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            arguments.append(flag)
        elif value is not None and value is not False:
            arguments += [flag, str(value)]
    return shlex.join(arguments)
