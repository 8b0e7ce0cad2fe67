"""Fitting a user's torch module, which gives log v_i or V, by the method of `marginal`."""

from functools import partial

import torch
from torch import Tensor, nn

from ...compute.progress import progress_bar
from ...envs.model.exact_step import iterations_for
from ...envs.model.observations import CONTEXT_SIZE
from ...envs.model.stores import Fleet
from ...fileio.errors import InputError
from ...policies.adapters.lifting import run_module
from ...policies.adapters.value_modules import Gives, ModuleValues, log_values_of, slopes_of
from ..methods.torch_state import repeatable
from ..settings import ValueSettings
from .fitting import falling_rate, value_gradient
from .sampler import FITTED_SAMPLES, RUNS, SAMPLES, RunSampler, steps_to_a_sample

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


def _loss(network: nn.Module, gives: Gives, fleet: Fleet, seen: Tensor, targets: Tensor) -> Tensor:
    """A number with the gradient of the deviance."""
    if gives == "log_values":
        outputs = network(seen)
        errors = value_gradient(outputs.detach().clamp(max=1.0).exp(), targets)
    else:
        outputs = slopes_of(network, seen, fleet, learning=True)
        errors = (outputs.detach() - targets) / outputs.detach().clamp(min=_LEAST_SLOPE)
    loss: Tensor = (outputs * errors).mean()
    return loss


def fit(
    network: nn.Module,
    sampler: RunSampler,
    seed: int,
    effort: float,
    settings: ValueSettings | None,
    progress: bool,
) -> ModuleValues:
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
    with (
        repeatable(seed),
        progress_bar("Training (values)", sweeps, progress) as advance,
    ):
        for sweep in range(sweeps):
            runs = sampler.sample(values, settings.episodes, samples, every)
            fitted = max(samples - (SAMPLES - FITTED_SAMPLES), samples // 2)
            seen, targets = (
                like.new_tensor(part[:fitted]).flatten(0, 1)
                for part in (runs.observations, runs.targets())
            )
            optimizer.param_groups[0]["lr"] = settings.learning_rate * falling_rate(sweep / sweeps)
            for rows in torch.randint(len(seen), (settings.updates, settings.batch_size)):
                optimizer.zero_grad()
                _loss(network, gives, fleet, seen[rows], targets[rows]).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimizer.step()
            advance(1)
    vars(network)["tideover_values"] = gives, iterations_for(sampler.limits)
    if gives == "log_values":
        vars(network)["tideover_action"] = "values"
    return ModuleValues(network)
