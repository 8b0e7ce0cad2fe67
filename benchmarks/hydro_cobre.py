"""Train cobre on a one-node case, and write its cuts. `hydro.py` runs this in cobre's own Python.

    python hydro_cobre.py CASE.json CUTS.json

It imports nothing of Tideover. In the case, power is in GW and energy in GW-months, and each year
of inflow runs from July. For cobre a MW is a cubic metre a second.
"""

import json
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import cobre
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

MONTH_HOURS, FIRST_YEAR = 730.5, 2100
HM3_TO_A_GW_MONTH = 1e3 * MONTH_HOURS * 3600 / 1e6
COST_SCALE = 1e6  # cobre's default. Its cuts are in this unit of money.
BUILT = {"operational_start_date": "1900-01-01"}
FINES = (
    "evaporation_violation filling_target_violation generation_violation_below "
    "outflow_violation_above outflow_violation_below storage_violation_below "
    "turbined_violation_below water_withdrawal_violation inflow_nonnegativity"
)


def begins(month: int) -> date:
    """Months count from the first July."""
    return date(FIRST_YEAR + (month + 6) // 12, (month + 6) % 12 + 1, 1)


def period(month: int) -> dict:
    dates = {"start_date": str(begins(month)), "end_date": str(begins(month + 1))}
    return {"id": month, "season_id": (month + 6) % 12} | dates


def write_table(file: Path, rows: list, **kinds: pa.DataType) -> None:
    columns = zip(kinds.items(), zip(*rows, strict=True), strict=True)
    table = pa.table({name: pa.array(cells, kind) for (name, kind), cells in columns})
    pq.write_table(table, file, compression="none")


def system(case: dict) -> dict[str, dict]:
    hydros, thermals = [], []
    for i, (capacity, output) in enumerate(zip(case["capacity"], case["output"], strict=True)):
        power = {"min_turbined_m3s": 0.0, "max_turbined_m3s": 1e3 * output}
        power |= {"min_generation_mw": 0.0, "max_generation_mw": 1e3 * output}
        hydros.append(
            {"id": i, "name": f"lake {i}", **BUILT}
            | {
                "reservoir": {
                    "min_storage_hm3": 0.0,
                    "max_storage_hm3": capacity * HM3_TO_A_GW_MONTH,
                }
            }
            | {"outflow": {"min_outflow_m3s": 0.0}}
            | {"generation": {"model": "constant_productivity"} | power}
            | {"unit_groups": [{"id": 0, "name": "all", "bus_id": 0} | power]}
        )
    # The tiers of shed demand change by a few percent with the month, and are given their means.
    plants = zip(*np.mean([case["least"], case["most"]], axis=1), case["costs"], strict=True)
    for k, (least, most, cost) in enumerate(plants):
        sizes = {"generation": {"min_mw": 1e3 * least, "max_mw": 1e3 * most}}
        thermals.append(
            {"id": k, "name": f"plant {k}", "bus_id": 0, "cost_per_mwh": cost} | sizes | BUILT
        )
    model = {"start_stage_id": 0, "end_stage_id": None, "model": "constant_productivity"}
    models = {
        "selection_mode": "stage_ranges",
        "stage_ranges": [model | {"productivity_mw_per_m3s": 1.0}],
    }
    slight = dict.fromkeys(["spillage_cost", "turbined_cost", "diversion_cost"], 1e-3)
    levels = [
        {"hydro_id": i, "value_hm3": x * HM3_TO_A_GW_MONTH} for i, x in enumerate(case["start"])
    ]
    return {
        "system/buses": {"buses": [{"id": 0, "name": "all"} | BUILT]},
        "system/lines": {"lines": []},
        "system/hydros": {"hydros": hydros},
        "system/thermals": {"thermals": thermals},
        "system/hydro_production_models": {
            "production_models": [{"hydro_id": i} | models for i in range(len(hydros))]
        },
        "initial_conditions": {"storage": levels, "filling_storage": []},
        "penalties": {
            "bus": {
                "deficit_segments": [{"depth_mw": None, "cost": case["lost_load"]}],
                "excess_cost": 1e-3,
            },
            "line": {"exchange_cost": 1e-3},
            "hydro": slight | {f"{name}_cost": 1.1 * case["lost_load"] for name in FINES.split()},
            "non_controllable_source": {"curtailment_cost": 1e-3},
        },
    }


def write_inflow(case: dict, folder: Path) -> None:
    """The record, for cobre to fit a periodic autoregression to; or each year as an opening."""
    inflow, months = 1e3 * np.array(case["inflow"]), range(12 * case["years"])
    whole, real, count = pa.int32(), pa.float64(), pa.uint32()
    if case["lags"]:
        past = inflow.reshape(-1, inflow.shape[-1])
        rows = [
            (i, begins(k - len(past)), begins(k + 1 - len(past)), past[k, i])
            for k, i in np.ndindex(past.shape)
        ]
        dates = {"start_date": pa.date32(), "end_date": pa.date32()}
        write_table(
            folder / "inflow_history.parquet", rows, hydro_id=whole, **dates, value_m3s=real
        )
        return
    mean, spread = inflow.mean(axis=0), inflow.std(axis=0)
    rows = [
        (i, t, mean[t % 12, i], spread[t % 12, i]) for i in range(mean.shape[1]) for t in months
    ]
    kinds = {"hydro_id": whole, "stage_id": whole, "mean_m3s": real, "std_m3s": real}
    write_table(folder / "inflow_seasonal_stats.parquet", rows, **kinds)
    noise = (inflow - mean) / spread
    rows = [
        (t, y, i, noise[y, t % 12, i]) for t in months for y, i in np.ndindex(noise[:, 0].shape)
    ]
    kinds = {"stage_id": whole, "opening_index": count, "entity_index": count, "value": real}
    write_table(folder / "noise_openings.parquet", rows, **kinds)


def write_case(case: dict, folder: Path) -> None:
    months, lags = range(12 * case["years"]), case["lags"]
    stage = {
        "blocks": [{"id": 0, "name": "month", "hours": MONTH_HOURS}],
        "num_openings": case["openings"] if lags else len(case["inflow"]),
        "state_variables": {"storage": True, "inflow_lags": bool(lags)},
    } | ({"sampling_method": case["sampling"]} if lags else {})
    seasons = [{"id": m, "label": f"month {m + 1}", "month_start": m + 1} for m in range(12)]
    training = {
        "selection": {"method": "sampled", "forward_passes": case["forward_passes"]},
        "stopping_rules": [{"type": "iteration_limit", "limit": case["most_iterations"]}],
        "cut_selection": {"selection": case["cut_selection"]},
        "scenario_source": {"seed": 0, "openings": {"source": "generated" if lags else "file"}},
        "tree_seed": 0,
    }
    files = system(case) | {
        "stages": {
            "policy_graph": {
                "type": "finite_horizon",
                "annual_discount_rate": case["discount_rate"],
            },
            "season_definitions": {"cycle_type": "monthly", "seasons": seasons},
            "stages": [period(t) | stage for t in months],
        },
        "config": {
            "training": training,
            "estimation": {"max_order": lags, "min_observations_per_season": 2},
            "modeling": {
                "inflow_non_negativity": {"method": "penalty" if lags else "none"},
                "cost_scale_factor": COST_SCALE,
            },
        },
    }
    for name in ("system", "scenarios"):
        (folder / name).mkdir()
    for name, contents in files.items():
        (folder / f"{name}.json").write_text(json.dumps(contents))
    rows = [(0, t, 1e3 * case["demand"][t % 12], 0.0) for t in months]
    kinds = {
        "bus_id": pa.int32(),
        "stage_id": pa.int32(),
        "mean_mw": pa.float64(),
        "std_mw": pa.float64(),
    }
    write_table(folder / "scenarios" / "load_seasonal_stats.parquet", rows, **kinds)
    write_inflow(case, folder / "scenarios")


def main() -> None:
    case = json.loads(Path(sys.argv[1]).read_text())
    with tempfile.TemporaryDirectory() as name:
        write_case(case, folder := Path(name))
        study = cobre.Study(folder, folder / "out", threads=1)
        began = time.process_time()  # the seconds that it takes to load a case are not counted
        policy = study.train(lambda _: time.process_time() - began > case["seconds"])
        seconds, cuts, lakes = time.process_time() - began, [], len(case["capacity"])
        for t in range(12 * case["years"] - 12):
            heights, slopes = policy.cut_matrix(t)
            slopes[:, :lakes] *= HM3_TO_A_GW_MONTH
            slopes[:, lakes:] *= 1e3
            cuts.append(
                (np.column_stack([heights, slopes]) * COST_SCALE / (1e3 * MONTH_HOURS)).tolist()
            )
    found = {"seconds": seconds, "iterations": policy.iterations, "cuts": cuts}
    Path(sys.argv[2]).write_text(json.dumps(found | {"version": cobre.__version__}))


if __name__ == "__main__":
    main()
