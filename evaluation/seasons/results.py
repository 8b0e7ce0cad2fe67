"""An outlook: its figures, its words and tables, and its page."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import __version__
from ...compute.arrays import Floats, Ints
from ...compute.progress import progress_bar
from ...compute.workers import Workers
from ...envs.model.scenario import Scenario, as_typed, at_true_costs
from ...fileio.atomic import PathLike
from ...fileio.guard import csv_mark, json_mark
from ...fileio.inputs import sources_of
from ...policies.interface import Policy, as_run, had_forecast
from ...policies.trained import TrainedPolicy
from ...traces.memory import jump_chance
from ...traces.trace import region_series
from ..intervals import (
    Chance,
    Estimate,
    chance_of,
    ends_of,
    mean_interval,
    mean_of_worst,
    source_variance,
    widened,
)
from ..reports.document import (
    TOO_FEW,
    Document,
    Part,
    Table,
    command_line,
    figure,
    interval,
    listed,
    money,
    money_per,
)
from ..reports.html import reproduction
from ..reports.names import policy_in_words
from ..reports.network import metrics_table
from ..reports.plots import captioned, largest_stores, legend_below, new_figure, short, show_dates
from ..reports.saving import Files, Printed, report_marks, save_files
from ..simulation.rollouts import UNSEEN_SHARE
from ..verdicts import weather_options
from .runs import SeasonRuns, run_seasons
from .weather import Seasons

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
TITLE = "Outlook: "
MARKS = report_marks(TITLE, json_mark("date"), "fan.png", "risk.png") | {
    "fan.csv": csv_mark("time"),
    "risk.csv": csv_mark("store", "fraction"),
}
PERCENTILES = (5, 25, 50, 75, 95)
_MOST_STORES_VARIED, _LEVELS_TRIED = 3, np.arange(11) / 10


@dataclass(frozen=True, eq=False)
class Outlook:
    """What `outlook` found.

    Attributes:
        policy_name, policy: the one that was run.
        start_fractions: how full each store starts.
        now: given the present weather, what each store and generator should do in the first step,
            and what stored energy is worth. Otherwise None.
        warnings: about the scenario's data, and the present weather.
    """

    scenario: Scenario
    policy_name: str
    policy: Policy
    start_fractions: dict[str, float]
    now: dict[str, Any] | None
    warnings: tuple[str, ...]
    _weather: Seasons = field(repr=False)
    _runs: SeasonRuns = field(repr=False)
    _edges: Ints = field(repr=False)
    _given: tuple[str, ...] = field(repr=False)  # the stores whose levels were stated
    _workers: Workers = field(repr=False)
    _progress: bool = field(repr=False)

    @property
    def seasons(self) -> int:
        return self._weather.streams

    @property
    def real_years(self) -> int:
        """How many recorded years hold these dates. It is 0 for generated weather."""
        return 0 if self.scenario.trace.generated else self._weather.source_years

    @property
    def chance_of_shortfall(self) -> Chance:
        """The share of seasons with any unserved energy: `.chance`, `.low` and `.high`."""
        return self._chance(self._runs.hours_short)

    @property
    def unserved_gwh(self) -> Estimate:
        """The mean over the seasons, with its 95% interval."""
        return self._mean(self._runs.unserved_gwh)

    @property
    def _hours_short(self) -> Estimate:
        hours, gwh = self._runs.hours_short, float(self._runs.unserved_gwh.sum())
        depth_gw = gwh / hours.sum() if hours.any() else self.scenario.fleet.output_gw.sum()
        return self._mean(hours, 1 / (float(depth_gw) or 1.0))

    @property
    def cost(self) -> Estimate | None:
        """Running costs plus lost load at its price, as `unserved_gwh` is; None with no price."""
        price = self.scenario.fleet.lost_load_per_gwh
        return None if self._costs is None else self._mean(self._costs, price)

    @property
    def _costs(self) -> Floats | None:
        fleet, runs = at_true_costs(self.scenario), self._runs
        objective: Floats = fleet._plant_prices @ runs.delivered_gwh + runs.unserved_gwh
        return objective * fleet.lost_load_per_gwh if fleet.lost_load_per_gwh else None

    def _source_variance(self, outcomes: Floats) -> float:
        weather = self._weather
        follows = 1 - jump_chance(weather.block_days)
        return source_variance(outcomes, self._runs.uses.T, weather.source_years, follows)

    def _chance(self, hours_short: Floats) -> Chance:
        short = hours_short > 0
        return chance_of(short, self._source_variance(short.astype(np.float64)))

    def _mean(self, outcomes: Floats, per_gwh: float = 1.0) -> Estimate:
        """With an interval that allows for one more source year, with a drought that these lack."""
        runs, years = self._runs, self._weather.source_years
        drawdown = float((runs.levels_gwh[0, :, 0] - runs.lowest_gwh.min(axis=1)).sum())
        unseen = UNSEEN_SHARE * drawdown * per_gwh / years if years > 1 else 0.0
        return widened(
            mean_interval(outcomes, independent=True), self._source_variance(outcomes), unseen
        )

    @property
    def _network(self) -> dict[str, Any]:
        """Each region's risk, and how long each line is full. It is empty on one node."""
        fleet, runs, regions = self.scenario.fleet, self._runs, {}
        for k, name in enumerate(fleet.regions):
            exposed = self._weather._pool_series[region_series(name)].min() < 0
            unserved = self._mean(runs.region_unserved_gwh[k], float(exposed))
            regions[name] = {
                **ends_of("chance_of_shortfall", self._chance(runs.region_hours_short[k])),
                **ends_of("expected_unserved_gwh", unserved),
                "too_few_events": unserved.too_few_events,
                "expected_hours_short": float(runs.region_hours_short[k].mean()),
            }
        full = zip(fleet.lines, runs.line_hours_at_limit.mean(axis=1).tolist(), strict=True)
        lines = {line.name: {"expected_hours_at_limit": hours} for line, hours in full}
        return {"regions": regions, "lines": lines} if regions else {}

    @cached_property
    def _bands(self) -> Floats:
        """How full the stores are, as (percentiles, each time and then the lowest, stores)."""
        levels = np.concatenate([self._runs.levels_gwh, self._runs.lowest_gwh[None]])
        if not levels.size:
            return np.zeros((len(PERCENTILES), len(levels), 0))
        bands: Floats = np.percentile(levels, PERCENTILES, axis=-1)
        return (bands / self.scenario.fleet.deliverable_gwh).clip(0, 1)

    @property
    def fan(self) -> pd.DataFrame:
        """Each store's level as a fraction, by time. A column is a store and a percentile."""
        import pandas as pd

        names = self.scenario.fleet.names
        times = pd.Index([self._weather.period.time(k) for k in self._edges.tolist()], name="time")
        columns = pd.MultiIndex.from_product([names, PERCENTILES], names=["store", "percentile"])
        return pd.DataFrame(
            self._bands[:, :-1].transpose(1, 2, 0).reshape(len(times), -1), times, columns
        )

    @cached_property
    def risk_by_level(self) -> pd.DataFrame:
        """The risk from other starting levels, one store at a time. It runs the seasons for each.

        The stores are those whose levels were given, or else the largest: three at most.
        """
        import pandas as pd

        fleet, rows = self.scenario.fleet, []
        by_size = [fleet.names[i] for i in np.argsort(-fleet.deliverable_gwh, kind="stable")]
        varied = [name for name in by_size if name in self._given] or by_size[:1]
        tried = [
            (name, fraction)
            for name in varied[:_MOST_STORES_VARIED]
            for fraction in np.union1d(_LEVELS_TRIED, self.start_fractions[name]).tolist()
        ]
        policy, ends = as_run(self.policy, fleet), self._edges[[0, -1]]
        with progress_bar("Trying other levels", len(tried), self._progress) as advance:
            for name, fraction in tried:
                fractions = list((self.start_fractions | {name: fraction}).values())
                start = fractions * fleet.deliverable_gwh
                runs = run_seasons(
                    fleet, policy, self._weather, start, ends, self._workers, advance
                )
                chance = self._chance(runs.hours_short)
                rows.append([name, fraction, *chance[:3], runs.unserved_gwh.mean()])
        chances = [f"chance_of_shortfall{end}" for end in ("", "_low", "_high")]
        table = pd.DataFrame(rows, columns=["store", "fraction", *chances, "expected_unserved_gwh"])
        return table.set_index(["store", "fraction"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        period, runs, costs = self._weather.period, self._runs, self._costs
        fleet, forecast = self.scenario.fleet, self.scenario.forecast
        stores = {
            name: {
                "start_fraction": self.start_fractions[name],
                "lowest_fraction": _by_percentile(self._bands[:, -1, i]),
                "fan": _by_percentile(self._bands[:, :-1, i]),
            }
            for i, name in enumerate(fleet.names)
        }
        return {
            "format_version": FORMAT_VERSION,
            "tideover_version": __version__,
            "scenario": self.scenario.name,
            "currency": self.scenario.currency,
            "date": period.time(0).isoformat(),
            "until": period.time(period.steps).isoformat(),
            "policy": self.policy_name,
            "forecast": str(forecast) if forecast and had_forecast(self.policy, fleet) else None,
            "seasons": self.seasons,
            "seed": self._weather.seed,
            "real_years": self.real_years,
            "source_years": self._weather.source_years,
            "weather": self._weather.describe(),
            **ends_of("chance_of_shortfall", self.chance_of_shortfall),
            **ends_of("expected_unserved_gwh", self.unserved_gwh),
            "too_few_events": self.unserved_gwh.too_few_events,
            "worst_5_percent_unserved_gwh": mean_of_worst(runs.unserved_gwh, self.seasons),
            **ends_of("expected_hours_short", self._hours_short),
            **ends_of("expected_cost", self.cost or (None,) * 3),
            "worst_5_percent_cost": None if costs is None else mean_of_worst(costs, self.seasons),
            "now": self.now,
            "warnings": list(self.warnings),
            "times": [period.time(step).isoformat() for step in self._edges.tolist()],
            "stores": stores,
            **self._network,
        }

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, JSON, tables and plots. This runs `risk_by_level`."""
        save_files(folder, MARKS, _files(self), sources_of(self))

    def _printed(self) -> Printed:
        summary = OutlookSummary(self)
        tables = [
            summary.risks().bare(),
            *summary.network(whole=False),
            *summary.levels(),
            *summary.now(),
        ]
        return [*summary.answer(), *tables, "", *summary.notes()]


def _by_percentile(bands: Floats) -> dict[str, Any]:
    return {f"p{percent}": band.tolist() for percent, band in zip(PERCENTILES, bands, strict=True)}


def percent(share: float) -> str:
    """A percentage that is never rounded to 0% or 100%.

    >>> percent(0.256), percent(0.00025), percent(0.9996), percent(0)
    ('26%', '0.025%', '99.96%', '0%')
    """
    rest = min(share, 1 - share)
    if 0 < rest < 0.095:
        return f"{100 * share:.2g}%" if share < 0.5 else f"{100 - float(f'{100 * rest:.2g}'):g}%"
    return f"{share:.0%}"


def day_in_words(moment: datetime) -> str:
    hour = f" at {moment:%H:%M} UTC" if moment.hour or moment.minute else ""
    return f"{moment.day} {moment:%B} {moment.year}{hour}"


class OutlookSummary:
    """An outlook's sentences and tables."""

    def __init__(self, found: Outlook) -> None:
        self._found, self._result, self._fleet = found, found.to_dict(), found.scenario.fleet
        period = found._weather.period
        self.span = "{} to {}".format(*(day_in_words(period.time(k)) for k in (0, period.steps)))

    def answer(self) -> list[str]:
        found = self._found
        chance, low, high, _ = found.chance_of_shortfall
        ends = f"(95% interval {percent(low)} to {percent(high)})"
        first = f"From {self.span}, the chance of a shortfall is {percent(chance)} {ends}."
        if not chance:
            first = (
                f"From {self.span}, none of {found.seasons:,} possible seasons has a shortfall "
                f"(95% interval for its chance: 0% to {percent(high)})."
            )
        run = f"The stores are run by {policy_in_words(found.policy_name, found.policy)}."
        return [first, run, self._basis()] if len(self._fleet) else [first, self._basis()]

    def _basis(self) -> str:
        found, weather = self._found, self._found._weather
        start = "weather like the present" if weather.present else "any weather usual for the date"
        seasons, years = f"The {found.seasons:,} seasons start from {start}", weather.source_years
        if weather.record.chain is not None:
            return f"{seasons}. They are generated by a Markov chain, and hold no real year."
        noun = "years" if years > 1 else "year"
        source = f"{years:,} real {noun}"
        if not found.real_years:
            source = f"{years:,} {noun} of generated weather, and no real year"
        doubt = f"About one year in {years + 1:,} is worse than all of those, and is not foreseen."
        if years == 1:
            doubt = "So the intervals do not allow for other years, which may be far worse."
        return f"{seasons}. They are pieced from {source}. {doubt}"

    def risks(self) -> Table:
        found, result = self._found, self._result
        unserved, worst = found.unserved_gwh, result["worst_5_percent_unserved_gwh"]
        rows = [["unserved energy, GWh", figure(unserved.mean), interval(unserved), figure(worst)]]
        hours, longest = found._hours_short, mean_of_worst(found._runs.hours_short, found.seasons)
        rows.append(["hours short", figure(hours.mean), interval(hours), figure(longest)])
        if cost := found.cost:
            cells = money(cost.mean), interval(cost, money), money(result["worst_5_percent_cost"])
            currency = f", {found.scenario.currency}" if found.scenario.currency else ""
            rows.append([f"running costs and lost load{currency}", *cells])
        headers = ["in the season", "expected", "95% interval ", "mean of the\nworst 5%"]
        return Table("What may be lost", headers, rows)

    def network(self, whole: bool = True) -> list[Table]:
        """A table of any regions, and one of any lines."""
        of_regions: dict[str, Any] = {
            "expected_unserved_gwh": ("expected unserved\nGWh", figure),
            "expected_hours_short": ("expected\nhours short", figure),
            "chance_of_shortfall": ("chance of\na shortfall", percent),
            "chance_of_shortfall_low": ("95% interval\nfrom", percent),
            "chance_of_shortfall_high": ("to", percent),
        }
        of_lines: dict[str, Any] = {
            "expected_hours_at_limit": ("expected hours\nat its limit", figure)
        }
        return [
            metrics_table(kind, rows, shown, " in the season", whole)
            for kind, shown in [("region", of_regions), ("line", of_lines)]
            if (rows := self._result.get(f"{kind}s"))
        ]

    def levels(self) -> list[Table]:
        """One table, or none without stores."""
        least, middle, most = (f"p{p}" for p in PERCENTILES[::2])

        def spread(bands: dict[str, Any]) -> str:
            return f"{bands[middle]:.0%} ({bands[least]:.0%} to {bands[most]:.0%})"

        rows = [
            [
                name,
                percent(store["start_fraction"]),
                spread(store["lowest_fraction"]),
                spread({key: band[-1] for key, band in store["fan"].items()}),
            ]
            for name, store in self._result["stores"].items()
        ]
        caption = "How full the stores are: the median, and the range of 90% of seasons"
        headers = ["store", "at the start", "at its lowest", "at the end"]
        return [Table(caption, headers, rows)] if rows else []

    def now(self) -> list[Table]:
        """One table, or none if the present weather was not given."""
        if (now := self._found.now) is None:
            return []
        stores, rows = now["stores"], []
        valued = any(each["marginal_value"] is not None for each in stores.values())
        priced = self._fleet.lost_load_per_mwh is not None
        for name, store in stores.items():
            net = _shown(store["discharge_gw"] - store["charge_gw"], now)
            worth = store["worth_per_mwh" if priced else "marginal_value"]
            does = "discharge" if net > 0 else "charge" if net < 0 else "hold"
            rows.append([name, does, figure(abs(net)), figure(worth)])
        for name, generator in now["generators"].items():
            gw = _shown(generator["output_gw"], now)
            rows.append([name, "run" if gw else "stay off", figure(gw), ""])
        for name, key in [("demand", "unserved"), ("surplus", "spilled")]:
            if gw := _shown(now[f"{key}_gw"], now):
                rows.append([name, f"be {key}", figure(gw), ""])
        worth = "MWh unserved that\na stored MWh saves"
        if priced:
            worth = f"stored energy's worth\n{money_per('a MWh', self._found.scenario.currency)}"
        kind = "surplus" if now["residual_gw"] > 0 else "deficit"
        caption = f"In this step, with a {kind} of {figure(abs(now['residual_gw']))} GW"
        if regions := now.get("regions"):
            own = [f"{name} {figure(each['residual_gw'])}" for name, each in regions.items()]
            caption += f" in all (residuals: {listed(own)})"
        headers = ["name", "should", "GW", worth] if valued else ["name", "should", "GW"]
        return [Table(caption, headers, [row[: len(headers)] for row in rows], 2)]

    def notes(self) -> list[str]:
        found, fleet, policy = self._found, self._fleet, self._found.policy
        notes = [TOO_FEW] if found.unserved_gwh.too_few_events else []
        if unstated := [name for name in fleet.names if name not in found._given]:
            notes.append(
                f"No level was given for {listed(unstated)}, so the scenario's own stands."
            )
        if found.cost and len(fleet):
            notes.append("The cost puts no value on what is left in the stores at the end.")
        series, days = found.scenario.trace.series, found._weather.days_off
        named = {store.name: store.inflow for store in fleet}
        named |= {each.name: each.availability for each in fleet._in_units}
        moved = [owner for owner, name in named.items() if name and name not in series.yearly]
        if moved and days:
            noun = "days" if days > 1 else "day"
            notes.append(
                f"The inflow or availability of {listed(moved)} is taken as weather, which may "
                f"come from up to {days} {noun} either side of its date. To hold a "
                "schedule to its dates, give it as monthly or monthly_gw."
            )
        if policy.foresight:
            notes.append(f"{found.policy_name} uses foresight.")
        if self._result["forecast"]:
            notes.append(
                f"The policy is given a forecast of each season ({self._result['forecast']})."
            )
        if found.now is None:
            return [*notes, "For what to do in this step, give --residual GW or --recent FILE."]
        if fleet.regions and not (found._weather.present and found._weather.present.regions_gw):
            notes.append(
                "The present residual is a total, so it is split among the regions as in weather "
                "like it. To give each one's, repeat --residual REGION=GW."
            )
        if not fleet.stores_alone:
            notes.append("In this step every unit is taken to work, and any series to be typical.")
        if self._result["forecast"]:
            notes.append("In this step its forecast is the mean of the seasons.")
        if len(fleet) and not policy.values_are_prices:
            notes.append(
                f"{found.policy_name} does not know what stored energy is worth. For a policy that "
                f"does, run: tideover train {as_typed(found.scenario)} --method marginal --out "
                "policy.safetensors"
            )
        elif isinstance(policy, TrainedPolicy):
            made_for = policy.provenance.get("scenario", "not recorded")
            notes.append(
                "A stored MWh is one that the store can deliver. Its worth is for the long run, on "
                f"the weather that the policy was made for ({made_for})."
            )
        return notes


def _shown(gw: float, now: dict[str, Any]) -> float:
    """A flow, or zero if it is only rounding."""
    scale = sum(abs(each["residual_gw"]) for each in now.get("regions", {"all": now}).values())
    return gw if abs(gw) > 1e-9 * scale else 0.0


def plot_fan(found: Outlook) -> Figure:
    fleet, fan = found.scenario.fleet, 100 * found.fan
    drawn, left_out = largest_stores(fleet)
    drawn.sort()
    figure, grid = new_figure(len(drawn), 1, (9, 1.5 + 2 * len(drawn)), sharex=True)
    times = fan.index.to_numpy()
    for axes, i in zip(grid[:, 0], drawn, strict=True):
        bands: Any = fan[fleet.names[i]]
        style = {"color": f"C{i}", "linewidth": 0}
        axes.fill_between(times, bands[5], bands[95], alpha=0.2, label="90% of seasons", **style)
        axes.fill_between(times, bands[25], bands[75], alpha=0.45, label="half of them", **style)
        axes.plot(times, bands[50], color=f"C{i}", label="the median")
        axes.set(ylabel=f"{short(fleet.names[i], 17)}\n(% full)", ylim=(-2, 102))
    show_dates(axes)
    daily = (fan.index[1] - fan.index[0]).total_seconds() % 86_400 == 0
    hour = f"; levels are those at {fan.index[0]:%H:%M}" if daily else ""
    axes.set(xlabel=f"Date (UTC){hour}", xlim=(times[0], times[-1]))
    legend_below(figure, 3)
    _title(figure, found, left_out)
    return figure


def plot_risk(found: Outlook) -> Figure:
    from matplotlib.ticker import PercentFormatter

    risk, names = found.risk_by_level, found.scenario.fleet.names
    figure, grid = new_figure(1, 2, (9, 4.2), sharex=True)
    chance, energy = grid[0]
    for name in risk.index.unique("store"):
        rows, colour, own = risk.loc[name], f"C{names.index(name)}", found.start_fractions[name]
        band = rows["chance_of_shortfall_low"], rows["chance_of_shortfall_high"]
        chance.fill_between(rows.index, *band, color=colour, alpha=0.2, linewidth=0)
        for axes, key in [(chance, "chance_of_shortfall"), (energy, "expected_unserved_gwh")]:
            axes.plot(rows.index, rows[key], color=colour, label=short(name))
            axes.plot(own, rows[key][own], "o", color=colour, clip_on=False, zorder=3)
    chance.set(ylabel="Chance of a shortfall", ylim=(0, None), xlim=(0, 1))
    chance.yaxis.set_major_formatter(PercentFormatter(1))
    energy.set(ylabel="Expected unserved energy (GWh)", ylim=(0, None))
    for axes in grid[0]:
        axes.set_xlabel("How full it starts")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    chance.fill_between([], [], color="0.85", label="95% interval")
    chance.plot([], [], "o", color="0.3", label="the level given")
    legend_below(figure, 5)
    varied, given = len(risk.index.unique("store")), len(found._given)
    left_out = f"\nOnly the {varied} largest of the {given} stores with a given level are varied"
    _title(figure, found, left_out if varied < given else "")
    return figure


def _title(figure: Figure, found: Outlook, more: str) -> None:
    generated = ", on generated weather" if found.scenario.trace.generated else ""
    title = f"{short(found.scenario.name, 50)} under {short(found.policy_name)}{generated}"
    figure.suptitle(f"{title}\n{OutlookSummary(found).span}{more}", size=11)


def _files(found: Outlook) -> Files:
    yield "result.json", found.to_dict()
    summary = OutlookSummary(found)
    sections: dict[str, list[Part]] = {
        "What to do now": [*summary.now()],
        "Risk": [summary.risks(), *summary.network()],
    }
    if len(found.scenario.fleet):
        columns = [f"p{p}:{name}" for name in found.scenario.fleet.names for p in PERCENTILES]
        yield "fan.csv", found.fan.set_axis(columns, axis=1)
        yield "risk.csv", found.risk_by_level
        caption = "The risk from other starting levels, with the other stores as given"
        sections["Risk"].append(captioned(caption, plot_risk(found), "risk.png"))
        levels = captioned("Each store's level through the season", plot_fan(found), "fan.png")
        sections["Levels"] = [levels, *summary.levels()]
    sections |= {"Notes": [*summary.notes()], "How to reproduce this": _reproduction(found)}
    title = TITLE + found.scenario.name
    yield "report.html", Document(title, summary.answer(), sections, found.warnings)


def _reproduction(found: Outlook) -> list[Part]:
    result, present = found.to_dict(), found._weather.present
    earlier = len(present.earlier_gw) if present else 0
    levels = [f"--level={name}={found.start_fractions[name]!r}" for name in found._given]
    regions = [f"--residual={k}={gw!r}" for k, gw in present.regions_gw.items()] if present else []
    options = {key: result[key] for key in ("date", "until", "policy", "seasons", "forecast")}
    options |= {
        "residual": present.residual_gw if present and not regions else None,
        "recent": "recent.csv" if earlier else None,
        "split": weather_options(result["weather"])["split"],
        "block_days": result["weather"].get("block_days"),
        "seed": result["seed"] or None,
    }
    command = command_line(["outlook", "scenario.toml", *levels, *regions], options)
    recent = f"recent.csv stands for the residuals that were given for {earlier:,} earlier steps."
    parts = reproduction(found.scenario, command)
    return [*parts, recent] if earlier else parts
