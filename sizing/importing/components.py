"""A PyPSA network's components, which keep track of what has been read, so that none is lost."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...compute.arrays import Floats, Ints
from ...envs.model.costs import annuity
from ...fileio.errors import InputError
from .network_files import Network

# PyPSA's defaults, where they are not zero, false or empty.
_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(["p_max_pu", "e_max_pu", "efficiency", "sign", "max_hours", "active"], 1),
    **dict.fromkeys(["efficiency_store", "efficiency_dispatch", "efficiency2", "efficiency3"], 1),
    **dict.fromkeys(["p_nom_max", "e_nom_max", "e_sum_max", "lifetime", "max_growth"], math.inf),
    **dict.fromkeys(["p_nom_set", "e_nom_set", "overnight_cost", "discount_rate"], math.nan),
    **dict.fromkeys(["ramp_limit_up", "ramp_limit_down", "state_of_charge_set"], math.nan),
    **dict.fromkeys(["e_set", "p_dispatch_set", "p_store_set"], math.nan),
    "e_sum_min": -math.inf,
}
_OWN_DEFAULTS = {("loads", "sign"): -1, ("storage_units", "p_min_pu"): -1}
# Results, labels, and what only matters to a power flow, or beside something else that is named.
_NO_BEARING = re.compile(
    r"p\d*|q|e|q_set|status|start_up|shut_down|spill|p_dispatch|p_store|state_of_charge|mu(_.*)?"
    r"|.*_opt|control|type|carrier|weight|build_year|lifetime|discount_rate|length|terrain_factor"
    r"|.*_per_period|(up|down)_time_before|ramp_limit_(start_up|shut_down)|p_init|cyclic_delay"
    r"|maintenance.*|efficiency\d+|color|nice_name|location|unit"
)
_SEVERAL = "investment_periods", "scenarios"
_MOST_NAMED = 5
_MOST_STEPS_TO_A_SNAPSHOT = 200


class Timeline(NamedTuple):
    """Even steps, and the snapshot that each lies in."""

    start: pd.Timestamp
    step_hours: float
    snapshots: Ints
    costed_hours: float  # what the objective's weights add up to
    emitting_hours: float


def timeline_of(network: Network) -> Timeline:
    table = network.snapshots
    if "period" in table or any(len(network.static.get(kind, ())) for kind in _SEVERAL):
        raise InputError(
            "It has investment periods or scenarios, and Tideover sizes one system on one run of "
            "weather. Export one of them as a network of its own."
        )
    given = table.get("weightings", 1.0)
    objective, stores, generators = (
        np.broadcast_to(_numbers(table.get(key, given), "the snapshots' weights"), len(table))
        for key in ("objective", "stores", "generators")
    )
    if not any(kind in network.static for kind in ("stores", "storage_units")):
        stores = objective
    if len(table) < 2 or not all((each > 0).all() for each in (objective, stores, generators)):
        raise InputError("It needs at least two snapshots, and weights that are above zero.")
    seconds = np.maximum(np.rint(3600 * stores), 1).astype(np.int64)
    step = int(np.gcd.reduce(seconds))
    alike = all(np.allclose(each / stores, each[0] / stores[0]) for each in (objective, generators))
    if not alike or seconds.mean() > _MOST_STEPS_TO_A_SNAPSHOT * step:
        raise InputError(
            "Its snapshots have unlike weights, as typical periods do, and make no one run of "
            "time. Export the network before its snapshots were clustered."
        )
    first = str(table["snapshot"].iloc[0])
    start = pd.Timestamp(first if re.match(r"\d{4}-\d\d-\d\d", first) else "2001-01-01")
    steps = np.repeat(np.arange(len(table)), seconds // step)
    return Timeline(start, step / 3600, steps, float(objective.sum()), float(generators.sum()))


def _numbers(values: Any, what: str) -> Floats:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from error


class Notes:
    """What is not carried over as it was, with the components that each note concerns."""

    def __init__(self) -> None:
        self._named: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)

    def add(self, sentence: str, kind: str = "", *names: str) -> None:
        """`sentence` has {} where the components are to be named."""
        self._named[sentence, kind].update(dict.fromkeys(names))

    def __iter__(self) -> Iterator[str]:
        for (sentence, kind), names in self._named.items():
            more = len(names) - _MOST_NAMED
            listed = ", ".join(map(repr, list(names)[:_MOST_NAMED])) + f" and {more:,} more" * (
                more > 0
            )
            yield sentence.replace("{}", f"{kind} {listed}", 1) if names else sentence


class Extent(NamedTuple):
    """A size in MW or MWh. One that may be chosen has bounds, and a yearly cost for each unit."""

    size: float
    least: float | None = None
    most: float = math.inf
    price: float = 0.0

    def times(self, factor: float) -> "Extent":
        """The same thing, measured so that each unit becomes `factor` units."""
        if self.least is None or not factor:
            return Extent(self.size * factor)
        size, least, most = (factor * x for x in (self.size, self.least, self.most))
        return Extent(size, least, most, self.price / factor)


class Components:
    """All of a network's, and the notes on them."""

    def __init__(self, network: Network, timeline: Timeline, cost_years: float) -> None:
        self.network, self.timeline, self.cost_years = network, timeline, cost_years
        self.notes = Notes()
        results = ("p_nom_opt", "e_nom_opt")
        self.solved = any(key in network.facts for key in ("objective", "_objective")) or any(
            table[key].any() for table in network.static.values() for key in results if key in table
        )

    def of(self, kind: str) -> list["Component"]:
        """Those that are active."""
        table = self.network.static.get(kind, pd.DataFrame())
        if not table.index.is_unique:
            raise InputError(f"Two {kind} are named {table.index[table.index.duplicated()][0]!r}.")
        rows = table.to_dict("index").items()
        found = [Component(self, kind, str(name), row) for name, row in rows]  # type: ignore[arg-type]
        for each in found:
            if not each.number("active"):
                each.note("Left out, since they are not active: {}.")
        return [each for each in found if each.number("active")]


class Component:
    def __init__(self, whole: Components, kind: str, name: str, row: dict[str, Any]) -> None:
        self.kind, self.name, self._whole, self._read = kind, name, whole, set[str]()
        self._row = {key: value for key, value in row.items() if not pd.isna(value) and value != ""}
        self._series = {
            key: table
            for (own, key), table in whole.network.series.items()
            if own == kind and name in table
        }

    def note(self, sentence: str) -> None:
        self._whole.notes.add(sentence, self.kind, self.name)

    def text(self, key: str, default: str = "") -> str:
        self._read.add(key)
        return str(self._row.get(key, default))

    def varies(self, key: str) -> bool:
        return key in self._series and bool(np.ptp(self.series(key)))

    def series(self, key: str) -> Floats:
        """An attribute at each step."""
        self._read.add(key)
        steps, what = self._whole.timeline.snapshots, f"The {key} of {self.kind} {self.name!r}"
        if key not in self._series:
            return np.full(len(steps), self.number(key))
        values = _numbers(self._series[key][self.name], what)
        if len(values) <= steps[-1] or not np.isfinite(values).all():
            raise InputError(f"{what} lacks a number for some snapshots. Fill it in.")
        return values[steps]

    def number(self, key: str) -> float:
        self._read.add(key)
        if key not in self._series:
            given = self._row.get(key, self._default(key))
            return float(_numbers(given, f"The {key} of {self.kind} {self.name!r}"))
        if self.varies(key):
            self.note(f"{key} varies in time, and its mean is used: {{}}.")
        return float(self.series(key).mean())

    def _default(self, key: str) -> Any:
        return _OWN_DEFAULTS.get((self.kind, key), _DEFAULTS.get(key, 0))

    def extent(self, key: str = "p_nom") -> Extent:
        """Its size in the solution, if there is one. PyPSA counts no cost for a fixed size."""
        given, least, most, fixed, extendable, solution = (
            self.number(key + end) for end in ("", "_min", "_max", "_set", "_extendable", "_opt")
        )
        price = self._yearly_cost()
        if not extendable:
            if price:
                self.note("As in PyPSA, no capital_cost is counted for what is not extendable: {}.")
            return Extent(given)
        if not math.isnan(fixed):
            least = most = fixed
        size = solution if self._whole.solved else given
        return Extent(min(max(size, least), most), least, most, price)

    def _yearly_cost(self) -> float:
        capital, upkeep = (
            self.number(k) / self._whole.cost_years for k in ("capital_cost", "fom_cost")
        )
        if not math.isnan(overnight := self.number("overnight_cost")):
            rate, years = self.number("discount_rate"), self.number("lifetime")
            if math.isnan(rate) or not years > 0:
                raise InputError(f"{self.name!r} has an overnight_cost, and needs a discount_rate.")
            capital = overnight * annuity(rate, years)
        return capital + upkeep

    def name_the_rest(self) -> None:
        """Note each attribute that has not been read, and that would have mattered."""
        for key in sorted((self._row.keys() | self._series.keys()) - self._read):
            given = (
                self._series[key][self.name].dropna() if key in self._series else [self._row[key]]
            )
            default = math.nan if key == "p_set" and key in self._series else self._default(key)
            if not _NO_BEARING.fullmatch(key) and any(value != default for value in given):
                self.note(f"{key} cannot be represented, and is left out: {{}}.")
