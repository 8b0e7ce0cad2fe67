"""A study in words and tables, with the published figures beside its own."""

from collections import Counter

from ...envs.model.scenario import Scenario
from ...envs.model.stores import DIMENSIONS
from ...evaluation.reports.document import Table, figure, three_figures
from ..outcomes import COST_KEYS
from ..summary import HEADLINES, SIZE_HEADERS, Result, check_verdict, dollars
from .published import EXAMPLES, FORESIGHT_SAVING_BN, LOWER_OVERCAPACITY, MEDIUM_STORE_GWH

TITLE = "Storage needs on the weather of "
_TEST_COST = "cost_at_standard_on_test_bn"


def _on(sized: Result, weather: str) -> str:
    return figure(sized.get("reliability", {}).get(weather, {}).get("unserved_gwh_per_year"))


def _verdict(sized: Result, weather: str = "fresh") -> str:
    check = sized.get("reliability", {}).get(weather)
    if check is None:
        return "cannot tell" if "cost_bn" in sized else "-"
    return check_verdict(check, sized["reliability_gwh_per_year"])


def _published(value: float | None) -> str:
    return "-" if value is None else f"{value:,.6g}"


class StudySummary:
    def __init__(self, scenario: Scenario, steps: dict[str, Result]) -> None:
        self.scenario, self.steps = scenario, steps
        self.given = {k: steps[f"example-{k}"]["given"] for k in EXAMPLES}
        self.resized = {k: steps[f"example-{k}"]["resized"] for k in EXAMPLES}
        self.unseen = {
            name.removeprefix("unseen-"): step
            for name, step in steps.items()
            if name.startswith("unseen-")
        }

    def answer(self) -> list[str]:
        trace, standard = self.scenario.trace, self.scenario.reliability_gwh_per_year
        costs = {k: sized["cost_bn"] for k, sized in self.resized.items() if "cost_bn" in sized}
        weather = (
            f"{trace.years:,.0f} years of {'generated' if trace.generated else 'this'} weather"
        )
        if not costs:
            return [f"No example can meet the standard on {weather}.", self.resized[4]["skipped"]]
        best = min(costs, key=costs.__getitem__)
        built = " and ".join(store["name"] for store in self.resized[best]["stores"])
        given = Counter(each.get("verdict", "cannot tell") for each in self.given.values())
        lines = [
            f"On {weather}, the cheapest fleet found is {built}, at {dollars(costs[best])}. "
            + HEADLINES[self.resized[best].get("verdict")],
            f"The standard is {standard:g} GWh a year unserved. Of the paper's {len(EXAMPLES)} "
            f"fleets as given, the verdict is "
            + " and ".join(f'"{verdict}" for {count}' for verdict, count in given.items())
            + ".",
        ]
        if costs.get(1, 0) > costs[best]:
            lines.append(
                f"Mixing stores saves {dollars(costs[1] - costs[best])} on hydrogen alone."
            )
        foreseen = self.steps["foresight"]
        if "cost_bn" in foreseen:
            before, after = (sized["stores"][1] for sized in (self.resized[2], foreseen))
            lines.append(
                f"Assuming foresight would cut Example 2's medium store by "
                f"{1 - after['capacity_gwh'] / before['capacity_gwh']:.0%}; an operator without it "
                f"would then leave {_on(foreseen, 'record')} GWh a year unserved."
            )
        tested = {name: sized.get(_TEST_COST) for name, sized in self.unseen.items()}
        usual = tested.pop("exponential")
        for name, cost in tested.items():
            if usual and cost:
                told = name.removeprefix("learned").replace(" with ", " with the forecast ")
                lines.append(
                    f"At equal reliability on held-out years, the learned policy's fleet{told} "
                    f"costs {dollars(abs(usual - cost))} {'less' if usual > cost else 'more'} than "
                    "the exponential's."
                )
        return lines

    def overview(self) -> Table:
        rows = [
            [
                f"{k}: {example.title}",
                _published(example.cost_bn),
                figure(self.given[k]["unserved_gwh_per_year"]),
                self.given[k].get("verdict", "-"),
                figure(self.resized[k].get("cost_bn")),
                _on(self.resized[k], "record"),
                _on(self.resized[k], "fresh"),
                _verdict(self.resized[k]),
            ]
            for k, example in EXAMPLES.items()
        ]
        headers = ["example", "published\n$ bn", "as given\nGWh a year", "as given\nverdict"]
        headers += ["re-sized\n$ bn", "re-sized\nGWh a year", "fresh weather\nGWh a year"]
        headers.append("re-sized\nverdict")
        return Table("Cost and unserved energy", headers, rows)

    def dimensions(self, number: int) -> Table:
        """One of Tables 2 to 5."""
        rows = []
        for kind, fleets in [("as given", self.given), ("re-sized", self.resized)]:
            stores = fleets[number].get("stores", [])
            rows += [
                [
                    "" if place else kind,
                    store["name"],
                    *(three_figures(store[key]) for key in DIMENSIONS),
                    *(figure(store[key]) for key in (*COST_KEYS, "cost_bn")),
                ]
                for place, store in enumerate(stores)
            ]
            if stores:
                rows.append(["", "total", *[""] * 6, figure(fleets[number]["cost_bn"])])
        rows.append(["published", "total", *[""] * 6, _published(EXAMPLES[number].cost_bn)])
        costs = [f"{part}\n$ bn" for part in ("capacity", "output", "input", "total")]
        caption = f"Sizes and costs (the paper's Table {EXAMPLES[number].table})"
        return Table(caption, ["fleet", "store", *SIZE_HEADERS, *costs], rows, names=2)

    def operation(self, number: int) -> Table:
        example, fleets = EXAMPLES[number], (self.given[number], self.resized[number])
        bound = fleets[1].get("foresight")
        least = figure(bound and round(bound["upper_gwh_per_year"], 9))
        if bound and not bound["exact"]:
            least = f"{figure(bound['lower_gwh_per_year'])} to {least}"
        rows = [
            [label, "-", *(figure(fleet.get(key)) for fleet in fleets)]
            for label, key in [
                ("unserved, GWh", "unserved_gwh_per_year"),
                ("power floor, GWh", "power_floor_gwh_per_year"),
            ]
        ]
        published = _published(example.foresight_gwh_per_year)
        rows.append(["unserved with foresight, GWh", published, "-", least])
        for place, store in enumerate(fleets[0]["stores"]):
            served = example.served_twh_per_year
            published = _published(served[place] if served else None)
            rows.append([f"served by {store['name']}, TWh", published])
            for fleet in fleets:
                names = [each["name"] for each in fleet.get("stores", [])]
                own = dict(zip(names, fleet.get("served_gwh_per_year", []), strict=True))
                rows[-1].append(figure(own[store["name"]] / 1e3) if store["name"] in own else "-")
        headers = ["each year", "published", "as given", "re-sized"]
        return Table("Operation under the exponential policy", headers, rows)

    def lower_overcapacity(self) -> Table:
        rows = [
            [
                f"{k}: {EXAMPLES[k].title}",
                _published(EXAMPLES[k].cost_at_lower_overcapacity_bn),
                figure(self.steps[f"lower-overcapacity-{k}"].get("cost_bn")),
                _on(self.steps[f"lower-overcapacity-{k}"], "fresh"),
                _verdict(self.steps[f"lower-overcapacity-{k}"]),
            ]
            for k in (1, 2)
        ]
        headers = ["example", "published\n$ bn", "re-sized\n$ bn", "fresh weather\nGWh a year"]
        return Table(f"At {LOWER_OVERCAPACITY:.0%} overcapacity", [*headers, "verdict"], rows)

    def foresight(self) -> Table:
        rows = [["published", *map(figure, (*MEDIUM_STORE_GWH, FORESIGHT_SAVING_BN)), "-"]]
        before, after = self.resized[2], self.steps["foresight"]
        if "cost_bn" in after:
            sizes = [figure(sized["stores"][1]["capacity_gwh"]) for sized in (before, after)]
            saving = figure(before["cost_bn"] - after["cost_bn"])
            rows.append(["here", *sizes, saving, _on(after, "record")])
        headers = ["", "without\nGWh", "with\nGWh", "saving\n$ bn"]
        headers.append("unserved if run without\nGWh a year")
        return Table("Example 2's medium store, without foresight and with it", headers, rows)

    def policies(self) -> Table:
        rows = [
            [
                name,
                figure(sized.get("cost_bn")),
                *(f"{_on(sized, on)} ({_verdict(sized, on)})" for on in ("fresh", "held_out")),
                figure(sized.get(_TEST_COST)),
            ]
            for name, sized in self.unseen.items()
        ]
        headers = [
            "policy",
            "cost\n$ bn",
            "fresh weather\nGWh a year",
            "held-out years\nGWh a year",
        ]
        headers.append("scaled to the standard\non held-out years, $ bn")
        return Table("Example 2's stores, sized for unseen weather", headers, rows)

    def skipped(self) -> list[str]:
        steps = self.steps | {f"example-{k}": sized for k, sized in self.resized.items()}
        return [
            f"Left out ({k}). {step['skipped']}" for k, step in steps.items() if "skipped" in step
        ]
