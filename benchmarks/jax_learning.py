"""Processor time to a score of 0.7 on StorageDays-v0: PPO in JAX, and in Stable-Baselines3.

Each trains afresh on more and more steps until it gets there. Compiling counts, and scoring does
not. It needs `pip install rejax`.
"""

import re
import subprocess
import sys
import time
from pathlib import Path

import torch
from findings import Benchmark, figure
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from tideover.evaluation import score
from tideover.training import StorageVecEnv

TASK, GOAL = "StorageDays-v0", 0.7
STEPS = (400_000, 600_000, 800_000, 1_000_000, 1_500_000)
EXAMPLE = Path(__file__).parents[1] / "examples" / "jax_ppo.py"


def with_rejax(steps: int) -> tuple[float, float]:
    command = [sys.executable, EXAMPLE, "--steps", str(steps)]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(re.search(r"in (\d+) s", said)[1]), float(re.search(r"score (\S+)", said)[1])


def with_stable_baselines(steps: int) -> tuple[float, float]:
    began, envs = time.process_time(), VecNormalize(StorageVecEnv(64, TASK))
    model = PPO("MlpPolicy", envs, n_steps=128, batch_size=1024, n_epochs=4, seed=0).learn(steps)
    return time.process_time() - began, score(TASK, model).score


PARTS = {"rejax": with_rejax, "Stable-Baselines3": with_stable_baselines}


def main() -> None:
    bench = Benchmark(__file__, __doc__, PARTS)
    options, rows = bench.start(), []
    torch.set_num_threads(1)
    for library in options.parts:
        for steps in bench.size(STEPS, quick=[8192]):
            seconds, reached = PARTS[library](steps)
            if reached >= GOAL:
                break
        rows.append(
            [library, *map(figure, ["{:,.0f}", "{:.2f}", "{:.0f}"], [steps, reached, seconds])]
        )
    bench.table("time", ["library", "steps", "score", "seconds of processor time"], rows)


if __name__ == "__main__":
    main()
