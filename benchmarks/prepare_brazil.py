"""Write Brazil's four reservoirs as one scenario, which reads the published files where they lie.

They are in github.com/lingquant/msppy, under doc/source/examples/hydro_thermal/data. Their power is
in MW and their energy in MW-months. The regions become one node, with no limits on the lines.
"""

import argparse
from pathlib import Path

import pandas as pd
import tomli_w

from tideover.envs import load_scenario
from tideover.fileio.atomic import write_text
from tideover.fileio.guard import SCENARIO_MARK, check_outputs
from tideover.traces import InputError
from tideover.traces.recipes.series import moved

REGIONS = "SE", "S", "NE", "N"
MONTH_HOURS = 730.5


def tables(data: Path, out: Path) -> dict:
    """What is not a series or a table of plant is copied in: the reservoirs, and the tiers."""
    try:
        hydro, tiers, demand = (
            pd.read_csv(data / f"{name}.csv", index_col=0)
            for name in ("hydro", "deficit", "demand")
        )
        sizes, starts = hydro.UB, hydro.INITIAL
        lakes = [
            (sizes[f"StoredEnergy_{r}"], starts[f"StoredEnergy_{r}"], sizes[f"hydro_{r}"])
            for r in range(len(REGIONS))
        ]
        *shed, (_, lost_load) = zip(tiers.DEPTH, tiers.OBJ, strict=True)
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{data} does not hold the published files: {error!r}.") from error

    def file(name: str) -> str:
        return moved(name, data.resolve(), out.resolve().parent)

    months = {
        "file": file("demand.csv"),
        "column": list(demand),
        "step": "month",
        "start": "2001-01-01",
    }
    columns = {"minimum_mw": "LB", "capacity_mw": "UB", "marginal_cost_per_mwh": "OBJ"}
    return {
        "name": "brazil",
        "capacity_basis": "deliverable",
        "lost_load_per_mwh": lost_load,
        "trace": {"step": "month", "demand": months | {"unit": "MW"}},
        "stores": [
            {
                "name": name,
                "capacity_gwh": round(float(capacity) * MONTH_HOURS / 1e3, 4),
                "output_gw": round(float(output) / 1e3, 4),
                "input_gw": 0,
                "efficiency": 1,
                "initial_fraction": round(float(start / capacity), 6),
                # Three of the four lack 1983.
                "inflow": {"file": file(f"hist_{r}.csv"), "unit": "MW", "fill": "climatology"},
            }
            for r, (name, (capacity, start, output)) in enumerate(zip(REGIONS, lakes, strict=True))
        ],
        "generators": [
            {"file": file("thermal_*.csv"), "columns": columns},
            *(
                {
                    "name": f"demand shed, tier {k}",
                    "capacity_gw": round(share * float(demand.sum(axis=1).max()) / 1e3, 4),
                    "marginal_cost_per_mwh": price,
                    "availability": months | {"scale": "peak"},
                }
                for k, (share, price) in enumerate(shed, 1)
            ),
        ],
    }


def as_toml(scenario: dict) -> str:
    """With each inner table on one line, which keeps the file short."""

    def value(given: object) -> str:
        if isinstance(given, dict):
            return "{ " + ", ".join(f"{key} = {value(each)}" for key, each in given.items()) + " }"
        if isinstance(given, list):
            return f"[{', '.join(map(value, given))}]"
        return tomli_w.dumps({"x": given})[len("x = ") :].strip()

    def lines(heading: str, table: dict) -> str:
        return heading + "".join(f"{key} = {value(each)}\n" for key, each in table.items())

    lists = {kind: scenario[kind] for kind in ("stores", "generators")}
    top = {key: each for key, each in scenario.items() if key not in ("trace", *lists)}
    parts = [lines("format_version = 1\n", top), lines("[trace]\n", scenario["trace"])]
    parts += [lines(f"[[{kind}]]\n", row) for kind, rows in lists.items() for row in rows]
    return "\n".join(parts)


def prepare(data: Path, out: Path) -> None:
    check_outputs(sides={out: SCENARIO_MARK})
    write_text(out, as_toml(tables(data, out)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of hist_0.csv and the rest")
    parser.add_argument("--out", type=Path, default=Path("brazil.toml"))
    options = parser.parse_args()
    try:
        prepare(options.data, options.out)
        scenario = load_scenario(options.out)
    except InputError as error:
        parser.error(str(error))
    fleet, years = scenario.fleet, scenario.trace.years
    members = f"{len(fleet)} lakes and {len(fleet.generators)} generators"
    print(f"Wrote {options.out}: {members}, over {years:g} years.")


if __name__ == "__main__":
    main()
