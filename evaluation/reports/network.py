"""Regions and lines under one policy, in tables."""

from typing import Any

from ..results import EENS, HOURS, Results
from ..simulation.earnings import MEAN_PRICE
from .document import Table, figure, interval, money, money_per, table_of_columns

_MOST_PRINTED = 10


def network_tables(results: Results, whole: bool = True) -> list[str | Table]:
    """Under the best policy. Unless `whole`, long tables keep only their worst rows."""
    if not results.scenario.fleet.regions:
        return []
    best, currency = results.ranking[0], results.scenario.currency
    regions, lines = results._region_metrics(best), results._line_metrics(best)
    for region, row in regions.items():
        row["interval"] = results._unserved_in(best, region)
    of_regions = {
        EENS: ("EENS\nGWh a year", figure),
        "interval": ("95% interval\nGWh a year ", interval),
        HOURS: ("LOLE\nh a year", figure),
        MEAN_PRICE: (f"mean price\n{money_per('a MWh', currency)}", figure),
    }
    of_lines = {
        "hours_at_limit_per_year": ("at its limit\nh a year", figure),
        "forward_gwh_per_year": ("forward\nGWh a year", _rounded),
        "reverse_gwh_per_year": ("back\nGWh a year", _rounded),
        "congestion_rent_per_year": (f"congestion rent\n{money_per('a year', currency)}", money),
    }
    kinds = ("region", regions, of_regions), ("line", lines, of_lines)
    under = f" under {best}"
    return [metrics_table(kind, rows, shown, under, whole) for kind, rows, shown in kinds if rows]


def _rounded(gwh: float) -> str:
    return figure(round(gwh, 9))


def metrics_table(
    kind: str, rows: dict[str, dict[str, Any]], shown: dict[str, Any], under: str, whole: bool
) -> Table:
    """`shown` has each key's header and format. The first key says which rows are worst."""
    caption, first = f"Each {kind}{under}", next(iter(shown))
    if not whole and len(rows) > _MOST_PRINTED:
        caption = f"The worst {_MOST_PRINTED} of {len(rows):,} {kind}s{under}"
        rows = dict(sorted(rows.items(), key=lambda row: -row[1][first])[:_MOST_PRINTED])
    columns = {
        header: [show(row[key]) for row in rows.values()]
        for key, (header, show) in shown.items()
        if all(row[key] is not None for row in rows.values())
    }
    return table_of_columns(caption, kind, rows, columns)
