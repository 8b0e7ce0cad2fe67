"""What can be read from a Stable-Baselines3 model: its env, its scaling and its network."""

import sys
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete

from ...compute.arrays import Floats
from ...envs.model.labels import SpaceLabel, label_of
from ...fileio.errors import InputError
from .lifting import Chain, NotAChainError, is_untouched, layers_of

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")


class TrainingEnv(NamedTuple):
    """What a model's spaces, and its env if it still has one, tell of its training."""

    label: SpaceLabel | None
    actions: set[str]  # what they may mean; two, if it was moved to another kind of env
    normalize: Any
    frames: int
    changes_actions: bool  # by a wrapper whose work cannot be repeated here
    changes_observations: bool


def _is_stock(given: Any) -> bool:
    return type(given).__module__.startswith(_LIBRARIES)


def is_model(given: Any) -> bool:
    return any(kind.__module__.startswith(_LIBRARIES) for kind in type(given).__mro__)


def training_env(model: Any) -> TrainingEnv:
    env, space = getattr(model, "env", None), getattr(model, "action_space", None)
    labels = [label for s in (getattr(env, "action_space", None), space) if (label := label_of(s))]
    frames, scalers, layer = 1, [], env
    while layer is not None:
        own = getattr(layer, "__dict__", {})  # a wrapper answers for the attributes of those within
        frames *= getattr(own.get("stacked_obs"), "n_stack", 1)
        scalers += [layer] * ("norm_obs" in own)
        layer = own.get("venv")
    if sum(scaler.norm_obs for scaler in scalers) > 1:
        raise InputError("The model's env normalises observations twice. Use one VecNormalize.")
    vector = gymnasium.vector
    changes_actions = _wrapped(env, gymnasium.ActionWrapper, vector.VectorActionWrapper)
    changes_actions |= is_model(model) and isinstance(space, Box) and not _is_unit_box(space)
    unbounded = bool(labels) and not np.isfinite(getattr(model.observation_space, "high", 0)).all()
    observers = gymnasium.ObservationWrapper, vector.VectorObservationWrapper
    return TrainingEnv(
        label=next(iter(labels), None),
        actions=set() if changes_actions else {label.action for label in labels},
        normalize=max(scalers, key=lambda scaler: scaler.norm_obs, default=None),
        frames=frames,
        changes_actions=changes_actions,
        changes_observations=unbounded or _wrapped(env, *observers),
    )


def _is_unit_box(space: Box) -> bool:
    return bool((space.low == -1).all() and (space.high == 1).all())


def _wrapped(env: Any, *kinds: type) -> bool:
    with suppress(AttributeError, OSError, EOFError):  # no env, or one whose processes have ended
        return any(env.env_is_wrapped(kind, 0)[0] for kind in kinds)
    return False


def warn_of_scaling(model: Any, normalize: Any) -> None:
    """Warn if the model will not see observations on the scale that it learned from."""
    scaled, steps = _learned_from_scaled(model), getattr(model, "num_timesteps", 0)
    if normalize is not None and not is_model(normalize):
        return
    count = normalize.obs_rms.count if normalize is not None and normalize.norm_obs else None
    load = "Load it with its env, as in PPO.load(file, VecNormalize.load(statistics, env))"
    problem = None
    if count is None:
        if scaled:
            problem = (
                f"This model was trained with VecNormalize, and is being run without it. {load}, "
                "or give ModelPolicy(model, normalize=...)."
            )
    elif scaled is False:
        if count >= 1:
            problem = "This model was trained without VecNormalize, and is being run with one."
    elif count < steps / 2 and (normalize.training or count < 1):  # and not frozen on purpose
        problem = (
            f"This VecNormalize has seen {count:,.0f} observations, and the model trained for "
            f"{steps:,} steps, so these are not the statistics that it learned with. {load}."
        )
    if problem:
        warnings.warn(problem, stacklevel=3)


def _learned_from_scaled(model: Any) -> bool | None:
    """Whether training had a `VecNormalize` that scaled observations; None if nothing tells."""
    if not is_model(model) or not getattr(model, "num_timesteps", 0):
        return None
    if model._last_original_obs is None:
        return False
    last, space = model._last_obs, model.observation_space
    if not isinstance(last, np.ndarray):  # it was loaded with an env
        # Off-policy models keep an original observation with or without VecNormalize.
        return None if hasattr(model, "replay_buffer") else True
    if ((last < space.low.min()) | (last > space.high.max())).any():
        return True
    # Scaling takes levels out of their range, and the calendar off its circles.
    label, rows = label_of(model.action_space), last.reshape(len(last), -1)
    if (space.low == -1).any():
        radii = np.hypot(rows[:, :-1], rows[:, 1:])
        return not np.isclose(radii, 1, rtol=0, atol=1e-6).any(axis=1).all()
    levels = rows[:, : label.stores if label else 1]
    return True if ((levels < 0) | (levels > 1)).any() else None


def chain_of(model: Any, normalize: Any) -> Chain:
    """From observations to the deterministic action, for PPO, A2C, DQN, SAC, TD3 and their like."""
    policy, predict = getattr(model, "policy", model), getattr(model.predict, "__func__", None)
    source = getattr(predict, "__globals__", {}).get("__name__", "")
    if not (_is_stock(policy) and source.startswith("stable_baselines3.")):
        raise NotAChainError
    if hasattr(policy, "lstm_actor") or not all(map(is_untouched, policy.modules())):
        raise NotAChainError
    nn, space = sys.modules["torch"].nn, policy.action_space
    picks = isinstance(space, Discrete)
    if not picks and not (isinstance(space, Box) and _is_unit_box(space)):
        raise NotAChainError
    actor, q_net, body = (policy._modules.get(name) for name in ("actor", "q_net", "mlp_extractor"))
    if _is_stock(actor):
        parts = [actor.features_extractor, getattr(actor, "latent_pi", nn.Identity()), actor.mu]
        # SAC's actor squashes its mean afterwards, and TD3's within `mu`.
        parts += [nn.Tanh()] * hasattr(actor, "latent_pi")
    elif _is_stock(q_net):
        parts = [q_net.features_extractor, q_net.q_net]
    elif _is_stock(body):
        parts = [policy.pi_features_extractor, body.policy_net, policy.action_net]
        parts += [] if picks else [nn.Tanh() if policy.squash_output else nn.Hardtanh()]
    else:
        raise NotAChainError
    return Chain(layers_of(nn.Sequential(*parts)), _scaling(normalize), picks)


def _scaling(normalize: Any) -> Floats | None:
    if normalize is not None and not (_is_stock(normalize) and is_untouched(normalize)):
        raise NotAChainError
    if normalize is None or not normalize.norm_obs:
        return None
    mean, variance = normalize.obs_rms.mean, normalize.obs_rms.var
    factor = 1 / np.sqrt(variance + normalize.epsilon)
    return np.array([mean, factor, np.full_like(mean, normalize.clip_obs)])
