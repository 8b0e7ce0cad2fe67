"""A picture of the stores' levels and of their recent flows, for `render_mode="rgb_array"`."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ...compute.arrays import Floats
from ...fileio.text import one_line
from ..compiled.stepping import RATES, SPILLED, UNSERVED
from ..model.observations import State

_MOST_LABELS = 6
# Red is kept for the shortfall, and grey for the spill.
_COLOURS = [f"tab:{name}" for name in ("blue", "orange", "green", "purple", "brown", "cyan")]


def draw_frame(state: State, outcomes: Floats, span: int) -> NDArray[np.uint8]:
    """A 360 x 640 x 3 image. `outcomes` has a row for each of up to `span` latest steps."""
    figure = Figure(figsize=(6.4, 3.6), dpi=100)
    # Fixed margins and scales keep the frames of a video still.
    margins = {"left": 0.1, "right": 0.98, "bottom": 0.2, "top": 0.84, "wspace": 0.32}
    levels, flows = figure.subplots(1, 2, gridspec_kw={**margins, "width_ratios": [1, 3]})
    unserved = outcomes[-1, UNSERVED] if len(outcomes) else 0.0
    title = f"Hour {state.step * state.step_hours:,.0f}"
    if unserved > 0:
        title += f": {unserved:,.3g} GWh unserved"
    figure.text(0.1, 0.93, title, size=12, color="tab:red" if unserved > 0 else "black")
    _draw_levels(levels, state)
    _draw_flows(flows, state, outcomes, span)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]


def _draw_levels(axes: Any, state: State) -> None:
    fleet, places = state.fleet, np.arange(len(state.fleet))
    axes.bar(places, 100, color="0.92")
    axes.bar(places, 100 * state.levels / fleet.deliverable_gwh, color=_COLOURS)
    axes.set(ylim=(0, 100), ylabel="Level (% of capacity)")
    if len(fleet) <= _MOST_LABELS:
        names = [one_line(name)[:12] for name in fleet.names]
        axes.set_xticks(places, names, parse_math=False, rotation=35, ha="right", size=9)
        # An empty store has no bar to show its colour.
        for label, colour in zip(axes.get_xticklabels(), _COLOURS, strict=False):
            label.set_color(colour)


def _draw_flows(axes: Any, state: State, outcomes: Floats, span: int) -> None:
    """What became of each surplus, above zero, and what met each deficit, below."""
    fleet, hours = state.fleet, state.step_hours
    rates = outcomes[:, RATES:]
    drawn = np.where(rates > 0, rates / fleet.efficiency, rates)
    layers = np.column_stack([drawn, outcomes[:, SPILLED] / hours, -outcomes[:, UNSERVED] / hours])
    colours = [*(_COLOURS[i % len(_COLOURS)] for i in range(len(fleet))), "0.8", "tab:red"]
    labels = [*[None] * len(fleet), "spilled", "unserved"]
    edges = np.arange(-len(outcomes), 1) * hours
    above, below = np.zeros((2, len(outcomes)))
    for layer, colour, label in zip(layers.T, colours, labels, strict=True):
        base = np.where(layer > 0, above, below)
        axes.stairs(
            base + layer,
            edges,
            baseline=base if len(base) else 0,
            fill=True,
            color=colour,
            label=label,
        )
        above, below = above + np.maximum(layer, 0), below + np.minimum(layer, 0)
    axes.stairs(above + below, edges, baseline=None, color="black", linewidth=0.8, label="residual")
    axes.axhline(0, color="0.5", linewidth=0.5)
    reach = 1.3 * max(fleet.output_gw.sum(), fleet.input_gw.sum())
    axes.set(xlim=(-span * hours, 0), ylim=(-reach, reach), xlabel="Hours from now")
    axes.set_ylabel("GW out of stores (-) and in (+)")
    axes.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98), frameon=False, fontsize=8)
