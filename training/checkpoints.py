"""Where a training run stands, in a file that it can resume from."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..envs.model.stores import Fleet
from ..fileio.atomic import PathLike
from ..fileio.checkpoints import CheckpointFile, CheckpointFormat, Saved, read_checkpoint
from ..fileio.tensor_files import Arrays
from ..policies.adapters.compiled import CompiledPolicy
from ..policies.storable import Contents, Storable, stored_policy
from .stage import Assignment

FORMAT = CheckpointFormat("training run", "checkpoint", 2)
_HEADER_KEYS = ("best_score", "history", "stage", "round")
_SAME_SCORE = 1e-3  # processors differ a little
_log = logging.getLogger("tideover")


@dataclass
class Checkpoint:
    """A run's progress. With a path, it is saved after each round.

    Attributes:
        stage, round: what comes next.
        stage_start: the policy that this stage began with.
        best, best_score: on validation weather, the starting policy included.
        state: the stage's own.
    """

    file: CheckpointFile
    fleet: Fleet
    stage_start: Storable
    best: Storable
    best_score: float
    history: list[dict[str, Any]]
    stage: int = 0
    round: int = 0
    state: Arrays = field(default_factory=dict)
    format_version: int = FORMAT.version

    @property
    def identity(self) -> str:
        return str(self.file.identity)

    @classmethod
    def open(
        cls,
        path: PathLike | None,
        identity: str,
        assignment: Assignment,
        start: Storable,
        rounded_identity: str | None = None,
    ) -> Checkpoint:
        """The run saved at `path`, or a new one. The identities are as for `CheckpointFile`."""
        place = None if path is None else Path(path)
        file = CheckpointFile(place, FORMAT, identity, rounded_identity)
        if isinstance(start, CompiledPolicy) and place and place.exists():
            # Release 0.1.0 digested code in another way, so the first score alone can tell.
            header = read_checkpoint(place, FORMAT).header
            if (
                "tideover_version" not in header
                and header.get("best", {}).get("kind") == start.kind
            ):
                file = replace(file, rounded_identity=header["identity"])
        if (saved := file.resume()) is None:
            score = assignment.score(start)
            history = [{"stage": "start", "validation_gwh_per_year": score}]
            return cls(file, assignment.fleet, start, start, score, history)
        run = cls._of(file, saved, assignment.fleet)
        if isinstance(start, CompiledPolicy):  # the file holds its parameters, and not its code
            run.stage_start, run.best = (
                start.with_parameters(**rule._contents(run.fleet).arrays)
                for rule in (run.stage_start, run.best)
            )
        if run.format_version == 1:
            # Version 1 had other validation weather, and its `evolve` searched raw weights.
            run.best_score = assignment.score(run.best)
            if "vectors" in run.state:
                run.stage_start, run.state = run.best, {}
        elif not saved.exact:  # the first score tells weather apart where rounding cannot
            first = run.history[0]["validation_gwh_per_year"]
            if not math.isclose(assignment.score(start), first, rel_tol=_SAME_SCORE):
                raise file.refusal()
        _log.info("Resuming from %s after %d rounds.", path, len(run.history) - 1)
        return run

    @classmethod
    def load(cls, path: Path, fleet: Fleet) -> Checkpoint:
        """Whichever run is saved at `path`."""
        saved = read_checkpoint(path, FORMAT)
        return cls._of(CheckpointFile(path, FORMAT, saved.header["identity"]), saved, fleet)

    @classmethod
    def _of(cls, file: CheckpointFile, saved: Saved, fleet: Fleet) -> Checkpoint:
        groups: dict[str, Arrays] = {"stage_start": {}, "best": {}, "state": {}}
        for key, array in saved.arrays.items():
            group, _, name = key.partition("/")
            groups[group][name] = array
        rules = []
        for key in ("stage_start", "best"):
            settings = saved.header.get(key, {})
            contents = Contents(groups[key], settings)
            rules.append(stored_policy(settings.get("kind"), contents, fleet))
        facts = {key: saved.header[key] for key in (*_HEADER_KEYS, "format_version")}
        return cls(file, fleet, rules[0], rules[1], **facts, state=groups["state"])

    def finish_round(
        self, stage: str, rule: Storable, score: float, state: Arrays, kept: bool = False
    ) -> None:
        self.history.append({"stage": stage, "validation_gwh_per_year": score})
        if kept or score < self.best_score:
            self.best, self.best_score = rule, score
        self.round, self.state = self.round + 1, state
        if self.file.path is not None:
            self._save()

    def next_stage(self) -> None:
        self.stage, self.round, self.state, self.stage_start = self.stage + 1, 0, {}, self.best

    def _save(self) -> None:
        start, best = self.stage_start._contents(self.fleet), self.best._contents(self.fleet)
        groups = {"stage_start": start.arrays, "best": best.arrays, "state": self.state}
        arrays = {f"{g}/{name}": a for g, group in groups.items() for name, a in group.items()}
        header = {key: getattr(self, key) for key in _HEADER_KEYS}
        for key, settings in (("stage_start", start.settings), ("best", best.settings)):
            header[key] = {"kind": getattr(self, key).kind, **settings}
        self.file.save(header, arrays)
