"""Scenarios x policies or methods x seeds, from one TOML file into one table and one report."""

from __future__ import annotations

import hashlib
import itertools
import json
import pkgutil
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from .. import _DESIGNS, _SIZING_CELL, __version__
from ..compute.draws import check_seed
from ..compute.progress import progress_bar
from ..compute.workers import Workers
from ..envs.compiled.program import Program
from ..envs.model.scenario import Scenario, builtin_scenarios, load_scenario
from ..envs.model.scenario_file import store_table, supply_tables
from ..evaluation.comparison import evaluate
from ..evaluation.energy import energy_mix
from ..evaluation.reports.html import write_report
from ..evaluation.reports.saving import Printed
from ..evaluation.simulation.weather import weather_for
from ..fileio.atomic import PathLike
from ..fileio.checkpoints import (
    CheckpointFile,
    CheckpointFormat,
    DamagedCheckpointError,
    read_checkpoint,
)
from ..fileio.errors import InputError
from ..fileio.guard import check_outputs, csv_mark, report_mark
from ..fileio.inputs import one_run
from ..fileio.toml_tables import SettingsTable, parse, read_toml
from ..policies.interface import Policy, check_forecast, program_of, with_climate
from ..policies.planning.shadow_prices import ShadowPrices
from ..policies.registry import get_policy
from ..policies.rules.exponential import Exponential
from ..policies.trained import TrainedPolicy
from ..traces.memory import BLOCK_DAYS, Memory
from ..traces.signatures import rounded_fingerprint, told_apart_by_rounding
from ..traces.weather import Record, weather_in_words
from .policy_sources import beside, with_digest
from .stage import Inputs, new_config
from .task_sweeps import MARKS, TaskCell, TaskSweepTable, task_cells, write_task_results
from .trainer import Method, check_method, train
from .variants import variants

if TYPE_CHECKING:
    import pandas as pd

FORMAT = CheckpointFormat("sweep", None, 1)
_NEWER_FOLDERS = re.compile(r"(?<=policies\.)(rules|values|adapters)\.")  # than release 0.1.0
_Row = dict[str, Any]
_MARKS = {
    "sweep.csv": csv_mark("scenario", "policy", "trained", "seed"),
    "report.html": report_mark("Designs side by side: "),
}


class TrainTable(SettingsTable):
    split: str | list[int] | None = None
    generate: int | None = None
    effort: float = 1.0
    inputs: Inputs = "weather"


class SizeTable(SettingsTable):
    policy: Literal["exponential", "general", "learned", "marginal"] | None = None
    effort: float = 1.0


class SweepTable(SettingsTable):
    format_version: Literal[1] = 1
    scenarios: list[str]
    policies: list[str] | None = None
    methods: list[Method] | None = None
    seeds: list[int] | None = None
    split: str | list[int] | None = None
    ensemble: int | None = None
    block_days: int | None = None
    samples: int | None = None
    forecast: str | None = None
    train: TrainTable = TrainTable()
    size: SizeTable | None = None
    vary: dict[str, Any] | None = None

    def weather(self) -> dict[str, Any]:
        """Where policies are scored. Trained ones get the test years unless told otherwise."""
        held_out = self.methods and self.train.split is None and self.train.generate is None
        split = "test" if self.split is None and held_out else self.split
        options = {"split": split, "ensemble": self.ensemble, "block_days": self.block_days}
        return options | ({} if self.samples is None else {"samples": self.samples})


@dataclass(frozen=True)
class _Cell:
    """One row of the table. It carries all it needs, so workers share no files."""

    labels: _Row
    scenario: Scenario
    policy: Policy | None  # None is trained by labels["policy"]
    table: SweepTable
    code: str | None = None  # a digest of a user's own policy

    def run(self) -> tuple[_Row, TrainedPolicy | None]:
        seed, trained = self.labels["seed"], None
        if self.policy is None:
            settings = self.table.train.model_dump()
            trained = train(self.scenario, self.labels["policy"], seed=seed, jobs=1, **settings)
        policy = trained or self.policy
        assert policy is not None
        weather = self.table.weather()
        run = evaluate(self.scenario, {"it": policy}, seed=seed, jobs=1, **weather)
        result = run.to_dict()
        metrics = {
            k: v for k, v in result["policies"]["it"].items() if not isinstance(v, dict | list)
        }
        for kind in ("regions", "lines"):
            for name, own in result["policies"]["it"].get(kind, {}).items():
                metrics |= {f"{key}:{name}": value for key, value in own.items()}
        facts = {key: result[key] for key in ("years", "power_floor_gwh")}
        used = {"split": result["weather"]["split"], "generated": result["weather"]["generated"]}
        used["ensemble_check"] = (result["ensemble_check"] or {}).get("verdict")
        mix = energy_mix(self.scenario.fleet, run.weather, run.rollouts["it"])
        details = {"mix": mix, "weather": weather_in_words(result["weather"])}  # for the report
        return used | facts | metrics | {"details": details}, trained

    def _program(self, policy: Policy) -> Program | None:
        if isinstance(policy, ShadowPrices):  # which follows from the rest of the key, and is slow
            policy = Exponential()
        return program_of(with_climate(policy, Record(self.scenario.trace)), self.scenario.fleet)

    @property
    def portable(self) -> bool:
        return self.policy is None or self._program(self.policy) is not None

    def key(self, rounded: bool = False) -> str:
        """Changes with anything that the row depends on. `rounded`: as release 0.1.0 made it."""
        scenario, fleet = self.scenario, self.scenario.fleet
        if self.policy is None:
            policy: Any = self.table.train.model_dump()
        elif program := self._program(self.policy):
            plain = program.decision.built_in and not program.tables
            released = _NEWER_FOLDERS.sub("", program.decision.key) if rounded else None
            policy = program.parameters.tolist() if plain else program.fingerprint(released)
        else:
            policy = None
        stores = [fleet.capacity_basis, *map(store_table, fleet)]
        weather = rounded_fingerprint(scenario.trace) if rounded else scenario.trace.fingerprint
        system = [stores, weather, scenario.reliability_gwh_per_year]
        facts: list[Any] = [self.labels, system, policy, self.table.weather()]
        facts += filter(None, [self.code, scenario.forecast and repr(scenario.forecast)])
        facts += filter(None, [supply_tables(fleet)])
        if scenario.reliability_hours_per_year is not None:
            facts.append(scenario.standards)
        if (cap := (scenario.emissions_cap_t_per_year, scenario.cap_price_per_t)) != (None, None):
            facts.append(cap)
        if (days := Memory(Record(scenario.trace)).block_days) != BLOCK_DAYS:
            facts.append(days)  # which earlier releases did not choose
        if scenario.trace.series:  # the trace's fingerprint does not say which the calendar fixes
            facts.append(sorted(scenario.trace.series.yearly))
        if not rounded:
            made = getattr(self.policy, "provenance", {})
            facts += [scenario.trace.generated, scenario.demand_gwh_per_year]
            facts += [made.get("year_signatures")]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]


def sweep(
    file: PathLike,
    out: PathLike,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a sweep file, write `out/sweep.csv` and return that table.

    A sweep over scenarios also writes `report.html` there, which sets its designs side by side.
    One over tasks writes `scores.csv`, `curves.csv` and `curves.png`.

    Each finished row is kept in `out`, so a second call runs only what is missing or changed.
    Local jobs are new processes: in a script, call this under `if __name__ == "__main__":`.
    """
    return swept(file, out, Workers(jobs, cluster), progress)[0]


def swept(
    file: PathLike, out: PathLike, workers: Workers, progress: bool
) -> tuple[pd.DataFrame, Printed]:
    """The table; and for a sweep over scenarios, what to print."""
    import pandas as pd

    from ..fileio.tables import write_csv

    folder = Path(out)
    with one_run() as inputs:
        given = read_toml(file)
        on_tasks = bool(given.keys() & {"tasks", "learners"})
        if on_tasks and "scenarios" in given:
            raise InputError(
                f"{file}: a sweep with tasks or learners takes no scenarios. List tasks alone. "
                "make_task(scenario).save(path) makes a task's file of a scenario."
            )
        table: Any = parse(TaskSweepTable if on_tasks else SweepTable, given, str(file))
        make: Any = partial(task_cells, workers=workers) if on_tasks else _cells
        try:
            cells = make(table, Path(file).parent)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
    keys = [cell.key() for cell in cells]
    trained_keys = [key for key, cell in zip(keys, cells, strict=True) if cell.labels["trained"]]
    marks = MARKS if on_tasks else _MARKS
    sizes = not on_tasks and table.size is not None
    check_outputs(
        *(_row_file(folder, key) for key in keys),
        *(folder / f"policies/{key}.safetensors" for key in trained_keys),
        sides={folder / name: mark for name, mark in marks.items()},
        reads=inputs,
    )
    rows: list[Any] = [_kept_row(folder, cell, key) for cell, key in zip(cells, keys, strict=True)]
    with progress_bar("Sweeping", len(cells), progress) as advance:
        advance(sum(row is not None for row in rows))
        missing = [place for place, row in enumerate(rows) if not row]
        tasks = [cells[place].run for place in missing]
        # A user's own policy class may not be importable elsewhere, so it runs here.
        portable = [cells[place].portable for place in missing]
        processes = sizes or bool(trained_keys)
        for done, (row, made) in workers.completed_apart(tasks, portable, processes):
            place = missing[done]
            column, name = (
                ("design_file", "designs/{}.toml")
                if sizes
                else ("policy_file", "policies/{}.safetensors")
            )
            row[column] = made and name.format(keys[place])
            if made:
                made.save(folder / row[column])
            rows[place] = cells[place].labels | row | {"tideover_version": __version__}
            kept = CheckpointFile(_row_file(folder, keys[place]), FORMAT, keys[place])
            kept.save({"row": rows[place]})
            advance(1)
    if on_tasks:
        return write_task_results(cells, rows, folder), []
    frame = pd.DataFrame(rows).drop(columns="details", errors="ignore")
    write_csv(frame, folder / "sweep.csv")
    labels, scenarios = zip(*((cell.labels, cell.scenario) for cell in cells), strict=True)
    designs = pkgutil.resolve_name(_DESIGNS)(labels, scenarios, rows)
    write_report(designs.document(Path(file)), folder / "report.html")
    return frame, designs.printed()


def _cells(table: SweepTable, folder: Path) -> list[Any]:
    """Every row, each checked now so that no mistake waits for its turn in a long run."""
    seeds = [check_seed(seed) for seed in dict.fromkeys(table.seeds or [0])]
    if table.size and (
        unused := {"policies", "methods", "samples", "train"} & table.model_fields_set
    ):
        raise InputError(f"[size] finds and checks each design's own policy. Drop {min(unused)}.")
    if not table.scenarios or not (table.policies or table.methods or table.size):
        raise InputError("A sweep needs scenarios; and policies, methods or a [size] table.")
    if table.methods and table.train.split is not None and table.split is None:
        raise InputError('train.split is set, so say where to score too, as in split = "test".')
    cells: list[Any] = []
    make = _sizing_cells if table.size else partial(_running_cells, folder)
    for name in dict.fromkeys(table.scenarios):
        given = load_scenario(name if name in builtin_scenarios() else folder / name)
        given = given.with_forecast(table.forecast)
        for values, scenario in variants(given, table.vary or {}, table.size is not None):
            labels = [
                {"scenario": name, "policy": "", "trained": False, "seed": seed} | values
                for seed in seeds
            ]
            cells += make(table, scenario, labels)
    return cells


def _sizing_cells(table: SweepTable, scenario: Scenario, labels: list[_Row]) -> list[Any]:
    assert table.size is not None
    options = table.size.model_dump(exclude_none=True) | table.weather()
    policy, cell = {"policy": table.size.policy or "default"}, pkgutil.resolve_name(_SIZING_CELL)
    return [cell(each | policy, scenario, options) for each in labels]


def _running_cells(
    folder: Path, table: SweepTable, scenario: Scenario, labels: list[_Row]
) -> list[_Cell]:
    weather_for(scenario, **table.weather())
    for method in table.methods or []:
        check_method(method, scenario)
    if table.methods:
        new_config(scenario, seed=0, jobs=1, **table.train.model_dump()).validation  # noqa: B018
    cells = []
    for trained, names in [(False, table.policies), (True, table.methods)]:
        for policy, each in itertools.product(dict.fromkeys(names or []), labels):
            load = partial(
                get_policy, beside(folder, policy), scenario.fleet, each["seed"], scenario.forecast
            )
            ready, code = (None, None) if trained else with_digest(policy, load)
            if ready is not None:
                check_forecast(ready, scenario.forecast)
            cells.append(
                _Cell(each | {"policy": policy, "trained": trained}, scenario, ready, table, code)
            )
    return cells


def _row_file(folder: Path, key: str) -> Path:
    return folder / "rows" / f"{key}.json"


def _kept_row(folder: Path, cell: _Cell | TaskCell, key: str) -> _Row | None:
    """A row from an earlier run. One that is damaged, stale or without its policy is run again."""
    file = _row_file(folder, key)
    # A row of release 0.1.0 takes its exact key. It scored some users' agents wrongly.
    old = cell if isinstance(cell, _Cell) and not file.exists() and not cell.code else None
    if old and told_apart_by_rounding(old.scenario.trace):
        with suppress(OSError):
            _row_file(folder, old.key(rounded=True)).rename(file)
    try:
        saved = read_checkpoint(file, FORMAT)
        row = dict(saved.header["row"])
        made = row["design_file" if "design_file" in row else "policy_file"]
    except (DamagedCheckpointError, KeyError, TypeError):
        return None
    whole = made is None or (folder / made).is_file()
    return row if whole and saved.same_results else None
