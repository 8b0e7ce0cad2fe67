"""tideover size."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..fileio.errors import InputError, check_choice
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
from .tables import show_table

if TYPE_CHECKING:
    from ..envs import Fleet, Store

_SIZE = "STORE.SIZE=VALUE"
EffortOption = Annotated[float, typer.Option(help="Scales the length of every search.")]


def size(
    scenario: ScenarioArgument = "gb2050",
    policy: Annotated[str, typer.Option(help="exponential, general or learned.")] = "exponential",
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
            metavar="STORE[.SIZE[=VALUE]]",
            help="Keep a store, or its capacity_gwh, output_gw or input_gw. Repeat it for several.",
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
        typer.Option(metavar="SECONDS", help="End the foresight search with the best fleet yet."),
    ] = None,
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
    """Find the cheapest fleet that meets the reliability standard."""
    from .. import sizing
    from ..envs import load_scenario
    from ..sizing import summary
    from ..sizing.saving import checked_target

    given = load_scenario(scenario).with_forecast("none" if foresight else forecast)
    if out is not None:
        checked_target(out, given, learned=policy != "exponential" or given.forecast is not None)
    fleet = given.fleet
    for option, rules in [("fix", fix), ("at-least", at_least), ("at-most", at_most)]:
        for rule in rules or []:
            try:
                fleet = _constrained(fleet, option, rule)
            except InputError as error:
                raise InputError(f"--{option} {rule}: {error}") from None
    found = sizing.size(
        given.with_fleet(fleet),
        policy,
        foresight=foresight,
        time_limit=time_limit,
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
    result = found.to_dict()
    if out is not None:
        console.note(f"Wrote {', '.join(map(str, found.save(out)))}")
    if json:
        console.print_json(result)
    else:
        console.tell(summary.answer(result))
        for table in (summary.fleet_table(result), summary.reliability_table(result)):
            show_table(table)
        console.tell(["", *summary.notes(result)])


def _constrained(fleet: Fleet, option: str, rule: str) -> Fleet:
    from ..envs.model.stores import DIMENSIONS

    # A store's name may itself hold a dot or an equals sign.
    known = [name for name in fleet.names if rule == name or rule.startswith(f"{name}.")]
    name = max(known, key=len, default=rule.partition("=")[0].partition(".")[0])
    check_choice("store", name, fleet.names)
    key, equals, text = rule[len(name) + 1 :].partition("=")
    value = None
    if rule != name or option != "fix":
        check_choice("size", key, DIMENSIONS)
    if equals or option != "fix":
        try:
            value = float(text)
        except ValueError:
            raise InputError(f"Give a number, as in {name}.{key}=10.") from None
    keys = (key,) if key else DIMENSIONS
    stores = [_with_rule(s, option, keys, value) if s.name == name else s for s in fleet]
    return fleet.with_stores(stores)


def _with_rule(store: Store, option: str, keys: tuple[str, ...], value: float | None) -> Store:
    from ..envs import Sizes

    changes: dict[str, object] = {}
    if option == "fix":
        tied = store.equal_power and keys != ("capacity_gwh",)
        if value is not None:
            changes |= dict.fromkeys(("output_gw", "input_gw") if tied else keys, value)
        changes["fixed"] = tuple(dict.fromkeys([*store.fixed, *keys]))
    else:
        side = option.replace("-", "_")
        changes[side] = replace(getattr(store, side) or Sizes(), **dict.fromkeys(keys, value))
    return replace(store, **changes)  # type: ignore[arg-type]
