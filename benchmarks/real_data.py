"""The scenarios on real weather, in the folder that TIDEOVER_TEST_DATA names."""

import argparse
import os
from pathlib import Path

from tideover.envs import Scenario, load_scenario

_VARIABLE = "TIDEOVER_TEST_DATA"


def require_real_data(parser: argparse.ArgumentParser) -> None:
    if not os.environ.get(_VARIABLE):
        parser.error(f"set {_VARIABLE} to the folder of real data and its scenarios")


def real_scenario(name: str) -> Scenario:
    return load_scenario(Path(os.environ[_VARIABLE], "scenarios", f"{name}.toml"))
