"""Running a stage round by round: each is validated, reported, and saved in a checkpoint."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..compute.progress import progress_bar
from ..envs.model.stores import Fleet
from ..fileio.atomic import PathLike
from ..fileio.checkpoints import CheckpointFile, CheckpointFormat, Saved, read_checkpoint
from ..fileio.tensor_files import Arrays
from ..policies.adapters.compiled import CompiledPolicy
from ..policies.interface import Policy
from ..policies.trained import Contents, Storable, stored_policy
from .stage import Stage, TrainingConfig

FORMAT = CheckpointFormat("training run", "checkpoint", 2)
_HEADER_KEYS = ("best_score", "history", "stage", "round")
_SAME_SCORE = 1e-3  # processors differ a little
_IN_STATE = "module"  # the kind of a user's network, whose weights are in the stage's own state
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
    stage_start: Any
    best: Any
    best_score: float
    history: list[dict[str, Any]]
    stage: int = 0
    round: int = 0
    state: Arrays = field(default_factory=dict)

    @classmethod
    def open(
        cls,
        path: PathLike | None,
        identity: str,
        config: TrainingConfig,
        start: Policy,
        rounded_identity: str | None = None,
    ) -> Checkpoint:
        """The run saved at `path`, or a new one. The identities are as for `CheckpointFile`."""
        place = None if path is None else Path(path)
        file = CheckpointFile(place, FORMAT, identity, rounded_identity)
        if isinstance(start, CompiledPolicy) and place and place.exists():
            # Release 0.1.0 digested code in another way, so the first score alone can tell.
            header = read_checkpoint(place, FORMAT).header
            kind = header.get("best", {}).get("kind")
            if "tideover_version" not in header and kind == start.kind:
                file = replace(file, rounded_identity=header["identity"])
        if (saved := file.resume()) is None:
            score = config.score(start)
            history = [{"stage": "start", "validation_gwh_per_year": score}]
            return cls(file, config.fleet, start, start, score, history)
        run = cls._of(file, saved, config.fleet, start)
        if isinstance(start, CompiledPolicy):  # the file holds its parameters, and not its code
            run.stage_start, run.best = (
                start.with_parameters(**rule._contents(run.fleet).arrays)
                for rule in (run.stage_start, run.best)
            )
        if saved.header["format_version"] == 1:
            # Version 1 had other validation weather, and its `evolve` searched raw weights.
            run.best_score = config.score(run.best)
            if "vectors" in run.state:
                run.stage_start, run.state = run.best, {}
        elif not saved.exact:  # the first score tells weather apart where rounding cannot
            first = run.history[0]["validation_gwh_per_year"]
            if not math.isclose(config.score(start), first, rel_tol=_SAME_SCORE):
                raise file.refusal()
        _log.info("Resuming from %s after %d rounds.", path, len(run.history) - 1)
        return run

    @classmethod
    def _of(cls, file: CheckpointFile, saved: Saved, fleet: Fleet, start: Policy) -> Checkpoint:
        groups: dict[str, Arrays] = {"stage_start": {}, "best": {}, "state": {}}
        for key, array in saved.arrays.items():
            group, _, name = key.partition("/")
            groups[group][name] = array
        rules = []
        for key in ("stage_start", "best"):
            settings = saved.header.get(key, {})
            contents = Contents(groups[key], settings)
            kind = settings.get("kind")
            rules.append(start if kind == _IN_STATE else stored_policy(kind, contents, fleet))
        facts = {key: saved.header[key] for key in _HEADER_KEYS}
        return cls(file, fleet, rules[0], rules[1], **facts, state=groups["state"])

    def finish_round(
        self, stage: str, rule: Policy, score: float, state: Arrays, kept: bool = False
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
        start, best = (
            rule._contents(self.fleet) if isinstance(rule, Storable) else Contents({}, {})
            for rule in (self.stage_start, self.best)
        )
        groups = {"stage_start": start.arrays, "best": best.arrays, "state": self.state}
        arrays = {f"{g}/{name}": a for g, group in groups.items() for name, a in group.items()}
        header = {key: getattr(self, key) for key in _HEADER_KEYS}
        for key, settings in (("stage_start", start.settings), ("best", best.settings)):
            header[key] = {"kind": getattr(getattr(self, key), "kind", _IN_STATE), **settings}
        self.file.save(header, arrays)


@dataclass(frozen=True)
class Round:
    """What `train` or `learn_values` tells its callback.

    Attributes:
        stage: `"exponential"` while lambdas are tuned, and then the method's name. In
            `learn_values` it is `"values"`.
        number, rounds: this is round `number`, from 1, of the stage's `rounds`.
        policy: as this round left it.
        validation_gwh_per_year: what that policy leaves unserved on validation weather, plus any
            running costs over the price of lost load.
        best_gwh_per_year: that of the policy which `train` would return: the least so far, or for
            `marginal` the latest.
        steps: of the simulator, that the stage has learned from so far; None if it does not count.
    """

    stage: str
    number: int
    rounds: int
    policy: Policy
    validation_gwh_per_year: float
    best_gwh_per_year: float
    steps: int | None = None


Callback = Callable[[Round], bool | None]


def run_stage(
    stage: Stage,
    config: TrainingConfig,
    run: Checkpoint,
    listeners: Sequence[Callback],
    progress: bool,
) -> bool:
    """Returns False if a listener ended the training."""
    if run.state:
        stage.restore(run.state)
    has_choice = len(config.fleet) > 1 or bool(config.fleet.generators)
    rounds = stage.rounds if has_choice or stage.learns_values else 0
    with progress_bar(f"Training ({stage.name})", max(rounds, 1), progress) as advance:

        def report(amount: float = 1) -> None:
            advance(amount, f"best {run.best_score:,.2f} GWh a year")

        report(run.round)
        while run.round < rounds:
            rule = stage.run_round(run.round, report)
            score = config.score(rule)
            run.finish_round(stage.name, rule, score, stage.state(), stage.learns_values)
            steps = stage.steps_in(run.round)
            done = Round(stage.name, run.round, rounds, rule, score, run.best_score, steps)
            if False in [listener(done) for listener in listeners]:
                return False
    return True
