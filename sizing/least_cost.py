"""The cheapest fleet that meets a reliability standard."""

import logging
import math
import time
from dataclasses import replace

from ..compute.draws import check_seed
from ..compute.progress import progress_bar
from ..compute.workers import Workers
from ..envs.model.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike, load_scenario
from ..envs.model.stores import DIMENSIONS, Fleet
from ..evaluation.foresight.bound import check_time_limit
from ..evaluation.results import initial_fraction_note
from ..fileio.errors import InputError, check_choice, check_effort
from ..policies.interface import Policy
from ..policies.storable import Storable
from ..policies.trained import TrainedPolicy
from ..policies.values.general.policy import General, warn_if_unfamiliar
from ..traces.forecasts.forecast import ForecastLike, as_forecast
from ..traces.splits import Split
from .problem import Design, SizingProblem, check_priced
from .saving import Sizing
from .search.cma_search import Budget, descend
from .search.feasibility import check_solvable, runs_down, search_failure
from .search.margins import USUAL_TRIALS, calibrated, confirmed
from .search.selection import choose_fleet, planned_generations
from .validation import FRESH_YEARS, Weathers

POLICIES = ("exponential", "general", "learned")
_ON_ENSEMBLE = Budget(spread=0.08, generations=50, tolerance=1e-3)
_LAMBDAS_ONLY = Budget(spread=0.3, generations=30, tolerance=1e-3)
# One trace may end a little lower than it began. In the long run, the stores must break even.
_FIRST_FILL_SHARE = 0.05
_log = logging.getLogger("tideover")


def size(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policy: str = "exponential",
    *,
    foresight: bool = False,
    time_limit: float | None = None,
    split: Split = None,
    ensemble: int | None = None,
    block_days: int | None = None,
    forecast: ForecastLike = None,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Sizing:
    """Find the cheapest capacities and powers, and a policy, that meet the scenario's standard.

    Args:
        scenario: its stores are the technologies on offer, with their `cost` and any `fixed`,
            `at_least` and `at_most`. Their other sizes need not be good guesses.
        policy: `"exponential"`; `"general"`, with no lambdas and no training; or `"learned"`.
        foresight: size as if all the weather were known in advance, to see how much that
            undersizes. That search ends with its best fleet after about `time_limit` seconds.
        split: use only these years; the others are reported on as held out.
        ensemble: search on this many resampled years, then add the margin that meets the
            standard, with 97.5% confidence, on 50 times as many others.
        forecast: size for an operator who has this forecast, or by default the scenario's own.
            Only a learned policy can use one, so that is then the policy.
        effort: scales the length of every search.
        block_days, seed, jobs, cluster, progress: as for `evaluate`.

    Raises:
        NoFleetError: if no fleet within the bounds meets the standard.
    """
    check_choice("policy for sizing", policy, POLICIES)
    check_effort(effort)
    _check_foresight(foresight, time_limit, policy, ensemble)
    seed, workers, scenario = check_seed(seed), Workers(jobs, cluster), load_scenario(scenario)
    scenario.fleet.require_stores_alone("Sizing")
    if scenario.reliability_hours_per_year is not None:
        raise InputError(
            "Sizing cannot hold a fleet to reliability_hours_per_year. Remove it, and give "
            "reliability_gwh_per_year. `tideover evaluate` can then check the hours."
        )
    if foresight and as_forecast(forecast):
        raise InputError("With foresight a forecast adds nothing. Leave out one or the other.")
    scenario = scenario.with_forecast("none" if foresight else forecast)
    policy = "learned" if scenario.forecast else policy
    fresh_years = math.ceil(FRESH_YEARS * min(effort, 1))
    weathers = Weathers(scenario.trace, split, ensemble, block_days, seed, fresh_years)
    if scenario.forecast and weathers.split:
        scenario = scenario.with_forecast(replace(scenario.forecast, climate_split=weathers.split))
    weathers.add_forecast(scenario)
    if note := initial_fraction_note(scenario.fleet, weathers.search):
        _log.warning(note)
    # A pass over the record is over sooner than a cluster could answer.
    local = Workers() if cluster else workers
    share = _FIRST_FILL_SHARE if ensemble is None else 0.0
    on_record = SizingProblem(
        scenario.fleet, _standard(scenario), weathers.record, local, effort, share
    )
    if policy == "general":
        on_record = replace(on_record, general=General(weathers.record))
    problem = replace(on_record, weather=weathers.search, workers=workers if ensemble else local)
    check_priced(scenario.fleet)
    check_solvable(on_record)

    with progress_bar("Sizing", planned_generations(on_record), progress) as advance:
        design = choose_fleet(on_record, seed, advance)
    if ensemble is not None:
        with progress_bar("Sizing on the ensemble", _ON_ENSEMBLE.generations, progress) as advance:
            design = descend(problem, design, _ON_ENSEMBLE, seed, advance)
    trained = None
    if policy == "learned":
        from .search.with_learning import size_with_learning

        design, trained = size_with_learning(problem, design, scenario, weathers, seed, progress)
    if design.unserved > problem.standard:
        raise search_failure(problem, design)

    if weathers.calibration is None:
        design = confirmed(problem, design)
    else:
        with progress_bar("Setting the margin", USUAL_TRIALS, progress) as advance:
            unseen = replace(problem, weather=weathers.calibration)
            design = calibrated(unseen, design, advance=advance)
    cost_without_foresight = design.cost if foresight else None
    ended = True
    if foresight:
        from .search.with_foresight import size_with_foresight

        deadline = time.time() + (math.inf if time_limit is None else time_limit)
        design, ended = size_with_foresight(problem, design, deadline, progress)
        if not ended:
            _log.warning("The search with foresight was cut short. A cheaper fleet may exist.")
        design = _with_best_lambdas(problem, design, seed)

    if isinstance(design.network, General):
        # Kept as this fleet's own network, so that it runs the same whatever years are scored.
        warn_if_unfamiliar(design.network, design.fleet)
        rule = design.network.for_fleet(design.fleet)
        design = replace(design, network=rule)
        trained = TrainedPolicy(rule, design.fleet, {"method": "general"})
    sized = scenario.with_fleet(design.fleet)
    checks = weathers.check(replace(problem, workers=workers), design, sized)
    met_on = checks.get("calibration", checks["record"])
    chosen: Policy = design.policy
    if trained is not None and isinstance(design.network, Storable):
        chosen = replace(trained, rule=design.network, fleet=design.fleet)
    settings = {
        "policy": policy,
        "foresight": bool(foresight),
        "time_limit": time_limit,
        "split": weathers.split,
        "ensemble": ensemble and int(ensemble),
        "block_days": block_days and int(block_days),
        "seed": seed,
        "effort": float(effort),
        "forecast": scenario.forecast and str(scenario.forecast),
    }
    return Sizing(
        scenario=sized,
        policy=chosen,
        given=scenario,
        settings=settings,
        unserved_gwh_per_year=design.unserved if foresight else met_on.unserved.mean,
        checks=checks,
        cost_without_foresight_bn=cost_without_foresight,
        cut_short=not ended,
        runs_down=runs_down(problem, design.fleet),
    )


def _with_best_lambdas(problem: SizingProblem, design: Design, seed: int) -> Design:
    """The same sizes, with the lambdas that do best on them for an operator without foresight."""
    frozen = [replace(store, fixed=DIMENSIONS) for store in design.fleet]
    lambdas_only = replace(problem, offered=Fleet(frozen, design.fleet.capacity_basis))
    return replace(descend(lambdas_only, design, _LAMBDAS_ONLY, seed), unserved=design.unserved)


def _check_foresight(
    foresight: bool, time_limit: float | None, policy: str, ensemble: int | None
) -> None:
    check_time_limit(time_limit)
    if time_limit is not None and not foresight:
        raise InputError("The time limit is for sizing with foresight. Ask for foresight too.")
    if foresight and policy != "exponential":
        raise InputError("With foresight no policy is needed. Leave out one or the other.")
    if foresight and ensemble is not None:
        raise InputError(
            "Sizing with foresight works on one trace. Leave out the ensemble, or write resampled "
            "years with `tideover trace export --years N` and size on that file."
        )


def _standard(scenario: Scenario) -> float:
    if scenario.reliability_gwh_per_year is None:
        raise InputError(
            f"Scenario {scenario.name!r} has no standard to size for. Add, at the top of the "
            "file, the most unserved energy allowed, such as reliability_gwh_per_year = 24."
        )
    return scenario.reliability_gwh_per_year
