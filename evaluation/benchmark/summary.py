"""A benchmark's plain data as tables and sentences, for the terminal and the report."""

from typing import Any, NamedTuple

from ..reports.document import Table, figure, money
from ..reports.saving import Printed

SCALE = (
    "A score of 0 matches the better of two fixed rules, GGDDF (greatest discharge duration first) "
    "and GRTEF (greatest round-trip efficiency first). With running costs, stores first is a "
    "third rule, and a score measures cost. A score of 1 matches the optimum, or the best "
    "known policy where there is none. For several seeds, figures are interquartile means. "
    "All the weather of Tideover's own tasks is generated."
)


class Row(NamedTuple):
    name: str
    own: bool  # scored in this run, and not shipped
    result: dict[str, Any]


def ranked(task: dict[str, Any]) -> list[Row]:
    rows = [Row(name, True, result) for name, result in task["policies"].items()]
    rows += [Row(name, False, result) for name, result in task["references"].items()]
    return sorted(rows, key=lambda row: -round(row.result["score"], 4))


def _weather(result: dict[str, Any]) -> str:
    """Any way in which a result is not on the whole of the scoring weather."""
    effort, validation = result.get("effort", 1), result.get("weather") == "validation"
    return ", validation" * bool(validation) + (f", effort {effort:.2g}" if effort < 1 else "")


def ranking(name: str, task: dict[str, Any]) -> Table:
    headers = ["policy", "from", "score", "95% interval", "unserved\nGWh a year", "seeds", "steps"]
    rows = [
        [
            policy,
            f"this run{_weather(result)}" if own else "reference",
            f"{result['score']:z.2f}",
            f"{result['low']:z.2f} to {result['high']:z.2f}",
            figure(result["unserved_gwh_per_year"]),
            str(len(result["by_seed"])),
            f"{result['steps'] / 1e6:g}M" if result.get("steps") else "-",
        ]
        for policy, own, result in ranked(task)
    ]
    costs = [row.result.get("operating_cost_per_year") for row in ranked(task)]
    if costs and None not in costs:
        headers.insert(4, "operating cost\na year")
        for row, cost in zip(rows, costs, strict=True):
            row.insert(4, money(cost or 0.0))
    return Table(name, headers, rows, names=2)


def bound_in_words(task: dict[str, Any]) -> str:
    bound = task["bound"]
    if bound["kind"] == "none" and task["best"] != "general":
        return (
            f"No optimum is known. A score of 1 is that of a {task['best']} policy, trained for it."
        )
    if bound["kind"] == "none":
        return "No optimum is known. Unserved energy is the mean over the scoring fleets."
    if bound["kind"] == "foresight":
        return (
            f"No optimum is known. With perfect foresight, {figure(bound['lower'])} GWh a year "
            "would still go unserved."
        )
    if "lower_cost" in bound:
        return (
            "In the long run, the least that any policy without foresight costs is from "
            f"{money(bound['lower_cost'])} to {money(bound['upper_cost'])} a year. The scoring "
            "weather is a sample, so the optimum costs a little more or less on it."
        )
    return (
        f"In the long run, the least that any policy without foresight leaves is from "
        f"{figure(bound['lower'])} to {figure(bound['upper'])} GWh a year. The scoring weather "
        "is a sample, so the optimum leaves a little more or less on it."
    )


def printed(tasks: dict[str, Any]) -> Printed:
    parts: list[str | Table] = [*answers(tasks)]
    for name, task in tasks.items():
        parts += [ranking(name, task), "", bound_in_words(task)]
    return [*parts, "", SCALE]


def answers(tasks: dict[str, Any]) -> list[str]:
    """A sentence for each task on which something was scored."""
    sentences = []
    for name, task in tasks.items():
        if own := [row for row in ranked(task) if row.own]:
            (policy, _, result), lead = own[0], " does best, and" if len(own) > 1 else ""
            sentences.append(
                f"On {name}, {policy}{lead} scores {result['score']:z.2f} "
                f"(95% interval {result['low']:z.2f} to {result['high']:z.2f}{_weather(result)})."
            )
    return sentences or ["These are the reference results. Add --policy to score your own."]
