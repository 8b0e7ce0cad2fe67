"""The paper's problem: stores alone, beside given generation, for a standard in GWh."""

from dataclasses import replace

from ...compute.progress import progress_bar
from ...envs.model.scenario import Scenario
from ...envs.model.stores import Cost, Fleet
from ...policies.priorities.general.policy import General, warn_if_unfamiliar
from ...policies.storable import Storable
from ...policies.trained import TrainedPolicy
from ..job import Job
from ..problem import SizingProblem, check_priced
from ..system import running
from ..system.offer import cyclic_stores, is_yearly, prices_in
from .cma_search import Budget, descend
from .feasibility import check_solvable, search_failure
from .margins import USUAL_TRIALS, calibrated, confirmed
from .selection import choose_fleet, planned_generations

ON_ENSEMBLE = Budget(spread=0.08, generations=50, tolerance=1e-3)
# One trace may end a little lower than it began. In the long run, the stores must break even.
_FIRST_FILL_SHARE = 0.05


def is_the_papers_problem(scenario: Scenario) -> bool:
    fleet = scenario.fleet
    return (
        fleet.stores_alone
        and list(scenario.standards) == ["reliability_gwh_per_year"]
        and not any(
            source.cost or source.at_least or source.at_most for source in scenario.generation
        )
        and not any(store.duration_hours or store.input_per_output for store in fleet)
        and not cyclic_stores(scenario).any()
        and not (fleet.lost_load_per_mwh and is_yearly(scenario))
    )


def checked_problem(scenario: Scenario, job: Job) -> SizingProblem:
    """The problem on the record, if it has an answer. Yearly costs stand in for capital ones."""
    fleet, standard = scenario.fleet, scenario.reliability_gwh_per_year or 0.0
    if is_yearly(scenario):
        prices = 1e-6 * prices_in(scenario).sum(axis=0)[-3 * len(fleet) :].reshape(-1, 3)
        pairs = zip(fleet, prices.tolist(), strict=True)
        fleet = fleet.with_stores(replace(store, cost=Cost(*own)) for store, own in pairs)
    share = _FIRST_FILL_SHARE if job.ensemble is None else 0.0
    record = job.weathers(scenario).record
    problem = SizingProblem(fleet, standard, record, job.local, job.effort, share)
    check_priced(fleet)
    check_solvable(problem)
    return problem


def size_stores(scenario: Scenario, job: Job) -> running.Design:
    on_record, weathers = checked_problem(scenario, job), job.weathers(scenario)
    seed, progress = job.seed, job.progress
    if job.policy == "general":
        on_record = replace(on_record, general=General(weathers.record))
    workers = job.workers if job.ensemble else job.local
    problem = replace(on_record, weather=weathers.search, workers=workers)

    with progress_bar("Sizing", planned_generations(on_record), progress) as advance:
        design = choose_fleet(on_record, seed, advance)
    if job.ensemble is not None:
        with progress_bar("Sizing on the ensemble", ON_ENSEMBLE.generations, progress) as advance:
            design = descend(problem, design, ON_ENSEMBLE, seed, advance)
    trained = None
    if job.policy == "learned":
        from .with_learning import size_with_learning

        design, trained = size_with_learning(problem, design, scenario, weathers, seed, progress)
    if design.unserved > problem.standard:
        raise search_failure(problem, design)

    if weathers.calibration is None:
        design = confirmed(problem, design)
    else:
        with progress_bar("Setting the margin", USUAL_TRIALS, progress) as advance:
            unseen = replace(problem, weather=weathers.calibration)
            design = calibrated(unseen, design, advance=advance)

    costs = {store.name: store.cost for store in scenario.fleet}
    stores = [replace(store, cost=costs[store.name]) for store in design.fleet]
    fleet, rule = Fleet(stores, design.fleet.capacity_basis), design.network
    if isinstance(rule, General):
        # Kept as this fleet's own network, so that it runs the same whatever years are scored.
        warn_if_unfamiliar(rule, fleet)
        rule = rule.for_fleet(fleet)
        trained = TrainedPolicy(rule, fleet, {"method": "general"})
    if trained is not None and isinstance(rule, Storable):
        return running.Design(scenario.with_fleet(fleet), replace(trained, rule=rule, fleet=fleet))
    return running.Design(scenario.with_fleet(fleet), design.policy)
