"""A study's page, with the paper's Figures 1 and 2."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter
from scipy import signal

from ...evaluation.comparison import evaluate
from ...evaluation.reports.document import Document, Part, Plot, Table, command_line, figure
from ...evaluation.reports.html import reproduction
from ...evaluation.reports.names import built_in_meaning
from ...evaluation.reports.plots import captioned, in_full, new_figure
from ...evaluation.reports.time_plots import plot_levels, plot_unserved
from ...policies.rules.exponential import Exponential
from ...traces.trace import Trace
from ..report import plot_costs
from ..summary import Result, caveats
from .published import EXAMPLES
from .steps import fleet_from
from .summary import TITLE, StudySummary

_LONGEST_LAG_HOURS = 30 * 24


def study_document(summary: StudySummary, seed: int, effort: float) -> Document:
    options = {"trace": "scenario.toml", "seed": seed, "effort": effort}
    sections: dict[str, list[Part]] = {
        "Overview": _overview(summary),
        "The weather": _weather(summary),
        **{f"Example {k}: {each.title}": _example(summary, k) for k, each in EXAMPLES.items()},
        "Less generation": [
            summary.lower_overcapacity(),
            *(
                f"Example {k}: {caveat}"
                for k in (1, 2)
                for caveat in caveats(summary.steps[f"lower-overcapacity-{k}"])
            ),
        ],
        "Sizing with foresight": [
            "Every other size stays as re-sized. Foresight shows how far a plan that assumes "
            "perfect forecasts falls short; no operator has it.",
            summary.foresight(),
            *caveats(summary.steps["foresight"]),
        ],
        "The learned policy": [
            "Both fleets are sized on weather resampled from the training years, with a "
            "margin. The last column scales each until it just meets the standard on weather "
            "resampled from the other years, so that their costs compare at equal reliability.",
            summary.policies(),
        ],
        "How to reproduce this": reproduction(
            summary.scenario, command_line(["study"], options | {"out": "study"})
        ),
    }
    title = TITLE + summary.scenario.name
    return Document(title, summary.answer(), sections)


def _overview(summary: StudySummary) -> list[Part]:
    sized = {f"{k}: {each.title}": summary.resized[k] for k, each in EXAMPLES.items()}
    sized["2, ACAES cut with foresight"] = summary.steps["foresight"]
    sized |= {f"2, training years, {name}": each for name, each in summary.unseen.items()}
    fleets = {label: each["stores"] for label, each in sized.items() if "stores" in each}
    parts: list[Part] = [
        'The examples and the published figures are from S. Zachary, "Scheduling and '
        "dimensioning of heterogeneous energy stores, with applications to future GB storage "
        'needs". That paper used other data, so its figures can be approached but not matched. '
        "As given means its sizes on this weather. A re-sized fleet fits this weather's worst "
        "drought; fresh weather is resampled from it, and gives the verdicts.",
        "ACAES is advanced compressed air energy storage. The fleets are run by the "
        f"exponential policy, which {built_in_meaning('exponential')}.",
        summary.overview(),
    ]
    if fleets:
        drawn = plot_costs(fleets)
        weather = " on generated weather" if summary.scenario.trace.generated else ""
        drawn.suptitle(f"The cheapest fleets found{weather}", size=11)
        parts.append(_plot("costs", "Where the money goes", drawn))
    return [*parts, *summary.skipped()]


def _weather(summary: StudySummary) -> list[Part]:
    trace, single = summary.scenario.trace, summary.steps["single-store"]
    least = zip(single["efficiencies"], single["capacity_and_initial_gwh"], strict=True)
    parts: list[Part] = [
        _plot("residual", "Histogram and autocorrelation", _plot_residual(trace)),
        Table(
            "The least single store that serves all demand, with no power limits",
            ["efficiency", "capacity\nGWh stored", "initial level\nGWh stored"],
            [[f"{efficiency:g}", *map(figure, sizes)] for efficiency, sizes in least],
        ),
    ]
    if "skipped" not in single:
        drawn = _plot_single_store(single, trace.generated)
        parts.append(_plot("single-store", "Store size against overcapacity", drawn))
    return parts


def _example(summary: StudySummary, number: int) -> list[Part]:
    resized = summary.resized[number]
    kind = "re-sized" if "stores" in resized else "as given"
    rows = resized.get("stores", summary.given[number]["stores"])
    name = f"Example {number}, {kind}"
    scenario = replace(summary.scenario, fleet=fleet_from(rows, number), name=name)
    run = evaluate(scenario, {"exponential": Exponential()}, jobs=1)
    file = f"example-{number}"
    return [
        summary.dimensions(number),
        *caveats(resized),
        summary.operation(number),
        _plot(f"{file}-unserved", "Cumulative unserved energy", plot_unserved(run)),
        _plot(f"{file}-levels", "Store levels, and the worst drought", plot_levels(run)),
    ]


def _plot(file: str, caption: str, drawn: Figure) -> Plot:
    return captioned(caption, drawn, f"figures/{file}.png")


def _plot_residual(trace: Trace) -> Figure:
    drawn, grid = new_figure(1, 2, (10, 3.8))
    histogram, correlation = grid[0]
    shares = np.full(len(trace), 100 / len(trace))
    histogram.hist(trace.values, bins=80, weights=shares)
    histogram.axvline(0, color="k", linewidth=0.8)
    histogram.set(xlabel="Generation minus demand (GW)", ylabel="Share of steps (%)")
    centred = trace.values - trace.values.mean()
    lags = np.arange(min(len(trace), 1 + round(_LONGEST_LAG_HOURS / trace.step_hours)))
    products = signal.fftconvolve(centred, centred[::-1])[len(trace) - 1 + lags]
    correlation.plot(lags * trace.step_hours / 24, products / (products[0] or 1), linewidth=1)
    correlation.set(xlabel="Lag (days)", ylabel="Autocorrelation", xlim=(0, None))
    weather = " of generated weather" if trace.generated else ""
    drawn.suptitle(f"Residual energy{weather}", size=11)
    return drawn


def _plot_single_store(result: Result, generated: bool) -> Figure:
    """`result` is that of `Steps.single_stores`."""
    drawn, grid = new_figure(size=(9, 4.2))
    axes, capacities = grid[0, 0], np.array(result["by_overcapacity"])[..., 0] / 1e3
    for efficiency, curve in zip(result["efficiencies"], capacities.T, strict=True):
        axes.plot(result["overcapacities"], curve, label=f"{efficiency:g}")
    axes.set_yscale("log" if capacities.min() > 0 else "linear")
    if capacities.min() > 0:
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.yaxis.set_major_formatter(in_full)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(xlabel="Overcapacity of generation", ylabel="Capacity (TWh stored)")
    axes.legend(title="round-trip efficiency", frameon=False)
    weather = ", on generated weather" if generated else ""
    drawn.suptitle(f"The least single store with no power limits{weather}", size=11)
    return drawn
