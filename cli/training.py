"""The commands that make policies or bound them: train, sweep, solve and certify."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from ..fileio.atomic import is_stream
from ..fileio.errors import InputError, Unstated
from ..fileio.guard import PLOT_MARK, check_kind, check_outputs, csv_mark, tensor_mark
from ..fileio.inputs import note_input
from . import console
from .console import JsonFlag, print_table
from .options import (
    BlockDaysOption,
    ClusterOption,
    ForecastOption,
    JobsOption,
    ScenarioArgument,
    SeedOption,
    SplitOption,
)


def train(
    out: Annotated[Path, typer.Option(help="The policy file to write (safetensors).")],
    scenario: ScenarioArgument = "gb2050",
    method: Annotated[
        str | None,
        typer.Option(
            help="marginal, which does best; exponential, evolve, value, ppo or sac; or general, "
            "for a policy for any fleet.",
            show_default="evolve, or marginal beside generators or inflow",
        ),
    ] = None,
    split: SplitOption = None,
    generate: Annotated[
        int | None,
        typer.Option(metavar="YEARS", help="Learn from this many other generated years."),
    ] = None,
    seed: SeedOption = 0,
    effort: Annotated[float, typer.Option(help="Scales the weather used, and the time.")] = 1.0,
    inputs: Annotated[
        str, typer.Option(help="What the network sees: levels, also calendar, or also weather.")
    ] = "weather",
    start: Annotated[
        Path | None, typer.Option(help="Carry on from this policy file, or from general.")
    ] = None,
    policy: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:NAME", help="Tune this compiled function's parameters."),
    ] = None,
    log_dir: Annotated[Path | None, typer.Option(help="A folder for TensorBoard logs.")] = None,
    plots: Annotated[
        Path | None, typer.Option(help="A folder for the learning curve and the stores' values.")
    ] = None,
    forecast: ForecastOption = None,
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    block_days: BlockDaysOption = None,
    json: JsonFlag = False,
) -> None:
    """Train a policy, by default on the train split. Run it again to resume after a stop."""
    from .. import training
    from ..envs import load_scenario
    from ..evaluation.reports.document import figure
    from ..policies.trained import reported_provenance
    from ..policies.values.interface import has_values
    from ..traces.weather import weather_in_words

    checkpoint = None if is_stream(out) else Path(f"{out}.checkpoint")
    drawn = [plots / "learning.png", plots / "values.png"] if plots else []
    # A file that is no checkpoint is refused when the run tries to resume from it.
    named = filter(None, [out, checkpoint, log_dir and log_dir / "events"])
    table = {plots / "water_values.csv": csv_mark("store", "month")} if plots else {}
    check_outputs(*named, sides=dict.fromkeys(drawn, PLOT_MARK) | table)
    if out.exists():  # an input is refused as such, before its kind is looked at
        load_scenario(scenario)
        note_input((policy or "").rpartition(":")[0])
        check_kind(out, tensor_mark("policy"))
    if method == "general":
        unused = {"--split": split, "--generate": generate, "--start": start, "--policy": policy}
        unused |= {"--log-dir": log_dir, "--plots": plots, "--forecast": forecast}
        unused |= {"the scenario": scenario != "gb2050", "--inputs": inputs != "weather"}
        unused |= {"--block-days": block_days is not None}
        if given := [name for name, value in unused.items() if value]:
            raise InputError(
                f"The general method draws its own fleets and weather. Drop {given[0]}."
            )
        with _resumable(checkpoint):
            general = training.train_general(
                seed=seed,
                effort=effort,
                checkpoint=checkpoint,
                jobs=jobs,
                cluster=cluster,
                progress=True,
            )
            general.save(out)
        _tell_of_general(general.provenance, out, json)
        return
    if cluster is not None:
        raise InputError(
            "Only --method general runs on a cluster: one fleet's steps are too brief to send. "
            "To spread many trainings over one, use `tideover sweep`."
        )
    with _resumable(checkpoint):
        trained = training.train(
            scenario,
            cast(Any, Unstated("evolve") if method is None else method),
            split=split,
            generate=generate,
            seed=seed,
            effort=effort,
            inputs=cast(Any, inputs),
            start=None if start is None else _starting_policy(start),
            checkpoint=checkpoint,
            log_dir=log_dir,
            jobs=jobs,
            forecast=forecast,
            progress=True,
            policy=policy,
            block_days=block_days,
        )
        trained.save(out)
    if plots is not None:
        from ..evaluation.reports.plots import save_figure
        from ..evaluation.reports.price_plots import plot_water_values
        from ..fileio.tables import write_csv
        from ..training.plots import water_values_on

        save_figure(training.plot_learning(trained), drawn[0])
        if trained.values_are_prices:
            system = load_scenario(scenario).with_forecast(forecast)
            write_csv(values := water_values_on(system, trained), *table)
            save_figure(plot_water_values(values, system.fleet, system.currency), drawn[1])
        elif has_values(trained) and trained.forecast_hours is None:
            save_figure(training.plot_values(trained, trained.fleet), drawn[1])

    made = reported_provenance(trained)
    if method is None and start is None and made["method"] == "evolve":
        console.note("This used the default method, evolve. --method marginal usually does better.")
    if json:
        console.print_json({"file": str(out), **made})
        return
    priced = trained.fleet._has_running_costs
    costs = ", plus running costs over the price of lost load," if priced else ""
    console.say(f"Trained on {weather_in_words(made['weather'])}.")
    console.say(
        f"Unserved GWh a year{costs} on {made['validation_years']:,} validation years, "
        f"drawn from them{'' if 'block_days' in made else ' and any generated blends'}:"
    )
    for stage in dict.fromkeys(entry["stage"] for entry in made["history"]):
        own = [e["validation_gwh_per_year"] for e in made["history"] if e["stage"] == stage]
        console.say(f"  {stage:<12} {figure(own[-1] if stage == 'marginal' else min(own))}")
    spec = str(out)
    if policy is not None:
        spec = f"{policy.partition('@')[0]}@{out}"
        console.say(f"The best is {trained.rule!r}.")
    console.say(
        f"Wrote the policy to {out}. "
        f"Score it on other years with `tideover evaluate --policy {spec}`."
    )


@contextmanager
def _resumable(checkpoint: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if checkpoint and checkpoint.exists():
            console.note(f"Stopped. The same command resumes from {checkpoint}.")
        raise
    if checkpoint:
        checkpoint.unlink(missing_ok=True)


def _starting_policy(start: Path) -> Any:
    from ..policies.registry import read_policy

    return "general" if str(start) == "general" and not start.is_file() else read_policy(start)


def _tell_of_general(made: dict[str, Any], out: Path, json: bool) -> None:
    if json:
        console.print_json({"file": str(out), **made})
        return
    console.say(f"Trained on {made['systems']:,} random fleets, in generated weather.")
    console.say(f"Wrote {out}. Run it on any fleet with `tideover evaluate --policy {out}`.")


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file of what to run, and on what.")],
    out: Annotated[Path, typer.Option(help="A folder for the report, the table and the rest.")],
    jobs: JobsOption = None,
    cluster: ClusterOption = None,
    json: JsonFlag = False,
) -> None:
    """Set designs, policies or learners side by side. Run it again to resume."""
    from ..compute.workers import Workers
    from ..training.sweeps import swept

    table, printed = swept(file, out, Workers(jobs, cluster), progress=True)
    rows: Any = table.astype(object).where(table.notna(), None).to_dict("records")
    if json:
        console.print_json({"rows": rows})
    elif "task" in table:
        _print_scores(out / "scores.csv")
        if rows[0]["weather"] == "validation":
            console.say("These scores are on validation weather.")
        console.note(f"Wrote scores.csv, curves.csv and curves.png in {out}")
    else:
        console.tell(printed)
        console.note(f"Wrote {out / 'report.html'}")
    console.note(f"Wrote {out / 'sweep.csv'}")


def _print_scores(file: Path) -> None:
    def with_interval(*figures: str) -> str:
        return "{:z.3f} ({:z.3f} to {:z.3f})".format(*map(float, figures)) if all(figures) else "-"

    with file.open(encoding="utf-8", newline="") as text:
        rows = [
            [
                row["task"],
                row["policy"] + (" (trained)" if row["trained"] == "True" else ""),
                row["seeds"],
                with_interval(row["score"], row["low"], row["high"]),
                with_interval(*(row[f"difference{end}"] for end in ("", "_low", "_high"))),
            ]
            for row in csv.DictReader(text)
        ]
    print_table(["task", "policy", "seeds", "score (95%)", "less the first (95%)"], rows, names=2)


def solve(
    out: Annotated[Path, typer.Option(help="The policy file to write (safetensors).")],
    scenario: ScenarioArgument = "gb2050",
    split: SplitOption = None,
    gap: Annotated[float, typer.Option(help="Stop once the bounds are within this share.")] = 0.02,
    effort: Annotated[
        float, typer.Option(help="The most work to do: 1 is about 15 minutes of one core.")
    ] = 1.0,
    points: Annotated[
        list[int] | None,
        typer.Option(help="Levels on the last grid: give it once, or once for each store."),
    ] = None,
    memory_gb: Annotated[float, typer.Option(help="The most memory to use.")] = 4.0,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Find the best policy without foresight, and bound the optimum. Run it again to resume."""
    from .. import training
    from ..envs import load_scenario

    # Not named as `train` names its own, so that neither command takes up the other's.
    checkpoint = None if is_stream(out) else Path(f"{out}.solve-checkpoint")
    given = load_scenario(scenario)
    check_outputs(*filter(None, [checkpoint]), sides={out: tensor_mark("policy")})
    try:
        solution = training.solve(
            given,
            split=split,
            gap=gap,
            effort=effort,
            points=points or None,
            memory_gb=memory_gb,
            seed=seed,
            checkpoint=checkpoint,
            jobs=jobs,
            progress=True,
        )
    except KeyboardInterrupt:
        if checkpoint and checkpoint.exists():
            console.note(f"Stopped. The same command resumes from {checkpoint}.")
        raise
    solution.save(out)
    if checkpoint:
        checkpoint.unlink(missing_ok=True)
    if json:
        console.print_json(solution.to_dict() | {"file": str(out)})
    else:
        console.tell([*solution.summary(), f"Wrote the policy to {out}."])


def certify(
    policy: Annotated[str, typer.Option(help="A policy file, a built-in name, or file.py:Name.")],
    scenario: ScenarioArgument = "gb2050",
    split: SplitOption = None,
    effort: Annotated[
        float, typer.Option(help="Scales the years that are run: 1 is about two minutes.")
    ] = 1.0,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Bound how far a policy is from the optimum on Markov weather, for any number of stores."""
    from .. import training

    found = training.certify(
        scenario, policy, split=split, effort=effort, seed=seed, jobs=jobs, progress=True
    )
    if json:
        console.print_json(found.to_dict() | {"policy": policy})
    else:
        console.tell(found.summary())
