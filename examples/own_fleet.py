"""Build a scenario in Python, step it as a Gymnasium environment, and check the total."""

import gymnasium

from tideover.envs import Fleet, Scenario, Store
from tideover.evaluation import rollout
from tideover.policies import Exponential
from tideover.traces import generate_trace

fleet = Fleet(
    [
        Store("hydrogen", capacity_gwh=40_000, output_gw=60, input_gw=30, efficiency=0.4),
        Store("battery", capacity_gwh=300, output_gw=30, input_gw=30, efficiency=0.9),
    ]
)
scenario = Scenario(fleet, generate_trace(years=1, seed=1))
policy = Exponential()

env = gymnasium.make("tideover:StorageDispatch-v0", scenario=scenario, action=policy.action)
observation, info = env.reset()
unserved, truncated = 0.0, False
while not truncated:
    observation, reward, terminated, truncated, info = env.step(policy.action_for(env))
    unserved += info["unserved_gwh"]

print(f"stepped:  {unserved:,.3f} GWh unserved")
print(f"compiled: {rollout(scenario, policy).unserved_gwh:,.3f} GWh unserved")
