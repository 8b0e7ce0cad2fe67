"""The scenarios on real weather: those beside this file, or those in TIDEOVER_TEST_DATA."""

import argparse
import os
from pathlib import Path

from tideover.envs import Scenario, load_scenario
from tideover.traces import Trace

HERE = Path(__file__).resolve().parent
WEATHER, DEMAND = "data/gb/weather_1980_2016.csv.gz", "data/gb/demand_2050.csv"
# As the manual names them.
STORES = {"hydrogen": "hydrogen", "acaes": "ACAES", "li-ion": "Li-ion"}


def data_folder() -> Path:
    return Path(os.environ.get("TIDEOVER_TEST_DATA") or HERE)


def require_real_data(parser: argparse.ArgumentParser) -> list[Path]:
    """Every file that a result on real weather depends on."""
    data = [data_folder() / WEATHER, data_folder() / DEMAND]
    for file in data:
        if not file.exists():
            parser.error(f"{file} is missing. docs/real-data.md says how to prepare it.")
    return data + sorted(data_folder().glob("scenarios/*-real.toml"))


def real_scenario(name: str, quick: bool = False) -> Scenario:
    scenario = load_scenario(data_folder() / "scenarios" / f"{name}.toml")
    return in_days(scenario) if quick else scenario


def coarser(trace: Trace, step_hours: int) -> Trace:
    size = max(1, round(step_hours / trace.step_hours))
    values = trace.values[: len(trace) // size * size].reshape(-1, size).mean(axis=1)
    return Trace(values, trace.start, size * trace.step_hours)


def in_days(scenario: Scenario) -> Scenario:
    """With a step of a day, which makes a trial run about ten times as quick."""
    return scenario.with_trace(coarser(scenario.trace, 24))
