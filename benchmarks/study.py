"""The paper's study on the real trace, as `tideover study` runs it. It resumes if stopped."""

from findings import Benchmark, Cell, figure
from real_data import STORES, real_scenario, require_real_data

from tideover.sizing import study
from tideover.sizing.paper_study.published import FORESIGHT_SAVING_BN, MEDIUM_STORE_GWH
from tideover.traces import Trace

EXAMPLES = {1: "hydrogen", 2: "hydrogen, ACAES", 3: "hydrogen, Li-ion", 4: "all three"}


def cell(form: str, result: dict, *keys: str) -> Cell:
    """Blank where the study skipped the step."""
    for key in keys:
        if key not in result:
            return ""
        result = result[key]
    return figure(form, result)


def cost_row(label: str, published_bn: float, given: dict, resized: dict) -> list[Cell]:
    return [
        label,
        figure("{:.1f}", published_bn),
        cell("{:.1f}", resized, "cost_bn"),
        cell("{:,.0f}", given, "unserved_gwh_per_year"),
        cell("{:.1f}", resized, "unserved_gwh_per_year"),
        cell("{:.1f}", resized, "foresight", "lower_gwh_per_year"),
        cell("{:,.0f}", resized, "reliability", "fresh", "unserved_gwh_per_year"),
    ]


def costs(steps: dict, published: dict):
    for k, title in EXAMPLES.items():
        yield cost_row(
            f"{k}: {title}", published[f"example-{k}"]["cost_bn"], **steps[f"example-{k}"]
        )
    for k in (1, 2):
        cost = published[f"example-{k}"]["cost_at_lower_overcapacity_bn"]
        yield cost_row(f"{k}, at 25% overcapacity", cost, {}, steps[f"lower-overcapacity-{k}"])


def fleets(steps: dict):
    for k in (1, 2, 3):
        given = {store["name"]: store for store in steps[f"example-{k}"]["given"]["stores"]}
        for place, store in enumerate(steps[f"example-{k}"]["resized"].get("stores", [])):
            pair = store, given[store["name"]]
            yield [
                "" if place else str(k),
                STORES[store["name"]],
                figure("{:.4g} ({:.4g})", *(each["capacity_gwh"] / 1000 for each in pair)),
                figure("{:.1f} ({:.1f})", *(each["output_gw"] for each in pair)),
                figure("{:.1f} ({:.1f})", *(each["input_gw"] for each in pair)),
            ]


def foresight(steps: dict):
    forms = "{:.2f}", "{:.2f}", "{:.1f}"
    before, after = steps["example-2"]["resized"], steps["foresight"]
    if "skipped" not in after:
        twh = (each["stores"][1]["capacity_gwh"] / 1000 for each in (before, after))
        unserved = cell("{:,.0f}", after, "reliability", "record", "unserved_gwh_per_year")
        yield [
            "this trace",
            *map(figure, forms, (*twh, before["cost_bn"] - after["cost_bn"])),
            unserved,
        ]
    twh = (gwh / 1000 for gwh in MEDIUM_STORE_GWH)
    yield ["the paper's", *map(figure, forms, (*twh, FORESIGHT_SAVING_BN)), ""]


def main() -> None:
    bench = Benchmark(__file__, __doc__)
    bench.start()
    out = bench.runs(data=require_real_data(bench.parser))
    scenario = real_scenario("paper-2-real", bench.options.quick)
    if bench.options.quick:
        scenario = scenario.with_trace(Trace(scenario.trace.values[:540], step_hours=24))
    found = study(scenario, out=out, effort=bench.size(1, quick=0.01), jobs=1).to_dict()
    steps = found["steps"]
    columns = ["example", "published cost, $ bn", "re-sized cost, $ bn", "unserved: as given"]
    columns += ["re-sized", "with foresight", "on fresh weather"]
    bench.table("costs", columns, costs(steps, found["published"]))
    columns = ["example", "store", "capacity, TWh stored", "output, GW", "input, GW"]
    bench.table("fleets", columns, fleets(steps))
    columns = ["weather", "ACAES, TWh stored", "with foresight", "saving, $ bn"]
    bench.table("foresight", [*columns, "GWh a year unserved without foresight"], foresight(steps))
    print(f"\nThe report and its pictures are in {out}")


if __name__ == "__main__":
    main()
