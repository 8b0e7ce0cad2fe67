"""`train`: stages run in rounds, each validated, logged and checkpointed."""

from __future__ import annotations

import hashlib
import json
import logging
import shlex
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from .. import __version__
from ..envs.model.capabilities import takes
from ..envs.model.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ..envs.model.scenario_file import store_table, supply_tables
from ..envs.model.stores import Fleet
from ..envs.tasks.catalogue import Task
from ..envs.tasks.scenarios import scenario_for
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError, Unstated, check_choice, needs_extra
from ..fileio.guard import check_outputs
from ..fileio.inputs import one_run, with_sources
from ..policies.adapters.compiled import CompiledPolicy
from ..policies.adapters.user_code import fingerprint
from ..policies.adapters.value_modules import ValueModule, prepared_to_learn
from ..policies.interface import Policy, with_climate
from ..policies.priorities.general.policy import General
from ..policies.priorities.learned import Learned
from ..policies.priorities.lookahead import Lookahead
from ..policies.registry import PolicyLike, get_policy
from ..policies.rules.exponential import Exponential
from ..policies.trained import Storable, TrainedPolicy, series_provenance
from ..policies.values.marginal import Marginal
from ..traces.forecast import ForecastLike, as_forecast
from ..traces.memory import BLOCK_DAYS
from ..traces.signatures import rounded_facts
from ..traces.splits import Split
from .marginal import MarginalLearning
from .priorities.evolution import Evolution, PlanSpace
from .rounds import Callback, Checkpoint, Round, run_stage
from .settings import (
    EvolutionSettings,
    MarginalSettings,
    PPOSettings,
    SACSettings,
    Settings,
    TuningSettings,
    ValueSettings,
    checked_settings,
)
from .stage import (
    BRIEF_VALIDATION_YEARS,
    Inputs,
    Stage,
    TrainingConfig,
    check_learnable,
    new_config,
)
from .tuning import Tuning

if TYPE_CHECKING:
    from torch import nn

Method = Literal["exponential", "evolve", "value", "ppo", "sac", "marginal"]
METHODS = get_args(Method)
_USUAL_METHOD: Any = Unstated("evolve")

_Planned = tuple[Callable[[TrainingConfig, Any], Stage], type[Settings]]

# No choice rests on the validation of `marginal`, so it can be brief.
_MARGINAL_VALIDATION_YEARS = 320
_BRIEF_EFFORT = 0.5
_log = logging.getLogger(__name__)
# What a checkpoint must share with a run, of its provenance.
_IDENTIFYING = "method seed effort inputs weather block_days forecast settings network"


def train(
    scenario: ScenarioLike | Task = DEFAULT_SCENARIO,
    method: Method = _USUAL_METHOD,
    *,
    split: Split = None,
    generate: int | None = None,
    seed: int = 0,
    effort: float = 1.0,
    inputs: Inputs = "weather",
    start: TrainedPolicy | General | Literal["general"] | None = None,
    checkpoint: PathLike | None = None,
    log_dir: PathLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
    policy: PolicyLike | None = None,
    settings: Settings | Sequence[Settings] | None = None,
    callback: Callback | None = None,
    forecast: ForecastLike = None,
    block_days: int | None = None,
) -> TrainedPolicy:
    """Train a policy on the years of a split, and return the best on validation weather.

    Training and validation weather are resampled from those years and from generated blends of
    them; or, where droughts last for years, from long blocks of those years alone. The result
    depends on the seed, and not on `jobs` or on interruptions.

    Args:
        scenario: or a task, or a task's id.
        method: `"marginal"` learns the values themselves, does best, and returns its last round.
            `"exponential"` tunes the lambdas. The others do that first, then learn a network.
            The default is `"evolve"`, or `"marginal"` for a system that `"evolve"` would refuse.
        split: the years to learn from; `"train"` by default.
        generate: or, for generated weather, learn from this many other generated years.
        effort: scales the amount of weather, and so the time.
        inputs: what the network sees: `"levels"`, also the `"calendar"`, or also the `"weather"`.
        start: carry on from this policy, which may be for a nearby fleet, and skip the tuning.
            `"general"` starts from the general policy; `evolve` then takes a fifth of its steps.
        checkpoint: a file that is written after each round, and resumed from if it exists.
        log_dir: a folder for TensorBoard logs.
        policy: a `compiled_policy`, or its `file.py:name`. Its parameters are tuned, in place of
            any method.
        settings: for the method, such as `EvolutionSettings(generations=100)`; or a list that
            has `TuningSettings` too.
        callback: called with a `Round` after each. If it returns False, training ends there.
        forecast: learn to plan over this forecast, or by default over the scenario's own. The
            result then needs a forecast at least as long.
        block_days: learn from just what an ensemble with these blocks holds, with no blends.
    """
    check_choice("method", method, METHODS)
    if method == "exponential" and policy is None:
        if as_forecast(forecast):
            raise InputError("The exponential policy cannot use a forecast. Choose marginal.")
        forecast = "none"
    given = scenario_for(scenario).with_forecast(forecast)
    if isinstance(method, Unstated):
        method = "evolve" if policy or takes("evolve", given) else "marginal"
    check_method("exponential" if policy else method, given)
    config = new_config(given, split, generate, seed, effort, inputs, jobs, block_days, scenario)
    brief = False
    if isinstance(start, str | General):
        start, brief = _from_general(start, config), True
    with one_run(config.scenario) as sources:
        check_outputs(*filter(None, [checkpoint, log_dir and Path(log_dir, "events")]))
        first = _first_policy(config.fleet, method, start, policy)
    if isinstance(first, Lookahead) and given.forecast is None:
        raise InputError("start plans over a forecast. Give one, as in --forecast realistic.")
    if method == "marginal":
        _check_marginal_start(first, given, start is not None)
        config = replace(config, validation_years=_MARGINAL_VALIDATION_YEARS)
    label = first.kind if isinstance(first, CompiledPolicy) else method
    plan = _stages(label, start is None, given.forecast is not None, brief)
    changed = checked_settings(settings, [kind for _, kind in plan])
    config = replace(config, changed_settings=changed)
    repeatable = not (start or policy or changed)
    provenance = {
        "method": label,
        "seed": seed,
        "effort": effort,
        "inputs": inputs,
        "scenario": config.scenario.name,
        "command": _command(scenario, method, config, generate) if repeatable else None,
        "started_from": start and start.provenance.get("method"),
        "generated_years": generate,
    }
    stages = [stage for stage, _ in plan]
    provenance |= _made_from(config, start)
    run = _run(config, first, stages, provenance, checkpoint, callback, log_dir, progress)
    return with_sources(TrainedPolicy(run.best, config.fleet, provenance), sources)


def _made_from(config: TrainingConfig, start: TrainedPolicy | None = None) -> dict[str, Any]:
    made = {
        "weather": config.record.describe(),
        "year_signatures": _signatures(config, start),
        **series_provenance(config.record),
        "validation_years": config.validation_years and config.validation.years,
        "tideover_version": __version__,
    }
    if config.scenario.forecast:
        made["forecast"] = str(config.scenario.forecast)
    if config.block_days is not None:
        made["block_days"] = config.blocks
    elif config.blocks > BLOCK_DAYS:
        made["chosen_block_days"] = config.blocks
    if config.changed_settings:
        made["settings"] = {type(s).__name__: asdict(s) for s in config.changed_settings}
    return made


def _run(
    config: TrainingConfig,
    first: Policy,
    stages: Sequence[Callable[[TrainingConfig, Any], Stage]],
    provenance: dict[str, Any],
    checkpoint: PathLike | None,
    callback: Callback | None,
    log_dir: PathLike | None,
    progress: bool,
) -> Checkpoint:
    """Run the stages, from any checkpoint, and add the results to the provenance."""
    for caution in config.cautions():
        _log.warning(caution)
    facts = {key: provenance[key] for key in _IDENTIFYING.split() if key in provenance}
    trace = config.scenario.trace
    rounded = _identity(config, rounded_facts(facts, trace), first) if checkpoint else None
    run = Checkpoint.open(checkpoint, _identity(config, facts, first), config, first, rounded)
    with ExitStack() as stack:
        listeners = [callback] if callback else []
        if log_dir is not None:
            writer = needs_extra("torch.utils.tensorboard", "Logging to TensorBoard").SummaryWriter
            listeners.insert(0, partial(_log_round, stack.enter_context(writer(str(log_dir))), run))
        while run.stage < len(stages):
            stage = stages[run.stage](config, run.stage_start)
            if not run_stage(stage, config, run, listeners, progress):
                break
            run.next_stage()
    provenance |= {"validation_gwh_per_year": run.best_score, "history": run.history}
    return run


def check_method(method: Method, scenario: Scenario) -> None:
    """Refuse a system that the method cannot learn for."""
    check_learnable(method, scenario, f"The {method} method")


def _from_general(start: General | str, config: TrainingConfig) -> TrainedPolicy:
    if isinstance(start, str):
        check_choice("start, given as a name,", start, ["general"])
    if config.inputs != "weather":
        raise InputError("The general policy sees the weather. Leave out inputs, or start.")
    general = with_climate(General() if isinstance(start, str) else start, config.record)
    assert isinstance(general, General)
    rule = general.for_fleet(config.fleet)
    return TrainedPolicy(rule, config.fleet, {"method": "general"})


def _first_policy(
    fleet: Fleet, method: Method, start: TrainedPolicy | None, policy: PolicyLike | None
) -> Storable:
    if policy is not None:
        found = get_policy(policy, fleet)
        own = found.rule if isinstance(found, TrainedPolicy) else found
        if not isinstance(own, CompiledPolicy):
            raise InputError("policy must be a function decorated with compiled_policy.")
        if start is not None or method not in ("evolve", "exponential"):
            raise InputError("A function's parameters are tuned alone. Drop method and start.")
        return own
    if start is None:
        return Exponential()
    if len(start.fleet) != len(fleet):
        raise InputError(f"start is for {len(start.fleet)} stores; give one for {len(fleet)}.")
    if method == "marginal" or (isinstance(start.rule, Lookahead) and method == "evolve"):
        return start.rule
    if not isinstance(start.rule, Exponential | Learned):
        raise InputError(f"start is a {start.rule.kind} policy. Give lambdas or a value network.")
    if method == "exponential" and not isinstance(start.rule, Exponential):
        raise InputError("start is a network. Tune lambdas from an exponential policy, or none.")
    return start.rule


def _check_marginal_start(first: Storable, scenario: Scenario, given: bool) -> None:
    if given and not isinstance(first, Marginal):
        raise InputError("The marginal method starts only from a marginal policy. Drop start.")
    if isinstance(first, Marginal) and first.trained_forecast != scenario.forecast:
        raise InputError(
            f"start learned with the forecast {first.trained_forecast or 'none'}. Give that one."
        )


def _stages(method: str, tune: bool, forecast: bool = False, brief: bool = False) -> list[_Planned]:
    """The table of methods: the stages that each runs, and the kind of settings of each stage.

    `brief` is for a start from the general policy, which is good already.
    """
    tuning: _Planned = Tuning, TuningSettings
    if method == "marginal":
        return [(MarginalLearning, MarginalSettings)]
    if method in ("exponential", "parameters"):
        return [tuning]
    if method == "evolve" and forecast and not tune:
        return [(partial(Evolution, space=PlanSpace), EvolutionSettings)]

    # With a forecast, a last stage learns to plan. Only `evolve` then moves the values too.
    space, share = partial(PlanSpace, moves_values=False), 1 / 3
    learner: _Planned
    if method == "evolve":
        learner = partial(Evolution, share=1 / 5 if brief else 1, brief=brief), EvolutionSettings
        space, share = partial(PlanSpace, moves_values=True), 1 / 5
    elif method == "value":
        module = needs_extra(f"{__package__}.priorities.value_learning", "The value method")
        learner = module.ValueLearning, ValueSettings
    else:
        module = needs_extra(f"{__package__}.priorities.reinforcement", f"The {method} method")
        kind = PPOSettings if method == "ppo" else SACSettings
        learner = partial(module.Reinforcement, algorithm=method), kind
    stages: list[_Planned] = [tuning, learner] if tune else [learner]
    if forecast:
        stages.append(
            (partial(Evolution, space=space, name="plan", share=share), EvolutionSettings)
        )
    return stages


def _log_round(log: Any, run: Checkpoint, done: Round) -> None:
    step = len(run.history) - 1
    log.add_scalar("validation/unserved_gwh_per_year", done.validation_gwh_per_year, step)
    log.add_scalar("validation/best_gwh_per_year", done.best_gwh_per_year, step)
    log.flush()


def _signatures(config: TrainingConfig, start: TrainedPolicy | None) -> list[str]:
    """Of every year that the policy has learned from, its starting policy's included."""
    earlier = start.provenance.get("year_signatures", []) if start else []
    return list(dict.fromkeys([*config.record.signatures, *earlier]))


def _identity(config: TrainingConfig, settings: dict[str, Any], start: Policy) -> str:
    facts: list[Any] = [
        settings,
        config.fleet.capacity_basis,
        [store_table(store) for store in config.fleet],
        *filter(None, [supply_tables(config.fleet)]),
    ]
    if isinstance(start, CompiledPolicy):
        facts.append(f"{fingerprint(start.function)}#{hash(())}#")  # as checkpoints have had it
    # A module's first weights are left out: they are drawn anew each time that a script is run.
    arrays = start._contents(config.fleet).arrays if isinstance(start, Storable) else {}
    weights = {name: array.tolist() for name, array in arrays.items()}
    return hashlib.sha256(json.dumps([facts, weights], sort_keys=True).encode()).hexdigest()


def _command(
    given: ScenarioLike | Task, method: Method, config: TrainingConfig, generate: int | None
) -> str:
    source = "SCENARIO" if isinstance(given, Scenario | Task) else Path(given).name
    split = config.split
    if not isinstance(split, str):
        split = ",".join(map(str, split or []))
    words = ["tideover", "train", source, "--method", method, "--seed", str(config.seed)]
    words += ["--generate", str(generate)] if generate else ["--split", split]
    if config.effort != 1:
        words += ["--effort", f"{config.effort:g}"]
    if config.block_days is not None:
        words += ["--block-days", str(config.block_days)]
    if config.inputs != "weather":
        words += ["--inputs", config.inputs]
    if config.scenario.forecast:
        words += ["--forecast", str(config.scenario.forecast)]
    return shlex.join([*words, "--out", "policy.safetensors"])


def learn_values(
    network: nn.Module | ValueModule,
    scenario: ScenarioLike | Task = DEFAULT_SCENARIO,
    *,
    split: Split = "train",
    seed: int = 0,
    effort: float = 1.0,
    progress: bool = False,
    settings: MarginalSettings | ValueSettings | None = None,
    forecast: ForecastLike = None,
    checkpoint: PathLike | None = None,
    callback: Callback | None = None,
    log_dir: PathLike | None = None,
    jobs: int | None = None,
) -> ValueModule:
    """Fit your own torch module in place, by `marginal`'s own loop.

    Args:
        network: a `ValueModule`; or a module as that takes it, which gives log v_i if its outputs
            have the shape (batch, stores), and otherwise V.
        scenario: or a task, or a task's id.
        settings: as for `marginal`. `ValueSettings` also set the runs and the batches.
        forecast: the one to observe, or `"none"`. By default it is the scenario's own, unless the
            network has too few inputs for that.
        checkpoint: as for `train`. A run resumes with any module of the same layers and shapes.
        callback: as for `train`. The policy of each `Round` has its own copy of the module.
        split, seed, effort, progress, log_dir, jobs: as for `train`.
    """
    given = scenario_for(scenario).with_forecast(forecast)
    check_learnable("learn_values", given)
    module = needs_extra(f"{__package__}.values.modules", "learn_values")
    checked_settings(
        settings, [ValueSettings if type(settings) is ValueSettings else MarginalSettings]
    )
    config = new_config(given, split, None, seed, effort, "weather", jobs, source=scenario)
    with one_run(given):
        check_outputs(*filter(None, [checkpoint, log_dir and Path(log_dir, "events")]))
    mine = prepared_to_learn(network, given, forecast is not None)
    traced = mine.compiled_form(given.fleet) is not None
    # Validating a user's network can take far longer than learning it briefly, above all if it is
    # asked at each step. Such a one is validated only for whoever listens.
    years = _MARGINAL_VALIDATION_YEARS
    if not traced or effort < _BRIEF_EFFORT:
        years = BRIEF_VALIDATION_YEARS if traced or callback or log_dir else 0
    config = replace(
        config,
        scenario=given if mine.forecast_hours else given.with_forecast("none"),
        changed_settings=(settings,) if settings else (),
        validation_years=years,
    )
    shapes = {name: list(each.shape) for name, each in mine.network.state_dict().items()}
    layout = {"shapes": shapes, "parts": [type(part).__name__ for part in mine.network.modules()]}
    provenance = {
        "method": "learn_values",
        "seed": seed,
        "effort": effort,
        "scenario": given.name,
        "network": {"gives": mine.gives, "iterations": mine.iterations, **layout},
        **_made_from(config),
    }
    stages = [partial(module.ModuleLearning, traced=traced)]
    _run(config, mine, stages, provenance, checkpoint, callback, log_dir, progress)
    mine.fleet, mine.provenance = given.fleet, provenance
    return mine
