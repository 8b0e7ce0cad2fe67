"""The command tree."""

from typing import Annotated

import typer

from .. import __version__
from . import (
    benchmark,
    certify,
    console,
    credit,
    evaluate,
    import_network,
    init,
    outlook,
    size,
    solve,
    study,
    sweep,
    trace_export,
    trace_fit,
    trace_fit_chain,
    trace_inspect,
    train,
)


def _group(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


app = _group("Run, learn and size fleets of energy stores against decades of weather.")
trace = _group("Inspect, export and model weather traces.")


def _show_version(asked: bool) -> None:
    if asked:
        console.say(f"tideover {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


app.command()(evaluate.evaluate)
app.command()(outlook.outlook)
app.command()(credit.credit)
app.command()(train.train)
app.command()(benchmark.benchmark)
app.command()(solve.solve)
app.command()(certify.certify)
app.command()(size.size)
app.command("import")(import_network.import_network)
app.command()(study.study)
app.command()(sweep.sweep)
app.command()(init.init)
app.add_typer(trace, name="trace")
trace.command("inspect")(trace_inspect.inspect)
trace.command("export")(trace_export.export)
trace.command("fit")(trace_fit.fit)
trace.command("fit-chain")(trace_fit_chain.fit_chain)
