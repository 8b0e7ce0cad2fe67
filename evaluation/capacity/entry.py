"""`credit`: the firm capacity that a store, generator, source of generation or line is worth."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...compute.draws import check_seed
from ...compute.progress import Advance, progress_bar
from ...compute.workers import Workers
from ...envs.model.climates import SCORED_YEARS
from ...envs.model.scenario import Scenario, ScenarioLike, forecasting, load_scenario
from ...fileio.errors import InputError, check_choice, check_effort
from ...fileio.inputs import one_run, with_sources
from ...policies.interface import Policy, check_forecast, check_supply, with_climate
from ...policies.registry import PolicyLike, shipped_policy
from ...policies.trained import TrainedPolicy
from ...policies.values.marginal import Marginal
from ...traces.ensemble import choose_weather
from ...traces.forecast import ForecastLike
from ...traces.splits import Split, settled
from ...traces.trace import Trace
from ...traces.weather import Record, Replays, Weather
from ..choosing import Adapting, for_any_fleet, has_choice, labelled
from ..simulation.batch import WIDTH
from ..simulation.rollouts import Rollout, run_policies
from ..simulation.weather import can_fail, weather_for
from ..verdicts import weather_options
from .learning import LearnedCurve, Learner, matched_by_learning
from .matching import METRICS, Curve, Metric, matched, yearly_risk
from .results import USUAL_POLICY, Credit, Earned, Learning, UnderPolicy, WhenEmpty
from .subject import Subject

_USUAL_YEARS, _MOST_USUAL_SAMPLES = 2000, 20_000
_SAME_RISK = 1e-5


def credit(
    scenario: ScenarioLike,
    of: str,
    policies: PolicyLike | Sequence[PolicyLike] | Mapping[str, PolicyLike] | None = None,
    *,
    metric: Metric = "eens",
    durations: Iterable[float] = (),
    region: str | None = None,
    forecast: ForecastLike = None,
    split: Split = None,
    ensemble: int | None = None,
    samples: int | None = None,
    block_days: int | None = None,
    seed: int = 0,
    effort: float | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Credit:
    """The capacity credit of one member of a scenario, in two ways.

    Its equivalent firm capacity is the power that never fails, and would be as reliable in its
    place. Its effective load-carrying capability is the steady load that can be added with it,
    before the system is as unreliable as it was without it.

    Args:
        scenario: a built-in name, a TOML file or a `Scenario`.
        of: the name of a store, a generator, a source of generation or a line.
        policies: as for `evaluate`; by default `ggddf-level`, which runs the other stores alike
            with and without a negligible one. `marginal`, or a file of its kind, goes on learning
            for each system that is tried.
        metric: what is held equal: unserved energy (`"eens"`) or hours short (`"lole"`).
        durations: for a store, find its credit too with energy for each of these hours of output.
        region: where the firm capacity and the added load stand; by default in its own region. For
            a line, the default is that power at each end to which it can deliver.
        effort: scales that learning, and its time. It is 1 by default.
        forecast, split, ensemble, samples, block_days, seed, jobs, cluster, progress: as for
            `evaluate`. With neither `ensemble` nor `samples`, generated weather is resampled to
            2,000 years; and a record is run as it is, under enough draws of any outages to make
            about as many.

    >>> from tideover.envs import Scenario, Store
    >>> battery = Scenario([Store("a", 3, 2, 2, 1)], [-2, -2, -2, 9])
    >>> round(credit(battery, "a").efc().gw, 3)
    1.0
    """
    seed, workers, split = check_seed(seed), Workers(jobs, cluster), settled(split)
    check_choice("metric", metric, METRICS)
    with one_run() as files:
        scenario = load_scenario(scenario).with_forecast(forecast)
        subject = Subject.of(scenario, of, region)
        usual = USUAL_POLICY if len(scenario.fleet) else "generators-first"
        named = labelled(usual if policies is None else policies)
        chosen, learning = {}, dict[str, Policy | None]()
        for name, given in named.items():
            is_marginal = isinstance(given, str) and given.lower() == "marginal"
            if is_marginal and has_choice(scenario.fleet):
                learning[name] = shipped_policy(scenario.fleet, scenario.forecast, "marginal")
                continue
            adapting = Adapting(name, "hybrid" if is_marginal else given, scenario, seed)
            if has_choice(scenario.fleet) and _network_of(adapting.policy):
                check_forecast(adapting.policy, scenario.forecast)
                learning[name] = adapting.policy
            else:
                chosen[name] = adapting
    if effort is not None:
        check_effort(effort)
        if not learning:
            raise InputError("effort scales the learning of marginal, and none is needed. Drop it.")
    resized = {hours: subject.lasting(hours) for hours in _durations(subject, durations)}
    # Whatever must be refused is refused before any run.
    for system in (scenario, subject.replaced_by(0), *(each.scenario for each in resized.values())):
        for policy in (each.to(system.fleet) for each in chosen.values()):
            check_forecast(policy, scenario.forecast)
            check_supply(with_climate(policy, Record(scenario.trace, split)), system.fleet)
    if ensemble is None and samples is None:
        ensemble, samples = _usual_weather(scenario, split, block_days)
    weather = weather_for(scenario, split, ensemble, seed, block_days, None, samples)

    def weather_on(trace: Trace) -> Weather:
        if isinstance(weather, Replays):  # even where nothing is left that can fail
            return Replays(trace, split, weather.samples, seed)
        # Every system meets the same blocks, though each has a residual of its own.
        days = weather_options(weather.describe())["block_days"]
        return choose_weather(trace, split, ensemble, seed, days)

    with progress_bar("Finding the credit", 2 * len(named) * (1 + len(resized)), progress) as bar:

        def runs_of(policy: Adapting) -> _PolicyRuns:
            return _PolicyRuns(policy, weather_on, metric, seed, workers, bar)

        found = {}
        for name in named:
            if name in chosen:
                found[name] = runs_of(chosen[name]).of(subject, resized)
                continue
            start, rule = learning[name], "hybrid" if scenario.fleet.generators else "exponential"
            network = _network_of(start)
            learner = Learner(scenario, network, weather, block_days, seed, effort or 1.0, bar)
            pilot = runs_of(Adapting(name, rule, scenario, seed))
            found[name] = pilot.with_learning(subject, resized, learner, start)
        rival = None
        if policies is None and len(scenario.fleet) > 1:
            name = for_any_fleet(scenario, split)
            other = runs_of(Adapting(name, name, scenario, seed))
            rival = name, other.curve(subject.with_load).risk().mean
    return with_sources(Credit(metric, weather, seed, subject, found, rival, effort), files)


def _network_of(policy: Policy | None) -> Marginal | None:
    rule = policy.rule if isinstance(policy, TrainedPolicy) else policy
    return rule if isinstance(rule, Marginal) else None


def _durations(subject: Subject, given: Any) -> list[float]:
    hours = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(h, numbers.Real) and 0 < float(h) < math.inf for h in hours):
        raise InputError(f"durations are hours above zero, such as 1, 2, 4, 8; got {given!r}.")
    if hours and subject.kind != "store":
        raise InputError(f"{subject.name!r} is a {subject.kind}, and has no duration. Drop them.")
    return sorted(set(map(float, hours)))


def _usual_weather(
    scenario: Scenario, split: Split, block_days: int | None
) -> tuple[int | None, int | None]:
    """The `ensemble` and the `samples` to use when neither is given. At most one is set."""
    if scenario.trace.generated:
        try:
            choose_weather(scenario.trace, split, _USUAL_YEARS, 0, block_days)
        except InputError:
            pass  # it is too short to resample, or the caller is about to be told what is wrong
        else:
            return _USUAL_YEARS, None
    if not can_fail(scenario):
        return None, None
    vectors = math.ceil(_USUAL_YEARS / Record(scenario.trace, split).years / WIDTH)
    return None, int(np.clip(vectors * WIDTH, WIDTH, _MOST_USUAL_SAMPLES))


class _PolicyRuns:
    """All the runs that find a credit under one policy."""

    def __init__(
        self,
        policy: Adapting,
        weather: Callable[[Trace], Weather],
        metric: Metric,
        seed: int,
        workers: Workers,
        advance: Advance,
    ) -> None:
        self._policy, self._weather, self._metric = policy, weather, metric
        self._seed, self._workers, self._advance = seed, workers, advance
        self._notes: list[str] = []

    def of(self, subject: Subject, resized: dict[float, Subject]) -> UnderPolicy:
        loaded, replaced = self.curve(subject.with_load), self.curve(subject.replaced_by)

        def earned(member: Subject, with_load: Curve) -> Earned:
            efc = matched(replaced, with_load, False, member)
            self._advance()
            elcc = matched(with_load, replaced, True, member)
            self._advance()
            return Earned(efc, elcc)

        own = earned(subject, loaded)
        by_duration = {h: earned(each, self.curve(each.with_load)) for h, each in resized.items()}
        notes = [*dict.fromkeys(self._notes), *filter(None, [self._policy.caveat])]
        empty = self._when_empty(subject, replaced, own) if subject.kind == "store" else None
        return UnderPolicy(self._policy.policy, own, by_duration, loaded, replaced, notes, empty)

    def with_learning(
        self,
        subject: Subject,
        resized: dict[float, Subject],
        learner: Learner,
        given: Policy | None,
    ) -> UnderPolicy:
        """Under the learner's networks. This policy, which is quick, only says where to look."""

        def learned_run(system: Callable[[float], Scenario], repeat: int, gw: float) -> Rollout:
            scenario = system(gw)
            if not has_choice(scenario.fleet):
                return self._run(system, gw)
            return self._run_under(learner.network_for(scenario, repeat), scenario)

        def curves(system: Callable[[float], Scenario]) -> tuple[Curve, LearnedCurve]:
            return self.curve(system), LearnedCurve(partial(learned_run, system), self._metric)

        loaded, replaced, noises = curves(subject.with_load), curves(subject.replaced_by), []

        def earned(member: Subject, with_load: tuple[Curve, LearnedCurve]) -> Earned:
            both = []
            for one, other, rising in [(replaced, with_load, False), (with_load, replaced, True)]:
                guess = matched(one[0], other[0], rising, member).gw
                match, noise = matched_by_learning(one[1], other[1], rising, member, guess)
                both.append(match)
                noises.append(noise)
                self._advance()
            return Earned(*both)

        own = earned(subject, loaded)
        by_duration = {h: earned(each, curves(each.with_load)) for h, each in resized.items()}
        policy = given or TrainedPolicy(learner.start, subject.scenario.fleet, {})
        before = None
        if given:
            run = self._run_under(given, subject.scenario)
            before = run.mean_of(yearly_risk(run, self._metric)).mean
        how = Learning(learner.weather_in_words, noises[0], noises[1], before)
        return UnderPolicy(policy, own, by_duration, loaded[1], replaced[1], [], None, how)

    def _run_under(self, policy: Policy, scenario: Scenario) -> Rollout:
        weather = forecasting(scenario, self._weather(scenario.trace), self._seed)
        policy = with_climate(policy, weather, scenario)
        return run_policies(scenario.fleet, [policy], weather, workers=self._workers)[0]

    def _when_empty(self, subject: Subject, replaced: Curve, own: Earned) -> WhenEmpty:
        """What the store earns by changing how the policy runs the rest, and not by its energy."""
        emptied = subject.emptied()
        curve = Curve(partial(self._run, emptied.with_load, same_stores=True), self._metric)
        risk, without = curve.risk().mean, replaced.risk().mean
        if math.isclose(risk, without, rel_tol=_SAME_RISK):
            return WhenEmpty(0.0, risk)
        gw = matched(replaced, curve, False, subject).gw
        # Less than this could come from what little energy it has, or is lost in the rounding.
        least = max(100 * emptied.likely_gw, 1e-3 * abs(own.efc.gw or 0))
        return WhenEmpty(0.0 if gw is not None and abs(gw) <= least else gw, risk)

    def curve(self, system: Callable[[float], Scenario]) -> Curve:
        return Curve(partial(self._run, system), self._metric)

    def _run(
        self, system: Callable[[float], Scenario], gw: float, same_stores: bool = False
    ) -> Rollout:
        scenario, name = system(gw), self._policy.name
        weather = forecasting(scenario, self._weather(scenario.trace), self._seed)
        policy = with_climate(self._policy.to(scenario.fleet, same_stores), weather, scenario)
        if policy.foresight:
            self._notes.append(f"{name} uses foresight.")
        if getattr(policy, "climate_from", None) == SCORED_YEARS:
            self._notes.append(f"{name} was told a few figures of the climate of these very years.")
        if not gw and (caution := policy._unfamiliar_in_words(scenario.fleet)):
            self._notes.append(caution)
        self._advance(0)
        return run_policies(scenario.fleet, [policy], weather, workers=self._workers)[0]
