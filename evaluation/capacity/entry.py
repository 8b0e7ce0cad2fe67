"""`credit`: the firm capacity that a store, a generator or a source of generation is worth."""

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
from ...fileio.errors import InputError, check_choice
from ...fileio.inputs import one_run, with_sources
from ...policies.interface import check_forecast, check_supply, with_climate
from ...policies.registry import PolicyLike
from ...traces.ensemble import choose_weather
from ...traces.forecast import ForecastLike
from ...traces.splits import Split, settled
from ...traces.trace import Trace
from ...traces.weather import Record, Replays, Weather
from ..choosing import Adapting, for_any_fleet, labelled
from ..simulation.batch import WIDTH
from ..simulation.rollouts import Rollout, run_policies
from ..simulation.weather import can_fail, weather_for
from ..verdicts import weather_options
from .matching import METRICS, Curve, Metric, matched
from .results import USUAL_POLICY, Credit, Earned, UnderPolicy, WhenEmpty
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
    forecast: ForecastLike = None,
    split: Split = None,
    ensemble: int | None = None,
    samples: int | None = None,
    block_days: int | None = None,
    seed: int = 0,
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
        of: the name of a store, a generator or a source of generation.
        policies: as for `evaluate`; by default `ggddf-level`, which runs the other stores alike
            with and without a negligible one.
        metric: what is held equal: unserved energy (`"eens"`) or hours short (`"lole"`).
        durations: for a store, find its credit too with energy for each of these hours of output.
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
        subject = Subject.of(scenario, of)
        usual = USUAL_POLICY if len(scenario.fleet) else "generators-first"
        named = labelled(usual if policies is None else policies)
        chosen = [Adapting(name, given, scenario, seed) for name, given in named.items()]
    resized = {hours: subject.lasting(hours) for hours in _durations(subject, durations)}
    # Whatever must be refused is refused before any run.
    for system in (scenario, subject.replaced_by(0), *(each.scenario for each in resized.values())):
        for policy in (each.to(system.fleet) for each in chosen):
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

    with progress_bar("Finding the credit", 2 * len(chosen) * (1 + len(resized)), progress) as bar:

        def runs_of(policy: Adapting) -> _PolicyRuns:
            return _PolicyRuns(policy, weather_on, metric, seed, workers, bar)

        found = {each.name: runs_of(each).of(subject, resized) for each in chosen}
        rival = None
        if policies is None and len(scenario.fleet) > 1:
            name = for_any_fleet(scenario, split)
            other = runs_of(Adapting(name, name, scenario, seed))
            rival = name, other.curve(subject.with_load).risk().mean
    return with_sources(Credit(metric, weather, seed, subject, found, rival), files)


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
