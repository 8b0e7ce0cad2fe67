"""Which agents the benchmark publishes, and all their settings. The rest are the defaults."""

from dataclasses import dataclass
from typing import Any, NamedTuple

DAYS, WEEKS, SEASONS, DECADES, FORECAST, FLEETS = (
    f"Storage{name}-v0" for name in ("Days", "Weeks", "Seasons", "Decades", "Forecast", "Fleets")
)
BACKUP, MANY, REGIONS = "StorageBackup-v0", "StorageMany-v0", "StorageRegions-v0"
# The tasks and these settings were chosen on seeds of 100 and over.
SEEDS = 5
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
    """A Stable-Baselines3 algorithm from scratch, with `VecNormalize`. `steps` counts actions."""

    algorithm: str
    steps: int
    settings: dict[str, Any]
    repeat: int = 1  # in training only
    centred: bool = False  # whether the running mean of the reward is taken from it
    seeds: int = SEEDS

    def __str__(self) -> str:
        settings = ", ".join(f"{key}={value}" for key, value in self.settings.items())
        extras = f", action_repeat={self.repeat}" * (self.repeat > 1) + ", centred" * self.centred
        return f"{self.algorithm}, {ENVS} envs, VecNormalize{extras}: {settings}"


class Own(NamedTuple):
    """One of `tideover.training.train`'s methods."""

    method: str
    effort: float
    seeds: int = SEEDS

    def __str__(self) -> str:
        return f"train(method={self.method!r}, effort={self.effort:g})"


class Blind(Own):
    """The same on one node, as if lines had no limits. Its values then run the real system."""

    def __str__(self) -> str:
        return f"{super().__str__()} on one node"


class Network(NamedTuple):
    """A user's own value network, of one of the kinds in value_networks.py."""

    kind: str
    learning_rate: float = 0.002
    seeds: int = 2

    def __str__(self) -> str:
        return f"learn_values, learning_rate={self.learning_rate:g}; benchmarks/value_networks.py"


class Threshold(NamedTuple):
    """The policy `threshold`, tuned afresh."""

    seeds: int = 1

    def __str__(self) -> str:
        return "tuned on validation weather"


class Gradients(NamedTuple):
    """The example that trains by gradients through the simulator."""

    updates: int = 500
    seeds: int = 3

    def __str__(self) -> str:
        return f"python examples/jax_gradients.py --updates {self.updates}"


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
        "evolve": Own("evolve", 1, seeds=1),
        "value": Own("value", 1, seeds=1),
    }


PLAN = {
    DAYS: _row(1_000_000, 300_000)
    | {"ppo, tuned": Stock("PPO", 8_000_000, PPO_PATIENT), "ppo, untrained": Stock("PPO", 0, PPO)},
    WEEKS: _row(100_000, 50_000) | {"ppo, tuned": Stock("PPO", 1_000_000, PPO_TUNED)},
    SEASONS: _row(100_000, 50_000) | {"ppo, tuned": Stock("PPO", 3_000_000, PPO_PATIENT)},
    DECADES: _row(100_000, 50_000) | {"ppo, tuned": Stock("PPO", 3_000_000, PPO_PATIENT)},
    FORECAST: {"ppo": Stock("PPO", 1_000_000, PPO)},
    FLEETS: {"ppo, tuned": Stock("PPO", 1_000_000, PPO_TUNED)},
    BACKUP: {},
    # DQN needs discrete actions.
    MANY: {
        "ppo": Stock("PPO", 1_000_000, PPO, seeds=2),
        "sac": Stock("SAC", 50_000, SAC, seeds=2),
        "ppo, tuned": Stock("PPO", 1_000_000, PPO_TUNED, seeds=2),
    },
    REGIONS: {
        "ppo": Stock("PPO", 1_000_000, PPO),
        "sac": Stock("SAC", 50_000, SAC),
        "ppo, tuned": Stock("PPO", 1_000_000, PPO_TUNED),
        "tuned exponential": Own("exponential", 0.1, seeds=1),
        "tuned exponential, blind": Blind("exponential", 0.1, seeds=1),
        "marginal": Own("marginal", 1, seeds=1),
        "marginal, blind": Blind("marginal", 1, seeds=1),
    },
}
for task, repeat in [(SEASONS, 8), (DECADES, 48)]:
    PLAN[task]["ppo, repeated"] = Stock("PPO", 750_000, PPO_TUNED, repeat, seeds=3)
    PLAN[task]["dqn, repeated, centred"] = Stock("DQN", 200_000, DQN, repeat, True, seeds=2)
for task in (DAYS, WEEKS, SEASONS, DECADES, FORECAST):
    PLAN[task]["marginal"] = Own("marginal", 1)
for task in (DAYS, WEEKS):
    PLAN[task]["gradients"] = Gradients()
for task in (BACKUP, MANY):
    PLAN[task]["gradients"] = Gradients(seeds=2)
    PLAN[task]["marginal"] = Own("marginal", 1, seeds=2)
    PLAN[task]["shaped v"] = Network("shaped v")
    # Weights that are kept positive by a softplus or an exponential need a higher rate.
    PLAN[task] |= {kind: Network(kind, 0.008) for kind in ("monotone v", "input-convex V")}
for row in PLAN.values():
    row["threshold"] = Threshold()
# The same budget at every stretch of StorageHorizon-v0.
DIAL = {
    "ppo": Stock("PPO", 200_000, PPO_TUNED, seeds=1),
    "dqn": Stock("DQN", 100_000, DQN, seeds=1),
    "marginal": Own("marginal", 0.2, seeds=1),
}
QUICK_PLAN = {DAYS: {"ppo": Stock("PPO", 512, PPO | {"n_steps": 8, "batch_size": 512})}}
QUICK_DIAL = {"ppo": QUICK_PLAN[DAYS]["ppo"]._replace(seeds=1)}
