"""The picture of a network. Regions have no coordinates, so their lines lay them out.

Every length is in inches, so that it is known what will overlap.
"""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.sparse.csgraph import shortest_path

from ...compute.arrays import Floats
from ...envs.model.network import Network
from ...traces.trace import HOURS_PER_YEAR
from ..results import EENS, Results
from ..simulation.earnings import MEAN_PRICE
from .document import figure as in_figures
from .document import money_per, three_figures
from .plots import SHORTFALL, new_figure, plain, short
from .time_plots import spelt_out, titled

_BOX, _LABEL = np.array([1.6, 0.8]), np.array([1.0, 0.34])
_AREA_OF_A_REGION, _WIDTHS, _ROUNDS = 7.5, (9.0, 13.0), 200
_APART = 2.0  # boxes, from one centre to the next
_BENDS = np.array([0, *(side * k / 2 for k in range(1, 7) for side in (1, -1))])
_ALONG = np.linspace(0, 1, 41)
_BUSY = LinearSegmentedColormap.from_list("busy", ["0.72", "#e9a23b", "#7b2d8b"])


def _by_distance(network: Network) -> Floats:
    """Places whose distances are nearly the numbers of lines between them: stress majorisation."""
    hops = shortest_path(network.incidence.T @ network.incidence != 0, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    weights = np.divide(1, hops**2, out=np.zeros(hops.shape), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    places = np.random.default_rng(0).normal(size=(8, network.size, 2))  # several tries
    for _ in range(_ROUNDS):
        gaps = places[:, :, None] - places[:, None]
        lengths = np.linalg.norm(gaps, axis=-1) + 1e-9
        places = inverse @ ((weights * hops / lengths)[..., None] * gaps).sum(axis=2)
    best = places[(weights * (lengths - hops) ** 2).sum(axis=(1, 2)).argmin()]
    longest_across: Floats = best @ np.linalg.svd(best)[2].T
    return longest_across


def _laid_out(network: Network) -> tuple[Floats, Floats]:
    """The centre of each region's box, and the size of the whole."""
    area = _AREA_OF_A_REGION * network.size
    width = float(np.clip(area**0.5, *_WIDTHS))
    size, places = np.array([width, area / width + 1]), _by_distance(network)
    places = places if size[0] >= size[1] else places[:, ::-1]
    # The floor keeps a chain nearly straight, where stretching would magnify its least bend.
    spans = np.maximum(np.ptp(places, axis=0), 1.0)
    middle, room = (places.max(axis=0) + places.min(axis=0)) / 2, size / 2 - 0.6 * _BOX
    places = 2 * room * (places - middle) / spans
    for _ in range(_ROUNDS):
        gaps = (places[:, None] - places) / (_APART * _BOX)
        lengths = np.linalg.norm(gaps, 4, axis=-1, keepdims=True) + 1e-9
        pushes = (gaps / lengths * np.maximum(1 - lengths, 0)).sum(axis=1) * _BOX / 2
        places = np.clip(places + pushes, -room, room)
    return places, size


def _covered(points: Floats, centres: Any, size: Floats) -> Any:
    """Whether each point lies in any box of this size."""
    apart = np.abs(points[..., None, :] - np.reshape(centres, (-1, 2)))
    return (apart < size / 2).all(axis=-1).any(axis=-1)


def _paths(network: Network, places: Floats, size: Floats) -> list[Floats]:
    """Points along each line. It bends to miss other regions, and any line between the same two."""
    paths, uses = [], np.zeros((network.size, network.size, len(_BENDS)))
    for ends in network.ends:
        first, second = np.sort(ends)
        way = places[second] - places[first]
        across = np.outer(4 * _ALONG * (1 - _ALONG), way[::-1] * [1, -1] / np.linalg.norm(way))
        tries = places[first] + np.outer(_ALONG, way) + _BENDS[:, None, None] * across
        hidden = _covered(tries, np.delete(places, ends, axis=0), 1.15 * _BOX)
        lost = (hidden | ~_covered(tries, [0, 0], size)).mean(axis=1)
        best = (uses[first, second] + lost + 0.005 * np.abs(_BENDS)).argmin()
        uses[first, second, best] += 1
        paths.append(tries[best] if first == ends[0] else tries[best, ::-1])
    return paths


def _draw_lines(axes: Any, results: Results, places: Floats, size: Floats) -> bool:
    """Returns whether every line had room for its label. The busiest have the first choice."""
    fleet, run = results.scenario.fleet, results.rollouts[results.ranking[0]]
    hours, paths = run.line_hours_at_limit / run.years, _paths(fleet._network, places, size)
    net_gw = (run.line_forward_gwh - run.line_reverse_gwh) / (run.years * HOURS_PER_YEAR)
    # Widths go by rank, since one line may be "unlimited".
    capacities, ranks = np.unique(fleet._network.larger_gw, return_inverse=True)
    labels: list[Floats] = []
    for k in np.argsort(-hours, kind="stable"):
        way, gw = (-1 if net_gw[k] < 0 else 1), round(abs(net_gw[k]), 9)
        path, colour = paths[k][::way], _BUSY(hours[k] / HOURS_PER_YEAR)
        width = 1 + 3 * (1 + ranks[k]) / len(capacities)
        axes.plot(*path.T, "-" if capacities[ranks[k]] else ":", color=colour, lw=width, zorder=1)
        in_view = path[~_covered(path, places, _BOX)]
        if gw and len(in_view) > 1:
            head = {"arrowstyle": "-|>", "mutation_scale": 20, "color": colour, "shrinkB": 0}
            axes.annotate("", in_view[-1], in_view[-2], arrowprops=head | {"shrinkA": 0}, zorder=1)
        is_free = ~(
            _covered(path, places, _BOX + _LABEL + 0.2) | _covered(path, labels, 2 * _LABEL)
        )
        if is_free.any():
            crossed = _covered(path, np.delete(paths, k, axis=0), _LABEL)
            labels.append(path[np.where(is_free, np.abs(_ALONG - 0.5) + crossed, 2).argmin()])
            most = "/".join(dict.fromkeys(map(three_figures, fleet.lines[k]._both_ways_gw[::way])))
            flow = three_figures(float(f"{gw:.2g}"))
            words = f"{flow} of {most} GW\n{three_figures(hours[k])} h full"
            frame = {"facecolor": "white", "edgecolor": colour, "boxstyle": "round,pad=0.2"}
            axes.text(*labels[-1], words, size=8, ha="center", va="center", bbox=frame)
    return len(labels) == len(paths)


def _draw_regions(axes: Any, results: Results, places: Floats) -> None:
    fleet, regions = results.scenario.fleet, results._region_metrics(results.ranking[0])
    worst = max(row[EENS] for row in regions.values()) or 1.0
    unit = plain(money_per("a MWh", results.scenario.currency))
    for (name, row), (x, y) in zip(regions.items(), places, strict=True):
        words = [f"EENS {in_figures(round(row[EENS], 9))} GWh"]
        if row[MEAN_PRICE] is not None:
            words.append(f"{in_figures(row[MEAN_PRICE])} {unit}")
        if stores := [store.name for store in fleet if store.region == name]:
            named = ", ".join(stores)
            fits = len(named) <= 22 or len(stores) == 1
            words.append(short(named, 22) if fits else f"{len(stores):,} stores")
        for face in ("white", (SHORTFALL, 0.4 * row[EENS] / worst)):
            axes.add_patch(Rectangle((x, y) - _BOX / 2, *_BOX, fc=face, ec="0.3", zorder=2))
        axes.text(x, y + 0.27, short(name, 17), size=9.5, weight="bold", ha="center", va="center")
        axes.text(x, y - 0.1, "\n".join(words), size=8.5, ha="center", va="center")


def plot_network(results: Results) -> Figure:
    """Each region and line under the best policy."""
    places, size = _laid_out(results.scenario.fleet._network)
    figure, grid = new_figure(size=(size[0] + 0.1, size[1] + 1.85))
    axes = grid[0, 0]
    axes.set(xlim=size[0] / [-2, 2], ylim=size[1] / [-2, 2], aspect="equal")
    axes.set_axis_off()
    _draw_regions(axes, results, places)
    whole = _draw_lines(axes, results, places, size)
    key = (
        "A line's colour is the hours a year that it is full. Its label gives its mean net flow "
        "along the arrow, and its capacity.\nUnlike capacities are given that way and then back. "
        "A region shows its unserved energy in a year (redder is more),\nany mean price, and its "
        "stores."
    )
    key += "" if whole else " The table has the lines with no label."
    scale = ScalarMappable(Normalize(0, HOURS_PER_YEAR), _BUSY)
    bar = figure.colorbar(scale, ax=axes, location="bottom", shrink=0.4, aspect=30, pad=0.02)
    bar.set_label(key, size=9)
    titled(figure, results, f"Under {spelt_out(results, results.ranking[0])}")
    return figure
