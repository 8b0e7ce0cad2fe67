"""Write Brazil's four reservoirs as one scenario, which reads the published files where they lie.

They are in github.com/lingquant/msppy, under doc/source/examples/hydro_thermal/data. Their power is
in MW and their energy in MW-months. The regions become one node, unless --lines is given.
"""

import argparse
import itertools
from pathlib import Path

import pandas as pd
import tomli_w

from tideover.envs import load_scenario
from tideover.fileio.atomic import write_text
from tideover.fileio.guard import SCENARIO_MARK, check_outputs
from tideover.traces import InputError
from tideover.traces.recipes.series import moved

REGIONS = "SE", "S", "NE", "N"
JUNCTION = "junction"
MONTH_HOURS = 730.5


def tables(data: Path, out: Path, with_lines: bool) -> dict:
    """What is not a series or a table of plant is copied in: reservoirs, tiers and lines."""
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
        lines = lines_of(data / "exchange.csv") if with_lines else []
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{data} does not hold the published files: {error!r}.") from error

    def file(name: str) -> str:
        return moved(name, data.resolve(), out.resolve().parent)

    # Each place has its keys, its columns of demand, and its files of plant.
    places = [({}, list(demand), "*")]
    if with_lines:
        places = [({"region": name}, [str(r)], r) for r, name in enumerate(REGIONS)]

    def months(columns: list[str], **keys: str) -> dict:
        dates = {"step": "month", "start": "2001-01-01"}
        return {"file": file("demand.csv"), "column": columns} | dates | keys

    def generators(home: dict, own: list[str], pattern: object) -> list[dict]:
        columns = {"minimum_mw": "LB", "capacity_mw": "UB", "marginal_cost_per_mwh": "OBJ"}
        return [
            {"file": file(f"thermal_{pattern}.csv"), "columns": columns} | home,
            *(
                {
                    "name": " in ".join([f"demand shed, tier {k}", *home.values()]),
                    **home,
                    "capacity_gw": round(share * float(demand[own].sum(axis=1).max()) / 1e3, 4),
                    "marginal_cost_per_mwh": price,
                    "availability": months(own, scale="peak"),
                }
                for k, (share, price) in enumerate(shed, 1)
            ),
        ]

    network = {"trace": {"step": "month", "demand": months(list(demand), unit="MW")}}
    if with_lines:
        own = [
            {"name": home["region"], "demand": months(own, unit="MW")} for home, own, _ in places
        ]
        network = {
            "trace": {"step": "month"},
            "regions": [*own, {"name": JUNCTION}],
            "lines": lines,
        }
    return {
        "name": "brazil",
        "capacity_basis": "deliverable",
        "lost_load_per_mwh": lost_load,
        **network,
        "stores": [
            {
                "name": name,
                **({"region": name} if with_lines else {}),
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
        "generators": [each for place in places for each in generators(*place)],
    }


def lines_of(file: Path) -> list[dict]:
    """The file has the MW that may go from each row's region to each column's."""
    gw, names = pd.read_csv(file, index_col=0).to_numpy() / 1e3, (*REGIONS, JUNCTION)
    return [
        {
            "from": names[a],
            "to": names[b],
            "capacity_gw": float(gw[a, b]),
            "reverse_gw": float(gw[b, a]),
        }
        for a, b in itertools.combinations(range(len(names)), 2)
        if gw[a, b] or gw[b, a]
    ]


def as_toml(scenario: dict) -> str:
    """With each inner table on one line, which keeps the file short."""

    def value(given: object) -> str:
        if isinstance(given, dict):
            keys = (key if key.isidentifier() else value(key) for key in given)
            return "{ " + ", ".join(map("{} = {}".format, keys, map(value, given.values()))) + " }"
        if isinstance(given, list):
            return f"[{', '.join(map(value, given))}]"
        return tomli_w.dumps({"x": given})[len("x = ") :].strip()

    def lines(heading: str, table: dict) -> str:
        return heading + "".join(f"{key} = {value(each)}\n" for key, each in table.items())

    lists = {kind: rows for kind, rows in scenario.items() if isinstance(rows, list)}
    top = {key: each for key, each in scenario.items() if key not in ("trace", *lists)}
    parts = [lines("format_version = 1\n", top), lines("[trace]\n", scenario["trace"])]
    parts += [lines(f"[[{kind}]]\n", row) for kind, rows in lists.items() for row in rows]
    return "\n".join(parts)


def prepare(data: Path, out: Path, with_lines: bool = False) -> None:
    check_outputs(sides={out: SCENARIO_MARK})
    write_text(out, as_toml(tables(data, out, with_lines)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of hist_0.csv and the rest")
    parser.add_argument("--out", type=Path, default=Path("brazil.toml"))
    parser.add_argument("--lines", action="store_true", help="keep the regions and their lines")
    options = parser.parse_args()
    try:
        prepare(options.data, options.out, options.lines)
        scenario = load_scenario(options.out)
    except InputError as error:
        parser.error(str(error))
    fleet, years = scenario.fleet, scenario.trace.years
    members = f"{len(fleet)} lakes and {len(fleet.generators)} generators"
    print(f"Wrote {options.out}: {members}, over {years:g} years.")


if __name__ == "__main__":
    main()
