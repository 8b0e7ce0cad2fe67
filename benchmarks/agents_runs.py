"""Training and scoring one agent with one seed. Each result is kept, so that a run resumes."""

import json
import runpy
import sys
import time
from copy import deepcopy
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import stable_baselines3
from agents_plan import ENVS, Blind, Gradients, Network, Own, Stock, Threshold
from findings import ROOT
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize
from value_networks import untrained

from tideover.compute.workers import SERIAL
from tideover.envs import Scenario, Task, TaskVectorEnv, load_task
from tideover.evaluation import policy_for, rollout
from tideover.evaluation.benchmark.protocol import GROUPS, losses_by_group
from tideover.evaluation.benchmark.tuning import tuned_threshold
from tideover.fileio.tables import write_json
from tideover.policies import TrainedPolicy
from tideover.policies.rules import threshold
from tideover.policies.values.marginal import Marginal, generators_seen
from tideover.traces import Ensemble, MarkovChain, Trace
from tideover.training import MarginalSettings, StorageVecEnv, learn_values, train

# Learning curves are measured on a few fixed episodes, of at most a year. On generated weather
# so few would hold no drought, so resampled years take their place.
CURVE_ENVS, CURVE_YEARS, CURVE_SEED = 64, 192, 10**9
CURVE_SHARES = (0.05, 0.15, 0.3, 0.5, 0.75, 1.0)


def on_curve_episodes(task: str, action: str, act) -> float:
    found = load_task(task)
    steps = round(min(found.episode_hours, 8766) / found.scenario.trace.step_hours)
    envs = TaskVectorEnv(CURVE_ENVS, task, action=action, reward="plain")
    observations, unserved = envs.reset(seed=CURVE_SEED)[0], 0.0
    for _ in range(steps):
        observations, rewards, *_ = envs.step(act(observations))
        unserved -= rewards.sum()
    return unserved


@cache
def grtef_on_curve_episodes(task: str) -> float:
    zeros = np.zeros((CURVE_ENVS, len(load_task(task).scenario.fleet)))
    return on_curve_episodes(task, "continuous", lambda _: zeros)


def on_curve_years(task: Task, agent: Any) -> float:
    scenario = task.scenario
    years = Ensemble(scenario.trace, CURVE_YEARS, seed=CURVE_SEED, streams=32, warm_up_years=2)
    return rollout(scenario, policy_for(task, agent), years).unserved_gwh


class Curve(BaseCallback):
    """The deterministic agent's unserved energy over GRTEF's, as training goes on."""

    def __init__(self, task: str, action: str, steps: int) -> None:
        super().__init__()
        self.task, self.action = task, action
        self.steps, self.ratios = [round(share * steps) for share in CURVE_SHARES], []

    def _on_step(self) -> bool:
        if (
            self.num_timesteps >= self.steps[len(self.ratios)]
            and self.steps[len(self.ratios) + 1 :]
        ):
            self._measure()
        return True

    def _on_training_end(self) -> None:
        self._measure()

    def _measure(self) -> None:
        task = load_task(self.task)
        if task.scenario.trace.chain is None and not task.varied:
            self.ratios.append(on_curve_years(task, self.model) / on_curve_years(task, "grtef"))
            return
        scaled = self.model.get_vec_normalize_env().normalize_obs
        unserved = on_curve_episodes(
            self.task,
            self.action,
            lambda seen: self.model.predict(scaled(seen), deterministic=True)[0],
        )
        self.ratios.append(unserved / grtef_on_curve_episodes(self.task))


class Centred(VecEnvWrapper):
    """Takes the running mean from the reward, so that values need hold no large constant."""

    mean, steps = 0.0, 0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, *rest = self.venv.step_wait()
        self.steps += 1
        self.mean += max(1 / self.steps, 0.01) * (rewards.mean() - self.mean)
        return observations, rewards - self.mean, *rest


def on_one_node(scenario: Scenario) -> Scenario:
    chain = scenario.trace.chain
    total = MarkovChain(chain.residual_gw, chain.transitions, chain.step_hours)
    return Scenario(scenario.fleet._on_one_node(), Trace.from_chain(total))


def among_regions(rule: Any, scenario: Scenario) -> Any:
    """A network for one node, with a weight of 0 on each input that regions and lines add."""
    if not isinstance(rule, Marginal):
        return rule
    (first, *rest), added = rule.layers, generators_seen(scenario.fleet)
    weights = np.pad(first.weights, [(0, 0), (0, added + len(scenario.fleet))])
    return replace(rule, layers=(first._replace(weights=weights), *rest), generators=added)


class Run(NamedTuple):
    out: Path
    task: str
    name: str
    recipe: Stock | Own | Network | Threshold | Gradients
    seed: int

    def file(self, suffix: str) -> Path:
        name = "-".join(self.name.replace(",", "").split())
        return self.out / self.task / f"{name}-seed{self.seed}{suffix}"

    def result(self) -> dict[str, Any] | None:
        file = self.file(".json")
        found = json.loads(file.read_text()) if file.exists() else {}
        return found if found.get("recipe") == repr(self.recipe) else None

    def complete(self, curve: bool = True, groups: int = GROUPS) -> None:
        """Train unless that is done, and then score unless that is."""
        self.file("").parent.mkdir(parents=True, exist_ok=True)
        if (result := self.result()) is None:
            began = time.process_time()
            result = (
                self._train_stock(curve) if isinstance(self.recipe, Stock) else self._train_own()
            )
            result = {
                "recipe": repr(self.recipe),
                "cpu_seconds": time.process_time() - began,
            } | result
            write_json(result, self.file(".json"))
        if "by_group" not in result:
            write_json(result | self._losses(self._agent(), groups), self.file(".json"))

    def _losses(self, agent: Any, groups: int = GROUPS) -> dict[str, Any]:
        task = load_task(self.task)
        objective, unserved = losses_by_group(task, policy_for(task, agent), SERIAL, groups=groups)
        return {"by_group": objective.tolist(), "unserved_by_group": unserved.tolist()}

    @property
    def _action(self) -> str:
        listed = load_task(self.task).orders.listed
        return "discrete" if listed and self.recipe.algorithm != "SAC" else "continuous"

    def _train_stock(self, measured: bool) -> dict[str, Any]:
        algorithm, steps, settings, repeat, centred, _ = self.recipe
        envs = StorageVecEnv(ENVS, self.task, action=self._action, action_repeat=repeat)
        envs = VecNormalize(Centred(envs) if centred else envs)
        # Stable-Baselines3 gives env i the seed + i, so seeds this far apart share no weather.
        seed, kind = 1000 * self.seed, getattr(stable_baselines3, algorithm)
        model = kind("MlpPolicy", envs, seed=seed, device="cpu", **deepcopy(settings))
        curve = Curve(self.task, self._action, steps)
        if steps:
            model.learn(steps, curve if measured else None)
        model.save(self.file(".zip"))
        envs.save(self.file(".scaling"))
        return {"steps": [repeat * step for step in curve.steps], "ratio_to_grtef": curve.ratios}

    def _train_own(self) -> dict[str, Any]:
        if isinstance(self.recipe, Threshold):
            return {"rule": tuned_threshold(load_task(self.task)).numbers}
        if isinstance(self.recipe, Gradients):
            return self._run_example()
        scenario = load_task(self.task).scenario
        if isinstance(self.recipe, Network):
            mine = untrained(self.recipe.kind, scenario, self.seed)
            settings = MarginalSettings(learning_rate=self.recipe.learning_rate)
            learn_values(mine, scenario, seed=self.seed, settings=settings, jobs=1)
            mine.save(self.file(".safetensors"), scenario)
            return {}
        method, effort, _ = self.recipe
        scenario = on_one_node(scenario) if isinstance(self.recipe, Blind) else scenario
        years = {"generate": 500 if effort >= 1 else 100} if scenario.trace.chain is None else {}
        policy = train(scenario, method, seed=self.seed, effort=effort, jobs=1, **years)
        policy.save(self.file(".safetensors"))
        return {}

    def _run_example(self) -> dict[str, Any]:
        """Its network has no file, so it is scored at once."""
        words = (
            f"- --no-score --task {self.task} --updates {self.recipe.updates} --seed {self.seed}"
        )
        began = time.process_time()
        with patch.object(sys, "argv", words.split()):
            made = runpy.run_path(str(ROOT / "examples" / "jax_gradients.py"))
        seconds, episodes = time.process_time() - began, made["options"].episodes
        steps = self.recipe.updates * episodes * made["params"].max_steps_in_episode
        return {"cpu_seconds": seconds, "steps": steps} | self._losses(made["agent"])

    def _agent(self) -> Any:
        if isinstance(self.recipe, Threshold):
            return threshold.Threshold(load_task(self.task), **self.result()["rule"])
        if isinstance(self.recipe, Blind):
            rule = TrainedPolicy.load(self.file(".safetensors")).rule
            return among_regions(rule, load_task(self.task).scenario)
        if isinstance(self.recipe, Own | Network):
            return self.file(".safetensors")
        envs = StorageVecEnv(1, self.task, action=self._action)
        envs = VecNormalize.load(self.file(".scaling"), envs)
        kind = getattr(stable_baselines3, self.recipe.algorithm)
        return kind.load(self.file(".zip"), envs, "cpu", custom_objects={"learning_rate": 0.0})
