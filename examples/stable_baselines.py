"""Train a stock Stable-Baselines3 agent through the wrappers, and put it in the table."""

import argparse

import gymnasium
from stable_baselines3 import PPO

from tideover.envs import load_scenario
from tideover.evaluation import evaluate
from tideover.policies import get_policy
from tideover.training import (
    CorrectedValues,
    PotentialShaping,
    StorageVecEnv,
    StressedStarts,
    TwinBaseline,
    lead_over_twin,
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=1_000_000)
parser.add_argument("--split", default="test", help="the years to score on")
options = parser.parse_args()
scenario = load_scenario("gb2050")


def corrected():
    envs = gymnasium.make_vec(
        "tideover:StorageDispatch-v0",
        num_envs=256,
        scenario=scenario,
        split="train",
        episode_hours=96,
        autoreset_mode="Disabled",
    )
    return CorrectedValues(StressedStarts(envs), hold_hours=3)


# Any policy that gives values can price stored energy.
potential = lead_over_twin(get_policy("learned", scenario.fleet))
agent_env = corrected()
shaped = PotentialShaping(TwinBaseline(agent_env, corrected()), potential)

model = PPO(
    "MlpPolicy",
    StorageVecEnv(env=shaped),
    n_steps=32,
    batch_size=2048,
    n_epochs=2,
    gamma=0.8,
    gae_lambda=0.5,
    policy_kwargs={"log_std_init": -2.3},
    seed=0,
)
model.learn(options.steps)

policies = {"ppo": agent_env.policy(model), "exponential": "exponential"}
comparison = evaluate(scenario, policies, split=options.split, progress=True)
print(comparison.table[["unserved_gwh_per_year", "losses_gwh"]])
