"""Warnings about data that can be used, but is probably not what its owner thinks."""

import re

import numpy as np
from numpy.typing import NDArray

from ...compute.arrays import Floats, Ints
from ...fileio.data_warnings import warn
from ..trace import Trace
from .series import Series

# A slip of one prefix is a factor of 1,000 on a residual that is typically a third of the
# fleet's power, so the alarm must sound well short of 1,000.
_SCALE_ALARM = 100.0
_LOAD_NAME = re.compile(r"(resid\w*|net)[\W_]*(load|demand|last)|deficit|shortfall", re.IGNORECASE)


def runs(flags: NDArray[np.bool_]) -> tuple[Ints, Ints]:
    """Where each run of true values begins, and its length."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def check_capacity_factors(values: Floats, name: str) -> None:
    if values.max() > 1.001 or values.min() < -0.05:
        warn(
            f"{name}: a capacity factor should lie between 0 and 1, but these run from "
            f'{values.min():g} to {values.max():g}. If they are percentages, set unit = "%".'
        )


def check_sentinels(values: Floats, name: str) -> None:
    """Warn of a value such as -999 that stands far from all the others."""
    for sentinel in (-999, -9999, -99999, 9999, 99999, 999999):
        marked = values == sentinel
        if marked.any():
            others = values[~marked & ~np.isnan(values)]
            if others.size and np.abs(others - sentinel).min() > abs(sentinel) / 2:
                warn(
                    f"{name}: {sentinel} stands far from the other values, {marked.sum():,} "
                    f"time(s). If it marks a gap, set missing = {sentinel}."
                )


def check_demand(series: Series, name: str) -> None:
    starts, lengths = runs(series.values == 0)
    if starts.size:
        hours = starts[lengths.argmax()] * series.step_hours
        when = np.datetime64(round(series.start.timestamp() + hours * 3600), "s")
        fill = 'If zero marks a gap, set missing = 0 and fill = "interpolate".'
        mend = fill if 2 * lengths.sum() <= len(series.values) else "Check the column."
        warn(
            f"{name}: demand is zero in {lengths.sum():,} step(s); the longest run is "
            f"{lengths.max():,}, from {when} UTC. {mend}"
        )
    if series.values.min() < 0:
        warn(f"{name}: demand is negative in {(series.values < 0).sum():,} step(s). Check them.")


def check_residual_name(column: str, name: str) -> None:
    if _LOAD_NAME.search(column):
        warn(
            f"{name}: the name suggests demand minus generation, so the sign looks reversed. "
            'Set positive = "deficit" if so, or positive = "surplus" if not.'
        )


def warn_if_implausible(trace: Trace, output_gw: float, supply_gw: float = 0.0) -> None:
    """Warn if the trace's scale or sign does not suit a fleet with this total output power.

    `supply_gw` is the most that its generators and inflow can add, on average.
    """
    typical = float(np.abs(trace.values).mean())
    if typical > 0 and output_gw > 0:
        ratio = typical / output_gw
        if not 0.2 / _SCALE_ALARM < ratio < _SCALE_ALARM:
            warn(
                f"The residual is typically {typical:.4g} GW, {ratio:.4g} times the fleet's "
                f"output power of {output_gw:g} GW. Check the unit of each series (kW, MW or GW)."
            )
    # Days may well be in deficit, and a season mildly so; over a year, no fleet can make it up.
    mean = float(trace.values.mean())
    tolerated = 0.1 if trace.hours >= 8760 else 0.3
    if trace.hours >= 14 * 24 and mean + supply_gw < -tolerated * typical:
        warn(
            f"The residual averages {mean:.4g} GW, a lasting deficit: the sign looks reversed, "
            "or generation is too small. Positive must mean surplus; for demand "
            'minus generation, set positive = "deficit" in [trace.residual].'
        )
