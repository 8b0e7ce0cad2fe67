"""Stable-Baselines3 models as policies, and what can be read of their env, scaling and network."""

from __future__ import annotations

import sys
import warnings
from contextlib import suppress
from typing import Any, Literal, NamedTuple, Self

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete

from ...compute.arrays import Floats
from ...envs.model.actions import ACTION_MODES, ActionMode
from ...envs.model.labels import SpaceLabel, label_of
from ...envs.model.observations import (
    POWER_BOUND,
    ObservationMode,
    Observations,
    State,
    forecast_spans,
    observation_bounds,
    observation_names,
)
from ...envs.model.scenario import ScenarioLike
from ...envs.model.stores import Fleet
from ...envs.tasks.catalogue import Task
from ...fileio.atomic import PathLike
from ...fileio.errors import InputError, Unstated, check_choice, check_count
from ..graphs.building import UntraceableError
from ..graphs.policy import save_traced
from .agent import AgentPolicy, AgentView
from .torch_modules import Call, is_untouched

_MODES: tuple[ObservationMode, ...] = ("full", "bare")
_UNUSABLE = {
    None: "Nothing tells what this model's actions mean: it has no record of its env, or the env "
    'had an action wrapper, or two envs disagree. Give ModelPolicy(model, action="values") or '
    '"rates", as it was trained. For a benchmark task, give action="task", and pass that to '
    "tideover.evaluation.policy_for(task, ...).",
    "task": "This model was trained on a benchmark task, whose actions mean something else. Use "
    "tideover.evaluation.policy_for(task, model), which also takes this ModelPolicy.",
    "corrections": "This model's actions are corrections to a policy. Use the `policy(model)` of "
    "the CorrectedValues that it was trained through.",
}
_VALUES: Any = Unstated("values")
_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")


class ModelPolicy(AgentPolicy):
    """A Stable-Baselines3 model, or anything else with its `predict` and `observation_space`.

    What is left out is taken from the model's env, or from the label that the env left on the
    model's action space, which is saved with it. A stock policy's network is traced at the start
    of each run, and then runs compiled. Any other model is asked at each step.

    Args:
        model: the agent. It acts deterministically.
        action: the action mode it was trained with, or `"task"` for use with `policy_for`.
            `"rates"` are shares of each store's full power, as in the env, and not GW. A
            Stable-Baselines3 model that has neither env nor label is refused without it.
        normalize: its `VecNormalize`. A model's file does not hold that.
        frames: the `n_stack` of its `VecFrameStack`, which a file does not hold either.
            Gymnasium's `FrameStackObservation` is recognised without this.
        observation: `"full"` or `"bare"`, as it was trained.
    """

    def __init__(
        self,
        model: Any,
        action: ActionMode | Literal["task"] = _VALUES,
        normalize: Any = None,
        frames: int = 1,
        observation: ObservationMode | None = None,
    ) -> None:
        self.model, self._env = model, _training_env(model)
        self.normalize = self._env.normalize if normalize is None else normalize
        check_count("frames", frames, most=10_000)
        self.frames = frames if frames > 1 else self._env.frames
        self._mode, self._stated = observation, self._meaning(action)
        if observation is not None:
            check_choice("observation", observation, _MODES)
        if label := self._env.label:
            _check_agreement("observation", observation, {label.observation})
            self._observe_as(label)
        self.action = "rates" if self._stated == "rates" else "values"
        _warn_of_scaling(model, self.normalize)
        self.reset()

    def _meaning(self, action: str) -> str | None:
        known = self._env.actions
        if action is not _VALUES:
            check_choice("action", action, [*ACTION_MODES, "task"])
            if known == {"task"} and action == "values":  # a task's actions are values too
                return "task"
            _check_agreement("action", action, known)
            return action
        if not known and not _is_model(self.model):
            return "values"  # as for a function
        return next(iter(known)) if len(known) == 1 else None

    @property
    def _agent(self) -> Any:
        return self.model

    def on_task(self, task: Task, assume: bool = False) -> Self:
        """With `assume`, a model that tells of no env was trained on the task."""
        space, scenario = getattr(self.model, "action_space", None), task.scenario
        untold = not self._env.actions and not self._env.changes_actions
        if not (self._stated == "task" or (untold and (assume or isinstance(space, Discrete)))):
            return self
        if isinstance(space, Discrete) and space.n != len(task.orders.table):
            self._view(scenario.fleet, scenario.trace.step_hours, 0)  # which may say it better
            raise InputError(
                f"The model chooses among {space.n} actions, and {task.id} has "
                f"{len(task.orders.table)}. Train it on this task."
            )
        placed = super().on_task(task)
        placed.__name__, placed._stated = type(self.model).__name__, "values"
        placed.reset()
        assert placed._label is not None
        if task.varied:
            self._check_for_varied_fleets(task)
            return placed
        step_hours, forecast = scenario.trace.step_hours, scenario.forecast
        view = self._view(scenario.fleet, step_hours, forecast.steps(step_hours) if forecast else 0)
        hours = placed.forecast_hours if view.forecast_steps else None
        seen = placed._label._replace(observation=view.mode, forecast_hours=hours)
        placed._observe_as(self._label or seen)
        return placed

    def _check_for_varied_fleets(self, task: Task) -> None:
        self._check_wrappers()
        if self._label is not None and self._label.observation != "fleet":
            raise InputError(f"The model does not observe the fleet. Train it on {task.id}.")
        if self._replaces("act", "predict"):
            raise InputError(
                f"On {task.id} an agent is shown observations and no `State`, so its own `act` or "
                "`predict` cannot be used. Override `predict_from` instead."
            )

    def reset(self) -> None:
        self._memory = None  # of a recurrent model
        self._seen: list[Any] = []
        self._views: dict[tuple[int, float, int], AgentView] = {}

    def predict(self, state: State) -> Floats:
        """The agent's own action in this state."""
        return self.predict_from(self._observation(state))

    def predict_from(self, observation: Observations) -> Floats:
        """The same from an observation, before any normalising or stacking."""
        normalize, size = self.normalize, observation.shape[-1:]
        space = getattr(normalize, "observation_space", None)
        before_stacking = getattr(space, "shape", size) == size
        if normalize is not None and before_stacking:
            observation = normalize.normalize_obs(observation)
        observation = self._stacked(observation)
        if not before_stacking:
            observation = normalize.normalize_obs(observation)
        action, self._memory = self.model.predict(observation, self._memory, deterministic=True)
        return np.asarray(action, np.float64)

    def _stacked(self, observation: Any) -> Any:
        """Gymnasium stacks on a new axis and repeats the first frame; Stable-Baselines3 joins
        frames end to end and starts from zeros."""
        shape = self.model.observation_space.shape
        on_new_axis = len(shape) == 2
        if not self._seen:
            padding = observation if on_new_axis else np.zeros_like(observation)
            self._seen = [padding] * (shape[0] if on_new_axis else self.frames)
        self._seen = [*self._seen[1:], observation]
        return np.stack(self._seen, -2) if on_new_axis else np.concatenate(self._seen, -1)

    def _ask(self, state: State) -> Any:
        action = self.predict(state)
        return action if state.levels.ndim > 1 else np.asarray(action)[None]

    def _ask_from(self, observations: Observations) -> Any:
        return self.predict_from(observations)

    def _check(self, fleet: Fleet) -> None:
        if self._stated in _UNUSABLE:
            raise InputError(_UNUSABLE[self._stated])
        super()._check(fleet)

    def _check_wrappers(self) -> None:
        if self._env.changes_observations and self._mode is None:
            raise InputError(
                "This model's env had a wrapper that may change observations. Give a function "
                "that applies it and calls the model. If it changes nothing, give "
                'ModelPolicy(model, observation="full") or "bare".'
            )

    def _view(self, fleet: Fleet, step_hours: float, forecast_steps: int) -> AgentView:
        key = len(fleet), step_hours, forecast_steps
        if key not in self._views:
            self._check_wrappers()
            modes = [self._mode] if self._mode else _MODES
            views = {AgentView(mode, steps) for mode in modes for steps in (0, forecast_steps)}
            if self._label is not None:
                views = {super()._view(fleet, step_hours, forecast_steps)}
            fitting = [view for view in views if self._fits(view, fleet, step_hours)]
            if len(fitting) != 1:
                raise self._misfit(fleet, len(fitting))
            self._views[key] = fitting[0]
        return self._views[key]

    def _fits(self, view: AgentView, fleet: Fleet, step_hours: float) -> bool:
        """By size, and by bounds if they are an env's own, which tell the features apart."""
        space = self.model.observation_space
        bounds = observation_bounds(
            fleet, view.mode, forecast_spans(view.forecast_steps, step_hours)
        )
        if len(space.shape) not in (1, 2) or space.shape[-1] != len(bounds[0]) * self.frames:
            return False
        if not np.isin(POWER_BOUND, getattr(space, "high", ())) or not (space.low == 0).any():
            return True
        frames = space.low.size // len(bounds[0])
        return np.array_equal(np.sort(space.low, None), np.sort(np.tile(bounds[0], frames)))

    def _misfit(self, fleet: Fleet, fitting: int) -> InputError:
        shape = self.model.observation_space.shape
        full, bare = (len(observation_names(fleet, mode)) for mode in _MODES)
        stacks = [shape[-1] // size for size in (full, bare) if shape and shape[-1] % size == 0]
        mend = "Train it on this fleet, or give the forecast that it was trained with."
        if fitting:
            mend = 'With this forecast, either fits. Give observation="full" or "bare".'
        elif stacks and stacks[0] > 1 and (not self._label or self._label.stores == len(fleet)):
            mend = f"If it saw stacked frames, give frames={stacks[0]}. If not, {mend.lower()}"
        return InputError(
            f"The model takes observations of shape {shape}, and a fleet of {len(fleet)} gives "
            f"{full} numbers ({bare} when bare). {mend}"
        )

    def _replaces(self, *methods: str) -> bool:
        return any(
            getattr(getattr(self, name), "__func__", None) is not getattr(ModelPolicy, name)
            for name in methods
        )

    def _has_network(self, fleet: Fleet) -> bool:
        """One that has no label may fit only the run's forecast, so it is asked."""
        if not _is_model(self.model) or self._replaces("predict", "predict_from"):
            return False
        try:
            return self._label is not None or bool(self._view(fleet, 1.0, 0))
        except InputError:
            return False

    def _network(self) -> tuple[Any, Call]:
        if not _is_model(self.model) or self._replaces("act", "predict", "predict_from"):
            raise UntraceableError("it is not a Stable-Baselines3 model that predicts as usual")
        if self.frames > 1 or len(self.model.observation_space.shape) != 1:
            raise UntraceableError("it observes stacked frames")
        return _stock_network(self.model, self.normalize)

    def save(self, path: PathLike, scenario: ScenarioLike | Task | None = None) -> None:
        """Write a stock `MlpPolicy` as a policy file, which then runs without torch.

        Args:
            scenario: that of the fleet it was trained on; by default, that of the model's env.
        """
        if scenario is None:
            try:
                scenario = self.model.get_env().get_attr("scenario", 0)[0]
            except AttributeError:
                raise InputError("Say which fleet this is for: save(path, scenario).") from None
        save_traced(self, path, scenario, {"method": type(self.model).__name__})


def _check_agreement(name: str, given: str | None, known: set[str]) -> None:
    if given is not None and known and given not in known:
        raise InputError(
            f"This model was trained with {name}={min(known)!r}, not {given!r}. Leave {name} out."
        )


class _TrainingEnv(NamedTuple):
    """What a model's spaces, and its env if it still has one, tell of its training."""

    label: SpaceLabel | None
    actions: set[str]  # what they may mean; two, if it was moved to another kind of env
    normalize: Any
    frames: int
    changes_actions: bool  # by a wrapper whose work cannot be repeated here
    changes_observations: bool


def _is_stock(given: Any) -> bool:
    return type(given).__module__.startswith(_LIBRARIES)


def _is_model(given: Any) -> bool:
    return any(kind.__module__.startswith(_LIBRARIES) for kind in type(given).__mro__)


def _training_env(model: Any) -> _TrainingEnv:
    env, space = getattr(model, "env", None), getattr(model, "action_space", None)
    labels = [label for s in (getattr(env, "action_space", None), space) if (label := label_of(s))]
    frames, scalers, layer = 1, [], env
    while layer is not None:
        own = getattr(layer, "__dict__", {})  # a wrapper answers for the attributes of those within
        frames *= getattr(own.get("stacked_obs"), "n_stack", 1)
        if "norm_obs" in own:
            scalers.append(layer)
        layer = own.get("venv")
    if sum(scaler.norm_obs for scaler in scalers) > 1:
        raise InputError("The model's env normalises observations twice. Use one VecNormalize.")
    vector = gymnasium.vector
    changes_actions = _wrapped(env, gymnasium.ActionWrapper, vector.VectorActionWrapper)
    changes_actions |= _is_model(model) and isinstance(space, Box) and not _is_unit_box(space)
    unbounded = bool(labels) and not np.isfinite(getattr(model.observation_space, "high", 0)).all()
    observers = gymnasium.ObservationWrapper, vector.VectorObservationWrapper
    return _TrainingEnv(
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


def _warn_of_scaling(model: Any, normalize: Any) -> None:
    """Warn if the model will not see observations on the scale that it learned from."""
    scaled, steps = _learned_from_scaled(model), getattr(model, "num_timesteps", 0)
    if normalize is not None and not _is_model(normalize):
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
    if not _is_model(model) or not getattr(model, "num_timesteps", 0):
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


def _stock_network(model: Any, normalize: Any) -> tuple[Any, Call]:
    """From observations to the deterministic action, for PPO, A2C, DQN, SAC, TD3 and their like."""
    policy, predict = getattr(model, "policy", model), getattr(model.predict, "__func__", None)
    source = getattr(predict, "__globals__", {}).get("__name__", "")
    if not (_is_stock(policy) and source.startswith("stable_baselines3.")):
        raise UntraceableError("its policy or its `predict` is not Stable-Baselines3's own")
    if hasattr(policy, "lstm_actor"):
        raise UntraceableError("it is recurrent")
    if not all(map(is_untouched, policy.modules())):
        raise UntraceableError("it has a hook, or a method that was replaced")
    if normalize is not None and not (_is_stock(normalize) and is_untouched(normalize)):
        raise UntraceableError("its `VecNormalize` is not Stable-Baselines3's own")
    nn, space = sys.modules["torch"].nn, policy.action_space
    picks = isinstance(space, Discrete)
    if not picks and not (isinstance(space, Box) and _is_unit_box(space)):
        raise UntraceableError("its action space is not an env's own")
    actor, q_net, body = (policy._modules.get(name) for name in ("actor", "q_net", "mlp_extractor"))
    if _is_stock(actor):
        parts = [actor.features_extractor, getattr(actor, "latent_pi", nn.Identity()), actor.mu]
        if hasattr(actor, "latent_pi"):  # SAC squashes its mean afterwards, and TD3 within `mu`
            parts.append(nn.Tanh())
    elif _is_stock(q_net):
        parts = [q_net.features_extractor, q_net.q_net]
    elif _is_stock(body):
        parts = [policy.pi_features_extractor, body.policy_net, policy.action_net]
        if not picks:
            parts.append(nn.Tanh() if policy.squash_output else nn.Hardtanh())
    else:
        raise UntraceableError(f"its {type(policy).__name__} is not a kind that is known")

    def call(network: Any, seen: Any) -> Any:
        if normalize is not None and normalize.norm_obs:
            known, bound = normalize.obs_rms, normalize.clip_obs
            spread = seen.new_tensor(np.sqrt(known.var + normalize.epsilon))
            seen = ((seen - seen.new_tensor(known.mean)) / spread).clamp(-bound, bound)
        return network(seen).argmax(dim=1) if picks else network(seen)

    return nn.Sequential(*parts), call
