"""Which agents the benchmark publishes, and all their settings. The rest are the defaults."""

from dataclasses import dataclass
from typing import Any, NamedTuple

DAYS, WEEKS, SEASONS, DECADES, FORECAST, FLEETS = (
    f"Storage{name}-v0" for name in ("Days", "Weeks", "Seasons", "Decades", "Forecast", "Fleets")
)
# The tasks and these settings were chosen on seeds of 100 and over.
SEEDS = range(5)
ENVS = 64


@dataclass(frozen=True)
class Falling:
    """A learning rate that falls linearly to zero."""

    start: float

    def __call__(self, remaining: float) -> float:
        return self.start * max(remaining, 0.0)

    def __repr__(self) -> str:
        return f"{self.start:g} falling to 0"


class Stock(NamedTuple):
    """A Stable-Baselines3 algorithm from scratch, with `VecNormalize`."""

    algorithm: str
    steps: int
    settings: dict[str, Any]

    def __str__(self) -> str:
        settings = ", ".join(f"{key}={value}" for key, value in self.settings.items())
        return f"{self.algorithm}, {ENVS} envs, VecNormalize: {settings}"


class Own(NamedTuple):
    """One of `tideover.training.train`'s methods."""

    method: str
    effort: float

    def __str__(self) -> str:
        return f"train(method={self.method!r}, effort={self.effort:g})"


PPO = {"n_steps": 128, "batch_size": 1024, "n_epochs": 4}
PPO_TUNED = PPO | {"learning_rate": Falling(2e-3), "gae_lambda": 0.9}
# With some exploration and a longer horizon, PPO finds the rarely used orders on Days.
PPO_PATIENT = PPO | {
    "n_steps": 256,
    "batch_size": 2048,
    "learning_rate": Falling(3e-3),
    "gamma": 0.997,
    "ent_coef": 0.01,
}
DQN = {
    "learning_rate": Falling(1e-3),
    "batch_size": 512,
    "train_freq": 2,
    "n_steps": 3,
    "target_update_interval": 5000,
    "learning_starts": 10_000,
    "exploration_fraction": 0.3,
}
SAC = {
    "learning_rate": Falling(1e-3),
    "train_freq": 2,
    "n_steps": 3,
    "learning_starts": 10_000,
    "ent_coef": "auto_0.02",
    "policy_kwargs": {"net_arch": [64, 64]},
}


def _row(dqn: int, sac: int) -> dict[str, Stock | Own]:
    return {
        "ppo": Stock("PPO", 1_000_000, PPO),
        "dqn": Stock("DQN", dqn, DQN),
        "sac": Stock("SAC", sac, SAC),
        "tuned exponential": Own("exponential", 0.1),
        "evolve": Own("evolve", 0.1),
        "value": Own("value", 0.1),
    }


PLAN = {
    DAYS: _row(1_000_000, 300_000)
    | {"ppo, tuned": Stock("PPO", 8_000_000, PPO_PATIENT), "ppo, untrained": Stock("PPO", 0, PPO)},
    WEEKS: _row(100_000, 50_000) | {"ppo, tuned": Stock("PPO", 1_000_000, PPO_TUNED)},
    SEASONS: _row(100_000, 50_000) | {"ppo, tuned": Stock("PPO", 3_000_000, PPO_PATIENT)},
    DECADES: _row(100_000, 50_000) | {"ppo, tuned": Stock("PPO", 3_000_000, PPO_PATIENT)},
    FORECAST: {"ppo": Stock("PPO", 1_000_000, PPO)},
    FLEETS: {"ppo, tuned": Stock("PPO", 1_000_000, PPO_TUNED)},
}
QUICK_PLAN = {DAYS: {"ppo": Stock("PPO", 512, PPO | {"n_steps": 8, "batch_size": 512})}}
