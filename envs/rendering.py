"""A picture of one state, for `render_mode="rgb_array"`."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .observations import State

_MOST_LABELS = 12


def draw_state(state: State) -> NDArray[np.uint8]:
    """Store levels beside the residual, as a 360 x 640 x 3 image."""
    fleet = state.fleet
    figure = Figure(figsize=(6.4, 3.6), dpi=100)
    # Fixed margins keep the frames of a video still.
    margins = {"left": 0.11, "right": 0.97, "wspace": 0.4, "width_ratios": [3, 1]}
    levels, residual = figure.subplots(1, 2, gridspec_kw=margins)
    figure.suptitle(f"Hour {state.step * state.step_hours:,.0f}")

    places = np.arange(len(fleet))
    levels.bar(places, 100, color="0.92")
    levels.bar(places, 100 * state.levels / fleet.deliverable_gwh, color="tab:blue")
    levels.set(ylim=(0, 100), ylabel="Level (% of capacity)")
    if len(fleet) <= _MOST_LABELS:
        levels.set_xticks(places, fleet.names, parse_math=False)

    output = float(fleet.output_gw.sum())
    colour = "tab:green" if state.residual_gw >= 0 else "tab:red"
    residual.bar(0, state.residual_gw, color=colour)
    residual.axhline(0, color="black", linewidth=0.8)
    residual.axhline(-output, color="tab:red", linestyle="--", linewidth=0.8)
    residual.text(0, -1.05 * output, "total output", ha="center", va="top", size=8)
    residual.set(ylim=(-2 * output, 2 * output), ylabel="Residual (GW)")
    residual.set_xticks([0], [f"{state.residual_gw:+,.1f} GW"])

    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
