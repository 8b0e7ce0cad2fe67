"""Which policy, learner and tool takes which kind of system.

Everything takes stores alone, on Markov weather. `KINDS` lists what else a system may have, and
`TABLE` says what refuses each. docs/capabilities.md prints the table, and docs/backup.md explains
generators and inflow.

A *system* here is a `Scenario`, or a `Fleet` where the weather is not known. Those classes use
this module, so it cannot name their types.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...fileio.errors import InputError
from ...traces.trace import beside_chain


def _supply(system: Any) -> list[str]:
    fleet = getattr(system, "fleet", system)
    generators = [f"the generator {name!r}" for name in fleet.generator_names]
    inflows = [f"the inflow to {store.name!r}" for store in fleet if store.has_inflow]
    releases = [f"the least release of {s.name!r}" for s in fleet if s.minimum_output_gw]
    costs = [f"the running cost or emissions of {s.name!r}" for s in fleet if s._burns]
    return generators + inflows + releases + costs


def _running_dry(system: Any) -> list[str]:
    fleet = getattr(system, "fleet", system)
    return [repr(s.name) for s in fleet if s.inflow is None and s.minimum_output_gw > s.inflow_gw]


def _series(system: Any) -> list[str]:
    fleet = getattr(system, "fleet", system)
    inflows = [f"the inflow to {store.name!r}" for store in fleet if store.inflow is not None]
    varying = [each.name for each in fleet.generators if each.availability]
    return inflows + [f"the availability of {name!r}" for name in varying]


def _markov_series(system: Any) -> list[str]:
    return list(map(repr, beside_chain(system.trace))) if hasattr(system, "trace") else []


def _regions(system: Any) -> list[str]:
    return [f"the region {name!r}" for name in getattr(system, "fleet", system).regions]


def _forecast(system: Any) -> list[str]:
    return [str(system.forecast)] if getattr(system, "forecast", None) else []


def _record(system: Any) -> list[str]:
    return [repr(system.name)] if hasattr(system, "trace") and system.trace.chain is None else []


class SystemKind(NamedTuple):
    """Something that a system may have."""

    heading: str
    parts: Callable[[Any], list[str]]  # names whatever a system has of this kind
    complaint: str  # what is said of whatever refuses those parts


KINDS = {
    "supply": SystemKind(
        "generators or inflow", _supply, "works with stores alone, and would leave out {}"
    ),
    "series": SystemKind(
        "inflow or availability as a series", _series, "needs steady values, and {} is a series"
    ),
    "dry": SystemKind(
        "a least release above a steady inflow",
        _running_dry,
        "needs a convex cost, and {} has a least release above its inflow",
    ),
    "markov series": SystemKind(
        "a series on Markov weather",
        _markov_series,
        "draws Markov weather afresh, so the series {} cannot follow it",
    ),
    "regions": SystemKind(
        "regions and lines", _regions, "works on one node, and has no place for {}"
    ),
    "forecast": SystemKind("a forecast", _forecast, "cannot use the forecast {}"),
    "record": SystemKind(
        "weather that is not Markov", _record, "cannot use {}, whose weather is not a Markov chain"
    ),
}


class Capability(NamedTuple):
    """Things that take the same kinds of system."""

    names: tuple[str, ...]
    refuses: Mapping[str, str] = {}  # for each kind: why, and what to use instead
    ignores: tuple[str, ...] = ()  # kinds that it runs with, and makes no use of


_USE_MARGINAL = "Use `tideover train --method marginal`"
_BEYOND_STORES = "supply", "regions"
_BLIND = dict.fromkeys(
    _BEYOND_STORES, f"It sees only the stores and the total residual. {_USE_MARGINAL}."
)
_NO_PRICES = dict.fromkeys(
    _BEYOND_STORES,
    f"It learns only the ratios of the stores' values, and not their prices. {_USE_MARGINAL}.",
)
_ON_A_CHAIN = {
    "regions": f"{_USE_MARGINAL} and `tideover evaluate --foresight`.",
    "series": "It works on a Markov chain, which holds no series. Give a steady value instead, "
    "or use `tideover train --method marginal` and `tideover evaluate --foresight`.",
    "dry": "Use `tideover train --method marginal`, or lower minimum_output_gw.",
}
_DRAWN_AFRESH = {"markov series": "A chain gives only the residual. Give steady values instead."}
_SOLVED_TASK = _ON_A_CHAIN | {
    "forecast": "The solved optimum takes no account of one. Use a task that has none.",
    "record": "Only Markov weather is solved exactly. Use a task that has it.",
}
_STORES_ONLY = {
    "supply": "It has no place for them. Use a scenario with no generators or inflow.",
    "regions": "Use a scenario with no regions.",
}
_FORECAST = ("forecast",)

TABLE = {
    "policies": [
        Capability(("ggddf", "ggddf-level", "grtef", "hybrid", "random"), ignores=_FORECAST),
        Capability(("generators-first", "stores-first"), ignores=_FORECAST),
        Capability(("shadow-price", "threshold"), _DRAWN_AFRESH, _FORECAST),
        Capability(("optimum",), _SOLVED_TASK),
        Capability(("Policy", "compiled_policy", "ModelPolicy", "ValueModule")),
        Capability(("general", "learned-no-forecast", "TorchPolicy"), _BLIND, _FORECAST),
        Capability(("learned", "lookahead", "lookahead-myopic", "lookahead-exact"), _BLIND),
    ],
    "learners": [
        Capability(("marginal", "learn_values", "RunSampler"), _DRAWN_AFRESH),
        Capability(("exponential",), _DRAWN_AFRESH, _FORECAST),
        Capability(("evolve", "value", "ppo", "sac"), _NO_PRICES),
    ],
    "tools": [
        Capability(("evaluate", "sweep", "credit", "size")),
        Capability(("foresight_bound",), ignores=_FORECAST),
        Capability(("ensemble", "outlook", "make_task"), _DRAWN_AFRESH),
        Capability(("solve", "certify"), _ON_A_CHAIN, _FORECAST),
        Capability(("regret", "value_errors"), _DRAWN_AFRESH),
        Capability(("plot_true_values",), _ON_A_CHAIN),
        Capability(("study",), _STORES_ONLY),
    ],
    "environments": [
        Capability(("StorageDispatch-v0", "JAX")),
        Capability(("render_mode", "fleets", 'observation="fleet"'), _STORES_ONLY),
        Capability(("Fleet.limits",), _STORES_ONLY, _FORECAST),
    ],
}
_ROWS = {name: row for rows in TABLE.values() for row in rows for name in row.names}


def takes(name: str, system: Any) -> bool:
    """Whether what the table calls `name` works on this system."""
    return not any(KINDS[kind].parts(system) for kind in _ROWS[name].refuses)


def require(name: str, system: Any, subject: str | None = None) -> None:
    """Refuse a system that `name` does not take. The message calls it `subject`, or by its name."""
    for kind, reason in _ROWS[name].refuses.items():
        if parts := KINDS[kind].parts(system):
            complaint = KINDS[kind].complaint.format(_first_of(parts))
            raise InputError(
                f"{subject or name} {complaint}. {reason} "
                "docs/capabilities.md says what takes which system."
            )


def _first_of(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{parts[0]} (and {len(parts) - 1} more)"
