"""Sizes and marginal values, learned together.

In each round the network learns a little, while long runs under it give the slope of the cost in
every size. The sizes step down that slope. A standard or a cap acts through a price, which moves
until it is met.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Floats
from ..compute.progress import Advance, silent
from ..compute.workers import SERIAL
from ..envs.model.scenario import Scenario
from ..evaluation.simulation.weather import can_fail
from ..policies.rules.exponential import Exponential
from ..policies.values.marginal import Marginal
from ..traces.splits import weather_years
from ..traces.trace import HOURS_PER_YEAR, Trace, with_yearly
from ..training.marginal import MarginalLearning
from ..training.settings import MarginalSettings
from ..training.stage import TrainingConfig
from ..training.values.runs import sample_runs, savings_along
from ..training.values.weather import WeatherTable
from .job import Job
from .margin import Design
from .offer import NOT_WORTH_BUILDING, Offer, is_yearly
from .outcomes import Yearly, shares_of
from .with_foresight import Optimum

_SWEEPS, _ROUNDS, _FEWEST_ROUNDS = 600, 60, 10
_SWEEPS_AT_FIXED_SIZES, _ROUNDS_AT_FIXED_SIZES = 400, 8
# Shares of the rounds: when sizes begin to move, when stores may be dropped, when averaging
# begins, and when sizes stop.
_BEGIN, _PRUNE, _AVERAGE, _END = 0.12, 0.45, 0.6, 0.93
_STEPS_AT_A_TIME = 36_000
_TRIAL_YEARS = 400
_PRICE_GAIN = 0.3
# Values this far below the price of lost load are too small for the network to tell apart.
_WIDEST_PRICE_RATIO = 1000.0
_RAREST_HOURS = 0.05  # a year. Rarer shortfalls show no slope, so the margin sees to them.
# Where the slope is steady, a size that saves 1% more than it costs grows by 1% over this.
_STIFFNESS = 2.0
# A direction in which the slope swings takes steps that are worth about this share of the cost.
_FIRST_STAKE, _LAST_STAKE = 0.04, 0.01
_LONGEST_STEP = 0.12


def learned_for(scenario: Scenario, job: Job, advance: Advance = silent) -> Design:
    """Values for a system that stays as it is."""
    config = _config(scenario, job, _SWEEPS_AT_FIXED_SIZES, _ROUNDS_AT_FIXED_SIZES)
    stage = MarginalLearning(config, Exponential())
    for number in range(stage.rounds):
        policy = stage.run_round(number, job.workers.check_time)
        advance(1 / stage.rounds)
    return Design(scenario, policy)


def learned_with_sizes(
    offer: Offer, start: Optimum, job: Job, advance: Advance = silent
) -> Design | Scenario:
    """From the optimum with foresight. If no store is worth building, just the system so far."""
    sizing = _JointLearning(offer, offer.choices_like(start.scenario), start, job)
    while isinstance(found := sizing.run(advance), Scenario) and len(found.fleet):
        offer = Offer(found, job.split)
        sizing = _JointLearning(offer, offer.choices, start, job)
    return found


def _config(scenario: Scenario, job: Job, sweeps: int, rounds: int) -> TrainingConfig:
    trace, split = scenario.trace, job.split or "all"
    if _is_short(scenario, job):
        scenario = replace(scenario, trace=_looped(trace), generation=())
    inner = SERIAL if job.local.local_jobs <= 2 else job.local
    settings = MarginalSettings(rounds, max(rounds, round(sweeps * job.effort)))
    config = TrainingConfig(scenario, split, job.seed, 1.0, "weather", inner, (settings,))
    return replace(config, block_days=job.block_days)


def _is_short(scenario: Scenario, job: Job) -> bool:
    """Whether the trace has too few years to resample."""
    return job.split is None and sum(year.complete for year in weather_years(scenario.trace)) < 2


def _looped(trace: Trace) -> Trace:
    """A trace too short to resample, over and over. If it has whole years, only those."""
    year = round(8760 / trace.step_hours)
    steps = np.arange(4 * year) % (len(trace) // year * year or len(trace))
    looped = Trace(trace.values[steps], trace.start, trace.step_hours, trace.generated)
    looped = looped.with_series({name: each[steps] for name, each in trace.series.items()})
    # Part of a year keeps its own months, since the others are no part of the problem.
    return with_yearly(looped, trace.series.yearly) if len(trace) >= year else looped


class _Descent:
    """Steps down a noisy slope, in a few sizes that are far more sensitive some ways than others.

    Directions in which the slope swings, from noise or from overshooting, get shorter steps. That
    is Shor's space dilation, and the online Newton step.
    """

    def __init__(self, offer: Offer, choices: Floats) -> None:
        self._small = offer.small_choices(choices)
        # A size of nothing would show no slope.
        self._least = np.clip(0.01 * self._small, offer.least, offer.most)
        self._offer, self.choices = offer, np.clip(choices, self._least, offer.most)
        self._swings, self._usual = np.zeros((len(choices),) * 2), np.zeros(len(choices))
        self._averaged: list[Floats] = []

    def step(self, slopes: Floats, done: float, averaging: bool) -> None:
        """`slopes` are those of the cost. `done` runs to 1, and the memory of swings lengthens."""
        offer, units = self._offer, self.choices + self._small
        cost = float(offer.choice_prices @ units) or 1.0
        slopes = slopes * units / cost
        shares = np.maximum(offer.choice_prices * units / cost, 0.01)
        swing = slopes - self._usual
        self._usual += 0.5 * swing
        # This swing counts only in part. In full, it would damp a rare drought's own lesson.
        latest = np.outer(swing, swing) / np.interp(done, (0, 0.6), (_FIRST_STAKE, _LAST_STAKE))
        curvature = np.diag(_STIFFNESS * shares) + self._swings + 0.1 * latest
        self._swings = (0.7 + 0.3 * done) * self._swings + latest
        free, move = self._can_move(slopes), np.zeros(len(slopes))
        move[free] = -np.linalg.solve(curvature[np.ix_(free, free)], slopes[free])
        move /= max(float(np.abs(move).max(initial=0)) / _LONGEST_STEP, 1.0)
        self.choices = np.clip(self.choices + move * units, self._least, offer.most)
        if averaging:
            self._averaged.append(self.choices)

    def payback(self, slopes: Floats) -> float:
        """What more of all the sizes that can move would save, over what it would cost."""
        free = self.choices * self._can_move(slopes)
        cost = float(self._offer.choice_prices @ free)
        return 1 - float(slopes @ free) / cost if cost else 1.0

    def _can_move(self, slopes: Floats) -> NDArray[np.bool_]:
        return np.where(slopes > 0, self.choices > self._least, self.choices < self._offer.most)

    def settle(self) -> None:
        """End at the average, with none of any generation or generator that has all but gone."""
        offer, mean = self._offer, np.mean(self._averaged or [self.choices], axis=0)
        is_plant = np.array([size.kind != "Store" for size in offer.chosen_sizes], np.bool_)
        gone = is_plant & (mean < 3 * self._least) & (offer.least == 0)
        self.choices = mean * ~gone


class _Trial(NamedTuple):
    """A system as the network learns it, the weather for that, and what runs there showed."""

    config: TrainingConfig
    weather: WeatherTable
    yearly: Yearly
    savings: Floats  # a year, from a unit more of each choice, in GWh of the objective


class _JointLearning:
    """The rounds for one set of stores. They also move the prices of lost load and emissions."""

    def __init__(self, offer: Offer, choices: Floats, start: Optimum, job: Job) -> None:
        self._offer, self._job, fleet = offer, job, offer.scenario.fleet
        self._rounds = max(_FEWEST_ROUNDS, round(_ROUNDS * math.sqrt(job.effort)))
        self._descent = _Descent(offer, choices)
        self._least_price = (fleet.lost_load_per_mwh or 0.0) if is_yearly(offer.scenario) else 0.0
        self._cap_price = min(start.cap_price_per_t, offer.dearest_cap_price)
        self._is_priced = bool(fleet._has_running_costs or offer.scenario.emissions_cap_t_per_year)
        self._lost_load = self._least_price
        if self._is_priced:
            self._lost_load = self._within_reach(start.lost_load_per_mwh)
        self._fractions = np.full(len(fleet), 0.8)
        # Moving averages of three ratios, each of which is 1 at the optimum: `_Descent.payback`,
        # the shortfall over its standard, and the emissions over their cap.
        self._ratios = np.ones(3)

    def _within_reach(self, lost_load: float) -> float:
        """This price of lost load, kept above the scenario's and below what can be learned."""
        dearest = self._offer.built_fleet(self._descent.choices, self._cap_price)._plants
        most = _WIDEST_PRICE_RATIO * max((g.marginal_cost_per_mwh for g in dearest), default=0)
        return max(min(lost_load, most or math.inf), self._least_price)

    def _config(self) -> TrainingConfig:
        scenario = self._offer.built(self._descent.choices, self._cap_price)
        if self._is_priced:
            scenario = scenario.with_generators(scenario.fleet.generators, self._lost_load or None)
        factors = {f"per GW:{name}": each for name, each in self._offer.factors.items()}
        scenario = replace(scenario, trace=scenario.trace.with_series(factors))
        return _config(scenario, self._job, _SWEEPS, self._rounds)

    def run(self, advance: Advance) -> Design | Scenario:
        """The result; or, as soon as some store is seen not to pay, the system without it."""
        offer, descent, rounds = self._offer, self._descent, self._rounds
        config = self._config()
        stage = MarginalLearning(config, Exponential())
        weather, policy = stage.weather_for(0, config), None
        check_time = self._job.workers.check_time
        for number in range(rounds):
            done = (number + 1) / rounds
            # One core learns on the last sizes while another tries the next.
            tasks: list[Any] = [partial(stage.run_round, number, check_time, weather)]
            if done < 1:
                tasks.append(partial(self._try, stage, number + 1, policy))
            policy, *trials = self._job.local.map(tasks)
            for trial in trials:
                assert isinstance(trial, _Trial)
                stage.follow(trial.config)
                weather = trial.weather
                if _BEGIN < done <= _END and number:
                    self._step(trial, done)
            if number == round(_PRUNE * rounds) and (
                needless := offer.needless_stores(descent.choices, NOT_WORTH_BUILDING)
            ):
                return offer.built(descent.choices, without=needless)
            advance(1 / rounds)
        assert policy is not None
        scenario = offer.built(descent.choices, self._cap_price)
        if self._is_priced and (price := scenario.fleet.lost_load_per_mwh):
            policy = _times(policy, self._lost_load / price)
        return Design(scenario, policy)

    def _try(self, stage: MarginalLearning, number: int, policy: Marginal | None) -> _Trial:
        """Lay out round `number`'s weather. While sizes are moving, run `policy` through it."""
        config, offer = self._config(), self._offer
        wanted = policy is not None and _BEGIN < number / self._rounds <= _END
        hours = offer.scenario.trace.step_hours
        # A looped record shows nothing new, unless its generators can fail.
        varied = not _is_short(offer.scenario, self._job) or can_fail(offer.scenario)
        years = _TRIAL_YEARS * math.sqrt(min(self._job.effort, 1)) if wanted and varied else 0.0
        weather = stage.weather_for(number, config, least=int(years * HOURS_PER_YEAR / hours))
        limits, (streams, length) = config.fleet.store_limits(hours), weather.surplus.shape
        savings, delivered = np.zeros(len(offer.sizes)), np.zeros(len(config.fleet._plants))
        sources, generators, stores = offer.split(savings)
        levels = np.broadcast_to(self._fractions, (streams, len(stores))) * limits.capacity
        unserved = short = 0.0
        stretches = np.array_split(np.arange(length), math.ceil(length / _STEPS_AT_A_TIME))
        for steps in stretches if wanted else ():
            assert policy is not None
            starts = np.arange(streams) * length + steps[0]
            runs = sample_runs(policy, limits, weather, levels, (1, len(steps)), None, starts)
            levels = runs.steps.levels[-1].clip(0, limits.capacity)
            found, places = savings_along(runs), weather.places[:, steps[0] : steps[-1] + 1]
            for k, name in enumerate(offer.factors):
                factors = weather.series[f"per GW:{name}"][places]
                sources[k] += hours * np.einsum("st,ts", factors, found.prices)
            generators += found.generators
            stores += found.stores
            delivered += found.delivered
            unserved += float(runs.steps.unserved.sum())
            short += hours * np.count_nonzero(runs.steps.unserved > 1e-9 * offer.power_gw * hours)
        self._fractions = levels / limits.capacity
        generators /= np.maximum([g.capacity_gw for g in config.fleet.generators], 1e-300)
        stores[:, 0] *= offer.per_deliverable
        stores[:, 1:] *= hours
        years = streams * length * hours / HOURS_PER_YEAR
        yearly = Yearly(unserved / years, short / years, delivered / years, 0.0)
        return _Trial(config, weather, yearly, savings @ offer.shares / years)

    def _step(self, trial: _Trial, done: float) -> None:
        """Move the sizes down the slope, and each price toward meeting its limit."""
        offer, descent, yearly = self._offer, self._descent, trial.yearly
        if not self._lost_load and (saved := float(trial.savings @ descent.choices)) > 0:
            # At first, the price at which the system is of the right size as a whole.
            self._lost_load = 1e-3 * float(offer.choice_prices @ descent.choices) / saved
        slopes = offer.choice_prices - 1e3 * self._lost_load * trial.savings
        descent.step(slopes, done, averaging=done > _AVERAGE)
        if done + 1 / self._rounds > _END:
            descent.settle()
            return
        ratios = shares_of(yearly.against_limits(offer.scenario))
        emitted = ratios.pop("emissions_cap_t_per_year", None)
        short = min(max(ratios.values(), default=0.0), yearly.hours / _RAREST_HOURS)
        # While sizes pay back more than they cost they are still growing, and that will mend as
        # much of an excess. A price that rose meanwhile would overshoot.
        seen = np.minimum([descent.payback(slopes), short, emitted or 0.0], 100.0)
        self._ratios += 0.5 * (seen - self._ratios)
        (payback, short, emissions), gain = self._ratios.tolist(), _PRICE_GAIN * (1.1 - done)
        if ratios:
            factor = math.exp(gain * (short - payback) / max(short, payback, 1))
            self._lost_load = self._within_reach(self._lost_load * factor)
        if emitted is not None:
            # It is the emitters' whole running cost that moves by a share.
            emitters = [g for g in offer.scenario.fleet._plants if g.emissions_t_per_mwh > 0]
            usual = min(
                (g.marginal_cost_per_mwh / g.emissions_t_per_mwh for g in emitters), default=0
            )
            usual += 1e-3 * offer.dearest_cap_price
            expected = math.sqrt(max(payback, 0.0))
            factor = math.exp(gain * (emissions - expected) / max(emissions, expected, 1))
            moved = (self._cap_price + usual) * factor - usual
            self._cap_price = min(max(moved, 0.0), offer.dearest_cap_price)


def _times(policy: Marginal, factor: float) -> Marginal:
    """With every value multiplied by this."""
    *hidden, last = policy.layers
    last = last._replace(bias=last.bias + np.float32(math.log(factor)))
    return replace(policy, layers=(*hidden, last))
