"""PPO and SAC from Stable-Baselines3, with the value network as the actor.

The agent corrects the tuned exponential policy, and is paid for how far it gets ahead of a baseline
fleet that does not. The lead in stored energy is priced at marginal values from a short run
of value iteration, which comes first. The actor is a `ValueNetwork`, so the result runs compiled.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from torch import Tensor, nn

from ...compute.arrays import Floats
from ...compute.progress import Advance
from ...fileio.tensor_files import Arrays
from ...policies.interface import decide
from ...policies.priorities.learned import HIDDEN_UNITS, Learned
from ..settings import PPOSettings, SACSettings
from ..stage import Stage, TrainingConfig
from ..values.modules import repeatable
from ..vec_env import StorageVecEnv
from .evolution import Trainable
from .value_learning import Stateful, ValueIteration, from_arrays, starting_network, to_arrays
from .wrappers import (
    CorrectedValues,
    PotentialShaping,
    StressedStarts,
    TwinBaseline,
    lead_over_twin,
)

_ENVS = 256
_HOLD_HOURS = 3
_HOLDS_PER_EPISODE = 32
_SAC_ACTOR_PACE = 0.1
_POTENTIAL_UNITS = 32
_POTENTIAL_SWEEPS = 120


class _Correction(nn.Module):
    """The action that turns the starting policy's values into the network's."""

    mask: Tensor

    def __init__(
        self, config: TrainingConfig, start: Trainable, reach: float, squashed: bool
    ) -> None:
        super().__init__()
        self._reach, self._squashed = reach, squashed
        self.network = starting_network(config, start, 2 * HIDDEN_UNITS)
        self.start = starting_network(config, start, 2 * HIDDEN_UNITS).requires_grad_(False)
        self.register_buffer("mask", torch.tensor(config.input_mask, dtype=torch.float32))

    def forward(self, observations: Tensor) -> Tensor:
        used = observations * self.mask
        action: Tensor = (self.network(used) - self.start(used)) / self._reach
        # SAC takes the tanh of what it is given.
        return action.clamp(-0.99, 0.99).atanh() if self._squashed else action


class _PatientSAC(SAC):
    """The actor learns far more slowly than the critic, whose early errors would mislead it."""

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        for group in self.actor.optimizer.param_groups:
            group["lr"] *= _SAC_ACTOR_PACE


class Reinforcement(Stage):
    """Round 0 fits the potential; the others run the agent."""

    def __init__(
        self, config: TrainingConfig, start: Trainable, algorithm: Literal["ppo", "sac"]
    ) -> None:
        self.name, self._config = algorithm, config
        self._settings: PPOSettings | SACSettings = config.settings(PPOSettings)
        if algorithm == "sac":
            self._settings = config.settings(SACSettings)
        self.rounds, self._learning_rate = 1 + self._settings.rounds, self._settings.learning_rate
        self._actor = _Correction(config, start, self._settings.reach, algorithm == "sac")
        self._base = self._actor.start.to_policy() if isinstance(start, Learned) else start
        self._start = start
        self._values = starting_network(config, start, _POTENTIAL_UNITS)
        self._priced = self._values.to_policy()
        with _seeded(int(config.rng("agent").integers(2**31))):
            self._model = self._new_ppo() if algorithm == "ppo" else self._new_sac()
        self._model.set_logger(Logger(None, []))

    def _new_env(self) -> StorageVecEnv:
        step_hours = self._config.scenario.trace.step_hours
        hold = max(1, round(_HOLD_HOURS / step_hours)) * step_hours

        def corrected() -> CorrectedValues:
            episodes = self._config.episodes(_ENVS, hold * _HOLDS_PER_EPISODE)
            return CorrectedValues(StressedStarts(episodes), self._base, hold, self._settings.reach)

        unit = 0.01 * hold * self._config.fleet.output_gw.sum()

        def weight(env: TwinBaseline) -> Floats:
            """Values span orders of magnitude; easy starts would otherwise teach nothing."""
            values = np.exp(decide(self._priced, env.core.state)).max(axis=1)
            weights: Floats = 1 / (unit * (values + 1e-3) ** 0.7)
            return weights

        twins = TwinBaseline(corrected(), corrected())
        shaped = PotentialShaping(twins, lambda env: lead_over_twin(self._priced)(env), weight)
        return StorageVecEnv(env=shaped)

    def _new_ppo(self) -> PPO:
        model = PPO(
            "MlpPolicy",
            self._new_env(),
            learning_rate=lambda _: self._learning_rate,
            n_steps=_HOLDS_PER_EPISODE,
            batch_size=2048,
            n_epochs=2,
            gamma=self._settings.discount,
            gae_lambda=0.5,
            policy_kwargs={
                "net_arch": {"pi": [], "vf": [32]},
                "log_std_init": np.log(self._settings.exploration / self._settings.reach),
            },
            device="cpu",
        )
        policy = model.policy
        policy.action_net = self._actor
        policy.log_std.requires_grad_(False)
        policy.optimizer = torch.optim.Adam(policy.parameters(), eps=1e-5)
        return model

    def _new_sac(self) -> SAC:
        model = _PatientSAC(
            "MlpPolicy",
            self._new_env(),
            learning_rate=lambda _: self._learning_rate,
            buffer_size=_ENVS * _HOLDS_PER_EPISODE * 32,
            learning_starts=0,
            batch_size=1024,
            gradient_steps=2,
            gamma=self._settings.discount,
            ent_coef=1e-4,
            policy_kwargs={"net_arch": {"pi": [], "qf": [64, 64]}},
            device="cpu",
        )
        actor: Any = model.actor
        actor.mu = self._actor
        nn.init.zeros_(actor.log_std.weight)
        nn.init.constant_(
            actor.log_std.bias, np.log(self._settings.exploration / self._settings.reach)
        )
        actor.log_std.requires_grad_(False)
        actor.optimizer = torch.optim.Adam(actor.parameters())
        return model

    def run_round(self, number: int, advance: Advance) -> Trainable:
        config, model = self._config, self._model
        if number == 0:
            sweeps = config.scaled(_POTENTIAL_SWEEPS)
            iteration = ValueIteration(config, self._values, sweeps)
            iteration.run(range(sweeps), advance)
            self._values.load_state_dict(iteration.average.state_dict())
            return self._start

        self._priced = self._values.to_policy()
        self._learning_rate = self._settings.learning_rate * (1 - (number - 1) / (self.rounds - 1))
        steps = config.scaled(self._settings.episodes / (self.rounds - 1)) * _HOLDS_PER_EPISODE
        seed = int(config.rng(self.name, number).integers(2**30))
        if isinstance(model, SAC) and model.replay_buffer is not None:
            model.replay_buffer.reset()  # so that a checkpoint need not hold it
        assert model.env is not None
        model.env.seed(seed)

        def on_step(*_: Any) -> bool:
            advance(1 / steps)
            return True

        with _seeded(seed):
            model.learn(steps * _ENVS, on_step)
        return self._actor.network.to_policy()

    @property
    def _parts(self) -> Stateful:
        model = self._model
        parts: dict[str, Any] = {"values": self._values, "policy": model.policy}
        if isinstance(model, SAC):
            return parts | {"actor": model.actor.optimizer, "critic": model.critic.optimizer}
        return parts | {"optimizer": model.policy.optimizer}

    def state(self) -> Arrays:
        return to_arrays(self._parts)

    def restore(self, state: Arrays) -> None:
        from_arrays(self._parts, state)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Stable-Baselines3 shuffles with NumPy's global generator; leave the user's as it was."""
    before = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        with repeatable(seed):
            yield
    finally:
        np.random.set_state(before)  # noqa: NPY002
