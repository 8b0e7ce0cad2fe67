"""The files that a study writes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from ...evaluation.comparison import evaluate
from ...evaluation.reports.document import Document, Part, Plot, Table, figure
from ...evaluation.reports.html import command_line, reproduction, write_report
from ...evaluation.reports.names import built_in_meaning
from ...evaluation.reports.plots import captioned
from ...evaluation.reports.time_plots import plot_levels, plot_unserved
from ...fileio.atomic import together
from ...fileio.tables import write_csv, write_json
from ...policies.rules.exponential import Exponential
from ..report import plot_costs
from ..summary import caveats
from .folder import TITLE
from .plots import plot_residual, plot_single_store
from .published import EXAMPLES
from .result import Study
from .steps import fleet_from
from .summary import StudySummary


@together()
def save_study(study: Study, folder: Path) -> None:
    write_json(study.to_dict(), folder / "result.json")
    write_csv(study.table, folder / "examples.csv")
    write_report(_Page(study, folder / "figures").document(), folder / "report.html")


class _Page:
    """Lays out the report, and saves each plot in `figures` too."""

    def __init__(self, study: Study, figures: Path) -> None:
        self._study, self._figures, self._summary = study, figures, StudySummary(study)

    def _plot(self, file: str, caption: str, drawn: Figure) -> Plot:
        return captioned(caption, drawn, self._figures / f"{file}.png")

    def document(self) -> Document:
        study, summary = self._study, self._summary
        options = {"trace": "scenario.toml", "seed": study.seed, "effort": study.effort}
        sections: dict[str, list[Part]] = {
            "Overview": self._overview(),
            "The weather": self._weather(),
            **{f"Example {k}: {each.title}": self._example(k) for k, each in EXAMPLES.items()},
            "Less generation": [
                summary.lower_overcapacity(),
                *(
                    f"Example {k}: {caveat}"
                    for k in (1, 2)
                    for caveat in caveats(study.steps[f"lower-overcapacity-{k}"])
                ),
            ],
            "Sizing with foresight": [
                "Every other size stays as re-sized. Foresight shows how far a plan that assumes "
                "perfect forecasts falls short; no operator has it.",
                summary.foresight(),
                *caveats(study.steps["foresight"]),
            ],
            "The learned policy": [
                "Both fleets are sized on weather resampled from the training years, with a "
                "margin. The last column scales each until it just meets the standard on weather "
                "resampled from the other years, so that their costs compare at equal reliability.",
                summary.policies(),
            ],
            "How to reproduce this": reproduction(
                study.scenario, command_line(["study"], options | {"out": "study"})
            ),
        }
        title = TITLE + study.scenario.name
        return Document(title, summary.answer(), dict(sections))

    def _overview(self) -> list[Part]:
        summary = self._summary
        sized = {f"{k}: {each.title}": summary.resized[k] for k, each in EXAMPLES.items()}
        sized["2, ACAES cut with foresight"] = self._study.steps["foresight"]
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
            weather = " on generated weather" * self._study.scenario.trace.generated
            drawn.suptitle(f"The cheapest fleets found{weather}", size=11)
            parts.append(self._plot("costs", "Where the money goes", drawn))
        return [*parts, *summary.skipped()]

    def _weather(self) -> list[Part]:
        trace, single = self._study.scenario.trace, self._study.steps["single-store"]
        least = zip(single["efficiencies"], single["capacity_and_initial_gwh"], strict=True)
        parts: list[Part] = [
            self._plot("residual", "Histogram and autocorrelation", plot_residual(trace)),
            Table(
                "The least single store that serves all demand, with no power limits",
                ["efficiency", "capacity\nGWh stored", "initial level\nGWh stored"],
                [[f"{efficiency:g}", *map(figure, sizes)] for efficiency, sizes in least],
            ),
        ]
        if "skipped" not in single:
            drawn = plot_single_store(single, trace.generated)
            parts.append(self._plot("single-store", "Store size against overcapacity", drawn))
        return parts

    def _example(self, number: int) -> list[Part]:
        summary, resized = self._summary, self._summary.resized[number]
        kind = "re-sized" if "stores" in resized else "as given"
        rows = resized.get("stores", summary.given[number]["stores"])
        name = f"Example {number}, {kind}"
        scenario = replace(self._study.scenario, fleet=fleet_from(rows, number), name=name)
        run = evaluate(scenario, {"exponential": Exponential()}, jobs=1)
        file = f"example-{number}"
        return [
            summary.dimensions(number),
            *caveats(resized),
            summary.operation(number),
            self._plot(f"{file}-unserved", "Cumulative unserved energy", plot_unserved(run)),
            self._plot(f"{file}-levels", "Store levels, and the worst drought", plot_levels(run)),
        ]
