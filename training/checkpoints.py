"""Where a training run stands, in a file that it can resume from."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..envs.model.stores import Fleet
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError
from ..fileio.tensor_files import Arrays, read_tensors, write_tensors
from ..policies.adapters.compiled import CompiledPolicy
from ..policies.storable import Contents, Storable, stored_policy
from .stage import Assignment

FORMAT_VERSION = 2
_HEADER_KEYS = ("identity", "best_score", "history", "stage", "round", "format_version")
_log = logging.getLogger("tideover")


@dataclass
class Checkpoint:
    """A run's progress. With a path, it is saved after each round.

    Attributes:
        identity: a digest of the run's settings, so that no other run resumes from it.
        stage, round: what comes next.
        stage_start: the policy that this stage began with.
        best, best_score: on validation weather, the starting policy included.
        state: the stage's own.
    """

    path: Path | None
    fleet: Fleet
    stage_start: Storable
    best: Storable
    identity: str
    best_score: float
    history: list[dict[str, Any]]
    stage: int = 0
    round: int = 0
    state: Arrays = field(default_factory=dict)
    format_version: int = FORMAT_VERSION

    @classmethod
    def open(
        cls, path: PathLike | None, identity: str, assignment: Assignment, start: Storable
    ) -> Checkpoint:
        """The run saved at `path`, or a new one."""
        file = None if path is None else Path(path)
        if file is None or not file.exists():
            score = assignment.score(start)
            history = [{"stage": "start", "validation_gwh_per_year": score}]
            return cls(file, assignment.fleet, start, start, identity, score, history)
        run = cls.load(file, assignment.fleet)
        if run.identity != identity:
            raise InputError(
                f"{file} is from a run with another scenario, method, seed or settings. "
                "Repeat that run's command to resume it, or delete the file to start afresh."
            )
        if isinstance(start, CompiledPolicy):  # the file holds its parameters, and not its code
            run.stage_start, run.best = (
                start.with_parameters(**rule._contents(run.fleet).arrays)
                for rule in (run.stage_start, run.best)
            )
        if run.format_version == 1:
            run._migrate(assignment)
        _log.info("Resuming from %s after %d rounds.", file, len(run.history) - 1)
        return run

    @classmethod
    def load(cls, file: Path, fleet: Fleet) -> Checkpoint:
        header, arrays = read_tensors(file, "checkpoint", FORMAT_VERSION)
        groups: dict[str, Arrays] = {"stage_start": {}, "best": {}, "state": {}}
        for key, array in arrays.items():
            group, _, name = key.partition("/")
            groups[group][name] = array
        rules = []
        for key in ("stage_start", "best"):
            settings = header.get(key, {})
            contents = Contents(groups[key], settings)
            rules.append(stored_policy(settings.get("kind"), contents, fleet))
        facts = {key: header[key] for key in _HEADER_KEYS}
        return cls(file, fleet, rules[0], rules[1], **facts, state=groups["state"])

    def _migrate(self, assignment: Assignment) -> None:
        """Version 1 had other validation weather, and its `evolve` searched raw weights."""
        self.format_version, self.best_score = FORMAT_VERSION, assignment.score(self.best)
        if "vectors" in self.state:
            self.stage_start, self.state = self.best, {}

    def finish_round(self, stage: str, rule: Storable, score: float, state: Arrays) -> None:
        self.history.append({"stage": stage, "validation_gwh_per_year": score})
        if score < self.best_score:
            self.best, self.best_score = rule, score
        self.round, self.state = self.round + 1, state
        if self.path is not None:
            self._save(self.path)

    def next_stage(self) -> None:
        self.stage, self.round, self.state, self.stage_start = self.stage + 1, 0, {}, self.best

    def _save(self, path: Path) -> None:
        start, best = self.stage_start._contents(self.fleet), self.best._contents(self.fleet)
        groups = {"stage_start": start.arrays, "best": best.arrays, "state": self.state}
        arrays = {f"{g}/{name}": a for g, group in groups.items() for name, a in group.items()}
        header = {key: getattr(self, key) for key in _HEADER_KEYS}
        for key, settings in (("stage_start", start.settings), ("best", best.settings)):
            header[key] = {"kind": getattr(self, key).kind, **settings}
        write_tensors(path, "checkpoint", FORMAT_VERSION, header, arrays)
