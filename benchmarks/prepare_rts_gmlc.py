"""Write RTS-GMLC's three areas as a scenario, which reads the published files where they lie.

They are in github.com/GridMod/RTS-GMLC, under RTS_Data. The scenario is for adequacy, so it has
outages and no running costs. Lines within an area are left out.
"""

import argparse
from pathlib import Path

import pandas as pd
from prepare_brazil import as_toml

from tideover.envs import load_scenario
from tideover.fileio.atomic import write_text
from tideover.fileio.guard import SCENARIO_MARK, check_outputs
from tideover.traces import InputError
from tideover.traces.recipes.series import moved

FUELS = ["Coal", "Oil", "NG", "Nuclear"]
UNIT_COLUMNS = {
    "name": "GEN UID",
    "capacity_mw": "PMax MW",
    "forced_outage_rate": "FOR",
    "repair_hours": "MTTR Hr",
}
# The folder of series for each type of unit whose output the weather fixes.
FOLDERS = {"WIND": "WIND", "PV": "PV", "RTPV": "RTPV", "HYDRO": "Hydro", "ROR": "Hydro"}


def tables(data: Path, out: Path) -> dict:
    """The units and the series are read from their files. Stores and lines are copied in."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(data / "SourceData" / f"{name}.csv", index_col=0)

    def file(name: str) -> str:
        return moved(name, data.resolve(), out.resolve().parent)

    def series(folder: str, columns: object) -> dict:
        name = file(f"timeseries_data_files/{folder}/DAY_AHEAD_*.csv")
        return {"file": name, "column": columns, "unit": "MW"}

    area, units = read("bus")["Area"].astype(str), read("gen")
    units["area"] = units["Bus ID"].map(area)
    sources = units.groupby(["area", units["Unit Type"].map(FOLDERS)]).groups
    thermal = units[units["Fuel"].isin(FUELS)].groupby("area")
    heads = read("storage").query("position == 'head'")
    stores = [
        {
            "name": name,
            "region": unit["area"],
            "capacity_gwh": float(size := heads.loc[name, "Max Volume GWh"]),
            "output_gw": unit["PMax MW"] / 1e3,
            "input_gw": unit["Pump Load MW"] / 1e3,
            "efficiency": unit["Storage Roundtrip Efficiency"] / 100 or 1,
            "initial_fraction": float(heads.loc[name, "Initial Volume GWh"] / size),
        }
        | ({"inflow": series("CSP", name)} if unit["Unit Type"] == "CSP" else {})
        for name, unit in units[units["Unit Type"].isin(["CSP", "STORAGE"])].iterrows()
    ]
    lines = []
    for name, line in [*read("branch").iterrows(), *read("dc_branch").iterrows()]:
        ends = {"from": area[line["From Bus"]], "to": area[line["To Bus"]]}
        keys = {"capacity_gw": float(line.get("Cont Rating", line.get("MW Load"))) / 1e3}
        if hours := float(line.get("Duration", 0)):
            rate = round(float(line["Perm OutRate"]) * hours / 8760, 6)
            keys |= {"forced_outage_rate": rate, "repair_hours": hours}
        if ends["from"] != ends["to"]:
            lines.append({"name": name} | ends | keys)
    return {
        "name": "RTS-GMLC",
        "capacity_basis": "deliverable",
        "trace": {},
        "regions": [{"name": name, "demand": series("Load", name)} for name in area.unique()],
        "trace.generation": [
            {"name": f"{folder} {name}", "region": name} | series(folder, list(columns))
            for (name, folder), columns in sources.items()
        ],
        "lines": lines,
        "stores": stores,
        "generators": [
            {
                "file": file("SourceData/gen.csv"),
                "region": name,
                "columns": UNIT_COLUMNS,
                "where": {key: own[key].unique().tolist() for key in ("Fuel", "Bus ID")},
            }
            for name, own in thermal
        ],
    }


def prepare(data: Path, out: Path) -> None:
    check_outputs(sides={out: SCENARIO_MARK})
    try:
        scenario = tables(data, out)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{data} does not hold the published files: {error!r}.") from error
    write_text(out, as_toml(scenario))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds SourceData")
    parser.add_argument("--out", type=Path, default=Path("rts-gmlc.toml"))
    options = parser.parse_args()
    try:
        prepare(options.data, options.out)
        fleet = load_scenario(options.out).fleet
    except InputError as error:
        parser.error(str(error))
    print(f"Wrote {options.out}: {len(fleet.generators)} generators and {len(fleet.lines)} lines.")


if __name__ == "__main__":
    main()
