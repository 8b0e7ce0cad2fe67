"""A policy with the fleet and weather it was trained on, and its file."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from .. import __version__
from ..compute.arrays import Floats
from ..envs.model.observations import State
from ..envs.model.scenario import ScenarioLike, load_scenario
from ..envs.model.scenario_file import fleet_from_tables, supply_tables
from ..envs.model.stores import Fleet
from ..fileio.atomic import PathLike
from ..fileio.errors import InputError
from ..fileio.guard import check_outputs
from ..fileio.inputs import sources_of
from ..fileio.tensor_files import read_tensors, write_tensors
from ..traces.signatures import count_shared
from ..traces.weather import Weather
from .dense import MOST_UNITS
from .interface import Policy, as_run, program_of
from .program import Program
from .storable import Contents, Storable, stored_policy

FORMAT_VERSION = 1
# Sizes typed to five figures, or on the other capacity basis, are the same fleet.
_SAME_SIZE = 1e-4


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
        for name in ("action", "batched", "forecast_hours", "trained_forecast"):
            object.__setattr__(self, name, getattr(self.rule, name, None))

    def reset(self) -> None:
        self.rule.reset()

    def act(self, state: State) -> Any:
        return self.rule.act(state)

    def compiled_form(self, fleet: Fleet) -> Program | None:
        return program_of(self.rule, fleet)

    def years_seen(self, weather: Weather) -> int:
        """How many of this weather's source years the policy was trained on."""
        return count_shared(weather.record.signatures, self.provenance.get("year_signatures", []))

    def for_fleet(self, fleet: Fleet) -> TrainedPolicy:
        """The policy for the same stores in any order, under any names. Others are refused."""
        order = _matching_order(self.fleet, fleet)
        if order is None:
            raise InputError(
                f"The policy was trained for another fleet ({_in_words(self.fleet)}), and this "
                f"one is {_in_words(fleet)}. Train one for it: "
                "tideover train SCENARIO --method marginal --out policy.safetensors"
            )
        return replace(self, rule=self.rule._reordered(self.fleet, order), fleet=fleet)

    def save(self, path: PathLike) -> None:
        """Write a safetensors file, atomically."""
        check_outputs(path, reads=sources_of(self))
        keys: tuple[str, ...] = (
            "name",
            "capacity_gwh",
            "output_gw",
            "input_gw",
            "efficiency",
            "leakage_per_hour",
        )
        # A release that knows no generators refuses these keys, and so the file.
        keys += () if self.fleet.stores_alone else ("inflow_gw", "inflow")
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


def save_lifted(policy: Policy, path: PathLike, scenario: ScenarioLike, method: str) -> None:
    """Write the file for a network that was trained elsewhere."""
    loaded = load_scenario(scenario)
    lifted = as_run(policy, loaded.fleet)
    if not isinstance(lifted, Storable):
        raise InputError(
            f"This network cannot be saved as a policy file for {len(loaded.fleet)} store(s). It "
            "must map one observation to one number for each store, through float32 linear "
            f"layers of up to {MOST_UNITS:,} units and these activations: ReLU, LeakyReLU, Tanh, "
            "Hardtanh, Sigmoid and SiLU. Any other can still be evaluated as it is."
        )
    provenance = {"method": method, "scenario": loaded.name, "tideover_version": __version__}
    check_outputs(path, reads=sources_of(loaded))
    TrainedPolicy(lifted, loaded.fleet, provenance).save(path)


def reported_provenance(policy: TrainedPolicy) -> dict[str, Any]:
    """How it was made, without the year signatures, which are long and only for `years_seen`."""
    return {key: value for key, value in policy.provenance.items() if key != "year_signatures"}


def _matching_order(trained: Fleet, fleet: Fleet) -> list[int] | None:
    """For each store of `fleet`, its place in `trained`."""
    if (len(trained), len(trained.generators)) != (len(fleet), len(fleet.generators)):
        return None
    known, wanted = map(_generator_figures, (trained, fleet))
    if not np.allclose(known, wanted, rtol=_SAME_SIZE, atol=0):
        return None
    known, wanted = map(_store_figures, (trained, fleet))
    order: list[int] = []
    for store in wanted:
        same = np.flatnonzero(np.isclose(known, store, rtol=_SAME_SIZE, atol=0).all(axis=1))
        free = [place for place in same.tolist() if place not in order]
        if not free:
            return None
        order.append(free[0])
    return order


def _store_figures(fleet: Fleet) -> Floats:
    *sizes, retention = fleet.store_limits()
    inflows = [store.inflow_gw if store.inflow is None else -1.0 for store in fleet]
    return np.column_stack([*sizes, 1 - retention, inflows])


def _generator_figures(fleet: Fleet) -> Floats:
    rows = [
        [
            g.capacity_gw,
            price,
            g.units,
            g.forced_outage_rate,
            g.repair_hours or 0,
            not g.availability,
        ]
        for g, price in zip(fleet.generators, fleet.prices, strict=True)
    ]
    return np.array(rows, np.float64)


def _in_words(fleet: Fleet) -> str:
    stores = [
        f"{store.name}: {store.capacity_gwh:,g} GWh, {store.output_gw:g} GW out, "
        f"{store.input_gw:g} GW in, efficiency {store.efficiency:g}"
        + (f", leakage {store.leakage_per_hour:g}" if store.leakage_per_hour else "")
        + (f", {store.inflow_gw:g} GW of inflow" if store.inflow_gw else "")
        + ", with a series of inflow" * (store.inflow is not None)
        for store in fleet
    ]
    generators = [
        f"{each.name}: {each.capacity_gw:g} GW in {each.units} unit(s), at {price:g} of the price "
        f"of lost load, outage rate {each.forced_outage_rate:g}"
        for each, price in zip(fleet.generators, fleet.prices, strict=True)
    ]
    return "; ".join(
        "; ".join(kind[:4]) + "; ..." * (len(kind) > 4) for kind in (stores, generators) if kind
    )
