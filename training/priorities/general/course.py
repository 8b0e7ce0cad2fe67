"""`train_general`: rounds of gradients from new random systems, with a checkpoint after each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .... import __version__
from ....compute.draws import check_seed
from ....compute.progress import progress_bar
from ....compute.workers import Workers
from ....fileio.atomic import PathLike
from ....fileio.checkpoints import CheckpointFile, CheckpointFormat
from ....fileio.errors import check_effort
from ....fileio.guard import check_outputs
from ....fileio.tensor_files import Arrays
from ....policies.priorities.general.description import describe
from ....policies.priorities.general.policy import General, general_from
from ....policies.priorities.general.weights import SharedNetwork
from ....traces.generator.regions import FIRST_TRAINING_SEED, Region
from ...settings import GeneralSettings, checked_settings
from .fitting import Fit, after_round, first_fit
from .gradients import REGION_YEARS, gradients_from, rough_system

FORMAT = CheckpointFormat(
    "training run", "general checkpoint", 2, lambda first: first | {"identity": first["run"]}
)
_FIRST_REGIONS, _FIRST_SYSTEMS = 24, 8
_LAST_SHARE_OF_STEP = 0.15
# The later rounds add planned fleets, and heed most the systems in which the policy matters most.
_EARLY_SHARE = 0.606


def train_general(
    *,
    seed: int = 0,
    effort: float = 1.0,
    checkpoint: PathLike | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    settings: GeneralSettings | None = None,
    callback: Callable[[int], object] | None = None,
) -> General:
    """Train a policy for any fleet, on generated weather alone, by default as the shipped one was.

    The result depends on the seed and on the processor's rounding, and not on the number of workers
    or on interruptions.

    Args:
        effort: scales the number of rounds, and so the time.
        checkpoint: a file that is written after each round, and resumed from if it exists.
        jobs, cluster: local cores (all by default), or a Dask scheduler's address.
        callback: called with the number of rounds done, after each.
    """
    seed, workers = check_seed(seed), Workers(jobs, cluster)
    check_effort(effort)
    changed = checked_settings(settings, [GeneralSettings])
    settings = settings or GeneralSettings()
    check_outputs(*filter(None, [checkpoint]))
    rounds = max(1, round(settings.rounds * effort))
    facts = {"method": "general", "seed": seed, "effort": effort, "settings": vars(settings)}
    file = CheckpointFile(Path(checkpoint) if checkpoint else None, FORMAT, facts)
    saved = file.resume()
    fit, done = (_from_arrays(saved.arrays), saved.header["rounds"]) if saved else (_first(seed), 0)
    with progress_bar("Training", rounds, progress) as advance, workers.kept() as run:
        advance(done)
        for number in range(done, rounds):
            late = number >= round(_EARLY_SHARE * rounds)
            tasks = [
                partial(gradients_from, fit.network, (seed, number, region), settings.systems, late)
                for region in range(settings.regions)
            ]
            step = settings.step * (1 - (1 - _LAST_SHARE_OF_STEP) * number / rounds)
            gradients = [each for part in run(tasks) for each in part]
            fit = after_round(fit, gradients, number, step, late)
            file.save({"rounds": number + 1}, _arrays(fit))
            advance(1)
            if callback:
                callback(number + 1)
    words = f"tideover train --method general --seed {seed}" + f" --effort {effort:g}" * (
        effort != 1
    )
    provenance = facts | {
        "command": None if changed else f"{words} --out general.safetensors",
        "systems": rounds * settings.regions * settings.systems,
        "tideover_version": __version__,
    }
    return general_from(replace(fit.steady, provenance=provenance))


def _first(seed: int) -> Fit:
    rng, figures = np.random.default_rng(seed), []
    for _ in range(_FIRST_REGIONS):
        region = Region(int(rng.integers(FIRST_TRAINING_SEED, 2**62)), REGION_YEARS // 4)
        systems = [rough_system(region, rng) for _ in range(_FIRST_SYSTEMS)]
        figures += [describe(system.fleet, system.climate) for system in systems]
    return first_fit(np.vstack(figures), rng)


def _arrays(fit: Fit) -> Arrays:
    steady = {"steady_hidden": fit.steady.hidden, "steady_output": fit.steady.output}
    return fit.network.arrays() | steady | {"products": fit.products, "squares": fit.squares}


def _from_arrays(arrays: Arrays) -> Fit:
    products, squares = arrays.pop("products"), arrays.pop("squares")
    steady = {name: arrays.pop(f"steady_{name}") for name in ("hidden", "output")}
    network = SharedNetwork(**arrays, provenance={})
    steady_network = SharedNetwork(**arrays | steady, provenance={})
    return Fit(network, steady_network, products, squares)
