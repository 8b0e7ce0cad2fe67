"""Running a stage round by round: each is validated, saved and reported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..compute.progress import progress_bar
from ..policies.interface import Policy
from .checkpoints import Checkpoint
from .stage import Assignment, Stage


@dataclass(frozen=True)
class Round:
    """What `train` tells its callback.

    Attributes:
        stage: `"exponential"` while lambdas are tuned, and then the method's name.
        number, rounds: this is round `number`, from 1, of the stage's `rounds`.
        policy: as this round left it.
        validation_gwh_per_year: what that policy leaves unserved on validation weather, plus any
            running costs over the price of lost load.
        best_gwh_per_year: that of the policy which `train` would return: the least so far, or for
            `marginal` the latest.
    """

    stage: str
    number: int
    rounds: int
    policy: Policy
    validation_gwh_per_year: float
    best_gwh_per_year: float


Callback = Callable[[Round], bool | None]


def run_stage(
    stage: Stage,
    assignment: Assignment,
    run: Checkpoint,
    listeners: Sequence[Callback],
    progress: bool,
) -> bool:
    """Returns False if a listener ended the training."""
    if run.state:
        stage.restore(run.state)
    has_choice = len(assignment.fleet) > 1 or bool(assignment.fleet.generators)
    rounds = stage.rounds if has_choice or stage.learns_values else 0
    with progress_bar(f"Training ({stage.name})", max(rounds, 1), progress) as advance:

        def report(amount: float = 1) -> None:
            advance(amount, f"best {run.best_score:,.2f} GWh a year")

        report(run.round)
        while run.round < rounds:
            rule = stage.run_round(run.round, report)
            score = assignment.score(rule)
            run.finish_round(stage.name, rule, score, stage.state(), stage.learns_values)
            done = Round(stage.name, run.round, rounds, rule, score, run.best_score)
            if False in [listener(done) for listener in listeners]:
                return False
    return True
