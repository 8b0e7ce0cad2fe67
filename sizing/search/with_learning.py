"""Sizing with the learned policy: train for the fleet, size for the policy, and repeat."""

from dataclasses import replace

from ...compute.progress import progress_bar
from ...envs.model.scenario import Scenario
from ...policies.priorities.learned import Learned
from ...policies.priorities.lookahead import Lookahead
from ...policies.rules.exponential import Exponential, default_lambdas
from ...policies.trained import TrainedPolicy
from ...training.trainer import train
from ..problem import Design, SizingProblem
from ..validation import Weathers
from .cma_search import Budget, descend
from .margins import scaled

# Each round's share of the work of `tideover train`.
_TRAINING_EFFORTS = (0.5, 1.0)
_WITH_FORECAST = (0.2, 0.2)  # a plan is good from the start, and is dearer to run
_ON_RECORD = Budget(spread=0.05, generations=100, tolerance=1e-4)
_ON_ENSEMBLE = Budget(spread=0.04, generations=20, tolerance=1e-3)
# A network learns most on a fleet about as tight as the one it will run.
_EXPECTED_SHRINKAGE = 0.98


def size_with_learning(
    problem: SizingProblem,
    design: Design,
    scenario: Scenario,
    weathers: Weathers,
    seed: int,
    progress: bool,
) -> tuple[Design, TrainedPolicy]:
    """From a design under the exponential policy, one under a network, and its training record."""
    budget = _ON_RECORD if weathers.calibration is None else _ON_ENSEMBLE
    design = scaled(problem, design, _EXPECTED_SHRINKAGE)
    trained = TrainedPolicy(Exponential(default_lambdas(design.fleet)), design.fleet, {})
    for number, effort in enumerate(_WITH_FORECAST if scenario.forecast else _TRAINING_EFFORTS):
        trained = train(
            scenario.with_fleet(design.fleet),
            split=weathers.split or "all",
            seed=(seed + number) % 2**63,
            effort=effort * problem.effort,
            start=trained,
            jobs=problem.workers.jobs,
            progress=progress,
        )
        if isinstance(trained.rule, Exponential):  # training found nothing better
            trained = replace(trained, rule=Learned.start(design.fleet, trained.rule.lambdas))
        assert isinstance(trained.rule, Learned | Lookahead)
        with progress_bar("Sizing for the network", budget.generations, progress) as advance:
            design = descend(problem, Design(design.fleet, trained.rule), budget, seed, advance)
    return design, trained
