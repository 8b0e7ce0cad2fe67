"""Sizes and marginal values, learned together.

In each round the network learns a little, while long runs under it show what each size earns at
the steps' own prices. Whatever earns more than it costs grows, and the rest shrinks.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..compute.arrays import Floats
from ..compute.progress import Advance, silent
from ..compute.workers import SERIAL
from ..envs.model.scenario import Scenario
from ..envs.model.stores import Fleet
from ..policies.rules.exponential import Exponential
from ..policies.values.marginal import Marginal
from ..training.marginal import MarginalLearning
from ..training.stage import TrainingConfig
from ..training.transfer import carried
from ..training.values.weather import WeatherTable
from .descent import Descent
from .job import OUTAGE_YEARS_TO_SEARCH, Job
from .margin import Design
from .multipliers import Multipliers
from .offer import NOT_WORTH_BUILDING, Offer, starting_at
from .outcomes import Yearly
from .trials import (
    Trial,
    is_short,
    learning_config,
    trial_of,
    trial_steps,
    trial_weather,
    with_dearer_lost_load,
    with_factors,
)
from .with_foresight import Optimum

_SWEEPS, _ROUNDS, _FEWEST_ROUNDS = 600, 60, 10
_SWEEPS_AT_FIXED_SIZES, _ROUNDS_AT_FIXED_SIZES = 400, 8
# Shares of the rounds: when sizes begin to move, when stores may be dropped, when averaging
# begins, and when sizes stop.
_BEGIN, _PRUNE, _AVERAGE, _END = 0.1, 0.4, 0.6, 0.9
# A store that earns less than this share of its cost is dropped at five times the usual size.
_LOSING = 0.85


def learned_for(
    scenario: Scenario, job: Job, advance: Advance = silent, factor: float = 1.0
) -> Design:
    """Values for a system that stays as it is, as if lost load were `factor` times as dear."""
    priced = with_dearer_lost_load(scenario, factor)
    config = learning_config(priced, job, _SWEEPS_AT_FIXED_SIZES, _ROUNDS_AT_FIXED_SIZES)
    stage = MarginalLearning(config, Exponential())
    for number in range(stage.rounds):
        policy = stage.run_round(number, job.workers.check_time)
        advance(1 / stage.rounds)
    return Design(scenario, policy._times(factor))


class JointLearning:
    """It begins at an optimum with foresight.

    Attributes:
        offer: less the stores that have been dropped.
        paybacks: by name, what each thing lately earned beyond running it, over what it costs.
    """

    def __init__(self, offer: Offer, start: Optimum, job: Job) -> None:
        self.offer, self._job = offer, job
        self._descent = Descent(offer, offer.choices_like(start.scenario))
        self.prices, self.paybacks = Multipliers(offer, start), dict[str, float]()
        self._rounds = max(_FEWEST_ROUNDS, round(_ROUNDS * math.sqrt(job.effort)))
        self._fractions = np.full(len(offer.scenario.fleet), 0.8)
        self._on_record, self._passes = self._fractions, 0
        self._begin(MarginalLearning(self._config(), Exponential()))

    def _begin(self, stage: MarginalLearning) -> None:
        self._stage, self._scale = stage, self.prices.scale_of_values
        self._latest = stage._fitting.policy(), stage._config.fleet, self._scale

    def network_for(self, fleet: Fleet) -> Marginal:
        """The latest network, for other sizes and for the present prices."""
        network, learned_on, scale = self._latest
        network = network._resized(learned_on, fleet)._times(self.prices.scale_of_values / scale)
        return replace(network, lost_load_factor=1.0)

    def design(self, choices: Floats) -> Design:
        """At the present price on emissions, and the scenario's own price of lost load."""
        scenario = self.offer.built(choices, self.prices.cap_price)
        return Design(scenario, self.network_for(scenario.fleet)._times(self.lost_load_factor))

    def _config(self) -> TrainingConfig:
        """For the present system, at the price of lost load that meets the standard."""
        scenario = with_dearer_lost_load(self._scenario(), self.lost_load_factor)
        scenario = with_factors(self.offer, scenario)
        config = learning_config(scenario, self._job, _SWEEPS, self._rounds)
        return replace(config, seed=(config.seed + self._passes * 3_000_000) % 2**63)

    def _scenario(self) -> Scenario:
        return self.offer.built(self._descent.choices, self.prices.cap_price)

    @property
    def lost_load_factor(self) -> float:
        """The price of lost load that is learned with, over the scenario's."""
        price = self.offer.scenario.fleet.lost_load_per_mwh
        return self.prices.lost_load / price if self.prices.steer and price else 1.0

    def run(self, advance: Advance) -> Design | Scenario:
        """The system and its network; or, if no store is worth building, just the system.

        Called again, it goes on from there, for the later rounds alone.
        """
        rounds, job = self._rounds, self._job
        first = round(_PRUNE * rounds) if self._passes else 0
        self._descent.resume()
        weather, averaged = self._stage.weather_for(first, self._stage._config), list[Floats]()
        for number in range(first, rounds):
            done, stage = (number + 1) / rounds, self._stage
            # Weights that were averaged for long would lag behind the sizes, and set them swinging.
            stage.least_averaging_share = 0.1 if done <= _AVERAGE else 0.04
            # One core learns on the last sizes while another tries the next.
            tasks: list[Any] = [partial(stage.run_round, number, job.workers.check_time, weather)]
            if done < 1:
                tasks.append(partial(self._try, number + 1, _BEGIN < done <= _END and number > 0))
            network, *tried = job.local.map(tasks)
            self._latest = network, stage._config.fleet, self._scale
            if tried:
                config, weather, trial, held = tried[0]
                stage.follow(config, self.prices.scale_of_values / self._scale)
                self._scale = self.prices.scale_of_values
                if trial is not None:
                    self._step(trial, held, done)
                if trial is not None and done > _AVERAGE:
                    averaged.append(self._descent.choices)
            if done <= _END < (number + 2) / rounds:
                self._descent.settle(np.mean(averaged, axis=0))
                self.prices.settle(len(averaged))
            if _PRUNE <= done <= _AVERAGE and (losing := self._losing_stores()):
                rest = self.offer.built(self._descent.choices, without=losing)
                if not len(rest.fleet):
                    return rest
                self._go_on_with(rest)
                weather = self._stage.weather_for(number + 1, self._stage._config)
            advance(1 / (rounds - first))
        self._passes += 1
        return self.design(self._descent.choices)

    def _losing_stores(self) -> list[str]:
        offer, choices = self.offer, self._descent.choices
        small = offer.needless_stores(choices, 5 * NOT_WORTH_BUILDING)
        tiny = offer.needless_stores(choices, NOT_WORTH_BUILDING)
        return [n for n in small if self.paybacks.get(n, 1.0) < (1.0 if n in tiny else _LOSING)]

    def _go_on_with(self, rest: Scenario) -> None:
        """With fewer stores, and all that has been learned of the others."""
        stays = np.isin(self.offer.scenario.fleet.names, rest.fleet.names)
        self._fractions, self._on_record = self._fractions[..., stays], self._on_record[stays]
        self.offer = self.prices.offer = Offer(rest, self._job.split)
        self._descent = Descent(self.offer, self.offer.choices)
        config = self._config()
        network = carried(self._stage, MarginalLearning(config, Exponential()))
        network = network._times(self.prices.scale_of_values / self._scale)
        self._begin(MarginalLearning(config, network))

    def _try(
        self, number: int, is_moving: bool
    ) -> tuple[TrainingConfig, WeatherTable, Trial | None, Yearly | None]:
        """Lay out round `number`'s weather; and while sizes move, run the latest network.

        Last comes what it does on the weather where the limits must hold.
        """
        config, offer, job = self._config(), self.offer, self._job
        if not is_moving:
            return config, self._stage.weather_for(number, config), None, None
        policy = self.network_for(config.fleet)
        if repeats := is_short(offer.scenario, job):
            weather = self._stage.weather_for(number, config)
            own = trial_weather(offer, config, policy, job, number)
        else:
            steps = trial_steps(offer.scenario, job)
            own = weather = self._stage.weather_for(number, config, least=steps)
        trial = trial_of(offer, self._descent.choices, policy, own, self._fractions, repeats)
        self._fractions, held = trial.fractions, trial.yearly
        if job.ensemble is None and held.against_limits(offer.scenario):
            scenario = with_dearer_lost_load(self._scenario(), self.lost_load_factor)
            full = scenario.fleet.deliverable_gwh
            afresh = replace(job, seed=(config.seed + number) % 2**63)  # for any outages
            record = afresh.record(scenario, OUTAGE_YEARS_TO_SEARCH)
            run = Design(starting_at(scenario, self._on_record * full), policy).run(record, SERIAL)
            self._on_record, held = run.final_gwh / full, Yearly.of(run)
        return config, weather, trial, held

    def _step(self, trial: Trial, held: Yearly, done: float) -> None:
        """Move the sizes toward paying for themselves, and each price toward meeting its limit."""
        offer, descent, prices = self.offer, self._descent, self.prices
        costs, choices = offer.choice_prices, descent.choices
        if not prices.lost_load:
            # At first, the price at which the system is of the right size as a whole.
            saved = float(trial.savings @ choices)
            prices.lost_load = 1e-3 * float(costs @ choices) / saved if saved > 0 else 1.0
        savings = 1e3 * prices.lost_load * trial.savings
        gain = 0.5 if done <= _AVERAGE else 0.25
        savings *= prices.step(trial, held, descent.payback(savings), gain)
        owners = np.array([size.owner.name for size in offer.chosen_sizes])
        for name in dict.fromkeys(owners.tolist()):
            if cost := float(costs @ (own := choices * (owners == name))):
                latest = float(savings @ own) / cost
                self.paybacks[name] = 0.8 * self.paybacks.get(name, latest) + 0.2 * latest
        # An early network may be far out, but later on a rare drought must count in full.
        most = np.where(costs > 0, (3 if done < _PRUNE else 10) * costs, np.inf)
        descent.step(savings.clip(-most, most), done)
