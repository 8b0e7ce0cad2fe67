"""The tables of a PyPSA network, from a folder of CSV files or a netCDF file, without PyPSA.

Its snapshots are then laid out as even steps of time.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...compute.arrays import Floats, Ints
from ...fileio.errors import InputError, needs_extra
from ...fileio.inputs import note_input
from ...traces.reading.delimited import as_utf8
from ...traces.reading.stamps import AmbiguousDatesError, dated_rows, read_stamps
from ...traces.reading.table import RawTable

_SEVERAL = "investment_periods", "scenarios"
_KINDS = (
    "network|snapshots|buses|carriers|global_constraints|loads|generators|storage_units|stores"
    f"|links|lines|transformers|processes|{'|'.join(_SEVERAL)}"
)
_TABLE = re.compile(rf"(?P<kind>{_KINDS})(-(?P<key>.+?)(?P<curves>-pw)?)?\.csv")
# Hidden files, labels, maps, and what only a power flow needs.
_NO_BEARING = re.compile(r"\..*|(meta|crs)\.json|(\w+_types|shapes|sub_networks)(\.csv)?")
_NAMES = r"name|bus\d*|carrier|type|location|unit|snapshot"
_WEIGHTS = "objective", "stores", "generators"
_MOST_STEPS_TO_A_SNAPSHOT = 200


@dataclass
class PypsaNetwork:
    """As the files have them: a column at its default is absent.

    Attributes:
        static: by kind, such as `generators`: a row for each component.
        series: by kind and attribute: a row for each snapshot, and a column for some components.
            A piecewise curve is listed as a series of ones, so that it can be named.
        facts: of the network as a whole, such as its name.
        unread: the files or variables that are none of those.
    """

    static: dict[str, pd.DataFrame] = field(default_factory=dict)
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    snapshots: pd.DataFrame = field(default_factory=pd.DataFrame)
    unread: list[str] = field(default_factory=list)

    def add_curves(self, kind: str, key: str, names: Any) -> None:
        self.series[kind, f"piecewise {key}"] = pd.DataFrame(1.0, [0], sorted(set(names)))


def read_network(path: Path) -> PypsaNetwork:
    if not path.exists():
        raise InputError("There is no such file or folder. Check the path.")
    network = _from_folder(path) if path.is_dir() else _from_netcdf(path)
    if "buses" not in network.static:
        raise InputError(
            "It has no buses, so it is not a PyPSA network. Give what export_to_netcdf or "
            "export_to_csv_folder wrote."
        )
    network.static = {k: v for k, v in network.static.items() if not _NO_BEARING.fullmatch(k)}
    network.unread = [name for name in network.unread if not _NO_BEARING.fullmatch(name)]
    return network


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError, csv.Error) as error:
        raise InputError(
            f"Cannot read {file.name}: {error}. Save it as PyPSA does: one row of names, commas "
            "between the cells, and decimal points."
        ) from error


def _text(file: Path) -> str:
    """As PyPSA writes it, even if a spreadsheet has saved it with semicolons or tabs."""
    note_input(file)
    text = as_utf8(file.read_bytes(), file.name, None)[0].decode().lstrip("\n")
    separator = max(",;\t|", key=text.partition("\n")[0].count)
    if separator == ",":
        return text
    header, *rows = csv.reader(io.StringIO(text), delimiter=separator)
    marked = re.compile(r"\s*[-+]?\d[\d.,]*(e[-+]?\d+)?\s*", re.I).fullmatch
    numbers = {cell for row in rows for cell in row[1:] if marked(cell) and re.search("[.,]", cell)}
    marks = set(re.findall("[.,]", "".join(numbers)))
    grouped = all(re.fullmatch(r"\s*-?[1-9]\d{0,2}[.,]\d{3}\s*", cell) for cell in numbers)
    if len(marks) > 1 or (numbers and grouped):
        raise ValueError(f"the mark in {max(numbers)} could be a decimal one, or part thousands")
    plain = io.StringIO()
    rows = [[cell.replace(",", ".") if cell in numbers else cell for cell in row] for row in rows]
    csv.writer(plain).writerows([header, *rows])
    return plain.getvalue()


def _labels(header: list[str], row: list[str], static: bool) -> int:
    """The column that tells the rows apart. It is the first, unless someone has moved it."""
    if static and "name" in header:
        return header.index("name")
    return next((k for k, name in enumerate(header) if row[k].strip() and not name.strip()), 0)


def _csv(file: Path, static: bool) -> pd.DataFrame:
    """Names stay text, even if they look like numbers or like "NA"."""
    with _reading(file):
        text = _text(file)
        rows = csv.reader(io.StringIO(text), skipinitialspace=True)
        header = [cell.strip() if static else cell for cell in next(rows, [])]
        labels = None
        for row in filter(any, rows):
            if len(row) != len(header):
                raise ValueError(f"line {rows.line_num} has {len(row)} cells, not {len(header)}")
            if static and "name" in row and "name" not in header:
                raise ValueError(f"the columns' names are on line {rows.line_num}, not the first")
            labels = _labels(header, row, static) if labels is None else labels
        if twice := [name for name, uses in Counter(header).items() if name and uses > 1]:
            raise ValueError(f"two columns are named {twice[0]!r}")
        labels, places = labels or 0, range(len(header))
        names = {labels, *(k for k in places if static and re.fullmatch(_NAMES, header[k]))}
        table = pd.read_csv(
            io.StringIO(text),
            header=0,
            names=places,
            converters=dict.fromkeys(names, str.strip),
            keep_default_na=False,
            na_values={k: ["", "nan", "NaN"] for k in places if k not in names},  # type: ignore[misc]
            skipinitialspace=True,
        ).fillna(dict.fromkeys(names, ""))
    # A spreadsheet may leave empty rows and columns.
    filled = table.notna() & table.ne("")
    empty = [k for k, name in enumerate(header) if not (name or k == labels or filled[k].any())]
    table = table[filled.any(axis=1)].drop(columns=empty).set_index(labels)
    return table.rename(columns=dict(enumerate(header))).rename_axis(header[labels])


def _from_folder(folder: Path) -> PypsaNetwork:
    network, series = PypsaNetwork(), {}
    for file in sorted(folder.iterdir()):
        if not (found := _TABLE.fullmatch(file.name)):
            network.unread.append(file.name)
        elif found["curves"]:
            with _reading(file):
                header = next(csv.reader(io.StringIO(_text(file))), [])
            network.add_curves(found["kind"], found["key"], header[1:])
        elif found["key"]:
            series[found["kind"], found["key"]] = _csv(file, static=False)
        else:
            network.static[found["kind"]] = _csv(file, static=True)
    if len(facts := network.static.pop("network", pd.DataFrame())):
        network.facts = facts.reset_index().iloc[0].dropna().to_dict()  # type: ignore[assignment]
    if (meta := folder / "meta.json").is_file():
        with _reading(meta):
            network.facts["meta"] = _text(meta)
    snapshots = network.static.pop("snapshots", pd.DataFrame(index=["now"]))
    if "snapshot" not in snapshots:  # before PyPSA 0.18, the times were the index
        snapshots["snapshot"] = snapshots.index
    network.snapshots = snapshots
    for (kind, key), table in series.items():
        if len(table) != len(snapshots):
            raise InputError(
                f"{kind}-{key}.csv has {len(table):,} rows below its first, and there are "
                f"{len(snapshots):,} snapshots. Give it one row for each."
            )
        # Rows are known by the snapshots' numbers, or by their times; or else by their order.
        for labels in (snapshots.index, pd.Index(snapshots["snapshot"])):
            if table.index.is_unique and set(labels) == set(table.index):
                table = table.loc[labels]
                break
        network.series[kind, key] = table
    return network


def _from_netcdf(file: Path) -> PypsaNetwork:
    if file.suffix.lower() in (".csv", ".h5", ".hdf5", ".xlsx"):
        raise InputError("Give the whole folder of CSV files, or a netCDF file (.nc).")
    netcdf = needs_extra("netCDF4", "Reading a netCDF file", "netcdf")
    note_input(file)
    network = PypsaNetwork()
    try:
        data = netcdf.Dataset(file.resolve())
    except OSError as error:
        raise InputError(f"It is not a netCDF file ({error.strerror}).") from error
    with data:
        data.set_auto_mask(False)
        network.facts = {
            key.removeprefix("network_"): data.getncattr(key) for key in data.ncattrs()
        }

        def values(name: str) -> Any:
            found, units = data[name][:], getattr(data[name], "units", "")
            if " since " in units:
                return netcdf.num2date(found, units, only_use_cftime_datetimes=False)
            return netcdf.chartostring(found) if found.dtype.kind == "S" else np.asarray(found)

        snapshots = {"snapshot": values("snapshots") if "snapshots" in data.variables else ["now"]}
        for name, variable in data.variables.items():
            along = variable.dimensions[0] if variable.dimensions else ""
            if name.startswith("snapshots_"):
                snapshots[name.removeprefix("snapshots_")] = values(name)
            elif name in ("scenario", "investment_periods"):
                network.static[name.removesuffix("s") + "s"] = pd.DataFrame(index=values(name))
            elif along == "snapshots" and "_t_" in name and variable.ndim == 2:
                kind, attribute = name.split("_t_", 1)
                columns = values(variable.dimensions[1]).astype(str)
                network.series[kind, attribute] = pd.DataFrame(values(name), columns=columns)
            elif "_pw_" in name:
                kind, _, attribute = name.partition("_pw_")
                if variable.ndim > 1:
                    network.add_curves(kind, attribute, values(f"{name}_i").astype(str))
            elif along.endswith("_i") and "_t_" not in along and (found := values(name)).ndim == 1:
                kind = along.removesuffix("_i")
                empty = pd.DataFrame(index=values(along).astype(str))
                table = network.static.setdefault(kind, empty)
                if name != along:
                    table[name.removeprefix(f"{kind}_")] = found
            elif name not in data.dimensions:
                network.unread.append(name)
    network.snapshots = pd.DataFrame(snapshots)
    return network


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


def timeline_of(network: PypsaNetwork) -> Timeline:
    table = network.snapshots
    if "period" in table or any(len(network.static.get(kind, ())) for kind in _SEVERAL):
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
