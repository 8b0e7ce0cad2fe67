"""A comparison's prices and earnings, in words and tables."""

from typing import Any

from ...policies.interface import NO_MONEY, sets_prices
from ..results import Results
from ..simulation.earnings import ACCOUNT, DEMANDS_PRICE, MEAN_PRICE
from .document import Table, figure, listed, money, table_of_columns

_KINDS = {"generation": "source", "generators": "generator", "stores": "store", "lines": "line"}
_MOST_OF_A_KIND = 12
_ENERGY = ACCOUNT[0]
_MARGINS = (
    "Each asset is paid the step's price for what it delivers, and a store pays it to charge. The "
    "margin is that revenue less running costs: what is left to pay for capital and upkeep. A "
    "source's energy includes what was curtailed, which earns nothing."
)
_RENTS = " The price is that of its own region. A line earns the rise in price along its flow."


def price_parts(results: Results, details: bool = True) -> list[str | Table]:
    """The mean prices, and why any are missing. With `details`, each asset's earnings too."""
    runs, currency = results._priced_runs, results.scenario.currency
    if not runs:
        return [*_why_missing(results)] if details else []
    unit = f"{currency} a MWh" if currency else "a MWh"
    is_regional = bool(results.scenario.fleet.regions)
    mean = "mean of the regions" if is_regional else "mean price"
    headers = {MEAN_PRICE: mean, DEMANDS_PRICE: "weighted by demand"}
    columns = {
        f"{header}\n{unit}": [figure(figures[key]) for _, figures in runs]
        for key, header in headers.items()
        if runs[0][1][key] is not None
    }
    means = table_of_columns("Mean prices", "policy", [name for name, _ in runs], columns)
    earnings: list[str | Table] = (
        [_earnings(results), _MARGINS + _RENTS * is_regional] if details else []
    )
    return [means, *earnings, *_why_missing(results), *_of_the_cap(results)]


def _earnings(results: Results) -> Table:
    """Each asset's runs stand together, so that they can be compared."""
    runs, rows, currency = results._priced_runs, [], results.scenario.currency
    for kind, word in _KINDS.items():
        for label, assets in _grouped(runs[0][1]["earnings"].get(kind, {})).items():
            for name, figures in runs:
                own = [figures["earnings"][kind][asset] for asset in assets]
                energy, *sums = (sum(each[key] for each in own) for key in ACCOUNT)
                # Duals are a solver's, so a margin of nothing comes out as a trifle.
                cells = [figure(round(energy, 6)), *(money(round(each, 2) + 0.0) for each in sums)]
                rows.append([f"{label} ({word})", name, *cells])
    unit = f"{currency} a year" if currency else "a year"
    amounts = [f"{each}\n{unit}" for each in ("revenue", "running cost", "margin")]
    return Table(
        "What each asset earns", ["asset", "policy", "energy\nGWh a year", *amounts], rows, 2
    )


def _grouped(assets: dict[str, Any]) -> dict[str, list[str]]:
    """The assets in each row. Of very many, those that deliver least share one."""
    if len(assets) <= _MOST_OF_A_KIND:
        return {name: [name] for name in assets}
    names, kept = sorted(assets, key=lambda name: -assets[name][_ENERGY]), _MOST_OF_A_KIND // 2
    return {name: [name] for name in names[:kept]} | {f"{len(names) - kept:,} others": names[kept:]}


def _why_missing(results: Results) -> list[str]:
    fleet, bound = results.scenario.fleet, results.foresight
    without = [name for name in results.ranking if not sets_prices(results.policies[name], fleet)]
    notes = [] if results.priced else [NO_MONEY]
    if without:
        notes.append(
            f"There is no price under {listed(without)}. A price needs a policy that estimates "
            "what stored energy is worth at each step, as marginal does."
        )
    if results.priced and bound and (why := bound._prices.get("why_no_price")):
        notes.append(f"There is no price with foresight. {why}")
    return notes


def _of_the_cap(results: Results) -> list[str]:
    if not results.scenario.cap_price_per_t:
        return []
    words = (
        "A policy's prices include the cap's price on emissions. Running costs leave it out, so "
        "the margin of an asset that emits includes the worth of its share of the cap."
    )
    return [words + " Prices with foresight do not include it." * bool(results.foresight)]
