"""Models trained in an environment, as policies."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from gymnasium.spaces import Discrete

from ...compute.arrays import Floats
from ...envs.model.actions import ACTION_MODES, ActionMode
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
from ...fileio.errors import InputError, check_choice, check_count
from ..trained import save_lifted
from . import model_networks
from .agent import AgentPolicy, AgentView
from .lifting import Chain, NotAChainError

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


class _Unstated(str):
    """A default that can be told from the same word, given by the caller."""


_VALUES: Any = _Unstated("values")


class ModelPolicy(AgentPolicy):
    """A Stable-Baselines3 model, or anything else with its `predict` and `observation_space`.

    What is left out is taken from the model's env, or from the label that the env left on the
    model's action space, which is saved with it. The weights of a stock `MlpPolicy` are copied into
    the compiled rollout at the start of each run. Any other model is asked at each step.

    Args:
        model: the agent. It acts deterministically.
        action: the action mode it was trained with, or `"task"` for use with `policy_for`. A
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
        self.model, self._env = model, model_networks.training_env(model)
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
        model_networks.warn_of_scaling(model, self.normalize)
        self.reset()

    def _meaning(self, action: str) -> str | None:
        known = self._env.actions
        if action is not _VALUES:
            check_choice("action", action, [*ACTION_MODES, "task"])
            if known == {"task"} and action == "values":  # a task's actions are values too
                return "task"
            _check_agreement("action", action, known)
            return action
        if not known and not model_networks.is_model(self.model):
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

    def _chain(self) -> Chain:
        stacked = self.frames > 1 or len(self.model.observation_space.shape) != 1
        if stacked or self._replaces("predict", "predict_from"):
            raise NotAChainError
        return model_networks.chain_of(self.model, self.normalize)

    def save(self, path: PathLike, scenario: ScenarioLike | None = None) -> None:
        """Write a stock `MlpPolicy` as a policy file, which then runs without torch.

        Args:
            scenario: that of the fleet it was trained on; by default, that of the model's env.
        """
        if scenario is None:
            try:
                scenario = self.model.get_env().get_attr("scenario", 0)[0]
            except AttributeError:
                raise InputError("Say which fleet this is for: save(path, scenario).") from None
        save_lifted(self, path, scenario, type(self.model).__name__)


def _check_agreement(name: str, given: str | None, known: set[str]) -> None:
    if given is not None and known and given not in known:
        raise InputError(
            f"This model was trained with {name}={min(known)!r}, not {given!r}. Leave {name} out."
        )
