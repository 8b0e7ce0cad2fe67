"""The files that a study writes."""

from collections.abc import Mapping
from pathlib import Path

from ...envs.model.scenario import Scenario, side_files
from ...fileio.guard import PLOT_MARK, check_outputs, csv_mark, json_mark, report_mark, tensor_mark
from ...fileio.inputs import sources_of
from .published import EXAMPLES

TITLE = "Storage needs on the weather of "
_FLEET_MARK = rb'\Aformat_version = \d+\nname = "Example \d"'
_FLEETS = [
    *(f"example-{k}" for k in EXAMPLES),
    *(f"example-{k}-lower-overcapacity" for k in (1, 2)),
    *(
        f"example-2-{kind}"
        for kind in ("foresight", "exponential-ensemble", "learned-ensemble", "forecast-ensemble")
    ),
]
_FIGURES = [
    *("costs", "residual", "single-store"),
    *(f"example-{k}-{kind}" for k in EXAMPLES for kind in ("unserved", "levels")),
]
_MARKS: Mapping[str, bytes] = {
    "result.json": json_mark("weather"),
    "examples.csv": csv_mark("example", "title"),
    "report.html": report_mark(TITLE),
    "fleets/example-2-learned-ensemble.safetensors": tensor_mark("policy"),
    "fleets/example-2-forecast-ensemble.safetensors": tensor_mark("policy"),
    **{f"fleets/{name}.toml": _FLEET_MARK for name in _FLEETS},
    **{f"figures/{name}.png": PLOT_MARK for name in _FIGURES},
}


def check_folder(folder: Path, base: Scenario) -> None:
    """Raise unless a study of `base` can be written in `folder` with nothing lost."""
    sides = {folder / name: mark for name, mark in _MARKS.items()}
    for name in _FLEETS:
        sides |= side_files(base, folder / "fleets" / f"{name}.toml")
    # A checkpoint that is not a study's is refused when it is read.
    check_outputs(folder / "checkpoint.json", sides=sides, reads=sources_of(base))
