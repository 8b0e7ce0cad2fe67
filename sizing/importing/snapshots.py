"""A PyPSA network's snapshots, as even steps of time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...compute.arrays import Floats, Ints
from ...fileio.errors import InputError
from ...traces.reading.stamps import AmbiguousDatesError, dated_rows, read_stamps
from ...traces.reading.table import RawTable
from .network_files import SEVERAL, Network

_WEIGHTS = "objective", "stores", "generators"
_MOST_STEPS_TO_A_SNAPSHOT = 200


class Timeline(NamedTuple):
    """Even steps, and the snapshot that each lies in."""

    start: pd.Timestamp
    step_hours: float
    snapshots: Ints
    costed_hours: float  # what the objective's weights add up to
    emitting_hours: float
    notes: list[str]

    @property
    def hours(self) -> float:
        return len(self.snapshots) * self.step_hours


def timeline_of(network: Network) -> Timeline:
    table = network.snapshots
    if "period" in table or any(len(network.static.get(kind, ())) for kind in SEVERAL):
        raise InputError(
            "It has investment periods or scenarios, and Tideover sizes one system on one run of "
            "weather. Export one of them as a network of its own."
        )
    given = table.get("weightings", 1.0)
    objective, stores, generators = (
        np.broadcast_to(as_numbers(table.get(key, given), "the snapshots' weights"), len(table))
        for key in _WEIGHTS
    )
    times = _times(table["snapshot"])
    has_stores = any(len(network.static.get(kind, ())) for kind in ("stores", "storage_units"))
    if not has_stores and (times is None or _first_off_date(times, 3600 * stores)):
        stores = objective  # the other weight may never have been set
    weights = np.array([objective, stores, generators])
    if len(table) < 2 or not ((weights > 0) & np.isfinite(weights)).all():
        raise InputError("It needs at least two snapshots, and weights that are above zero.")
    seconds = np.maximum(np.rint(3600 * stores), 1).astype(np.int64)
    step = int(np.gcd.reduce(seconds))
    alike = all(np.allclose(each / stores, each[0] / stores[0]) for each in (objective, generators))
    if not alike or seconds.mean() > _MOST_STEPS_TO_A_SNAPSHOT * step:
        raise InputError(
            "Its snapshots have unlike weights, as typical periods do, and make no one run of "
            "time. Export the network before its snapshots were clustered."
        )
    others = table.columns.difference([*_WEIGHTS, "weightings", "snapshot"])
    notes = [f"The snapshots' column {name!r} is left out." for name in others]
    start = pd.Timestamp("2001-01-01") if times is None else pd.Timestamp(times[0], unit="s")
    if times is None:
        notes.append("The snapshots are not dates, so the steps begin on 1 January 2001.")
    elif k := _first_off_date(times, 3600 * stores):
        notes.append(
            f"The snapshot {table['snapshot'].iloc[k]} does not follow the one before by its "
            f"weight of {stores[k - 1]:g} h. The steps follow the weights, so their dates differ."
        )
    steps = np.repeat(np.arange(len(table)), seconds // step)
    hours = float(objective.sum()), float(generators.sum())
    return Timeline(start, step / 3600, steps, *hours, notes)


def _times(labels: "pd.Series[Any]") -> Ints | None:
    """In seconds since 1970, if they are dates."""
    cells = pa.array([str(label) for label in labels], pa.string())
    if not len(cells) or not dated_rows(cells).any():
        return None
    table = RawTable("snapshots", ["snapshot"], lambda _: cells, np.arange(len(cells)) + 1, "")
    try:
        stamps = read_stamps(table, cells, None)
    except AmbiguousDatesError:
        raise InputError(
            f"The snapshot {cells[0]} could be day-first or month-first, and no other tells. "
            "Write the snapshots in the form 2019-07-31 23:00."
        ) from None
    if set(stamps.zones) <= {"", "Z"}:
        return stamps.wall
    try:
        return pd.to_datetime(list(labels), utc=True, format="ISO8601").as_unit("s").asi8
    except ValueError:
        raise InputError(f"Write the snapshot {cells[0]} in UTC, as 2019-07-31 23:00.") from None


def _first_off_date(times: Ints, seconds: Floats) -> int:
    """The first snapshot that does not begin as the one before it ends; 0 if there is none."""
    off = np.flatnonzero(np.abs(np.diff(times) - seconds[:-1]) > 1)
    return int(off[0]) + 1 if len(off) else 0


def as_numbers(values: Any, what: str) -> Floats:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}.") from error
