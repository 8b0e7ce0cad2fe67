"""The tables of a PyPSA network, from a folder of CSV files or a netCDF file, without PyPSA."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...fileio.errors import InputError
from ...fileio.extras import needs_extra
from ...fileio.inputs import note_input

_NAMES = r"name|bus\d*|carrier|type|location|unit"


@dataclass
class Network:
    """As the files have them: a column at its default is absent.

    Attributes:
        static: by kind, such as `generators`: a row for each component.
        series: by kind and attribute: a row for each snapshot, and a column for some components.
        facts: of the network as a whole, such as its name.
    """

    static: dict[str, pd.DataFrame] = field(default_factory=dict)
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    snapshots: pd.DataFrame = field(default_factory=pd.DataFrame)


def read_network(path: Path) -> Network:
    if not path.exists():
        raise InputError("There is no such file or folder. Check the path.")
    network = _from_folder(path) if path.is_dir() else _from_netcdf(path)
    if "buses" not in network.static:
        raise InputError(
            "It has no buses, so it is not a PyPSA network. Give what export_to_netcdf or "
            "export_to_csv_folder wrote."
        )
    return network


def _csv(file: Path) -> pd.DataFrame:
    """Names stay text, even if they look like numbers or like "NA"."""
    note_input(file)
    try:
        header = pd.read_csv(file, nrows=0).columns
        static = "-" not in file.stem
        text = {c: str for c in header if c == header[0] or (static and re.fullmatch(_NAMES, c))}
        table = pd.read_csv(file, dtype=text, keep_default_na=False, na_values=[""])
    except (ValueError, OSError) as error:
        raise InputError(f"Cannot read {file.name}: {error}") from error
    return table.set_index(header[0])


def _from_folder(folder: Path) -> Network:
    network = Network()
    for file in sorted(folder.glob("*.csv")):
        kind, _, attribute = file.stem.partition("-")
        if attribute:
            network.series[kind, attribute] = _csv(file)
        else:
            network.static[kind] = _csv(file)
    if len(facts := network.static.pop("network", pd.DataFrame())):
        network.facts = facts.reset_index().iloc[0].dropna().to_dict()  # type: ignore[assignment]
    snapshots = network.static.pop("snapshots", pd.DataFrame(index=["now"]))
    if "snapshot" not in snapshots:  # before PyPSA 0.18, the times were the index
        snapshots["snapshot"] = snapshots.index
    network.snapshots = snapshots
    for (kind, attribute), table in network.series.items():
        # Rows are known by the snapshots' numbers, or by their times.
        for labels in (snapshots.index, pd.Index(snapshots["snapshot"].astype(str))):
            if table.index.is_unique and labels.isin(table.index).all():
                network.series[kind, attribute] = table.loc[labels]
                break
        else:
            network.series[kind, attribute] = table.iloc[:0]
    return network


def _from_netcdf(file: Path) -> Network:
    if file.suffix.lower() in (".csv", ".h5", ".hdf5", ".xlsx"):
        raise InputError("Give the whole folder of CSV files, or a netCDF file (.nc).")
    netcdf = needs_extra("netCDF4", "Reading a netCDF file", "netcdf")
    note_input(file)
    network = Network()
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
                network.series[kind, attribute.removesuffix("_i") + "_piecewise"] = pd.DataFrame()
            elif along.endswith("_i") and "_t_" not in along and (found := values(name)).ndim == 1:
                kind = along.removesuffix("_i")
                empty = pd.DataFrame(index=values(along).astype(str))
                table = network.static.setdefault(kind, empty)
                if name != along:
                    table[name.removeprefix(f"{kind}_")] = found
    network.snapshots = pd.DataFrame(snapshots)
    return network
