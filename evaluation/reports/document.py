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
_MOST_NAMED = 6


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

    `warnings` are those about the data, which stand beside the answer.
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


def money(amount: float) -> str:
    """An amount in the scenario's own currency, which is not named.

    >>> money(9.18801e9), money(2.5e6), money(1234.5)
    ('9.188 bn', '2.500 m', '1,234')
    """
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if abs(amount) >= size:
            return f"{amount / size:,.3f} {suffix}"
    return figure(amount)


def table_of_columns(
    caption: str, kind: str, names: Iterable[str], columns: Mapping[str, Sequence[str]]
) -> Table:
    """A row for each of `names`, which are headed `kind`. `columns` are keyed by their headers."""
    return Table(caption, [kind, *columns], list(zip(names, *columns.values(), strict=True)))


def listed(names: Sequence[str]) -> str:
    """The first few, for a sentence."""
    return ", ".join(names if len(names) <= _MOST_NAMED else [*names[:_MOST_NAMED], "..."])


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


def verdict_in_words(verdict: str | None, standard: float | None, spans: bool | None = None) -> str:
    """The end of a sentence that has given a figure.

    `spans` is whether the interval that covers the record's own luck holds the standard.
    """
    if verdict is None:
        return "."
    if verdict == "cannot tell":
        doubt = ", and the interval that allows for the record's own luck spans it" if spans else ""
        return (
            f". From this alone, you cannot tell whether it meets the standard of {standard:g}"
            f"{doubt}."
        )
    doubt = ", though the interval that allows for the record's own luck spans it" if spans else ""
    return f", which {verdict} the standard of {standard:g}{doubt}."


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
