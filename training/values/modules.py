"""Fitting a torch module, which gives log v_i or V, to the marginal values that runs showed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from ...compute.progress import progress_bar
from ...envs.model.exact_step import iterations_for
from ...envs.model.observations import CONTEXT_SIZE
from ...fileio.errors import InputError
from ...policies.adapters.lifting import run_module
from ...policies.adapters.value_modules import Gives, ValueModule, log_values_of, slopes_of
from ..settings import ValueSettings
from .fitting import falling_rate, value_gradient
from .runs import FITTED_SAMPLES, RUNS, SAMPLES, RunSampler, steps_to_a_sample

# A slope may start at or below zero. Its error is measured against itself, or at least this.
_LEAST_SLOPE = 0.01


def _gives(network: nn.Module, stores: int) -> Gives:
    features = stores + CONTEXT_SIZE
    try:
        shape = run_module(network, torch.zeros(3, features).numpy()).shape
    except RuntimeError as error:
        raise InputError(f"The network must take (batch, {features}) float32: {error}") from error
    if shape not in [(3, stores), (3, 1), (3,)]:
        raise InputError(
            f"The network must give (batch, {stores}) log values, or one number, V, for each row. "
            f"For 3 rows it gave {shape}."
        )
    return "log_values" if shape == (3, stores) else "value"


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seed torch and use one thread, on which these small networks are also quickest."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def descend(optimizer: Optimizer, outputs: Tensor, errors: Tensor) -> None:
    """One step of limited length, given the slope of the loss in each of a network's outputs."""
    optimizer.zero_grad()
    (outputs * errors).mean().backward()
    nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], 1.0)
    optimizer.step()


def log_value_errors(log_values: Tensor, targets: Tensor) -> Tensor:
    """The slope of the deviance in each log value."""
    errors: Tensor = value_gradient(log_values.detach().clamp(max=1.0).exp(), targets)
    return errors


def fit(
    network: nn.Module,
    sampler: RunSampler,
    seed: int,
    effort: float,
    settings: ValueSettings | None,
    progress: bool,
) -> ValueModule:
    """Train it in place, and mark it with what it gives."""
    fleet = sampler.fleet
    gives, every = _gives(network, len(fleet)), steps_to_a_sample(sampler.limits)
    samples = SAMPLES
    if settings is None:
        settings = ValueSettings(sweeps=300, episodes=RUNS, updates=24, batch_size=512)
    else:
        steps = max(2, round(settings.episode_hours / sampler.step_hours))
        every = min(every, steps // 2)
        samples = steps // every
    sweeps, like = max(1, round(effort * settings.sweeps)), next(network.parameters())
    optimizer = torch.optim.Adam(network.parameters(), settings.learning_rate)
    values = partial(log_values_of, network, gives, fleet)
    with repeatable(seed), progress_bar("Training (values)", sweeps, progress) as advance:
        for sweep in range(sweeps):
            runs = sampler.sample(values, settings.episodes, samples, every)
            fitted = max(samples - (SAMPLES - FITTED_SAMPLES), samples // 2)
            seen, targets = (
                like.new_tensor(part[:fitted]).flatten(0, 1)
                for part in (runs.observations, runs.targets())
            )
            optimizer.param_groups[0]["lr"] = settings.learning_rate * falling_rate(sweep / sweeps)
            for rows in torch.randint(len(seen), (settings.updates, settings.batch_size)):
                if gives == "log_values":
                    outputs = network(seen[rows])
                    errors = log_value_errors(outputs, targets[rows])
                else:
                    outputs = slopes_of(network, seen[rows], fleet, learning=True)
                    slopes = outputs.detach()
                    errors = (slopes - targets[rows]) / slopes.clamp(min=_LEAST_SLOPE)
                descend(optimizer, outputs, errors)
            advance(1)
    vars(network)["tideover_values"] = gives, iterations_for(sampler.limits)
    if gives == "log_values":
        vars(network)["tideover_action"] = "values"
    return ValueModule(network)
