"""From what a user typed to a policy."""

import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..envs.model.capabilities import require, takes
from ..envs.model.stores import Fleet
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError, suggestion
from ..fileio.inputs import note_input
from ..fileio.tensor_files import format_of
from ..traces.forecast import Forecast, ForecastLike, as_forecast
from ..traces.weather import Weather
from .adapters.agent import AgentPolicy
from .adapters.compiled import CompiledPolicy
from .adapters.models import ModelPolicy
from .adapters.value_modules import ValueModule
from .interface import Policy, check_forecast, warn_if_unfamiliar, with_climate
from .planning.shadow_prices import ShadowPrices
from .priorities.general.network import FORMAT as GENERAL_FORMAT
from .priorities.general.policy import MOST_STORES, General
from .priorities.learned import Learned
from .priorities.lookahead import ExactLookahead, Lookahead
from .rules.exponential import Exponential
from .rules.heuristics import GGDDF, GRTEF, GGDDFLevel, Hybrid, Random, StoresFirst
from .rules.threshold import published_threshold
from .trained import Storable, TrainedPolicy

PolicyLike = Policy | type[Policy] | PathLike | Callable[[Any], Any]

_BASELINES: dict[str, Callable[[], Policy]] = {
    "ggddf": GGDDF,
    "ggddf-level": GGDDFLevel,
    "grtef": GRTEF,
    "hybrid": Hybrid,
    "exponential": Exponential,
}
_FOR_GENERATORS: dict[str, Callable[[], Policy]] = {
    "generators-first": Hybrid,
    "stores-first": StoresFirst,
    "shadow-price": ShadowPrices,
}
_PLANNERS = ("lookahead", "lookahead-myopic", "lookahead-exact")
POLICY_NAMES = (
    *_BASELINES,
    *_FOR_GENERATORS,
    "random",
    "threshold",
    "general",
    "marginal",
    "learned",
    "learned-no-forecast",
    *_PLANNERS,
)
_WEIGHTS = Path(__file__).parent / "weights"


def shipped_policy(
    fleet: Fleet, forecast: Forecast | None = None, name: str = "learned"
) -> TrainedPolicy | None:
    """The policy that comes with Tideover for this fleet, and makes the most of this forecast."""
    found = []
    for file in sorted((_WEIGHTS / name).glob("*.safetensors")):
        policy = TrainedPolicy.load(file)
        with suppress(InputError):
            check_forecast(policy, forecast)
            found.append(policy.for_fleet(fleet))
    return max(found, key=lambda policy: policy.forecast_hours or 0, default=None)


def default_policies(fleet: Fleet, forecast: Forecast | None = None) -> list[str]:
    """The names of those that are compared when the user names none."""
    if not len(fleet):
        return ["generators-first"]
    names = list(_BASELINES)
    if fleet.generators:
        names.append("stores-first")
    names.append("random")
    if takes("general", fleet) and len(fleet) <= MOST_STORES:
        names.append("general")
    learned = takes("learned", fleet) and shipped_policy(fleet, forecast)
    if learned:
        names.append("learned")
        if learned.forecast_hours:
            names.append("learned-no-forecast")
    if (learned or not fleet.stores_alone) and shipped_policy(fleet, forecast, "marginal"):
        names.append("marginal")
    if forecast and takes("lookahead", fleet):
        names += ["lookahead", "lookahead-myopic"]
    return names


def suits_general(fleet: Fleet, weather: Weather) -> bool:
    """Whether the general policy was trained on fleets and climates like these."""
    if not takes("general", fleet) or not 1 < len(fleet) <= MOST_STORES:
        return False
    return not with_climate(General(), weather)._unfamiliar_in_words(fleet)


def as_network(policy: Policy, fleet: Fleet) -> Storable:
    """The general or an exponential policy as this fleet's own network. A network is unchanged."""
    if isinstance(policy, General):
        warn_if_unfamiliar(policy, fleet)
        return policy.for_fleet(fleet)
    if isinstance(policy, Exponential):
        return Learned.start(fleet, policy.lambdas_for(fleet))
    assert isinstance(policy, Storable)
    return policy


def _planner(name: str, fleet: Fleet, forecast: Forecast | None) -> Policy:
    if name == "lookahead-myopic":
        return Lookahead(None)
    kind = ExactLookahead if name == "lookahead-exact" else Lookahead
    hours = forecast.skilful_hours if forecast else None
    return kind(shipped_policy(fleet) or Exponential(), hours=hours)


def get_policy(
    policy: PolicyLike, fleet: Fleet, seed: int = 0, forecast: ForecastLike = None
) -> Policy:
    """A policy for `fleet`.

    Args:
        policy: a built-in name, a policy file, `module:Name` or `file.py:Name`; a `Policy` or
            its class; or a function or torch module from a batch of observations to actions.
            `file.py:name@FILE` is a compiled function with the parameters that `train` saved.
        seed: for `random`.
        forecast: the one it will be given, so that `learned` and `lookahead` can suit it.
    """
    if not isinstance(policy, str | os.PathLike):
        return _as_policy(policy, fleet)
    text = os.fspath(policy)
    name = text.lower()
    if name in POLICY_NAMES:
        require(name, fleet, f"The policy {name}")
    if rule := (_BASELINES | _FOR_GENERATORS).get(name):
        return rule()
    if name == "random":
        return Random(seed)
    if name == "threshold":
        return published_threshold(fleet)
    if name == "general":
        return General()
    if name in _PLANNERS:
        return _planner(name, fleet, as_forecast(forecast))
    if name in ("marginal", "learned", "learned-no-forecast"):
        seen = None if name.endswith("-no-forecast") else as_forecast(forecast)
        if shipped := shipped_policy(fleet, seen, name.removesuffix("-no-forecast")):
            return shipped
        which = "" if name == "marginal" else " of two or more stores"
        mend = "Train"
        if takes("general", fleet):
            mend = "Use `--policy general`, which serves any fleet. Or train"
        raise InputError(
            f"Learned policies are shipped only for the built-in fleets{which}. "
            f"{mend} one for this fleet with "
            "`tideover train SCENARIO --method marginal --out "
            "policy.safetensors`, then pass `--policy policy.safetensors`."
        )
    is_file = os.path.isfile(text)  # noqa: PTH113 (Path raises for an overlong name)
    if not is_file and (parts := re.fullmatch(r"(.+?):(\w+)(?:@(.+))?", text)):
        found = imported(parts[1], parts[2])
        if parts[3] and not isinstance(found, CompiledPolicy):
            raise InputError(f"{parts[2]} is not a compiled_policy, so it takes no @FILE.")
        return _as_policy(found.load(parts[3]) if parts[3] else found, fleet)
    if is_file or Path(text).suffix:
        stored = read_policy(text)
        try:
            return _as_policy(stored, fleet)
        except InputError as error:
            raise InputError(f"{text}: {error}") from None
    raise InputError(
        f"Unknown policy {text!r}. {suggestion(text, POLICY_NAMES)} "
        "Or give a policy file, or module:Name."
    )


def read_policy(path: PathLike) -> General | TrainedPolicy:
    """From a file of either kind that `train` writes."""
    return General(file=path) if format_of(path) == GENERAL_FORMAT else TrainedPolicy.load(path)


def _as_policy(given: Any, fleet: Fleet) -> Policy:
    if inspect.isclass(given) and issubclass(given, Policy):
        if inspect.isabstract(given):
            raise InputError(f"{given.__name__} has no act(self, state) method. Write one.")
        try:
            inspect.signature(given).bind()
        except TypeError as error:
            raise InputError(f"{given.__name__} takes arguments. Give an instance.") from error
        given = given()
    if isinstance(given, TrainedPolicy):
        return given.for_fleet(fleet)
    if isinstance(given, Policy):
        return given
    if hasattr(given, "tideover_values"):
        return ValueModule(given)
    mend = "Subclass tideover.policies.Policy."
    if hasattr(given, "predict"):
        mend = f"Wrap a trained agent as {ModelPolicy.__name__}(model, action=...)."
    elif callable(given) and not inspect.isclass(given):
        if not inspect.isfunction(given) or _takes_one_argument(given):
            return AgentPolicy(given)
        mend = "Decorate a function of (state, log_values) with @tideover.policies.compiled_policy."
    raise InputError(f"{given!r} is not a policy. {mend}")


def _takes_one_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    return True


def imported(source: str, name: str) -> Any:
    path = Path(source)
    is_file = path.suffix == ".py"
    folder, module_name = (path.resolve().parent, path.stem) if is_file else (Path.cwd(), source)
    # An installed command does not look in the working folder by itself.
    sys.path.insert(0, str(folder))
    before = set(sys.modules) - {module_name}
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError, TypeError) as error:
        raise InputError(
            f"Cannot import {source!r} for the policy {name}: {error}. Run from the folder that "
            "holds it, or give its path, as in path/to/file.py:Name."
        ) from error
    finally:
        sys.path.remove(str(folder))
    if is_file and Path(module.__file__ or "").resolve() != path.resolve():
        raise InputError(f"{source} is missing, or shares a name with {module!r}. Rename it.")
    brought = [each for key, each in list(sys.modules.items()) if key not in before]
    note_input(*filter(None, (inspect.getattr_static(each, "__file__", None) for each in brought)))
    if not hasattr(module, name):
        known = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"{source} has no {name!r}. {suggestion(name, known)}")
    return getattr(module, name)
