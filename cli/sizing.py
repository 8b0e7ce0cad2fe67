"""The commands that size a system, or import one to size: size, study and import."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from ..fileio.errors import InputError, Unstated, check_choice
from . import console
from .console import JsonFlag
from .options import (
    BlockDaysOption,
    ClusterOption,
    ForecastOption,
    JobsOption,
    ScenarioArgument,
    SeedOption,
    SplitOption,
)

if TYPE_CHECKING:
    from ..envs import Generation, Generator, Line, Scenario, Store

Offered = TypeVar("Offered", bound="Store | Generator | Generation | Line")

_SIZE = "NAME.SIZE=VALUE"
EffortOption = Annotated[float, typer.Option(help="Scales the length of every search.")]


def size(
    scenario: ScenarioArgument = "gb2050",
    policy: Annotated[
        str | None,
        typer.Option(
            help="marginal, exponential, general or learned; or the file of your own value network."
            "  [default: marginal if there are running costs, or else exponential]"
        ),
    ] = None,
    ensemble: Annotated[
        int | None,
        typer.Option(
            metavar="YEARS",
            help="Search on this many resampled years, and add a margin for unseen weather.",
        ),
    ] = None,
    split: SplitOption = None,
    forecast: ForecastOption = None,
    block_days: BlockDaysOption = None,
    fix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[.SIZE[=VALUE]]",
            help="Keep something, or its capacity_gwh, output_gw, input_gw or capacity_gw.",
        ),
    ] = None,
    at_least: Annotated[
        list[str] | None, typer.Option(metavar=_SIZE, help="A lower bound.")
    ] = None,
    at_most: Annotated[
        list[str] | None, typer.Option(metavar=_SIZE, help="An upper bound.")
    ] = None,
    foresight: Annotated[
        bool, typer.Option("--foresight", help="Size as if all weather were known in advance.")
    ] = False,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="With --foresight, end all work with the best yet."),
    ] = None,
    compare: Annotated[
        bool, typer.Option(help="With --foresight, also run and size the system without it.")
    ] = True,
    seed: SeedOption = 0,
    effort: EffortOption = 1.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Write the scenario here, and a report beside it."),
    ] = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Find the cheapest generation, generators, stores and lines that keep the lights on."""
    from .. import sizing
    from ..envs import load_scenario
    from ..sizing.least_cost import policy_for
    from ..sizing.result import checked_marks

    given = load_scenario(scenario).with_forecast("none" if foresight else forecast)
    named = Unstated("exponential") if policy is None else policy
    if out is not None:
        has_file = policy_for(given, named) != "exponential" or given.fleet._has_running_costs
        checked_marks(out, given, bool(has_file))
    for option, rules in [("fix", fix), ("at-least", at_least), ("at-most", at_most)]:
        for rule in rules or []:
            try:
                given = _constrained(given, option, rule)
            except InputError as error:
                raise InputError(f"--{option} {rule}: {error}") from None
    found = sizing.size(
        given,
        named,
        foresight=foresight,
        time_limit=time_limit,
        compare=compare,
        split=split,
        ensemble=ensemble,
        block_days=block_days,
        forecast=forecast,
        seed=seed,
        effort=effort,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    console.present(found, json, out, found.save)


def _constrained(scenario: Scenario, option: str, rule: str) -> Scenario:
    from ..envs.model.costs import CAPACITY_GW, DIMENSIONS

    fleet = scenario.fleet
    names = [each.name for each in (*fleet, *fleet._in_units, *scenario.generation)]
    # A name may itself hold a dot or an equals sign.
    known = [name for name in names if rule == name or rule.startswith(f"{name}.")]
    name = max(known, key=len, default=rule.partition("=")[0].partition(".")[0])
    check_choice("name", name, names)
    dimensions = DIMENSIONS if name in fleet.names else (CAPACITY_GW,)
    key, equals, text = rule[len(name) + 1 :].partition("=")
    value = None
    if rule != name or option != "fix":
        check_choice("size", key, dimensions)
    if equals or option != "fix":
        try:
            value = float(text)
        except ValueError:
            raise InputError(f"Give a number, as in {name}.{key}=10.") from None
    keys = (key,) if key else dimensions

    def ruled(offered: Iterable[Offered]) -> tuple[Offered, ...]:
        return tuple(_with_rule(x, option, keys, value) if x.name == name else x for x in offered)

    generators, lines = ruled(fleet.generators), ruled(fleet.lines)
    fleet = replace(fleet, stores=ruled(fleet), generators=generators, lines=lines)
    return replace(scenario, fleet=fleet).with_generation(ruled(scenario.generation))


def _with_rule(store: Offered, option: str, keys: tuple[str, ...], value: float | None) -> Offered:
    from ..envs import Line, Sizes

    changes: dict[str, object] = {}
    if option == "fix":
        tied = getattr(store, "equal_power", False) and keys != ("capacity_gwh",)
        if value is not None:
            changes |= dict.fromkeys(("output_gw", "input_gw") if tied else keys, value)
            if isinstance(store, Line):
                changes["reverse_gw"] = store._resized(value).reverse_gw
        changes["fixed"] = tuple(dict.fromkeys([*store.fixed, *keys]))
    else:
        side = option.replace("-", "_")
        changes[side] = replace(getattr(store, side) or Sizes(), **dict.fromkeys(keys, value))
    return replace(store, **changes)  # type: ignore[arg-type]


def study(
    out: Annotated[
        Path, typer.Option(help="A folder for the report. Give the same one again to resume.")
    ],
    trace: Annotated[
        str,
        typer.Option(metavar="SCENARIO", help="Gives the weather. The default's is generated."),
    ] = "gb2050",
    forecast: Annotated[
        str | None, typer.Option(help="Also size for this forecast, such as realistic (simulated).")
    ] = None,
    seed: SeedOption = 0,
    effort: EffortOption = 1.0,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Run the paper's GB study, and set its figures beside the results."""
    from .. import sizing

    found = sizing.study(
        trace,
        out=out,
        forecast=forecast,
        seed=seed,
        effort=effort,
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    console.present(found, json)
    if not json:
        for reason in found._summary.skipped():
            console.note(reason)
    console.note(f"Wrote {out / 'report.html'}")


def import_network(
    network: Annotated[Path, typer.Argument(help="PyPSA's folder of CSV files, or netCDF file.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            help="The scenario. Its series go beside it.  [default: system.toml, if that is free]",
        ),
    ] = None,
    lost_load_per_mwh: Annotated[
        float | None,
        typer.Option(help="The price of unserved energy.  [default: that of its load shedding]"),
    ] = None,
    currency: Annotated[str | None, typer.Option(help="The name of its money, as EUR.")] = None,
    costs_for_period: Annotated[
        bool,
        typer.Option(
            "--costs-for-period", help="capital_cost is for all the snapshots, not for a year."
        ),
    ] = False,
    keep_buses: Annotated[
        bool,
        typer.Option(
            "--keep-buses", help="Keep electricity buses as regions, joined by lossless lines."
        ),
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Turn a PyPSA network into a scenario, and name what cannot be carried over."""
    import shlex

    from ..envs.model.scenario import side_files
    from ..sizing import import_pypsa

    if out is None:
        out = Path("system.toml")
        if os.path.lexists(out):
            raise InputError(f"{out} exists. Give --out another name, or that one to replace it.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"The result is a scenario, so {out} must end in .toml.")
    scenario = import_pypsa(
        network,
        lost_load_per_mwh=lost_load_per_mwh,
        currency=currency,
        costs_for_period=costs_for_period,
        keep_buses=keep_buses,
    )
    scenario.save(out)
    files, fleet, trace = [out, *side_files(scenario, out)], scenario.fleet, scenario.trace
    names = {
        "generation": [source.name for source in scenario.generation],
        "generators": fleet.generator_names,
        "stores": fleet.names,
    }
    if keep_buses:
        names |= {"regions": list(fleet.regions), "lines": [line.name for line in fleet.lines]}
    if json:
        facts = {"steps": len(trace), "step_hours": trace.step_hours, **names}
        facts |= {"files": list(map(str, files)), "warnings": scenario.data_warnings}
        console.print_json({"scenario": scenario.name, **facts})
        return
    console.say(f"Wrote {' and '.join(map(str, files))}.")
    console.say(f"It has {len(trace):,} steps of {trace.step_hours:g} h.")
    for kind, own in names.items():
        listed = [*own[:8], "..."] if len(own) > 8 else own
        console.say(f"{kind.title()}: {', '.join(listed) or 'none'}.")
    for step in ("evaluate {}", "size {} --foresight"):
        console.say(f"Next: tideover {step.format(shlex.quote(str(out)))}")
