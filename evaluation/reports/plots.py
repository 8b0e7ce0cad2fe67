"""Figures in the project's style. They use no pyplot state, and need no display.

Matplotlib is slow to load, so it is imported only when a figure is made.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ...envs.model.stores import Fleet
from ...fileio.atomic import PathLike, replacing
from ...fileio.text import one_line
from .document import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_STORES_DRAWN = 6
SHORTFALL = "#c1121f"
COLOURS = "C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9"  # C3 is red, as a shortfall is


def plain(text: str) -> str:
    """A name that Matplotlib will draw as typed: no mathtext, and not hidden from legends."""
    shown = one_line(text).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def short(name: str, longest: int = 28) -> str:
    """As `plain`, with its middle cut out if it would crowd the plot."""
    half = (longest - 3) // 2
    return plain(name if len(name) <= longest else f"{name[:half]}...{name[-half:]}")


def largest_stores(fleet: Fleet) -> tuple[list[int], str]:
    """The stores that a plot has room for, largest first; and a line for its title, if not all."""
    drawn = (-fleet.deliverable_gwh).argsort(kind="stable")[:_MOST_STORES_DRAWN].tolist()
    note = f"\nOnly the {len(drawn)} largest of the {len(fleet):,} stores are drawn"
    return drawn, note if len(drawn) < len(fleet) else ""


def coloured_layers(layers: Mapping[str, Any]) -> list[tuple[str, Any, str]]:
    """Labels, amounts and colours. Past the largest few, they are one layer."""
    present = [name for name in layers if np.any(layers[name])]
    room = len(COLOURS) if len(present) <= len(COLOURS) else len(COLOURS) - 1
    largest = sorted(present, key=lambda name: -np.sum(layers[name]))[:room]
    kept = [name for name in present if name in largest]
    drawn = [(short(n), layers[n], colour) for n, colour in zip(kept, COLOURS, strict=False)]
    if rest := [layers[name] for name in present if name not in kept]:
        drawn.append((f"{len(rest):,} others", sum(rest), "0.45"))
    return drawn


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (9, 4.5), **sharing: Any
) -> tuple[Figure, Any]:
    """A figure and its 2-D array of axes, in the project's style."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in grid.flat:
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def show_dates(axes: Axes) -> None:
    from matplotlib import dates

    ticks = dates.AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    labels = dates.ConciseDateFormatter(ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=ticks, major_formatter=labels)


def in_full(value: float, _: object) -> str:
    """A tick's label, with no power of ten."""
    return f"{value:,.10g}"


def legend_below(figure: Figure, columns: int) -> None:
    """Put a legend below the figure, for all that is labelled on its first axes."""
    key = figure.axes[0].get_legend_handles_labels()
    figure.legend(*key, loc="outside lower center", ncols=columns, frameon=False)


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path) as draft:
        _draw(figure, draft)


def captioned(caption: str, figure: Figure, file: str = "") -> Plot:
    """A figure for a report. It is drawn once, though it may be saved as `file` too."""
    image = io.BytesIO()
    _draw(figure, image)
    return Plot(caption, image.getvalue(), file)


def _draw(figure: Figure, target: Path | BinaryIO) -> None:
    with warnings.catch_warnings():
        # Names in other scripts are drawn as boxes, which is no reason to alarm anyone.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, dpi=130, format=None if isinstance(target, Path) else "png")
