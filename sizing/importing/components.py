"""A PyPSA network's components, which keep track of what has been read, so that none is lost."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...compute.arrays import Floats
from ...envs.model.checks import HUGE_SIZE
from ...envs.model.costs import annuity
from ...fileio.errors import InputError
from .network_files import PypsaNetwork, Timeline, as_numbers

# PyPSA's defaults. An attribute that is not listed has none, so any value of it counts.
_DEFAULTS: dict[str, float] = {
    key: default
    for default, keys in {
        0: "p_nom p_nom_mod p_nom_min p_nom_extendable p_nom_opt p_min_pu e_nom e_nom_mod e_nom_min"
        " e_nom_extendable e_nom_opt e_min_pu e_initial e_cyclic e state_of_charge inflow"
        " state_of_charge_initial cyclic_state_of_charge standing_loss capital_cost fom_cost"
        " marginal_cost marginal_cost_quadratic marginal_cost_storage spill_cost start_up_cost"
        " shut_down_cost stand_by_cost committable maintainable min_up_time min_down_time delay"
        " co2_emissions max_relative_growth constant"
        " s_nom s_nom_mod s_nom_min s_nom_extendable s_nom_opt",
        1: "p_max_pu e_max_pu efficiency efficiency_store efficiency_dispatch sign max_hours"
        " active s_max_pu",
        math.inf: "p_nom_max e_nom_max s_nom_max e_sum_max lifetime max_growth",
        -math.inf: "e_sum_min",
    }.items()
    for key in keys.split()
}
_OWN_DEFAULTS = {("loads", "sign"): -1, ("loads", "p_set"): 0, ("storage_units", "p_min_pu"): -1}
_NO_BEARING = re.compile(
    # Results.
    r"p\d*|q\d*|e|status|start_up|shut_down|spill|p_dispatch|p_store|state_of_charge|mu(_.*)?|.*_opt"
    r"|marginal_price|generator|sub_network"
    # Labels, and what only matters to a power flow or between investment periods.
    r"|type|carrier|color|nice_name|location|unit|x|y|length|terrain_factor|weight|control|q_set"
    r"|v_(nom|ang.*|mag_pu.*)|build_year|.*_per_period"
    # What only matters beside something else that is named.
    r"|(up|down)_time_before|p_init|cyclic_delay\d*|maintenance.*|efficiency\d+"
)
_FACTS = re.compile(r"_.*|name|now|srid|crs|meta|pypsa_version|objective(_constant)?")
_COST_KEYS = "capital_cost", "fom_cost", "overnight_cost", "discount_rate", "lifetime"
_PYPSAS_YEAR = 8760
_MOST_NAMED = 5
_AMPLE = 100  # times the peak demand


class Notes:
    """What is not carried over as it was, with the components that each note concerns."""

    def __init__(self) -> None:
        self._named: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)

    def add(self, sentence: str, kind: str = "", *names: str) -> None:
        """`sentence` has {} where the components are to be named."""
        self._named[sentence, kind].update(dict.fromkeys(names))

    def __iter__(self) -> Iterator[str]:
        for (sentence, kind), names in self._named.items():
            listed = ", ".join(map(repr, list(names)[:_MOST_NAMED]))
            if (more := len(names) - _MOST_NAMED) > 0:
                listed += f" and {more:,} more"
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
            return Extent(self.size * factor if factor and self.size else 0.0)
        size, least, most = (factor * x for x in (self.size, self.least, self.most))
        return Extent(size, least, most, self.price / factor)

    def within(self, most: float) -> "Extent":
        """For something that can use no more than this."""
        if self.least is None:
            return Extent(min(self.size, most))
        return Extent(min(self.size, most), min(self.least, most), min(self.most, most), self.price)

    @property
    def largest(self) -> float:
        return self.size if self.least is None else self.most


class Components:
    """All of a network's components, and the notes on them."""

    def __init__(self, network: PypsaNetwork, timeline: Timeline, cost_years: float) -> None:
        self.network, self.timeline, self.cost_years = network, timeline, cost_years
        self.notes, self._of = Notes(), dict[str, list[Component]]()
        for sentence in timeline.notes:
            self.notes.add(sentence)
        self.solved = any(key in network.facts for key in ("objective", "_objective")) or any(
            table[key].any()
            for table in network.static.values()
            for key in table.columns.intersection(["p_nom_opt", "e_nom_opt", "s_nom_opt"])
        )
        self.series = {key: self._matched(*key) for key in network.series}
        loads = (np.abs(x.peek("p_set") * x.peek("sign")).max() for x in self.of("loads"))
        self.peak_mw = float(sum(loads))

    def ample(self, key: str = "p_nom") -> float:
        """More MW, or MWh, than any dispatch could use. It stands in for an unlimited size."""
        return _AMPLE * self.peak_mw * (self.timeline.hours if key == "e_nom" else 1.0)

    def _matched(self, kind: str, key: str) -> pd.DataFrame:
        """A series, with each column under the name of its component."""
        table, names = self.network.series[kind, key], self.network.static.get(kind, pd.DataFrame())
        lacking = names.index.difference(table.columns)
        spellings = Counter(map(_folded, lacking))
        alike = {_folded(name): name for name in lacking if spellings[_folded(name)] == 1}
        for column in table.columns.difference(names.index, sort=False):
            if name := alike.pop(_folded(column), None):
                table = table.rename(columns={column: name})
                self.notes.add(f"{key} is matched despite its case or spaces: {{}}.", kind, column)
            else:
                self.notes.add(f"{key} is left out, since there is no {{}}.", kind, column)
        return table

    def of(self, kind: str) -> list["Component"]:
        """The active components of a kind, such as `generators`."""
        if kind not in self._of:
            table = self.network.static.get(kind, pd.DataFrame())
            if "" in table.index:
                raise InputError(f"One of the {kind} has no name. Give it one.")
            if not table.index.is_unique:
                name = table.index[table.index.duplicated()][0]
                raise InputError(f"Two {kind} are named {name!r}.")
            rows = table.to_dict("index").items()
            found = [Component(self, kind, str(name), row) for name, row in rows]  # type: ignore[arg-type]
            for each in found:
                if not each.number("active"):
                    each.note("Left out, since they are not active: {}.")
            self._of[kind] = [each for each in found if each.number("active")]
        return self._of[kind]

    def name_the_rest(self) -> None:
        """Note whatever no component has looked at."""
        network = self.network
        for kind in sorted(network.static.keys() - self._of.keys()):
            if len(names := network.static[kind].index):
                self.notes.add("Left out, since Tideover has none: {}.", kind, *names)
        if facts := [key for key in network.facts if not _FACTS.fullmatch(key)]:
            self.notes.add("Left out: {}.", "the network's", *facts)
        if network.unread:
            self.notes.add("Not read: {}.", "the network's", *network.unread)


def _folded(name: str) -> str:
    return name.strip().casefold()


class Component:
    """One row of a network's table. It remembers which of its attributes have been read."""

    def __init__(self, whole: Components, kind: str, name: str, row: dict[str, Any]) -> None:
        self.kind, self.name, self.whole, self._read = kind, name, whole, set[str]()
        self._blank = {key for key, value in row.items() if pd.isna(value) or value == ""}
        self._row = {key: value for key, value in row.items() if key not in self._blank}
        self._series = {
            key: table
            for (own, key), table in whole.series.items()
            if own == kind and name in table
        }

    def note(self, sentence: str) -> None:
        self.whole.notes.add(sentence, self.kind, self.name)

    def accept(self, *keys: str) -> None:
        """These were peeked at, and are allowed for."""
        self._read.update(keys)

    def peek(self, key: str) -> Floats:
        """As `series`, for a caller that may not use it. It is still named if nothing does."""
        read, values = self._read.copy(), self.series(key)
        self._read = read
        return values

    def text(self, key: str, default: str = "") -> str:
        """As in PyPSA, a blank cell is not the default."""
        self._read.add(key)
        return "" if key in self._blank else str(self._row.get(key, default))

    def varies(self, key: str) -> bool:
        return key in self._series and bool(np.ptp(self.series(key)))

    def series(self, key: str) -> Floats:
        """An attribute at each step."""
        self._read.add(key)
        steps, what = self.whole.timeline.snapshots, f"The {key} of {self.kind} {self.name!r}"
        if key not in self._series:
            return np.full(len(steps), self.number(key))
        values = as_numbers(self._series[key][self.name], what)
        if not np.isfinite(values).all():
            raise InputError(f"{what} lacks a number for some snapshots. Fill it in.")
        return values[steps]

    def number(self, key: str) -> float:
        self._read.add(key)
        if key not in self._series:
            given = self._row.get(key, self._default(key))
            return float(as_numbers(given, f"The {key} of {self.kind} {self.name!r}"))
        if not self.varies(key):
            return float(self.series(key)[0])
        self.note(f"{key} varies in time, and its mean is used: {{}}.")
        return float(self.series(key).mean())

    def _default(self, key: str) -> float:
        return _OWN_DEFAULTS.get((self.kind, key), _DEFAULTS.get(key, math.nan))

    def extent(self, key: str = "p_nom") -> Extent:
        """Its size in the solution, if there is one. PyPSA counts no cost for a fixed size."""
        given, least, most, fixed, extendable, solution = (
            self.number(key + end) for end in ("", "_min", "_max", "_set", "_extendable", "_opt")
        )
        price, ample = self._yearly_cost(), self.whole.ample(key)
        if not extendable:
            if price:
                self.note("As in PyPSA, no capital_cost is counted for what is not extendable: {}.")
            return Extent(ample if given == math.inf else given)
        if price < 0:
            self.note(
                "A capital_cost, overnight_cost or fom_cost that comes to less than nothing is "
                "taken as zero: {}."
            )
        elif price and given:
            self.note(
                f"Our cost includes that of the {key} which already stands. PyPSA leaves that out "
                "of its objective, and gives it as objective_constant: {}."
            )
        if not math.isnan(fixed):
            least = most = fixed
        if most <= 0:
            return Extent(0.0)
        size, least = min(solution if self.whole.solved else given, most), max(least, 0.0)
        size = max(ample if size == math.inf else size, least)
        return Extent(size, least, most if most < HUGE_SIZE else math.inf, max(price, 0.0))

    def least_shares(self, extent: Extent) -> Floats:
        """What must run at each step, as a share of its size, where that can be represented."""
        shares = self.peek("p_min_pu")
        if shares.min() < 0 or not shares.any():
            return 0 * shares
        self.accept("p_min_pu")
        if self.peek("committable")[0]:
            self.note(
                "p_min_pu is left out. With committable it applies only while a plant runs, which "
                "is not convex: {}."
            )
        elif extent.least is not None and extent.least < extent.most:
            self.note("p_min_pu is left out, since a minimum cannot grow with what is built: {}.")
        else:
            return shares
        return 0 * shares

    def _yearly_cost(self) -> float:
        capital, upkeep, overnight, rate, years = map(self.number, _COST_KEYS)
        if math.isnan(overnight):
            return (capital + upkeep) / self.whole.cost_years
        if not (rate > -1 and years > 0):
            raise InputError(
                f"{self.name!r} has an overnight_cost, and so needs a discount_rate above -1 and a "
                "lifetime above 0."
            )
        if abs((hours := self.whole.timeline.costed_hours) - _PYPSAS_YEAR) > 1e-3:
            self.note(
                f"overnight_cost is repaid by the year. PyPSA's objective has "
                f"{hours / _PYPSAS_YEAR:.5g} of its own years, of {_PYPSAS_YEAR:,} hours: {{}}."
            )
        return overnight * annuity(rate, years) + upkeep / self.whole.cost_years

    def name_the_rest(self) -> None:
        """Note each attribute that has not been read, and that would have mattered."""
        for key in sorted((self._row.keys() | self._series.keys()) - self._read):
            given = (
                self._series[key][self.name].dropna() if key in self._series else [self._row[key]]
            )
            if not _NO_BEARING.fullmatch(key) and any(x != self._default(key) for x in given):
                self.note(f"{key} cannot be represented, and is left out: {{}}.")
