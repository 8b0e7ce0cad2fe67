"""Policy files: what a policy writes of itself, with the fleet and weather it was trained on."""

from __future__ import annotations

import math
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..compute.arrays import Floats
from ..envs.compiled.program import Program
from ..envs.model.generators import Generator
from ..envs.model.lines import Line
from ..envs.model.observations import FEATURE_NAMES, State
from ..envs.model.scenario import Scenario
from ..envs.model.scenario_file import fleet_from_tables, supply_tables
from ..envs.model.stores import Fleet
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError
from ..fileio.guard import check_outputs
from ..fileio.inputs import sources_of
from ..fileio.tensor_files import Arrays, read_tensors, write_tensors
from ..traces.signatures import count_shared
from ..traces.trace import beside_regions, region_series
from ..traces.weather import Record, Weather
from .interface import Policy, UnfamiliarFleetWarning, program_of

FORMAT_VERSION = 1
# Sizes typed to five figures, or on the other capacity basis, are the same fleet.
_SAME_SIZE = 1e-4
# A series whose mean differs by more than this factor is not just other years of the same.
_SAME_SERIES = 1.5
_Figures = dict[str, float | str]
_KINDS: dict[str, type[Storable]] = {}


class Contents(NamedTuple):
    """A policy's own part of its file."""

    arrays: Arrays
    settings: dict[str, Any]  # as JSON can hold them


class Storable(Policy):
    """A policy that a file can hold. A subclass names the `kind` that the file records."""

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS.setdefault(cls.kind, cls)

    @abstractmethod
    def _contents(self, fleet: Fleet) -> Contents: ...

    @classmethod
    @abstractmethod
    def _from_contents(cls, contents: Contents, fleet: Fleet) -> Self:
        """Raises KeyError, TypeError or ValueError if something is missing or does not fit."""

    @abstractmethod
    def _reordered(self, fleet: Fleet, order: list[int]) -> Self:
        """The policy for a fleet whose store i is store `order[i]` of `fleet`."""

    def _check(self, fleet: Fleet) -> None:
        """Raises `InputError` if the policy is for another number of stores."""
        self.compiled_form(fleet)


def stored_policy(kind: str | None, contents: Contents, fleet: Fleet) -> Storable:
    """The earliest files, and checkpoints, name no kind: they hold lambdas or a network."""
    kind = kind or ("exponential" if "lambda_per_hour" in contents.arrays else "network")
    if kind not in _KINDS:
        raise InputError(f"its kind, {kind!r}, is unknown. If it is newer, upgrade Tideover.")
    return _KINDS[kind]._from_contents(contents, fleet)


def on_all_features(weights: NDArray[Any], names: Sequence[str]) -> NDArray[Any]:
    """Weights whose last axis is the levels and then `names`, laid out as the observation is."""
    if unknown := [name for name in names if name not in FEATURE_NAMES]:
        raise InputError(f"it reads {unknown[0]!r}, an unknown feature. Upgrade Tideover.")
    stores = weights.shape[-1] - len(names)
    if stores < 1:
        raise ValueError("it has fewer weights than inputs")
    full = np.zeros((*weights.shape[:-1], stores + len(FEATURE_NAMES)), weights.dtype)
    full[..., [*range(stores), *(stores + FEATURE_NAMES.index(name) for name in names)]] = weights
    return full


def levels_reordered(weights: Floats, order: list[int]) -> Floats:
    """Weights on an observation, with those on the stores' levels in another order."""
    return weights[..., [*order, *range(len(order), weights.shape[-1])]]


@dataclass(frozen=True, eq=False)
class TrainedPolicy(Policy):
    """What `train` returns and a policy file holds.

    Attributes:
        rule: the policy itself, such as an `Exponential` or a `Learned`.
        fleet: the fleet it was trained for.
        provenance: the method, command, seed, settings and weather that made it.
    """

    rule: Storable
    fleet: Fleet
    provenance: dict[str, Any]

    def __post_init__(self) -> None:
        shared = "action", "batched", "values_are_prices", "forecast_hours", "trained_forecast"
        for name in shared:
            object.__setattr__(self, name, getattr(self.rule, name, None))

    def reset(self) -> None:
        self.rule.reset()

    def act(self, state: State) -> Any:
        return self.rule.act(state)

    def compiled_form(self, fleet: Fleet) -> Program | None:
        return program_of(self.rule, fleet)

    def _read_as(self) -> str:
        return self.rule._read_as()

    def years_seen(self, weather: Weather) -> int:
        """How many of this weather's source years the policy was trained on."""
        return count_shared(weather.record.signatures, self.provenance.get("year_signatures", []))

    def for_fleet(self, fleet: Fleet) -> TrainedPolicy:
        """The policy for the same stores in any order, under any names. Others are refused."""
        order = _matching_order(self.fleet, fleet)
        rule, made = self.rule._reordered(self.fleet, order), self.provenance
        if means := made.get("series_means"):
            before = _series_of(self.fleet)
            before[: len(order)] = [before[place] for place in order]
            names = zip(before, _series_of(fleet), strict=True)
            made = made | {"series_means": {new: means[old] for old, new in names if old in means}}
        return replace(self, rule=rule, fleet=fleet, provenance=made)

    def _for_run(self, weather: Weather, scenario: Scenario | None) -> Policy:
        if scenario is not None and (caution := self._unfamiliar_series(scenario)):
            warnings.warn(caution, UnfamiliarFleetWarning, stacklevel=4)
        return self

    def _unfamiliar_series(self, scenario: Scenario) -> str:
        """What to say, if anything, of inflow or availability unlike what it was trained on."""
        made, series = self.provenance, beside_regions(scenario.trace.series)
        means = made.get("series_means")
        if not means or made["weather"]["trace"] == scenario.trace.fingerprint:
            return ""
        pairs = {name: (means[name], series[name].mean()) for name in means if name in series}
        changes = [
            f"the mean of {name} was {old:.3g} and is now {new:.3g}"
            for name, (old, new) in pairs.items()
            if max(old, new) > _SAME_SERIES * min(old, new)
        ]
        if not changes:
            return ""
        return (
            f"The policy was trained on other inflow or availability: {_first_few(changes)}. It "
            "may do poorly. Train one for this scenario."
        )

    def save(self, path: PathLike) -> None:
        """Write a safetensors file, atomically."""
        check_outputs(path, reads=sources_of(self))
        keys = ["name", "capacity_gwh", "output_gw", "input_gw", "efficiency", "leakage_per_hour"]
        if not self.fleet.stores_alone:  # a release that knows no generators then refuses the file
            keys += ["inflow_gw", "inflow"]
        if self.fleet._has_terms:
            keys += ["minimum_output_gw", "marginal_cost_per_mwh", "emissions_t_per_mwh"]
        if self.fleet.regions:
            keys += ["region"]
        arrays, settings = self.rule._contents(self.fleet)
        header = {
            "kind": self.rule.kind,
            "settings": settings,
            "capacity_basis": self.fleet.capacity_basis,
            "stores": [{key: asdict(store)[key] for key in keys} for store in self.fleet],
            **supply_tables(self.fleet),
            "provenance": self.provenance,
        }
        write_tensors(path, "policy", FORMAT_VERSION, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> TrainedPolicy:
        """Read a policy file. This runs no code from it, and needs no torch."""
        header, arrays = read_tensors(path, "policy", FORMAT_VERSION)
        try:
            fleet = fleet_from_tables(header, "its fleet")
            contents = Contents(arrays, header.get("settings", {}))
            policy = cls(
                stored_policy(header.get("kind"), contents, fleet),
                fleet,
                dict(header["provenance"]),
            )
            policy.rule._check(fleet)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} does not hold a whole policy: {error}") from error
        return policy


def reported_provenance(policy: TrainedPolicy) -> dict[str, Any]:
    """How it was made, without the year signatures, which are long and only for `years_seen`."""
    return {key: value for key, value in policy.provenance.items() if key != "year_signatures"}


def series_provenance(record: Record) -> dict[str, Any]:
    """The mean of each inflow and availability, since a policy's fleet only names them."""
    means = {name: float(values.mean()) for name, values in record.series.items()}
    return {"series_means": means} if means else {}


def _series_of(fleet: Fleet) -> list[str | None]:
    shares = (each.availability for each in fleet._in_units)
    return [*(store.inflow for store in fleet), *shares, *map(region_series, fleet.regions)]


def _matching_order(trained: Fleet, fleet: Fleet) -> list[int]:
    """For each store of `fleet`, its place in `trained`. Any other fleet is refused."""
    counts: list[_Figures] = [
        {key: len(getattr(each, key)) for key in ("stores", "generators", "regions", "lines")}
        for each in (trained, fleet)
    ]
    regions: list[_Figures] = [{"regions": str(list(each.regions))} for each in (trained, fleet)]
    order: list[int] = []
    if not (changes := _changes("its number of", *counts) or _changes("its list of", *regions)):
        known, wanted = map(_store_figures, (trained, fleet))
        free, lost = list(range(len(trained))), []
        for name, store in zip(fleet.names, wanted, strict=True):
            place = next((i for i in free if not _changes("", known[i], store)), None)
            if place is None:
                lost.append((name, store))
            else:
                order.append(free.pop(free.index(place)))
        for name, store in lost:  # each is compared with the most similar that is left
            place = min(free, key=lambda i: len(_changes("", known[i], store)))
            changes += _changes(f"for {name!r},", known[free.pop(free.index(place))], store)
        figures = ([*_generator_figures(each), *_line_figures(each)] for each in (trained, fleet))
        for each, old, new in zip(fleet._in_units, *figures, strict=True):
            changes += _changes(f"for {each.name!r},", old, new)
    if changes:
        raise InputError(
            f"The policy was trained for another fleet: {_first_few(changes)}. Train one for it: "
            "tideover train SCENARIO --method marginal --out policy.safetensors"
        )
    return order


def _changes(subject: str, old: _Figures, new: _Figures) -> list[str]:
    def same(a: float | str, b: float | str) -> bool:
        if isinstance(a, str) or isinstance(b, str):
            return a == b
        return math.isclose(a, b, rel_tol=_SAME_SIZE)

    def shown(value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:,g}"

    return [
        f"{subject} {key} was {shown(old[key])} and is now {shown(new[key])}"
        for key in old
        if not same(old[key], new[key])
    ]


def _first_few(parts: list[str]) -> str:
    more = f"; and {len(parts) - 4:,} more" if len(parts) > 4 else ""
    return "; ".join(parts[:4]) + more


def _store_figures(fleet: Fleet) -> list[_Figures]:
    keys = "output_gw", "input_gw", "efficiency", "leakage_per_hour", "minimum_output_gw"
    prices = fleet._store_prices.tolist()
    return [
        {
            "deliverable GWh": capacity,
            "region": repr(store.region),
            **{key: getattr(store, key) for key in keys},
            "inflow_gw": store.inflow_gw if store.inflow is None else "from a series",
            "marginal_cost_per_mwh / lost_load_per_mwh": price,
        }
        for store, capacity, price in zip(
            fleet, fleet.deliverable_gwh.tolist(), prices, strict=True
        )
    ]


def _unit_figures(each: Generator | Line) -> _Figures:
    return {
        **{key: getattr(each, key) for key in ("capacity_gw", "units", "forced_outage_rate")},
        "repair_hours": each.repair_hours or "unset",
        "availability": "from a series" if each.availability else 1,
    }


def _line_figures(fleet: Fleet) -> list[_Figures]:
    return [
        {
            "the route": f"{line.from_region!r} to {line.to_region!r}",
            **_unit_figures(line),
            "reverse_gw": line._both_ways_gw[1],
        }
        for line in fleet.lines
    ]


def _generator_figures(fleet: Fleet) -> list[_Figures]:
    return [
        {
            **_unit_figures(generator),
            "minimum_gw": generator.minimum_gw,
            "marginal_cost_per_mwh / lost_load_per_mwh": price,
            "region": repr(generator.region),
        }
        for generator, price in zip(fleet.generators, fleet.prices.tolist(), strict=True)
    ]
